"""The plain results of a fit, on which all inference works."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast, get_args

import numpy as np
import scipy.sparse

from kronmix import _core
from kronmix._choices import (
    Algorithm,
    Default,
    Information,
    Method,
    Solver,
)
from kronmix._design.design import Design
from kronmix._design.random_terms import sparse_rows
from kronmix._estimability.coding import CODINGS, Coefficients, coefficients
from kronmix._estimability.design_df import DF_METHODS, FROM_THE_FIT, DesignDf
from kronmix._estimability.row_space import RowSpace
from kronmix._options import folded, read_choice
from kronmix._types import Floats

if TYPE_CHECKING:
    from kronmix._core import DfMethod

METHODS = get_args(Method)
_DF_WORDS = set(map(folded, DF_METHODS))
_CHOICES = {
    "method": METHODS,
    "algorithm": get_args(Algorithm),
    "solver": get_args(Solver),
    "df": DF_METHODS,
    "information": get_args(Information),
    "coding": CODINGS,
}


class Settings(NamedTuple):
    """The options of a fit."""

    method: str = Default.method
    bounded: bool = Default.bounded
    algorithm: str = Default.algorithm
    solver: str = Default.solver
    df: str = Default.df
    information: str = Default.information
    coding: str = Default.coding
    start: Floats | None = None
    max_iterations: int = Default.max_iterations
    max_starts: int = Default.max_starts

    def checked(self) -> Settings:
        """Return the options that a user gave, each in its one spelling."""
        if not isinstance(self.bounded, bool | np.bool_):
            raise TypeError(f"bounded must be True or False, not {self.bounded!r}")
        for name, least in ("max_iterations", 0), ("max_starts", 1):
            count = getattr(self, name)
            if not isinstance(count, int | np.integer) or not least <= count < 2**31:
                raise ValueError(f"{name} must be a whole number, {least} or more, not {count!r}")
        if folded(str(self.method)) in _DF_WORDS:  # mmrm takes the df method in this argument
            raise ValueError(f"method must be a way to estimate; pass df={self.method!r} instead")
        chosen: dict[str, Any] = {
            name: read_choice(name, getattr(self, name), choices)
            for name, choices in _CHOICES.items()
        }
        return self._replace(**chosen)

    def core_of(self, design: Design) -> _core.Model:
        """Return the form of the design that these options can fit."""
        by_likelihood = self.method in ("reml", "ml") and self.bounded
        takes_inverses = by_likelihood and self.solver not in ("block", "spectral")
        return design.core if takes_inverses else design.rooted_core

    def to_core(self) -> _core.Options:
        """Return the options that the core needs."""
        return _core.Options(
            self.method,
            bool(self.bounded),
            self.algorithm,
            self.solver,
            self.information,
            self.start,
            self.max_iterations,
            self.max_starts,
        )

    @property
    def keeps_bounds(self) -> bool:
        """Whether the variance components are held at or above 0."""
        return bool(self.bounded) and self.maximizes_likelihood

    @property
    def maximizes_likelihood(self) -> bool:
        """Whether the estimates are those of REML or ML, and not moments."""
        return self.method in ("reml", "ml", "iminque")

    def df_source(self, design: Design, df: str | None = None) -> str:
        """Return the method that really gives the df: `df`, or by default the fit's own."""
        method = self.df if df is None else df
        if design.is_linear_model and method in FROM_THE_FIT and self.method != "ml":
            return "residual"  # what they all come to, without the rounding
        return method


class Results:
    """A design, a response and the core's estimates."""

    def __init__(
        self, space: RowSpace, response: Floats, settings: Settings, core: _core.Fit
    ) -> None:
        self.space, self.design = space, space.design
        self.response = response  # as observed, with the offset still in it
        self.settings, self.core = settings, core

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients under the chosen coding."""
        return coefficients(self.space, self.settings.coding)

    @property
    def offset(self) -> Floats | float:
        """The sum of the offsets in each row."""
        return self.design.frame.total(self.design.formula.offsets)

    @property
    def adjusted_response(self) -> Floats:
        """The response less the offsets, which is what the core fitted."""
        return self.design.without_offset(self.response)

    def standard_errors(self, functions: Floats | None) -> Floats:
        """Return those of estimable rows, or else of the parameters, without finding any df."""
        method: Any = self.settings.df_source(self.design)
        return self.core.standard_errors(functions, method if method in FROM_THE_FIT else "none")

    def random_covariance(self, term: int) -> Floats:
        """Return G for one level of a random term."""
        return self.design.core.random_covariance(self.core.theta, term)

    def under(self, df: str | None) -> Tester:
        """Return the tests of one df method: by default, the fit's own."""
        return Tester(self, self.settings.df if df is None else df)


class Tester:
    """Estimates and F tests under one df method.

    Where the method takes its df from the design, `rule` picks them.
    """

    def __init__(self, results: Results, method: str) -> None:
        method = read_choice("df", method, DF_METHODS)
        self.method, self._core = method, results.core
        method = results.settings.df_source(results.design, method)
        self._design_df = None if method in FROM_THE_FIT else DesignDf(results.space, method)
        self._core_method = cast("DfMethod", "none" if self._design_df else method)

    def covariance_root(self) -> Floats:
        """Return a root of the covariance of the parameters, adjusted under Kenward-Roger."""
        return self._core.covariance_root(self._core_method)

    def estimate(
        self,
        functions: Floats | scipy.sparse.csr_array[np.float64],
        rule: Callable[[DesignDf], Floats | float] | None = None,
    ) -> tuple[Floats, Floats, Floats]:
        """Return each estimable row's estimate, se and df. Sparse rows reach random effects."""
        if functions.shape[0] == 0:
            return np.empty(0), np.empty(0), np.empty(0)
        if isinstance(functions, np.ndarray):
            estimate, se, df = self._core.estimate(
                np.ascontiguousarray(functions), self._core_method
            )
        else:
            estimate, se, df = self._core.predict(sparse_rows(functions), self._core_method)
        if self._design_df:
            choose = rule or partial(DesignDf.of_rows, functions=cast(Floats, functions))
            df = np.full(len(estimate), choose(self._design_df))
        return estimate, se, df

    def test(
        self,
        functions: Floats,
        rule: Callable[[DesignDf], float] | None = None,
        rhs: Floats | None = None,
    ) -> tuple[int, float, float]:
        """Return the numerator df, denominator df and F of independent estimable rows."""
        if len(functions) == 0:
            return 0, np.nan, np.nan
        rhs = np.zeros(len(functions)) if rhs is None else rhs
        f, df = self._core.test(np.ascontiguousarray(functions), rhs, self._core_method)
        if self._design_df:
            df = rule(self._design_df) if rule else float(self._design_df.of_rows(functions).min())
        return len(functions), df, f
