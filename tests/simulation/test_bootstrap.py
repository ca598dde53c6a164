import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmix as km
from simulation.trials import ingots


def test_intervals_match_the_known_distributions_in_a_linear_model():
    fit = km.lm("pressure ~ metal", km.datasets.load("ingots"))
    boot = fit.bootstrap(20_000, seed=1)
    variance = fit.varcomp["estimate"].iloc[0]
    quantiles = variance * stats.chi2.ppf([0.025, 0.975], 18) / 18
    limits = ["lower", "upper"]
    assert_allclose(boot.table.loc["Residual var", limits], quantiles, rtol=0.02)
    basic = boot.intervals("basic").loc["Residual var", limits]
    assert_allclose(2 * variance - basic, quantiles[::-1], rtol=0.02)
    normal = boot.intervals("normal", level=0.9)[:3]
    assert_allclose(normal["upper"] - normal["lower"], 2 * 1.644854 * fit.bse, rtol=0.02)


def test_any_statistic_sees_the_same_replicates():
    fit = ingots()
    plain = fit.bootstrap(40, seed=2).samples
    own = fit.bootstrap(40, lambda each: each.varcomp[["estimate"]], seed=2)
    assert own.names[0] == "ingot var(Intercept) estimate"
    assert_allclose(own.values, plain.iloc[:, 3:], rtol=1e-9)
    number = fit.bootstrap(40, lambda each: each.params.iloc[1], seed=2)
    assert_allclose(number.samples["statistic"], plain.iloc[:, 1])


def test_replicates_that_fail_are_counted_and_left_out():
    fit = ingots()

    def fussy(each):
        if each.singular:
            raise km.ModelError("on the boundary")
        return each.deviance

    singular = fit.bootstrap(300, seed=3).singular.sum()
    with pytest.warns(km.ConvergenceWarning, match=f"{singular} of 300"):
        assert fit.bootstrap(300, fussy, seed=3).table["n"].item() == 300 - singular


def test_the_ratio_test_of_a_variance_is_the_exact_f_test():
    data = km.datasets.load("ingots")
    exact = km.lm("pressure ~ metal + C(ingot)", data).anova().loc["C(ingot)", "p"]
    found = km.bootstrap_test(km.lmm("pressure ~ metal", data), ingots(), 20_000, seed=4).iloc[0]
    assert abs(found["p"] - exact) < 3.5 * found["mcse"]
    assert found["chi2"] == pytest.approx(4.6, abs=0.05)  # as SAS prints it


def test_fits_that_cannot_be_compared_are_refused():
    data = km.datasets.load("ingots")
    with pytest.raises(km.ModelError, match="method='ml'"):
        km.bootstrap_test(km.lmm("pressure ~ 1 + (1|ingot)", data), ingots())
    with pytest.raises(km.ModelError, match="special case"):
        km.bootstrap_test(ingots(), ingots())
    with pytest.raises(TypeError, match="must return a number"):
        ingots().bootstrap(5, lambda each: np.array(["text"]))
