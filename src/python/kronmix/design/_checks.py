"""Reading the arguments of a plan."""

import keyword
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, TypeAlias

import pandas as pd

from kronmix import _limits

Factors: TypeAlias = Mapping[str, int | Iterable[Any]]

MOST_RUNS = 10_000_000


def count(value: object, what: str, least: int = 1) -> int:
    """Return a whole number that is at least `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise ValueError(f"{what} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def check_name(name: object) -> None:
    """Refuse a name that a formula would have to quote."""
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise ValueError(
            f"{name!r} cannot name a column of a plan: use letters, digits and underscores, "
            "starting with a letter, and no Python keyword"
        )


def read_factors(factors: Factors, what: str, *, optional: bool = False) -> dict[str, list[Any]]:
    """Return each factor's levels. A number of levels gives the labels A1, A2, ..."""
    if not isinstance(factors, Mapping) or not (factors or optional):
        raise TypeError(f"{what} must be a dict such as {{'variety': 3, 'dose': [0, 10, 20]}}")
    return {name: _levels(name, stated) for name, stated in factors.items()}


def _levels(name: str, stated: Any) -> list[Any]:
    if isinstance(stated, str) or not isinstance(stated, Iterable):
        size = count(stated, f"the number of levels of {name!r}", 2)
        _limits.check_limit(size, _limits.FIXED_COLUMNS, f"levels of {name!r}")
        return [f"{name}{i:0{len(str(size))}d}" for i in range(1, size + 1)]
    if isinstance(stated, set | frozenset):
        raise TypeError(f"the levels of {name!r} need an order: give a list, not a set")
    levels = pd.Index(list(stated), tupleize_cols=False)
    if len(levels) < 2 or levels.hasnans or not levels.astype(str).is_unique:
        raise ValueError(f"{name!r} needs two or more levels, all different and none missing")
    return list(levels.tolist())
