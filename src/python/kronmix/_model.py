"""A model ready to be fitted, and the two calls that build and fit one."""

from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kronmix import _storage
from kronmix._errors import FormulaError
from kronmix._fit import Fit, LinearFit
from kronmix._formula.arrays import read_arrays
from kronmix._formula.design import Design, check_response
from kronmix._formula.parameters import parameter_values
from kronmix._formula.reading import read_frame
from kronmix._formula.syntax import parse_formula, parse_residual
from kronmix._formula.table import Table
from kronmix._inference.estimability import RowSpace
from kronmix._inference.negative_estimates import negative_probability
from kronmix._inference.results import Results, Settings
from kronmix._types import Floats, Indices


class Model:
    """A linear mixed model on some data: y = Xβ + Zu + e.

    The model keeps its own copy of the columns that it uses.

    Parameters
    ----------
    formula : str
        `response ~ fixed terms + (effects | group)`. It is Python code, and can call the
        caller's own functions.
    data : table
        A pandas, Polars or Arrow table, or a dict of arrays.
    factors : list of str, optional
        Numeric columns to treat as categorical.
    residual : str, optional
        The covariance of the residuals, such as `"ar1(time | subject)"` or `"vc(by=group)"`.
    kinship : dict, optional
        A labelled DataFrame or a `Kinship` for each grouping column whose levels are related.
    weights : str or array_like, optional
        Precision weights: the residual variance of a row is divided by its weight.
    missing : {"drop", "raise"}
        What to do about a row that lacks a value.
    """

    __module__ = "kronmix"  # so that a pickle names no private module

    def __init__(
        self,
        formula: str,
        data: object,
        *,
        factors: Collection[str] | None = None,
        residual: str | None = None,
        kinship: Mapping[str, object] | None = None,
        weights: str | ArrayLike | None = None,
        missing: str = "drop",
    ) -> None:
        parsed = parse_formula(formula)
        structure = None if residual is None else parse_residual(residual)
        frame = read_frame(
            parsed,
            structure,
            Table(data),
            factors=factors,
            weights=weights,
            kinship=kinship,
            missing=missing,
        )
        self._adopt(Design(parsed, structure, frame))
        self._design.check()

    @classmethod
    def from_arrays(
        cls,
        y: ArrayLike,
        X: Any,
        Z: Any = None,
        *,
        weights: ArrayLike | None = None,
        missing: str = "drop",
    ) -> Self:
        """Build a model from its matrices.

        Parameters
        ----------
        y : array_like
            The response.
        X : matrix
            The fixed effects, with its own column of ones if an intercept is wanted. A DataFrame
            names the coefficients; otherwise they are `Intercept`, `x1`, `x2`, ...
        Z : matrix, or list or dict of matrices, optional
            Dense or sparse. The columns of each matrix get independent effects with one variance.
            The groups are named by the dict's keys, or else `Z`, or `Z1`, `Z2`, ...
        weights, missing : optional
            As for `Model`. A row with a NaN in any input is missing.
        """
        formula, frame = read_arrays(y, X, Z, weights, missing)
        model = cls.__new__(cls)
        model._adopt(Design(formula, None, frame))
        model._design.check()
        return model

    def _adopt(self, design: Design) -> None:
        self._design, self._space = design, RowSpace(design)
        self._response = design.frame.numbers(design.formula.response)

    @property
    def formula(self) -> str:
        """The formula."""
        return self._design.formula.text

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._design.n_rows

    @property
    def rows(self) -> Indices:
        """The positions in the data of the rows used."""
        rows = self._design.frame.rows
        return np.arange(self.nobs) if rows is None else rows.copy()

    @property
    def endog(self) -> Floats:
        """The response in the rows used, less any offset."""
        return self._design.without_offset(self._response).copy()

    @property
    def exog(self) -> Floats:
        """The independent columns of X, with factors as 0/1 columns, as a dense matrix."""
        return self._design.dense_columns()

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of `exog`."""
        return [self._design.column_names[column] for column in self._space.independent]

    def fit(
        self,
        method: str = "reml",
        *,
        bounded: bool = True,
        algorithm: str = "auto",
        solver: str = "auto",
        df: str = "satterthwaite",
        information: str = "observed",
        coding: str = "treatment",
        prior: Mapping[str, float] | None = None,
        start: "Mapping[Any, float] | pd.Series[float] | None" = None,
        max_iterations: int = 200,
    ) -> Fit:
        """Estimate the model.

        Parameters
        ----------
        method : {"reml", "ml", "anova", "anova3", "minque", "iminque"}
            Restricted or full likelihood; moments from type 1 or type 3 sums of squares; MINQUE,
            once or iterated.
        bounded : bool
            Keep variance components at or above 0, under "reml", "ml" and "iminque".
        algorithm : {"auto", "newton", "scoring", "ai", "em"}
            The steps of the search.
        solver : {"auto", "balanced", "block", "sparse", "spectral", "dense"}
            The structure of V to use.
        df : str
            "satterthwaite", "kenward-roger", "kenward-roger-linear", "containment",
            "between-within", "residual" or "asymptotic".
        information : {"observed", "expected"}
            The source of the covariance of the covariance parameters.
        coding : {"treatment", "sum", "sas", "moore-penrose"}
            How `coef` is shown. No test, mean or deviance depends on it.
        prior : dict, optional
            MINQUE's prior, by group. A group left out is 0, and `Residual` 1.
        start : dict or Series, optional
            A starting value for every covariance parameter, labelled as in `varcomp`. The group
            alone will do where it has one parameter.
        max_iterations : int
            The most steps that the search may take.
        """
        if prior is not None and (start is not None or method not in ("minque", "iminque")):
            raise ValueError("prior= goes with method='minque' or 'iminque', and without start=")
        stated, option = (start, "start") if prior is None else (prior, "prior")
        values = None if stated is None else parameter_values(self._design, stated, option)
        settings = Settings(
            method, bounded, algorithm, solver, df, information, coding, values, max_iterations
        )
        return Fit._announced(self._solve(settings))

    def negative_probability(self, variances: Mapping[str, float]) -> "pd.Series[float]":
        """Return the exact chance that each ANOVA estimate is negative, in a balanced design.

        `variances` are the true ones, by group, as in `{"block": 0.5, "Residual": 2}`.
        """
        stated = parameter_values(self._design, variances, "variances")
        return negative_probability(self._design, stated)

    def _solve(self, settings: Settings) -> Results:
        adjusted = self._design.without_offset(self._response)
        check_response(adjusted, self._design.formula.response)
        core = self._design.core.fit(adjusted, settings.to_core())
        return Results(self._space, self._response, settings, core)

    def __repr__(self) -> str:
        return f"<kronmix.Model: {self.formula}; {self.nobs:,} rows>"

    def __getstate__(self) -> dict[str, Any]:
        return _storage.dump_design(self._design)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(_storage.load_design(state))


def lmm(
    formula: str,
    data: object,
    *,
    factors: Collection[str] | None = None,
    residual: str | None = None,
    kinship: Mapping[str, object] | None = None,
    weights: str | ArrayLike | None = None,
    missing: str = "drop",
    **options: Any,
) -> Fit:
    """Fit a linear mixed model.

    The named arguments are those of `Model`. The other options, such as `method=` and `df=`,
    are those of `Model.fit`.

    Examples
    --------
    >>> import kronmix as km
    >>> fit = km.lmm("pressure ~ metal + (1|ingot)", km.datasets.load("ingots"))
    >>> round(fit.deviance, 1)
    107.8
    """
    model = Model(
        formula,
        data,
        factors=factors,
        residual=residual,
        kinship=kinship,
        weights=weights,
        missing=missing,
    )
    return model.fit(**options)


def lm(formula: str, data: object, **options: Any) -> LinearFit:
    """Fit a linear model by least squares.

    The options are those of `lmm`, but there are no random terms and no `residual=`. The fit adds
    sums of squares, `r2` and `ginverse()`.
    """
    if parse_formula(formula).random or options.get("residual") is not None:
        raise FormulaError("lm fits no random terms and no residual structure; use lmm")
    return LinearFit(lmm(formula, data, **options)._results)
