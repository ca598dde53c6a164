"""What a fit says of its fixed effects."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from kronmix._choices import Df, HypothesisType, MeanWeights
from kronmix._copies import own_copy
from kronmix._fit.base import FitBase
from kronmix._habits import translating
from kronmix._inference import fixed_effects, functions
from kronmix._inference.functions import Functions
from kronmix._means import Means


class FixedEffectMethods(FitBase):
    """The part of `Fit` that gives coefficients, tests and means."""

    @property
    def coef(self) -> pd.DataFrame:
        """The coefficients: `estimate se df t p lower upper`, by `term`."""
        return own_copy(self._coef)

    @cached_property
    def _coef(self) -> pd.DataFrame:
        return self.coefficients()

    @translating
    def coefficients(self, *, level: float = 0.95, df: Df | None = None) -> pd.DataFrame:
        """Return `coef` at another confidence level, or under another df method.

        Parameters
        ----------
        level : float
            The confidence level of the limits.
        df : str, optional
            The method for the degrees of freedom, if not the fit's own.

        Returns
        -------
        DataFrame
            `estimate se df t p lower upper`, by `term`.
        """
        return fixed_effects.coefficient_table(self._results, level, df)

    @translating
    def anova(self, type: HypothesisType = 3, *, df: Df | None = None) -> pd.DataFrame:
        """Test each fixed term.

        Parameters
        ----------
        type : {1, 2, 3, 4}
            SAS's types of hypothesis. `estimable_functions` shows what each one tests.
        df : str, optional
            The method for the degrees of freedom, if not the fit's own.

        Returns
        -------
        DataFrame
            `num_df den_df F p`, by `term`. A fit by `lm` adds the sums of squares.

        Examples
        --------
        >>> import kronmix as km
        >>> fit = km.lmm("pressure ~ metal + (1|ingot)", km.datasets.load("ingots"))
        >>> fit.anova(df="kenward-roger").loc["metal", ["F", "p"]].round(3).tolist()
        [6.359, 0.013]
        """
        if isinstance(type, FitBase):
            raise ValueError("type must be 1, 2, 3 or 4. To test two fits, use km.compare(a, b).")
        return fixed_effects.anova(self._results, type, df, self._has_squares)

    def estimate(self, L: Functions, *, level: float = 0.95, df: Df | None = None) -> pd.DataFrame:
        """Estimate linear functions of the effects.

        Parameters
        ----------
        L : dict, list of dicts, or dict of dicts by label
            Weights by every-level name (`"Intercept"`, `"metal[iron]"`, `"x"`) or random effect
            (`"ingot[3]"`, `"subject[3]:x"`). Names left out are 0.
        level : float
            The confidence level of the limits.
        df : str, optional
            The method for the degrees of freedom, if not the fit's own.

        Returns
        -------
        DataFrame
            `estimate se df t p lower upper`, with a row for each function.

        Raises
        ------
        NotEstimableError
            If a function has no unique estimate in this design.

        Examples
        --------
        >>> import kronmix as km
        >>> fit = km.lmm("pressure ~ metal + (1|ingot)", km.datasets.load("ingots"))
        >>> fit.estimate({"metal[iron]": 1, "metal[nickel]": -1})["estimate"].round(1).tolist()
        [4.8]
        """
        return functions.estimate(self._results, L, level, df)

    def contrast(self, L: Functions, rhs: ArrayLike = 0, *, df: Df | None = None) -> pd.DataFrame:
        """Test jointly that linear functions of the effects have stated values.

        Parameters
        ----------
        L : dict, list of dicts, or dict of dicts by label
            As for `estimate`: `[{"a[1]": 1, "a[3]": -1}, {"a[2]": 1, "a[3]": -1}]`.
        rhs : float or array_like
            The value of all the functions, or of each, under the null hypothesis.
        df : str, optional
            The method for the degrees of freedom, if not the fit's own.

        Returns
        -------
        DataFrame
            One row: `num_df den_df F p`.

        Raises
        ------
        NotEstimableError
            If a function has no unique estimate in this design.
        """
        return functions.contrast(self._results, L, rhs, df, self._has_squares)

    def estimable(self, L: Functions) -> bool:
        """Return whether linear functions of the effects have unique estimates in this design.

        Parameters
        ----------
        L : dict, list of dicts, or dict of dicts by label
            Weights by name, as for `estimate`.

        Returns
        -------
        bool
            True if all of them have.
        """
        return functions.estimable(self._results, L)

    def estimable_functions(
        self, type: HypothesisType | None = None, term: str | None = None
    ) -> pd.DataFrame:
        """Return the general form of estimable functions, or those that test a term.

        Parameters
        ----------
        type : {1, 2, 3, 4}, optional
            The type of hypothesis, as in `anova`. Without it, the general form.
        term : str, optional
            The fixed term that is tested.

        Returns
        -------
        DataFrame
            A row for each parameter and a column for each free symbol. Each column is one
            function, and a line of `anova` tests that all of its term's are 0.
        """
        return self._results.space.table(type, term)

    @translating
    def means(
        self,
        term: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        weights: MeanWeights = "equal",
        *,
        level: float = 0.95,
        df: Df | None = None,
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
        level : float
            The confidence level of the limits.
        df : str, optional
            The method for the degrees of freedom, if not the fit's own.

        Returns
        -------
        Means
            `table` has a row for each level, and `pairs()` compares them.

        Examples
        --------
        >>> import kronmix as km
        >>> fit = km.lmm("pressure ~ metal + (1|ingot)", km.datasets.load("ingots"))
        >>> fit.means("metal").table["estimate"].round(1).to_dict()
        {'copper': 70.2, 'iron': 75.9, 'nickel': 71.1}
        """
        return Means(self._results, term, by, at, weights, level, df)
