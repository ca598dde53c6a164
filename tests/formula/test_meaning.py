"""What is written is what is fitted, or a warning says what to write."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import kronmix as km
from layouts import longitudinal, unbalanced

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")


def visits():
    return longitudinal().astype({"visit": "category"})


def warning_of(*arguments, **options):
    with pytest.warns(km.DataWarning) as caught:
        model = km.Model(*arguments, **options)
    assert len(caught) == 1
    return model, str(caught[0].message)


@pytest.mark.parametrize("term", ["(1 + a||g)", "(a + 1||g)", "((1 + a)||g)", "diag(1 + a|g)"])
def test_a_written_intercept_stays_beside_the_levels(term):
    d = unbalanced()
    fit = km.lmm(f"y ~ x + {term}", d)
    names = ["var(Intercept)", "var(a[a0])", "var(a[a1])", "var(a[a2])"]
    assert list(fit.varcomp.loc["g"].index) == names
    d[["a0", "a1", "a2"]] = pd.get_dummies(d.a, dtype=float)
    by_hand = km.lmm("y ~ x + (1|g) + (0 + a0|g) + (0 + a1|g) + (0 + a2|g)", d)
    assert fit.deviance == pytest.approx(by_hand.deviance)
    assert_allclose(fit.predict(d), by_hand.predict(d), rtol=1e-4)


def test_a_plain_double_bar_names_both_meanings():
    d = unbalanced().rename(columns={"a": "my factor"})
    model, said = warning_of("y ~ x + (`my factor`||g)", d)
    shared, apart = (km.lmm(f"y ~ x + {term}", d) for term in re.findall(r"\([01] \+.*?\)", said))
    assert model.fit().deviance == apart.deviance
    assert len(shared.varcomp) == len(apart.varcomp) + 1


@pytest.mark.parametrize("term", ["ar1(1 + visit|id)", "vc(1 + C(visit)|id)"])
def test_an_intercept_that_a_structure_displaces_is_named(term):
    assert "add the term (1 | id)" in warning_of(f"y ~ {term}", longitudinal())[1]


@pytest.mark.parametrize(
    ("written", "fitted", "words"),
    [
        ("(1|g) + (1 | g)", "(1|g)", "kinship=False"),
        ("(x|g) + (1 + x|g)", "(x|g)", "fitted once"),
        ("(1|g + b)", "(1|g) + (1|b)", "g:b"),
        ("(1|g*b)", "(1|g) + (1|b) + (1|g:b)", "separate term"),
        ("x - g", "x", "I(a - b)"),
        ("a:(x - g)", "a:x", "'- g' is ignored"),
        ("x + (x - b|g)", "x + (x|g)", "'- b' is ignored"),
        ("x + x*x", "x", "I(x**2)"),
        ("a*x*x", "a*x", "I(x**2)"),
        ("x - offset(g)", "x", "+ offset(-(g))"),
    ],
)
def test_terms_that_are_merged_split_or_ignored(written, fitted, words):
    model, said = warning_of(f"y ~ {written}", unbalanced())
    assert words in said
    assert model.fit().deviance == km.lmm(f"y ~ {fitted}", unbalanced()).deviance


@pytest.mark.parametrize("right", ["(1|g/a) + (1|g/b)", "(1|g/(a + b))", "a*b - a:b - 1"])
def test_usual_shorthand_draws_no_warning(right):
    assert km.Model(f"y ~ {right}", unbalanced()).nobs == 120


@pytest.mark.parametrize(
    ("term", "residual"),
    [
        ("un(visit|id)", "un(visit|id)"),
        ("ar1(visit|id)", "ar1(visit|id)"),
        ("arh1(visit | arm / id)", "arh1(visit|id, by=arm)"),
        ("toep(visit|id, bands=2)", "toep(visit|id, bands=2)"),
    ],
)
def test_a_residual_structure_in_the_formula_is_translated(term, residual):
    advised = re.search("residual='(.*?)'", warning_of(f"y ~ arm + {term}", visits())[1])[1]
    found, right = (km.lmm("y ~ arm", visits(), residual=each) for each in (advised, residual))
    assert found.deviance == pytest.approx(right.deviance)


@pytest.mark.parametrize(
    ("typed", "ours"),
    [("us", "un"), ("UN", "un"), ("ar1h", "arh1"), ("adh", "ante1"), ("ARH(1)", "arh1")],
)
def test_other_names_of_structures(typed, ours):
    found, right = (km.lmm("y ~ 1", visits(), residual=f"{s}(visit|id)") for s in (typed, ours))
    assert found.varcomp.equals(right.varcomp)


@pytest.mark.parametrize(
    ("right", "residual", "words"),
    [
        ("1", "corAR1(form = ~ visit | id)", "ar1(time | subject)"),
        ("1", "varIdent(form = ~ 1 | arm)", "vc(by=group)"),
        ("1", "UN", "un(time | subject)"),
        ("1", "us(visit | arm / id)", "un(visit | arm:id, by=arm)"),
        ("sp_exp(a, b | id)", None, "spexp(a + b | id)"),
        ("ar1h(visit | arm / id)", None, "residual='arh1(visit | arm:id, by=arm)'"),
        ("us(visit | id)", None, "residual='un(visit | id)'"),
        ("1", "ar1(~visit | id)", "leave it out"),
        ("(y | id)", None, "also on the right"),
        ("2*visit", None, "inside I()"),
        ("arm + Error(id/visit)", None, "(1|subject)"),
        ("visit^2", None, "I(visit**2)"),
        ("arm:`the visit`^0.5", None, "I(`the visit`**0.5)"),
        ("np.log(visit)^2", None, "I(np.log(visit)**2)"),
        ("(visit - 3)^2", None, "inside I()"),
        ("(visit - 1)^2", None, "inside I()"),
        ("visit/100", None, "inside I()"),
        ("visit^-1", None, "inside I()"),
        ("the visit", None, "backticks"),
    ],
)
def test_habits_that_are_translated(right, residual, words):
    with pytest.raises(km.FormulaError, match=re.escape(words)):
        km.Model(f"y ~ {right}", longitudinal(), residual=residual)


@pytest.mark.parametrize("residual", ["vc(arm)", "vc(1 | arm)"])
def test_one_variance_that_looks_like_several(residual):
    assert "vc(by=arm)" in warning_of("y ~ arm", longitudinal(), residual=residual)[1]


def test_a_column_given_as_the_random_part_of_an_ancova():
    with pytest.warns(km.DataWarning, match=re.escape("random='(1|g)'")):
        km.ancova("y", "a", "x", unbalanced(), random="g")


def test_subjects_numbered_within_arms_are_counted_apart():
    unique = longitudinal(subjects=8)
    shared = unique.assign(id=unique.id // 2)
    model, said = warning_of("y ~ arm", shared, residual="ar1(visit|id, by=arm)")
    assert "arm:id" in said
    right = km.lmm("y ~ arm", unique, residual="ar1(visit|id, by=arm)")
    assert model.fit().bic == pytest.approx(right.bic)
    for fit in (
        model.fit(),
        km.lmm("y ~ arm", shared, residual="ar1(visit|arm:id, by=arm)"),
        km.lmm("y ~ arm + (1|id, by=arm)", shared),
    ):
        assert fit.anova(df="between-within")["den_df"].item() == 8 - 2


@pytest.mark.parametrize("residual", ["un(visit|id)", "ar1(visit|id)", "vc(by=visit)"])
def test_a_visit_with_a_constant_response_is_named(residual):
    d = visits()
    d["y"] -= d.groupby("id").y.transform("first")
    assert "visit '1'" in warning_of("y ~ visit + arh1(0 + visit|id)", d)[1]
    assert "visit '1'" in warning_of("y ~ visit", d, residual=residual)[1]
    assert km.lmm("y ~ visit", d[d.visit != 1], residual=residual).converged


@pytest.mark.parametrize(
    "right", ["a*b", "0 + a + b", "a/x + poly(x, 2)", "C(a, contr.sum)*x", "x + offset(g)", "0 + x"]
)
@pytest.mark.filterwarnings("ignore::kronmix.IdentifiabilityWarning")
def test_exog_times_params_is_the_fitted_mean(right):
    d = unbalanced().query("a != 'a1' or b != 'b1'")
    model = km.Model(f"y ~ {right} + (1|g)", d)
    fit = model.fit()
    params = fit.params.dropna()
    assert model.exog_names == list(params.index)
    assert_allclose(model.endog - model.exog @ params, fit.residuals("marginal"), atol=1e-9)


@pytest.mark.parametrize(
    "labels",
    [
        lambda d: {"g": d.g.astype(str), "b": d.b},
        lambda d: [pd.Categorical(d.g), d.b.to_numpy()],
        lambda d: [d[["g"]].astype(str), d[["b"]].to_numpy()],
        lambda d: d[["g", "b"]].astype("category"),
    ],
)
def test_vectors_of_labels_stand_for_their_indicators(labels):
    d = unbalanced()
    fit = km.Model.from_arrays(d.y, np.c_[np.ones(120), d.x], labels(d)).fit()
    assert fit.deviance == pytest.approx(km.lmm("y ~ x + (1|g) + (1|b)", d).deviance)


def test_a_vector_of_whole_numbers_as_z_is_doubted():
    d = unbalanced()
    with pytest.warns(km.DataWarning, match="pd.Categorical"):
        doubted = km.Model.from_arrays(d.y, np.ones(120), d.g)
    meant = km.Model.from_arrays(d.y, np.ones(120), csr_array(d[["g"]].to_numpy()))
    assert doubted.fit().deviance == meant.fit().deviance
