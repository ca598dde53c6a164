"""Linear functions that users write: their names, their labels, and their df from the design."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kronmix as km
from layouts import unbalanced

# A split plot on 3 days: prep has 4 df for error, and temp has 24.
SPLIT_PLOT = km.lmm(
    "strength ~ prep + temp + (1|day) + (1|day:prep)",
    km.datasets.load("paper"),
    factors=["prep", "temp"],
    df="containment",
)


@pytest.mark.parametrize(
    ("function", "df"),
    [
        ({"Intercept": 1}, 6),
        ({"Intercept": 1, "ingot[1]": 1}, 14),
        ({"ingot[1]": 1}, 14),
    ],
)
def test_the_intercept_gives_its_df_only_when_alone(function, df):
    fit = km.lmm("pressure ~ (1|ingot)", km.datasets.load("ingots"), df="containment")
    assert fit.estimate(function)["df"].item() == df


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_a_function_takes_the_least_df_of_its_terms_at_any_scale(scale):
    whole, sub = {"prep[1]": scale, "prep[2]": -scale}, {"temp[200]": scale, "temp[225]": -scale}
    assert list(SPLIT_PLOT.estimate([whole, sub, whole | sub])["df"]) == [4, 24, 4]


def test_a_random_interaction_has_two_spellings():
    table = SPLIT_PLOT.estimate({"joined": {"day:prep[1:2]": 1}, "apart": {"day[1]:prep[2]": 1}})
    blup = SPLIT_PLOT.random_effects().loc[("day:prep", "1:2", "Intercept"), "estimate"]
    assert table["estimate"].to_dict() == pytest.approx({"joined": blup, "apart": blup})


@pytest.mark.parametrize("functions", [[], [{"Intercept": 1}, "prep"], 3])
def test_what_is_no_function_is_refused(functions):
    with pytest.raises(TypeError, match="a function is a dict of weights"):
        SPLIT_PLOT.estimate(functions)


def test_estimable_functions_default_to_type_3_and_to_every_term():
    fit = km.lm("y ~ a*c", unbalanced())
    assert fit.estimable_functions(term="a").equals(fit.estimable_functions(3, "a"))
    by_term = [fit.estimable_functions(1, term) for term in ("a", "c", "a:c")]
    assert_allclose(fit.estimable_functions(1), np.hstack(by_term))


def test_a_factor_by_a_basis_has_the_coefficients_of_least_squares():
    d = unbalanced()
    fit = km.lm("y ~ c*poly(x, 2, raw=True)", d, coding="sum")
    sign, powers = np.where(d.c == "c0", 1, -1)[:, None], np.column_stack([d.x, d.x**2])
    X = np.hstack([np.ones_like(sign), sign, powers, sign * powers])
    assert_allclose(fit.params, np.linalg.lstsq(X, d.y)[0], rtol=1e-7)
