"""Evaluating a model's variables on a table, and settling which rows it uses."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from kronmix import _core
from kronmix._errors import DataError, DataWarning, FormulaError
from kronmix._formula import suspects
from kronmix._formula.alignment import aligned_numbers
from kronmix._formula.expressions import (
    Categories,
    Expression,
    bind,
    chosen_contrast,
    interpret,
    mask_comparison,
)
from kronmix._formula.frame import Frame, Loading
from kronmix._formula.probing import probe
from kronmix._formula.syntax import Formula, ResidualSpec
from kronmix._formula.table import Column, Table
from kronmix._formula.variables import Covariate, Factor, as_factor, as_floats, is_numeric
from kronmix._kinship.matrix import Kinship, as_kinship
from kronmix._messages import check_choice, listed, unknown, warn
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
    check_choice("missing", missing, ("drop", "raise"))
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
    if weights is not None:
        reader.read_weights(weights)
    if kinship is not None:
        reader.match_kinships(kinship, formula)
    return reader.finish(missing)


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
        if isinstance(value, Categories):
            if value.values.dtype.kind != "b":
                suspects.refuse_as_numbers(as_factor(name, value.values), self._table.index, role)
            value = self._as_covariate(name, value.values)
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
        elif value.values.dtype.kind in "mMc":
            raise DataError(
                f"{name!r} holds {value.values.dtype} values. Convert it to real numbers, such as "
                "days since the start, or name it in factors=."
            )
        elif name not in self._frame.factors:
            factor = self._add_factor(name, value.values, value.contrasts)
            if factor.declared:
                self._note(suspects.similar_levels(factor))
            elif name not in self._code and factor.levels.dtype.kind in "OU":
                self._note(suspects.check_text(factor, self._table.index))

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
            found = kinship.positions(factor.levels)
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
        for expression in frame.expressions.values():
            probe(expression, frame, self._table)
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

    def _as_covariate(self, name: str, column: Column) -> Covariate:
        plain = type(column) is np.ndarray and column.dtype.kind != "O"
        values, finite = _core.copy_numbers(column if plain else as_floats(column))
        if not finite:
            self._find_gaps(name, values)
        return Covariate(name, [values], [name])

    def _evaluate(self, name: str) -> Covariate | Categories:
        expression = self._frame.expressions[name] = bind(name, self._table)
        sources = {each: self._table.column(each) for each in expression.columns}
        n_rows = len(self._table.index)
        incomplete = np.zeros(n_rows, dtype=bool)
        for column in sources.values():
            incomplete |= pd.isna(column)
        try:
            value = interpret(name, expression.run(sources), n_rows)
        except FormulaError:
            self._check_sources(sources)
            if not incomplete.any():
                raise
            value = Covariate(name, [np.full(n_rows, np.nan)], [name])
        if isinstance(value, Categories):
            return mask_comparison(value, sources)
        if 0 < incomplete.sum() < n_rows and np.isnan(value.columns[0]).all():
            value = _on_complete_rows(expression, sources, ~incomplete)
        undefined = np.isnan(value.columns[0]) & ~incomplete
        if undefined.any():
            self._note(
                f"{name} is undefined in {undefined.sum():,} rows, first in row "
                f"{self._table.index[int(undefined.argmax())]}; they count as missing."
            )
        return value

    def _check_sources(self, sources: Mapping[str, Column]) -> None:
        """Name the stray cell, if that is why an expression failed."""
        for name, column in sources.items():
            if not is_numeric(column) and not isinstance(column, pd.Categorical):
                suspects.check_text(as_factor(name, column), self._table.index)

    def _find_gaps(self, name: str, values: Floats) -> None:
        if not np.isfinite(values).all():
            refuse_infinite(values, self._table.index, repr(name))
            self._absent[name] = self._absent.get(name, False) | np.isnan(values)

    def _add_factor(self, name: str, column: Column, contrasts: Any = None) -> Factor:
        factor = self._frame.factors[name] = as_factor(name, column)
        if not factor.complete and factor.codes.min(initial=0) < 0:
            self._absent[name] = factor.codes < 0
        if factor.levels.dtype.kind == "f":
            refuse_infinite(as_floats(np.asarray(column)), self._table.index, repr(name))
            self._note(suspects.rounded_levels(factor))
        if contrasts is not None:
            self._contrasts[name] = contrasts
        if not factor.declared:
            self._note(suspects.similar_levels(factor))
        return factor

    def _note(self, doubt: str | None) -> None:
        if doubt and doubt not in self._frame.notes:
            self._frame.notes.append(doubt)
            warn(doubt, DataWarning)


def _on_complete_rows(
    expression: Expression, sources: Mapping[str, Column], keep: Flags
) -> Covariate:
    """Evaluate a transform, such as `center`, that one missing value would spoil."""
    expression.state.clear()
    complete = {name: column[keep] for name, column in sources.items()}
    value = interpret(expression.name, expression.run(complete), int(keep.sum()))
    if not isinstance(value, Covariate):
        raise FormulaError(f"cannot evaluate {expression.name} where values are missing")
    columns = np.full((len(value.columns), len(keep)), np.nan)
    columns[:, keep] = value.columns
    return value._replace(columns=list(columns))


def refuse_infinite(values: Floats, index: "pd.Index[Any]", what: str) -> None:
    """Raise DataError, naming the row, if a value is infinite."""
    infinite = np.isinf(values)
    if infinite.any():
        raise DataError(
            f"{what} is infinite in {infinite.sum():,} rows, first in row "
            f"{index[int(infinite.argmax())]}. Correct them, or make them missing."
        )
