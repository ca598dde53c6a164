"""The distribution of the largest of several |t|: Tukey's studentized range, and Dunnett's.

With S(w) the chance that the largest |z| passes w, and s² a chi-square over its df,

    P(max |t| > q) = E S(qs).

S is tabulated once. The mean over log s, whose density is proportional to exp(df (log s - s²/2)),
is a trapezoid sum, which converges geometrically (Trefethen and Weideman 2014).
"""

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from kronmix._distributions.tails import t_critical
from kronmix._types import Floats

_GRID = np.concatenate([np.arange(0, 8, 0.04), np.arange(8, 35.1, 0.5)])
# Offsets of log s from the integrand's peak, in its widths. They spread out in the long left tail.
_NODES = np.arange(-11, 12, 0.1)
_OFFSETS = _NODES - np.exp(-(_NODES + 4) / 1.5)
_WEIGHTS = 0.1 * (1 + np.exp(-(_NODES + 4) / 1.5) / 1.5)
_LARGEST_DF = 1e10
_MOST_SOLVED = 24  # critical values for more distinct df than this are interpolated
_BISECTIONS = 32
_TESTS_AT_ONCE = 2000  # each takes a row of `_NODES`
_DRAWS = 2**17


class MaxT:
    """The largest of `count` |t| statistics, whose normal limit has this tail on the grid."""

    def __init__(self, tail: Floats, count: int) -> None:
        from scipy.interpolate import CubicSpline

        self._log_tail, self._count = CubicSpline(_GRID, np.log(tail)), count

    def tail(self, q: Floats, df: Floats) -> Floats:
        """Return P(max |t| > q)."""
        pieces = [slice(i, i + _TESTS_AT_ONCE) for i in range(0, len(q), _TESTS_AT_ONCE)]
        return np.concatenate([self._tail(q[piece], df[piece]) for piece in pieces])

    def _tail(self, q: Floats, df: Floats) -> Floats:
        nu = np.where(df > 0, np.minimum(df, _LARGEST_DF), np.nan)[:, None]
        q = np.minimum(q, 1e150)[:, None]
        log_s = _OFFSETS / np.sqrt(2 * nu) - np.log1p(q**2 / nu) / 2
        w = q * np.exp(log_s)
        log_tail = np.where(w > _GRID[-1], -np.inf, self._log_tail(np.minimum(w, _GRID[-1])))
        integral = np.exp(_log_density(log_s, nu) + log_tail) @ _WEIGHTS
        total = np.exp(_log_density(_OFFSETS / np.sqrt(2 * nu), nu)) @ _WEIGHTS
        return np.minimum(integral / total, 1.0)

    def critical(self, alpha: float, df: Floats) -> Floats:
        """Return the q that the largest |t| passes with probability alpha."""
        values = np.full(len(df), np.nan)
        valid = df > 0
        distinct, places = np.unique(np.minimum(df[valid], _LARGEST_DF), return_inverse=True)
        if len(distinct) > _MOST_SOLVED and distinct[-1] > distinct[0] * (1 + 1e-9):
            domain = 1 / distinct[[-1, 0]]
            curve = Chebyshev.interpolate(
                lambda x: np.log(self._solve(alpha, 1 / x)), _MOST_SOLVED, domain
            )
            values[valid] = np.exp(curve(1 / distinct))[places]
        elif len(distinct) > _MOST_SOLVED:
            values[valid] = self._solve(alpha, distinct[:1])[0]
        else:
            values[valid] = self._solve(alpha, distinct)[places]
        return values

    def _solve(self, alpha: float, df: Floats) -> Floats:
        """Bisect between the critical value of one test and Bonferroni's."""
        low, high = np.log(t_critical(alpha, df)), np.log(t_critical(alpha / self._count, df))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            above = self._tail(np.exp(middle), df) > alpha
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        critical: Floats = np.exp((low + high) / 2)
        return critical


def _log_density(log_s: Floats, nu: Floats) -> Floats:
    return nu * (log_s - np.expm1(np.minimum(2 * log_s, 600)) / 2)


def _normal_density(z: Floats) -> Floats:
    return np.asarray(np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))


