"""Hold `means` to averages of `predict`, on random formulas.

    python tests/searches/means_search.py COUNT --seed S

The grid is written out in full here, and averaged with pandas. As a second witness, the fixed
effects are also fitted by NumPy's least squares to columns that this file computes itself.
"""

import argparse
import itertools
import pickle
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import scipy.linalg

import kronmix as km

START = pd.Timestamp("2024-01-01")
LEVELS = {"a": ["p", "q", "r"], "b": ["u", "v"], "flag": [False, True], "t": [0, 1, 2, 4]}


def days(d):
    return (d["date"] - START) / pd.Timedelta(days=1)


def powers(x):
    return np.column_stack([x, x**2])


# Each variable: its columns, whether it is a factor, and the same span in NumPy.
VARIABLES = {
    "a": ("a", True, lambda d: d.a),
    "b": ("b", True, lambda d: d.b),
    "flag": ("flag", True, lambda d: d.flag),
    "C(t)": ("t", True, lambda d: d.t),
    "as.factor(t)": ("t", True, lambda d: d.t),
    "C(a, contr.sum)": ("a", True, lambda d: d.a),
    "relevel(factor(a), 'q')": ("a", True, lambda d: d.a),
    "I(t > 0)": ("t", True, lambda d: d.t > 0),
    "I(x > 2.5)": ("x", True, lambda d: d.x > 2.5),
    "I(a == 'p')": ("a", True, lambda d: d.a == "p"),
    "I((b == 'u') & (t > 1))": ("b t", True, lambda d: (d.b == "u") & (d.t > 1)),
    "t": ("t", False, lambda d: d.t),
    "x": ("x", False, lambda d: d.x),
    "trt": ("trt", False, lambda d: d.trt),
    "date": ("date", False, days),
    "np.log(x)": ("x", False, lambda d: np.log(d.x)),
    "I(t^2)": ("t", False, lambda d: d.t**2),
    "I(trt * t)": ("trt t", False, lambda d: d.trt * d.t),
    "I((t > 0) * trt)": ("t trt", False, lambda d: (d.t > 0) * d.trt),
    "I(x * flag)": ("x flag", False, lambda d: d.x * d.flag),
    "I((b == 'u') * x)": ("b x", False, lambda d: (d.b == "u") * d.x),
    "np.maximum(t - 1, 0)": ("t", False, lambda d: np.maximum(d.t - 1, 0)),
    "ifelse(a == 'q', t, x)": ("a t x", False, lambda d: np.where(d.a == "q", d.t, d.x)),
    "poly(x, 2, raw=True)": ("x", False, lambda d: powers(d.x)),
    "poly(x, 2)": ("x", False, None),
    "poly(date, 2)": ("date", False, None),
    "ns(x, 3)": ("x", False, None),
    "bs(t, df=3)": ("t", False, None),
    "scale(x * t)": ("x t", False, None),
    "I((x - x.mean())**2)": ("x", False, None),
}
OFFSETS = {
    "offset(t / 2)": ("t", False, lambda d: d.t / 2),
    "offset(np.log(x) * (b == 'v'))": ("x b", False, lambda d: np.log(d.x) * (d.b == "v")),
}
MAKE_T_A_FACTOR = {"C(t)", "as.factor(t)"}
STATED = {
    "x": [1.5, 3.0, 3.5],
    "t": [0, 0.5, 3, 4],
    "trt": [0, 1],
    "date": [START + pd.Timedelta(days=k) for k in (3, 10.5, 20)],
}


def some(rng, items, least, most):
    items = list(items)
    count = rng.integers(min(least, len(items)), min(most, len(items)) + 1)
    return [items[i] for i in rng.permutation(len(items))[:count]]


def draw_data(rng):
    """Unequal counts, with every combination of levels present."""
    full = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))
    d = full.loc[full.index.repeat(rng.integers(2, 7, len(full)))].reset_index(drop=True)
    n = len(d)
    d = d.assign(x=rng.uniform(1, 4, n), trt=rng.integers(2, size=n), g=rng.integers(8, size=n))
    d["date"] = START + pd.to_timedelta(np.append(0, rng.integers(30, size=n - 1)), "D")
    d["y"] = rng.normal(size=n) + d.t * d.trt + 2 * (d.a == "p") * d.x + rng.normal(size=8)[d.g]
    d["w"] = rng.uniform(0.5, 2, n)
    return d.sample(frac=1, random_state=rng)


def columns_of(names):
    return [column for name in names for column in (VARIABLES | OFFSETS)[name][0].split()]


def draw_request(rng, names, declared):
    """Return the columns with levels, and the arguments of `means`."""
    uses = Counter(columns_of(names))
    t_has_levels = declared or not MAKE_T_A_FACTOR.isdisjoint(names)
    discrete = [c for c in uses if c in LEVELS and (c != "t" or t_has_levels)]
    shown = some(rng, uses, 1, 3)
    at = {c: some(rng, LEVELS[c], 1, 3) for c in some(rng, discrete, 0, 1)}
    # A comparison that shares no column is a factor of its own, unless its column is in at=.
    lone = [n for n in names if n.startswith("I(") and VARIABLES[n][1]]
    lone = [columns_of([n])[0] for n in lone if all(uses[c] == 1 for c in columns_of([n]))]
    for column in [*lone, *shown, *some(rng, uses, 0, 1)]:
        if column not in discrete:
            at[column] = some(rng, STATED[column], 1, 3 if column in shown else 1)
        elif column in lone:
            at.setdefault(column, LEVELS[column])
    cut = rng.integers(1, len(shown) + 1)
    weights = "cells" if rng.random() < 0.25 else "equal"
    return discrete, {"term": shown[:cut], "by": shown[cut:], "at": at, "weights": weights}


