import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmix as km
from layouts import longitudinal, unbalanced

CODINGS = ["treatment", "sum", "sas", "moore-penrose"]


def residual_squares(formula, d):
    y, x = (np.asarray(each) for each in formulaic.model_matrix(formula, d))
    return ((y - x @ np.linalg.lstsq(x, y)[0]) ** 2).sum()


@pytest.mark.parametrize(
    "right",
    [
        "a*b*c",
        "0 + a*b",
        "a:b",
        "a:b:c",
        "a/b",
        "a + a:b:c",
        "x + a:x + b",
        "0 + a:x + b",
        "a*poly(x, 2) + bs(g, df=4)",
        "C(a, contr.sum)*C(b, Treatment('b1'))",
        "C(a, levels=['a2', 'a0', 'a1'])",
    ],
)
def test_coefficients_are_least_squares_on_formulaics_matrix(right):
    d = unbalanced()
    x = formulaic.model_matrix(right, d)
    expected = pd.Series(np.linalg.lstsq(np.asarray(x), d.y)[0], x.columns)
    found = km.lm(f"y ~ {right}", d).params
    assert sorted(found.index) == sorted(expected.index)
    assert_allclose(found[expected.index], expected, atol=1e-9)


def test_sum_and_moore_penrose_codings():
    d = unbalanced()
    x = np.asarray(formulaic.model_matrix("C(a, contr.sum)*C(b, contr.sum)", d))
    assert_allclose(km.lm("y ~ a*b", d, coding="sum").params, np.linalg.lstsq(x, d.y)[0])
    x = np.hstack([np.ones((len(d), 1)), pd.get_dummies(d[["a", "b"]], dtype=float)])
    assert_allclose(km.lm("y ~ a + b", d, coding="moore-penrose").params, np.linalg.pinv(x) @ d.y)


@pytest.mark.parametrize("coding", CODINGS)
def test_no_test_or_mean_depends_on_the_coding(coding):
    d = unbalanced().query("a != 'a1' or b != 'b2'")
    fit, usual = km.lmm("y ~ a*b + x + (1|g)", d, coding=coding), km.lmm("y ~ a*b + x + (1|g)", d)
    assert fit.deviance == usual.deviance
    assert_allclose(fit.anova(), usual.anova())
    assert_allclose(fit.means("a").table, usual.means("a").table)
    assert_allclose(fit.bse, fit.coef.se)
    assert_allclose(fit.params, fit.coef.estimate, atol=1e-10)
    assert_allclose(np.sqrt(np.diag(fit.cov_params()))[fit.bse.notna()], fit.bse.dropna())


def test_type_1_follows_the_written_order_and_type_2_drops_one_term():
    d = unbalanced()
    steps = [residual_squares(f"y ~ {right}", d) for right in ["1", "x", "x + a", "x + a + b"]]
    fit = km.lm("y ~ x + a + b + a:b", d)
    assert_allclose(fit.anova(type=1).ss[:3], -np.diff(steps))
    assert fit.anova(type=2).ss["a"] == pytest.approx(residual_squares("y ~ x + b", d) - steps[3])


def test_type_3_equals_dropping_sum_coded_columns_in_any_order():
    d = unbalanced()
    x = formulaic.model_matrix("C(a, contr.sum)*C(b, contr.sum)*C(c, contr.sum)", d)
    expected = []
    for columns in list(x.model_spec.term_slices.values())[1:]:
        rest = np.delete(np.asarray(x), columns, axis=1)
        expected.append(np.linalg.lstsq(rest, d.y)[1][0] - residual_squares("y ~ a*b*c", d))
    assert_allclose(km.lm("y ~ a*b*c", d).anova().ss[:-1], expected)
    other = km.lm("y ~ c*b*a", d.assign(a=pd.Categorical(d.a, ["a1", "a2", "a0"]))).anova().ss
    assert_allclose(other[["a", "b", "c", "b:a", "c:a", "c:b", "c:b:a"]], expected)


