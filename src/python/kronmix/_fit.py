"""A fitted model: the front through which users reach all inference."""

from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kronmix._copies import own_copy
from kronmix._design.design import check_response
from kronmix._design.doubts import constant_visits
from kronmix._design.parameters import parameter_values
from kronmix._diagnostics.cautions import cautions
from kronmix._diagnostics.normality import normality
from kronmix._errors import DataError, DataWarning
from kronmix._habits import translating
from kronmix._inference import fixed_effects, functions, likelihood, prediction
from kronmix._inference.functions import Functions
from kronmix._inference.random_tests import random_term_tests
from kronmix._means import Means
from kronmix._messages import check_probability, warn
from kronmix._options import read_choice
from kronmix._plots import fits as plots
from kronmix._report.mean_squares import ems_table
from kronmix._report.summary import Summary, summarize
from kronmix._results.results import Results
from kronmix._results.stored import dump_results, load_results
from kronmix._simulation import replicates
from kronmix._simulation.bootstrap import Bootstrap, bootstrap
from kronmix._simulation.population import Population, Seed
from kronmix._table.alignment import aligned_numbers
from kronmix._types import Floats
from kronmix._variances import matrices, parameter_table, shares
from kronmix._variances.mean_squares import mean_squares
from kronmix._variances.negative_estimates import negative_probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ResidualKind = Literal["conditional", "marginal", "scaled", "pearson", "studentized"]


