"""Handing out a result's tables and arrays, so that editing one changes nothing else."""

import copy
import inspect
from typing import TypeVar, cast

import pandas as pd

Value = TypeVar("Value")

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def own_copy(value: Value) -> Value:
    """Return a table, array, list or dict that the caller may edit."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return cast(Value, value.copy(deep=not _COPIES_ON_WRITE))
    return copy.copy(value)


def copies_on_read(cls: type[Value]) -> type[Value]:
    """Make each public, annotated attribute of a result give a copy whenever it is read."""
    for name in inspect.get_annotations(cls):
        if not name.startswith("_"):
            setattr(cls, name, _copying_property(name))
    return cls


def _copying_property(name: str) -> property:
    def read(instance: object) -> object:
        return own_copy(vars(instance)[name])

    def write(instance: object, value: object) -> None:
        vars(instance)[name] = value

    return property(read, write)
