"""Each adjustment for multiple comparisons, against its definition."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import kronmix as km

COUNTS = np.array([4, 7, 5, 9, 6])
GROUP = np.repeat(np.arange(5), COUNTS)
Y = np.array([0.0, 0.1, 0.9, 1.4, 2.2])[GROUP] + np.random.default_rng(3).normal(size=len(GROUP))
MEANS = np.bincount(GROUP, Y) / COUNTS
DF = len(Y) - len(COUNTS)
VARIANCE = np.sum((Y - MEANS[GROUP]) ** 2) / DF
ALPHA = 0.1


def holm(p):
    """The closed test: the largest Bonferroni p-value of any set that has the hypothesis."""
    adjusted = np.zeros(len(p))
    for size in range(1, len(p) + 1):
        for members in map(list, combinations(range(len(p)), size)):
            adjusted[members] = np.maximum(adjusted[members], min(1, size * p[members].min()))
    return adjusted


def adjusted_p(method, t, df):
    p, rank = 2 * stats.t.sf(np.abs(t), df), len(COUNTS) - 1
    match method:
        case "none":
            return p
        case "bonferroni":
            return np.minimum(1, len(p) * p)
        case "holm":
            return holm(p)
        case "sidak":
            return 1 - (1 - p) ** len(p)
        case "fdr":
            return stats.false_discovery_control(p)
        case "scheffe" if np.isinf(df):
            return stats.chi2.sf(t**2, rank)
        case "scheffe":
            return stats.f.sf(t**2 / rank, rank, df)


def critical_t(method, count, df):
    """The t whose adjusted p-value is alpha. The stepwise methods take Bonferroni's."""
    method = "bonferroni" if method in ("holm", "fdr") else method
    return optimize.brentq(lambda t: adjusted_p(method, np.full(count, t), df)[0] - ALPHA, 1, 9)


@pytest.mark.parametrize("method", ["none", "bonferroni", "holm", "sidak", "scheffe", "fdr"])
@pytest.mark.parametrize("family", ["pairs", "versus"])
@pytest.mark.parametrize(("df_method", "df"), [("residual", DF), ("asymptotic", np.inf)])
def test_p_values_and_limits_follow_the_definition(method, family, df_method, df):
    means = km.lm("y ~ C(g)", {"y": Y, "g": GROUP}, df=df_method).means("g", level=1 - ALPHA)
    if family == "pairs":
        table, (first, second) = means.pairs(method), np.triu_indices(5, 1)
    else:
        table, first, second = means.versus(1, method), np.array([0, 2, 3, 4]), np.full(4, 1)
    estimate = MEANS[first] - MEANS[second]
    se = np.sqrt(VARIANCE * (1 / COUNTS[first] + 1 / COUNTS[second]))
    margin = critical_t(method, len(first), df) * se
    assert table.p.min() < ALPHA < table.p.max()
    assert_allclose(table.p, adjusted_p(method, estimate / se, df), rtol=1e-8)
    assert_allclose(table.lower, estimate - margin, rtol=1e-8)
    assert_allclose(table.upper, estimate + margin, rtol=1e-8)


def test_a_family_is_the_estimable_pairs_within_one_level_of_by():
    rng = np.random.default_rng(0)
    a, b = np.indices((4, 2, 3))[:2].reshape(2, -1)
    kept = (a > 0) | (b > 0)
    data = {"a": a[kept], "b": b[kept], "y": a[kept] + rng.normal(size=kept.sum())}
    means = km.lm("y ~ a*b", data, factors=["a", "b"]).means("a", by="b")
    plain = means.pairs("none").dropna()
    count, rank = np.repeat([3, 6], [3, 6]), np.repeat([2, 3], [3, 6])
    assert_allclose(means.pairs("sidak").p.dropna(), 1 - (1 - plain.p) ** count)
    assert_allclose(means.pairs("scheffe").p.dropna(), stats.f.sf(plain.t**2 / rank, rank, 14))
