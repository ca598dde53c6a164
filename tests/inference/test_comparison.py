import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmix as km
from layouts import longitudinal, unbalanced


def test_a_new_slope_gets_the_mixture_in_either_order():
    d = unbalanced()
    small, large = km.lmm("y ~ x + (1|g)", d), km.lmm("y ~ x + (x|g)", d)
    p = stats.chi2.sf(small.deviance - large.deviance, [1, 2]).mean()
    for fits in [(small, large), (large, small)]:
        row = km.compare(*fits).iloc[1]
        assert (row.chi2_df, row.p, row.mixture) == (2, pytest.approx(p, rel=1e-9, abs=0), True)
    assert not km.compare(km.lmm("y ~ x + (x||g)", d), large).mixture[1]


def test_incomparable_fits_are_refused():
    d = unbalanced()
    fit = km.lmm("y ~ a + x + (1|g)", d)
    for other, message in [
        (km.lmm("y ~ a + x", d.assign(x=d.x.mask(d.index < 2))), "120 and 118"),
        (km.lmm("y ~ b + x + (1|g)", d), "different fixed effects"),
        (km.lmm("y ~ a + x", d.assign(x=d.x * 10)), "different units"),
        (km.lmm("I(2 * y) ~ a + x", d), "different responses"),
        (km.lmm("y ~ a + x", d, method="ml"), "REML fit cannot"),
    ]:
        with pytest.raises(km.ModelError, match=message):
            km.compare(fit, other)
    assert km.compare(fit, km.lmm("y ~ 0 + x + a", d)).p[1] < 0.001


def test_fits_that_are_not_nested_get_no_p_value():
    fits = [km.lmm(f"y ~ {right}", unbalanced(), method="ml") for right in ("c", "a + x", "a*x")]
    assert list(km.compare(*fits).p.isna()) == [True, True, False]


def test_a_list_of_structures_gives_the_published_tests():
    structures = [f"{name}(time | dog)" for name in ("cs", "ar1", "arh1", "un")]
    d = km.datasets.load("dogs")
    table = km.compare_structures(
        "potassium ~ group*time", d, structures, factors=["group", "time"]
    )
    # Rivest, Reny-Nolin and Lakhal-Chaieb (2015), chapter 8.
    assert_allclose(table.bic, [325.3, 267.2, 264.1, 308.1], atol=0.1)
    assert_allclose(table.chi2, [107.2, 49.2, 25.3, np.nan], atol=0.1)
    assert list(table.against) == [structures[-1]] * 3 + [""]


def test_a_structure_that_fails_is_a_row():
    table = km.compare_structures(
        "y ~ 1", longitudinal(visits=1), ["vc(by=arm)", "ar1(visit | id)"]
    )
    assert list(table.converged) == [True, False]
    assert "visit" in table.note.iloc[1]


def test_ancova_follows_the_published_steps():
    found = km.ancova("gain", "diet", "weight", km.datasets.load("steers"))
    # Rivest, Reny-Nolin and Lakhal-Chaieb (2015), chapter 4.
    assert_allclose(found.tests.F, [17.66, 0.19, 37.49], atol=0.005)
    assert found.choice == "common"
    assert_allclose(
        found.means(at=[330, 460]).table.estimate, [0.86485042, 1.293652, 1.86741804, 2.29621962]
    )
    assert_allclose(
        found.lines("separate").estimate,
        [-1.989509179, 0.00850306, -1.092778537, 0.007313945],
        rtol=1e-6,
    )
    assert "share one slope" in repr(found)


def test_ancova_keeps_the_same_rows_in_every_model():
    d = unbalanced().assign(noise=lambda d: np.sin(d.index).where(d.index > 4))
    found = km.ancova("y", "a", "noise", d, random="(1|g)")
    assert found.choice == "none"
    assert {fit.nobs for fit in found.fits.values()} == {115}


def test_no_p_for_fits_that_are_not_nested_or_not_converged():
    rng = np.random.default_rng(0)
    g, (x, o) = np.arange(80) % 8, rng.normal(size=(2, 80))
    y = x + rng.normal(size=8)[g] + rng.normal(size=80)
    data = {"y": y, "x": x, "o": o, "g": g, "w": np.exp(o), "same": np.full(80, 3.0)}

    def p(small, **options):
        large = km.lmm("y ~ x + (1|g)", data, method="ml")
        return km.compare(km.lmm(small, data, method="ml", **options), large)["p"].iloc[1]

    assert 0 < p("y ~ offset(2 * x) + (1|g)") < 1
    assert p("y ~ (1|g)", weights="same") == pytest.approx(p("y ~ (1|g)"))
    assert np.isnan(p("y ~ offset(o) + (1|g)"))
    assert np.isnan(p("y ~ x", weights="w"))
    with pytest.warns(km.ConvergenceWarning):
        assert np.isnan(p("y ~ (1|g)", max_iterations=0))


def test_a_table_of_methods_gives_minque_its_prior():
    d, prior = unbalanced(), {"g": 5}
    table = km.compare_methods("y ~ x + (1|g)", d, ["minque", "anova"], prior=prior)
    fit = km.lmm("y ~ x + (1|g)", d, method="minque", prior=prior)
    assert_allclose(table["minque"], fit.varcomp["estimate"])
