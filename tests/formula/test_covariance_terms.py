import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import kronmix as km
from layouts import dense_blups, longitudinal, unbalanced

ignore_singular = pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")


@ignore_singular
def test_a_double_bar_gives_a_factor_one_variance_for_each_level():
    names = km.lmm("y ~ x + (0 + a||g)", unbalanced()).varcomp.loc["g"].index
    assert list(names) == ["var(a[a0])", "var(a[a1])", "var(a[a2])"]


def test_two_terms_of_one_grouping_equal_the_double_bar():
    d = unbalanced()
    apart, together = km.lmm("y ~ x + (1|g) + (0 + x|g)", d), km.lmm("y ~ x + (x||g)", d)
    pd.testing.assert_frame_equal(apart.varcomp, together.varcomp, rtol=1e-5)
    pd.testing.assert_frame_equal(apart.G("g"), together.G(), rtol=1e-5)


@ignore_singular
def test_deep_nesting_builds_only_the_observed_cells():
    rng = np.random.default_rng(1)
    d = pd.DataFrame(np.repeat(rng.integers(100, size=(1000, 4)), 2, axis=0), columns=list("abcd"))
    model = km.Model("y ~ (1|a/b/c/d)", d.assign(y=rng.standard_normal(2000)))
    sizes = [len(d.drop_duplicates(list("abcd"[:k]))) for k in range(1, 5)]
    assert [term.n_levels for term in model._design.random] == sizes


def test_by_on_both_sides_equals_separate_fits():
    d = longitudinal()
    fit = km.lmm("y ~ arm + (1|id, by=arm)", d, residual="vc(by=arm)")
    for arm, part in d.groupby("arm"):
        alone = km.lmm("y ~ (1|id)", part).varcomp.estimate
        assert_allclose(
            fit.varcomp.estimate[[f"id[arm={arm}]", f"Residual[arm={arm}]"]], alone, 1e-5
        )
    assert len(fit.random_effects()) == 40


@ignore_singular
def test_a_number_gives_the_positions_of_an_ordered_or_spatial_term():
    d = longitudinal(subjects=60, visits=6)
    as_factor = km.lmm("y ~ ar1(0 + visit | id)", d, factors=["visit"]).deviance
    assert km.lmm("y ~ ar1(visit | id)", d).deviance == pytest.approx(as_factor)
    assert km.lmm("y ~ sppow(0 + visit | id)", d).deviance == pytest.approx(as_factor)


def test_a_declared_visit_that_nobody_attends_is_still_a_step():
    d = longitudinal().query("visit != 3")
    fit = km.lmm(
        "y ~ 1", d.assign(visit=pd.Categorical(d.visit, [1, 2, 3, 4])), residual="ar1(visit | id)"
    )
    rho = fit.varcomp.estimate["Residual", "rho"]
    assert_allclose(fit.R(subject=5, correlation=True).loc[2], [rho, 1, rho**2])
    assert "1, 2, 4, at steps 0, 1, 3" in str(fit)


def test_a_repeated_visit_names_the_subject():
    d = longitudinal()
    d.loc[29, "visit"] = 1
    with pytest.raises(km.DataError, match=r"id '7' has 2 rows at visit '1' \(rows 28 and 29\)"):
        km.lmm("y ~ 1", d, residual="un(visit | id)")


def test_a_structure_with_too_few_levels_names_its_variable():
    with pytest.raises(km.ModelError, match="levels of visit"):
        km.lmm("y ~ 1", longitudinal(visits=1), residual="ar1(visit | id)")


def test_compound_symmetry_needs_no_time():
    d = longitudinal().iloc[3:]
    assert km.lmm("y ~ 1", d, residual="cs(1 | id)").deviance == pytest.approx(
        km.lmm("y ~ (1|id)", d).deviance
    )


def test_a_product_has_labelled_factors():
    fit = km.lmm("y ~ 1", longitudinal(subjects=10), residual="ar1(id) @ ar1(visit)")
    found = fit.varcomp.estimate["Residual"]
    rows, columns = (
        found[f"rho[{name}]"] ** np.abs(np.subtract.outer(range(n), range(n)))
        for name, n in [("id", 10), ("visit", 4)]
    )
    assert_allclose(fit.R(), found["var"] * np.kron(rows, columns))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_matrix])
