"""The moment methods against their defining equations, and the theory that relates them."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import kronmix as km

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")


def indicators(data, term):
    return pd.get_dummies(data.groupby(term.split(":")).ngroup()).to_numpy(float)


def layout(rng, sizes, random, keep=1.0):
    """A full factorial with two replicates in random order, of which a share is kept."""
    cells = np.indices([*sizes, 2]).reshape(len(sizes) + 1, -1)[:-1].T
    data = pd.DataFrame(cells, columns=list("abcd")[: len(sizes)]).map("L{}".format)
    data = data.sample(frac=keep, random_state=rng).reset_index(drop=True)
    data["x"] = rng.standard_normal(len(data))
    data["y"] = 10 + rng.standard_normal(len(data))
    for term in random:
        z = indicators(data, term)
        data["y"] += z @ rng.normal(0, 1.5, z.shape[1])
    return data


def formula(fixed, random):
    return f"y ~ {fixed} + " + " + ".join(f"(1|{term})" for term in random)


def random_balanced(seed):
    """Up to four factors, each crossed with the earlier ones or nested in one of them."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 5)
    needs = {}
    for k, factor in enumerate("abcd"[:count]):
        needs[factor] = (
            needs["abcd"[rng.integers(k)]] | {factor} if k and rng.random() < 0.4 else {factor}
        )
    terms = [
        ":".join(chosen)
        for size in range(1, count + 1)
        for chosen in combinations(needs, size)
        if all(needs[factor] <= set(chosen) for factor in chosen)
    ]
    fixed = terms.pop(0) if count > 1 and rng.random() < 0.5 else "1"
    return rng, formula(fixed, terms), terms, layout(rng, rng.integers(2, 5, count), terms)


@pytest.mark.parametrize("seed", range(25))
def test_on_a_balanced_design_every_method_is_anova(seed):
    rng, text, terms, data = random_balanced(seed)
    anova = km.lmm(text, data, method="anova").varcomp
    prior = {name: rng.exponential(3) for name in [*terms, "Residual"]}
    others = [{"method": "anova3"}, {"method": "minque"}, {"method": "minque", "prior": prior}]
    for options in others:
        fit = km.lmm(text, data, **options)
        np.testing.assert_allclose(
            fit.varcomp[["estimate", "se"]], anova[["estimate", "se"]], rtol=1e-6, atol=1e-8
        )
    if anova["estimate"].min() > 0:
        reml = km.lmm(text, data)
        assert (reml.solver, reml.iterations, reml.closed_form, reml.ols_is_gls) == (
            "balanced",
            0,
            True,
            True,
        )
        np.testing.assert_allclose(
            reml.varcomp[["estimate", "se"]], anova[["estimate", "se"]], rtol=1e-7
        )


UNBALANCED = [
    ((5, 4), "a", ["b", "a:b"]),
    ((5, 4), "1", ["a", "b", "a:b"]),
    ((9, 3), "x", ["a", "a:b"]),
    ((12, 3, 2), "x", ["a", "a:b", "a:b:c"]),
    ((4, 4, 3), "c + x", ["a", "b", "a:b"]),
    ((3, 4, 3), "a*c", ["b", "a:b"]),
    ((40, 30), "x", ["a", "b"]),
]


@pytest.fixture(params=UNBALANCED, ids=lambda each: formula(*each[1:]))
def unbalanced(request):
    sizes, fixed, random = request.param
    data = layout(np.random.default_rng(3), sizes, random, 0.1 if sizes[0] == 40 else 0.6)
    return data, fixed, random


def projector(*blocks):
    columns = np.hstack(blocks)
    return columns @ np.linalg.pinv(columns, 1e-10)


