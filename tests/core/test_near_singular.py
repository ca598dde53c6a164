"""R is singular, or nearly, and V is not: the mixed model equations must hand over to V."""

import numpy as np
import pandas as pd
import pytest

import kronmix as km
from core.designs import Design, Random, Shape, assert_close, central_difference, covariates
from core.test_predictions import compressed, error_covariance

PARTS = [
    "deviance",
    "coefficients",
    "gradient",
    "quick_gradient",
    "average",
    "expected",
    "observed",
]


def kinship_beside_a_block(rng, small):
    terms = [Random(np.arange(30), root=rng.normal(0, 0.2, (30, 40))), Random(np.arange(30) % 5)]
    return Design(covariates(rng, 30), terms), np.array([1, 0.5, small])


def two_traits(rng, small):
    individual, trait = np.indices((20, 2)).reshape(2, -1)
    x = np.eye(2)[trait]
    term = Random(individual, Shape("un", 2), list(x.T), rng.normal(0, 0.2, (20, 30)))
    design = Design(x, [term], [Shape("un", 2)], [trait], individual)
    return design, np.array([1, 0.3, 1, 1, 1 - small, 1])


def one_precise_row(rng, small):
    terms = [Random(np.arange(40) % 8), Random(np.arange(40) % 5)]
    design = Design(covariates(rng, 40), terms, [Shape("diag", 2)], [1 * (np.arange(40) == 0)])
    return design, np.array([1, 0.5, 1, small])


def smooth_trend_and_nugget(rng, small):
    plots = np.arange(30)
    shape = Shape("spgau", 30, np.indices((6, 5)).reshape(2, -1).T.astype(float))
    design = Design(covariates(rng, 30), [Random(plots)], [shape], [plots])
    return design, np.array([0.5, 1, 1 - np.log10(small + 1e-20)])


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("small", [1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 1e-13, 0])
@pytest.mark.parametrize(
    "build", [kinship_beside_a_block, two_traits, one_precise_row, smooth_trend_and_nugget]
)
def test_the_sparse_solver_stays_accurate(build, small, method):
    rng = np.random.default_rng(0)
    design, theta = build(rng, small)
    y = design.response(rng, theta)
    dense = design.probe(y, theta, method=method, solver="dense")
    found = design.probe(y, theta, method=method, solver="sparse")
    assert found["deviance"] == pytest.approx(design.deviance(theta, y, method), abs=1e-8)
    for part in PARTS:
        assert_close(found[part], dense[part], 1e-6)


@pytest.mark.parametrize("solver", ["sparse", "dense"])
@pytest.mark.parametrize("build", [kinship_beside_a_block, two_traits])
def test_predictions_where_the_fitted_r_is_singular(build, solver):
    for seed in range(50):
        rng = np.random.default_rng(seed)
        design, theta = build(rng, 0)
        y = design.response(rng, theta)
        fit = design.fit(y, solver=solver)
        theta = fit.parameters
        r_is_singular = np.linalg.eigvalsh(design.r(theta))[0] < 1e-10
        if r_is_singular and np.linalg.eigvalsh(design.g(theta))[0] > 1e-4:
            break
    else:
        raise AssertionError("no such optimum")
    inverse, phi, p = design.projector(theta)
    assert_close(fit.random_effects(), design.g(theta) @ design.z().T @ p @ y, 1e-9)

    rows = np.eye(len(phi) + design.z().shape[1])
    w = np.nan_to_num(fit.parameter_covariance())
    slopes = central_difference(lambda at: np.diag(error_covariance(design, at)), theta)
    _, se, df = fit.predict(compressed(rows), "satterthwaite")
    np.testing.assert_allclose(se**2, np.diag(error_covariance(design, theta)), rtol=1e-8)
    np.testing.assert_allclose(df, 2 * se**4 / np.einsum("ik,ij,jk->k", slopes, w, slopes), 1e-5)

    moved = central_difference(design.v, theta) @ inverse @ design.x @ phi
    root = fit.covariance_root("kenward-roger")
    assert_close(root @ root.T, phi + 2 * np.einsum("ij,iar,jas->rs", w, moved, p @ moved), 1e-7)

    # As one residual variance vanishes, it cancels from the studentized residuals.
    r = design.r(theta) if design.factors else np.eye(len(y))
    assert_close(fit.residuals("studentized"), r @ p @ y / np.sqrt(np.diag(r @ p @ r)), 1e-7)


def test_a_centred_kinship_and_a_block():
    """The deviance is from dense NumPy REML, minimized by Nelder-Mead."""
    rng = np.random.default_rng(17)
    markers, block = rng.binomial(2, 0.4, (60, 100)), np.arange(60) % 5
    y = (markers - markers.mean(axis=0)) @ rng.normal(0, 0.15, 100)
    y += 0.5 * rng.normal(size=5)[block] + 0.5 * rng.normal(size=60)
    data = {"id": np.arange(60), "block": block, "y": y}
    kinship = {"id": km.genetics.genomic_kinship(markers)}
    fit = km.lmm("y ~ (1|id) + (1|block)", data, kinship=kinship)
    assert fit.deviance == pytest.approx(169.7763, abs=1e-4)
    assert fit.varcomp.se.notna().all()


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
def test_a_model_too_large_for_v_says_that_it_lost_its_digits():
    rng = np.random.default_rng(1)
    a, b = rng.integers(60, size=(2, 6000))
    y = rng.normal(size=60)[a] + rng.normal(size=60)[b]
    exact = np.arange(6000) < 20
    data = pd.DataFrame({"a": a, "b": b, "exact": exact, "y": y + ~exact * rng.normal(size=6000)})
    with pytest.warns(km.ConvergenceWarning, match="too near to singular"):
        fit = km.lmm("y ~ 1 + (1|a) + (1|b)", data, residual="vc(by=exact)")
    assert not fit.converged
