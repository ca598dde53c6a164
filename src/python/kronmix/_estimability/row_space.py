"""The estimable functions of a design: the general form, and SAS's types 1 to 4.

Lβ is estimable if L is in the row space of X, which the rows of the general form (X'X)⁻X'X span.
The hypothesis of a term with columns X₁ is, by Goodnight (1980):

    type 1  the rows of X₁'(I - X₀X₀⁺)X, where X₀ is the terms before it
    type 2  the same, where X₀ is all the terms that do not contain it
    type 3  the estimable functions that are 0 on every term that does not contain it, made
            orthogonal to those that are 0 on the term too
    type 4  those of type 3, moved so that a level with weight 0 has none on its cells in the terms
            that contain it. Without an empty cell they are the same

Types 1 and 2 take X with each row multiplied by √w. Types 3 and 4 depend on no weight or count.
"""

from bisect import bisect_left
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd

from kronmix._choices import HypothesisType
from kronmix._design.design import Design
from kronmix._design.terms import Term
from kronmix._estimability.elimination import NEGLIGIBLE, binary_scale, leading_columns, reduce_rows
from kronmix._options import read_choice
from kronmix._types import Flags, Floats, Indices

_TYPED = 1e-7  # a relative error, so that a third may be typed with eight digits
_OF_SPREAD = 1e-6  # the same for a covariate's value, as a share of its spread
_ROUNDING = 1e-13  # relative, of the general form and of the sums taken with it
_ROWS_AT_ONCE = 20_000
_OTHER, _OWN, _CONTAINING = range(3)  # a column's role in a test, in the order of elimination