def tukey(n_means: int) -> MaxT:
    """Return the distribution for all pairs of independent means: the studentized range / √2.

    Given that the largest of k normals is z, the range passes √2 w unless all the others are near:

        S(w) = ∫ k pdf(z) cdf(z)^(k-1) [1 - (1 - cdf(z - √2 w) / cdf(z))^(k-1)] dz.

    With unequal errors the same distribution gives the test of Kramer (1956).
    """
    step, spread = 0.1, np.sqrt(2) * _GRID[1:, None]
    largest = spread / 2 + np.arange(-9, 9, step)
    below = special.ndtr(largest)
    with np.errstate(divide="ignore"):
        all_near = (n_means - 1) * np.log1p(-special.ndtr(largest - spread) / below)
    density = n_means * _normal_density(largest) * below ** (n_means - 1)
    tail = step * (density * -np.expm1(all_near)).sum(axis=1)
    return MaxT(np.append(1.0, tail), n_means * (n_means - 1) // 2)


def dunnett(correlation: Floats) -> MaxT:
    """Return the distribution for estimates with this correlation.

    If ρᵢⱼ = λᵢλⱼ, as for independent means against a control, the zᵢ are independent given the
    factor x that they share, with means λᵢx and variances 1 - λᵢ² (Dunnett 1955). So exactly

        S(w) = ∫ pdf(x) [1 - Π P(|zᵢ| <= w | x)] dx.

    Otherwise the nearest such matrix is taken (Hsu 1992), and S is corrected by a fixed set of
    draws, to about 0.1% of p.
    """
    loadings = _one_factor(correlation)
    step = 0.08
    shared = np.arange(step / 2, 44, step)
    all_within = np.zeros((len(_GRID) - 1, len(shared)))
    distinct, counts = np.unique(np.abs(loadings).round(10), return_counts=True)
    for loading, count in zip(distinct, counts, strict=True):
        mean, sd, w = loading * shared, np.sqrt(1 - loading**2), _GRID[1:, None]
        beyond = special.ndtr((mean - w) / sd) + special.ndtr((-mean - w) / sd)
        with np.errstate(divide="ignore"):
            all_within += count * np.log1p(-np.minimum(beyond, 1.0))
    tail = np.append(1.0, 2 * step * -np.expm1(all_within) @ _normal_density(shared))
    nearest = np.outer(loadings, loadings)
    np.fill_diagonal(nearest, 1.0)
    if np.abs(nearest - correlation).max() > 1e-6:
        knots = np.arange(0, 8.1, 0.5)
        change = np.log(_union_share(correlation, knots) / _union_share(nearest, knots))
        smooth = Chebyshev.fit(knots, change, 10)
        tail[1:] *= np.exp(smooth(np.minimum(_GRID[1:], knots[-1])))
    return MaxT(tail, len(correlation))


def _one_factor(correlation: Floats) -> Floats:
    """Return the λ whose products are nearest to the correlations, by coordinate descent."""
    off_diagonal = correlation - np.diag(np.diag(correlation))
    signs = np.where(correlation[0] < 0, -1, 1)
    loadings: Floats = signs * np.sqrt(np.abs(off_diagonal).max(axis=0))
    for _ in range(500):
        others = np.maximum(loadings @ loadings - loadings**2, 1e-12)
        loadings = ((loadings + off_diagonal @ loadings / others) / 2).clip(-0.995, 0.995)
    return loadings


def _union_share(correlation: Floats, bounds: Floats) -> Floats:
    """Return P(any |z| > w) over the sum of the single chances, for each bound w.

    It is the mean of 1 / (how many pass w), given that one chosen at random does: the estimator
    of Owen, Maximov and Chertkov (2019), whose relative error stays bounded far into the tail.
    """
    size = len(correlation)
    draws = max(min(_DRAWS, 2**21 // size) // size, 1) * size
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    z = np.random.default_rng(0).standard_normal((draws, size)) @ root
    chosen, quantile = np.arange(draws) % size, (np.arange(draws) + 0.5) / draws
    slopes = correlation[chosen]  # of the regression of each z on the chosen one
    z -= slopes * z[np.arange(draws), chosen, None]
    shares = []
    for bound in bounds:
        moved = z - slopes * special.ndtri(quantile * special.ndtr(-bound))[:, None]
        shares.append(np.mean(1 / np.maximum(np.count_nonzero(np.abs(moved) > bound, axis=1), 1)))
    return np.array(shares)
