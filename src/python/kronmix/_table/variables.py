"""Factors and covariates: the two forms that every variable takes."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kronmix import _core
from kronmix._errors import DataError, FormulaError
from kronmix._messages import unknown
from kronmix._table import times
from kronmix._table.adapter import Column
from kronmix._types import Codes, Floats, Indices, Labels

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
# Numbers this close, for their size, differ only by the rounding of some arithmetic.
_ROUNDING = 64 * np.finfo(np.float64).eps
_TYPED_LENGTH = 14  # a number that prints in no more characters than this was meant as it is


class Contrast(NamedTuple):
    """A coding of a factor: a row for each level, and a column for each of `labels`."""

    matrix: Floats
    labels: list[str]


@dataclass(slots=True)
class Factor:
    """A level for each row, or -1 where it is missing."""

    name: str
    codes: Codes
    levels: Labels
    declared: bool = False  # the user chose the order of the levels
    steps: Indices | None = None  # each level's place among those there were, if some have gone
    contrast: Contrast | None = None
    complete: bool = False  # known to have a level in every row, and a row at every level
    ordered: bool = False  # declared as ordered, and so not merely sorted by pandas
    stepless: tuple[str, ...] = ()  # the structures that ignore `steps`, in fits of format 1
    _labels: list[str] | None = field(default=None, init=False, repr=False)

    @property
    def labels(self) -> list[str]:
        """The levels as text."""
        if self._labels is None:
            self._labels = list(map(str, self.levels.tolist()))
        return self._labels

    def without_unused(self) -> "Factor":
        """Drop the levels that no row has. No code may be missing."""
        codes, used = _core.rank_cells(None, 1, self.codes, len(self.levels))
        if len(used) == len(self.levels):
            return self
        return replace(self, codes=codes, levels=self.levels[used], steps=used)

    def in_order(self, order: Indices) -> "Factor":
        """Return the factor with its levels in this order."""
        codes = np.append(np.argsort(order), -1).astype(np.int32)[self.codes]
        return replace(self, codes=codes, levels=self.levels[order])

    def match(self, values: Labels) -> Indices:
        """Return the level of each value, or -1. A number or date and its text are one level."""
        if self.levels.dtype.kind in "iuf" and values.dtype.kind in "iuf":
            found = self.levels.get_indexer(values)
        else:
            own, theirs = (list(map(_text, each.tolist())) for each in (self.levels, values))
            found = pd.Index(own).get_indexer(pd.Index(theirs))
        if (found >= 0).all():
            return found
        return np.where(found >= 0, found, _match_by_value(self, values))

    def level(self, value: object) -> int:
        """Return the code of one level, which must exist."""
        code = int(self.match(pd.Index([value]))[0])
        if code < 0:
            raise FormulaError(unknown(f"level of {self.name}", value, self.labels))
        return code

    def numbers(self) -> Floats | None:
        """Return the levels as numbers, if they all are. Dates are days since the first level."""
        if (dates := self.times()) is not None:
            return times.days_since(dates[0], dates)
        values = np.asarray(pd.to_numeric(self.levels.to_numpy(), errors="coerce"), np.float64)
        return values if np.isfinite(values).all() else None

    def times(self) -> "Labels | None":
        """Return the levels as dates or durations, if there is one way to read them so."""
        typed = times.as_times(self.levels)
        if typed is not None or self.levels.dtype.kind not in "OU":
            return typed
        readings = list(times.readings_as_dates(self.labels).values())
        return readings[0] if len(readings) == 1 else None


class Covariate(NamedTuple):
    """One column of numbers, or the several of a basis such as `poly(x, 2)`."""

    name: str
    columns: list[Floats]
    labels: list[str]


def is_numeric(column: Column) -> bool:
    """Return whether a column holds numbers alone, and so is a covariate unless declared."""
    if isinstance(column, np.ndarray) and column.dtype.kind == "O":
        return pd.api.types.infer_dtype(column) in _NUMBERS
    return column.dtype.kind in "iuf" or column.dtype.type is Decimal


def as_floats(column: Column) -> Floats:
    """Return a copy of a column of numbers, with NaN where one is missing."""
    if isinstance(column, np.ndarray) and column.dtype.kind != "O":
        return np.array(column, dtype=np.float64, order="C")
    values = pd.Series(column, copy=False).to_numpy(dtype=np.float64, na_value=np.nan)
    return np.array(values)


def as_factor(name: str, column: Column) -> Factor:
    """Code a column by its levels: a categorical's own, or else the sorted values."""
    if isinstance(column, pd.Categorical):
        levels = column.dtype.categories
        codes, complete = _core.copy_codes(column.codes, len(levels))
        ordered = bool(column.dtype.ordered)
        return _tidied(Factor(name, codes, levels, True, complete=complete, ordered=ordered))
    if isinstance(column, np.ndarray) and column.dtype.kind == "i" and len(column):
        low, high = int(column.min()), int(column.max())
        if high - low < min(8 * len(column), 2**31 - 1):
            keys = np.subtract(column, low, dtype=np.int64).astype(np.int32)
            codes, used = _core.rank_cells(None, 1, keys, high - low + 1)
            return Factor(name, codes, pd.Index(used + low, copy=False), complete=True)
    try:
        first_seen, distinct = pd.factorize(column)
    except TypeError as error:
        raise DataError(f"the values of {name!r} cannot be levels of a factor: {error}") from None
    values = pd.Index(distinct, tupleize_cols=False).infer_objects()
    if values.dtype.kind in "OU":
        ranks, levels = _sorted_text(values)
    else:
        levels = values.sort_values()
        ranks = levels.get_indexer(values)
    codes = np.append(ranks, -1).astype(np.int32).take(first_seen)
    return _tidied(Factor(name, codes, levels, complete=bool(codes.min(initial=0) == 0)))