def test_df_come_from_ranks():
    b = np.repeat(range(12), 5)
    d = {"y": np.sin(np.arange(60)), "A": b // 4, "B": b}
    fit = km.lm("y ~ A + A:B", d, factors=["A", "B"])
    assert list(fit.anova().num_df) == [2, 9, 48]
    assert fit.params.notna().sum() == 12
    nested = km.lm("y ~ A + B", d, factors=["A", "B"])
    assert [list(nested.anova(type=kind).num_df) for kind in (1, 2, 3)] == [
        [2, 9, 48],
        [0, 9, 48],
        [0, 9, 48],
    ]


def test_results_ignore_row_order_and_level_names():
    d = unbalanced()
    other = d.sample(frac=1, random_state=1).assign(
        g=lambda d: (d.g * 5 % 12).map("g{}".format), a=lambda d: d.a + "!"
    )
    one, two = (km.lmm("y ~ a*x + (x|g)", each) for each in (d, other))
    assert one.deviance == pytest.approx(two.deviance, abs=1e-7)
    assert_allclose(one.anova(), two.anova(), rtol=1e-5)
    assert_allclose(one.varcomp, two.varcomp, rtol=1e-4)
    assert_allclose(one.residuals(), two.residuals().sort_index(), atol=1e-5)


@pytest.mark.parametrize(("scale", "shift"), [(1e-7, 0), (1e6, 0), (1, 1e6)])
def test_results_ignore_the_units_of_a_covariate(scale, shift):
    d = unbalanced()
    moved = d.assign(x=d.x * scale + shift, y=d.y * 1000)
    one, two = (km.lmm("y ~ a*x + (x|g)", each) for each in (d, moved))
    rows = slice(1 if shift else 0, None)  # with a shift, `a` is tested at another x
    for kind in (2, 3):
        assert_allclose(one.anova(kind)[rows], two.anova(kind)[rows], rtol=1e-4)
    assert_allclose(one.means("a").pairs().p, two.means("a").pairs().p, rtol=1e-4)
    assert_allclose(one.predict(d) * 1000, two.predict(moved), atol=0.1)


@pytest.mark.parametrize("method", ["kenward-roger", "satterthwaite", "between-within"])
def test_an_unstructured_pair_gives_the_paired_t_test(method):
    d = longitudinal(subjects=10, visits=2)
    expected = stats.ttest_rel(d.y[1::2].to_numpy(), d.y[::2].to_numpy())
    fit = km.lmm("y ~ C(visit)", d, residual="un(visit | id)", df=method)
    assert_allclose(
        fit.coef.iloc[1][["t", "df", "p"]], [expected.statistic, 9, expected.pvalue], rtol=1e-6
    )


def test_kenward_roger_gives_hotellings_exact_test():
    d = longitudinal(subjects=12)
    changes = np.diff(d.y.to_numpy().reshape(12, 4))
    mean = changes.mean(axis=0)
    f = 12 * mean @ np.linalg.solve(np.cov(changes.T), mean) * (12 - 3) / (3 * 11)
    fit = km.lmm("y ~ C(visit)", d, residual="un(visit | id)")
    assert_allclose(
        fit.anova(df="kenward-roger").iloc[0], [3, 9, f, stats.f.sf(f, 3, 9)], rtol=1e-6
    )


def test_kenward_roger_gives_the_exact_tests_of_a_split_plot():
    d = longitudinal(subjects=10)
    squares = km.lm("y ~ arm*visit + arm:id", d, factors=["visit", "id"]).anova(type=1).ms
    found = km.lmm("y ~ arm*visit + (1|id)", d, factors=["visit"]).anova(df="kenward-roger")
    assert_allclose(found.F, squares[:3] / squares[["arm:id", "Residual", "Residual"]].to_numpy())
    assert_allclose(found.den_df, [8, 24, 24])


def test_a_hypothesis_has_one_f_in_any_basis():
    fit = km.lmm("y ~ a + (1|g)", unbalanced())
    first, second = {"a[a0]": 1, "a[a1]": -1}, {"a[a1]": 1, "a[a2]": -1}
    redundant = fit.contrast([first, second, {"a[a0]": 2, "a[a2]": -2}])
    assert_allclose(redundant[["num_df", "F"]], fit.anova()[["num_df", "F"]])
    estimates = fit.estimate({"one": first, "two": second}).estimate
    assert list(estimates.index) == ["one", "two"]
    assert fit.contrast([first, second], rhs=estimates).F[0] == pytest.approx(0, abs=1e-20)
    with pytest.raises(km.ModelError, match="contradicts"):
        fit.contrast([first, first], rhs=[0, 1])


def test_misspelt_names_list_the_valid_ones():
    fit = km.lmm("y ~ a + x + (1|g)", unbalanced())
    with pytest.raises(km.FormulaError, match=r"'a\[a0\]', 'a\[a1\]'"):
        fit.estimate({"a[A9]": 1})
    with pytest.raises(km.FormulaError, match="'Intercept', 'a', 'x'"):
        fit.estimable_functions(3, "b")
    with pytest.raises(km.NotEstimableError):
        fit.estimate({"a[a0]": 1})


def test_limits_follow_the_level():
    d = unbalanced()
    fit, line = km.lm("y ~ x", d), stats.linregress(d.x, d.y)
    margin = stats.t.ppf(0.95, 118) * line.stderr
    assert_allclose(fit.conf_int(0.1).loc["x"], [line.slope - margin, line.slope + margin])
    assert fit.r2 == pytest.approx(line.rvalue**2)
    assert fit.coefficients(df="asymptotic").p["x"] == pytest.approx(
        2 * stats.norm.sf(abs(line.slope / line.stderr))
    )
    limits = fit.varcomp.estimate.iloc[0] * 118 / stats.chi2.ppf([0.95, 0.05], 118)
    assert_allclose(fit.variance_components(level=0.9).iloc[0][["lower", "upper"]], limits)
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.coefficients(level=95)
