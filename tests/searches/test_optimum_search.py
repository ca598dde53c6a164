import pytest

from searches.optimum_search import check, search


def test_awkward_models_reach_the_best_optimum_and_report_its_deviance():
    verdicts, failures = search(70, seed=0)
    assert failures == []
    assert verdicts["best"] > 60


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(100614, id="a kinship takes the residual's variance"),
        pytest.param(102202, id="correlations of mixed signs"),
        pytest.param(102836, id="residual variances mimic a wrong mean"),
        pytest.param(102972, id="one independent effect takes over from another"),
        pytest.param(202938, id="V is singular along a fixed effect"),
    ],
)
def test_a_rare_kind_of_trap(seed):
    assert check(seed)[0] == "best"