def test_arrays_give_the_fit_of_the_formula(form):
    d = unbalanced()
    x, z = np.column_stack([np.ones(len(d)), d.x]), np.eye(12)[d.g]
    matrices = [z, z * d[["x"]].to_numpy()]
    x[4, 1] = matrices[1][6, 0] = np.nan
    fit = km.Model.from_arrays(d.y, x, [form(each) for each in matrices]).fit()
    expected = km.lmm("y ~ x + (x||g)", d.drop([4, 6]))
    assert fit.deviance == pytest.approx(expected.deviance)
    assert_allclose(fit.coef, expected.coef, rtol=1e-4)
    assert_allclose(
        fit.random_effects().loc["Z2"], expected.random_effects().xs("x", level="term"), rtol=1e-4
    )
    assert "2 dropped" in str(fit)


def test_a_general_z_gets_the_blups_of_its_columns():
    rng = np.random.default_rng(2)
    z = rng.standard_normal((60, 7))
    y, x = z @ rng.standard_normal(7) + rng.standard_normal(60), np.ones((60, 1))
    fit = km.Model.from_arrays(y, x, {"markers": z}).fit()
    _, blups, errors = dense_blups(fit, x, z, fit.varcomp.estimate.iloc[0] * np.eye(7), y)
    assert_allclose(fit.random_effects()[["estimate", "se"]].T, [blups, errors], rtol=1e-7)
    with pytest.raises(km.DataError, match="Z must have 60 rows"):
        km.Model.from_arrays(y, x, z[1:])


def test_a_model_shows_its_matrices():
    d = unbalanced()
    d.loc[2, "y"] = np.nan
    model, used = km.Model("y ~ a + a:x + offset(g)", d), d.dropna()
    indicators = pd.get_dummies(used.a, dtype=float).to_numpy()
    assert model.exog_names == ["Intercept", "a[T.a1]", "a[T.a2]", "a[a0]:x", "a[a1]:x", "a[a2]:x"]
    assert_allclose(
        model.exog[:, 1:], np.hstack([indicators[:, 1:], indicators * used[["x"]].to_numpy()])
    )
    assert_allclose(model.endog, used.y - used.g)
    assert list(model.rows) == list(used.index)


def families():
    rng = np.random.default_rng(3)
    matrix = np.kron(np.eye(30), 0.5 + 0.5 * np.eye(4))
    ids = [f"p{i}" for i in range(120)]
    y = np.linalg.cholesky(matrix + np.eye(120)) @ rng.standard_normal(120)
    return pd.DataFrame({"y": y, "person": ids}), pd.DataFrame(matrix, ids, ids)


def test_a_kinship_is_joined_by_label_and_predicts_relatives_with_no_record():
    d, kinship = families()
    shuffled = pd.concat([d.iloc[:0:-1], pd.DataFrame({"y": [1.0], "person": ["stranger"]})])
    with pytest.warns(km.DataWarning, match="'stranger'"):
        fit = km.lmm("y ~ (1|person)", shuffled, kinship={"person": kinship})
    z, (genetic, residual) = np.eye(120)[:0:-1], fit.varcomp.estimate
    assert_allclose(
        fit.V(), genetic * z @ kinship.to_numpy() @ z.T + residual * np.eye(119), atol=1e-10
    )
    blups = dense_blups(fit, np.ones((119, 1)), z, genetic * kinship.to_numpy(), z @ d.y)[1]
    assert_allclose(fit.random_effects().estimate, blups, atol=1e-8)
    assert fit.predict(d.iloc[:1]).estimate[0] == pytest.approx(fit.params.iloc[0] + blups[0])
    assert "119 matched of 120" in str(fit)

    scale = 1 - kinship.iloc[1:, 1:].to_numpy().mean()
    found = fit.heritability().loc["person"]
    assert found.estimate == pytest.approx(scale * genetic / (scale * genetic + residual))
    assert found.se > 0
    assert not found.on_boundary


def test_heritability_flags_the_boundary():
    d, kinship = families()
    d["y"] -= d.groupby(d.index // 4).y.transform("mean")
    with pytest.warns(km.SingularFitWarning, match="person"):
        found = km.lmm("y ~ (1|person)", d, kinship={"person": kinship}).heritability()
    assert found.loc["person", ["estimate", "on_boundary"]].tolist() == [0, True]


def test_no_ids_in_common_shows_both_sides():
    d, kinship = families()
    with pytest.raises(km.DataError, match=r"data have '0', '1'.*kinship has 'p0', 'p1'"):
        km.lmm("y ~ (1|person)", d.assign(person=d.index), kinship={"person": kinship})
