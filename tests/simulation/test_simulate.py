import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kronmix as km
from simulation.trials import PLOTS, growth, ingots, split_plot


def assert_normal(draws, mean, covariance):
    """Whiten, and allow each of the first two moments five standard errors."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), draws - np.asarray(mean)[:, None])
    n = draws.shape[1]
    assert np.abs(white.mean(axis=1)).max() < 5 / np.sqrt(n)
    assert np.abs(white @ white.T / n - np.eye(len(white))).max() < 5 * np.sqrt(2 / n)


def test_draws_have_the_stated_distribution():
    data = growth(3) | {"w": np.linspace(1, 2, 12), "base": np.arange(12.0)}
    formula, residual = "~ arm + time + offset(base) + (time|subject)", "ar1(time | subject)"
    model = km.Model.planned(formula, data, residual=residual, weights="w")
    varcomp = {
        ("subject", "var(Intercept)"): 2,
        ("subject", "cov(Intercept,time)"): -0.3,
        ("subject", "var(time)"): 0.5,
        ("Residual", "var"): 3,
        ("Residual", "rho"): 0.6,
    }
    draws = model.simulate(20_000, coef={"arm[b]": 2, "time": -1}, varcomp=varcomp, seed=1)
    time, same = data["time"], np.equal.outer(data["subject"], data["subject"])
    z = np.column_stack([np.ones(12), time])
    r = 3 * 0.6 ** np.abs(np.subtract.outer(time, time)) / np.sqrt(np.outer(data["w"], data["w"]))
    mean = 2 * (data["arm"] == "b") - time + data["base"]
    assert_normal(draws, mean, same * (z @ [[2, -0.3], [-0.3, 0.5]] @ z.T + r))


def test_draws_from_a_fit():
    fit = ingots()
    assert_normal(fit.simulate(20_000, seed=2), fit.predict(random=False)["estimate"], fit.V())
    assert_normal(fit.simulate(20_000, seed=3, random="predicted"), fit.fittedvalues, fit.R())


@pytest.mark.parametrize("coding", ["treatment", "sum", "sas", "moore-penrose"])
def test_a_fits_own_tables_state_its_parameters(coding):
    fit = ingots(coding=coding)
    model = km.Model(fit.formula, km.datasets.load("ingots"))
    stated = model.simulate(3, coef=fit.params, varcomp=fit.varcomp, seed=4)
    assert_allclose(stated, fit.simulate(3, seed=4))


def test_a_replicate_does_not_depend_on_the_chunks():
    model = split_plot().model()
    many = model.simulate(5000, varcomp=PLOTS, seed=5)
    assert_allclose(model.simulate(70, varcomp=PLOTS, seed=5), many[:, :70], rtol=0, atol=1e-14)
    assert_array_equal(model.simulate(5000, varcomp=PLOTS, seed=5), many)
    assert len(np.unique(many[0])) == 5000
    assert many.T.flags.c_contiguous


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"varcomp": {"Residual": 1}}, ValueError, "whole_plot"),
        ({"varcomp": PLOTS | {"whole_plot": -1}}, km.ModelError, "negative variance"),
        ({"coef": {"A": [1, 2]}}, ValueError, "takes 3 values"),
        ({"coef": {"A[A9]": 1}}, km.FormulaError, "no coefficient"),
        ({"mean": [1.0]}, km.DataError, "36 numbers"),
        ({"n": 0}, ValueError, "1 or more"),
        ({"n": 10**12}, km.LimitError, "simulated values"),
        ({"seed": -1}, ValueError, "seed"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        split_plot().model().simulate(**{"varcomp": PLOTS} | arguments)
