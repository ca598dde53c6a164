"""A warning about the estimates names the right term and the right cause."""

import numpy as np
import pytest

import kronmix as km


def lines(intercepts, slopes):
    """Groups whose least-squares lines are exactly these."""
    g, x = np.repeat(np.arange(len(slopes)), 4), np.tile([-3, -1, 1, 3], len(slopes))
    noise = np.tile([1, -1, -1, 1], len(slopes))
    return {"y": intercepts[g] + slopes[g] * x + noise, "x": x, "g": g}


def test_perfectly_correlated_effects_are_a_matrix_of_rank_1():
    effects = np.arange(8.0)
    with pytest.warns(km.SingularFitWarning, match="matrix of 'g' has rank 1"):
        km.lmm("y ~ x + (x|g)", lines(effects, effects))


def test_a_negative_variance_is_told_from_a_negative_eigenvalue():
    effects = np.arange(8.0)
    with pytest.warns(km.SingularFitWarning, match="variance of 'g' is negative"):
        km.lmm("y ~ x + (1|g)", lines(effects / 100, effects / 100), method="minque")
    with pytest.warns(km.SingularFitWarning, match="G of 'g' has a negative eigenvalue"):
        km.lmm("y ~ x + (x|g)", lines(effects, effects + np.sin(effects) / 10), bounded=False)
