"""Suspect cells and levels: stray text among numbers, rounded IDs, dates held as text."""

import re
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from kronmix._errors import DataError
from kronmix._formula.scanning import as_written
from kronmix._messages import listed
from kronmix._table import times
from kronmix._table.variables import Factor
from kronmix._types import Flags, Floats, Labels

_MOSTLY = 0.75
_MANY_LEVELS = 20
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


def rounded_levels(factor: Factor, dtype: Any) -> str | None:
    """Return a doubt about floats too large for their type to hold every whole number."""
    is_single = getattr(dtype, "itemsize", 8) == 4
    exact, digits = (2**24, 8) if is_single else (2**53, 16)
    sizes = np.sort(np.abs(factor.levels.to_numpy(np.float64)))
    sizes = sizes[sizes >= exact]
    are_quantities = (sizes > 2**64).all() and (np.diff(sizes) > 0.01 * sizes[1:]).all()
    if are_quantities:  # or there are none
        return None
    return (
        f"{factor.name!r} holds floating-point numbers of {digits} digits or more, so different "
        "IDs may have been rounded to one. Read the column as text."
    )


def dates_as_levels(factor: Factor) -> str | None:
    """Return a doubt about dates, as text or periods, that have become a factor unasked."""
    are_periods = isinstance(factor.levels, pd.PeriodIndex)
    if len(factor.levels) < 3 or not (are_periods or times.readings_as_dates(factor.labels)):
        return None
    slope = f"write days({as_written(factor.name)})"
    if factor.times() is None:
        slope = "convert it with pandas.to_datetime and its format="
    return (
        f"{factor.name!r} holds dates as {'periods' if are_periods else 'text'}, so it is a factor "
        f"with {len(factor.levels):,} levels. For a slope in time, {slope}; or name it in "
        "factors= if that is meant."
    )


def dates_as_slope(name: str, days: Floats) -> str | None:
    """Return a doubt about date objects that are so few that they may be meant as levels."""
    count = len(pd.unique(days[~np.isnan(days)]))
    if not 2 < count <= _MANY_LEVELS:
        return None
    return (
        f"{name!r} holds {count} distinct times, and gets one slope, by the day. For a level for "
        f"each, name it in factors=; or write days({as_written(name)}) if the slope is meant."
    )


def _folded(text: str) -> str:
    return "".join(text.split()).casefold()


def _numeric_levels(factor: Factor) -> Flags:
    return np.array([_NUMBER.fullmatch(label) is not None for label in factor.labels], dtype=bool)


def _odd_cell(factor: Factor, index: Labels) -> str:
    rows = np.flatnonzero(np.append(~_numeric_levels(factor), False)[factor.codes])
    more = f" (and {len(rows) - 1:,} more rows are not numbers)" if len(rows) > 1 else ""
    return f"row {index[rows[0]]} has {factor.labels[factor.codes[rows[0]]]!r}{more}"


def refuse_infinite(values: Floats, index: Labels, what: str) -> None:
    """Raise DataError, naming the row, if a value is infinite."""
    infinite = np.isinf(values)
    if infinite.any():
        raise DataError(
            f"{what} is infinite in {infinite.sum():,} rows, first in row "
            f"{index[int(infinite.argmax())]}. Correct them, or make them missing."
        )
