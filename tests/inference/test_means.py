import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import kronmix as km
from kronmix._distributions.max_t import dunnett, tukey
from kronmix._distributions.multiplicity import compact_letters
from layouts import unbalanced


@pytest.mark.parametrize("k", [3, 10, 100])
def test_the_studentized_range_equals_scipys(k):
    q, df = (each.ravel() for each in np.meshgrid([0.7, 3.5, 6.0], [1.0, 2.5, 30.0, np.inf]))
    assert_allclose(tukey(k).tail(q / 2**0.5, df), stats.studentized_range.sf(q, k, df), rtol=2e-6)


def test_critical_values_hold_for_many_different_df():
    df = np.linspace(2, 300, 200)
    critical = tukey(20).critical(0.05, df) * 2**0.5
    assert_allclose(stats.studentized_range.sf(critical[::40], 20, df[::40]), 0.05, rtol=1e-6)


def test_two_means_give_students_tail_far_out():
    t, df = np.array([0.0, 9.0, 25.0, 1e4]), np.array([5.0, 1e3, 40.0, 3.0])
    assert_allclose(tukey(2).tail(t, df), 2 * stats.t.sf(t, df), rtol=1e-6)


def test_dunnett_equals_the_double_integral():
    d = unbalanced().iloc[:25]
    table = km.lm("y ~ a", d).means("a").versus("a0", level=0.9)
    counts = d.a.value_counts().sort_index().to_numpy()
    shared = np.sqrt(counts[1:] / (counts[1:] + counts[0]))[:, None]
    z, weights = np.polynomial.hermite_e.hermegauss(80)

    def tail(q):
        def within(s):
            upper, lower = (
                stats.norm.cdf((side * q * s + shared * z) / np.sqrt(1 - shared**2))
                for side in (1, -1)
            )
            return (upper - lower).prod(axis=0) @ weights * stats.chi.pdf(s, 22, scale=22**-0.5)

        return 1 - integrate.quad(within, 0, 4)[0] / np.sqrt(2 * np.pi)

    assert list(table.index) == [("a1", "a0"), ("a2", "a0")]
    assert_allclose(table.p, [tail(abs(t)) for t in table.t], rtol=1e-6)
    assert tail(((table.upper - table.estimate) / table.se).iloc[0]) == pytest.approx(0.1, rel=1e-6)


def test_dunnett_with_any_correlation_equals_mvtnorm():
    correlation = np.array(
        [[1, 0.8, 0.1, 0.3], [0.8, 1, 0.2, 0.1], [0.1, 0.2, 1, 0.7], [0.3, 0.1, 0.7, 1]]
    )
    found = dunnett(correlation).tail(np.array([1.5, 2.5, 4]), np.full(3, 12.0))
    assert_allclose(found, [0.397465, 0.083306, 0.0057882], rtol=2e-3)  # R's mvtnorm::pmvt


def test_fdr_equals_scipys():
    means = km.lm("y ~ a*b", unbalanced()).means("a:b")
    assert_allclose(means.pairs("fdr").p, stats.false_discovery_control(means.pairs("none").p))


def test_trends_over_unequal_spacing_equal_emmeans():
    d = km.datasets.load("dogs").query("time in [1, 3, 9, 13]")
    found = km.lm("potassium ~ time + group", d, factors=["time", "group"]).means("time").trend()
    assert list(found.index) == ["linear", "quadratic", "cubic"]
    # From emmeans, with contr.poly(4, scores = c(1, 3, 9, 13)).
    assert_allclose(found.estimate, [0.3279166005, -0.2250316303, -0.0995371306], rtol=1e-8)
    assert_allclose(found.p, [0.00134367791, 0.02607128847, 0.32100276738], rtol=1e-7)


def test_letters_equal_multcomps():
    fit = km.lm("alive ~ company/product", km.datasets.load("insecticides"), factors=["product"])
    # From multcomp::cld, with a and c exchanged so that a is the highest.
    assert " ".join(fit.means("company:product").letters().letters) == "a a a a a b bc c c bc bc"


@pytest.mark.parametrize("seed", range(20))
def test_means_share_a_letter_exactly_when_they_do_not_differ(seed):
    first, second = np.triu_indices(9, 1)
    differ = np.random.default_rng(seed).random(36) < 0.4
    letters = compact_letters(9, first[differ], second[differ])
    assert [
        set(letters[i]).isdisjoint(letters[j]) for i, j in zip(first, second, strict=True)
    ] == list(differ)


def test_means_average_the_predictions_over_the_grid():
    d = unbalanced()
    fit = km.lmm("y ~ a*b + C(c)*poly(x, 2) + offset(x / 2) + (1|g)", d)
    levels = [sorted(set(d[name])) for name in "abc"]
    grid = pd.DataFrame(itertools.product(*levels, [2, 4, d.x.mean()]), columns=[*"abcx"])
    grid["y"] = fit.predict(grid, random=False).estimate
    at_mean, stated = grid[grid.x == d.x.mean()], grid[grid.x != d.x.mean()]
    assert_allclose(fit.means("c", by="a").table.estimate, at_mean.groupby(["a", "c"]).y.mean())
    found = fit.means("a", at={"x": [2, 4], "b": ["b0", "b2"]}).table.estimate
    assert_allclose(found, stated[stated.b != "b1"].groupby(["x", "a"]).y.mean())
    assert fit.means("a").at == {"x": pytest.approx(d.x.mean())}
    assert f"At x = {d.x.mean():.6g}" in repr(fit.means("a"))


