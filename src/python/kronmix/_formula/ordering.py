"""The order in time of a factor's levels, which the alphabet does not give."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from kronmix._formula import times
from kronmix._formula.variables import Factor
from kronmix._messages import listed
from kronmix._types import Floats, Indices

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_ROMAN = "i ii iii iv v vi vii viii ix x xi xii xiii xiv xv xvi xvii xviii xix xx"
_SEQUENCES = (_MONTHS.split(), _WEEKDAYS.split(), _ROMAN.split())
_SHORTEST_ABBREVIATION = 3
# A minus after a letter or digit is a hyphen, as in "V-1" or "2024-1".
_NUMBER = re.compile(r"((?:(?<![\w-])-)?\d+(?:\.\d+)?)")
_START = ("baseline", "base", "bl")
_ADVICE = "Give numbers, or a pandas Categorical with ordered=True and the categories in order."


class TimeOrder(NamedTuple):
    """The levels from first to last, and what the user should know of how that was decided."""

    levels: Indices
    doubt: str | None = None


def time_order(factor: Factor) -> TimeOrder:
    """Put levels in order of time: as declared, or else by the numbers, dates or names in them.

    Categories that stand in alphabetical order may just have been sorted by pandas, so they are
    not taken on trust.
    """
    given, labels = np.arange(len(factor.levels)), factor.labels
    is_text = factor.levels.dtype.kind in "OU"
    if len(labels) < 2 or not (is_text or factor.declared):
        return TimeOrder(given)
    alphabetical = is_text and labels == sorted(labels)
    values = factor.numbers()
    certain = values is not None
    if values is None and alphabetical:
        values = _implied_places(labels)
    if values is None:
        is_meant = factor.ordered or not alphabetical or max(map(len, labels)) == 1
        return TimeOrder(given, None if is_meant else _kept_in_doubt(factor))
    order = np.argsort(values, kind="stable")
    if (order == given).all():
        return TimeOrder(given)
    if factor.declared and not alphabetical:
        is_meant = factor.ordered or (order == given[::-1]).all()
        return TimeOrder(given, None if is_meant else _kept_in_doubt(factor))
    if certain and not factor.declared:
        return TimeOrder(order)
    return TimeOrder(
        order,
        f"the levels of {factor.name!r} are taken as {listed([labels[i] for i in order])}, which "
        f"seems to be their order in time. {_ADVICE}",
    )


def trend_scores(factor: Factor) -> tuple[Floats, str | None]:
    """Return each level's number or date, or else its rank in time; and any doubt about those."""
    dates = factor.times()
    if isinstance(factor.levels, pd.PeriodIndex):
        return np.array([each.ordinal for each in factor.levels], dtype=np.float64), None
    is_text = factor.levels.dtype.kind in "OU" and isinstance(factor.levels[0], str)
    if is_text and isinstance(dates, pd.DatetimeIndex) and len(factor.labels[0]) == len("2024-01"):
        return np.asarray(12 * dates.year + dates.month, dtype=np.float64), None
    if (values := factor.numbers()) is not None:
        return values, None
    order, doubt = time_order(factor)
    return np.argsort(order).astype(np.float64), doubt


def _kept_in_doubt(factor: Factor) -> str:
    return (
        f"the levels of {factor.name!r} are taken in the order {listed(factor.labels)}, which may "
        f"not be their order in time. {_ADVICE}"
    )


def _implied_places(labels: list[str]) -> Floats | None:
    """Place labels such as "Week 12", "March" or "IV", if there is one way to do it."""
    if readings := times.readings_as_dates(labels):
        ranks = [np.argsort(np.argsort(each)) for each in readings.values()]
        agreed = all((each == ranks[0]).all() for each in ranks)
        return ranks[0].astype(np.float64) if agreed else None
    folded = [label.strip().casefold() for label in labels]
    for sequence in _SEQUENCES:
        places = [_place_in(sequence, label) for label in folded]
        if min(places) >= 0 and len(set(places)) == len(places):
            return np.array(places, dtype=np.float64)
    return _by_numbers(folded)


def _place_in(sequence: list[str], label: str) -> int:
    label = label.removesuffix(".")
    if label in sequence:
        return sequence.index(label)
    starting = [i for i, name in enumerate(sequence) if name.startswith(label)]
    return starting[0] if starting and len(label) >= _SHORTEST_ABBREVIATION else -1


def _by_numbers(labels: list[str]) -> Floats | None:
    """Rank labels that differ only in their numbers, after any baseline."""
    pieces = {label: _NUMBER.split(label) for label in labels if label not in _START}
    # "1 day" and "2 days" have one pattern.
    patterns = {tuple(word.rstrip("s") for word in row[::2]) for row in pieces.values()}
    if len(patterns) != 1 or len(pieces) < len(labels) - 1:
        return None
    if set("".join(next(iter(patterns)))) <= set("/-.") and len(next(iter(patterns))) > 2:
        return None  # 01/03 may be in January or in March
    keys = [tuple(map(float, pieces.get(label, [])[1::2])) for label in labels]
    if len(set(keys)) < len(keys):
        return None
    if not _is_from_the_left([key for key in keys if key]):
        return None
    rank_of = {key: rank for rank, key in enumerate(sorted(keys))}
    return np.array([rank_of[key] for key in keys], dtype=np.float64)


def _is_from_the_left(keys: list[tuple[float, ...]]) -> bool:
    """Return whether the first number counts most, as it does not before a year: "Q1 2024"."""
    years = [set(column) for column in list(zip(*keys, strict=True))[1:] if min(column) > 1000]
    return all(len(each) == 1 for each in years)