def assert_solves(fit, data, random, forms):
    """Check the estimates and their errors against those of these quadratic forms."""
    slopes = [z @ z.T for z in (indicators(data, term) for term in random)] + [np.eye(len(data))]
    inverse = np.linalg.inv(np.einsum("iab,jab->ij", forms, slopes))
    y = data["y"].to_numpy()
    theta = inverse @ [y @ form @ y for form in forms]
    products = np.array(forms) @ np.tensordot(theta, slopes, 1)
    covariance = 2 * inverse @ np.einsum("iab,jba->ij", products, products) @ inverse.T
    np.testing.assert_allclose(fit.varcomp["estimate"], theta, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(fit.varcomp["se"], np.sqrt(np.diag(covariance)), rtol=1e-7)


def test_anova_equates_sequential_sums_of_squares(unbalanced):
    data, fixed, random = unbalanced
    blocks = [km.Model(f"y ~ {fixed}", data).exog, *(indicators(data, term) for term in random)]
    spans = [projector(*blocks[: k + 1]) for k in range(len(blocks))] + [np.eye(len(data))]
    fit = km.lmm(formula(fixed, random), data, method="anova")
    assert_solves(fit, data, random, np.diff(spans, axis=0))


def test_anova3_and_ems_use_the_hypotheses_of_the_fixed_model(unbalanced):
    data, fixed, random = unbalanced
    as_fixed = km.lm(f"y ~ {fixed} + {' + '.join(random)}", data)
    names = as_fixed.estimable_functions().index
    x = np.column_stack([column_named(data, name) for name in names])
    forms = []
    for term in random:
        functions = as_fixed.estimable_functions(3, term).to_numpy()
        forms.append(projector(np.linalg.pinv(x, 1e-10).T @ functions))
    fit = km.lmm(formula(fixed, random), data, method="anova3")
    assert_solves(fit, data, random, [*forms, np.eye(len(data)) - projector(x)])
    for kind in (2, 3):
        wanted = as_fixed.anova(kind)
        found = fit.ems(kind).loc[wanted.index]
        np.testing.assert_allclose(found[["df", "ss"]], wanted[["num_df", "ss"]], rtol=1e-7)


def column_named(data, name):
    column = np.ones(len(data))
    for part in name.split(":") * (name != "Intercept"):
        factor, _, level = part.rstrip("]").partition("[")
        column = column * (data[factor] == level if level else data[factor])
    return column


@pytest.mark.parametrize("scale", [0.0, 2.0])
def test_minque_solves_its_equations(unbalanced, scale):
    data, fixed, random = unbalanced
    prior = {term: scale * k for k, term in enumerate(random)} | {"Residual": 3.0}
    slopes = [z @ z.T for z in (indicators(data, term) for term in random)] + [np.eye(len(data))]
    inverse = np.linalg.inv(np.tensordot(list(prior.values()), slopes, 1))
    x = km.Model(f"y ~ {fixed}", data).exog
    p = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
    fit = km.lmm(formula(fixed, random), data, method="minque", prior=prior)
    assert_solves(fit, data, random, p @ slopes @ p)


def test_iterated_minque_is_reml(unbalanced):
    data, fixed, random = unbalanced
    reml, iterated = (
        km.lmm(formula(fixed, random), data, method=each) for each in ("reml", "iminque")
    )
    assert iterated.converged
    np.testing.assert_allclose(iterated.varcomp["estimate"], reml.varcomp["estimate"], rtol=1e-5)


def test_the_moment_estimates_are_unbiased_and_ml_is_not():
    groups, size, between = 5, 4, 2.0
    data = pd.DataFrame({"g": np.repeat(list("abcde"), size), "y": np.arange(20.0) % 7})
    model = km.Model("y ~ 1 + (1|g)", data)
    rng = np.random.default_rng(8)
    effects = rng.normal(0, between**0.5, (groups, 4000))
    responses = np.repeat(effects, size, axis=0) + rng.standard_normal((groups * size, 4000))
    bias = {"anova": 0, "minque": 0, "ml": -(between + 1 / size) / groups}
    for method, wanted in bias.items():
        estimates = np.asarray(model.fit_many(responses, method=method, bounded=False).varcomp)
        error = estimates.std(axis=0) / np.sqrt(4000)
        assert (abs(estimates.mean(axis=0) - [between + wanted, 1]) < 3 * error).all()
        assert 3 * error[0] < abs(bias["ml"]) / 4


@pytest.mark.parametrize("method", ["anova", "anova3", "minque", "iminque"])
def test_many_rows_need_no_matrix_of_rows(method):
    rng = np.random.default_rng(0)
    room = rng.integers(5000, size=100_000)
    y = (
        rng.normal(0, 2, 500)[room // 10]
        + rng.standard_normal(5000)[room]
        + rng.normal(0, 3, 100_000)
    )
    data = pd.DataFrame({"y": y, "school": room // 10, "room": room})
    table = km.lmm("y ~ 1 + (1|school/room)", data, method=method).varcomp
    assert (abs(table["estimate"] - [4, 1, 9]) < 3 * table["se"]).all()
    assert (table["se"] < [0.35, 0.1, 0.05]).all()


@pytest.mark.parametrize("method", ["anova", "anova3", "minque", "iminque"])
@pytest.mark.parametrize(
    "model",
    [
        {"formula": "potassium ~ time + (time|dog)"},
        {"formula": "potassium ~ 1", "residual": "ar1(time|dog)"},
    ],
)
def test_a_moment_method_refuses_other_models(method, model):
    with pytest.raises(km.ModelError, match='method="reml" or "ml"'):
        km.lmm(data=km.datasets.load("dogs"), method=method, **model)


def test_a_term_written_after_one_nested_in_it_is_refused():
    with pytest.raises(km.ModelError, match="write a term before those nested in it"):
        km.lmm("y ~ 1 + (1|a:b) + (1|a)", km.datasets.load("moments"), method="anova")
