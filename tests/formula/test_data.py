import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import kronmix as km
from layouts import longitudinal, unbalanced

FORMULA = "y ~ a + np.log(x) + (1|g)"


def with_gaps():
    d = unbalanced()
    d.loc[3, "y"] = d.loc[5, "x"] = np.nan
    d.loc[7, "a"] = None
    return d.assign(g=d.g.mask(d.index == 9))


TABLES = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow types": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "categories": lambda d: d.astype({"a": "category", "g": "category"}),
    "repeated index": lambda d: d.set_axis(["same"] * len(d)),
    "two indexes": lambda d: d.set_index(["b", "c"]),
    "dict of arrays": lambda d: {name: d[name].to_numpy() for name in d},
    "dict of lists": lambda d: d.to_dict("list"),
    "polars": pl.from_pandas,
    "polars enum": lambda d: pl.from_pandas(d).cast({"a": pl.Enum(["a0", "a1", "a2", "unused"])}),
    "polars categorical": lambda d: pl.from_pandas(d).cast({"a": pl.Categorical}),
    "arrow": pa.Table.from_pandas,
    "arrow dictionary": lambda d: pa.Table.from_pandas(d.astype({"a": "category"})),
    "arrow dictionary in pandas": lambda d: pa.Table.from_pandas(
        d.astype({"a": "category"})
    ).to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_gives_the_fit_of_the_complete_rows(kind):
    fit, expected = (
        km.lmm(FORMULA, TABLES[kind](with_gaps())),
        km.lmm(FORMULA, with_gaps().dropna()),
    )
    assert (fit.nobs, fit.n_dropped, len(fit.residuals())) == (116, 4, 116)
    pd.testing.assert_frame_equal(fit.coef, expected.coef)
    assert "4 dropped" in str(fit)


def test_missing_values_can_be_refused():
    with pytest.raises(km.DataError, match=r"'y' is missing in 1 rows, first in row 3"):
        km.lmm(FORMULA, with_gaps(), missing="raise")


def test_changing_the_table_afterwards_changes_nothing():
    d = {name: column.to_numpy(copy=True) for name, column in unbalanced().items()}
    fit = km.lmm("y ~ a + x + (x|g)", d)
    for name in ("y", "x", "g"):
        d[name][:] = 1
    expected = km.lmm("y ~ a + x + (x|g)", unbalanced())
    pd.testing.assert_frame_equal(fit.coef, expected.coef)
    pd.testing.assert_series_equal(fit.residuals(), expected.residuals())


def test_unused_categories_change_nothing_and_the_declared_order_stays():
    d = unbalanced()
    declared = d.assign(
        a=pd.Categorical(d.a, ["zz", "a2", "a0", "a1"]), g=pd.Categorical(d.g, range(20))
    )
    fit = km.lmm(FORMULA, declared)
    assert list(fit.params.index[1:3]) == ["a[T.a0]", "a[T.a1]"]
    assert_allclose(
        fit.anova(df="kenward-roger"), km.lmm(FORMULA, d).anova(df="kenward-roger"), 1e-6
    )


def test_numbers_are_sorted_by_value_even_as_text():
    d = unbalanced().assign(k=lambda d: (d.g + 1).astype(str))
    assert list(km.lm("y ~ k", d).means("k").table.index) == [str(i) for i in range(1, 13)]


@pytest.mark.parametrize("formula", ["y ~ x", "x ~ y", "y ~ np.log(x)"])
@pytest.mark.parametrize("cell", ["n/a", "<5"])
def test_one_word_among_numbers_is_named(formula, cell):
    d = unbalanced().astype({"x": object})
    d.loc[17, "x"] = cell
    with pytest.raises(km.DataError, match=f"'x'.*row 17 has '{cell}'"):
        km.lm(formula, d)


def test_such_a_column_can_be_declared_a_factor():
    d = unbalanced().assign(dose=lambda d: d.g.astype(str).replace("0", "control"))
    assert km.lm("y ~ dose", d, factors=["dose"]).rank == 12


def test_levels_that_differ_in_case_or_spaces_draw_a_warning():
    d = unbalanced()
    d.loc[0, "a"] = "A1 "
    with pytest.warns(km.DataWarning, match="'A1 ', 'a1'") as caught:
        fit = km.lm("y ~ a", d)
    assert caught[0].filename == __file__
    assert "case or spaces" in str(fit)


@pytest.mark.parametrize(
    "labels", [["week1", "week2", "week10", "week20"], ["pre", "mid", "post", "late"]]
)
def test_a_doubtful_order_draws_a_warning_only_where_order_matters(labels):
    d = longitudinal().assign(visit=lambda d: np.array(labels)[d.visit - 1])
    with pytest.warns(km.DataWarning, match="order in time"):
        km.Model("y ~ 1", d, residual="ar1(visit | id)")
    km.Model("y ~ 1", d, residual="un(visit | id)")
    km.Model("y ~ 1", d.assign(visit=pd.Categorical(d.visit, labels)), residual="ar1(visit | id)")


