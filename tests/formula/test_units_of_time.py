"""sppow is one model in any unit of time, and so are its tests and its draws."""

import pickle

import numpy as np
import pandas as pd
import pytest

import kronmix as km

pytestmark = pytest.mark.filterwarnings("ignore:.*correlation at a distance of 1")


def fit_at(when, **options):
    i, t = np.repeat(np.arange(8), 4), np.tile([0, 1, 2, 4], 8)
    y = (
        10
        + t
        + 2 * (i % 2) * t
        + 3 * (t > 0)
        + np.cos(2.0 * i)
        + 0.5 * np.sin(np.arange(32.0) ** 2)
    )
    d = pd.DataFrame({"id": i, "t": t, "arm": np.where(i % 2, "B", "A"), "y": y, "when": when})
    return km.lmm("y ~ arm*t", d, residual="sppow(when|id)", **options)


STEPS = np.tile(range(4), 8)
TIMES = [STEPS * unit for unit in (1e-9, 1e-3, 7, 1e9, 1e15)]
TIMES += [pd.Timestamp("2024-03-01") + pd.to_timedelta(STEPS, unit) for unit in ("s", "min", "h")]


@pytest.mark.parametrize("when", TIMES)
def test_any_unit_gives_the_fit_in_steps(when):
    """The deviance and the error are nlme's, from gls with corCAR1 over the times 0 to 3."""
    fit, in_steps = fit_at(when), fit_at(STEPS)
    np.testing.assert_allclose([fit.deviance, fit.bse.iloc[1]], [107.161168, 0.7603975], rtol=1e-6)
    assert not fit.singular
    for found in fit, pickle.loads(pickle.dumps(fit)):
        np.testing.assert_allclose(found.V(), in_steps.V(), atol=1e-7)
        np.testing.assert_allclose(found.simulate(seed=0), in_steps.simulate(seed=0), atol=1e-6)
        wanted = in_steps.coefficients(df="kenward-roger")
        np.testing.assert_allclose(found.coefficients(df="kenward-roger"), wanted, atol=1e-5)


def test_rho_is_per_unit_with_the_error_of_that_power():
    (rho, se), weekly = fit_at(STEPS).varcomp.iloc[1, :2], fit_at(7 * STEPS).varcomp.iloc[1, :2]
    np.testing.assert_allclose(weekly, [rho ** (1 / 7), rho ** (1 / 7 - 1) / 7 * se], rtol=1e-6)


def test_a_rho_that_cannot_be_shown_is_pointed_out():
    with pytest.warns(km.DataWarning, match="rounds to 0, since the nearest rows are 0.000694"):
        fit_at(pd.Timestamp("2024-03-01") + pd.to_timedelta(STEPS, "min"))
