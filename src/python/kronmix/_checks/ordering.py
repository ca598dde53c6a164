"""The order in time of a factor's levels, which the alphabet does not give."""

import re
import string
from typing import NamedTuple

import numpy as np
import pandas as pd

from kronmix._messages import listed
from kronmix._table import times
from kronmix._table.variables import Factor
from kronmix._types import Floats, Indices

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_ROMAN = "i ii iii iv v vi vii viii ix x xi xii xiii xiv xv xvi xvii xviii xix xx"
_SEQUENCES = (_MONTHS.split(), _WEEKDAYS.split(), _ROMAN.split())
_SHORTEST_ABBREVIATION = 3
# A minus after a letter or digit is a hyphen, as in "V-1" or "2024-1".
_NUMBER = re.compile(r"((?:(?<![\w-])-)?\d+(?:\.\d+)?)")
_BEFORE = ("screening", "run-in", "baseline", "bl")  # visits that come before the numbered ones
_AFTER = ("end of treatment", "eot", "end of study", "eos", "follow-up", "followup", "follow up")
_DAYS_IN = {
    **dict.fromkeys(("sec", "second"), 1 / 86400),
    **dict.fromkeys(("min", "minute"), 1 / 1440),
    **dict.fromkeys(("h", "hr", "hour"), 1 / 24),
    **dict.fromkeys(("d", "day"), 1.0),
    **dict.fromkeys(("w", "wk", "week"), 7.0),
    **dict.fromkeys(("mo", "month"), 365.25 / 12),
    **dict.fromkeys(("yr", "year"), 365.25),
}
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
        is_meant = factor.ordered or not alphabetical or _are_letters_in_a_row(labels)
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
    numbers = _numbers_in([factor.labels[level].casefold() for level in order]) or [(0.0,)]
    steps = np.diff([own[0] for own in numbers if len(own) == 1])
    if len(steps) > 1 and not np.allclose(steps, steps[0]):
        spacing = f"the trend takes {listed([factor.labels[i] for i in order])} as evenly spaced."
        doubt = f"{doubt} Also, {spacing}" if doubt else spacing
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
            return _round_the_end(np.array(places), len(sequence))
    return _by_numbers(folded)


def _place_in(sequence: list[str], label: str) -> int:
    label = label.removesuffix(".")
    if label in sequence:
        return sequence.index(label)
    starting = [i for i, name in enumerate(sequence) if name.startswith(label)]
    return starting[0] if starting and len(label) >= _SHORTEST_ABBREVIATION else -1


def _round_the_end(places: Indices, cycle: int) -> Floats:
    """Let an unbroken run such as November to February start where it does."""
    firsts = np.setdiff1d(places, (places + 1) % cycle)
    return np.asarray((places - firsts[0]) % cycle if len(firsts) == 1 else places, np.float64)


def _by_numbers(labels: list[str]) -> Floats | None:
    """Rank labels by the numbers in them, after any baseline and before any follow-up."""
    numbered = [label for label in labels if label not in _BEFORE + _AFTER]
    numbers = _numbers_in(numbered)
    if numbers is None or (min(numbers) < (0,) and any(each in _BEFORE for each in labels)):
        return None
    keys: dict[str, tuple[float, ...]] = {
        **{label: (0, place) for place, label in enumerate(_BEFORE)},
        **{label: (1, *own) for label, own in zip(numbered, numbers, strict=True)},
        **{label: (2, place) for place, label in enumerate(_AFTER)},
    }
    rank_of = {key: rank for rank, key in enumerate(sorted({keys[label] for label in labels}))}
    ranks = np.array([rank_of[keys[label]] for label in labels], dtype=np.float64)
    return ranks if len(rank_of) == len(labels) else None


def _numbers_in(labels: list[str]) -> list[tuple[float, ...]] | None:
    """Return each label's numbers, the weightiest first, if they can be compared."""
    pieces = [_NUMBER.split(label) for label in labels]
    numbers = [tuple(map(float, row[1::2])) for row in pieces]
    words = [tuple(word.strip(" _").removesuffix("s") for word in row[::2]) for row in pieces]
    if not labels or not all(numbers):
        return None
    if len(set(words)) > 1:  # as in "Day 3" and "Week 2"
        units = [_DAYS_IN.get("".join(row)) if len(row) == 2 else None for row in words]
        days = [(own[0] * unit,) for own, unit in zip(numbers, units, strict=True) if unit]
        return list(days) if len(days) == len(labels) else None
    if len(numbers[0]) == 2 and all(
        (words[0][0] in ("q", "h") and own[0] <= 4) or own[0] < 1000 < own[1] for own in numbers
    ):
        return [own[::-1] for own in numbers]  # a part of a year, and the year
    is_date = len(numbers[0]) > 1 and set("".join(words[0])) <= set("/-.")
    return None if is_date and min(numbers) < (1000,) else numbers  # 01/03 may be in March


def _are_letters_in_a_row(labels: list[str]) -> bool:
    return "".join(labels).lower() in string.ascii_lowercase and max(map(len, labels)) == 1
