"""Evaluating a model's variables on a table, and settling which rows it uses."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, get_args

import numpy as np
import pandas as pd

from kronmix import _core
from kronmix._checks import suspects
from kronmix._checks.ordering import time_order
from kronmix._choices import Missing
from kronmix._errors import DataError, DataWarning, FormulaError
from kronmix._expressions import gaps
from kronmix._expressions.binding import bind
from kronmix._expressions.expression import Categories, chosen_contrast
from kronmix._formula.syntax import Formula, ResidualSpec, Traits, traits
from kronmix._frame.frame import Frame, Loading
from kronmix._frame.probing import doubts, probe
from kronmix._frame.sources import in_days
from kronmix._kinship.matrix import Kinship, as_kinship
from kronmix._messages import listed, unknown, warn
from kronmix._options import read_choice
from kronmix._table import times
from kronmix._table.adapter import Column, Table, with_truths_typed
from kronmix._table.alignment import aligned_numbers
from kronmix._table.variables import Covariate, Factor, as_factor, as_floats, is_numeric
from kronmix._types import Flags, Floats, Indices

_MISSING = "with missing values"


def read_frame(
    formula: Formula,
    residual: ResidualSpec | None,
    table: Table,
    *,
    factors: Collection[str] | None = None,
    weights: object = None,
    kinship: Mapping[str, object] | None = None,
    missing: str = "drop",
) -> Frame:
    """Copy the model's variables from the table, on the rows where none is missing."""
    missing = read_choice("missing", missing, get_args(Missing))
    declared = [] if factors is None else as_names(factors)
    for name in declared:
        if name not in table.names:
            raise FormulaError(f"in factors=: {unknown('column', name, table.names)}")
    reader = _Reader(table, formula.code | residual.code if residual else formula.code, declared)
    reader.read_numbers(formula.response, "the response")
    for name in formula.offsets:
        reader.read_numbers(name, "the offset")
    terms = formula.fixed
    for spec in formula.random:
        terms += spec.effects
    for term in terms:
        for name in term:
            reader.read_predictor(name)
    for spec in formula.random:
        for name in spec.group + spec.by:
            reader.read_grouping(name)
    if residual:
        for name in sum(
            (each.variables for each in residual.factors), residual.subject + residual.by
        ):
            reader.read_grouping(name)
    for kind, names in _placing_variables(formula, residual):
        for name in names:
            if kind.spatial:
                reader.read_place(name)
            elif kind.ordered and len(names) == 1:
                reader.read_time(name)
    if weights is not None:
        reader.read_weights(weights)
    if kinship is not None:
        reader.match_kinships(kinship, formula)
    frame = reader.finish(missing)
    for name, expression in frame.expressions.items():
        if name != formula.response or any(name in term for term in terms):
            probe(expression, frame, table)
    return frame


def _placing_variables(
    formula: Formula, residual: ResidualSpec | None
) -> Iterator[tuple[Traits, Collection[str]]]:
    """Yield what each named structure asks of its positions, and the variables that give them."""
    for spec in formula.random:
        if spec.structure:
            names = dict.fromkeys(name for term in spec.effects for name in term)
            yield traits(spec.structure, spec.bands), names
    for each in residual.factors if residual else ():
        yield traits(each.structure, each.bands), each.variables


def as_names(names: str | Collection[str]) -> list[str]:
    """Accept one name, or several."""
    return [names] if isinstance(names, str) else list(names)


