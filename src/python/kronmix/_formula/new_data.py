"""Evaluating a fitted model's variables on new data."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from kronmix._formula import suspects
from kronmix._formula.expressions import Categories, interpret, mask_comparison
from kronmix._formula.frame import Frame
from kronmix._formula.reading import refuse_infinite
from kronmix._formula.table import Table
from kronmix._formula.variables import Covariate, Factor, as_factor, as_floats


def read_new_frame(
    frame: Frame, table: Table, covariates: Collection[str], factors: Collection[str]
) -> tuple[Frame, dict[str, Factor]]:
    """Evaluate some of a model's variables on new data, with the model's transforms and levels.

    A code is -1 where the level is missing or unseen. The factors are also returned as read.
    """
    new, as_read = Frame(table.index), {}
    for name in covariates:
        value = _new_value(frame, table, name)
        if isinstance(value, Categories):
            if value.values.dtype.kind != "b":
                suspects.refuse_as_numbers(as_factor(name, value.values), table.index, "the column")
            value = Covariate(name, [as_floats(value.values)], [name])
        for column in value.columns:
            refuse_infinite(column, table.index, repr(name))
        new.covariates[name] = value
    for name in factors:
        value = (
            _new_value(frame, table, name)
            if name in frame.expressions
            else Categories(table.column(name))
        )
        read = as_read[name] = as_factor(
            name, value.values if isinstance(value, Categories) else value.columns[0]
        )
        codes = np.append(frame.factors[name].match(read.levels), -1).astype(np.int32)
        new.factors[name] = replace(frame.factors[name], codes=codes[read.codes])
    return new, as_read


def _new_value(frame: Frame, table: Table, name: str) -> Covariate | Categories:
    n_rows = len(table.index)
    if name not in frame.expressions:
        return interpret(name, table.column(name), n_rows)
    expression = frame.expressions[name]
    expression.require_rowwise()
    sources = {each: table.column(each) for each in expression.columns}
    return mask_comparison(interpret(name, expression.run(sources), n_rows), sources)
