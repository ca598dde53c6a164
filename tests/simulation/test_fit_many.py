import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kronmix as km
from simulation.trials import PLOTS, split_plot, unbalanced_split_plot

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"df": "kenward-roger"},
        {"df": "containment", "coding": "sas"},
        {"df": "asymptotic", "method": "ml", "coding": "sum"},
        {"method": "minque", "prior": PLOTS},
        {"bounded": False, "information": "expected"},
    ],
    ids=str,
)
def test_each_row_is_the_single_fit(options):
    model, plan = unbalanced_split_plot(), split_plot()
    responses = model.simulate(3, varcomp=PLOTS, coef={"A": [0, 1, 2]}, seed=2)
    fits = model.fit_many(responses, tests=True, **options)
    assert_array_equal(model.fit_many(responses, **options).bse, fits.bse)
    data = plan.runs.drop([0, 1, 6, 13, 14, 19, 24, 33])
    for k, y in enumerate(responses.T):
        fit = km.lmm(plan.formula, data.assign(y=y), **options)
        lower, upper = fits.conf_int()
        found = [fits.params, fits.bse, fits.df, fits.tvalues, fits.pvalues, lower, upper]
        assert_allclose(np.array(found)[:, k].T, fit.coef, rtol=1e-8)
        tests = [fits.num_df, fits.den_df[k], fits.F[k], fits.p[k]]
        assert_allclose(np.transpose(tests), fit.anova(), rtol=1e-8)
        assert_allclose(fits.varcomp[k], fit.varcomp["estimate"], rtol=1e-8)
        assert fits.deviance[k] == pytest.approx(fit.deviance)
        assert fits.param_names == list(fit.coef.index)


def test_a_bad_response_is_flagged_in_its_row_and_stops_nothing():
    model = unbalanced_split_plot()
    responses = model.simulate(5, varcomp=PLOTS, seed=3)
    good = model.fit_many(responses[:, [0, 4]], tests=True)
    responses[2, 1], responses[:, 2], responses[0, 3] = np.nan, 7.0, np.inf
    fits = model.fit_many(responses, tests=True, threads=2)
    assert fits.failed.tolist() == [False, True, True, True, False]
    assert not fits.converged[1:4].any()
    assert np.isnan(fits.params[1:4]).all()
    assert_array_equal(fits.p[[0, 4]], good.p)


def test_a_table_is_matched_by_row_and_labels_the_results():
    data = km.datasets.load("ingots").assign(base=np.arange(21.0))
    data.loc[4, "pressure"] = np.nan
    formula = "pressure ~ metal + offset(base) + (1|ingot)"
    model, fit = km.Model(formula, data), km.lmm(formula, data)
    table = pd.DataFrame({"first": data["pressure"], "second": 2 * data["pressure"]})
    contrast = {"metal[iron]": 1, "metal[copper]": -1}
    found = model.fit_many(table.iloc[::-1], tests={"gap": contrast}).to_frame()
    assert_allclose(found["params"].loc["first"], fit.params)
    assert found.loc["first", ("p", "gap")] == pytest.approx(fit.contrast(contrast)["p"][0])
    assert_allclose(model.fit_many(table.to_numpy()).params, found["params"])


def test_bad_arguments_are_named():
    model = unbalanced_split_plot()
    responses = model.simulate(2, varcomp=PLOTS, seed=4)
    with pytest.raises(km.DataError, match="a response in each column"):
        model.fit_many(responses.T)
    with pytest.raises(TypeError, match="did you mean 'method'"):
        model.fit_many(responses, metod="ml")
    with pytest.raises(km.NotEstimableError, match="'alone'"):
        model.fit_many(responses, tests={"alone": {"A[A1]": 1}})
    with pytest.raises(ValueError, match="tests=True"):
        _ = model.fit_many(responses).pvalues
    assert len(model.fit_many(responses[:, :0], tests=True)) == 0


def test_an_index_that_matches_in_part_is_pointed_out():
    data = km.datasets.load("ingots")
    model = km.Model("pressure ~ metal + (1|ingot)", data)
    moved = data["pressure"][::-1].rename({0: 99})
    with pytest.warns(km.DataWarning, match="by position"):
        model.fit_many(moved.to_frame())
    with pytest.warns(km.DataWarning, match="by position"):
        model.fit().refit(moved)