@pytest.mark.parametrize(
    ("formula", "change", "error", "message"),
    [
        ("y ~ X", {}, km.FormulaError, "did you mean 'x'"),
        ("y ~ np.log(weight)", {}, km.FormulaError, "no column 'weight'"),
        ("y ~ sqr(x)", {}, km.FormulaError, "no function 'sqr'"),
        ("y ~ x", {"y": 2.0}, km.DataError, "'y' is 2 in every row"),
        ("y ~ x", {"y": np.nan}, km.DataError, "'y' has no value"),
        ("y ~ x", {"x": np.inf}, km.DataError, "'x' is infinite"),
        ("y ~ np.log(g)", {}, km.DataError, r"np.log\(g\)' is infinite"),
        ("a ~ x", {}, km.DataError, "response 'a' must be numbers"),
        ("y ~ x", {"x": 1j}, km.DataError, "complex"),
        ("y ~ (1|g)", {"g": "only"}, km.DataError, "'g' has only one level"),
        ("y ~ (1|x)", {}, km.ModelError, "'x' has a level for each"),
        ("y ~ C(x)", {}, km.ModelError, "use up all 120 rows"),
    ],
)
def test_bad_input_is_named(formula, change, error, message):
    with pytest.raises(error, match=message):
        km.lmm(formula, unbalanced().assign(**change))


def test_bad_weights_and_options_are_named():
    d = unbalanced()
    with pytest.raises(km.DataError, match="'g' must be positive"):
        km.lm("y ~ x", d, weights="g")
    with pytest.raises(ValueError, match="'kenward-roger'"):
        km.lm("y ~ x", d, df="kr")
    with pytest.raises(km.FormulaError, match="use lmm"):
        km.lm("y ~ (1|g)", d)
    with pytest.raises(TypeError, match="dict of arrays"):
        km.lm("y ~ x", [1, 2])


def test_an_undefined_transform_is_not_dropped_in_silence():
    d = unbalanced()
    with pytest.warns(km.DataWarning, match="undefined in"):
        assert km.lm("y ~ np.sqrt(x - 2)", d).nobs == (d.x >= 2).sum()


def test_transforms_cope_with_missing_values():
    d = with_gaps()
    fit = km.lm("y ~ center(x) + I(g > 4)", d)
    assert fit.nobs == len(d.dropna(subset=["y", "x", "g"]))
    assert_allclose(fit.params.iloc[1:], km.lm("y ~ x + I(g > 4)", d).params.iloc[1:])


def test_a_formula_sees_the_callers_functions_and_columns_hide_none():
    def shifted(values, by):
        return values + by

    step = 3  # noqa: F841
    d = unbalanced().assign(C=lambda d: d.x).rename(columns={"x": "my x"})
    fit = km.lm("y ~ shifted(`my x`, step) + C(g) + np.log(C)", d)
    assert_allclose(fit.params, km.lm("y ~ I(C + 3) + g + np.log(C)", d, factors="g").params)


def test_a_column_may_be_named_as_a_python_keyword():
    d = unbalanced().assign(**{"yield": lambda d: d.x})
    fit = km.lm("y ~ `yield` + np.log(`yield`)", d)
    assert list(fit.params.index) == ["Intercept", "yield", "np.log(`yield`)"]
    assert_allclose(fit.predict({"yield": 2}), km.lm("y ~ x + np.log(x)", d).predict({"x": [2]}))


def test_powers_of_integers_do_not_overflow():
    d = unbalanced().assign(big=lambda d: (d.g + 1) * 1000)
    slope = km.lm("y ~ I(big**6)", d).params.iloc[1]
    assert slope == pytest.approx(np.polyfit((d.g + 1.0) ** 6, d.y, 1)[0] / 1e18, rel=1e-9, abs=0)


def test_a_collinear_covariate_is_named_and_the_fit_goes_on():
    d = unbalanced().assign(twice=lambda d: 2 * d.x + 1)
    with pytest.warns(km.IdentifiabilityWarning, match="'twice' cannot be told"):
        fit = km.lmm("y ~ x + twice + a + (1|g)", d)
    assert fit.coef.loc["twice"].isna().all()
    assert_allclose(fit.params.dropna(), km.lmm("y ~ x + a + (1|g)", d).params, rtol=1e-7)


def test_a_huge_fixed_factor_is_refused():
    ids, visits = np.indices((50_000, 4)).reshape(2, -1)
    d = {"y": np.sin(ids + visits), "id": ids, "visit": visits}
    with pytest.raises(km.LimitError, match="id:visit alone has 200,000"):
        km.lmm("y ~ id*visit", d, factors=["id", "visit"])
    with pytest.raises(km.LimitError, match="effects for each level"):
        km.lmm("y ~ (id|visit)", d, factors=["id"])


