"""Quick ways into and out of pandas, whose own constructors take longer than a small fit.

Each shortcut uses pandas' private parts. It is tried once, on import, and gives way to the public
call unless the two agree.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from kronmix._types import Floats, Labels

_Function = TypeVar("_Function", bound=Callable[..., Any])
_private: Any = pd
_internals: Any = sys.modules.get("pandas.core.internals")
_lookup: Any = sys.modules.get("pandas._libs.index")
_libs: Any = sys.modules.get("pandas._libs.internals")


def _if_same(shortcut: _Function, public: _Function, *example: Any) -> _Function:
    try:
        ours, theirs = shortcut(*example), public(*example)
        same = (
            type(ours) is type(theirs)
            and list(ours) == list(theirs)
            and getattr(ours, "__dict__", {}).keys() == getattr(theirs, "__dict__", {}).keys()
        )
    except Exception:  # a later pandas may fail in any way
        return public
    return shortcut if same else public


def _public_column(data: pd.DataFrame, place: int) -> Any:
    column = data.iloc[:, place]
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _quick_column(data: Any, place: int) -> Any:
    return data._mgr.iget_values(place)


def _public_codes(column: pd.Categorical) -> Any:
    return column.codes


def _quick_codes(column: Any) -> Any:
    return column._ndarray


def _public_index(labels: Any, name: str | None = None) -> Labels:
    index: Labels = pd.Index(np.array(labels, object), dtype=object, name=name)
    return index


def _quick_index(labels: Any, name: str | None = None) -> Labels:
    values = np.array(labels, object)
    index = _private.Index._simple_new(values, name)
    index._cache["_engine"] = _lookup.ObjectEngine(values)  # else the first lookup makes one slowly
    return index  # type: ignore[no-any-return]


def _public_series(values: Floats, index: Labels) -> "pd.Series[float]":
    return pd.Series(values, index=index, copy=False)


def _quick_series(values: Floats, index: Labels) -> "pd.Series[float]":
    block = _internals.blocks.NumpyBlock(values, _libs.BlockPlacement(slice(0, len(values))), 1)
    manager = _internals.SingleBlockManager(block, index)
    series: pd.Series[float] = _private.Series._from_mgr(manager, manager.axes)
    series.__dict__["_name"] = None
    return series


column_at = _if_same(_quick_column, _public_column, pd.DataFrame({0: [1], 1: [2.5]}), 1)
"""Return a DataFrame's column as an array, without a copy."""

codes_of = _if_same(_quick_codes, _public_codes, pd.Categorical([2.5, 1.5]))
"""Return a categorical's codes, which nothing may write to."""

text_index = _if_same(_quick_index, _public_index, ["a", "b"], "term")
"""Return an index of these labels, without the cost of inferring their type."""

float_series = _if_same(_quick_series, _public_series, np.arange(2.0), pd.RangeIndex(2))
"""Label a vector, which the Series then owns."""
