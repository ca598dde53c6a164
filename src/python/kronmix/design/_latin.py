"""Latin squares, one below another so that they share their columns."""

import numpy as np

from kronmix._types import Indices
from kronmix.design._strata import Line, Stratum


def randomize(treatments: Stratum, generator: np.random.Generator) -> dict[str, Indices]:
    """Permute the rows, columns and treatments of a cyclic square, for each square anew."""
    (name,), (size,) = treatments.factors, treatments.shape
    ordered = np.tile(np.arange(size), (3, treatments.copies, 1))
    rows, columns, symbols = generator.permuted(ordered, axis=2)
    cyclic = (rows[:, :, None] + columns[:, None, :]) % size
    levels = np.take_along_axis(symbols, cyclic.reshape(treatments.copies, -1), axis=1).ravel()
    runs = np.arange(len(levels))
    return {"run": runs, "row": runs // size, "column": runs % size, name: levels}


def skeleton(treatments: Stratum, written: dict[str, str]) -> list[Line]:
    """Return the lines of the analysis of variance."""
    (name,), (size,), rows = treatments.factors, treatments.shape, treatments.width
    return [
        ("row", "random", rows - 1, "Residual"),
        ("column", "random", size - 1, "Residual"),
        (written[name], "fixed", size - 1, "Residual"),
        ("Residual", "random", (rows - 2) * (size - 1), ""),
    ]
