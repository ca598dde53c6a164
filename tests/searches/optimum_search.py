"""Hold the default fit of awkward models to NumPy's deviance, and to many widely spread starts.

python tests/searches/optimum_search.py 5000 --seed 100000
"""

import argparse
import dataclasses
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import scipy.linalg

sys.path.insert(0, str(Path(__file__).parents[1]))

import kronmix as km
from searches.awkward_models import draw

STARTS = 20
SAME = 1e-3  # in deviance


def numpy_deviance(design, theta, y, method):
    """REML by its definition, as the likelihood of contrasts, which needs no inverse of V."""
    scale = np.ones(len(y)) if design.weights is None else np.sqrt(design.weights)
    v, x, y = design.v(theta) * np.outer(scale, scale), design.x * scale[:, None], y * scale
    contrasts = scipy.linalg.null_space(x.T)
    reduced, z = contrasts.T @ v @ contrasts, contrasts.T @ y
    out = z @ np.linalg.solve(reduced, z) - 2 * np.log(scale).sum()
    if method == "ml":
        return out + np.linalg.slogdet(2 * np.pi * v)[1]
    return out + np.linalg.slogdet(2 * np.pi * reduced)[1] + np.linalg.slogdet(x.T @ x)[1]


def spread_start(design, rng):
    """Variances over five decades, and any correlations. The fit finds their common scale."""
    parameters = design.model.parameters
    sd, directions, start = {}, {}, []
    for each in parameters:
        owner = each.term, each.group
        if owner not in sd:
            sd[owner] = np.exp(rng.uniform(-3, 3) + rng.choice([0, 1]) * rng.normal(size=10))
            vectors = rng.normal(size=(10, 10)) * 0.5 ** (rng.choice([0, 2]) * np.arange(10))
            directions[owner] = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        s, u = sd[owner], directions[owner]
        if each.name.startswith("var"):
            start.append(s[each.first] ** 2)
        elif each.name.startswith("cov"):
            start.append(s[each.first] * s[each.second] * u[each.first] @ u[each.second])
        elif each.name == "range":
            start.append(np.exp(rng.uniform(-1, 3)))
        else:
            start.append(rng.uniform(max(each.lower, -0.9), 0.99) ** rng.choice([1, 1, 3]))
    return np.array(start)


def rivals(design, y, method, rng):
    """Yield the fits that the default must match: with a term dropped, and from other starts."""
    for dropped in design.random:
        terms = [term for term in design.random if term is not dropped]
        smaller = dataclasses.replace(design, random=terms)
        yield "a smaller model", smaller, smaller.fit(y, method=method)
    for _ in range(STARTS):
        try:
            start = spread_start(design, rng)
            yield (
                "another start",
                design,
                design.fit(y, method=method, start=start, max_iterations=60),
            )
        except km.ModelError:  # not positive definite
            continue


def check(seed):
    """Return a verdict, in capitals if it is a failure, and a description."""
    kind, design, y, method = draw(seed)
    fit = design.fit(y, method=method)
    case = f"seed {seed}: {kind} by {method}, {fit.starts} starts, deviance {fit.deviance:.4f}"
    if fit.converged:
        right = numpy_deviance(design, fit.parameters, y, method)
        if not abs(fit.deviance - right) < SAME:
            return "WRONG DEVIANCE", f"{case}, but NumPy has {right:.4f}"
        lacks_error = np.isnan(np.diag(fit.parameter_covariance()))
        if (lacks_error & ~fit.on_bound & ~fit.unidentified).any():
            return "NO REASON FOR A NAN", case
    warned = not fit.converged or fit.cut_short or fit.undercut
    for what, model, other in rivals(design, y, method, np.random.default_rng(seed)):
        if not other.converged or other.deviance > fit.deviance - SAME:
            continue
        if abs(other.deviance - numpy_deviance(model, other.parameters, y, method)) < SAME:
            verdict = "beaten, with a warning" if warned else "BEATEN IN SILENCE"
            return verdict, f"{case}, but {what} has {other.deviance:.4f}"
    if not fit.converged:
        return "no optimum, with a warning", case
    return "best, with a warning" if warned else "best", case


def search(count, seed, verbose=False):
    """Return the count of each verdict, and the cases that failed."""
    verdicts, failures = Counter(), []
    for each in range(seed, seed + count):
        verdict, case = check(each)
        verdicts[verdict] += 1
        if verdict.isupper():
            failures.append(f"{verdict} {case}")
        if verbose and verdict != "best":
            print(verdict, case, flush=True)
    return verdicts, failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("count", type=int)
    parser.add_argument("--seed", type=int, default=0)
    verdicts, failures = search(**vars(parser.parse_args()), verbose=True)
    print(dict(verdicts))
    sys.exit(bool(failures))
