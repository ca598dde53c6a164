"""Seeded tables that the tests of the modelling layer share."""

import numpy as np
import pandas as pd


def unbalanced(seed=0, n=120):
    """Three crossed factors with unequal counts, a covariate, and 12 groups with random slopes."""
    rng = np.random.default_rng(seed)
    g, x = rng.integers(12, size=n), rng.uniform(1, 5, n)
    a, b, c = rng.integers(3, size=n), rng.integers(3, size=n), rng.integers(2, size=n)
    y = a - 0.5 * b + 0.3 * x + rng.normal(0, 2, 12)[g] + rng.normal(0, 1, 12)[g] * x
    return pd.DataFrame(
        {
            "y": y + rng.standard_normal(n),
            "x": x,
            "a": [f"a{i}" for i in a],
            "b": [f"b{i}" for i in b],
            "c": [f"c{i}" for i in c],
            "g": g,
        }
    )


def longitudinal(seed=0, subjects=40, visits=4):
    """Complete AR(1) series in two arms."""
    rng = np.random.default_rng(seed)
    subject, visit = np.indices((subjects, visits)).reshape(2, -1)
    lags = np.abs(np.subtract.outer(range(visits), range(visits)))
    y = rng.standard_normal((subjects, visits)) @ np.linalg.cholesky(0.6**lags).T
    arm = np.where(subject % 2, "B", "A")
    return pd.DataFrame({"y": y.ravel(), "id": subject, "visit": visit + 1, "arm": arm})


def dense_blups(fit, x, z, g, y):
    """Return GLS estimates, BLUPs and the BLUPs' prediction errors from the fit's V."""
    inverse = np.linalg.inv(fit.V().to_numpy())
    phi = np.linalg.inv(x.T @ inverse @ x)
    p = inverse - inverse @ x @ phi @ x.T @ inverse
    errors = np.sqrt(np.diag(g - g @ z.T @ p @ z @ g))
    return phi @ x.T @ inverse @ y, g @ z.T @ p @ y, errors
