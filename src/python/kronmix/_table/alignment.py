"""Matching values that come apart from the table, such as weights, to its rows."""

from typing import Any

import pandas as pd

from kronmix._errors import DataError, DataWarning
from kronmix._messages import warn
from kronmix._table.adapter import as_column
from kronmix._table.variables import as_floats, is_numeric
from kronmix._types import Floats, Labels


def in_order_of(index: Labels, values: Any, what: str) -> Any:
    """Put a Series or DataFrame that has all these rows in their order. Leave all else as it is."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    own, found = values.index, index.isin(values.index)
    if own.is_unique and found.all():
        return values.reindex(index)
    labelled = not (own.equals(index) or own.equals(pd.RangeIndex(len(own))))
    if labelled and found.any() and len(own) == len(index):
        warn(
            f"the index of {what} matches that of the data only in part, so the rows were paired "
            "by position. If that is meant, pass an array.",
            DataWarning,
        )
    return values


def aligned_numbers(values: object, index: Labels, what: str) -> Floats:
    """Copy an array with a number for each row."""
    column = as_column(in_order_of(index, values, what))
    if column.shape != (len(index),) or not (is_numeric(column) or column.dtype.kind == "b"):
        raise DataError(f"{what} must be {len(index):,} numbers, one for each row")
    return as_floats(column)
