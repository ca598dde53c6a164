"""Gauss-Jordan elimination, for the sparse and nearly whole-numbered matrices of a design."""

import numpy as np

from kronmix._types import Floats, Indices

NEGLIGIBLE = 1e-9


def binary_scale(sizes: Floats) -> Floats:
    """Round sizes to powers of two, by which scaling is exact. Zero becomes 1."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def reduce_rows(matrix: Floats, order: Indices) -> tuple[Floats, Indices]:
    """Return the reduced echelon form of a well-scaled matrix, and its pivot columns.

    Pivots are sought in the columns `order`, in turn. Rows that get none are dropped.
    """
    rows = np.array(matrix)
    pivots: list[int] = []
    for column in order.tolist():
        done = len(pivots)
        if done == len(rows):
            break
        best = done + int(np.abs(rows[done:, column]).argmax())
        if abs(rows[best, column]) <= NEGLIGIBLE:
            rows[done:, column] = 0.0
            continue
        pivot = rows[best] / rows[best, column]
        rows[best] = rows[done]
        touched = np.flatnonzero(rows[:, column])
        rows[touched] -= np.outer(rows[touched, column], pivot)
        rows[done] = pivot
        pivots.append(column)
    return rows[: len(pivots)], np.array(pivots, dtype=np.intp)


def leading_columns(matrix: Floats) -> Indices:
    """Return the columns that are not combinations of earlier ones. Rows must be well scaled."""
    scaled = matrix / binary_scale(np.abs(matrix).max(axis=0, initial=0.0))
    return reduce_rows(scaled, np.arange(matrix.shape[1]))[1]
