"""What predictions and means need to know of an expression, learnt while the table is at hand."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from kronmix._errors import KronmixError
from kronmix._expressions import gaps
from kronmix._expressions.expression import Expression, interpret
from kronmix._frame.frame import Frame
from kronmix._frame.new_data import as_levels, as_numbers
from kronmix._frame.raw_columns import from_numbers, keep_raw
from kronmix._table.adapter import Column, Table
from kronmix._table.variables import Covariate
from kronmix._types import Flags, Indices, Labels

_SAMPLE = 16  # rows that are evaluated apart from the rest


def probe(expression: Expression, frame: Frame, table: Table) -> None:
    """Learn whether an expression can be run on new rows, and keep what means need of it."""
    name = expression.name
    columns = {each: table.column(each) for each in expression.columns}
    expression.rowwise = not expression.outside and all(
        _repeats(expression, frame, columns, places) for places in _trials(name, frame, columns)
    )
    if expression.only_relabels:
        return
    for each, column in columns.items():
        keep_raw(frame, expression, each, column)
    raw_columns = [frame.raw_columns[each] for each in columns]
    numeric = [each for each in raw_columns if isinstance(each, Covariate)]
    for raw in numeric:
        known = raw.columns[0][np.isfinite(raw.columns[0])]
        frame.raw_means[raw.name] = float(known.mean()) if len(known) else np.nan
    # This lets a stored fit give means without the user's functions.
    if name in frame.covariates and expression.rowwise and len(numeric) == len(raw_columns):
        point = {
            each: from_numbers(frame, each, np.array([frame.raw_means[each]])) for each in columns
        }
        try:
            value = interpret(name, expression.run(point), 1)
        except KronmixError:
            return
        if isinstance(value, Covariate):
            frame.at_means[name] = [float(column[0]) for column in value.columns]


def doubts(
    expression: Expression, columns: Mapping[str, Column], absent: Flags, index: Labels
) -> Iterator[str]:
    """Yield a warning of gaps that an expression makes, and of what the user's function may do."""
    undefined = absent.copy()
    if absent.any():
        for column in columns.values():
            undefined &= ~gaps.missing(column)
    if undefined.any():
        yield (
            f"{expression.name} is undefined in {undefined.sum():,} rows, first in row "
            f"{index[int(undefined.argmax())]}; they count as missing."
        )
    if not expression.calls_the_caller:
        return
    hidden = gaps.unseen_by_rules(expression, columns, len(index)) & ~absent
    if hidden.any():
        yield (
            f"{expression.name} has a value in {hidden.sum():,} rows where its input is missing, "
            f"first in row {index[int(hidden.argmax())]}, so they are kept. Drop them from the "
            "data; or, if that is meant, compute the column beforehand."
        )
    if _depends_on_index(expression, columns, index):
        yield (
            f"{expression.name} depends on the index of the rows, but its columns are numbered 0, "
            "1, 2, ... If the function uses a Series of its own, the wrong rows are paired: "
            "compute the column beforehand."
        )


def _depends_on_index(expression: Expression, columns: Mapping[str, Column], index: Labels) -> bool:
    if index.equals(pd.RangeIndex(len(index))):
        return False
    try:
        plain, labelled = (expression.run(columns, index=each) for each in (None, index))
    except KronmixError:
        return False
    are_series = isinstance(plain, pd.Series) and isinstance(labelled, pd.Series)
    return are_series and not plain.equals(labelled.reset_index(drop=True))


def _trials(name: str, frame: Frame, columns: Mapping[str, Column]) -> list[Indices]:
    """Return sets of rows in which a dependence on the other rows would show."""
    values = frame.numbers(name) if name in frame.covariates else frame.factors[name].codes
    alone = {int(values.argmin()), int(values.argmax())}
    if frame.expressions[name].only_relabels:
        return [np.array([place]) for place in alone]
    used = slice(None) if frame.rows is None else frame.rows
    for column in columns.values():
        alone.update(np.flatnonzero(np.asarray(pd.isna(column))[used])[:1].tolist())
    sample = np.unique(np.linspace(1, len(values) - 1, min(_SAMPLE, len(values) // 2), dtype=int))
    trials = [np.array([place]) for place in alone]
    if len(sample):
        trials.append(sample[::-1])
    return trials


def _repeats(
    expression: Expression, frame: Frame, columns: Mapping[str, Column], places: Indices
) -> bool:
    """Return whether some rows on their own get the values that they got among the others."""
    name = expression.name
    rows = places if frame.rows is None else frame.rows[places]
    try:
        value = gaps.evaluate(
            expression, {each: column[rows] for each, column in columns.items()}, len(rows)
        )
        if name in frame.covariates:
            before = np.array([column[places] for column in frame.covariates[name].columns])
            after = np.array(as_numbers(frame, name, value, pd.RangeIndex(len(rows))).columns)
            slack = 1e-12 * np.abs(before).max()
            return after.shape == before.shape and np.allclose(after, before, 1e-9, slack)
    except (KronmixError, ValueError):
        return False
    return bool((as_levels(frame, name, value)[1] == frame.factors[name].codes[places]).all())