class RowSpace:
    """The row space of the every-level X. It depends on no response and no covariance."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.full_rank = design.rank == design.n_columns

    @cached_property
    def independent(self) -> Indices:
        """The columns that have a free symbol."""
        return self.design.core.independent

    @cached_property
    def _rows_of(self) -> dict[Term, slice]:
        """Each term's rows of the general form."""
        columns = self.independent.tolist()
        return {
            term: slice(bisect_left(columns, term.start), bisect_left(columns, term.stop))
            for term in self.design.fixed
        }

    @cached_property
    def triangle(self) -> Floats:
        """The triangle of a QR factorization of X, whose rows are multiplied by √w."""
        return self.design.core.triangle()

    @cached_property
    def scale(self) -> Floats:
        """The length of each column of X, without weights, to a power of two."""
        return binary_scale(self.design.core.column_lengths())

    @cached_property
    def general(self) -> Floats:
        """The general form: each column of X as a combination of the independent ones."""
        return np.eye(self.design.rank) if self.full_rank else self.design.core.general_form()

    @cached_property
    def _scaled(self) -> Floats:
        """The general form for columns of unit length."""
        return self.general * self.scale[self.independent, None] / self.scale

    @cached_property
    def _null_space(self) -> Floats:
        """A basis N with XN = 0, a column for each aliased column of X."""
        basis = np.zeros((self.design.n_columns, len(self._aliased)))
        basis[self.independent] = -self.general[:, self._aliased]
        basis[self._aliased, np.arange(len(self._aliased))] = 1.0
        return basis

    @cached_property
    def _aliased(self) -> Indices:
        return np.setdiff1d(np.arange(self.design.n_columns), self.independent)

    @cached_property
    def _extents(self) -> tuple[Floats, Floats]:
        """The largest value of each column's covariate, and its range: 1 and 0 for a 0/1 column."""
        largest, spread = np.ones(self.design.n_columns), np.zeros(self.design.n_columns)
        for term in self.design.fixed:
            for k, values in enumerate(term.products(self.design.frame.covariates)):
                columns = slice(term.start + k, term.stop, term.width)
                low, high = values.min(), values.max()
                largest[columns], spread[columns] = max(-low, high) or 1.0, high - low
        return largest, spread

    def estimable(self, functions: Any) -> Flags:
        """Return whether each row L, dense or sparse, is estimable: whether LN = 0, nearly enough.

        Among 0/1 columns, that sum need only be small beside its terms. But a date near 2e7 would
        make the terms so large that any gap looked small. So where a covariate takes part, the sum
        may only be what a small share of that covariate's spread would explain.
        """
        verdicts = np.ones(functions.shape[0], dtype=bool)
        if self.full_rank:
            return verdicts
        null, (largest, spread) = self._null_space, self._extents
        by_spread = spread @ np.abs(null)
        by_terms = _TYPED * np.abs(null) * (by_spread == 0)
        for_one_row = _OF_SPREAD * by_spread + _ROUNDING * (largest @ np.abs(null))
        for start in range(0, len(verdicts), _ROWS_AT_ONCE):
            rows = functions[start : start + _ROWS_AT_ONCE]
            weights = abs(rows)
            # About how many rows of X a function adds up, term by term.
            size = weights @ (1 / largest) / len(self.design.fixed)
            allowed = weights @ by_terms + np.outer(size, for_one_row)
            verdicts[start : start + _ROWS_AT_ONCE] = (np.abs(rows @ null) <= allowed).all(axis=1)
        return verdicts

    def leading(self, columns: Indices) -> Indices:
        """Return those of these columns of X that are not combinations of earlier ones."""
        return columns if self.full_rank else columns[leading_columns(self._scaled[:, columns])]

    def leading_rows(self, functions: Floats) -> Indices:
        """Return the rows that are not combinations of earlier ones."""
        scaled = functions.copy()
        scaled[:, : self.design.n_columns] /= self.scale
        columns = (scaled / binary_scale(np.abs(scaled).max(axis=0))).T
        # A caller's zeros may be inexact, so each entry is judged beside its function's largest.
        largest = np.abs(columns).max(axis=0, initial=0.0)
        return leading_columns(columns, np.broadcast_to(largest, columns.shape))

    def hypothesis(self, term: Term, kind: int) -> tuple[Floats, Indices]:
        """Return a term's functions of type `kind`, and the column of each one's free symbol."""
        kind = read_choice("type", kind, get_args(HypothesisType))
        if kind == 1:
            return self._adjusted(term, np.arange(term.start))
        wider = [other for other in self.design.fixed if other.contains(term)]
        if kind == 2:
            return self._adjusted(term, np.flatnonzero(self._roles(term, wider) == _OTHER))
        own, symbols, containing = self._free_of_others(term, wider)
        if len(containing) and len(own):
            along = np.linalg.solve(containing @ containing.T, containing @ own.T).T
            own = own - along @ containing
            if kind == 4:
                own = self._over_shared_cells(term, wider, own, containing)
        return own, symbols

    def _roles(self, term: Term, wider: list[Term]) -> Indices:
        """Mark each column as the term's own, as of a term that contains it, or as another's."""
        role = np.full(self.design.n_columns, _OTHER)
        role[term.columns] = _OWN
        for other in wider:
            role[other.columns] = _CONTAINING
        return role

    def _adjusted(self, term: Term, before: Indices) -> tuple[Floats, Indices]:
        """Return the reduced rows of X₁'(I - X₀X₀⁺)X, where X₀ is the columns `before`."""
        kept = self.leading(np.concatenate([before, np.arange(term.start, term.stop)]))
        own = (kept >= term.start) & (kept < term.stop)
        rotated = np.linalg.qr(self.triangle[:, kept])[0][:, own].T @ self.triangle
        rows = np.linalg.solve(np.triu(rotated[:, kept[own]]), rotated)
        rows[:, before] = 0.0
        rows[:, kept[own]] = np.eye(len(rows))
        return np.asarray(rows, np.float64), kept[own]

    def _free_of_others(self, term: Term, wider: list[Term]) -> tuple[Floats, Indices, Floats]:
        """Return the functions that are 0 on the other terms: the term's own, and the rest."""
        rows = self._rows_of[term]
        own, containing = self.general[rows], self.general[:0]
        if wider:
            containing = np.concatenate([self.general[self._rows_of[other]] for other in wider])
        # Unless terms are confounded, the rows of the general form already are these functions.
        role = self._roles(term, wider)
        if not (own[:, role == _OTHER].any() or containing[:, role != _CONTAINING].any()):
            return own, self.independent[rows], containing
        return self._eliminated(role)

    def _eliminated(self, role: Indices) -> tuple[Floats, Indices, Floats]:
        candidates = self._scaled[role[self.independent] != _OTHER]
        rows, pivots = reduce_rows(candidates, np.argsort(role, kind="stable"))
        rows = rows * self.scale / self.scale[pivots, None]
        return (
            rows[role[pivots] == _OWN],
            pivots[role[pivots] == _OWN],
            rows[role[pivots] == _CONTAINING],
        )

    def _over_shared_cells(
        self, term: Term, wider: list[Term], rows: Floats, containing: Floats
    ) -> Floats:
        """Turn type 3 rows into type 4: 0 on the containing cells of each level that has 0."""
        parent = np.full(self.design.n_columns, -1)
        for other in wider:
            if other.cells:
                cells = np.zeros(other.n_cells, dtype=np.intp)
                if term.cells:
                    cells = term.cells.locate(other.cells.levels())
                parent[other.columns] = np.repeat(cells, other.width)
        basis = np.linalg.qr(containing.T)[0]
        for row in rows:
            unused = (np.abs(row[term.columns]) < NEGLIGIBLE).reshape(-1, term.width).all(axis=1)
            zero = np.append(unused, False)[parent]
            if np.abs(row[zero]).max(initial=0.0) > NEGLIGIBLE:
                moved = row - basis @ np.linalg.lstsq(basis[zero], row[zero], rcond=NEGLIGIBLE)[0]
                if np.abs(moved[zero]).max() < NEGLIGIBLE:
                    row[:] = moved
        return rows

    def table(self, kind: int | None, term: str | None) -> pd.DataFrame:
        """Lay out functions as SAS prints them: a column for each free symbol."""
        if kind is None and term is None:
            rows, symbols = self.general, self.independent
        else:
            terms = self.design.tested_terms
            chosen = terms if term is None else [self.design.term(term)]
            parts = [self.hypothesis(each, 3 if kind is None else kind) for each in chosen]
            rows = np.vstack([self.general[:0], *(part[0] for part in parts)])
            symbols = np.concatenate([self.independent[:0], *(part[1] for part in parts)])
        noise = np.abs(rows) * self.scale[symbols, None] / self.scale < 1e-12
        return pd.DataFrame(
            np.where(noise, 0.0, rows).T,
            index=pd.Index(self.design.column_names, name="parameter"),
            columns=[f"L{column + 1}" for column in symbols],
        )

    def g2_inverse(self) -> pd.DataFrame:
        """Return the inverse of the weighted X'X that a sweep in the order of the columns gives."""
        root = np.zeros((self.design.n_columns, self.design.rank))
        root[self.independent] = np.linalg.inv(self.triangle[:, self.independent])
        names = pd.Index(self.design.column_names, name="parameter")
        return pd.DataFrame(root @ root.T, index=names, columns=names)
