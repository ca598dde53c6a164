import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmix as km
from layouts import dense_blups, longitudinal, unbalanced


@pytest.fixture(scope="module")
def fit():
    return km.lmm("y ~ a*b + bs(x, df=4) + offset(x) + (scale(x)|g)", unbalanced())


def test_the_training_rows_give_the_fitted_values(fit):
    d = unbalanced()
    assert_allclose(fit.predict(d).estimate, fit.fittedvalues)
    assert_allclose(fit.fittedvalues + fit.resid, d.y)
    assert_allclose(
        fit.predict(d.drop(columns="g"), random=False).estimate, d.y - fit.residuals("marginal")
    )
    assert_allclose(fit.predict(d, interval="confidence"), fit.predict(interval="confidence"))


def test_new_data_reuse_the_levels_and_the_transforms(fit):
    new = unbalanced().query("a == 'a2'").iloc[:5]
    new = new.assign(b=pd.Categorical(new.b, ["b2", "b1", "b0"]), g=new.g.astype(str))
    pd.testing.assert_frame_equal(fit.predict(new), fit.predict().loc[new.index])


def test_a_missing_value_gives_nan_in_its_row_alone(fit):
    new = unbalanced().iloc[:3].assign(x=[2, np.nan, 2], a=["a0", "a0", None])
    assert list(fit.predict(new, interval="prediction").lower.isna()) == [False, True, True]


def test_an_unseen_fixed_level_is_an_error(fit):
    with pytest.raises(km.DataError, match="no level of a 'a9'"):
        fit.predict(unbalanced().assign(a="a9"), unseen="population")


def test_an_unseen_group_follows_the_policy():
    fit, new = km.lmm("y ~ x + (1|g)", unbalanced()), {"x": [2.0], "g": [99]}
    with pytest.raises(km.DataError, match="g '99'"):
        fit.predict(new)
    population = fit.predict(new, random=False, interval="confidence")
    group, residual = fit.varcomp.estimate
    for interval, extra in [("confidence", group), ("prediction", group + residual)]:
        found = fit.predict(new, interval=interval, unseen="population")
        assert_allclose(
            [found.estimate, found.se**2], [population.estimate, population.se**2 + extra]
        )


def test_an_empty_cell_is_never_given_a_number():
    fit = km.lm("y ~ a*b", unbalanced().query("a != 'a0' or b != 'b0'"))
    with pytest.warns(km.DataWarning, match="not estimable"):
        found = fit.predict({"a": ["a0", "a0"], "b": ["b0", "b1"]})
    assert list(found.estimate.isna()) == [True, False]


def test_a_transform_of_the_whole_column_is_refused_for_new_data():
    fit = km.lm("y ~ I(x.rank())", unbalanced())
    with pytest.raises(km.ModelError, match="depends on the other rows"):
        fit.predict({"x": [1.0, 2.0]})


def test_a_prediction_interval_is_the_textbooks():
    d = unbalanced()
    fit = km.lm("y ~ x", d)
    leverage = 1 / 120 + (7 - d.x.mean()) ** 2 / (119 * d.x.var())
    margin = stats.t.ppf(0.995, 118) * np.sqrt((fit.resid**2).sum() / 118 * (1 + leverage))
    found = fit.predict({"x": [7]}, interval="prediction", level=0.99).iloc[0]
    assert found.upper - found.estimate == pytest.approx(margin)


def test_a_prediction_interval_uses_the_rows_own_variance():
    d = longitudinal().assign(w=lambda d: 1 + d.id % 3)
    fit = km.lmm("y ~ 1", d, residual="arh1(visit | id, by=arm)", weights="w")
    new = {"visit": [3], "arm": ["B"], "w": [4]}
    extra = fit.predict(new, interval="prediction").se[0] ** 2 - fit.bse.iloc[0] ** 2
    assert extra == pytest.approx(fit.varcomp.estimate["Residual[arm=B]", "var(3)"] / 4)


