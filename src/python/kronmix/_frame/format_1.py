"""Bringing the frame of a model that was stored in format 1 up to date."""

import ast

import numpy as np

from kronmix._expressions.binding import SUMMARIES
from kronmix._expressions.expression import ALIAS, Expression, called_name
from kronmix._formula.syntax import Formula
from kronmix._frame.frame import Frame
from kronmix._structure_names import structures_taking
from kronmix._table.variables import Covariate, Factor


def migrate(frame: Frame, formula: Formula) -> None:
    """Recover what can be of the columns inside expressions. The model stays as it was fitted."""
    stepless = tuple(structures_taking("bands"))  # their lags did not count a lost visit
    for factor in frame.factors.values():
        factor.stepless = stepless
    for expression in frame.expressions.values():
        expression.rowwise = expression.rowwise and not _takes_a_summary(expression)
        if expression.name != formula.response and not expression.only_relabels:
            for column in expression.columns:
                raw = _recovered(frame, column)
                if raw is not None:
                    frame.raw_columns[column] = raw
                if isinstance(raw, Covariate):
                    frame.raw_means.setdefault(column, float(raw.columns[0].mean()))


def _recovered(frame: Frame, column: str) -> Covariate | Factor | None:
    """Return a column if the frame has it in any form; else its mean in every row, if known."""
    if column in frame.covariates:
        return frame.covariates[column]
    for name in frame.names_for(column):
        if name in frame.factors and (name == column or frame.expressions[name].only_relabels):
            factor = frame.factors[name]
            if factor.levels.dtype.kind not in "iuf":
                return Factor(column, factor.codes, factor.levels, factor.declared)
            return Covariate(column, [factor.levels.to_numpy(np.float64)[factor.codes]], [column])
    if column in frame.raw_means:
        return Covariate(column, [np.full(frame.n_rows, frame.raw_means[column])], [column])
    return None


def _takes_a_summary(expression: Expression) -> bool:
    """Return whether the code has such as `x.mean()`, whose value format 1 did not keep."""
    calls = (node for node in ast.walk(ast.parse(expression.source)) if isinstance(node, ast.Call))
    summaries = (ast.unparse(call) for call in calls if called_name(call) in SUMMARIES)
    return any(ALIAS in code and "axis" not in code for code in summaries)
