"""A fit's results under the names that statsmodels gives them."""

import pandas as pd

from kronmix._choices import Df
from kronmix._errors import DataWarning
from kronmix._fit.fixed_effects import FixedEffectMethods
from kronmix._fit.predictions import PredictionMethods
from kronmix._inference import fixed_effects, likelihood
from kronmix._messages import check_probability, warn


class StatsmodelsNames(FixedEffectMethods, PredictionMethods):
    """The part of `Fit` that code written for statsmodels expects."""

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

    @property
    def llf(self) -> float:
        """The log (restricted) likelihood."""
        return self.loglik

    fe_params = params

    def cov_params(self, *, df: Df | None = None) -> pd.DataFrame:
        """Return the covariance of the coefficients, which Kenward-Roger adjusts.

        Parameters
        ----------
        df : str, optional
            The method for the degrees of freedom, if not the fit's own.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient.
        """
        return fixed_effects.covariance(self._results, df)

    def conf_int(
        self, alpha: float = 0.05, *, level: float | None = None, df: Df | None = None
    ) -> pd.DataFrame:
        """Return the confidence limits of the coefficients.

        Parameters
        ----------
        alpha : float
            1 less the confidence level.
        level : float, optional
            The confidence level, in place of `alpha`.
        df : str, optional
            The method for the degrees of freedom, if not the fit's own.

        Returns
        -------
        DataFrame
            `lower upper`, by `term`.
        """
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
