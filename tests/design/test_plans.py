import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kronmix as km
from kronmix import design
from kronmix._cli import main

TWO = {"A": 2, "dose": [0, 10, 20]}
LAYOUTS = {
    "one factor": lambda seed: design.completely_randomized({"A": 4}, 3, seed=seed),
    "factorial": lambda seed: design.factorial(TWO | {"B": 2}, 2, seed=seed),
    "blocks": lambda seed: design.randomized_blocks(TWO, 4, seed=seed),
    "large blocks": lambda seed: design.randomized_blocks({"A": 3}, 4, replicates=2, seed=seed),
    "square": lambda seed: design.latin_square({"A": 5}, seed=seed),
    "squares": lambda seed: design.latin_square({"A": 3}, 3, seed=seed),
    "nested": lambda seed: design.nested({"batch": 4, "cask": 3}, 2, factors={"A": 3}, seed=seed),
    "split": lambda seed: design.split_plot(TWO, {"B": 2, "D": 2}, replicates=2, seed=seed),
    "split blocks": lambda seed: design.split_plot({"A": 3}, {"B": 4}, blocks=3, seed=seed),
    "split twice": lambda seed: design.split_split_plot(
        {"A": 2}, {"B": 3}, {"D": 2}, blocks=3, replicates=2, seed=seed
    ),
    "repeated": lambda seed: design.repeated_measures({"A": 3}, {"week": [0, 4, 12]}, 4, seed=seed),
}
layouts = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


def unit_variances(plan):
    return dict.fromkeys(plan.skeleton.query("kind == 'random'").index, 1.0)


@layouts
@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
def test_the_skeleton_is_that_of_the_expected_mean_squares(layout, tmp_path):
    plan = layout(1)
    plan.write(tmp_path / "runs.csv")
    data = pd.read_csv(tmp_path / "runs.csv")
    data["y"] = plan.model().simulate(varcomp=unit_variances(plan), seed=2)
    table, skeleton = km.lmm(plan.formula, data).ems(), plan.skeleton
    assert dict(table["df"]) == dict(skeleton["df"])
    assert skeleton["df"].sum() == len(data) - 1
    for source, error in skeleton["error"].drop("Residual").items():
        assert table.loc[source, "F"] == pytest.approx(table["ms"][source] / table["ms"][error])


@layouts
def test_a_plan_has_exact_power_on_its_error_terms(layout):
    plan = layout(1).resized(5)
    table, skeleton = km.power(plan, varcomp=unit_variances(plan), exact=True).table, plan.skeleton
    assert table["den_df"].tolist() == skeleton["df"][skeleton["error"][table.index]].tolist()


@layouts
def test_a_seed_fixes_the_plan(layout):
    drawn = layout(None)
    assert layout(drawn.seed).runs.equals(drawn.runs)
    assert pickle.loads(pickle.dumps(drawn)).runs.equals(drawn.runs)
    assert not layout(1).runs.equals(layout(2).runs)


def test_each_square_is_latin():
    runs = design.latin_square({"A": 4}, 3, seed=3).runs
    assert (pd.crosstab(runs["row"], runs["A"]) == 1).all(axis=None)
    assert (pd.crosstab([(runs["row"] - 1) // 4, runs["column"]], runs["A"]) == 1).all(axis=None)


def test_every_order_is_as_likely_at_both_levels():
    runs = design.split_plot({"A": 3}, {"B": 3}, blocks=2000, seed=4).runs
    for orders in runs["A"].cat.codes.to_numpy()[::3], runs["B"].cat.codes.to_numpy():
        counts = np.unique(orders.reshape(-1, 3), axis=0, return_counts=True)[1]
        assert len(counts) == 6
        assert stats.chisquare(counts).pvalue > 0.001


def test_times_keep_their_order():
    runs = design.repeated_measures({}, {"visit": ["pre", "mid", "end"]}, 4, seed=5).runs
    assert runs["visit"].tolist() == ["pre", "mid", "end"] * 4


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: design.factorial({"A": 1}, 2), "2 or more"),
        (lambda: design.factorial({"A": [1, "1"]}, 2), "all different"),
        (lambda: design.factorial({"a b": 2}, 2), "cannot name a column"),
        (lambda: design.factorial({"A": 2}, 10**12), "too many runs"),
        (lambda: design.factorial({"A": 2}, 1).model(), "no degrees of freedom"),
        (lambda: design.randomized_blocks({"block": 2}, 3), "already uses"),
        (lambda: design.split_plot({"A": 2}, {"A": 3}, blocks=2), "already uses"),
        (lambda: design.split_plot({"A": 2}, {"B": 3}), "replicates"),
    ],
)
def test_bad_plans_are_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_command_writes_the_sheet_and_keeps_an_old_one(tmp_path, capsys):
    command = ["plan", "split-plot", "--whole", "A=3", "--sub", "B=4", "--blocks=3", "--seed=1"]
    assert main(command) == 0
    printed = capsys.readouterr()
    assert "y ~ A*B + (1|block) + (1|whole_plot)" in printed.err
    out = tmp_path / "runs.csv"
    assert main([*command, "--out", str(out)]) == 0
    assert out.read_text() == printed.out
    assert pd.read_csv(out)["B"].tolist() == LAYOUTS["split blocks"](1).runs["B"].tolist()
    assert main([*command, "--out", str(out)]) == 1
    assert main([*command, "--subjects=3"]) == 1
    assert main(["plan", "factorial", "--factor", "A=2"]) == 1
    errors = capsys.readouterr().err
    assert all(words in errors for words in ("--force", "no --subjects", "needs --replicates"))
