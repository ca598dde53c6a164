import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kronmix as km
from layouts import longitudinal, unbalanced


class PlainUnpickler(pickle.Unpickler):
    """Loads nothing but NumPy's arrays, built-in types and kronmix's public classes."""

    def find_class(self, module, name):
        assert module in ("kronmix", "builtins") or module.startswith("numpy"), (module, name)
        return super().find_class(module, name)


def round_trip(value):
    return PlainUnpickler(io.BytesIO(pickle.dumps(value))).load()


def with_kinship():
    ids = range(12)
    return km.lmm(
        "y ~ x + (1|g)", unbalanced(), kinship={"g": pd.DataFrame(0.7 * np.eye(12) + 0.3, ids, ids)}
    )


FITS = {
    "transforms": lambda: km.lmm(
        "y ~ C(a, contr.sum)*poly(x, 2) + (x|g)", unbalanced().set_index(["b", "c"])
    ),
    "linear": lambda: km.lm("y ~ a + offset(x)", unbalanced(), weights="x", coding="sas"),
    "repeated": lambda: km.lmm(
        "y ~ arm",
        longitudinal().replace({"visit": {4: np.nan}}),
        residual="arh1(visit | id, by=arm)",
        df="kenward-roger",
    ),
    "kinship": with_kinship,
    "refit": lambda: km.lmm("y ~ (1|g)", unbalanced()).refit(unbalanced().y ** 2),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_fit_survives_as_plain_data(kind):
    fit = FITS[kind]()
    loaded = round_trip(fit)
    assert type(loaded) is type(fit)
    assert str(loaded) == str(fit)
    pd.testing.assert_series_equal(loaded.residuals(), fit.residuals())
    pd.testing.assert_frame_equal(loaded.history, fit.history)


def test_a_model_survives_as_plain_data():
    d = unbalanced()
    for model in (
        km.Model("y ~ a + (1|g)", d),
        km.Model.from_arrays(d.y, d[["x"]], np.eye(12)[d.g] * 2),
    ):
        assert round_trip(model).fit().deviance == model.fit().deviance


def test_a_new_process_predicts_the_same(tmp_path):
    knots = [2, 3]  # noqa: F841
    fit, new = km.lmm("y ~ a + bs(x, knots=knots) + (1|g)", unbalanced()), unbalanced().iloc[:7]
    (tmp_path / "fit").write_bytes(pickle.dumps((fit, new)))
    code = "import pickle; f, d = pickle.load(open('fit', 'rb')); print(*f.predict(d).estimate)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert_allclose(np.array(printed.split(), float), fit.predict(new).estimate, rtol=1e-12)


def test_only_new_data_need_the_users_function():
    def bend(x):
        return np.sqrt(x)

    fit = km.lm("y ~ a + bend(x)", unbalanced())
    loaded = round_trip(fit)
    pd.testing.assert_frame_equal(loaded.means("a").table, fit.means("a").table)
    with pytest.raises(km.ModelError, match="bend"):
        loaded.predict(unbalanced())


def test_format_1_still_opens():
    with (Path(__file__).parent / "format_1.pickle").open("rb") as file:
        stored = PlainUnpickler(file).load()
    # Rivest, Reny-Nolin and Lakhal-Chaieb (2015), chapters 4, 5 and 8.
    assert stored["ingots model"].fit().deviance == pytest.approx(107.8, abs=0.05)
    assert stored["ingots"].anova().F["metal"] == pytest.approx(6.36, abs=0.005)
    assert stored["dogs"].anova().den_df["group:time"] == pytest.approx(81.9, abs=0.05)
    assert stored["steers"].predict({"diet": [1], "weight": [330]}).estimate[0] == pytest.approx(
        0.86485042
    )


def test_a_later_format_is_refused_in_words():
    state = FITS["linear"]().__getstate__() | {"version": 3}
    with pytest.raises(km.DataError, match="Upgrade"):
        km.Fit.__new__(km.Fit).__setstate__(state)
