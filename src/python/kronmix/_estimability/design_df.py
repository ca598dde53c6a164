"""Denominator degrees of freedom that come from the design alone, by the rules of PROC MIXED.

residual        n - p, for every term.
containment     The least rank that any random term which spans the fixed term adds to [X Z], in
                the order of the formula. If none spans it, n - rank [X Z].
between-within  With m subjects, and X_b the columns of the terms that are constant within each,
                those terms get m - rank X_b, and the others what is left of n - p (Schluchter and
                Elashoff 1990). Under an unstructured R alone all get the first, as in a MANOVA.
"""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np

from kronmix import _core
from kronmix._choices import Df, DfFromTheFit
from kronmix._design.cells import Cells, example_rows
from kronmix._design.terms import Term
from kronmix._estimability.coding import Coefficients
from kronmix._estimability.row_space import RowSpace
from kronmix._types import Floats

FROM_THE_FIT = get_args(DfFromTheFit)
DF_METHODS = get_args(Df)


def df_name(method: str) -> str:
    """Return a method's name as prose has it."""
    return method.title().replace("-Linear", " (linear)") if method in FROM_THE_FIT else method


class _TermDf(NamedTuple):
    by_term: dict[Term, float]
    residual: float  # also that of random effects on their own


class DesignDf:
    """The df of each fixed term under one method, and of functions that mix terms."""

    def __init__(self, space: RowSpace, method: str) -> None:
        self._space, self._design, self._method = space, space.design, method

    @cached_property
    def _values(self) -> _TermDf:
        design = self._design
        residual = np.inf if self._method == "asymptotic" else float(design.n_rows - design.rank)
        if self._method == "containment":
            return self._containment(residual)
        if self._method == "between-within" and (subjects := design.independent_subjects):
            return self._between_within(subjects, residual)
        return _TermDf(dict.fromkeys(design.fixed, residual), residual)

    def of_term(self, term: Term) -> float:
        """Return the df of a term's own test and coefficients."""
        return self._values.by_term[term]

    def of_coefficients(self, coded: Coefficients) -> Floats:
        """Return the df of each coefficient that is not aliased."""
        return np.array([self.of_term(coded.terms[i]) for i in coded.kept])

    def of_factors(self, factors: Collection[str]) -> float:
        """Return the df of a table of means over these factors."""
        by_term, residual = self._values
        within = [
            term for term in by_term if term.variables and set(term.variables) <= set(factors)
        ]
        exact = [term for term in within if len(term.variables) == len(factors)]
        wider = [term for term in by_term if not set(term.variables).isdisjoint(factors)]
        return min((by_term[term] for term in exact or within or wider), default=residual)

    def of_rows(self, functions: Floats) -> Floats:
        """Return the least df among each row's terms. The intercept counts only when alone."""
        by_term, residual = self._values
        least = np.full(functions.shape[0], np.nan)
        alone = np.full(functions.shape[0], residual)
        has_random = abs(functions[:, self._design.n_columns :]).sum(axis=1) > 0
        for term, df in by_term.items():
            present = abs(functions[:, term.columns]).sum(axis=1) > 0
            if term.variables:
                least[present] = np.fmin(least[present], df)
            else:
                alone[present & ~has_random] = df
        return np.where(np.isnan(least), alone, least)

    def _containment(self, residual: float) -> _TermDf:
        core = self._design.core
        gains, spanned = core.rank_gains(), core.spanned()
        residual -= sum(gains)
        by_term = {}
        for place, term in enumerate(self._design.fixed):
            within = [
                gain for k, gain in enumerate(gains) if not term.variables or place in spanned[k]
            ]
            by_term[term] = float(min(within, default=residual))
        return _TermDf(by_term, residual)

    def _between_within(self, subjects: Cells, residual: float) -> _TermDf:
        design = self._design
        example = example_rows(subjects.codes, subjects.size)[subjects.codes]
        constant = {
            name
            for name, each in design.frame.factors.items()
            if (each.codes == each.codes[example]).all()
        }
        constant |= {
            name
            for name, each in design.frame.covariates.items()
            if all((column == column[example]).all() for column in each.columns)
        }
        outer = [term for term in design.fixed if constant.issuperset(term.variables)]
        columns = np.array(
            [j for term in outer for j in range(term.start, term.stop)], dtype=np.intp
        )
        between = float(subjects.size - len(self._space.leading(columns)))
        within = between if self._is_multivariate() else residual - between
        by_term = {term: between if term in outer else within for term in design.fixed}
        return _TermDf(by_term, within)

    def _is_multivariate(self) -> bool:
        """Return whether V is one unstructured matrix, banded or not, for each subject."""
        design = self._design
        if design.random or design.residual is None or len(design.residual.spec.factors) > 1:
            return False
        return _core.describe_structure(design.residual.spec.factors[0].structure).unstructured
