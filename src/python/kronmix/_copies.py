"""Handing out a result's tables and arrays, so that editing one changes nothing else."""

import copy
from typing import Any, Generic, TypeVar, cast

import pandas as pd

Value = TypeVar("Value")

_COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3


def own_copy(value: Value) -> Value:
    """Return a table, array, list or dict that the caller may edit."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return cast(Value, value.copy(deep=not _COPIES_ON_WRITE))
    return copy.copy(value)


class Copied(Generic[Value]):
    """An attribute, or a field of a dataclass, that gives a copy each time it is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            raise AttributeError(self._name)  # which tells a dataclass that there is no default
        return own_copy(cast(Value, vars(instance)[self._name]))

    def __set__(self, instance: Any, value: Value) -> None:
        vars(instance)[self._name] = value
