"""Several relationships on one column, and multiple membership."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dense
import kronmix as km

rng = np.random.default_rng(2)
A = 0.4 * np.eye(24) + 0.6 * dense.same(np.arange(24) // 4)
B = 0.3 * np.eye(24) + 0.7 * dense.same(np.arange(24) % 5)
D = pd.DataFrame({"a": np.arange(120) % 24, "b": rng.integers(24, size=120)})
D = D.assign(u=rng.uniform(size=120), v=rng.uniform(size=120))
EFFECTS = (
    (2 * rng.normal(size=6)).repeat(4) + np.resize(2 * rng.normal(size=5), 24) + rng.normal(size=24)
)
D = D.assign(y=EFFECTS[D.a] + rng.normal(size=120))
D = D.assign(both=D.y + EFFECTS[D.b])
X, EYE, ROWS = np.ones((120, 1)), np.eye(120), np.ix_(D.a, D.a)
FIRST, SECOND = np.eye(24)[D.a], np.eye(24)[D.b]


@pytest.mark.parametrize(("option", "second"), [("False", np.eye(24)), ("'B'", B)])
def test_two_effects_of_one_column(option, second):
    kinship = {"a": pd.DataFrame(A)} | ({"B": pd.DataFrame(B)} if second is B else {})
    fit = km.lmm(f"y ~ (1|a) + (1|a, kinship={option})", D, kinship=kinship)
    dense.check_fit(fit, lambda p, q, e: (p * A + q * second)[ROWS] + e * EYE, X, D.y.to_numpy())
    assert fit.varcomp.index.get_level_values("group").tolist() == ["a", "a.1", "Residual"]
    loaded = pickle.loads(pickle.dumps(fit))
    assert_allclose(loaded.predict(D)["estimate"], fit.fittedvalues)
    small = km.lmm("y ~ (1|a)", D, kinship={"a": pd.DataFrame(A)})
    assert km.compare(small, fit).mixture[1]


@pytest.mark.parametrize(
    ("group", "Z", "K"),
    [
        ("members(a, b)", FIRST + SECOND, None),
        (
            "members(a, b, weights=[u, 'v'])",
            (D.u.to_numpy() * FIRST.T + D.v.to_numpy() * SECOND.T).T,
            None,
        ),
        ("members(a, b), kinship='A'", FIRST + SECOND, A),
    ],
)
def test_a_row_gets_the_sum_of_its_members(group, Z, K):
    kinship = None if K is None else {"A": pd.DataFrame(K)}
    K = np.eye(24) if K is None else K
    fit, y = km.lmm(f"both ~ (1 | {group})", D, kinship=kinship), D.both.to_numpy()
    dense.check_fit(fit, lambda g, e: g * Z @ K @ Z.T + e * EYE, X, y)
    g, e = fit.varcomp["estimate"]
    P = dense.gls(fit.V().to_numpy(), X, y)[2]
    effects = fit.random_effects().loc["members(a, b)"]
    assert effects.index.get_level_values("level").tolist() == list(map(str, range(24)))
    assert_allclose(effects["estimate"], g * K @ Z.T @ P @ y)
    assert_allclose(effects["se"] ** 2, np.diag(g * K - g**2 * K @ Z.T @ P @ Z @ K))
    assert_allclose(fit.G(), [[g]])
    loaded = pickle.loads(pickle.dumps(fit))
    assert_allclose(loaded.predict(D, interval="prediction"), fit.predict(interval="prediction"))
    for data in None, D:
        found = fit.predict(data, random=False, interval="prediction")["se"] ** 2
        assert_allclose(found, g * np.diag(Z @ K @ Z.T) + e + fit.bse.item() ** 2)


def test_the_weights_may_follow_the_brackets():
    inside = km.lmm("both ~ (1 | members(a, b, weights=[u, v]))", D)
    assert km.lmm("both ~ (1 | members(a, b), weights=[u, v])", D).deviance == inside.deviance


def test_new_members():
    fit = km.lmm("both ~ (1 | members(a, b))", D)
    new = {"a": [3, 3, 99, None], "b": [None, 99, 99, None]}
    with pytest.raises(km.DataError, match=r"no effect for members\(a, b\) '99'"):
        fit.predict(new)
    found = fit.predict(new, interval="confidence", unseen="population")
    g, third = fit.G().iloc[0, 0], fit.random_effects()["estimate"].iloc[3]
    assert_allclose(found["estimate"] - fit.params.item(), [third, third, 0, np.nan])
    variances = found["se"] ** 2
    assert_allclose([variances[1] - variances[0], variances[2] - fit.bse.item() ** 2], [g, 4 * g])


def test_a_row_may_name_fewer_members():
    d = D.assign(
        a=D.a.map("p{}".format).mask(D.index < 2), b=D.b.map("p{}".format).mask(D.index < 9)
    )
    fit = km.lmm("both ~ (1 | members(a, b))", d)
    Z = (FIRST + SECOND * (D.index >= 9)[:, None])[2:]
    assert fit.n_dropped == 2
    assert fit.deviance == pytest.approx(km.Model.from_arrays(D.both[2:], X[2:], Z).fit().deviance)
    assert "7 rows lack a label" in str(fit)


@pytest.mark.parametrize(
    ("term", "kinship", "words"),
    [
        ("(1|a, kinship='B')", {"a": A}, "no entry of kinship= 'B'"),
        ("(1|a, kinship=False)", {"a": A}, "no random term uses 'a'"),
        ("(1|a, kinship=B)", {"B": B}, "in quotes"),
        ("(1|a:b, kinship='B')", {"B": B}, "one column"),
        ("(1|members(a, b):u)", {}, "stand alone"),
        ("(1|members(a, b, weights=[u]))", {}, "weights for each"),
        ("(1|members(a, c))", {}, "no column 'c'"),
        ("(1|members(a, b), kinship='A')", {"A": A[:20, :20]}, "not in the kinship"),
    ],
)
def test_refusals(term, kinship, words):
    with pytest.raises(km.KronmixError, match=words):
        km.lmm(f"y ~ {term}", D, kinship={name: pd.DataFrame(K) for name, K in kinship.items()})
