"""Factors and covariates: the two forms that every variable takes."""

import re
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import count, repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kronmix import _core
from kronmix._errors import DataError, FormulaError
from kronmix._formula.table import Column
from kronmix._messages import unknown
from kronmix._pandas import codes_of
from kronmix._types import Codes, Floats, Indices, Labels

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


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

    def match(self, values: Labels) -> Indices:
        """Return the level of each value, or -1. A number and its text are the same level."""
        if self.levels.dtype.kind in "iuf" and values.dtype.kind in "iuf":
            return self.levels.get_indexer(values)
        own, theirs = (pd.Index(list(map(_text, each.tolist()))) for each in (self.levels, values))
        return own.get_indexer(theirs)

    def level(self, value: object) -> int:
        """Return the code of one level, which must exist."""
        code = int(self.match(pd.Index([value]))[0])
        if code < 0:
            raise FormulaError(unknown(f"level of {self.name}", value, self.labels))
        return code

    def numbers(self) -> Floats | None:
        """Return the levels as numbers, if they all are."""
        levels = self.levels
        if levels.dtype.kind in "OU" and all(map(_DATE.fullmatch, self.labels)):
            levels = pd.to_datetime(self.labels, format="%Y-%m-%d", errors="coerce")
        if levels.dtype.kind in "mM":
            values = np.asarray((levels - levels[0]) / pd.Timedelta(days=1), np.float64)
        else:
            values = np.asarray(pd.to_numeric(levels.to_numpy(), errors="coerce"), np.float64)
        return values if np.isfinite(values).all() else None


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
        codes, complete = _core.copy_codes(codes_of(column), len(levels))
        return Factor(name, codes, _whole(levels), declared=True, complete=complete)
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
    return Factor(name, codes, _whole(levels), complete=bool(codes.min(initial=0) == 0))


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


def _whole(levels: Labels) -> Labels:
    """Turn 15.0 back into 15: one missing value is enough to make a column of floats."""
    if levels.dtype.kind != "f":
        return levels
    values = levels.to_numpy(dtype=np.float64)
    whole = (np.abs(values) < 2**53).all() and (values == np.rint(values)).all()
    return pd.Index(values.astype(np.int64)) if whole else levels


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
