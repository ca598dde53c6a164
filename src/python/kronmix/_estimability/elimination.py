"""Gauss-Jordan elimination, for the sparse and nearly whole-numbered matrices of a design.

An entry counts as 0 when it is negligible beside the numbers that it was computed from, which are
tracked as its `size`. So no verdict depends on the scale of a row or a column.
"""

import numpy as np

from kronmix._types import Floats, Indices

NEGLIGIBLE = 1e-9


def binary_scale(sizes: Floats) -> Floats:
    """Round sizes to powers of two, by which scaling is exact. Zero becomes 1."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def reduce_rows(
    matrix: Floats, order: Indices, sizes: Floats | None = None
) -> tuple[Floats, Indices]:
    """Return the reduced echelon form of a matrix, and its pivot columns.

    Pivots are sought in the columns `order`, in turn. Rows that get none are dropped. Without
    `sizes`, the zeros of the matrix must be exact.
    """
    rows = np.array(matrix)
    sizes = np.abs(rows if sizes is None else sizes)
    pivots: list[int] = []
    for column in order.tolist():
        done = len(pivots)
        if done == len(rows):
            break
        rows[np.abs(rows[:, column]) <= NEGLIGIBLE * sizes[:, column], column] = 0.0
        best = done + int(np.abs(rows[done:, column]).argmax())
        if rows[best, column] == 0:
            continue
        pivot, pivot_sizes = rows[best] / rows[best, column], sizes[best] / abs(rows[best, column])
        rows[best], sizes[best] = rows[done], sizes[done]
        touched = np.flatnonzero(rows[:, column])
        multiples = rows[touched, column]
        rows[touched] -= np.outer(multiples, pivot)
        sizes[touched] = np.maximum(sizes[touched], np.outer(np.abs(multiples), pivot_sizes))
        rows[done], sizes[done] = pivot, pivot_sizes
        pivots.append(column)
    return rows[: len(pivots)], np.array(pivots, dtype=np.intp)


def leading_columns(matrix: Floats, sizes: Floats | None = None) -> Indices:
    """Return the columns that are not combinations of earlier ones."""
    return reduce_rows(matrix, np.arange(matrix.shape[1]), sizes)[1]
