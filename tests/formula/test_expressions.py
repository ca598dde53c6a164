"""An expression gives the fit of the column that it stands for, in the data and in new rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import kronmix as km
from kronmix._expressions.safety import require_mathematical
from layouts import unbalanced

DATA = unbalanced().assign(z=lambda d: np.cos(d.index**2))
GAPS = DATA.assign(
    x=DATA.x.mask(DATA.index % 10 == 3), a=DATA.a.mask(DATA.index % 15 == 1), flag=DATA.z > 0
)
X, A = GAPS.x, GAPS.a
HIGH = (X > 3).astype(float).mask(X.isna())


def assert_same_fit(fit, expected):
    assert list(fit.fittedvalues.index) == list(expected.fittedvalues.index)
    assert_allclose(fit.fittedvalues, expected.fittedvalues, atol=1e-9)


WITH_GAPS = {
    "np.where(x > 3, 1, 0)": HIGH,
    "np.where(x > 3, 'high', 'low')": HIGH,
    "ifelse(x > 3, 'high', 'low')": HIGH,
    "I((x > 3) * 1)": HIGH,
    "I((x > 3).astype(int))": HIGH,
    "C((x > 3).astype(str))": HIGH,
    "I(x.gt(3) * z)": HIGH * GAPS.z,
    "I(x.apply(lambda v: 1 if v > 3 else 0))": HIGH,
    "np.digitize(x, [3])": HIGH,
    "np.select([x > 3], [1], 0)": HIGH,
    "I(x.between(3, 9) * 1)": HIGH,
    "I(x.where(x > 3, 0))": X * HIGH,
    "I(x.astype(int))": np.floor(X),
    "C(x.astype(int))": np.floor(X).astype("category"),
    "I(center(x) > 0)": (X.mean() < X).astype(float).mask(X.isna()),
    "I(x > np.median(x))": (X.median() < X).astype(float).mask(X.isna()),
    "I(scale(x) * scale(x))": (X - X.mean()) ** 2,
    "I((a == 'a1') * 1)": (A == "a1").astype(float).mask(A.isna()),
    "I(a.isin(['a1']))": (A == "a1").astype(float).mask(A.isna()),
    "np.where(flag, x, 0)": X.where(GAPS.flag, 0),
    "I(x.where(flag, 0))": X.where(GAPS.flag, 0),
    "I(flag & (x > 3))": HIGH.where(GAPS.flag, 0),
    "I(flag | (x > 3))": HIGH.where(~GAPS.flag, 1),
    "I(x.isna())": X.isna(),
    "np.isnan(x)": X.isna(),
    "I(x != x)": X.isna(),
    "I(!is.na(x))": X.isna(),
    "I(a.notna())": A.isna(),
    "I(x.fillna(0) > 3)": HIGH.fillna(0),
    "I(x.notna() & (x > 3))": HIGH.fillna(0),
    "C(a.fillna('none'))": A.fillna("none"),
    "np.where(x.isna(), 0, x)": X.fillna(0),
    "np.nan_to_num(x)": X.fillna(0),
    "I(x.replace(np.nan, 0))": X.fillna(0),
    "I(x.fillna(x.mean()))": X.fillna(X.mean()),
    "ifelse(is.na(x), median(x, na.rm=TRUE), x)": X.fillna(X.median()),
}


@pytest.mark.parametrize("code", WITH_GAPS)
@pytest.mark.parametrize("nullable", [False, True])
def test_a_gap_spreads_unless_the_code_minds_it(code, nullable):
    data = GAPS.convert_dtypes() if nullable else GAPS
    fit = km.lm(f"y ~ b + {code}", data)
    expected = km.lm("y ~ b + column", GAPS.assign(column=WITH_GAPS[code]))
    assert_same_fit(fit, expected)
    for rows in [1, 3, 4, 13, 16], [3], [50]:
        found = pickle.loads(pickle.dumps(fit)).predict(data.iloc[rows]).estimate
        assert_allclose(found, expected.fittedvalues.reindex(rows), atol=1e-9)


def test_blank_text_is_a_gap_inside_an_expression():
    assert km.lm("y ~ np.where(a == 'a1', 1, 0)", GAPS.fillna({"a": " "})).nobs == A.count()


def test_a_gap_in_a_computed_operand_or_in_the_response_is_no_zero():
    with pytest.warns(km.DataWarning, match="undefined in 1 rows"):
        assert km.lm("y ~ I(z.diff() > 0)", DATA).nobs == 119
    assert km.lm("I((x > 3) * 1) ~ z", GAPS).nobs == X.count()
    with pytest.raises(km.DataError, match="missing in 12 rows"):
        km.lm("y ~ np.where(x > 3, 1, 0)", GAPS, missing="raise")


def test_a_function_that_hides_gaps_draws_a_warning():
    def step(values):
        return np.where(values > 3, 1, 0)

    def absent(values):
        return values.isna()

    def above(values):
        return values > 3

    with pytest.warns(km.DataWarning, match="12 rows where its input is missing"):
        km.lm("y ~ step(x)", GAPS)
    with pytest.warns(km.DataWarning, match="they are kept"):
        assert km.lm("y ~ absent(x)", GAPS).nobs == 120
    assert km.lm("y ~ above(x)", GAPS).nobs == X.count()


TABLES = {
    "sorted": DATA.sort_values("y"),
    "filtered": DATA[DATA.x > 2],
    "labelled": DATA.set_axis([f"r{i}" for i in DATA.index]),
    "repeated": DATA.set_axis(DATA.index // 2),
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("code", ["base", "d.z", "d['z']", "np.where(base < 9, base, 0)"])
def test_an_outside_series_is_paired_by_its_index(kind, code):
    d = TABLES[kind]
    base = DATA.z if kind in ("sorted", "filtered") else d.z  # noqa: F841
    assert_same_fit(km.lm(f"I(y - {code}) ~ x", d), km.lm("I(y - z) ~ x", d))
    fit = km.lm(f"y ~ I({code})", d)
    assert_same_fit(fit, km.lm("y ~ z", d))
    with pytest.raises(km.ModelError, match="other rows"):
        fit.predict(d)


def test_a_series_that_is_looked_up_or_summarized_stays_whole():
    d, whole = TABLES["filtered"], DATA.z  # noqa: F841
    expected = km.lm("y ~ column", d.assign(column=DATA.z.to_numpy()[d.g]))
    assert_same_fit(km.lm("y ~ I(g.map(whole))", d), expected)
    shift = km.lm("I(y - whole.mean()) ~ 1", d).params.item()
    assert shift == pytest.approx(d.y.mean() - DATA.z.mean())


def test_a_series_that_cannot_be_paired_is_named():
    d, short = TABLES["sorted"], DATA.z[5:]  # noqa: F841

    def change(values):
        return values - DATA.z

    with pytest.raises(km.FormulaError, match="short does not have a value for each row"):
        km.lm("I(y - short) ~ x", d)
    with pytest.warns(km.DataWarning, match="wrong rows"):
        km.lm("change(y) ~ x", d)


@pytest.mark.parametrize(
    "code",
    [
        "I(x - x.mean())",
        "I((x - np.mean(x)) / x.std())",
        "I((x - mean(x)) / sd(x))",
        "I(x > x.median())",
        "I(x / max(x))",
        "I(x - z.min())",
        "I(x.clip(upper=x.quantile(0.8)))",
        "bs(x, knots=np.quantile(x, [0.3, 0.6]))",
        "I(center(x) * center(x))",
        "I(kind.cat.codes)",
        "as.numeric(kind)",
        "I(kind > 'a2')",
        "relevel(a, 'a2')",
        "ns(x, df=3):c",
    ],
)
def test_new_rows_get_what_the_same_rows_got_in_the_fit(code):
    d = DATA.assign(kind=pd.Categorical(DATA.a, ["a1", "a2", "a0"], ordered=True))
    fit = pickle.loads(pickle.dumps(km.lm(f"y ~ {code}", d)))
    new = d[d.a == "a0"].iloc[:5].astype({"kind": str})
    assert_allclose(fit.predict(new).estimate, fit.fittedvalues[new.index])


@pytest.mark.parametrize(
    "code",
    ["x.ffill()", "x.interpolate()", "x.fillna(typical(x))", "x.groupby(g).transform('mean')"],
)
def test_what_needs_the_other_rows_is_refused_for_new_data(code):
    def typical(values):
        return values.mean()

    fit = km.lm(f"y ~ I({code})", GAPS)
    with pytest.raises(km.ModelError, match="other rows"):
        fit.predict(GAPS.iloc[2:5])


FROM_R = {
    "I(x^2)": "I(x**2)",
    "I((x - 3)^2 * 2)": "I(2 * (x - 3)**2)",
    "I(x^(1/2))": "np.sqrt(x)",
    "I(x^-1)": "I(1 / x)",
    "I(-x^2)": "I(0 - x * x)",
    "I(2^x)": "np.exp2(x)",
    "I(log(x)^2)": "I(np.log(x)**2)",
    "I((x > 3) ^ (z > 0))": "I((x > 3) != (z > 0))",
    "(b + c)^2": "b*c",
    "b + c %in% b": "b/c",
    "I(x > 2 & z < 0 | g == 3)": "I(((x > 2) & (z < 0)) | (g == 3))",
    "ifelse(x >= 2 && a != 'a0', 1, 0)": "I((x >= 2) & (a != 'a0'))",
    "I(g %% 3) + I(g %/% 3)": "I(g % 3) + I(g // 3)",
    "interaction(a, c)": "C(a + c)",
    "poly(x, 2, raw=T)": "x + I(x**2)",
    "sqrt(x)": "np.sqrt(x)",
    "log(x, base=10)": "np.log10(x)",
    "log(x, 2)": "np.log2(x)",
    "pmax(x - 3, 0)": "np.maximum(x - 3, 0)",
    "sin(2*pi*x)": "np.sin(2 * np.pi * x)",
    "factor(g)": "C(g)",
    "as.factor(g)": "C(g)",
    "as.character(g)": "C(g)",
    "C(factor(a), contr.sum)": "C(a, contr.sum)",
    "factor(a, levels=c('a2', 'a0', 'a1'))": "C(a, levels=['a2', 'a0', 'a1'])",
    "relevel(factor(a), ref='a1')": "C(a, Treatment('a1'))",
    "as.numeric(text)": "g",
    "as.numeric(x > 3)": "I(x > 3)",
    "as.numeric(factor(c))": "I(1 + (c == 'c1'))",
    "as.integer(x)": "np.floor(x)",
    "ifelse(c == 'c1', x, 0)": "I((c == 'c1') * x)",
    "I(a %in% c('a1', 'a2'))": "I(a != 'a0')",
    "cut(x, c(0, 3, Inf))": "I(x > 3)",
    "scale(x, scale=FALSE)": "center(x)",
    "poly(x, 2, raw=TRUE)": "x + I(x**2)",
    "splines::bs(x, df=4)": "bs(x, df=4)",
}


@pytest.mark.parametrize("code", FROM_R)
def test_r_spellings_mean_what_they_do_in_r(code):
    d = DATA.assign(text=DATA.g.astype(str))
    assert_allclose(km.lm(f"y ~ {code}", d).params, km.lm(f"y ~ {FROM_R[code]}", d).params)


def test_r_spellings_reach_the_response_the_random_terms_and_the_command_line():
    found = km.lmm("y^2 ~ x + (1|as.factor(g))", DATA)
    assert found.deviance == pytest.approx(km.lmm("I(y**2) ~ x + (1|g)", DATA).deviance)
    require_mathematical("y ~ I(x^2) + as.factor(a) + ifelse(x > 1, sqrt(x), 0) + ns(x, 3)")
    with pytest.raises(km.FormulaError, match="not allowed"):
        require_mathematical("y ~ I(9^9^9)")


def test_ns_spans_the_natural_splines_with_knots_at_quantiles():
    knots = np.quantile(DATA.x, [0, 0.25, 0.5, 0.75, 1])
    basis = CubicSpline(knots, np.eye(5), bc_type="natural")(DATA.x)
    expected = basis @ np.linalg.lstsq(basis, DATA.y)[0]
    assert_allclose(km.lm("y ~ ns(x, df=4)", DATA).fittedvalues, expected)


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        ("I(x^z)", r"write \*\*"),
        ("I(x > 2 and z < 0)", "Join comparisons"),
        ("relevel(a, 'A')", "no level of a"),
        ("factor(a, levels=c('a0', 'a1'))", "leaves out 'a2'"),
        ("as.numeric(factor(g))", "astype"),
        ("I(x - mean)", "no column 'mean'"),
    ],
)
def test_what_cannot_be_translated_gets_advice(code, advice):
    with pytest.raises(km.FormulaError, match=advice):
        km.lm(f"y ~ {code}", DATA)


@pytest.mark.parametrize("name", ["yield", "class", "lambda", "in", "return"])
@pytest.mark.parametrize(
    "formula", ["np.log({0}) ~ z", "{0} / 10 ~ z", "y ~ I({0}**2) + {0}", "y ~ poly({0}, 2):a"]
)
def test_a_column_named_as_a_keyword_can_be_transformed(name, formula):
    d = DATA.rename(columns={"x": name})
    fit = km.lm(formula.format(name), d)
    assert_same_fit(fit, km.lm(formula.format("x"), DATA))
    assert_allclose(fit.predict(d[:3]).estimate, fit.fittedvalues[:3])
