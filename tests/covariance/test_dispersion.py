"""A log-linear model for the residual variance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dense
import kronmix as km

rng = np.random.default_rng(4)
D = pd.DataFrame({"g": np.repeat(range(20), 6), "t": np.tile(range(6), 20)})
D = D.assign(x=rng.uniform(1, 9, 120), arm=rng.choice(list("abc"), 120), w=rng.uniform(1, 3, 120))
Z = np.column_stack([np.log(D.x), D.arm == "b", D.arm == "c"])
D["y"] = D.x + 2 * rng.normal(size=20)[D.g] + np.exp(Z @ [1, 0.5, -0.5] / 2) * rng.normal(size=120)
X, Y, SAME = np.column_stack([np.ones(120), D.x]), D.y.to_numpy(), dense.same(D.g)
FORMULA, TERMS = "y ~ x + (1|g)", "np.log(x) + arm"


@pytest.fixture(scope="module")
def fit():
    return km.lmm(FORMULA, D, dispersion=TERMS)


def test_beside_a_random_term(fit):
    dense.check_fit(fit, lambda g, e, *gamma: g * SAME + np.diag(e * np.exp(Z @ gamma)), X, Y)
    assert fit.varcomp.loc["Dispersion"].index.tolist() == ["np.log(x)", "arm[T.b]", "arm[T.c]"]
    row = fit.varcomp.iloc[-1]
    assert row.p == pytest.approx(2 * stats.norm.sf(abs(row.z)))


def test_under_a_structure_and_weights():
    fit = km.lmm("y ~ x", D, residual="ar1(t | g)", weights="w", dispersion="~ np.log(x)")
    lags = np.abs(np.subtract.outer(D.t.to_numpy(), D.t.to_numpy()))

    def covariance(e, rho, gamma):
        sd = np.sqrt(D.x**gamma / D.w)
        return e * SAME * rho**lags * np.outer(sd, sd)

    dense.check_fit(fit, covariance, X, Y)
    e, _, gamma = fit.varcomp["estimate"]
    new = {"x": [20.0], "w": [4.0]}
    mean, single = (fit.predict(new, interval=each)["se"] for each in ("confidence", "prediction"))
    assert_allclose(single**2 - mean**2, e * 20**gamma / 4)


def test_a_factor_gives_a_variance_for_each_level():
    one, other = km.lmm("y ~ x", D, dispersion="0 + arm"), km.lmm("y ~ x", D, residual="vc(by=arm)")
    assert one.deviance == pytest.approx(other.deviance)
    assert_allclose(one.coef, other.coef, rtol=1e-4)


def test_the_origin_and_unit_of_a_covariate_change_no_coefficient():
    near = km.lmm(FORMULA, D, dispersion="x")
    for terms in "I(x + 30)", "I(1e6 * x)", "I(x / 1e6)":
        assert_allclose(km.lmm(FORMULA, D, dispersion=terms).coef, near.coef, rtol=1e-4)
    with pytest.warns(km.DataWarning, match="that at year = 2005, and not at 0"):
        far = km.lmm(FORMULA, D.assign(year=D.x + 2000), dispersion="year")
    _, e, gamma = near.varcomp["estimate"]
    assert_allclose(far.varcomp["estimate"].iloc[1:], [e * np.exp(5 * gamma), gamma], rtol=1e-5)
    new = {"x": [12.0], "year": [2012.0], "g": [0]}
    one, other = (each.predict(new, interval="prediction") for each in (far, near))
    assert_allclose(one, other, rtol=1e-5)


def test_new_rows_get_their_own_variance(fit):
    new = pd.DataFrame({"x": [0.5, 30, 2], "arm": ["c", "b", None], "g": 0})
    _, e, *gamma = fit.varcomp["estimate"]
    for each in fit, pickle.loads(pickle.dumps(fit)):
        mean, single = (each.predict(new, interval=i)["se"] for i in ("confidence", "prediction"))
        expected = e * np.exp(np.array([[np.log(0.5), 0, 1], [np.log(30), 1, 0]]) @ gamma)
        assert_allclose(single**2 - mean**2, [*expected, np.nan])
    with pytest.raises(km.DataError, match="no level of arm 'z'"):
        fit.predict(new.assign(arm="z"), interval="prediction")


def test_residuals_and_draws_have_each_rows_variance(fit):
    _, e, *gamma = fit.varcomp["estimate"]
    variances = e * np.exp(Z @ gamma)
    assert_allclose(fit.residuals("pearson"), fit.resid / np.sqrt(variances))
    P = dense.gls(fit.V().to_numpy(), X, Y)[2]
    assert_allclose(fit.residuals("studentized"), P @ Y / np.sqrt(np.diag(P)))
    assert_allclose(fit.simulate(5000, seed=1, random="predicted").var(axis=1), variances, rtol=0.1)
    planned = km.Model.planned("~ 1", {"x": [1.0, 4, 9, 16, 25]}, dispersion="np.log(x)")
    draws = planned.simulate(5000, varcomp={"Residual": 2, "Dispersion": 1}, seed=1)
    assert_allclose(draws.var(axis=1), [2, 8, 18, 32, 50], rtol=0.1)


def test_likelihood_ratios(fit):
    test = km.compare(km.lmm(FORMULA, D), fit).iloc[1]
    assert test.p == pytest.approx(stats.chi2.sf(test.chi2, 3))
    without = km.lmm("y ~ x", D, dispersion=TERMS)
    assert fit.test_random()["deviance"].item() == pytest.approx(without.deviance)


def test_a_missing_value_drops_its_row():
    d = D.assign(arm=D.arm.mask(D.index < 4))
    fit = km.lmm(FORMULA, d, dispersion=TERMS)
    assert fit.n_dropped == 4
    assert fit.deviance == pytest.approx(km.lmm(FORMULA, D[4:], dispersion=TERMS).deviance)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("x + I(2*x + 1)", r"'I\(2 ?\* ?x \+ 1\)' is constant, or is a combination"),
        ("one", "'one' is constant"),
        ("only", "'only' is constant"),
        ("np.log(x) + (1|g)", "fixed terms alone"),
        ("y ~ x", "fixed terms alone"),
        ("y", "the response"),
        ("offset(x)", "weights="),
        ("z", "no column 'z'"),
    ],
)
def test_refusals(terms, words):
    with pytest.raises(km.KronmixError, match=words):
        km.lmm(FORMULA, D.assign(one=3.0, only="a"), dispersion=terms)


def test_what_needs_one_residual_variance_says_so(fit):
    for method in fit.ems, fit.icc, fit.variance_ratio, fit.negative_probability:
        with pytest.raises(km.ModelError):
            method()
    for method in "anova", "minque", "iminque":
        with pytest.raises(km.ModelError, match="reml"):
            km.lmm(FORMULA, D, dispersion=TERMS, method=method)
    with pytest.raises(km.FormulaError, match="use lmm"):
        km.lm("y ~ x", D, dispersion="x")
