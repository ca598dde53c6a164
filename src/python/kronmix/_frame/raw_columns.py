"""Raw columns: those inside expressions, kept so that means can evaluate a term at new values."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kronmix._errors import DataError
from kronmix._expressions.expression import ALIAS, Expression
from kronmix._frame.frame import Frame
from kronmix._table import times
from kronmix._table.adapter import Column, with_truths_typed
from kronmix._table.variables import Covariate, Factor, as_factor, as_floats, is_numeric
from kronmix._types import Floats, Indices


def keep_raw(frame: Frame, expression: Expression, name: str, column: Column) -> None:
    """Keep one of an expression's columns, on the rows used, as numbers if it counts as such."""
    used = slice(None) if frame.rows is None else frame.rows
    if name in frame.covariates:
        frame.raw_columns[name] = frame.covariates[name]
    elif is_numeric(column):
        frame.raw_columns[name] = Covariate(name, [as_floats(column)[used]], [name])
    elif times.are_typed(column):
        frame.raw_columns[name] = Covariate(name, [in_days(frame, name, column)[used]], [name])
    else:
        factor = as_factor(name, with_truths_typed(column))
        numbers = factor.numbers() if _is_only_converted(expression, name) else None
        if numbers is None or isinstance(frame.raw_columns.get(name), Factor):
            frame.origins.pop(name, None)
            frame.raw_columns[name] = replace(factor, codes=factor.codes[used], complete=False)
            return
        if (dates := factor.times()) is not None:
            numbers = in_days(frame, name, dates)
        values = np.append(numbers, np.nan)[factor.codes[used]]
        frame.raw_columns[name] = Covariate(name, [values], [name])


def _is_only_converted(expression: Expression, name: str) -> bool:
    """Return whether text is there only to be turned into numbers or dates, as in `days(date)`."""
    alias = rf"{ALIAS}{expression.columns.index(name)}\b"
    calls = rf"(?:days|as_numeric|as_integer|as_date)\({alias}[,)]"
    conversions = re.findall(rf"{calls}|{alias}\.astype\(.?(?:float|int)", expression.source)
    return len(conversions) == len(re.findall(alias, expression.source))


def in_days(frame: Frame, name: str, column: Column) -> Floats:
    """Count a variable's dates or durations in days, and remember from when."""
    read: Any = times.as_times(column)
    return times.days_since(frame.origins.setdefault(name, times.origin_of(read)), read)


def from_numbers(frame: Frame, name: str, values: Floats) -> Column:
    """Return values of a numeric column as its expressions take them: days become dates again."""
    if name not in frame.origins:
        return values
    return times.after_days(frame.origins[name], values).array


def from_rows(frame: Frame, name: str, rows: Indices) -> Column:
    """Return a kept column in some of the rows used, with the type that it had."""
    raw = frame.raw_columns[name]
    if isinstance(raw, Covariate):
        return from_numbers(frame, name, raw.columns[0][rows])
    codes = raw.codes[rows]
    values = pd.Categorical.from_codes(codes, raw.levels, raw.ordered)
    return values if raw.declared else with_truths_typed(np.asarray(values))


def like_raw(frame: Frame, name: str, column: Column) -> Column:
    """Give a column of new data the categories, or the kind of time, that it had in the fit."""
    raw = frame.raw_columns.get(name)
    if isinstance(raw, Covariate) and name in frame.origins:
        try:
            dates = times.read_like(frame.origins[name], column, name)
        except DataError:
            if is_numeric(column):
                raise
            return column  # text in a format that the expression itself may know
        return from_numbers(frame, name, times.days_since(frame.origins[name], dates))
    if not (isinstance(raw, Factor) and raw.declared):
        return column
    read = as_factor(name, column)
    read = read.without_unused() if read.codes.min(initial=0) >= 0 else read
    places = raw.match(read.levels)
    if (places < 0).any():
        if not isinstance(column, pd.Categorical):
            return column
        raise DataError(
            f"in the new data: {name!r} has the category {read.labels[int(places.argmin())]!r}, "
            "which the data of the fit did not have"
        )
    codes = np.append(places, -1)[read.codes]
    return pd.Categorical.from_codes(codes, raw.levels, raw.ordered)
