"""The analysis of variance with random terms: expected mean squares, and the tests they imply.

A line is tested against the combination Σ cⱼ MSⱼ that has its expectation under the null. That has
(Σ cⱼ MSⱼ)² / Σ (cⱼ MSⱼ)²/dfⱼ degrees of freedom (Satterthwaite 1946).
"""

from __future__ import annotations

from typing import NamedTuple, get_args

import numpy as np

from kronmix._choices import SquaresType
from kronmix._design.design import Design
from kronmix._distributions.tails import f_tail
from kronmix._errors import ModelError
from kronmix._options import read_choice
from kronmix._results.tables import ratio
from kronmix._types import Floats

_ROUNDING = 1e-9


class MeanSquares(NamedTuple):
    """A line for each fixed term, and then one for each variance component, the residual last."""

    terms: list[str]
    ss: Floats
    df: Floats
    expectations: Floats  # of each line's mean square, as multiples of each component

    @property
    def n_fixed(self) -> int:
        """The number of lines for fixed terms."""
        return len(self.terms) - int(self.expectations.shape[1])

    @property
    def ms(self) -> Floats:
        """The mean squares."""
        return ratio(self.ss, np.where(self.df > 0, self.df, np.nan))


class ErrorTerms(NamedTuple):
    """Each line's F test. A row of `weights` combines the components' mean squares; NaN if none."""

    weights: Floats
    f: Floats
    den_df: Floats
    p: Floats


def component_names(design: Design) -> list[str]:
    """Name each variance by its group, and by its own name too where the group has several."""
    groups = [group for group, _ in design.parameter_labels]
    return [
        group if groups.count(group) == 1 else f"{group} {name}"
        for group, name in design.parameter_labels
    ]


def mean_squares(design: Design, response: Floats, kind: int) -> MeanSquares:
    """Compute the sums of squares of type `kind`, with every term taken as fixed."""
    kind = read_choice("type", kind, get_args(SquaresType))
    if sum(each.term < 0 for each in design.parameters) > 1:
        raise ModelError(
            "mean squares need one residual variance, and no residual structure or dispersion="
        )
    if design.held is not None:
        raise ModelError("mean squares take no variance as known; fit the model without hold=")
    ss, coefficients = design.rooted_core.mean_squares(response, kind)
    shown = [bool(term.variables) for term in design.fixed] + [True] * len(design.parameters)
    terms = [term.name for term in design.tested_terms] + component_names(design)
    df = coefficients[shown, -1]
    expectations = ratio(coefficients[shown], np.where(df > 0, df, np.nan)[:, None])
    whole = np.round(expectations)
    return MeanSquares(
        terms, ss[shown], df, np.where(abs(expectations - whole) < _ROUNDING, whole, expectations)
    )


def error_terms(table: MeanSquares) -> ErrorTerms:
    """Test each line against the mean squares that have its expectation under the null."""
    first = table.n_fixed
    weights = np.array([_matching(table, line) for line in range(len(table.terms))])
    parts = weights * np.nan_to_num(table.ms[first:])
    error = parts.sum(axis=1)
    error[~(error > 0)] = np.nan  # a synthesized mean square can be negative
    den_df = ratio(error**2, (parts**2 / np.maximum(table.df[first:], 1)).sum(axis=1))
    f = table.ms / error
    return ErrorTerms(weights, f, den_df, f_tail(f, table.df, den_df))


def _matching(table: MeanSquares, line: int) -> Floats:
    first = table.n_fixed
    wanted, usable = table.expectations[line].copy(), table.df[first:] > 0
    if line >= first:
        wanted[line - first], usable[line - first] = 0, False
    weights = np.zeros(len(usable))
    if table.df[line] == 0 or line == len(table.terms) - 1 or not usable.any():
        return np.full(len(usable), np.nan)
    scale = np.maximum(np.nanmax(table.expectations, axis=0), np.finfo(float).tiny)
    offered = table.expectations[first:][usable] / scale
    weights[usable] = np.linalg.lstsq(offered.T, wanted / scale)[0]
    if not np.allclose(weights[usable] @ offered, wanted / scale, rtol=0, atol=1e-7):
        return np.full(len(usable), np.nan)
    whole = np.round(weights)
    return np.where(abs(weights - whole) < _ROUNDING, whole, weights)