def test_cell_weights_give_the_raw_means():
    d = unbalanced().query("a != 'a0' or b != 'b0'")
    assert_allclose(
        km.lm("y ~ a*b", d).means("a", weights="cells").table.estimate, d.groupby("a").y.mean()
    )


def test_an_empty_cell_spoils_only_what_needs_it():
    d = unbalanced().query("a != 'a0' or b != 'b0'")
    fit = km.lm("y ~ a*b + c", d)
    assert list(fit.means("a").table.se.isna()) == [True, False, False]
    assert list(fit.means("a").pairs().p.isna()) == [True, True, False]
    assert list(fit.means("a").letters().letters == "") == [True, False, False]
    assert list(fit.means("a", by="b").test().num_df) == [1, 2, 2]
    assert fit.means("c").table.estimate.isna().all()
    assert fit.means("c").pairs().estimate.iloc[0] == pytest.approx(-fit.params["c[T.c1]"])
    assert list(km.lm("y ~ a + b + a:b:x", d).means("a").table.se.isna()) == [True, False, False]


def test_a_factor_nested_in_two_is_averaged_within_their_cells():
    d = unbalanced(n=200).assign(k=lambda d: d.g % 3).query("a != 'a0' or k != 1")
    cells = d.groupby(["a", "c", "k"]).y.mean()
    expected = cells.groupby(["a", "c"]).mean().groupby("c").mean()
    assert_allclose(km.lm("y ~ a*c + a:c:C(k)", d).means("c").table.estimate, expected)


def test_misspelt_names_list_the_valid_ones():
    fit = km.lm("y ~ a + b + x", unbalanced())
    with pytest.raises(km.FormulaError, match="'a', 'b'"):
        fit.means("A")
    with pytest.raises(km.FormulaError, match="'a0', 'a1', 'a2'"):
        fit.means("a").versus("control")
    with pytest.raises(km.FormulaError, match="'x' is a covariate"):
        fit.means("x")
    with pytest.raises(km.FormulaError, match="no fixed variable 'z'"):
        fit.means("a", at={"z": 1})


def test_the_joint_test_counts_an_offset_as_the_pairs_do():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=40), "y": rng.normal(size=40)})
    joint = km.lm("y ~ x + offset(0.4 * x)", data).means("x", at={"x": [0, 1]}).test()
    assert joint["p"].item() == pytest.approx(stats.linregress(data.x, data.y).pvalue)


@pytest.mark.parametrize("control", ["a1:c0", ("a1", "c0")])
def test_a_control_may_be_a_cell(control):
    d = unbalanced()
    cells = d.groupby(["a", "c"]).y.mean()
    table = km.lm("y ~ a*c", d).means("a:c").versus(control, "none")
    assert_allclose(table.estimate, cells.drop(("a1", "c0")) - cells["a1", "c0"])


def test_a_control_may_be_a_number():
    d = unbalanced()
    levels = d.groupby("g").y.mean()
    table = km.lm("y ~ C(g)", d).means("g").versus(3.0, "none")
    assert_allclose(table.estimate, levels.drop(3) - levels[3])


def test_a_trend_stops_at_the_degree_asked_for():
    means = km.lm("y ~ C(g)", unbalanced()).means("g")
    pd.testing.assert_frame_equal(means.trend(2), means.trend().iloc[:2])
    for degree in 0, 12:
        with pytest.raises(ValueError, match="from 1 to 11,"):
            means.trend(degree)


def test_printed_means_state_their_level():
    assert "90% limits" in repr(km.lm("y ~ a", unbalanced()).means("a", level=0.9))


@pytest.mark.parametrize("alpha", [0.05, 1e-4])
def test_critical_values_hold_far_out_where_bonferronis_is_close(alpha):
    critical = tukey(4).critical(alpha, np.array([np.inf])) * 2**0.5
    assert_allclose(stats.studentized_range.sf(critical, 4, np.inf), alpha, rtol=1e-5)


def test_no_letter_is_redundant():
    first, second = np.triu_indices(9, 1)
    for seed in range(20):
        differ = np.random.default_rng(seed).random(36) < 0.4
        letters = compact_letters(9, first[differ], second[differ])
        sets = [{k for k in range(9) if each in letters[k]} for each in set("".join(letters))]
        assert not any(one <= other for one, other in itertools.permutations(sets, 2))


def test_the_joint_test_leaves_out_a_last_mean_that_is_not_estimable():
    d = unbalanced().query("a != 'a2' or b != 'b0'")
    means = km.lm("y ~ a*b", d).means("a")
    assert_allclose(means.test()[["num_df", "F"]], [[1, means.pairs().t.iloc[0] ** 2]])
