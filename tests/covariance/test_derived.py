"""Functions of the covariance parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kronmix as km

INGOTS = km.datasets.load("ingots")
FORMULA = "pressure ~ metal + (1|ingot)"


def test_the_covariance_of_balanced_estimates_is_that_of_the_mean_squares():
    fit = km.lmm(FORMULA, INGOTS)
    between, within = fit.ems()["ms"].iloc[1:]
    weights = np.array([[1 / 3, -1 / 3], [0, 1]])
    W = weights @ np.diag([2 * between**2 / 6, 2 * within**2 / 12]) @ weights.T
    assert_allclose(fit.varcomp_cov(), W, rtol=1e-6)
    assert fit.varcomp_cov().columns.equals(fit.varcomp.index)
    g, e = fit.varcomp["estimate"]
    gradients = np.array([[e, -g] / np.square(g + e), [0, 0.5 / np.sqrt(e)]])
    found = fit.derive(lambda v: {"share": v.iloc[0] / v.sum(), "sd": v["Residual", "var"] ** 0.5})
    assert_allclose(found["estimate"], [g / (g + e), np.sqrt(e)])
    assert_allclose(found["se"] ** 2, np.diag(gradients @ W @ gradients.T), rtol=1e-6)
    assert_allclose(found["upper"] - found["estimate"], 1.959964 * found["se"], rtol=1e-6)


def test_a_held_parameter_is_a_constant():
    fit = km.lmm(FORMULA, INGOTS, hold={"Residual": 10})
    assert fit.derive(np.sum)["se"].item() == pytest.approx(fit.varcomp["se"].iloc[0])


def test_a_parameter_on_a_bound_is_pointed_out():
    means = INGOTS.groupby("ingot").pressure.transform("mean")
    with pytest.warns(km.SingularFitWarning):
        fit = km.lmm(FORMULA, INGOTS.assign(pressure=INGOTS.pressure - means))
    with pytest.warns(km.SingularFitWarning, match="taken as known"):
        found = fit.derive(lambda v: [v.iloc[0] / v.sum(), v.sum()])
    assert_allclose(found["se"], [np.nan, fit.varcomp["se"].iloc[1]])


def test_groups_that_pandas_cannot_align_are_refused():
    with pytest.raises(ValueError, match="both labels"):
        km.lmm(FORMULA, INGOTS).derive(lambda v: v["ingot"] / v["Residual"])
