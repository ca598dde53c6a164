"""Shares of the variance under weights, and the limits of correlations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmix as km
from layouts import longitudinal, unbalanced

RELATED = {"g": pd.DataFrame(np.kron(np.eye(4), 0.5 + 0.5 * np.eye(3)))}
SHARES = [
    ("icc", "(1|g)", None),
    ("icc", "(1|g) + (1|a)", None),
    ("variance_ratio", "(1|g)", None),
    ("variance_ratio", "(1|g) + (1|a)", None),
    ("heritability", "(1|g)", RELATED),
]


def share(name, terms, kinship, weights):
    fit = km.lmm(f"y ~ x + {terms}", unbalanced(), kinship=kinship, weights=weights)
    return getattr(fit, name)()[["estimate", "lower", "upper"]]


@pytest.mark.parametrize("model", SHARES)
@pytest.mark.parametrize("weight", [1e-6, 100.0])
def test_equal_weights_change_no_share(model, weight):
    assert_allclose(share(*model, np.full(120, weight)), share(*model, None), rtol=1e-4)


@pytest.mark.parametrize("model", SHARES)
def test_the_scale_of_unequal_weights_changes_no_share(model):
    weights = 1.0 + np.arange(120) % 3
    with pytest.warns(km.DataWarning, match="differs from row to row"):
        assert_allclose(share(*model, 50 * weights), share(*model, weights), rtol=1e-4)


def test_icc_under_weights_is_of_the_mean_variance():
    fit = km.lmm("y ~ x + (1|g)", unbalanced(), weights="x")
    with pytest.warns(km.DataWarning):
        found = fit.icc()["estimate"].item()
    assert found == pytest.approx(fit.G().iloc[0, 0] / np.diag(fit.V()).mean())


@pytest.mark.filterwarnings("ignore::kronmix.KronmixWarning")
def test_the_limits_of_a_correlation_are_cut_at_one():
    d = longitudinal(subjects=3)
    d["y"] += 10 * d.id
    fit = km.lmm("y ~ 1", d, residual="ar1(visit|id)")
    rho = fit.varcomp.loc[("Residual", "rho"), :]
    margin = stats.norm.ppf(0.975) * rho["se"]
    assert rho["estimate"] + margin > 1
    assert_allclose(rho[["lower", "upper"]], [rho["estimate"] - margin, 1])
    assert fit.bootstrap(50, seed=1).intervals("basic").loc["Residual rho", "upper"] == 1
