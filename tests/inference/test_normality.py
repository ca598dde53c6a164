"""The p-values of the tests of normality, against their distributions by simulation."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import kronmix as km

N, DRAWS = 20, 20_000


@cache
def null_statistics():
    """Normal samples, and each one's statistics as Stephens (1974) defines them."""
    samples = np.random.default_rng(0).normal(size=(DRAWS, N))
    u, i = stats.norm.cdf(np.sort(stats.zscore(samples, axis=1, ddof=1))), np.arange(1, N + 1)
    return samples, {
        "kolmogorov-smirnov": np.maximum(i / N - u, u - (i - 1) / N).max(axis=1),
        "cramer-von-mises": ((u - (2 * i - 1) / (2 * N)) ** 2).sum(axis=1) + 1 / (12 * N),
        "anderson-darling": -N - np.log(u * (1 - u[:, ::-1])) @ (2 * i - 1) / N,
    }


@pytest.mark.parametrize("test", ["kolmogorov-smirnov", "cramer-von-mises", "anderson-darling"])
@pytest.mark.parametrize("p", [0.01, 0.05, 0.15, 0.4, 0.7, 0.95])
def test_p_is_the_share_of_normal_samples_that_are_further_out(test, p):
    samples, statistics = null_statistics()
    chosen = np.argsort(-statistics[test])[int(p * DRAWS)]
    found = km.lm("y ~ 1", {"y": samples[chosen]}).normality().loc[test]
    assert found["statistic"] == pytest.approx(statistics[test][chosen])
    # Three standard errors of the simulation, and 5% for the published approximations.
    assert abs(found["p"] - p) < 3 * np.sqrt(p * (1 - p) / DRAWS) + 0.05 * p


def test_five_residuals_are_the_least():
    y = np.array([1.0, 2, 4, 8, 16])
    found = km.lm("y ~ 1", {"y": y}).normality().loc["shapiro-wilk"]
    assert list(found) == pytest.approx(list(stats.shapiro(y)))
    with pytest.raises(km.ModelError, match="at least five"):
        km.lm("y ~ 1", {"y": y[:4]}).normality()
