"""The bootstrap likelihood-ratio test of two fits."""

from concurrent.futures import Executor
from functools import partial

import numpy as np
import pandas as pd

from kronmix._errors import ModelError
from kronmix._fit import Fit
from kronmix._inference.likelihood import count_parameters, ratio_test, require_likelihood
from kronmix._simulation.batch import Fitter
from kronmix._simulation.population import Population, Seed
from kronmix._simulation.replicates import plan_run, report_failures, share
from kronmix._types import Floats

_TIE = 1e-6  # deviances this close are equal, as when both fits put a variance at 0


def bootstrap_test(
    small: Fit,
    large: Fit,
    n: int = 1000,
    *,
    seed: Seed = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test one fit within another by likelihood ratio, on responses drawn from the smaller.

    Parameters
    ----------
    small, large : Fit
        Nested fits that `compare` accepts, in either order.
    n, seed, threads, executor, progress
        As for `Fit.bootstrap`.

    Returns
    -------
    DataFrame
        One row: `chi2 chi2_df p`; the Monte Carlo error `mcse` of p; `asymptotic_p`, as `compare`
        gives it; and the number `n` of replicates used.
    """
    if not isinstance(small, Fit) or not isinstance(large, Fit):
        raise TypeError("bootstrap_test takes two fits, as in bootstrap_test(small, large)")
    run = plan_run(n, seed, threads, executor, progress)
    pair = sorted([small._results, large._results], key=count_parameters)
    for each in pair:
        require_likelihood(each)
        if not each.core.converged:
            raise ModelError("one of the fits has not converged, so there is no ratio to test")
    observed = ratio_test(*pair)
    if np.isnan(observed.p):
        raise ModelError("neither model is a special case of the other, so there is no test")
    fitters = [Fitter(each.space, each.settings._replace(df="residual")) for each in pair]
    falls = run.table(Population.fitted(pair[0]), partial(_falls, fitters), "Bootstrap")
    falls = falls[~np.isnan(falls)]
    report_failures(len(falls), run.n)
    # The observed data count as one more draw, which keeps the test's size and p above 0.
    p, mcse = share(np.append(falls >= observed.chi2 - _TIE, 1.0))
    columns = {"chi2": observed.chi2, "chi2_df": observed.chi2_df, "p": p, "mcse": mcse}
    return pd.DataFrame(columns | {"asymptotic_p": observed.p, "n": len(falls)}, index=[0])


def _falls(fitters: list[Fitter], responses: Floats) -> Floats:
    small, large = (fitter.fit(responses) for fitter in fitters)
    falls = np.maximum(small.deviance - large.deviance, 0)
    return np.where(small.converged & large.converged, falls, np.nan)
