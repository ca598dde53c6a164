"""Spherical and Matérn correlation, and independent noise beside them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial.distance import cdist

import dense
import kronmix as km

rng = np.random.default_rng(2)
PLACES = rng.uniform(0, 10, (30, 2))
D = pd.DataFrame(np.tile(PLACES, (4, 1)), columns=["u", "v"]).assign(field=np.repeat(range(4), 30))
DISTANCE, SAME, EYE = cdist(D[["u", "v"]], D[["u", "v"]]), dense.same(D.field), np.eye(120)
Y = np.linalg.cholesky(3 * SAME * np.exp(-((DISTANCE / 3) ** 2)) + EYE) @ rng.normal(size=120)
D, X = D.assign(y=Y), np.ones((120, 1))


def matern(nu):
    def correlation(x):
        x = np.maximum(x, 1e-30)
        return x**nu * special.kv(nu, x) / (2 ** (nu - 1) * special.gamma(nu))

    return correlation


DECAYS = {
    "spsph({})": lambda x: np.where(x < 1, 1 - 1.5 * x + x**3 / 2, 0),
    "matern({})": lambda x: (1 + x) * np.exp(-x),
    "matern({}, nu=0.8)": matern(0.8),
    "matern({}, nu=3)": matern(3),
}


@pytest.mark.parametrize("structure", DECAYS)
def test_a_nugget_is_the_residual_of_the_same_random_term(structure):
    def covariance(variance, reach, nugget):
        return variance * SAME * DECAYS[structure](DISTANCE / reach) + nugget * EYE

    fit = km.lmm("y ~ 1", D, residual=structure.format("u + v | field"), nugget=True)
    dense.check_fit(fit, covariance, X, Y)
    assert fit.varcomp.index[-1] == ("Residual", "nugget")
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    random = km.lmm(f"y ~ 1 + {structure.format('0 + u + v | field')}", D)
    assert_allclose(random.varcomp["estimate"], fit.varcomp["estimate"], rtol=1e-4)


def test_weights_and_groups_apply_to_the_nugget_too():
    d = D.assign(w=1 + np.arange(120) % 3, half=D.field // 2)
    fit = km.lmm("y ~ 1", d, residual="spgau(u + v | field, by=half)", nugget=True, weights="w")

    def covariance(*p):
        variance, reach, nugget = np.reshape(p, (2, 3))[d.half].T
        R = variance * SAME * np.exp(-((DISTANCE / reach) ** 2)) + np.diag(nugget)
        return R / np.sqrt(np.outer(d.w, d.w))

    dense.check_fit(fit, covariance, X, Y)
    R = covariance(*fit.varcomp["estimate"])
    found = fit.predict(d, interval="prediction")["se"] ** 2
    assert_allclose(found, np.diag(R) + fit.bse.item() ** 2)
    assert_allclose(fit.residuals("pearson"), fit.resid / np.sqrt(np.diag(R)))
    whitened = np.linalg.solve(
        np.linalg.cholesky(R), fit.simulate(4000, seed=1) - fit.params.item()
    )
    assert_allclose(np.cov(whitened), EYE, atol=0.1)


def test_a_nugget_is_tested_on_its_bound():
    small, large = (km.lmm("y ~ 1", D, residual="spexp(u + v | field)", nugget=n) for n in (0, 1))
    test = km.compare(small, large).iloc[1]
    assert (test.chi2_df, test.mixture) == (1, True)
    assert test.p == pytest.approx(stats.chi2.sf(test.chi2, 1) / 2)


@pytest.mark.parametrize("residual", [None, "vc(by=field)"])
def test_a_nugget_needs_correlated_residuals(residual):
    with pytest.raises(km.ModelError, match="independent noise already"):
        km.lmm("y ~ 1", D, residual=residual, nugget=True)
