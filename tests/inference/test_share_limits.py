"""The limits of intraclass correlations, variance ratios and heritabilities, from closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmix as km

LEVEL = 0.9
Z = stats.norm.ppf(0.95)
UNRELATED = {"a": pd.DataFrame(np.eye(3), [*"012"], [*"012"])}


def nested(sd_a, sd_b, n_a=12, n_b=3, n=4):
    """A balanced nested layout, with the mean squares of a, of b in a and within, and their df."""
    rng = np.random.default_rng(2)
    y = rng.normal(0, sd_a, (n_a, 1, 1)) + rng.normal(0, sd_b, (n_a, n_b, 1))
    y = y + rng.normal(size=(n_a, n_b, n))
    a, b, _ = np.indices(y.shape).reshape(3, -1)
    squares = [
        n_b * n * y.mean(axis=(1, 2)).var(ddof=1),
        n * y.mean(axis=2).var(axis=1, ddof=1).mean(),
        y.var(axis=2, ddof=1).mean(),
    ]
    df = [n_a - 1, n_a * (n_b - 1), n_a * n_b * (n - 1)]
    return {"y": y.ravel(), "a": a, "b": n_b * a + b}, np.array(squares), np.array(df)


def delta_method(function, squares, df):
    """A function of the three variances, and its se. A mean square has the variance 2 MS² / df."""
    to_variances = np.array([[1, -1, 0], [0, 3, -3], [0, 0, 12]]) / 12
    steps = 1e-20j * np.eye(3)
    gradient = np.array([function(*to_variances @ (squares + each)).imag for each in steps]) / 1e-20
    return function(*to_variances @ squares), np.sqrt(gradient**2 @ (2 * squares**2 / df))


def test_one_term_has_the_exact_limits_of_the_f_ratio():
    data, squares, df = nested(1, 1)
    f = np.average(squares[:2], weights=df[:2]) / squares[2]
    ratios = (f / np.array([1, *stats.f.ppf([0.95, 0.05], 35, 108)]) - 1) / 4
    fit = km.lmm("y ~ (1|b)", data)
    for table, expected in [
        (fit.variance_ratio(level=LEVEL), ratios),
        (fit.icc(level=LEVEL), ratios / (1 + ratios)),
    ]:
        assert_allclose(table[["estimate", "lower", "upper"]], [expected], rtol=1e-6)
        assert table["exact"].item()


def test_several_terms_have_limits_for_the_logarithm_of_the_odds():
    data, *table = nested(2, 1)
    fit = km.lmm("y ~ (1|a) + (1|b)", data)
    log_ratio, se = delta_method(lambda a, b, e: np.log(a / e), *table)
    found = fit.variance_ratio(level=LEVEL).loc["a"]
    assert [found.lower, found.upper] == pytest.approx(np.exp(log_ratio + Z * se * np.r_[-1, 1]))
    assert not found.exact
    logit, se = delta_method(lambda a, b, e: np.log(b / (a + e)), *table)
    found = fit.icc(level=LEVEL).loc["b"]
    limits = stats.logistic.cdf(logit + Z * se * np.r_[-1, 1])
    assert [found.lower, found.upper] == pytest.approx(limits)


def test_a_ratio_near_zero_has_plain_limits_that_stop_at_zero():
    data, *table = nested(0.4, 1)
    ratio, se = delta_method(lambda a, b, e: a / e, *table)
    assert 0 < ratio < Z * se / 2
    found = km.lmm("y ~ (1|a) + (1|b)", data).variance_ratio(level=LEVEL).loc["a"]
    assert [found.lower, found.upper] == pytest.approx([0, ratio + Z * se])


def test_heritability_counts_the_other_terms_and_stays_below_one():
    data, *table = nested(8, 1, n_a=3)
    fit = km.lmm("y ~ (1|a) + (1|b)", data, kinship=UNRELATED)
    spread = 1 - 1 / 3  # tr(K)/n - 1'K1/n²
    share, se = delta_method(lambda a, b, e: spread * a / (spread * a + b + e), *table)
    assert share + Z * se > 1
    found = fit.heritability(level=LEVEL).loc["a", ["estimate", "se", "lower", "upper"]]
    assert list(found) == pytest.approx([share, se, share - Z * se, 1], rel=1e-5)


def test_a_heritability_of_zero_has_no_standard_error():
    data, _, _ = nested(0, 1, n_a=3)
    data["y"] -= np.bincount(data["a"], data["y"])[data["a"]] / 12
    with pytest.warns(km.SingularFitWarning):
        fit = km.lmm("y ~ (1|a)", data, kinship=UNRELATED)
    assert_allclose(fit.heritability().astype(float), [[0, np.nan, np.nan, np.nan, True]])
