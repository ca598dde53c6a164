"""What predictions and means need to know of an expression, learnt while the table is at hand."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kronmix._errors import FormulaError, KronmixError
from kronmix._formula.expressions import (
    Categories,
    Expression,
    interpret,
)
from kronmix._formula.frame import Frame
from kronmix._formula.table import Column, Table
from kronmix._formula.variables import Covariate, as_floats, is_numeric


def probe(expression: Expression, frame: Frame, table: Table) -> None:
    """Learn whether an expression can be run on new rows, and its value at the means."""
    name = expression.name
    sources = {each: table.column(each) for each in expression.columns}
    values = frame.numbers(name) if name in frame.covariates else frame.factors[name].codes
    for place in {int(values.argmin()), int(values.argmax())}:
        row = place if frame.rows is None else frame.rows[place]
        one_row = {each: column[row : row + 1] for each, column in sources.items()}
        expression.rowwise = expression.rowwise and _repeats(expression, frame, one_row, place)
    if name in frame.covariates and expression.rowwise and all(map(is_numeric, sources.values())):
        used = slice(None) if frame.rows is None else frame.rows
        means = {each: float(np.nanmean(as_floats(sources[each])[used])) for each in sources}
        frame.source_means |= means
        point = {each: np.array([mean]) for each, mean in means.items()}
        try:
            value = interpret(name, expression.run(point), 1)
        except FormulaError:
            return
        if isinstance(value, Covariate):
            frame.at_means[name] = [float(column[0]) for column in value.columns]


def _repeats(
    expression: Expression, frame: Frame, one_row: Mapping[str, Column], place: int
) -> bool:
    """Return whether a row on its own gets the value that it got among the others."""
    name = expression.name
    try:
        value = interpret(name, expression.run(one_row), 1)
    except KronmixError:
        return False
    if name in frame.covariates:
        before = [column[place] for column in frame.covariates[name].columns]
        return (
            isinstance(value, Covariate)
            and len(value.columns) == len(before)
            and np.allclose(np.ravel(value.columns), before, rtol=1e-9, atol=1e-300)
        )
    factor = frame.factors[name]
    level = pd.Index(
        np.asarray(value.values if isinstance(value, Categories) else value.columns[0])
    )
    return bool(factor.match(level)[0] == factor.codes[place])
