"""The coefficients of each coding, as estimable functions of the every-level parameters."""

from typing import NamedTuple, get_args

import numpy as np

from kronmix import _limits
from kronmix._choices import Coding
from kronmix._design.contrasts import code_terms
from kronmix._design.random_terms import block_columns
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
    frame = space.design.frame
    names: list[str] = []  # not from column_names, whose cache costs a small fit more than this
    terms: list[Term] = []
    for term in space.design.fixed:
        if term.factors and coding in ("treatment", "sum"):
            return _by_contrasts(space, coding)
        names += term.every_level_labels(frame)
        terms += [term] * (term.stop - term.start)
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
    blocks = code_terms(design.fixed, design.frame, coding)
    for j, column in enumerate(block_columns(blocks, design.frame)):
        if j in places:
            matrix[:, places[j]] = 1.0 if column is None else column
    return matrix


def _by_contrasts(space: RowSpace, coding: str) -> Coefficients:
    """Write the coded columns in the independent ones, X_coded = X_independent M, and invert M."""
    names: list[str] = []
    terms: list[Term] = []
    pieces, sizes = [], []
    for block in code_terms(space.design.fixed, space.design.frame, coding):
        term = block.term
        piece = space.general[:, term.columns]
        size = np.abs(piece)
        if term.cells:
            values = block.values(term.cells.levels(), term.n_cells)
            values = (
                values if term.width == 1 else np.kron(values, np.eye(term.width)).astype(float)
            )
            piece = piece @ values
            size = size.max(axis=1, keepdims=True) * np.abs(values).max(axis=0)
        pieces.append(piece)
        sizes.append(size)
        names += block.labels
        terms += [term] * len(block.labels)
    mapping = np.concatenate(pieces, axis=1)
    kept = np.arange(len(names))
    if len(names) > space.design.rank:
        scale = space.scale[space.independent, None]
        kept = leading_columns(mapping * scale, np.concatenate(sizes, axis=1) * scale)
    functions = np.asarray(np.linalg.solve(mapping[:, kept], space.general), np.float64)
    return Coefficients(names, terms, kept, functions, np.nan)
