"""Numbers too large, or that vary too little, for double precision."""

import numpy as np

from kronmix._errors import DataError
from kronmix._types import Floats

_LARGEST = 1e55  # the information holds fourth powers, and sums of many


def refuse_huge(columns: list[Floats], name: str) -> None:
    """Name a column that the core has refused, if its size is the cause."""
    largest = max(float(np.abs(column).max()) for column in columns)
    if largest > _LARGEST:
        raise DataError(
            f"{name!r} reaches {largest:g}, too large to work with. Rescale it."
        ) from None


def check_response(values: Floats, name: str) -> None:
    """Refuse a response with no variation, or so little that its fourth power would vanish."""
    spread = float(values.max()) - float(values.min())
    if spread == 0:
        raise DataError(
            f"the response {name!r} is {values[0]:g} in every row: there is nothing to fit"
        )
    if spread < 1 / _LARGEST:
        raise DataError(f"the response {name!r} varies by only {spread:g}. Rescale it.")
