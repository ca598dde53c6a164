"""Dates and durations count as days, and visits are taken in their order in time."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import kronmix as km
from layouts import longitudinal

DATA = longitudinal(visits=5)
DAYS = np.array([0, 9, 20, 45, 300])[DATA.visit - 1] + DATA.id % 6
DURATIONS = pd.to_timedelta(DAYS, "D")
DATES = pd.Timestamp("2023-11-25") + DURATIONS
TIMED = DATA.assign(day=DAYS, when=DATES)

KINDS = {
    "datetime": lambda d: d,
    "seconds": lambda d: d.assign(when=DATES.astype("datetime64[s]")),
    "zoned": lambda d: d.assign(when=DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris")),
    "dateutil": lambda d: d.assign(when=DATES.dt.tz_localize("dateutil/Asia/Tokyo")),
    "date objects": lambda d: d.assign(when=DATES.dt.date),
    "arrow dates": lambda d: d.assign(when=DATES.astype("date32[pyarrow]")),
    "durations": lambda d: d.assign(when=DURATIONS),
    "duration objects": lambda d: d.assign(when=DURATIONS.astype(object)),
    "polars dates": lambda d: pl.from_pandas(d).cast({"when": pl.Date}),
    "polars zoned": lambda d: pl.from_pandas(d.assign(when=DATES.dt.tz_localize("Asia/Tokyo"))),
    "lists": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("terms", ["arm*{0}", "arm + poly({0}, 2)", "arm + {0} + I({0}**2)"])
def test_times_are_covariates_in_days(kind, terms):
    data = KINDS[kind](TIMED)
    fit = pickle.loads(pickle.dumps(km.lmm(f"y ~ {terms.format('when')} + (1|id)", data)))
    expected = km.lmm(f"y ~ {terms.format('day')} + (1|id)", TIMED)
    assert_allclose(fit.coef, expected.coef, rtol=1e-6)
    late = {name: data[name][-3:] for name in ("when", "arm", "id")}
    assert_allclose(fit.predict(late).estimate, expected.fittedvalues[-3:], rtol=1e-6)
    assert_allclose(fit.means("arm").table, expected.means("arm").table, rtol=1e-6)
    found = fit.means("arm", at={"when": late["when"][::2]}).table
    assert_allclose(found, expected.means("arm", at={"day": DAYS[-3::2]}).table, rtol=1e-6)


def test_dates_are_named_as_dates_in_the_report_and_in_new_data():
    fit, expected = km.lm("y ~ arm*when", TIMED), km.lm("y ~ arm*day", TIMED)
    assert "days since 2023-11-25." in str(fit)
    means = fit.means("arm", at={"when": "2023-12-05"})
    assert "At when = 2023-12-05." in str(means)
    assert_allclose(means.table, expected.means("arm", at={"day": 10}).table)
    found = fit.predict({"arm": "A", "when": ["2023-12-05", None]})
    assert_allclose(found, expected.predict({"arm": "A", "day": [10, np.nan]}))
    with pytest.raises(km.DataError, match="must be dates"):
        fit.predict({"arm": "A", "when": [10]})


def test_differences_of_dates_and_missing_dates():
    d = TIMED.assign(start=DATES.min(), when=DATES.mask(DATA.index == 7))
    expected = km.lm("y ~ day", TIMED.drop(index=7)).params
    for code in "when", "I(when - start)", "I(when - when.min())", "I((when - start).dt.days)":
        fit = pickle.loads(pickle.dumps(km.lm(f"y ~ {code}", d)))
        assert_allclose(fit.params, expected)
        assert_allclose(fit.predict(d[-2:]).estimate, fit.fittedvalues[-2:])
    assert_allclose(km.lm("when - start ~ y", d).params, km.lm("day ~ y", d.dropna()).params)


@pytest.mark.parametrize(
    "column",
    [DATES.dt.strftime(form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%d%b%Y", "%Y-%m-%dT%H:%M")]
    + [DATES.dt.to_period("D")],
)
def test_dates_as_text_or_periods_are_levels_with_a_warning_whose_advice_works(column):
    d, expected = TIMED.assign(when=column), km.lm("y ~ arm*day", TIMED)
    with pytest.warns(km.DataWarning, match=r"write days\(when\); or name it in factors="):
        km.lm("y ~ when", d)
    assert km.lm("y ~ when", d, factors=["when"]).rank == 30
    fit = km.lm("y ~ arm*days(when)", d)
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.means("arm").table, expected.means("arm").table)
    assert_allclose(fit.predict(d[1:2]).estimate, expected.fittedvalues[1:2])


def test_a_few_date_objects_may_be_meant_as_levels():
    d = TIMED.assign(when=DATES.dt.date).query("id % 6 == 0")
    with pytest.warns(km.DataWarning, match="one slope"):
        assert km.lm("y ~ when", d).rank == 2
    assert km.lm("y ~ days(when)", d).rank == 2
    assert km.lm("y ~ C(when)", d).rank == km.lm("y ~ when", d, factors="when").rank == 5


@pytest.mark.parametrize("kind", ["datetime", "dateutil", "date objects", "polars zoned"])
def test_a_date_level_has_many_spellings(kind):
    data = KINDS[kind](TIMED)
    fit = km.lm("y ~ arm + when", data, factors=["when"])
    expected = km.lm("y ~ arm + C(day)", TIMED)
    stamp = pd.Timestamp("2023-11-26")
    for level in "2023-11-26", stamp, stamp.date(), np.datetime64("2023-11-26"):
        found = fit.means("when").versus(level, "none")
        assert_allclose(found, expected.means("day").versus(1, "none"))
        found = fit.means("arm", at={"when": level}).table
        assert_allclose(found, expected.means("arm", at={"day": 1}).table)
        found = fit.predict({"arm": ["B"], "when": [level]})
        assert_allclose(found, expected.predict({"arm": ["B"], "day": [1]}))
    found = fit.means("arm:when").versus(("A", "2023-11-25"), "none")
    assert_allclose(found, expected.means("arm:day").versus("A:0", "none"))


CERTAIN = [
    ["28/12/2023", "04/01/2024", "18/01/2024", "01/02/2024", "15/02/2024"],
    ["12/28/23", "1/4/24", "1/18/24", "2/1/24", "2/15/24"],
    ["28DEC2023", "04JAN2024", "18JAN2024", "01FEB2024", "15FEB2024"],
    ["Nov 2023", "Dec 2023", "Jan 2024", "Feb 2024", "Mar 2024"],
    ["1", "2", "10", "20", "100"],
    ["V1", "V2", "V3", "V4", "V5"],
]
GUESSED = [
    ["Week 0", "Week 4", "Week 8", "Week 12", "Week 16"],
    ["Baseline", "Day 7", "Day 14", "Day 28", "Day 100"],
    ["Day -7", "Day -1", "Day 0", "Day 2", "Day 10"],
    ["0.5 h", "1 h", "2 h", "12 h", "24 h"],
    ["8:00", "9:30", "10:00", "12:00", "15:00"],
    ["Screening", "Baseline", "Day 3", "Week 2", "Follow-up"],
    ["30 min", "2 h", "12 h", "2 days", "1 week"],
    ["Q3 23", "Q4 23", "Q1 24", "Q2 24", "Q3 24"],
    ["10-2023", "11-2023", "12-2023", "01-2024", "02-2024"],
    ["October", "November", "December", "January", "February"],
    ["Jan", "Feb", "Mar", "Apr", "May"],
    ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday"],
    ["VI", "VII", "VIII", "IX", "X"],
]
DOUBTFUL = [
    ["pre", "mid", "post", "late", "end"],
    ["01/02/2024", "02/03/2024", "03/01/2024", "04/05/2024", "05/04/2024"],
    ["9am", "11am", "1pm", "3pm", "5pm"],
    ["L", "M", "H", "V", "X"],
    ["Day -7", "Baseline", "Day 7", "Day 8", "Day 9"],
]
ORDERED = [
    ("y ~ arm", "ar1(visit | id)"),
    ("y ~ arm", "toep(visit | id)"),
    ("y ~ arm", "ante1(visit | id)"),
    ("y ~ arm + ar1(0 + visit | id)", None),
]


def labelled(labels):
    return DATA.assign(visit=np.array(labels)[DATA.visit - 1])


def deviance(data, formula="y ~ arm", residual="ar1(visit | id)"):
    return km.lmm(formula, data, residual=residual).deviance


def trend(data):
    return km.lm("y ~ C(visit)", data).means("visit").trend().to_numpy()


@pytest.mark.parametrize("labels", CERTAIN)
def test_dates_and_numbers_as_text_are_in_time_order(labels):
    assert deviance(labelled(labels)) == pytest.approx(deviance(DATA))


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
@pytest.mark.parametrize("labels", GUESSED)
@pytest.mark.parametrize("kind", [str, "category"])
def test_labels_that_imply_an_order_get_it_with_a_warning(labels, kind):
    d = labelled(labels).astype({"visit": kind})
    for model in ORDERED:
        with pytest.warns(km.DataWarning, match="seems to be their order in time"):
            assert deviance(d, *model) == pytest.approx(deviance(DATA, *model))
    with pytest.warns(km.DataWarning, match="seems to be their order in time"):
        assert_allclose(trend(d), trend(DATA))


@pytest.mark.parametrize("labels", [CERTAIN[0], CERTAIN[4]])
def test_categories_that_pandas_sorted_as_text_are_put_in_order(labels):
    with pytest.warns(km.DataWarning, match="seems to be"):
        found = deviance(labelled(labels).astype({"visit": "category"}))
    assert found == pytest.approx(deviance(DATA))


@pytest.mark.parametrize("labels", [*DOUBTFUL, *GUESSED[:2]])
def test_the_advice_on_a_doubtful_order_works(labels):
    d = labelled(labels)
    for use in deviance, trend:
        for each in d, d.astype({"visit": "category"}):
            with pytest.warns(km.DataWarning, match="ordered=True"):
                use(each)
    declared = d.assign(visit=pd.Categorical(d.visit, labels, ordered=True))
    assert deviance(declared) == pytest.approx(deviance(DATA))


def test_a_trend_says_when_it_spaces_uneven_labels_evenly():
    weeks = [0, 1, 2, 4, 8]
    means = km.lm("y ~ visit", labelled([f"Week {k}" for k in weeks])).means("visit")
    with pytest.warns(km.DataWarning, match="evenly spaced"):
        assert_allclose(means.trend(), trend(DATA))
    assert_allclose(means.trend(scores=weeks), trend(labelled(weeks)))


def test_numbers_declared_out_of_order_are_kept_with_a_warning():
    with pytest.warns(km.DataWarning, match="may not be their order"):
        deviance(DATA.assign(visit=pd.Categorical(DATA.visit, [2, 1, 3, 5, 4])))


def test_a_trend_over_dates_uses_their_spacing_and_over_months_counts_them():
    assert_allclose(trend(labelled(CERTAIN[0])), trend(labelled([0, 7, 21, 35, 49])))
    months = pd.period_range("2023-11", periods=5, freq="M")
    for labels in months, months.astype(str):
        assert_allclose(trend(DATA.assign(visit=labels[DATA.visit - 1])), trend(DATA))


LOST = DATA.assign(y=DATA.y.mask(DATA.visit == 3))
LAGS = np.abs(np.subtract.outer([0, 1, 3, 4], [0, 1, 3, 4]))


def best_deviance(covariance, start):
    """Minimize -2 log likelihood with one mean, over the four visits that remain."""
    y = LOST.dropna().y.to_numpy().reshape(-1, 4)

    def objective(theta):
        v = covariance(theta)
        if np.linalg.eigvalsh(v).min() <= 0:
            return 1e9
        weights = np.linalg.solve(v, np.ones(4))
        e = y - y.mean(axis=0) @ weights / weights.sum()
        return len(y) * np.linalg.slogdet(2 * np.pi * v)[1] + (e @ np.linalg.inv(v) * e).sum()

    return optimize.minimize(objective, start, method="SLSQP", tol=1e-12).fun


def scaled(theta, correlations):
    return np.outer(theta[:4], theta[:4]) * correlations


def pairs_of_neighbours(theta):
    return np.diag(theta[:4]) + (LAGS == 1) * np.repeat(theta[4:], 2)


@pytest.mark.parametrize(
    ("residual", "covariance", "start"),
    [
        ("ar1(visit | id)", lambda p: p[0] * p[1] ** LAGS, [1, 0.5]),
        ("toep(visit | id)", lambda p: p[LAGS], [1, 0, 0, 0, 0]),
        ("toep(visit | id, bands=2)", lambda p: np.r_[p, 0, 0, 0][LAGS], [1, 0]),
        ("toeph(visit | id)", lambda p: scaled(p, np.r_[1, p[4:]][LAGS]), [1] * 4 + [0] * 4),
        ("un(visit | id, bands=2)", pairs_of_neighbours, [1] * 4 + [0] * 2),
    ],
)
def test_a_lost_visit_is_a_step_for_every_structure(residual, covariance, start):
    fit = km.lmm("y ~ 1", LOST, residual=residual, method="ml")
    assert fit.deviance == pytest.approx(best_deviance(covariance, start), abs=1e-5)
    assert "at steps 0, 1, 3, 4" in str(fit)
    assert pickle.loads(pickle.dumps(fit)).R(subject=0).equals(fit.R(subject=0))


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
@pytest.mark.parametrize("time", ["visit", "C(visit)", "I(2 * visit)", "when"])
def test_a_lost_visit_is_a_step_in_a_random_term(time):
    d = LOST.assign(when=pd.to_timedelta(LOST.visit, "W"))
    fit = km.lmm(f"y ~ ar1(0 + {time} | id)", d, method="ml")
    expected = best_deviance(lambda p: p[0] * p[1] ** LAGS + p[2] ** 2 * np.eye(4), [1, 0.5, 0.3])
    assert fit.deviance == pytest.approx(expected, abs=1e-5)
    assert_allclose(fit.predict(d.dropna()).estimate, fit.fittedvalues)


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
def test_dates_place_the_effects_of_a_spatial_term():
    d = TIMED.query("id % 6 == 0")
    fit, expected = (km.lmm(f"y ~ spexp(0 + {time} | id)", d) for time in ("when", "day"))
    assert_allclose(fit.predict(d).estimate, expected.fittedvalues, atol=1e-6)


def test_an_expression_gets_new_dates_with_the_unit_zone_and_type_of_the_fit():
    zoned = DATES.astype("datetime64[s]").dt.tz_localize("Asia/Tokyo")
    new = {"when": zoned[:5].dt.tz_convert("UTC").dt.as_unit("ns")}
    fit = km.lm("y ~ I(when.astype('int64')) + I(when.dt.day)", TIMED.assign(when=zoned))
    assert_allclose(fit.predict(new).estimate, fit.fittedvalues[:5])
    d = TIMED.assign(when=DATES.dt.date)
    change = d.when[2]  # noqa: F841
    fit = pickle.loads(pickle.dumps(km.lm("y ~ arm*I(when >= change)", d)))
    assert_allclose(fit.predict(d[:5]).estimate, fit.fittedvalues[:5])
    means = fit.means("arm", at={"when": d.when[4]})
    assert_allclose(means.table.estimate, fit.fittedvalues[[4, 9]])
