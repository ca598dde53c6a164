"""The value of each of a model's variables at the points of a grid of means."""

import math
from typing import Any

import numpy as np
import pandas as pd

from kronmix import _limits
from kronmix._design.cells import CellStore, example_rows
from kronmix._errors import KronmixError, ModelError
from kronmix._expressions import gaps
from kronmix._frame.frame import Frame
from kronmix._frame.new_data import as_levels, as_numbers
from kronmix._frame.raw_columns import from_numbers, from_rows
from kronmix._grid.axes import GridAxes
from kronmix._grid.margins import Levels
from kronmix._table import times
from kronmix._table.adapter import Column
from kronmix._table.variables import Covariate, Factor
from kronmix._types import Codes, Floats, Indices


class Points:
    """Every combination of the stated values of the covariates. The others are at their means.

    A variable is evaluated on a table of combinations of levels, at each point: the result has a
    row for each combination and point, with the point varying fastest.
    """

    def __init__(self, frame: Frame, axes: GridAxes, store: CellStore) -> None:
        self._frame, self._axes, self._store = frame, axes, store
        sizes = [len(each) for each in axes.stated.values()]
        self.count = math.prod(sizes)
        _limits.check_limit(self.count, _limits.MEANS, "means")
        codes = np.indices(sizes, dtype=np.int32).reshape(len(sizes), self.count)
        self.levels: dict[str, Factor] = {}
        self.shown: dict[str, Any] = {}
        for (name, values), row in zip(axes.stated.items(), codes, strict=True):
            levels = pd.Index(from_numbers(frame, name, values))
            self.levels[name] = Factor(name, row, levels)
            self.shown[name] = levels.tolist() if len(levels) > 1 else levels.tolist()[0]

    def covariate(self, name: str, levels: Levels, size: int) -> Covariate:
        """Return a covariate on `size` combinations of levels. It is NaN where it is undefined."""
        frame, axes = self._frame, self._axes
        fitted = frame.covariates[name]
        if name in axes.stated:
            return fitted._replace(columns=[np.tile(self._numbers(name), size)])
        if name not in axes.derived:
            means = [float(column.mean()) for column in fitted.columns]
            for label, mean in zip(fitted.labels, means, strict=True):
                self._show(label, mean)
            return fitted._replace(columns=[np.full(size * self.count, each) for each in means])
        if (rows := self._rows_with_value(name, levels)) is not None:
            return fitted._replace(columns=[column[rows] for column in fitted.columns])
        if self.is_at_means(name) and np.isfinite(frame.at_means.get(name, np.nan)).all():
            for column in axes.derived[name]:
                self._show(column, frame.raw_means[column])
            values = frame.at_means[name]
            return fitted._replace(columns=[np.full(size * self.count, each) for each in values])
        value = self._evaluate(name, levels, size)
        return as_numbers(frame, name, value, pd.RangeIndex(size * self.count))

    def codes(self, name: str, levels: Levels, size: int) -> Codes | Indices:
        """Return a factor's level on `size` combinations, or -1 where the data have no such."""
        if name not in self._axes.derived:
            return np.repeat(levels[name], self.count)
        codes = self._frame.factors[name].codes
        if (rows := self._rows_with_value(name, levels)) is not None:
            return codes[rows]
        return as_levels(self._frame, name, self._evaluate(name, levels, size))[1]

    def is_at_means(self, name: str) -> bool:
        """Return whether a derived variable depends only on numbers that are at their means."""
        axes = self._axes
        return not axes.factors_of(name) and axes.stated.keys().isdisjoint(axes.derived[name])

    def undefined_at_means(self) -> tuple[str, ...]:
        """Return the expressions that have no value at the means, as `C(id // 10)` may not."""
        names, shown = [], dict(self.shown)
        for name in filter(self.is_at_means, self._axes.derived):
            try:
                if name in self._frame.covariates:
                    defined = np.isfinite(self.covariate(name, {}, 1).columns).all()
                else:
                    defined = self.codes(name, {}, 1).min() >= 0
            except ModelError:
                raise
            except KronmixError:
                defined = np.False_
            if not defined:
                names.append(name)
        self.shown = shown
        return tuple(names)

    def _rows_with_value(self, name: str, levels: Levels) -> Indices | None:
        """Return rows of the data in which a variable has its values, if there are such rows."""
        axes = self._axes
        if not all(column in axes.axis_of for column in axes.derived[name]):
            return None
        cells = self._store[axes.factors_of(name)]
        places, examples = cells.locate(levels), example_rows(cells.codes, cells.size)
        return np.repeat(examples[places], self.count) if (places >= 0).all() else None

    def _evaluate(self, name: str, levels: Levels, size: int) -> Any:
        expression = self._frame.expressions[name]
        expression.require_rowwise()
        columns = {each: self._column(each, levels, size) for each in expression.columns}
        return gaps.evaluate(expression, columns, size * self.count)

    def _column(self, name: str, levels: Levels, size: int) -> Column:
        """Return a column of the data, with the type that it had."""
        if name not in self._axes.axis_of:
            return from_numbers(self._frame, name, np.tile(self._numbers(name), size))
        factor = self._axes.factors[self._axes.axis_of[name]]
        rows = example_rows(factor.codes, len(factor.levels))[levels[factor.name]]
        return from_rows(self._frame, name, np.repeat(rows, self.count))

    def _numbers(self, name: str) -> Floats:
        if name in self._axes.stated:
            return self._axes.stated[name][self.levels[name].codes]
        self._show(name, self._frame.raw_means[name])
        return np.full(self.count, self._frame.raw_means[name])

    def _show(self, name: str, mean: float) -> None:
        origin = self._frame.origins.get(name)
        self.shown[name] = mean if origin is None else times.after_days(origin, np.array([mean]))[0]
