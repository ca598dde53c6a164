"""Ranks and estimability follow the cells, whatever the counts, the weights and the origins."""

import numpy as np
import pandas as pd
import pytest

import kronmix as km


def layout(n, seed=1):
    """3 x 3, with a single row in the last cell."""
    rng = np.random.default_rng(seed)
    a, b = rng.integers(3, size=(2, n))
    a[(a == 2) & (b == 2)] = 0
    a[-1] = b[-1] = 2
    return pd.DataFrame({"y": rng.normal(size=n), "a": a, "b": b, "x": rng.normal(size=n)})


@pytest.mark.parametrize(
    ("n", "decades"), [(10**6, 0), (3 * 10**6, 0), (300, 6), (300, 12), (10**5, 8)]
)
def test_cell_means_with_uneven_counts_or_weights(n, decades):
    d = layout(n)
    d["w"] = 10.0 ** (-decades * (d.a * 3 + d.b) / 8)
    fit = km.lm("y ~ a*b", d, factors=["a", "b"], weights="w" if decades else None)
    assert fit.rank == 9
    assert fit.anova().num_df.tolist()[:3] == [2, 2, 4]
    assert fit.coef.se.notna().all()
    means = fit.means("a:b").table.estimate
    np.testing.assert_allclose(means, d.groupby(["a", "b"]).y.mean(), atol=1e-7)
    assert set(np.unique(fit.estimable_functions())) == {-1, 0, 1}


def test_slopes_by_cell_with_one_rare_cell():
    d = layout(10**6)
    d.loc[len(d) - 2, ["a", "b"]] = 2
    fit = km.lm("y ~ a*b*x", d, factors=["a", "b"])
    assert fit.rank == 18
    assert fit.anova().num_df.tolist()[:7] == [2, 2, 1, 4, 2, 2, 4]


@pytest.mark.filterwarnings("ignore::kronmix.IdentifiabilityWarning")
@pytest.mark.parametrize("formula", ["y ~ site + day + arm", "y ~ day + site + arm"])
@pytest.mark.parametrize("origin", [0, 20240101, 1.7e9])
def test_a_covariate_that_a_factor_fixes_at_any_origin(formula, origin):
    site, arm, _ = np.indices((4, 2, 3)).reshape(3, -1)
    d = pd.DataFrame({"site": site, "arm": arm, "day": origin + site**2})
    d["y"] = np.sin(np.arange(24.0) ** 2)
    fit = km.lm(formula, d, factors=["site", "arm"])
    assert fit.rank == 5
    assert fit.coef.se.notna().sum() == 5
    assert fit.means("site").table.estimate.isna().all()
    np.testing.assert_allclose(
        fit.means("arm").table.estimate, d.groupby("arm").y.mean(), atol=1e-5
    )
    at_its_day = fit.means("site", at={"day": origin + 4}).table.estimate
    assert at_its_day.notna().tolist() == [False, False, True, False]
    with pytest.warns(km.DataWarning, match="not estimable"):
        assert fit.predict(d.assign(day=d.day + 1)).estimate.isna().all()
    for kind in 2, 3:
        assert fit.anova(kind).num_df[["site", "day", "arm"]].tolist() == [2, 0, 1]


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
@pytest.mark.parametrize("origin", [0, 20240101])
@pytest.mark.parametrize("decades", [0, 12])
def test_containment_follows_the_design(origin, decades):
    rng = np.random.default_rng(0)
    subject, visit = np.indices((12, 4)).reshape(2, -1)
    d = pd.DataFrame({"id": subject, "arm": subject % 2, "day": origin + visit + 5 * subject})
    d["w"] = 10.0 ** (-decades * subject / 11)
    d["y"] = 3 * rng.normal(size=12)[subject] + rng.normal(size=48) / np.sqrt(d.w)
    fit = km.lmm("y ~ C(arm) + day + (1|id)", d, weights="w", df="containment")
    assert fit.anova().den_df.tolist() == [12 - 2, 48 - 12 - 1]


def test_containment_with_a_million_rows_and_a_rare_level():
    d = layout(10**6)
    d["y"] += np.sin(3.0 * d.a + d.b) + d.b
    fit = km.lmm("y ~ C(a) + (1|b) + (1|a:b)", d, df="containment")
    assert fit.anova().den_df.tolist() == [4]


def test_a_covariate_that_is_zero_throughout_one_cell():
    d = layout(120).assign(dose=lambda d: (d.a > 0) * (3 + d.x))
    fit = km.lm("y ~ C(a)*dose", d)
    assert fit.rank == 5
    control = d.a == 0
    np.testing.assert_allclose(fit.predict(d).estimate[control], d.y[control].mean())
    assert fit.anova().num_df.tolist()[:3] == [2, 1, 1]


@pytest.mark.filterwarnings("ignore::kronmix.IdentifiabilityWarning")
@pytest.mark.parametrize(
    "formula", ["y ~ 0 + day + site", "y ~ site + site:day", "y ~ site + arm*day"]
)
@pytest.mark.parametrize("origin", [0, 20240101, 1.7e9])
def test_no_site_has_a_mean_at_a_day_that_it_never_had(formula, origin):
    site, arm, _ = np.indices((4, 2, 3)).reshape(3, -1)
    d = pd.DataFrame({"site": site, "arm": arm, "day": origin + site**2, "y": np.sin(range(24))})
    fit = km.lm(formula, d, factors=["site", "arm"])
    assert fit.means("site").table.estimate.isna().all()
    np.testing.assert_allclose(fit.predict(d).estimate, fit.fittedvalues, atol=1e-4)


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
def test_mean_squares_do_not_depend_on_a_covariate_s_origin():
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"id": np.arange(48) // 3, "day": rng.integers(9, size=48)})
    d = d.assign(arm=d.id % 2, y=rng.normal(size=48))
    dated = d.assign(day=d.day + 20240101)
    near, far = (km.lmm("y ~ day + C(arm) + (1|id)", each) for each in (d, dated))
    for kind in 1, 2, 3:
        assert far.ems(kind).df.tolist() == [1, 1, 14, 31]
        np.testing.assert_allclose(far.ems(kind).ss, near.ems(kind).ss, rtol=1e-6)
    with pytest.raises(km.ModelError, match="too far from 0"):
        km.lmm("y ~ day*C(arm) + (1|id)", dated).ems(3)


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
def test_mean_squares_refuse_weights_that_swallow_rows():
    d = layout(300).assign(w=lambda d: 10.0 ** (-14 * (d.a * 3 + d.b) / 8))
    with pytest.raises(km.ModelError, match="weights are too uneven"):
        km.lmm("y ~ C(a) + (1|b) + (1|a:b)", d, weights="w").ems()