def test_random_effects_equal_the_dense_formulas():
    d = unbalanced()
    fit, x = km.lmm("y ~ x + (x|g)", d), np.column_stack([np.ones(120), d.x])
    z = (np.eye(12)[d.g][:, :, None] * x[:, None, :]).reshape(120, -1)
    _, blups, errors = dense_blups(fit, x, z, np.kron(np.eye(12), fit.G("g")), d.y)
    effects = fit.random_effects()
    assert_allclose(effects[["estimate", "se"]].T, [blups, errors], rtol=1e-7)
    reliability = effects.pop("reliability")
    assert_allclose(reliability, 1 - errors**2 / np.tile(np.diag(fit.G("g")), 12), rtol=1e-6)
    assert_allclose(fit.estimate({"g[10]:x": 1}).iloc[0], effects.loc["g", "10", "x"])


def test_many_groups_need_no_dense_matrix():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(50_000), 2)
    d = {"g": g, "y": rng.standard_normal(50_000)[g] + rng.standard_normal(100_000)}
    fit = km.lmm("y ~ (1|g)", d)
    assert_allclose(fit.predict(d).estimate, fit.fittedvalues, atol=1e-10)


def test_a_refit_equals_a_new_fit():
    d = unbalanced()
    d.loc[3, "x"] = np.nan
    other = unbalanced(seed=0).y[::-1] + np.sin(d.index)
    formula = "y ~ a + offset(x) + (1|g)"
    fit, expected = km.lmm(formula, d, method="ml"), km.lmm(formula, d.assign(y=other), method="ml")
    for y in (other, other.sort_index().drop(3).to_numpy()):
        assert_allclose(fit.refit(y).coef, expected.coef, rtol=1e-5)
    with pytest.raises(km.DataError, match="119 numbers"):
        fit.refit([1.0, 2.0])


def test_an_interval_without_weights_does_not_depend_on_their_scale():
    d, new = unbalanced(), {"x": [2.0]}
    plain = km.lm("y ~ x", d).predict(new, interval="prediction")
    fit = km.lm("y ~ x", d.assign(w=100.0), weights="w")
    assert_allclose(fit.predict(new, interval="prediction"), plain)
    fit = km.lm("y ~ x", d.assign(w=d.x), weights="w")
    with pytest.warns(km.DataWarning, match="Add the column 'w'"):
        found = fit.predict(new, interval="prediction")
    typical = new | {"w": [1 / np.mean(1 / d.x)]}
    assert_allclose(found, fit.predict(typical, interval="prediction"))


def test_new_rows_find_their_relatives_by_label():
    d, ids = unbalanced().query("g != 5"), [str(k) for k in range(12)]
    K = pd.DataFrame(np.kron(np.eye(4), 0.5 + 0.5 * np.eye(3)), ids, ids)
    fit = km.lmm("y ~ 1 + (1|g)", d, kinship={"g": K.iloc[::-1, ::-1]})
    mean, variance = fit.params.item(), fit.varcomp["estimate"].iloc[0]
    blups = variance * K.to_numpy()[:, d.g] @ np.linalg.solve(fit.V(), d.y - mean)
    found = fit.predict({"g": [7, 5, 0, 99, None]}, unseen="population")["estimate"]
    assert_allclose(found, mean + np.array([*blups[[7, 5, 0]], 0, np.nan]))


def test_only_a_row_in_an_empty_cell_has_no_prediction():
    d = unbalanced().query("a != 'a0' or b != 'b0'")
    with pytest.warns(km.DataWarning, match="first in row 0: they are not estimable"):
        found = km.lm("y ~ a*b", d).predict({"a": ["a0", "a1"], "b": ["b0", "b0"]})["estimate"]
    assert_allclose(found, [np.nan, d.query("a == 'a1' and b == 'b0'").y.mean()])


def test_a_new_observation_needs_no_time_where_the_residual_variance_is_one():
    d = longitudinal().assign(y=lambda d: d.y + d.id % 5)
    fit = km.lmm("y ~ 1 + (1|id)", d, residual="ar1(visit|id)")
    limits = {kind: fit.predict({"id": [0]}, True, kind) for kind in ("confidence", "prediction")}
    added = limits["prediction"].se ** 2 - limits["confidence"].se ** 2
    assert_allclose(added, fit.R([0]).iloc[0, 0])


def test_a_cell_that_has_no_slope_still_predicts_where_the_covariate_is_zero():
    fit = km.lm("y ~ a + b + a:b:x", unbalanced().query("a != 'a0' or b != 'b0'"))
    found = fit.predict({"a": ["a0"], "b": ["b0"], "x": [0.0]})["estimate"]
    assert_allclose(found, fit.params["Intercept"])
