"""Means are taken on a grid of the data's columns, however the formula uses them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kronmix as km
from layouts import unbalanced

DATA = unbalanced()
may_be_aliased = pytest.mark.filterwarnings("ignore::kronmix.IdentifiabilityWarning")


def trial():
    """Eight subjects in two arms, at four times."""
    i, t = np.repeat(np.arange(8), 4), np.tile([0, 1, 2, 4], 8)
    noise = np.cos(2.0 * i) + 0.5 * np.sin(np.arange(32.0) ** 2)
    y = 10 + t + 2 * (i % 2) * t + 3 * (t > 0) + noise
    return pd.DataFrame({"id": i, "t": t, "trt": i % 2, "arm": np.where(i % 2, "B", "A"), "y": y})


def predicted(fit, shown, **values):
    grid = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
    return fit.predict(grid, random=False).estimate.groupby([grid[each] for each in shown]).mean()


def test_a_step_follows_its_column_as_in_emmeans():
    fit = km.lmm("y ~ arm*t + I(t > 0) + (1|id)", trial())
    found = fit.means("arm", at={"t": [0, 4]}).table.estimate
    assert_allclose(found, [10.0433204, 9.7307651, 17.3608921, 24.9033712], rtol=1e-7)
    assert fit.means("arm").at == {"t": 1.75}


def test_a_common_baseline_has_no_difference_between_the_arms():
    d = trial()
    for formula, arm, at in [
        ("C(t) + I((t > 0)*trt)", "trt", {"trt": [0, 1]}),
        ("C(t) + I((t > 0)*(arm == 'B'))", "arm", None),
        ("C(t) + I((t > 0) & (arm == 'B'))", "arm", None),
    ]:
        means = km.lmm(f"y ~ {formula} + (1|id)", d).means(arm, by="t", at=at)
        assert_allclose(means.table.estimate[:2], d.y[d.t == 0].mean())
        assert means.table.index.names == ["C(t)", arm]
        assert means.pairs().estimate.iloc[0] == 0
        assert np.isfinite(means.test().p[1:]).all()


@pytest.mark.parametrize("df", ["satterthwaite", "containment", "between-within"])
def test_a_product_written_by_hand_is_the_interaction(df):
    one, two = (
        km.lmm(f"y ~ {terms} + (1|id)", trial(), factors=["trt"], df=df)
        for terms in ("trt + t + I(trt*t)", "trt*t")
    )
    for term, options in ("trt", {}), ("trt", {"at": {"t": 4}}), ("t", {"at": {"t": [0, 1]}}):
        assert_allclose(
            one.means(term, **options).pairs(), two.means(term, **options).pairs(), 1e-6
        )


def test_an_expression_that_is_asked_for_by_name_moves_alone():
    fit = km.lm("y ~ arm*t + I(t > 0)", trial())
    jump = fit.params["I(t > 0)[T.True]"]
    assert fit.means("I(t>0)").pairs().estimate.item() == pytest.approx(-jump)
    off, on = (fit.means("arm", at={"I(t > 0)": each}).table.estimate for each in (False, True))
    assert_allclose(on - off, jump)
    logged = km.lm("y ~ a + np.log(x)", DATA)
    assert_allclose(*(logged.means("a", at=at).table for at in ({"np.log(x)": 0}, {"x": 1})))


def test_a_comparison_that_shares_no_column_is_a_factor_with_a_warning():
    fit = km.lm("y ~ a*I(x > 2)", DATA)
    plain = km.lm("y ~ a*high", DATA.assign(high=DATA.x > 2))
    with pytest.warns(km.DataWarning, match="equal weight to the levels of I"):
        assert_allclose(fit.means("a").table, plain.means("a").table)
    assert_allclose(fit.means("a", at={"I(x > 2)": [False, True]}).table, plain.means("a").table)
    assert_allclose(fit.means("a", by="x").table, plain.means("a", by="high").table)
    for value in 3, True:
        found = fit.means("a", at={"x": value}).table
        assert_allclose(found, plain.means("a", at={"high": True}).table)


def test_crossed_factors_of_one_column_are_averaged_over_and_steps_are_not():
    d = DATA.assign(row=DATA.g // 4, column=DATA.g % 4)
    with pytest.warns(km.DataWarning, match="equal weight"):
        found = km.lm("y ~ a + C(g // 4) + C(g % 4)", d).means("a").table
    assert_allclose(found, km.lm("y ~ a + C(row) + C(column)", d).means("a").table)
    fit = km.lm("y ~ a + I(x > 2) + I(x > 4)", d)
    expected = predicted(fit, "a", a=["a0", "a1", "a2"], x=[d.x.mean()])
    assert_allclose(fit.means("a").table.estimate, expected)


def test_a_grouping_of_levels_averages_over_those_in_each_group():
    fit = km.lm("y ~ a + I(a == 'a0'):x", DATA)
    each = predicted(fit, "a", a=["a0", "a1", "a2"], x=[DATA.x.mean()])
    assert_allclose(fit.means("a").table.estimate, each)
    assert_allclose(fit.means("I(a == 'a0')").table.estimate, [each[1:].mean(), each["a0"]])


@pytest.mark.parametrize(
    "code", ["C(t)", "as.factor(t)", "t.astype(str)", "factor(t, labels=['w', 'x', 'y', 'z'])"]
)
def test_a_factor_answers_to_its_own_name_and_to_its_columns(code):
    fit = km.lm(f"y ~ {code} + arm + I(trt*t)", trial())
    expected = predicted(fit, "t", t=[0, 1, 2, 4], arm="AB", trt=[0.5])
    for name in code, "t":
        assert_allclose(fit.means(name).table.estimate, expected)
    assert fit.means("arm", at={"t": 4}).table.estimate.mean() == pytest.approx(expected[4])


def test_what_has_no_value_at_the_means_is_an_axis_of_its_own():
    d = DATA.assign(column=DATA.g % 4, rank=DATA.x.rank())
    for code, plain in [
        ("g + C(g % 4)", "g + C(column)"),
        ("x + I(x.rank())", "x + rank"),
    ]:
        found = km.lm(f"y ~ a + {code}", d).means("a").table
        assert_allclose(found, km.lm(f"y ~ a + {plain}", d).means("a").table)
    with pytest.raises(km.ModelError, match="other rows"):
        km.lm("y ~ a + x + I(x.rank())", d).means("a", at={"x": 2})
    with pytest.raises(ValueError, match="undefined"):
        km.lm("y ~ a + np.log(x)", d).means("a", at={"x": -1})


def test_what_is_looked_up_or_centred_in_groups_is_at_its_own_mean():
    d = DATA.assign(id=DATA.index % 5, within=DATA.x - DATA.groupby("a").x.transform("mean"))
    age = {0: 20, 1: 60, 2: 25, 3: 70, 4: 30}
    expected = km.lm("y ~ a + age", d.assign(age=d.id.map(age))).means("a").table
    assert_allclose(km.lm("y ~ a + I(id.map(age))", d).means("a").table, expected)
    with pytest.warns(km.DataWarning, match="at its average"):
        found = km.lm("y ~ a + I(x - x.groupby(a).transform('mean'))", d).means("a").table
    assert_allclose(found, km.lm("y ~ a + within", d).means("a").table)
    found = km.lm("y ~ C(id):x + I(id.rank())", d).means("id").table
    assert_allclose(found, km.lm("y ~ C(id):x + id", d).means("C(id)").table)


def test_a_level_that_a_value_would_need_and_the_data_lack_gives_nan():
    fit = km.lm("y ~ a + C(np.floor(x))", DATA)
    means = fit.means("a", at={"x": [2.5, 7]})
    assert list(means.table.estimate.isna()) == [False] * 3 + [True] * 3
    assert_allclose(means.pairs().estimate[3:], means.pairs().estimate[:3])
    assert fit.means("x", at={"x": [7, 8]}).pairs().estimate.isna().all()


def test_gaps_that_the_formula_fills_are_a_level():
    d = DATA.assign(b=DATA.b.mask(DATA.index % 7 == 0))
    found = km.lm("y ~ a + C(b.fillna('z')) + I(b.isna() * x)", d).means("a").table
    expected = km.lm("y ~ a + b + I((b == 'z') * x)", d.fillna("z")).means("a").table
    assert_allclose(found, expected)


@pytest.mark.parametrize("terms", ["arm + id + t", "t + id + arm", "arm*t + id"])
@may_be_aliased
def test_nesting_in_the_labels_is_nesting(terms):
    d = trial().query("id > 0")
    fit = km.lm(f"y ~ {terms}", d, factors=["id", "t"])
    written = km.lm(f"y ~ {terms.replace('id', 'arm:id')}", d, factors=["id", "t"])
    for term in "t", "arm":
        assert_allclose(fit.means(term).table, written.means(term).table)
    assert_allclose(fit.means("arm").table.estimate, d.groupby("arm").y.mean())
    assert_allclose(fit.means("id").table.estimate, d.groupby("id").y.mean())
    assert "taken as nested" in str(fit.means("t"))
    if terms == "arm + id + t":  # from emmeans
        expected = [9.48512045, 14.80492563, 17.00509243, 21.32364486]
        assert_allclose(fit.means("t").table.estimate, expected)


@may_be_aliased
def test_nesting_in_the_labels_may_be_deep_or_in_two_factors():
    d = DATA.assign(plot=DATA.g, block=np.digitize(DATA.g, [2, 5, 9]), site=DATA.g > 8)
    plots = d.groupby(["site", "block", "plot"]).y.mean()
    expected = plots.groupby(["site", "block"]).mean().groupby("site").mean()
    fit = km.lm("y ~ site + C(block) + C(plot)", d)
    assert_allclose(fit.means("site").table.estimate, expected)
    d["unit"] = d.a + d.c + np.where(d.a == "a0", d.b, "") + (d.g % 2).astype(str)
    cells = d.groupby(["a", "c", "unit"]).y.mean().groupby(["a", "c"]).mean()
    assert_allclose(km.lm("y ~ a*c + unit", d).means("c").table.estimate, cells.groupby("c").mean())


def test_many_factors_cost_little():
    rng = np.random.default_rng(0)
    d = {f"f{k}": rng.choice(["u", "v", "w"], 2000) for k in range(40)}
    d |= {"x": rng.normal(size=2000), "y": rng.normal(size=2000)}
    fit = km.lm("y ~ " + " + ".join(f"f{k} + I((f{k} == 'u') * x)" for k in range(40)), d)
    slope = fit.params["I((f0 == 'u') * x)"]
    expected = 2 * slope - fit.params["f0[T.v]"]
    assert fit.means("f0", at={"x": 2}).pairs().estimate.iloc[0] == pytest.approx(expected)


def test_editing_what_means_return_changes_nothing():
    means = km.lm("y ~ a*x", DATA).means("a", at={"x": [1, 2]})
    before = str(means), means.pairs()
    for table in means.table, means.pairs(), means.test(), means.letters():
        table.iloc[:, 0] = 0
        table.index.names = [None] * table.index.nlevels
    means.at["x"].append(3)
    assert str(means) == before[0]
    pd.testing.assert_frame_equal(means.pairs(), before[1])


@pytest.mark.parametrize("term", ["center(t)", "C(t > t.mean())"])
def test_a_transform_of_the_whole_column_follows_the_levels(term):
    d = unbalanced().assign(t=lambda d: d.g % 4 / 10)
    fit = km.lm(f"y ~ C(t) + x:{term}", d)
    at_mean = fit.fittedvalues.groupby(d.t).apply(
        lambda y: np.polyval(np.polyfit(d.x[y.index], y, 1), d.x.mean())
    )
    assert_allclose(fit.means("t").table.estimate, at_mean)


def test_one_stated_value_is_shown_as_a_number():
    fit = km.lm("y ~ a + x", unbalanced())
    assert fit.means("a", at={"x": 2}).at == {"x": 2}
    assert fit.means("a", at={"x": [2, 3]}).at == {"x": [2, 3]}