class _Reader:
    """Fills a Frame with variables over all the rows, and then cuts it down."""

    def __init__(self, table: Table, code: frozenset[str], declared: list[str]) -> None:
        self._table, self._code, self._declared = table, code, declared
        self._frame = Frame(table.index)
        self._absent: dict[str, Flags] = {}
        self._contrasts: dict[str, Any] = {}
        self._kinships: dict[str, tuple[Kinship, Indices]] = {}

    def read_numbers(self, name: str, role: str) -> None:
        """Read a variable that must be one column of numbers."""
        value = self._value(name)
        if name in self._declared:
            raise FormulaError(f"{role} {name!r} cannot be in factors=")
        if isinstance(value, Categories) and times.are_typed(value.values):
            value = self._in_days(name, value.values)
        if isinstance(value, Categories):
            column = with_truths_typed(value.values)
            if column.dtype.kind != "b":
                suspects.refuse_as_numbers(as_factor(name, column), self._table.index, role)
            value = self._as_covariate(name, column)
        if len(value.columns) != 1:
            raise FormulaError(f"{role} {name} must be one column, not {len(value.columns)}")
        self._frame.covariates[name] = value

    def read_weights(self, weights: object) -> None:
        """Read the weights, from a column or an array."""
        name = self._frame.weights = weights if isinstance(weights, str) else "(weights)"
        if isinstance(weights, str):
            self.read_numbers(name, "the weights")
        else:
            values = aligned_numbers(weights, self._table.index, "the weights")
            self._frame.covariates[name] = self._as_covariate(name, values)

    def read_predictor(self, name: str) -> None:
        """Read a variable as the covariate or factor that its type, or `factors=`, makes it."""
        if name in self._frame.covariates or (name in self._frame.factors and name in self._code):
            return
        if name in self._declared:
            self.read_grouping(name)
            return
        value = self._value(name)
        if isinstance(value, Covariate):
            self._frame.covariates[name] = value
        elif value.values.dtype.kind == "c":
            raise DataError(f"{name!r} holds complex values. Convert it to real numbers.")
        elif name in self._frame.factors:
            return
        elif times.are_typed(value.values) and not self._is_made_a_factor(name):
            days = self._frame.covariates[name] = self._in_days(name, value.values)
            if value.values.dtype == object:
                self._note(suspects.dates_as_slope(name, days.columns[0]))
        else:
            factor = self._add_factor(name, value.values, value.contrasts)
            if factor.declared:
                self._note(suspects.similar_levels(factor))
            elif name not in self._code and factor.levels.dtype.kind in "OU":
                doubt = suspects.dates_as_levels(factor)
                self._note(doubt or suspects.check_text(factor, self._table.index))

    def read_place(self, name: str) -> None:
        """Read a coordinate. If it is a date, its levels are dates and not their days."""
        if name in self._frame.origins:
            self.read_grouping(name)

    def read_time(self, name: str) -> None:
        """Read the variable of an ordered structure as a factor with its levels in time order.

        This comes before any row is dropped, so that a visit that was lost is still a step.
        """
        covariate = self._frame.covariates.get(name)
        if covariate and len(covariate.columns) > 1:
            return
        self.read_grouping(name)
        factor = self._frame.factors[name]
        if len(factor.levels) > 2:
            order, doubt = time_order(factor)
            self._note(doubt)
            if (np.diff(order) < 0).any():
                self._frame.factors[name] = factor.in_order(order)

    def read_grouping(self, name: str) -> None:
        """Read a variable as a factor, whatever its type."""
        if name in self._frame.factors:
            return
        if name not in self._code:
            self._add_factor(name, self._table.column(name))
        elif isinstance(value := self._evaluate(name), Categories):
            self._add_factor(name, value.values, value.contrasts)
        elif len(value.columns) == 1:
            self._add_factor(name, value.columns[0])
        else:
            raise FormulaError(f"{name} has several columns, so it cannot group or place rows")

    def match_kinships(self, kinships: Mapping[str, object], formula: Formula) -> None:
        """Find each row's individual in each kinship."""
        if not isinstance(kinships, Mapping):
            raise TypeError("kinship must be a dict, as in kinship={'person': K}")
        groups = [spec.group[0] for spec in formula.random if len(spec.group) == 1]
        for name, matrix in kinships.items():
            if name not in groups:
                raise FormulaError(f"in kinship=: {unknown('grouping factor', name, groups)}")
            kinship, factor = as_kinship(matrix), self._frame.factors[name]
            found = kinship._join(factor.levels)
            if (found < 0).all():
                raise DataError(
                    f"no ID in {name!r} is in the kinship. The data have "
                    f"{listed(factor.labels, 4)}; the kinship has {listed(kinship.ids, 4)}"
                )
            self._kinships[name] = kinship, np.append(found, -1)[factor.codes]

    def finish(self, missing: str) -> Frame:
        """Drop the incomplete rows and the unused levels."""
        frame = self._frame
        if self._absent or self._kinships:
            self._drop_rows(missing)
        if frame.n_rows == 0:
            empty = [name for name, absent in self._absent.items() if absent.all()]
            cause = f": {listed(empty)} has no value" if empty else ""
            raise DataError(f"the data have no complete row{cause}")
        for name, factor in frame.factors.items():
            if not factor.complete:
                factor = frame.factors[name] = factor.without_unused()
            if name in self._contrasts:
                factor.contrast = chosen_contrast(factor, self._contrasts[name])
        for name, (kinship, positions) in self._kinships.items():
            codes = positions if frame.rows is None else positions[frame.rows]
            scale = kinship.mean_variance(np.unique(codes))
            frame.loadings[name] = Loading(
                kinship.root(), codes.astype(np.int32), kinship.ids, scale
            )
        if frame.weights is not None and (frame.numbers(frame.weights) <= 0).any():
            row = int(np.argmin(frame.numbers(frame.weights)))
            raise DataError(
                f"the weights {frame.weights!r} must be positive, but row {frame.used_index[row]} "
                f"has {frame.numbers(frame.weights)[row]:g}. Leave such rows out."
            )
        return frame

    def _drop_rows(self, missing: str) -> None:
        frame = self._frame
        gone = np.zeros(frame.n_rows, dtype=bool)
        for name, absent in self._absent.items():
            if missing == "raise":
                raise DataError(
                    f"{name!r} is missing in {absent.sum():,} rows, first in row "
                    f"{frame.index[int(absent.argmax())]}. Pass missing='drop' to leave them out."
                )
            gone |= absent
        if self._absent:
            frame.dropped[_MISSING] = int(gone.sum())
        for name, (_, positions) in self._kinships.items():
            unmatched = (positions < 0) & ~gone
            if unmatched.any():
                factor = frame.factors[name]
                ids = factor.levels[np.unique(factor.codes[unmatched])]
                problem = f"{len(ids):,} IDs in {name!r} are not in the kinship ({listed(ids, 4)})"
                if missing == "raise":
                    raise DataError(problem)
                self._note(f"{problem}, so {unmatched.sum():,} rows are left out.")
                frame.dropped[f"with {name} not in the kinship"] = int(unmatched.sum())
                gone |= unmatched
        if gone.any():
            rows = frame.rows = np.flatnonzero(~gone)
            for covariate in frame.covariates.values():
                covariate.columns[:] = [column[rows] for column in covariate.columns]
            for factor in frame.factors.values():
                factor.codes, factor.complete = factor.codes[rows], False

    def _value(self, name: str) -> Covariate | Categories:
        if name not in self._code:
            column = self._table.column(name)
            return self._as_covariate(name, column) if is_numeric(column) else Categories(column)
        value = self._evaluate(name)
        for values in value.columns if isinstance(value, Covariate) else ():
            self._find_gaps(name, values)
        return value

    def _is_made_a_factor(self, name: str) -> bool:
        expression = self._frame.expressions.get(name)
        return expression is not None and expression.source.startswith("C(")

    def _in_days(self, name: str, column: Column) -> Covariate:
        covariate = self._as_covariate(name, in_days(self._frame, name, column))
        origin = self._frame.origins[name]
        since = "" if isinstance(origin, pd.Timedelta) else f" since {times.shown(origin)}"
        self._frame.notes.append(f"{name!r} is counted in days{since}.")
        return covariate

    def _as_covariate(self, name: str, column: Column) -> Covariate:
        plain = type(column) is np.ndarray and column.dtype.kind != "O"
        values, finite = _core.copy_numbers(column if plain else as_floats(column))
        if not finite:
            self._find_gaps(name, values)
        return Covariate(name, [values], [name])

    def _evaluate(self, name: str) -> Covariate | Categories:
        expression = self._frame.expressions[name] = bind(name, self._table)
        sources = {each: self._table.column(each) for each in expression.columns}
        try:
            value = gaps.evaluate(expression, sources, len(self._table.index), learning=True)
        except FormulaError:
            self._check_sources(sources)
            raise
        if not expression.only_relabels:
            for doubt in doubts(expression, sources, gaps.absent(value), self._table.index):
                self._note(doubt)
        return value

    def _check_sources(self, sources: Mapping[str, Column]) -> None:
        """Name the stray cell, if that is why an expression failed."""
        for name, column in sources.items():
            if not is_numeric(column) and not isinstance(column, pd.Categorical):
                suspects.check_text(as_factor(name, column), self._table.index)

    def _find_gaps(self, name: str, values: Floats) -> None:
        if not np.isfinite(values).all():
            suspects.refuse_infinite(values, self._table.index, repr(name))
            self._absent[name] = self._absent.get(name, False) | np.isnan(values)

    def _add_factor(self, name: str, column: Column, contrasts: Any = None) -> Factor:
        factor = self._frame.factors[name] = as_factor(name, column)
        if not factor.complete and factor.codes.min(initial=0) < 0:
            self._absent[name] = factor.codes < 0
        if factor.levels.dtype.kind == "f":
            suspects.refuse_infinite(as_floats(np.asarray(column)), self._table.index, repr(name))
        if "f" in (column.dtype.kind, factor.levels.dtype.kind):
            self._note(suspects.rounded_levels(factor, column.dtype))
        if contrasts is not None:
            self._contrasts[name] = contrasts
        if not factor.declared:
            self._note(suspects.similar_levels(factor))
        return factor

    def _note(self, doubt: str | None) -> None:
        if doubt and doubt not in self._frame.notes:
            self._frame.notes.append(doubt)
            warn(doubt, DataWarning)
