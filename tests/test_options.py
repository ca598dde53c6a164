"""Choices, flags, and the arguments of other programs."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kronmix as km
from layouts import unbalanced

FORMULA = "y ~ a + x + (1|g)"
DATA = unbalanced().iloc[:60]
FIT = km.lmm(FORMULA, DATA)


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ({"REML": False}, {"method": "ml"}),
        ({"reml": True, "maxiter": 50}, {}),
        ({"method": "ML"}, {"method": "ml"}),
        ({"method": "Type3"}, {"method": "anova3"}),
        ({"method": "MINQUE", "prior": {"g": 2}}, {"method": "minque", "prior": {"g": 2}}),
        ({"ddf": "Kenward-Roger"}, {"df": "kenward-roger"}),
        ({"ddfm": "BETWITHIN"}, {"df": "between-within"}),
        ({"df": "kenward_roger", "coding": "SAS"}, {"df": "kenward-roger", "coding": "sas"}),
    ],
)
def test_other_spellings_give_the_same_fit(typed, ours):
    model, right = km.Model(FORMULA, DATA), km.lmm(FORMULA, DATA, **ours)
    assert str(km.lmm(FORMULA, DATA, **typed)) == str(model.fit(**typed)) == str(right)
    assert_allclose(model.fit_many(DATA[["y"]], **typed).params[0], right.params, atol=1e-6)


def test_other_spellings_after_the_fit():
    assert FIT.anova(typ="II", ddf="Kenward-Roger").equals(FIT.anova(2, df="kenward-roger"))
    assert FIT.ems("I").equals(FIT.ems(1))
    assert FIT.estimable_functions("III", "a").equals(FIT.estimable_functions(3, "a"))
    assert FIT.residuals("Studentised").equals(FIT.residuals("studentized"))
    assert FIT.criteria("SAS").equals(FIT.criteria())
    assert FIT.means("a").pairs("Šidák").equals(FIT.means("a").pairs("sidak"))
    assert FIT.predict(newdata=DATA, interval="Confidence").equals(
        FIT.predict(DATA, True, "confidence")
    )
    table = km.compare_methods(FORMULA, DATA, ["MINQUE", "minque"], prior={"g": 2})
    assert table["MINQUE"].equals(table["minque"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": "g"}, "(1 | g)"),
        ({"groups": DATA.g, "re_formula": "~x"}, "(x | g)"),
        ({"random": "~ 1 | g/a"}, "(1 | g/a)"),
        ({"correlation": "corAR1()"}, "residual="),
        ({"offset": DATA.x}, "offset(column)"),
        ({"weight": "x"}, "did you mean 'weights'"),
        ({"reml": False, "method": "lbfgs"}, "leave method= out"),
    ],
)
def test_foreign_arguments_are_translated(options, words):
    with pytest.raises(TypeError, match=re.escape(words)):
        km.lmm("y ~ x", DATA, **options)


@pytest.mark.parametrize("value", ["False", ["a"], 0.5])
@pytest.mark.parametrize(
    "call",
    [
        lambda value: FIT.G(correlation=value),
        lambda value: FIT.V([0, 1], correlation=value),
        lambda value: FIT.bootstrap(2, progress=value),
        lambda value: km.lmm(FORMULA, DATA, REML=value),
        lambda value: km.power(FIT, exact=value),
        lambda value: km.genetics.Kinship(np.eye(2), repair=value),
    ],
)
def test_a_flag_takes_nothing_that_is_merely_truthy(call, value):
    with pytest.raises(TypeError, match="must be True or False"):
        call(value)


def test_a_df_method_given_as_the_method_is_translated():
    with pytest.raises(ValueError, match="pass df='Kenward-Roger'"):
        km.lmm(FORMULA, DATA, method="Kenward-Roger")


def test_a_level_given_as_alpha_is_doubted():
    with pytest.warns(km.DataWarning, match="level=0.95"):
        FIT.conf_int(0.95)


def test_predictions_with_some_random_terms():
    fit = km.lmm("y ~ x + (1|g) + (1|a)", DATA)
    effects = fit.random_effects().loc["a"].droplevel("term")["estimate"]
    right = fit.params["Intercept"] + fit.params["x"] * DATA.x + effects[DATA.a].to_numpy()
    for data in None, DATA.drop(columns="g"):
        assert_allclose(fit.predict(data, random=["a"])["estimate"], right)
    pd.testing.assert_frame_equal(fit.predict(DATA, random=["a", "g"]), fit.predict(DATA))
    with pytest.raises(km.FormulaError, match="no random term 'no'"):
        fit.predict(random="no")
