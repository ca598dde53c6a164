"""A model ready to be fitted, and the two calls that build and fit one."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kronmix import _storage
from kronmix._design.design import Design, check_response, refuse_huge
from kronmix._design.doubts import constant_visits
from kronmix._design.parameters import parameter_values, starting_values
from kronmix._design.planned import planned_design
from kronmix._errors import FormulaError, ModelError
from kronmix._estimability.coding import coded_matrix, coefficients
from kronmix._estimability.row_space import RowSpace
from kronmix._fit import Fit, LinearFit
from kronmix._formula.syntax import parse_formula, parse_residual
from kronmix._frame.arrays import read_arrays
from kronmix._frame.reading import read_frame
from kronmix._habits import translating
from kronmix._results.results import DEFAULTS, Results, Settings
from kronmix._simulation import batch, replicates
from kronmix._simulation.fits import Fits
from kronmix._simulation.population import Population, Seed, Stated
from kronmix._table.adapter import Table
from kronmix._types import Floats, Indices
from kronmix._variances.negative_estimates import negative_probability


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

    @translating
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
            A vector of text or categories stands for the indicators of its levels.
            The groups are named by the dict's keys, or else `Z`, or `Z1`, `Z2`, ...
        weights, missing : optional
            As for `Model`. A row with a NaN in any input is missing.
        """
        formula, frame = read_arrays(y, X, Z, weights, missing)
        model = cls.__new__(cls)
        model._adopt(Design(formula, None, frame))
        model._design.check()
        return model

    @classmethod
    @partial(translating, passed_on=("factors", "kinship", "weights", "missing"))
    def planned(
        cls, formula: str, data: object, *, residual: str | None = None, **options: Any
    ) -> Self:
        """Build a model that has no response yet, for `simulate`, `fit_many` and `power`.

        The arguments are those of `Model`. The left of the formula is not read, and may be empty.
        """
        model = cls.__new__(cls)
        model._adopt(planned_design(formula, data, residual, **options))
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
        """X in treatment coding, dense: a column for each coefficient that is not aliased.

        Under the default `coding=`, `exog @ fit.params.dropna()` is the fitted mean of `endog`.
        """
        return coded_matrix(self._space, "treatment")

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of `exog`."""
        coded = coefficients(self._space, "treatment")
        return [coded.names[place] for place in coded.kept]

    @translating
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
        max_iterations: int = 500,
        max_starts: int = 100,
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
            The most steps that the search may take from one start.
        max_starts : int
            The most starting points to try. The search takes only as many as its doubts call for,
            and warns if this cuts it short.
        """
        settings = Settings(
            method,
            bounded,
            algorithm,
            solver,
            df,
            information,
            coding,
            None,
            max_iterations,
            max_starts,
        ).checked()
        values = starting_values(self._design, settings.method, prior, start)
        return Fit._announced(self._solve(settings._replace(start=values)))

    def fit_many(
        self,
        Y: ArrayLike,
        *,
        tests: batch.Tests = False,
        type: int = 3,
        threads: int | None = None,
        **options: Any,
    ) -> Fits:
        """Fit each column of `Y` to this design. One that fails is flagged, and stops nothing.

        Parameters
        ----------
        Y : matrix or DataFrame
            A row for each row used, or for each row of the data. Each column stands for the left
            of the formula, so it is not transformed again.
        tests : bool, list of str, or dict
            True adds the coefficients' df and an F test of each term. A list names the terms, and
            a dict gives contrasts by label, each written as for `Fit.contrast`.
        type : {1, 2, 3, 4}
            The type of the terms' hypotheses.
        threads : int, optional
            By default `OMP_NUM_THREADS`, else the cores that this process may use.
        **options
            Those of `fit`.
        """
        return batch.fit_many(self._space, Y, tests, type, threads, options)

    def simulate(
        self,
        n: int = 1,
        *,
        varcomp: Stated,
        coef: "Stated | None" = None,
        mean: ArrayLike | None = None,
        seed: Seed = None,
    ) -> Floats:
        """Draw `n` responses from stated parameters, one in each column, on the rows used.

        Parameters
        ----------
        n : int
            The number of responses.
        varcomp : dict or Series
            Every covariance parameter, labelled as for `start=` in `fit`.
        coef : dict or Series, optional
            Fixed effects by name, as in `"x"`, `"dose[high]"` or `"dose[T.high]"`; or by term, a
            list with the effect of each level or cell. Those left out are 0.
        mean : array_like, optional
            A value to add to each row, such as its cell's mean.
        seed : int or Generator, optional
            Makes the draws repeatable.
        """
        return replicates.simulate(Population.stated(self._space, coef, varcomp, mean), n, seed)

    def negative_probability(self, variances: Mapping[str, float]) -> "pd.Series[float]":
        """Return the exact chance that each ANOVA estimate is negative, in a balanced design.

        `variances` are the true ones, by group, as in `{"block": 0.5, "Residual": 2}`.
        """
        stated = parameter_values(self._design, variances, "variances")
        return negative_probability(self._design, stated)

    def _solve(self, settings: Settings) -> Results:
        adjusted = self._design.without_offset(self._response)
        check_response(adjusted, self._design.formula.response)
        try:
            core = self._design.core.fit(adjusted, settings.to_core())
        except ValueError as error:
            refuse_huge([adjusted], self._design.formula.response)
            cause = next(constant_visits(self._design, self._response), None)
            if cause and type(error) is ModelError:
                raise ModelError(f"{cause} As it is, {error}") from None
            raise
        return Results(self._space, self._response, settings, core)

    def __repr__(self) -> str:
        return f"<kronmix.Model: {self.formula}; {self.nobs:,} rows>"

    def __getstate__(self) -> dict[str, Any]:
        return _storage.dump_design(self._design)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._adopt(_storage.load_design(state))


@partial(translating, passed_on=(*Settings._fields, "prior"))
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
    return model.fit(**options) if options else Fit._announced(model._solve(DEFAULTS))


def lm(formula: str, data: object, **options: Any) -> LinearFit:
    """Fit a linear model by least squares.

    The options are those of `lmm`, but there are no random terms and no `residual=`. The fit adds
    sums of squares, `r2` and `ginverse()`.
    """
    if parse_formula(formula).random or options.get("residual") is not None:
        raise FormulaError("lm fits no random terms and no residual structure; use lmm")
    return LinearFit(lmm(formula, data, **options)._results)
