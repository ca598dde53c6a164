import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import kronmix as km
from simulation.trials import PLOTS, growth, split_plot, unbalanced_split_plot

TRUTH = {"coef": {"A": [-1, 0, 1], "B": [0, 0, 0, 1]}, "varcomp": PLOTS}


def noncentral(num_df, den_df, shift):
    return stats.ncf.sf(stats.f.isf(0.05, num_df, den_df), num_df, den_df, shift)


def test_exact_power_in_a_split_plot():
    table = km.power(split_plot(), exact=True, **TRUTH).table
    expected = [noncentral(2, 6, 12 * 2 / (1 + 4)), noncentral(3, 18, 9 * 0.75), 0.05]
    assert table["power"].tolist() == pytest.approx(expected, rel=1e-8)
    assert table["den_df"].tolist() == [6, 18, 18]


def test_simulated_power_is_the_exact_one_within_monte_carlo_error():
    exact = km.power(split_plot(), **TRUTH).table
    found = km.power(split_plot(), exact=False, bounded=False, n=10_000, seed=1, **TRUTH).table
    assert not found["exact"].any()
    assert ((found["power"] - exact["power"]).abs() < 3 * found["mcse"]).all()


def test_what_has_no_exact_test_is_simulated():
    def is_exact(design, tests, **arguments):
        return km.power(design, tests, n=20, seed=2, **TRUTH | arguments).table["exact"].item()

    assert not is_exact(unbalanced_split_plot(), "A")
    assert not is_exact(split_plot(), "A", df="asymptotic")
    assert not is_exact(split_plot(), "A", method="ml")
    assert not is_exact(split_plot(), "A", bounded=True)
    across = {"A[A1]": 1, "A[A2]": -1, "A[A1]:B[B1]": 1, "A[A2]:B[B1]": -1}
    within = {"B[B1]": 1, "B[B2]": -1, "A[A1]:B[B1]": 1, "A[A1]:B[B2]": -1}
    assert not is_exact(split_plot(), {"two strata": across})
    assert is_exact(split_plot(), {"one stratum": within})
    with pytest.raises(km.ModelError, match="no exact F test"):
        km.power(unbalanced_split_plot(), exact=True, **TRUTH)


@pytest.mark.parametrize(("effect", "size"), [(0.2, 394), (0.5, 64), (0.8, 26)])
def test_the_sample_size_of_a_t_test(effect, size):
    plan = km.design.completely_randomized({"A": 2}, 2, seed=1)
    found = km.power(plan, coef={"A": [0, effect]}, varcomp={"Residual": 1}, target=0.8)
    powers = [noncentral(1, 2 * n - 2, n * effect**2 / 2) for n in (size - 1, size)]
    assert powers[0] < 0.8 < powers[1]
    assert found.size == size
    assert found.table.loc[(size, "A"), "power"] == pytest.approx(powers[1])


def test_the_least_size_is_one_that_can_be_analysed():
    truth = {"coef": {"A[A1]": 50}, "target": 0.8}
    square, blocks = km.design.latin_square({"A": 4}), km.design.randomized_blocks({"A": 4}, 5)
    assert km.power(square, varcomp={"row": 1, "column": 1, "Residual": 1}, **truth).size == 1
    assert km.power(blocks, varcomp={"block": 1, "Residual": 1}, **truth).size == 2


def test_a_function_of_the_size_with_random_slopes():
    def trial(size):
        return km.Model.planned("~ time + (time|subject)", growth(size))

    names = "var(Intercept)", "cov(Intercept,time)", "var(time)"
    varcomp = dict(zip([("subject", name) for name in names], [4, 0, 1], strict=True))
    found = km.power(trial, coef={"time": 1}, varcomp=varcomp | {"Residual": 1}, sizes=[8, 16])
    expected = [noncentral(1, n - 1, n / (1 + 1 / 5)) for n in (8, 16)]
    assert found.table["power"].tolist() == pytest.approx(expected)


def test_a_curve():
    found = km.power(split_plot(), "A", scales=[0, 1, 2, 1e6], **TRUTH)
    powers = [0.05, noncentral(2, 6, 4.8), noncentral(2, 6, 19.2), 1]
    line = found.plot(Figure().subplots()).lines[0]
    np.testing.assert_allclose(np.asarray(line.get_ydata(), float), powers)


def test_a_target_out_of_reach_is_an_error():
    with pytest.raises(km.ModelError, match="'A:B' has no effect"):
        km.power(split_plot(), target=0.8, **TRUTH)
    with pytest.raises(km.ModelError, match="no size up to 3"):
        km.power(split_plot(), "A", target=0.8, sizes=[2, 3], **TRUTH)
    with pytest.raises(TypeError, match="need a plan"):
        km.power(unbalanced_split_plot(), "A", target=0.8, **TRUTH)
