from searches.means_search import search


def test_means_are_averages_of_predictions_on_random_formulas():
    verdicts, failures = search(50, seed=0)
    assert failures == []
    assert verdicts["not estimable"] < 8
    assert verdicts["agree, and with NumPy"] > 12
