"""Factor-analytic and reduced-rank structures, and their loadings."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dense
import kronmix as km

rng = np.random.default_rng(5)
LOADINGS = np.array([[2, 0], [1.5, 1.5], [1, -1.5], [1, 0.5], [1.5, -1]])
EFFECTS = rng.normal(size=(30, 2)) @ LOADINGS.T + 1.5 * rng.normal(size=(30, 5))
D = pd.DataFrame(
    [(g, s) for g in range(30) for s in range(5) for _ in range(2)], columns=["g", "s"]
)
D = D.assign(site=np.array(list("abcde"))[D.s], y=EFFECTS[D.g, D.s] + 0.7 * rng.normal(size=300))
D = D.sample(200, random_state=0).sort_index()
ONCE = D.drop_duplicates(["g", "s"])


def among(d, matrix):
    return matrix[np.ix_(d.s, d.s)]


def parts(d):
    return np.ones((len(d), 1)), d.y.to_numpy()


def two_factors(p):
    loadings = np.column_stack([p[:5], [0, *p[5:9]]])
    return loadings @ loadings.T


def test_one_factor():
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(30, 1)) * 2 + 2 * rng.normal(size=(30, 5))
    d = D.assign(y=effects[D.g, D.s] + 0.7 * rng.normal(size=200))
    fit = km.lmm("y ~ 1 + fa(0 + site | g)", d)

    def covariance(*p):
        G = np.outer(p[:5], p[:5]) + np.diag(p[5:10])
        return dense.same(D.g) * among(D, G) + p[10] * np.eye(200)

    dense.check_fit(fit, covariance, *parts(d))
    assert fit.varcomp.loc["g"].index[[0, 5]].tolist() == ["loading1(site[a])", "specific(site[a])"]


def test_reduced_rank_with_a_kinship():
    K = 0.7 * np.eye(30) + 0.3 * dense.same(np.arange(30) // 3)
    fit = km.lmm("y ~ 1 + rr(0 + site | g, rank=2)", D, kinship={"g": pd.DataFrame(K)})

    def covariance(*p):
        return K[np.ix_(D.g, D.g)] * among(D, two_factors(p)) + p[9] * np.eye(200)

    dense.check_fit(fit, covariance, *parts(D))
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    assert fit.test_random()["chi2_df"].tolist() == [9]


def test_reduced_rank_residuals_need_a_nugget():
    with pytest.raises(km.ModelError, match="nugget=True"):
        km.lmm("y ~ 1", ONCE, residual="rr(site | g, rank=2)")
    fit = km.lmm("y ~ 1", ONCE, residual="rr(site | g, rank=2)", nugget=True)

    def covariance(*p):
        return dense.same(ONCE.g) * among(ONCE, two_factors(p)) + p[9] * np.eye(len(ONCE))

    dense.check_fit(fit, covariance, *parts(ONCE))
    random = km.lmm("y ~ 1 + rr(0 + site | g, rank=2)", ONCE)
    assert_allclose(fit.loadings("Residual"), random.loadings(), atol=1e-4)


def test_a_new_row_has_the_residual_variance_of_its_level():
    fit = km.lmm("y ~ 1", ONCE, residual="fa(site | g)")
    p = fit.varcomp["estimate"].to_numpy()
    found = fit.predict({"site": list("eca")}, interval="prediction")["se"] ** 2
    assert_allclose(found, (p[:5] ** 2 + p[5:])[[4, 2, 0]] + fit.bse.item() ** 2)


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
def test_loadings_are_the_principal_axes_of_the_common_part():
    fit = km.lmm("y ~ 1 + fa(0 + site | g, rank=2)", D)
    table, G = fit.loadings(), fit.G().to_numpy()
    values, vectors = np.linalg.eigh(G - np.diag(table["specific"]))
    axes = (vectors * np.sqrt(np.abs(values)))[:, [-1, -2]]
    assert_allclose(table[["factor1", "factor2"]], axes * np.sign(axes.sum(axis=0)))
    assert_allclose(table["explained"], (axes**2).sum(axis=1) / np.diag(G))
    assert table.index.equals(fit.G().index)


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
def test_loadings_of_a_later_structure_of_a_product():
    d = ONCE.assign(pair=ONCE.g // 2, twin=ONCE.g % 2)
    fit = km.lmm("y ~ 1", d, residual="cs(twin) @ fa(site) | pair")
    table = fit.loadings()
    matrix = np.outer(table["factor1"], table["factor1"]) + np.diag(table["specific"])
    rows = np.flatnonzero(d.g == d.g.value_counts().idxmax())
    scale = fit.varcomp["estimate"].iloc[:2].sum()
    assert_allclose(fit.R(rows), scale * among(d.iloc[rows], matrix))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("fa(0 + site | g, rank=5)", "from 1 to 4"),
        ("fa(0 + site | g, rank=0)", "whole number"),
        ("un(0 + site | g, rank=2)", "rank= goes inside one of fa, rr"),
        ("fa(0 + site | g, nu=2)", "nu= goes inside one of matern"),
        ("matern(0 + s | g, nu=0)", "above 0"),
    ],
)
def test_refusals(term, words):
    with pytest.raises(km.KronmixError, match=words):
        km.lmm(f"y ~ 1 + {term}", D)


def test_what_needs_other_terms_says_so():
    with pytest.raises(km.ModelError, match="no loadings"):
        km.lmm("y ~ (1|g)", D).loadings()
    fit = km.lmm("y ~ 1 + rr(0 + site | g)", D)
    with pytest.raises(km.FormulaError, match="choose from 'g'"):
        fit.loadings("Residual")
    for method in fit.ems, fit.icc, fit.negative_probability:
        with pytest.raises(km.ModelError):
            method()
