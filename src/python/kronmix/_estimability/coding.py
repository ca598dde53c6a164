"""The coefficients of each coding, as estimable functions of the every-level parameters."""

from typing import NamedTuple, get_args

import numpy as np

from kronmix import _limits
from kronmix._choices import Coding
from kronmix._design.contrasts import code_terms
from kronmix._design.random_terms import coded_values
from kronmix._design.terms import Term
from kronmix._estimability.elimination import leading_columns
from kronmix._estimability.row_space import RowSpace
from kronmix._types import Floats, Indices

CODINGS = get_args(Coding)


class Coefficients(NamedTuple):
    """The rows of `coef`. Those in `kept` have a function; the others are aliased."""

    names: list[str]
    terms: list[Term]
    kept: Indices | range
    functions: Floats | None  # None when the coefficients are the parameters themselves
    aliased_value: float

    def apply(self, values: Floats) -> Floats:
        """Map a vector, or the rows of a matrix, from the parameters to the kept coefficients."""
        return values if self.functions is None else self.functions @ values

    def spread(self, values: Floats, fill: float = np.nan) -> Floats:
        """Put `fill` in the rows of the aliased coefficients."""
        if len(self.kept) == len(self.names):
            return values
        full = np.full((len(self.names), *values.shape[1:]), fill)
        full[self.kept] = values
        return full


def coefficients(space: RowSpace, coding: str) -> Coefficients:
    """Return the coefficients that `coding` shows."""
    design = space.design
    if coding in ("treatment", "sum") and any(term.factors for term in design.fixed):
        return _by_contrasts(space, coding)
    names = design.column_names
    terms = [term for term in design.fixed for _ in range(term.start, term.stop)]
    if space.full_rank:
        return Coefficients(names, terms, range(len(names)), None, 0.0)
    if coding == "moore-penrose":
        basis = np.linalg.qr(space.general.T)[0]
        return Coefficients(names, terms, range(len(names)), basis @ basis.T, 0.0)
    return Coefficients(
        names, terms, space.independent, space.general, 0.0 if coding == "sas" else np.nan
    )


def coded_matrix(space: RowSpace, coding: str) -> Floats:
    """Return the columns of the kept coefficients, in the treatment or the sum coding."""
    design = space.design
    _limits.check_limit(design.n_rows * design.rank, _limits.DENSE_ENTRIES, "values in a dense X")
    places = {int(kept): place for place, kept in enumerate(coefficients(space, coding).kept)}
    matrix = np.empty((design.n_rows, len(places)), order="F")
    coded = code_terms(design.fixed, design.frame, coding)
    for j, column in enumerate(coded_values(coded, design.frame)):
        if j in places:
            matrix[:, places[j]] = 1.0 if column is None else column
    return matrix


def _by_contrasts(space: RowSpace, coding: str) -> Coefficients:
    """Write the coded columns in the independent ones, X_coded = X_independent M, and invert M."""
    names: list[str] = []
    terms: list[Term] = []
    pieces, sizes = [], []
    for part in code_terms(space.design.fixed, space.design.frame, coding):
        term = part.term
        piece = space.general[:, term.columns]
        size = np.abs(piece)
        if term.cells:
            values = part.values(term.cells.levels(), term.n_cells)
            if term.width > 1:
                values = np.kron(values, np.eye(term.width)).astype(float)
            piece = piece @ values
            size = size.max(axis=1, keepdims=True) * np.abs(values).max(axis=0)
        pieces.append(piece)
        sizes.append(size)
        names += part.labels
        terms += [term] * len(part.labels)
    mapping = np.concatenate(pieces, axis=1)
    kept = np.arange(len(names))
    if len(names) > space.design.rank:
        scale = space.scale[space.independent, None]
        kept = leading_columns(mapping * scale, np.concatenate(sizes, axis=1) * scale)
    functions = np.asarray(np.linalg.solve(mapping[:, kept], space.general), np.float64)
    return Coefficients(names, terms, kept, functions, np.nan)
