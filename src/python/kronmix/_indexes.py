"""The index of a table or Series whose labels are text."""

from typing import Any

import numpy as np
import pandas as pd

from kronmix._types import Labels


def text_index(labels: Any, name: str | None = None) -> Labels:
    """Return an index of Python strings, which has the same type in every version of pandas."""
    values = np.array(labels, dtype=object)
    index: Labels = pd.Index(values, dtype=values.dtype, name=name, copy=False)
    return index
