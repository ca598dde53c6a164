import numpy as np
import pytest
from scipy import stats

import kronmix as km
from simulation.trials import PLOTS, split_plot, unbalanced_split_plot


def test_kenward_roger_holds_its_size_and_the_asymptotic_test_does_not():
    methods = {"KR": {"df": "kenward-roger"}, "asymptotic": {"df": "asymptotic"}}
    null = km.Scenario(unbalanced_split_plot(), varcomp={"whole_plot": 2, "Residual": 1})
    tests = km.simulation_study({"null": null}, methods, 4000, seed=1).tests
    assert tests["null"].all()
    excess = (tests["rejection"] - 0.05) / np.sqrt(0.05 * 0.95 / 4000)
    assert (excess["null", "KR"].abs() < 3).all()
    assert (excess["null", "asymptotic"] > 6).all()


def test_measures_match_their_closed_forms():
    plan = km.design.factorial({"A": 2}, 5, seed=1)
    scenario = km.Scenario(plan, coef={"A": [1, 4]}, varcomp={"Residual": 2})
    methods = {"reml": {}, "ml": {"method": "ml"}}
    study = km.simulation_study(scenario, methods, 20_000, level=0.9, seed=2)
    table = study.estimates.loc["scenario"]

    def check(method, parameter, measure, expected):
        row = table.loc[method, parameter]
        assert abs(row[measure] - expected) < 3.5 * row[f"{measure}_mcse"] < 0.03

    assert table.loc["reml", "true"].tolist() == pytest.approx([1, 3, 2])
    check("reml", "Residual var", "bias", 0)
    check("ml", "Residual var", "bias", -2 * 2 / 10)
    check("reml", "Residual var", "rmse", np.sqrt(2 * 2**2 / 8))
    check("reml", "A[T.A2]", "rmse", np.sqrt(2 * 2 / 5))
    check("reml", "A[T.A2]", "coverage", 0.9)
    assert not study.tests["null"].any()
    assert "Estimates" in repr(study)


def test_singular_fits_and_a_wrong_model():
    plan = split_plot()
    naive = km.Model.planned("~ A*B", plan.runs)
    scenario = km.Scenario(plan, coef={"B": [0, 0, 1, 1]}, varcomp=PLOTS)
    study = km.simulation_study({1: scenario}, {"mixed": {}, "naive": {"model": naive}}, seed=3)
    fits, tests = study.fits.loc[1], study.tests.loc[1]
    below = stats.f.cdf(1 / 5, 6, 18)  # the whole-plot mean square falls short of the residual's
    assert abs(fits.loc["mixed", "singular"] - below) < 3.5 * fits.loc["mixed", "singular_mcse"]
    assert fits["failed"].tolist() == [0, 0]
    assert tests.loc["naive", "null"].tolist() == [True, False, True]
    assert tests.loc[("naive", "A"), "rejection"] > 0.2


def test_a_method_that_never_converges_gives_no_numbers():
    scenario = km.Scenario(unbalanced_split_plot(), varcomp={"whole_plot": 50, "Residual": 1})
    study = km.simulation_study(scenario, {"idle": {"max_iterations": 0}}, 10, seed=4)
    assert study.fits["failed"].item() == 1
    assert study.estimates["bias"].isna().all()
    assert study.tests["rejection"].isna().all()
