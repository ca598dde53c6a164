"""The search reaches the optimum by any algorithm, on any solver, and from any start."""

import numpy as np
import pytest

import kronmix as km
from core.designs import DESIGNS, Design, Random, Shape, cells, covariates, draw


@pytest.mark.parametrize("name", DESIGNS)
def test_no_random_start_does_better_than_the_default(name):
    design, _, y = draw(name, seed=5)
    fit = design.fit(y)
    assert fit.converged
    rng = np.random.default_rng(1)
    for _ in range(4):
        other = design.fit(y, start=design.parameters(rng))
        assert not other.converged or other.deviance > fit.deviance - 1e-6


@pytest.mark.parametrize("name", ["balanced", "slopes", "nested", "crossed", "kinship", "R arh1"])
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_every_algorithm_and_solver_reaches_one_optimum(name, method):
    design, _, y = draw(name, seed=2)
    wanted = design.fit(y, method=method, solver="dense")
    for solver in DESIGNS[name][1]:
        for algorithm in ["auto", "newton", "scoring", "ai", "em"]:
            fit = design.fit(y, method=method, solver=solver, algorithm=algorithm)
            assert fit.converged
            assert fit.singular == wanted.singular
            assert fit.deviance == pytest.approx(wanted.deviance, abs=1e-8)
            np.testing.assert_allclose(fit.parameters, wanted.parameters, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["many subjects", "nested", "crossed", "kinship", "R ar1", "R un"])
def test_typical_fits_take_under_ten_steps(name):
    steps = [design.fit(y).iterations for design, _, y in (draw(name, seed) for seed in range(9))]
    assert np.median(steps) < 10


def test_an_em_step_is_the_mean_of_the_squared_effects():
    design, theta, y = draw("crossed")
    (_, _, _, start), (kind, _, _, after) = design.fit(
        y, algorithm="em", start=theta
    ).outcome.history[:2]
    zg, p = design.z() @ design.g(start), design.projector(start)[2]
    squares = (zg.T @ p @ y) ** 2 + np.diag(design.g(start) - zg.T @ p @ zg)
    assert kind == "em"
    assert after[0] == pytest.approx(squares[: design.random[0].n_levels].mean(), rel=1e-7)


@pytest.mark.parametrize("seed", range(40))
def test_a_singular_g_meets_the_conditions_for_an_optimum(seed):
    """The gradient in G is semidefinite, and vanishes on the span of G."""
    rng = np.random.default_rng(seed)
    g = cells(rng.integers(8, size=50))
    x = covariates(rng, 50)
    design = Design(x, [Random(g, Shape("un", 3), [None, x[:, 1], x[:, 2]])])
    y = rng.standard_normal(50) + 0.5 * rng.standard_normal(8)[g] * (1 + x[:, 1])
    fit = design.fit(y)
    gradient = design.probe(y, fit.parameters, solver="dense")["gradient"]
    slope, matrix = (Shape("un", 3).matrix(each[:6]) for each in (gradient, fit.parameters))
    slope = (slope + np.diag(np.diag(slope))) / 2
    assert fit.converged
    assert np.linalg.eigvalsh(slope)[0] > -1e-5
    np.testing.assert_allclose(slope @ matrix, 0, atol=1e-5)
    assert gradient[6] == pytest.approx(0, abs=1e-5)
    assert fit.singular == (np.linalg.eigvalsh(matrix)[0] < 1e-10)


def test_a_start_at_zero_is_left_when_that_is_no_optimum():
    design, _, y = draw("slopes")
    from_zero = design.fit(y, start=np.r_[np.zeros(6), 1.0])
    assert from_zero.deviance == pytest.approx(design.fit(y).deviance, abs=1e-7)


def test_the_iteration_limit_is_a_failure_to_converge():
    design, _, y = draw("crossed slopes")
    fit = design.fit(y, max_iterations=1)
    assert not fit.converged
    assert "limit of 1 iterations" in fit.stop_reason


def test_the_dense_solver_refuses_what_would_not_fit():
    rng = np.random.default_rng(0)
    design = Design(covariates(rng, 400_000), [Random(np.arange(400_000) // 4)])
    with pytest.raises(km.LimitError, match="GB of memory"):
        design.fit(rng.standard_normal(400_000), solver="dense")


def test_a_variance_that_the_fixed_effects_absorb_is_zero_and_unidentified():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(8), 5)
    x, y = np.eye(8)[g], rng.standard_normal(40)
    fit = Design(x, [Random(g)]).fit(y)
    within = y - x @ np.linalg.lstsq(x, y)[0]
    np.testing.assert_allclose(fit.parameters, [0, within @ within / 32])
    assert fit.unidentified.tolist() == [True, False]
    np.testing.assert_allclose(fit.estimate(np.eye(8), "satterthwaite")[2], 32)


@pytest.mark.parametrize("name", ["sppow", "spexp", "spgau"])
def test_negative_correlation_puts_a_spatial_structure_on_its_bound(name):
    subject, visit = np.indices((40, 4)).reshape(2, -1)
    noise = np.random.default_rng(0).standard_normal(161)
    y = noise[1:] - 0.8 * noise[:-1]
    fit = Design(np.ones((160, 1)), [], [Shape(name, 4)], [visit], subject).fit(y)
    assert fit.converged
    assert fit.on_bound.tolist() == [False, True]
    assert fit.parameters[0] == pytest.approx(y.var(ddof=1), rel=1e-6)


def test_a_large_balanced_design_with_a_large_ratio_needs_no_step():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(20_000), 5)
    y = 100 * rng.standard_normal(20_000)[g] + rng.standard_normal(100_000)
    fit = Design(np.ones((100_000, 1)), [Random(g)]).fit(y)
    assert (fit.iterations, fit.closed_form) == (0, True)
    assert fit.parameters[1] == pytest.approx(y.reshape(-1, 5).var(axis=1, ddof=1).mean(), rel=1e-9)
