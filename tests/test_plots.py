"""Each picture draws the numbers of its table, on the axes that it is given."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import kronmix as km

DOGS, INGOTS = km.datasets.load("dogs"), km.datasets.load("ingots")


@pytest.fixture
def ax():
    return Figure().subplots()


def test_residuals(ax):
    fit = km.lmm("pressure ~ metal + (1|ingot)", INGOTS)
    assert fit.plot_residuals(ax=ax) is ax
    wanted = np.column_stack([fit.fittedvalues, fit.residuals("studentized")])
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), wanted)
    fit.plot_residuals("normal", "scaled", ax=ax)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), np.sort(fit.residuals("scaled")))


def test_random_effects_are_in_order(ax):
    fit = km.lmm("pressure ~ metal + (1|ingot)", INGOTS)
    fit.plot_random_effects(ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == list("2614573")  # ingots.toml
    with pytest.raises(km.FormulaError, match="'ingot'"):
        fit.plot_random_effects("block", ax=ax)


def test_the_correlation_of_ar1_is_rho_to_the_lag(ax):
    fit = km.lmm("potassium ~ time", DOGS, residual="ar1(time | dog)")
    lags, values = fit.plot_correlation(ax=ax).lines[0].get_data()
    assert lags.tolist() == list(range(7))
    np.testing.assert_allclose(values, fit.varcomp["estimate"].iloc[1] ** lags, atol=1e-4)


def test_an_interaction_plot_has_a_line_for_each_group(ax):
    fit = km.lmm("potassium ~ group*time + (1|dog)", DOGS, factors=["group", "time"])
    fit.means("time", by="group").plot(ax=ax)
    drawn = [each.lines[0].get_ydata().astype(float) for each in ax.containers]
    np.testing.assert_allclose(drawn, DOGS.pivot_table("potassium", "group", "time"))


def test_ancova_lines_are_each_level_s_regression(ax):
    steers = km.datasets.load("steers")
    x, y = km.ancova("gain", "diet", "weight", steers).plot("separate", ax=ax).lines[0].get_data()
    first = steers[steers["diet"] == 1]
    np.testing.assert_allclose(y, np.polyval(np.polyfit(first["weight"], first["gain"], 1), x))


def test_labels_are_not_read_as_mathematics(ax):
    data = INGOTS.assign(metal=INGOTS["metal"].map(lambda name: f"$\\{name}^$"))
    km.lm("pressure ~ metal", data).means("metal").plot(ax=ax)
    ax.figure.savefig(io.BytesIO())
    assert "copper" in ax.get_xticklabels()[0].get_text()


@pytest.mark.parametrize(
    ("terms", "at"), [("group*time", {"time": [13, 1, 3]}), ("group*C(time)", {"time": [1, 3, 13]})]
)
def test_numbers_are_drawn_at_their_values(ax, terms, at):
    means = km.lm(f"potassium ~ {terms}", DOGS).means("time", by="group", at=at | {"group": 1})
    x, y = means.plot(ax=ax).lines[0].get_data()
    assert list(x) == [1, 3, 13]
    np.testing.assert_allclose(y.astype(float), means.table.sort_index()["estimate"])


def test_dates_are_drawn_by_their_days(ax):
    data = DOGS.assign(date=np.datetime64("2024-01-31") + DOGS.time.to_numpy().astype("m8[D]"))
    at = {"date": ["2024-02-01", "2024-02-02", "2024-02-11"]}
    km.lm("potassium ~ date", data).means("date", at=at).plot(ax=ax)
    assert np.diff(ax.lines[0].get_xdata()).tolist() == [1, 9]
    assert [label.get_text() for label in ax.get_xticklabels()] == at["date"]


def test_labelled_visits_are_drawn_in_time_order(ax):
    data = DOGS.assign(time="Minute " + DOGS.time.astype(str))
    fit = km.lmm("potassium ~ time", data, residual="un(time | dog)")
    fit.means("time").plot(ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(data.time.unique())
    drawn = ax.lines[0].get_ydata().astype(float)
    np.testing.assert_allclose(drawn, DOGS.groupby("time").potassium.mean())
    numbered = km.lmm("potassium ~ C(time)", DOGS, residual="un(time | dog)")
    found, wanted = (
        each.plot_correlation(ax=ax).lines[-2].get_xydata() for each in (fit, numbered)
    )
    np.testing.assert_allclose(found, wanted, atol=2e-4)
