from searches.optimum_search import search


def test_awkward_models_reach_the_best_optimum_and_report_its_deviance():
    verdicts, failures = search(70, seed=0)
    assert failures == []
    assert verdicts["best"] > 60
