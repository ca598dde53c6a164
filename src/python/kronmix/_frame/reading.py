"""From a formula and a table to a Frame: which variables are read, and in which roles."""

from collections.abc import Collection, Iterator, Mapping
from typing import get_args

from kronmix import _core
from kronmix._choices import Missing
from kronmix._errors import DataError, FormulaError
from kronmix._formula.syntax import Formula, ResidualSpec
from kronmix._frame.frame import Frame
from kronmix._frame.kinships import match_kinships
from kronmix._frame.probing import probe
from kronmix._frame.rows import drop_incomplete_rows
from kronmix._frame.variable_reader import VariableReader
from kronmix._messages import unknown
from kronmix._options import as_names, read_choice
from kronmix._table.adapter import Table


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
    code = formula.code | residual.code if residual else formula.code
    reader = VariableReader(table, code, declared)
    reader.read_numbers(formula.response, "the response")
    for name in formula.offsets:
        reader.read_numbers(name, "the offset")
    terms = [*formula.fixed, *(term for spec in formula.random for term in spec.effects)]
    predictors = [name for term in terms for name in term]
    for name in predictors:
        reader.read_predictor(name)
    for name in _grouping_variables(formula, residual):
        reader.read_grouping(name)
    for kind, names in _placing_variables(formula, residual):
        for name in names:
            if kind.spatial:
                reader.read_place(name)
            elif kind.ordered and len(names) == 1:
                reader.read_time(name)
    if weights is not None:
        reader.read_weights(weights)
    frame = reader.frame
    kinships = {} if kinship is None else match_kinships(frame, kinship, formula)
    drop_incomplete_rows(frame, reader.absent, kinships, missing)
    reader.settle_levels()
    for name, matched in kinships.items():
        frame.relationships[name] = matched.relationship(frame.rows)
    _require_positive_weights(frame)
    for name, expression in frame.expressions.items():
        if name != formula.response or name in predictors:
            probe(expression, frame, table)
    return frame


def _grouping_variables(formula: Formula, residual: ResidualSpec | None) -> Iterator[str]:
    for spec in formula.random:
        yield from spec.group + spec.by
    if residual:
        yield from residual.subject + residual.by
        for each in residual.factors:
            yield from each.variables


def _require_positive_weights(frame: Frame) -> None:
    if frame.weights is None:
        return
    weights = frame.numbers(frame.weights)
    row = int(weights.argmin())
    if weights[row] <= 0:
        raise DataError(
            f"the weights {frame.weights!r} must be positive, but row {frame.used_index[row]} "
            f"has {weights[row]:g}. Leave such rows out."
        )


def _placing_variables(
    formula: Formula, residual: ResidualSpec | None
) -> Iterator[tuple["_core.StructureKind", Collection[str]]]:
    """Yield what each named structure asks of its positions, and the variables that give them."""
    for spec in formula.random:
        if spec.structure:
            names = dict.fromkeys(name for term in spec.effects for name in term)
            yield spec.kind, names
    if residual:
        for each in residual.factors:
            yield each.kind, each.variables