class Fit:
    """A fitted model, as `lmm` and `Model.fit` return it. Print it for the report.

    Every table is the caller's own to edit. Wherever a method takes them, `level` is the
    confidence level of the limits, and `df` overrides the fit's method for degrees of freedom.
    """

    __module__ = "kronmix"  # so that a pickle names no private module
    _has_squares = False

    def __init__(self, results: Results) -> None:
        self._results = results

    @classmethod
    def _announced(cls, results: Results) -> Self:
        """Wrap new results, and issue their warnings."""
        for message, category in cautions(results):
            warn(message, category)
        return cls(results)

    # The fit as a whole

    @property
    def formula(self) -> str:
        """The model's formula."""
        return self._results.design.formula.text

    @property
    def method(self) -> str:
        """The method of estimation, such as "reml"."""
        return self._results.settings.method

    @property
    def deviance(self) -> float:
        """-2 log (restricted) likelihood, with its constant."""
        return self._results.core.deviance

    @property
    def loglik(self) -> float:
        """The log (restricted) likelihood."""
        return -self.deviance / 2

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._results.design.n_rows

    @property
    def n_dropped(self) -> int:
        """The number of rows left out."""
        return len(self._results.design.frame.index) - self.nobs

    @property
    def rank(self) -> int:
        """The rank of X."""
        return self._results.design.rank

    @property
    def converged(self) -> bool:
        """Whether the search reached an optimum, which may be on the boundary."""
        return self._results.core.converged

    @property
    def singular(self) -> bool:
        """Whether the optimum is on the boundary, as with a variance of 0."""
        return self._results.core.singular

    @property
    def negative(self) -> list[str]:
        """The random terms whose estimated variance, or an eigenvalue of whose G, is negative."""
        return [self._results.design.random[k].name for k in self._results.core.indefinite]

    @property
    def ols_is_gls(self) -> bool:
        """Whether ordinary least squares gives these coefficients, whatever the response."""
        return self._results.core.ols_is_gls()

    @property
    def closed_form(self) -> bool:
        """Whether the estimates needed no search."""
        return self._results.core.closed_form

    @property
    def iterations(self) -> int:
        """The number of steps of the search."""
        return self._results.core.iterations

    @property
    def starts(self) -> int:
        """The number of starting points that the search tried; `history` follows the best.

        It is 0 for moment estimates, and for a fit that version 0.1 stored.
        """
        return self._results.core.starts

    @property
    def stop_reason(self) -> str:
        """Why the search ended."""
        return self._results.core.stop_reason

    @property
    def solver(self) -> str:
        """The solver that ran."""
        return self._results.core.solver

    @property
    def history(self) -> pd.DataFrame:
        """Each point of the search: its `step`, `deviance`, `decrement` and parameters."""
        return parameter_table.history(self._results)

    def criteria(self, convention: str = "sas") -> "pd.Series[float]":
        """Return `aic aicc bic hqic caic`, with parameters counted as "sas" or "lme4" does."""
        return pd.Series(likelihood.criteria(self._results, convention))

    @translating
    def summary(self, *, level: float = 0.95, df: str | None = None) -> Summary:
        """Return the report, which has `as_text()` and `as_html()`."""
        return summarize(self._results, level, df, self._has_squares)

    def refit(self, y: ArrayLike) -> Self:
        """Fit the same design, with the same options, to another response.

        `y` has a value for each row used, or for each row of the data. It stands for the left of
        the formula, so it is not transformed again.
        """
        old = self._results
        frame = old.design.frame
        if frame.rows is not None and np.shape(y) == (len(frame.index),):
            response = aligned_numbers(y, frame.index, "y")[frame.rows]
        else:
            response = aligned_numbers(y, frame.used_index, "y")
        if not np.isfinite(response).all():
            row = frame.used_index[int(np.isfinite(response).argmin())]
            raise DataError(f"y is missing or infinite in row {row}, and a refit keeps every row")
        adjusted = response - old.offset
        check_response(adjusted, "y")
        for doubt in constant_visits(old.design, response):
            warn(doubt, DataWarning)
        return self._announced(Results(old.space, response, old.settings, old.core.refit(adjusted)))

    def simulate(self, n: int = 1, *, seed: Seed = None, random: str = "new") -> Floats:
        """Draw `n` responses from the fitted model, one in each column, on the rows used.

        Each has "new" random effects, or keeps the "predicted" ones and has only new residuals.
        """
        return replicates.simulate(Population.fitted(self._results, random), n, seed)

    def bootstrap(
        self,
        n: int = 1000,
        statistic: Callable[[Self], Any] | None = None,
        *,
        seed: Seed = None,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit `n` responses drawn from this fit, for intervals that need no large sample.

        Parameters
        ----------
        n : int
            The number of replicates.
        statistic : function, optional
            Takes a fit, and returns a number, or an array, dict, Series or DataFrame of them. By
            default, the coefficients and the covariance parameters.
        seed : int or Generator, optional
            Gives the same results for any threads or executor.
        threads : int, optional
            By default `OMP_NUM_THREADS`, else the cores that this process may use; but 1 with a
            `statistic`, which more threads would call at the same time.
        executor : concurrent.futures.Executor, optional
            Runs the replicates elsewhere, as in a pool of processes or on a Dask cluster.
        progress : bool, optional
            Whether to show a progress bar. By default, only on a long job that someone is watching.
        """
        threads = 1 if statistic is not None and threads is None else threads
        run = replicates.plan_run(n, seed, threads, executor, progress)
        return bootstrap(self._results, statistic, type(self), run)

    # Fixed effects

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients: `estimate se df t p lower upper`, by `term`."""
        return own_copy(self._coef)

    @cached_property
    def _coef(self) -> pd.DataFrame:
        return self.coefficients()

    @translating
    def coefficients(self, *, level: float = 0.95, df: str | None = None) -> pd.DataFrame:
        """Return `coef` at another confidence level, or under another df method."""
        return fixed_effects.coefficient_table(self._results, level, df)

    @translating
    def anova(self, type: int = 3, *, df: str | None = None) -> pd.DataFrame:
        """Test each fixed term: `num_df den_df F p`.

        Parameters
        ----------
        type : {1, 2, 3, 4}
            SAS's types of hypothesis. `estimable_functions` shows what each one tests.
        df : str, optional
            The method for the denominator degrees of freedom.
        """
        if isinstance(type, Fit):
            raise ValueError("type must be 1, 2, 3 or 4. To test two fits, use km.compare(a, b).")
        return fixed_effects.anova(self._results, type, df, self._has_squares)

    def estimate(self, L: Functions, *, level: float = 0.95, df: str | None = None) -> pd.DataFrame:
        """Estimate linear functions of the effects: `estimate se df t p lower upper`.

        Parameters
        ----------
        L : dict, list of dicts, or dict of dicts by label
            Weights by every-level name (`"Intercept"`, `"metal[iron]"`, `"x"`) or random effect
            (`"ingot[3]"`, `"subject[3]:x"`). Names left out are 0.
        level, df : optional
            The confidence level, and the method for the degrees of freedom.

        Raises
        ------
        NotEstimableError
            If a function has no unique estimate in this design.
        """
        return functions.estimate(self._results, L, level, df)

    def contrast(self, L: Functions, rhs: ArrayLike = 0, *, df: str | None = None) -> pd.DataFrame:
        """Test jointly that the functions `L`, written as for `estimate`, equal `rhs`."""
        return functions.contrast(self._results, L, rhs, df, self._has_squares)

    def estimable(self, L: Functions) -> bool:
        """Return whether the functions `L`, written as for `estimate`, are all estimable."""
        return functions.estimable(self._results, L)

    def estimable_functions(self, type: int | None = None, term: str | None = None) -> pd.DataFrame:
        """Return the general form of estimable functions, or a term's of type 1 to 4.

        There is a row for each parameter and a column for each free symbol. Each column is one
        function, and a line of `anova` tests that all of its term's are 0.
        """
        return self._results.space.table(type, term)

    @translating
    def means(
        self,
        term: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        weights: str = "equal",
        *,
        level: float = 0.95,
        df: str | None = None,
    ) -> Means:
        """Return the marginal (least-squares) means of a term.

        Parameters
        ----------
        term : str
            A factor, or several as in `"a:b"`.
        by : str or list of str, optional
            Factors within whose levels the means are compared.
        at : dict, optional
            Values of columns, which are otherwise at their means; or the levels of a factor to
            keep. Every term is evaluated on them, as in `predict`. A number or date with a list
            of values joins `by`.
        weights : {"equal", "cells"}
            How to average over the other factors: equally, or by the counts in the data.
        level, df : optional
            The confidence level, and the method for the degrees of freedom.
        """
        return Means(self._results, term, by, at, weights, level, df)

    # Covariance parameters and random effects

    @property
    def varcomp(self) -> pd.DataFrame:
        """The covariance parameters: `estimate se z p lower upper`, by `group` and `name`."""
        return self.variance_components()

    def variance_components(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return `varcomp` at another confidence level."""
        return parameter_table.parameter_table(self._results, level)

    def random_effects(self, *, level: float = 0.95, df: str | None = None) -> pd.DataFrame:
        """Return the BLUPs, by `group`, `level` and `term`. `se` is of the prediction error."""
        return prediction.random_effects(self._results, level, df)

    def ems(self, type: int = 3) -> pd.DataFrame:
        """Return the analysis of variance of type 1, 2 or 3, with its expected mean squares.

        The columns are `df ss ms F den_df p`, and each variance component's coefficient. F is over
        the mean squares that have the line's expectation under the null, with Satterthwaite's df
        if there are several. Printed, the table shows both in words.
        """
        results = self._results
        return ems_table(mean_squares(results.design, results.adjusted_response, type))

    def test_random(self) -> pd.DataFrame:
        """Test each random term by likelihood ratio: `deviance chi2 chi2_df p mixture`.

        `deviance` is that of the same rows without it. A term with several effects has a row
        `(all)`, and a row for each effect with its covariances.
        """
        return random_term_tests(self._results)

    def icc(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return each random intercept's share of the variance: `estimate lower upper exact`.

        With one random term the limits are exact; otherwise they are by the delta method. Under
        weights, the residual variance is its mean over the rows.
        """
        return shares.icc(self._results, level)

    def variance_ratio(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return each random intercept's variance over the residual's, with limits as in `icc`."""
        return shares.variance_ratio(self._results, level)

    def negative_probability(
        self, variances: Mapping[str, float] | None = None
    ) -> "pd.Series[float]":
        """Do as `Model.negative_probability`, by default at the estimates (0 where negative)."""
        design, stated = self._results.design, np.maximum(self._results.core.parameters, 0)
        if variances is not None:
            stated = parameter_values(design, variances, "variances")
        return negative_probability(design, stated)

    def heritability(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return each kinship term's share of the variance: `estimate se lower upper on_boundary`.

        At 0 or 1, `on_boundary` is true and there is no standard error.
        """
        return shares.heritability(self._results, level)

    def G(self, group: str | None = None, *, correlation: bool = False) -> pd.DataFrame:
        """Return the covariance, or correlation, of the random effects of one level of `group`."""
        return matrices.random_covariance(self._results, group, correlation)

    def R(
        self, rows: ArrayLike | None = None, *, subject: object = None, correlation: bool = False
    ) -> pd.DataFrame:
        """Return the residual covariance matrix. The arguments are those of `V`."""
        return matrices.row_covariance(self._results, rows, subject, False, correlation)

    def V(
        self, rows: ArrayLike | None = None, *, subject: object = None, correlation: bool = False
    ) -> pd.DataFrame:
        """Return the covariance matrix of the response, ZGZ' + R.

        Parameters
        ----------
        rows : array_like of int, optional
            Positions among the rows used. The matrix is labelled by the data's index.
        subject : optional
            In place of `rows`, one subject of `residual=`, or else of the first random term.
            The matrix is then ordered and labelled by time.
        correlation : bool
            Return correlations.
        """
        return matrices.row_covariance(self._results, rows, subject, True, correlation)

    # Predictions and residuals

    @translating
    def predict(
        self,
        data: object = None,
        random: bool | str | Collection[str] = True,
        interval: str | None = None,
        *,
        level: float = 0.95,
        unseen: str = "raise",
        df: str | None = None,
    ) -> pd.DataFrame:
        """Predict the response: `estimate`, and with an interval `se lower upper`.

        Parameters
        ----------
        data : table, optional
            New rows; one with a missing value gets NaN. By default, the rows used.
        random : bool or list of str
            Include the predicted random effects, or only those of the groups named, as in
            `["variety"]`. False gives the population's mean.
        interval : {"confidence", "prediction"}, optional
            An interval for the mean, or for a new and independent observation.
        unseen : {"raise", "population"}
            For a group that the fit has not seen: an error, or an effect of 0 whose variance
            widens the interval. An unseen level of a fixed factor is always an error.
        level, df : optional
            The confidence level, and the method for the degrees of freedom.
        """
        return prediction.predict(self._results, data, random, interval, level, unseen, df)

    def residuals(self, kind: ResidualKind = "conditional") -> "pd.Series[float]":
        """Return the residuals of the rows used, labelled by the data's index.

        Parameters
        ----------
        kind : {"conditional", "marginal", "scaled", "pearson", "studentized"}
            y - Xβ - Zu; y - Xβ; the marginal ones made independent by the Cholesky root of V; or
            the conditional ones over the residual SD, or over their own standard error.
        """
        kind = read_choice("kind", kind, get_args(ResidualKind))
        index = self._results.design.frame.used_index.copy()
        return pd.Series(self._results.core.residuals(kind), index=index, name=kind, copy=True)

    def normality(self) -> pd.DataFrame:
        """Test the scaled residuals for normality: `statistic p`, by `test`."""
        return normality(self._results.core.residuals("scaled"))

    # Pictures. Each draws on `ax`, or on a new figure, and returns the axes.

    def plot_residuals(
        self,
        against: str = "fitted",
        kind: ResidualKind = "studentized",
        *,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw residuals of one `kind` against the "fitted" values, or "normal" quantiles."""
        values = self.residuals(kind)
        return plots.residuals(
            self._results, np.asarray(values, np.float64), str(values.name), against, ax
        )

    def plot_random_effects(
        self,
        group: str | None = None,
        term: str | None = None,
        *,
        level: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw one random effect of each level, with its limits. By default it is the first."""
        return plots.random_effects(self._results, group, term, level, ax)

    def plot_correlation(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the fitted correlation of the response by lag, within the largest subject."""
        return plots.correlation(self._results, ax)

    # The names that statsmodels uses

    @property
    def params(self) -> "pd.Series[float]":
        """The coefficients."""
        return fixed_effects.estimates(self._results)

    @property
    def bse(self) -> "pd.Series[float]":
        """The standard errors of the coefficients."""
        return fixed_effects.standard_errors(self._results)

    @property
    def tvalues(self) -> "pd.Series[float]":
        """The t statistics of the coefficients."""
        return self.coefficients()["t"]

    @property
    def pvalues(self) -> "pd.Series[float]":
        """The two-sided p-values of the coefficients."""
        return self.coefficients()["p"]

    @property
    def fittedvalues(self) -> "pd.Series[float]":
        """The fitted values, with the random effects."""
        return self.predict()["estimate"]

    @property
    def resid(self) -> "pd.Series[float]":
        """The conditional residuals."""
        return self.residuals()

    @property
    def df_resid(self) -> int:
        """The rows used, less the rank of X."""
        return self.nobs - self.rank

    @property
    def aic(self) -> float:
        """Akaike's criterion, as in `criteria()`."""
        return likelihood.criteria(self._results)["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as in `criteria()`."""
        return likelihood.criteria(self._results)["bic"]

    fe_params = params
    llf = loglik

    def cov_params(self, *, df: str | None = None) -> pd.DataFrame:
        """Return the covariance of the coefficients, which Kenward-Roger adjusts."""
        return fixed_effects.covariance(self._results, df)

    def conf_int(
        self, alpha: float = 0.05, *, level: float | None = None, df: str | None = None
    ) -> pd.DataFrame:
        """Return the coefficients' `lower` and `upper` limits, at `level` or else 1 - `alpha`."""
        if level is None:
            check_probability("alpha", alpha)
            level = 1 - alpha
            if alpha > 0.5:
                warn(
                    f"alpha={alpha:g} gives limits of only {level:.0%}. For {alpha:.0%} limits, "
                    f"pass level={alpha:g}.",
                    DataWarning,
                )
        return self.coefficients(level=level, df=df)[["lower", "upper"]]

    def __str__(self) -> str:
        return self.summary().as_text()

    def __repr__(self) -> str:
        measures = f"{self.nobs:,} rows, deviance {self.deviance:.2f}"
        return f"<kronmix.{type(self).__name__}: {self.formula}; {measures}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getstate__(self) -> dict[str, Any]:
        return dump_results(self._results)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._results = load_results(state)


class LinearFit(Fit):
    """A fitted linear model, as `lm` returns it. Its tests also show sums of squares."""

    __module__ = "kronmix"
    _has_squares = True

    @property
    def r2(self) -> float:
        """The share of the variation explained: about the mean, or about 0 with no intercept."""
        return fixed_effects.r_squared(self._results, adjusted=False)

    @property
    def r2_adjusted(self) -> float:
        """R², with each sum of squares over its degrees of freedom."""
        return fixed_effects.r_squared(self._results, adjusted=True)

    rsquared = r2
    rsquared_adj = r2_adjusted

    def ginverse(self) -> pd.DataFrame:
        """Return the g2 inverse of X'WX over the every-level columns, as SAS sweeps it."""
        return self._results.space.g2_inverse()
