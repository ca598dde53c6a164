"""Denominator degrees of freedom that come from the design alone."""

from collections.abc import Collection
from functools import cached_property
from typing import get_args

import numpy as np

from kronmix._choices import Df, DfFromTheFit
from kronmix._design.cells import Cells
from kronmix._design.terms import Term
from kronmix._estimability.coding import Coefficients
from kronmix._estimability.row_space import RowSpace
from kronmix._types import Floats

FROM_THE_FIT = get_args(DfFromTheFit)
DF_METHODS = get_args(Df)


def df_name(method: str) -> str:
    """Return a method's name as prose has it."""
    return method.title().replace("-Linear", " (linear)") if method in FROM_THE_FIT else method


class DesignDf:
    """The df of each fixed term under one method, and of functions that mix terms."""

    def __init__(self, space: RowSpace, method: str) -> None:
        self._space, self._design, self._method = space, space.design, method

    @cached_property
    def _values(self) -> tuple[dict[Term, float], float]:
        """The df of each term, and that of random effects on their own."""
        design = self._design
        residual = np.inf if self._method == "asymptotic" else float(design.n_rows - design.rank)
        if self._method == "containment":
            return self._containment(residual)
        if self._method == "between-within" and (subjects := design.independent_subjects):
            return self._between_within(subjects, residual)
        return dict.fromkeys(design.fixed, residual), residual

    def of_term(self, term: Term) -> float:
        """Return the df of a term's own test and coefficients."""
        return self._values[0][term]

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

    def _containment(self, residual: float) -> tuple[dict[Term, float], float]:
        core = self._design.core
        gains, spanned = core.rank_gains(), core.spanned()
        residual -= sum(gains)
        by_term = {}
        for place, term in enumerate(self._design.fixed):
            within = [
                gain for k, gain in enumerate(gains) if not term.variables or place in spanned[k]
            ]
            by_term[term] = float(min(within, default=residual))
        return by_term, residual

    def _between_within(self, subjects: Cells, residual: float) -> tuple[dict[Term, float], float]:
        design = self._design
        example = np.empty(subjects.size, dtype=np.intp)
        example[subjects.codes] = np.arange(design.n_rows)
        example = example[subjects.codes]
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
        structures = (
            [each.structure for each in design.residual.spec.factors] if design.residual else []
        )
        within = between if structures == ["un"] and not design.random else residual - between
        return {term: between if term in outer else within for term in design.fixed}, within
