"""What is built from pandas' private parts must behave as what its constructors build."""

import pickle

import numpy as np
import pandas as pd
import pytest

from kronmix import _pandas

NAMES = ["Intercept", "x", "f[T.b]"]


@pytest.mark.parametrize(
    "use",
    [
        lambda series: series,
        lambda series: series[["x", "Intercept"]],
        lambda series: series.drop("x") * series.x,
        lambda series: series.rename("se").to_frame().T["f[T.b]"],
        lambda series: series.sort_index() + series,
        lambda series: pickle.loads(pickle.dumps(series)),
    ],
)
def test_a_series(use):
    ours = _pandas.float_series(np.arange(3.0), _pandas.text_index(NAMES, "term"))
    theirs = pd.Series(np.arange(3.0), pd.Index(NAMES, dtype=object, name="term"))
    pd.testing.assert_series_equal(use(ours), use(theirs))


def test_writing_to_a_series_spares_its_copies():
    series = _pandas.float_series(np.zeros(3), _pandas.text_index(NAMES, "term"))
    copy = series.copy()
    series["x"], series["new"] = 1.0, 2.0
    assert (series.tolist(), copy.tolist()) == ([0, 1, 0, 2], [0, 0, 0])


def test_columns_and_codes():
    data = pd.DataFrame({"a": [1.5, 2.5], "f": pd.Categorical(["z", None]), "b": [3.5, 4.5]})[::-1]
    assert _pandas.column_at(data, 2).tolist() == [4.5, 3.5]
    assert _pandas.codes_of(_pandas.column_at(data, 1)).tolist() == [-1, 0]


@pytest.mark.parametrize("shortcut", [lambda: [1, 3], lambda: (1, 2), lambda: [].missing])
def test_a_shortcut_that_differs_or_fails_is_not_used(shortcut):
    assert _pandas._if_same(shortcut, lambda: [1, 2])() == [1, 2]