def test_long_ids_stay_apart_beside_a_missing_one(tmp_path):
    ids = [None, *(10**17 + k % 6 for k in range(35))]
    table = pl.DataFrame({"y": np.random.default_rng(0).normal(size=36), "g": ids})
    table.write_parquet(tmp_path / "t.parquet")
    for data in table, table.to_arrow(), km.read_table(tmp_path / "t.parquet"):
        assert len(km.Model("y ~ C(g)", data).exog_names) == 6
    with pytest.warns(km.DataWarning, match="rounded to one"):
        km.Model("y ~ 1 + (1|g)", {"y": table["y"], "g": 1e17 + 64 * (np.arange(36) % 6)})


def test_dates_count_as_days():
    days = np.tile([0, 1, 4, 40], 12)
    noise = np.random.default_rng(1).normal(size=48)
    data = pd.DataFrame({"y": noise.cumsum(), "t": days, "id": np.arange(48) // 4})
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["t"], unit="D")
    expected = km.lmm("y ~ 1", data, residual="sppow(t | id)").deviance
    for dates in times, times.dt.date, times.dt.to_period("D"):
        fit = km.lmm("y ~ 1", data.assign(t=dates), residual="sppow(t | id)")
        assert fit.deviance == pytest.approx(expected)


@pytest.mark.parametrize(
    "spelling",
    [lambda k: k / 10 + 0.2, lambda k: 100.2 + k / 10 - 100, lambda k: (k + 2) * 0.1],
)
def test_numbers_that_differ_by_rounding_are_one_level(spelling):
    d = longitudinal()
    d["hours"] = np.where(d.arm == "A", (d.visit + 2) / 10, spelling(d.visit))
    fit = km.lmm("y ~ C(hours)", d, residual="ar1(hours | id)")
    expected = km.lmm("y ~ C(visit)", d, residual="ar1(visit | id)")
    assert_allclose(fit.coef, expected.coef, rtol=1e-6)
    assert list(fit.means("hours").table.index) == [0.3, 0.4, 0.5, 0.6]
    assert_allclose(fit.predict(d[4:8]).estimate, expected.fittedvalues[4:8], rtol=1e-6)
    assert len(fit.means("hours").versus(0.1 + 0.2)) == 3


@pytest.mark.parametrize(
    "levels",
    [[0, 1e-12, 1, 2], [1e-20, 1e-15, 1e-9, 1], 1e15 + np.arange(4), 1.7e9 + np.arange(4) / 1e3],
)
def test_numbers_that_are_only_small_or_close_stay_apart(levels):
    d = longitudinal()
    assert km.lm("y ~ C(dose)", d.assign(dose=np.array(levels)[d.visit - 1])).rank == 4


def test_a_level_in_single_precision_is_found_as_typed():
    d = longitudinal().assign(dose=lambda d: (d.visit / 10).astype(np.float32))
    means = km.lm("y ~ dose", d, factors="dose").means("dose", at={"dose": 0.3})
    assert means.table.estimate.item() == pytest.approx(d.y[d.visit == 3].mean())


@pytest.mark.parametrize(("first", "kind"), [(1e17, float), (1e22, float), (3e7, np.float32)])
@pytest.mark.parametrize("model", [("y ~ (1|id)", None), ("y ~ 1", "cs(1 | id)")])
def test_ids_too_long_for_their_floats_draw_a_warning(first, kind, model):
    d = longitudinal().assign(id=lambda d: (first * (1 + d.id / 1e6)).astype(kind))
    with pytest.warns(km.DataWarning, match="rounded to one"):
        km.Model(model[0], d, residual=model[1])


@pytest.mark.parametrize("code", ["factor(id)", "C(id.astype(str))", "C(id % 100)"])
def test_long_ids_stay_apart_inside_an_expression(code):
    d = longitudinal().assign(id=lambda d: 10**17 + d.id)
    assert km.lm(f"y ~ {code}", d).rank == 40


@pytest.mark.parametrize("formula", ["high ~ x", "y ~ I(high * x)", "y ~ I(~high)", "y ~ high"])
def test_truths_with_a_gap_are_truths(formula):
    d = unbalanced().assign(high=lambda d: d.y > 1)
    gap = d.astype({"high": object}).assign(high=lambda d: d.high.mask(d.index == 0, None))
    for data in gap, pl.from_pandas(gap), gap.to_dict("list"):
        assert_allclose(km.lm(formula, data).params, km.lm(formula, d[1:]).params)


def test_categories_keep_their_order_in_a_dict_of_other_libraries_columns():
    d = unbalanced().assign(a=lambda d: pd.Categorical(d.a, ["a2", "a0", "a1"]))
    table = pl.from_pandas(d).cast({"a": pl.Enum(["a2", "a0", "a1"])})
    arrow = pa.Table.from_pandas(d)
    chunks = {name: arrow[name] for name in "ay"}
    for data in table.to_dict(), chunks, {name: each.chunk(0) for name, each in chunks.items()}:
        assert list(km.lm("y ~ a", data).params.index[1:]) == ["a[T.a0]", "a[T.a1]"]