def full_grid(d, discrete, request):
    """Return every combination, and its weight."""
    values = {c: LEVELS[c] if c in discrete else [d[c].mean()] for c in {*discrete, *STATED}}
    values = {"a": ["p"], "b": ["u"], "flag": [False]} | values | request["at"]
    grid = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
    if request["weights"] == "equal" or not discrete:
        return grid.assign(weight=1.0)
    return grid.merge(d.groupby(discrete).size().rename("weight").reset_index())


def least_squares(terms, offsets, d, grid, declared, weights):
    """Predict the grid from indicator columns, by two solutions of the normal equations.

    Return None if a variable has no formula here.
    """
    if any(VARIABLES[name][2] is None for term in terms for name in term):
        return None
    both = pd.concat([d, grid], ignore_index=True)
    blocks = [np.ones((len(both), 1))]
    for term in terms:
        block = blocks[0]
        for name in term:
            _, is_factor, formula = VARIABLES[name]
            values = formula(both)
            if is_factor or (declared and name == "t"):
                values = pd.get_dummies(values)
            values = np.asarray(values, dtype=float).reshape(len(both), 1, -1)
            block = (block[:, :, None] * values).reshape(len(both), -1)
        blocks.append(block)
    x, n = np.hstack(blocks), len(d)
    x /= np.abs(x[:n]).max(axis=0).clip(min=1e-12)
    offset = sum((OFFSETS[name][2](both).to_numpy() for name in offsets), np.zeros(len(both)))
    root = np.sqrt(weights)
    beta = np.linalg.lstsq(x[:n] * root[:, None], (d.y - offset[:n]) * root, rcond=1e-10)[0]
    free = scipy.linalg.null_space(np.linalg.qr(x[:n], mode="r"), rcond=1e-10)
    other = beta + free @ np.random.default_rng(0).normal(size=free.shape[1])
    return x[n:] @ beta + offset[n:], x[n:] @ other + offset[n:]


def averages(grid, values, shown):
    """Average within each mean. One missing prediction makes the mean missing."""
    parts = pd.DataFrame({"sum": values * grid.weight, "weight": grid.weight})
    parts["lost"] = parts["sum"].isna()
    totals = parts.groupby([grid[c] for c in shown]).sum()
    return (totals["sum"] / totals["weight"]).mask(totals["lost"] > 0)


def check(seed):
    """Return a verdict on one random model, and a description of it."""
    rng = np.random.default_rng(seed)
    d, pool = draw_data(rng), some(rng, VARIABLES, 2, 6)
    terms = [some(rng, pool, 1, 3 if rng.random() < 0.2 else 2) for _ in range(rng.integers(1, 6))]
    offsets = some(rng, OFFSETS, 1, 1) if rng.random() < 0.2 else []
    names = [*dict.fromkeys(name for term in terms for name in term), *offsets]
    declared = "t" in names and rng.random() < 0.25
    if rng.random() < 0.2:  # an empty cell, of factors whose main effects show them to be crossed
        d = d[(d.a != "p") | (d.t != 4)]
        terms = [[name] for name in names if name in VARIABLES] + terms
    mixed, weighted = rng.random() < 0.25, rng.random() < 0.2
    parts = [*(":".join(term) for term in terms), *offsets, *(["(1|g)"] if mixed else [])]
    formula = f"y ~ {' + '.join(parts)}"
    discrete, request = draw_request(rng, names, declared)
    case = f"seed {seed}: {formula}, t declared: {declared}, {request}"

    options = {"factors": ["t"] if declared else [], "weights": "w" if weighted else None}
    fit = km.lmm(formula, d, **options)
    if rng.random() < 0.2:
        fit = pickle.loads(pickle.dumps(fit))
    grid, shown = full_grid(d, discrete, request), request["by"] + request["term"]
    if grid.empty:
        return "not estimable", case
    predicted = fit.predict(grid, random=False)["estimate"]
    expected = averages(grid, predicted, shown)
    found = fit.means(**request).table["estimate"]
    found = found.set_axis(found.index.set_names(expected.index.names)).reindex(expected.index)

    known = expected.notna()
    if not np.allclose(found[known], expected[known], rtol=1e-6, atol=1e-6):
        return "WRONG", case
    weights = d.w.to_numpy() if weighted else np.ones(len(d))
    witness = None if mixed else least_squares(terms, offsets, d, grid, declared, weights)
    if witness is not None:
        # A mean is estimable if all solutions agree on it, as they may where its parts are not.
        one, other = (averages(grid, each, shown) for each in witness)
        known = (one - other).abs() < 1e-7
        if not np.allclose(found.dropna(), one.where(known)[found.notna()], 1e-6, 1e-6):
            return "WRONG", case
        if found[known].isna().any():
            return "NAN THOUGH ESTIMABLE", case
    if not known.any():
        return "not estimable", case
    return "agree" if witness is None else "agree, and with NumPy", case


def search(count, seed):
    """Return the count of each verdict, and the cases that failed."""
    verdicts, failures = Counter(), []
    for each in range(seed, seed + count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", km.KronmixWarning)
            try:
                verdict, case = check(each)
            except ValueError as error:
                verdict, case = "ERROR", f"seed {each}: {error}"
        verdicts[verdict] += 1
        if verdict.isupper():
            failures.append(f"{verdict} {case}")
    return verdicts, failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("count", type=int)
    parser.add_argument("--seed", type=int, default=0)
    verdicts, failures = search(**vars(parser.parse_args()))
    print(*failures, dict(verdicts), sep="\n")
    sys.exit(bool(failures))