def _sorted_text(values: Labels) -> tuple[Indices, Labels]:
    """Rank labels as text, or by value if all are numbers. A blank label is missing."""
    text = [each if type(each) is str else _text(each) for each in values.tolist()]
    distinct = sorted(filter(str.strip, set(text)))
    rank_of = dict(zip(distinct, count()))
    ranks = np.fromiter(map(rank_of.get, text, repeat(-1)), np.intp, len(text))
    levels = np.array(distinct, dtype=object)
    try:
        order = np.argsort(levels.astype(np.float64), kind="stable")
    except ValueError:
        return ranks, pd.Index(levels, dtype=object)
    return np.append(np.argsort(order), -1)[ranks], pd.Index(levels[order], dtype=object)


def _tidied(factor: Factor) -> Factor:
    """Merge the levels that differ by rounding, as 0.3 and 0.1 + 0.2, and turn 15.0 into 15.

    One missing value is enough to make a column of floats.
    """
    if factor.levels.dtype.kind != "f":
        return factor
    values = factor.levels.to_numpy(dtype=np.float64)
    if not np.isfinite(values).all():
        return factor
    if (values != np.rint(values)).any():
        chosen = _representatives(values)
        kept = np.unique(chosen)
        if len(kept) < len(values):
            codes = np.append(np.searchsorted(kept, chosen), -1).astype(np.int32)[factor.codes]
            factor, values = replace(factor, codes=codes, levels=factor.levels[kept]), values[kept]
    if (np.abs(values) < 2**53).all() and (values == np.rint(values)).all():
        factor.levels = pd.Index(values.astype(np.int64))
    return factor


def _representatives(values: Floats) -> Indices:
    """Return for each value the place of the one, equal but for rounding, that prints shortest."""
    order = np.argsort(values)
    ranked, chosen = values[order], np.arange(len(values))
    gaps = np.diff(ranked)
    # Long whole numbers are IDs, however close.
    joined = (gaps <= _rounding(ranked, ranked[1:])) & (gaps < 1)
    if joined.any():
        run = np.concatenate([[0], np.cumsum(~joined)])
        shared = np.bincount(run)[run] > 1
        lengths = np.zeros(len(values), dtype=np.intp)
        lengths[shared] = np.char.str_len(ranked[shared].astype(str))
        starts = np.flatnonzero(np.concatenate([[True], ~joined]))
        shortest = order[np.lexsort([lengths, run])[starts]][run]
        chosen[order] = np.where(lengths > _TYPED_LENGTH, shortest, order)
    return chosen


def _rounding(ranked: Floats, values: Floats) -> Floats:
    """Return how far rounding may have moved `values`, among these sorted levels.

    A difference such as 100.3 - 100 keeps the rounding of what it came from, so what is small
    beside the usual step between levels counts too. A series of dilutions has no usual step.
    """
    tolerance = _ROUNDING * np.abs(values)
    steps = np.diff(ranked)
    small = 1e-11 * steps.max(initial=0)
    if not ((steps > small) & (steps < 1e6 * small)).any():
        tolerance = np.maximum(tolerance, small)
    return tolerance


def _match_by_value(factor: Factor, values: Labels) -> Indices:
    """Match the levels that are numbers or times to other spellings of them."""
    found = np.full(len(values), -1)
    if (own := factor.times()) is not None:
        theirs = times.as_times(values)
        if theirs is None and values.dtype.kind in "OU":
            theirs = times.parse_times(values, own.dtype.kind == "m")
        if theirs is None or theirs.dtype.kind != own.dtype.kind:
            return found
        places = pd.Index(times.days_since(own[0], own))
        wanted_days = pd.Index(times.days_since(own[0], theirs))
        return places.get_indexer(wanted_days) if places.is_unique else found
    if factor.levels.dtype.kind not in "iuf" or values.dtype.kind != "f":
        return found
    order = np.argsort(factor.levels.to_numpy(np.float64))
    ranked, wanted = factor.levels.to_numpy(np.float64)[order], values.to_numpy(np.float64)
    nearest = np.searchsorted((ranked[1:] + ranked[:-1]) / 2, wanted)
    distance, tolerance = np.abs(ranked[nearest] - wanted), _rounding(ranked, wanted)
    # A level that was stored in single precision is typed with its seven digits.
    if np.float32 in (factor.levels.dtype, values.dtype):
        tolerance = np.finfo(np.float32).eps * np.abs(wanted)
    return np.where((distance <= tolerance) & (distance < 1), order[nearest], -1)


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
