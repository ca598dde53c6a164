"""Signs that a column is not what the user takes it for."""

import re
from typing import NoReturn

import numpy as np
import pandas as pd

from kronmix._errors import DataError
from kronmix._formula.variables import Factor
from kronmix._messages import listed
from kronmix._types import Flags, Labels

_MOSTLY = 0.75
_MANY_LEVELS = 20
_DIGITS = re.compile(r"(\d+)")
_NUMBER = re.compile(r"\s*[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?\s*")


def check_text(factor: Factor, index: Labels) -> str | None:
    """Refuse a text column that is nearly all numbers. Return a doubt about one that is all."""
    numeric = _numeric_levels(factor)
    if not numeric.any():
        return None
    if numeric.all():
        if len(numeric) <= _MANY_LEVELS:
            return None
        return (
            f"{factor.name!r} holds numbers stored as text, so it is a factor with {len(numeric)} "
            "levels. Convert it to numbers, or name it in factors= if that is meant."
        )
    counts = np.bincount(factor.codes + 1, minlength=len(numeric) + 1)[1:]
    if counts[numeric].sum() >= _MOSTLY * counts.sum() or numeric.sum() > _MANY_LEVELS:
        raise DataError(
            f"{factor.name!r} is nearly all numbers, but {_odd_cell(factor, index)}. Correct it "
            "or make it missing; or name the column in factors= if it is categorical."
        )
    return None


def refuse_as_numbers(factor: Factor, index: Labels, role: str) -> NoReturn:
    """Raise the error for a column that had to be numbers and is not."""
    plain = factor.declared or _numeric_levels(factor).all()
    found = "it is stored as text or categories" if plain else _odd_cell(factor, index)
    raise DataError(f"{role} {factor.name!r} must be numbers, but {found}")


def similar_levels(factor: Factor) -> str | None:
    """Return a doubt about levels that differ only in case or spaces."""
    if factor.levels.dtype.kind not in "OU":
        return None
    pieces = _folded("\0".join(factor.labels)).split("\0")  # far quicker than one at a time
    if len(set(pieces)) == len(pieces):
        return None
    keys = pd.Index(list(map(_folded, factor.labels)))
    alike = pd.Index(factor.labels)[keys.duplicated(keep=False)]
    if alike.empty:
        return None
    return (
        f"{factor.name!r} has levels that differ only in case or spaces, and are kept apart: "
        f"{listed(alike, 6)}. Correct them if they are the same."
    )


def rounded_levels(factor: Factor) -> str | None:
    """Return a doubt about floats too large to hold every whole number."""
    if not 2**53 <= np.abs(factor.levels.to_numpy(np.float64)).max(initial=0) <= 2**64:
        return None
    return (
        f"{factor.name!r} holds floating-point numbers of 16 digits or more, so different IDs may "
        "have been rounded to one. Read the column as text."
    )


def doubtful_order(factor: Factor) -> str | None:
    """Return a doubt about text levels whose alphabetical order is taken as the order in time."""
    if factor.levels.dtype.kind not in "OU" or len(factor.levels) < 3:
        return None
    labels = factor.labels
    if labels != sorted(labels) or _numeric_levels(factor).all():
        return None
    pieces = [_DIGITS.split(label) for label in labels]
    natural = [[int(each) if i % 2 else each for i, each in enumerate(row)] for row in pieces]
    one_pattern = len({tuple(row[::2]) for row in pieces}) == 1 or max(map(len, labels)) == 1
    if natural == sorted(natural) and (one_pattern or factor.declared):
        return None
    return (
        f"the levels of {factor.name!r} are taken in the order {listed(labels)}, which may not be "
        "their order in time. Give numbers, or a pandas Categorical with the categories in order."
    )


def _folded(text: str) -> str:
    return "".join(text.split()).casefold()


def _numeric_levels(factor: Factor) -> Flags:
    return np.array([_NUMBER.fullmatch(label) is not None for label in factor.labels], dtype=bool)


def _odd_cell(factor: Factor, index: Labels) -> str:
    rows = np.flatnonzero(np.append(~_numeric_levels(factor), False)[factor.codes])
    more = f" (and {len(rows) - 1:,} more rows are not numbers)" if len(rows) > 1 else ""
    return f"row {index[rows[0]]} has {factor.labels[factor.codes[rows[0]]]!r}{more}"
