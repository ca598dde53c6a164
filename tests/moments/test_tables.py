"""Expected mean squares, tests of random terms, shares of variance, and negative estimates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kronmix as km

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")

MOMENTS = km.datasets.load("moments")
MS_A, MS_B, MS_AB, MS_WITHIN_A = 83.528194, 52.450417, 9.241528, 8.696750  # see moments.toml


@pytest.fixture(scope="module")
def three_way():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(np.indices((3, 4, 5, 2)).reshape(4, -1).T, columns=list("abcr"))
    data["y"] = rng.standard_normal(120)
    for pair in ("ab", "ac", "bc"):
        data["y"] += rng.standard_normal(25)[data[pair[0]] * 5 + data[pair[1]]]
    terms = ["a", "b", "c", "a:b", "a:c", "b:c", "a:b:c"]
    return km.lmm("y ~ " + " + ".join(f"(1|{term})" for term in terms), data)


def test_an_error_term_is_synthesized_when_no_one_mean_square_serves(three_way):
    table = three_way.ems()
    parts = table["ms"][["a:b", "a:c", "a:b:c"]] * [1, 1, -1]
    den_df = parts.sum() ** 2 / (parts**2 / [6, 8, 24]).sum()
    f = table["ms"]["a"] / parts.sum()
    np.testing.assert_allclose(
        table.loc["a", ["F", "den_df", "p"]], [f, den_df, stats.f.sf(f, 2, den_df)]
    )
    assert table.attrs["error_term"]["a"] == "MS(a:b) + MS(a:c) - MS(a:b:c)"


def test_expectations_print_as_a_textbook_writes_them():
    table = km.lmm("y ~ a + (1|b) + (1|a:b)", MOMENTS).ems()
    for text in (str(table), table._repr_html_()):
        assert "Var(Residual) + 2 Var(a:b) + Q(a)" in text
        assert "Var(Residual) + 2 Var(a:b) + 8 Var(b)" in text
    assert b"kronmix" not in pickle.dumps(table)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), pd.DataFrame(table))


def test_a_group_named_like_a_column_does_not_overwrite_it():
    table = km.lmm("y ~ 1 + (1|F)", MOMENTS.rename(columns={"a": "F"})).ems()
    assert table.loc["F", "F"] == pytest.approx(MS_A / MS_WITHIN_A, rel=1e-6)
    assert table.loc["F", "var(F)"] == 6


def test_random_terms_are_tested_as_compare_would():
    dogs = km.datasets.load("dogs")
    full = km.lmm("potassium ~ time + (time|dog) + (1|group)", dogs)
    reduced = {
        ("dog", "(all)"): "(1|group)",
        ("dog", "Intercept"): "(0 + time|dog) + (1|group)",
        ("dog", "time"): "(1|dog) + (1|group)",
        ("group", "Intercept"): "(time|dog)",
    }
    table = full.test_random()
    assert list(table.index) == list(reduced)
    for label, terms in reduced.items():
        wanted = km.compare(km.lmm(f"potassium ~ time + {terms}", dogs), full).iloc[1]
        for column in ("chi2", "chi2_df", "p", "mixture"):
            assert table.loc[label, column] == pytest.approx(wanted[column], rel=1e-6)


def test_the_ingots_test_is_the_published_one():
    row = km.lmm("pressure ~ metal + (1|ingot)", km.datasets.load("ingots")).test_random().iloc[0]
    assert (round(row["chi2"], 1), round(row["p"], 3)) == (4.6, 0.016)


@pytest.mark.parametrize("level", [0.95, 0.8])
def test_one_way_limits_come_from_f(level):
    fit = km.lmm("y ~ 1 + (1|a)", MOMENTS)
    quantiles = stats.f.ppf([(1 + level) / 2, (1 - level) / 2], 3, 20)
    ratios = (MS_A / MS_WITHIN_A / np.r_[1, quantiles] - 1) / 6
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(fit.variance_ratio(level=level)[columns].iloc[0], ratios, rtol=1e-6)
    np.testing.assert_allclose(
        fit.icc(level=level)[columns].iloc[0], ratios / (1 + ratios), rtol=1e-6
    )


def test_limits_go_below_zero_only_where_estimates_may():
    f = 0.674861 / 5.926250 / stats.f.ppf(0.975, 3, 20)
    assert km.lmm("flat ~ 1 + (1|a)", MOMENTS).icc()["lower"].item() == 0
    lower = km.lmm("flat ~ 1 + (1|a)", MOMENTS, method="anova").icc()["lower"].item()
    assert lower == pytest.approx((f - 1) / (f + 5), rel=1e-5)


@pytest.mark.parametrize(("terms", "least"), [("(1|a)", 0.92), ("(1|a) + (1|b)", 0.9)])
def test_unbalanced_limits_cover(terms, least):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"a": rng.integers(25, size=150), "b": rng.integers(15, size=150)})
    other = "b" in terms
    truth, covered = 1 / (2 + other), 0
    for _ in range(300):
        noise = rng.standard_normal(150) + other * rng.standard_normal(15)[data["b"]]
        data["y"] = rng.standard_normal(25)[data["a"]] + noise
        row = km.lmm(f"y ~ 1 + {terms}", data).icc().loc["a"]
        covered += row["lower"] < truth < row["upper"]
    assert least < covered / 300 < 0.985


def test_the_chance_of_a_negative_estimate_in_one_way():
    found = km.Model("y ~ 1 + (1|a)", MOMENTS).negative_probability({"a": 0.5, "Residual": 2})
    assert found["a"] == pytest.approx(stats.f.cdf(2 / (2 + 6 * 0.5), 3, 20), rel=1e-10)


def test_the_chance_of_a_negative_estimate_from_four_mean_squares(three_way):
    truth = {"a": 0.1, "b": 0, "c": 0, "a:b": 0.5, "a:c": 1, "b:c": 0, "a:b:c": 0.25, "Residual": 1}
    rng = np.random.default_rng(0)
    lines = [(1, 1.5 + 5 + 8 + 4, 2), (-1, 1.5 + 5, 6), (-1, 1.5 + 8, 8), (1, 1.5, 24)]
    draws = sum(sign * mean * rng.chisquare(df, 2_000_000) / df for sign, mean, df in lines)
    assert three_way.negative_probability(truth)["a"] == pytest.approx(
        (draws < 0).mean(), abs=1.5e-3
    )


def test_the_chance_is_refused_where_it_would_not_be_exact():
    with pytest.raises(km.ModelError, match="balanced design"):
        km.lmm("y ~ 1 + (1|a)", MOMENTS.iloc[1:]).negative_probability()
    with pytest.raises(km.ModelError, match="balanced design"):
        km.lmm("y ~ flat + (1|a)", MOMENTS).negative_probability()


def test_methods_side_by_side():
    table = km.compare_methods("y ~ 1 + (1|a)", MOMENTS)
    assert list(table) == ["anova", "anova3", "minque", "iminque", "ml", "reml"]
    wanted = [(MS_A - MS_WITHIN_A) / 6] * 6
    wanted[4] = (0.75 * MS_A - MS_WITHIN_A) / 6
    np.testing.assert_allclose(table.iloc[0], wanted, rtol=1e-6)


def test_a_method_that_cannot_fit_is_a_column_of_nan_with_a_warning():
    with pytest.warns(km.KronmixWarning, match="anova.*variance components only"):
        table = km.compare_methods(
            "potassium ~ time + (time|dog)", km.datasets.load("dogs"), ["anova", "reml"]
        )
    assert table["anova"].isna().all()
    assert table["reml"].notna().all()


def test_the_report_says_when_least_squares_is_enough():
    assert "ordinary least squares" in str(km.lmm("y ~ a + (1|b)", MOMENTS))
    assert "ordinary least squares" not in str(km.lmm("y ~ a + (1|b)", MOMENTS.iloc[1:]))


def test_negative_estimates_are_flagged():
    with pytest.warns(km.SingularFitWarning, match="'a' is negative"):
        fit = km.lmm("flat ~ 1 + (1|a)", MOMENTS, method="anova")
    assert fit.negative == ["a"]


def test_independent_residuals_may_be_stated_as_a_structure():
    d = km.datasets.load("ingots")
    stated = km.lmm("pressure ~ metal + (1|ingot)", d, residual="vc(metal | ingot)")
    assert stated.ems().loc["metal", "F"] == pytest.approx(6.36, abs=0.005)  # as SAS prints it


def test_unequal_groups_have_the_textbooks_fractional_coefficient():
    counts = np.array([2, 3, 6])
    g = np.repeat(range(3), counts)
    table = km.lmm("y ~ (1|g)", {"y": g + np.sin(np.arange(11)) / 2, "g": g}).ems()
    assert table.loc["g", "g"] == pytest.approx((11 - counts @ counts / 11) / 2)
