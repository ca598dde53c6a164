"""The results of fitting many responses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kronmix._copies import copies_on_read
from kronmix._distributions.tails import f_tail, t_critical, t_tail
from kronmix._results.tables import ratio, tail_share
from kronmix._simulation.portable import Stored
from kronmix._types import Flags, Floats


@copies_on_read
@dataclass(eq=False, repr=False)
class Fits(Stored):
    """What `Model.fit_many` finds: arrays with a row for each response.

    Attributes
    ----------
    responses : list
        The labels of the rows.
    param_names, varcomp_names, test_names : list
        The labels of the columns, as in a fit's `coef`, `varcomp` and `anova()`.
    deviance, params, bse, varcomp, converged, singular : ndarray
        As in a single fit.
    errors : list of str
        Why each response could not be fitted, or "". Such a response has NaNs.
    num_df, den_df, F : ndarray
        Of the tests asked for. `num_df` is the same for all responses, and has no rows.
    """

    __module__ = "kronmix"

    responses: list[object]
    param_names: list[str]
    varcomp_names: list[tuple[str, str]]
    test_names: list[str]
    deviance: Floats
    params: Floats
    bse: Floats
    varcomp: Floats
    converged: Flags
    singular: Flags
    errors: list[str]
    num_df: Floats
    den_df: Floats
    F: Floats
    _df: Floats | None

    @property
    def failed(self) -> Flags:
        """Whether each response could not be fitted at all."""
        return np.array(list(map(bool, self.errors)), dtype=bool)

    @property
    def df(self) -> Floats:
        """The degrees of freedom of the coefficients."""
        if self._df is None:
            raise ValueError("degrees of freedom are found on request: fit_many(Y, tests=True)")
        return self._df.copy()

    @property
    def tvalues(self) -> Floats:
        """The t statistics of the coefficients."""
        return ratio(self.params, self.bse)

    @property
    def pvalues(self) -> Floats:
        """The two-sided p-values of the coefficients."""
        return t_tail(self.tvalues, self.df)

    @property
    def p(self) -> Floats:
        """The p-values of the F tests."""
        return f_tail(self.F, self.num_df, self.den_df)

    def conf_int(self, *, level: float = 0.95) -> tuple[Floats, Floats]:
        """Return the confidence limits of the coefficients. They need `fit_many(Y, tests=True)`.

        Parameters
        ----------
        level : float
            The confidence level of the limits.

        Returns
        -------
        lower, upper : ndarray
            Each with the shape of `params`.
        """
        margin = t_critical(tail_share(level), self.df) * self.bse
        return self.params - margin, self.params + margin

    def to_frame(self) -> pd.DataFrame:
        """Return all the results as one table.

        Returns
        -------
        DataFrame
            A row for each response. The columns are labelled by attribute and then by name.
        """
        parts = {"params": self.param_names, "bse": self.param_names}
        if self._df is not None:
            parts |= dict.fromkeys(("df", "pvalues"), self.param_names)
        parts["varcomp"] = [" ".join(label) for label in self.varcomp_names]
        parts |= dict.fromkeys(("F", "den_df", "p"), self.test_names)
        columns = {
            (name, ""): getattr(self, name)
            for name in ("deviance", "converged", "singular", "errors")
        }
        for name, labels in parts.items():
            columns |= zip([(name, each) for each in labels], getattr(self, name).T, strict=True)
        return pd.DataFrame(columns, pd.Index(self.responses, name="response", tupleize_cols=False))

    def __len__(self) -> int:
        return len(self.deviance)

    def __repr__(self) -> str:
        counts = f"{self.converged.sum():,} converged, {self.singular.sum():,} singular"
        return f"<kronmix.Fits: {len(self):,} responses; {counts}, {self.failed.sum():,} failed>"
