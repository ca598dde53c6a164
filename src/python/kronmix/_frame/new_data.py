"""Evaluating a fitted model's variables on new data."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from kronmix._checks import suspects
from kronmix._expressions import gaps
from kronmix._expressions.expression import Categories, interpret
from kronmix._frame.frame import Frame
from kronmix._frame.raw_columns import like_raw
from kronmix._table import times
from kronmix._table.adapter import Table, with_truths_typed
from kronmix._table.variables import Covariate, Factor, as_factor, as_floats
from kronmix._types import Codes, Labels


def read_new_frame(
    frame: Frame, table: Table, covariates: Collection[str], factors: Collection[str]
) -> tuple[Frame, dict[str, Factor]]:
    """Evaluate some of a model's variables on new data, with the model's transforms and levels.

    A code is -1 where the level is missing or unseen. The factors are also returned as read.
    """
    new, as_read = Frame(table.index), {}
    for name in covariates:
        value = as_numbers(frame, name, _new_value(frame, table, name), table.index)
        for column in value.columns:
            suspects.refuse_infinite(column, table.index, repr(name))
        new.covariates[name] = value
    for name in factors:
        read = (
            _new_value(frame, table, name)
            if name in frame.expressions
            else Categories(table.column(name))
        )
        as_read[name], codes = as_levels(frame, name, read)
        new.factors[name] = replace(frame.factors[name], codes=codes)
    return new, as_read


def as_numbers(frame: Frame, name: str, value: Covariate | Categories, index: Labels) -> Covariate:
    """Return new values of a covariate as numbers: times in days, and truths as 0 and 1."""
    if gaps.absent(value).all():
        fitted = frame.covariates[name]
        return fitted._replace(columns=[np.full(len(index), np.nan) for _ in fitted.columns])
    if name in frame.origins:
        column = value.values if isinstance(value, Categories) else value.columns[0]
        read = times.read_like(frame.origins[name], column, name)
        return Covariate(name, [times.days_since(frame.origins[name], read)], [name])
    if isinstance(value, Covariate):
        return value
    column = with_truths_typed(value.values)
    if column.dtype.kind != "b":
        suspects.refuse_as_numbers(as_factor(name, column), index, "the column")
    return Covariate(name, [as_floats(column)], [name])


def as_levels(frame: Frame, name: str, value: Covariate | Categories) -> tuple[Factor, Codes]:
    """Return new values of a factor as read, and as the fit's levels, with -1 for any other."""
    read = as_factor(name, value.values if isinstance(value, Categories) else value.columns[0])
    codes = np.append(frame.factors[name].match(read.levels), -1).astype(np.int32)
    return read, codes[read.codes]


def _new_value(frame: Frame, table: Table, name: str) -> Covariate | Categories:
    n_rows = len(table.index)
    if name not in frame.expressions:
        return interpret(name, table.column(name), n_rows)
    expression = frame.expressions[name]
    expression.require_rowwise()
    columns = {each: table.column(each) for each in expression.columns}
    if not expression.only_relabels:
        columns = {each: like_raw(frame, each, column) for each, column in columns.items()}
    return gaps.evaluate(expression, columns, n_rows)
