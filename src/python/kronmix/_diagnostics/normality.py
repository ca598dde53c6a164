"""Tests of normality, with the mean and the variance estimated.

With u(1) <= ... <= u(n) the normal probabilities of the standardized values, and c = (i - ½)/n:

    Kolmogorov-Smirnov  D  = max |u(i) - c| + 1/2n
    Cramér-von Mises    W² = Σ (u(i) - c)² + 1/12n
    Anderson-Darling    A² = -n - 2 Σ c [log u(i) + log(1 - u(n + 1 - i))]

Each is modified by a factor in n, after which one approximation of p serves all sizes (D'Agostino
and Stephens 1986, chapter 4). Shapiro and Wilk's test is SciPy's, with Royston's (1995) p-value.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special

from kronmix._errors import ModelError
from kronmix._indexes import text_index
from kronmix._results.tables import as_table
from kronmix._types import Floats

_TESTS = ("shapiro-wilk", "kolmogorov-smirnov", "cramer-von-mises", "anderson-darling")
_SHAPIRO_MOST = 5000  # Royston's p-value holds up to this size

# D'Agostino and Stephens (1986), table 4.9: below each bound, the coefficients of a quadratic in
# the modified statistic. It gives log(1 - p) in the first two ranges, and log p in the others.
_CRAMER = (
    (0.0275, (-13.953, 775.5, -12542.61)),
    (0.051, (-5.903, 179.546, -1515.29)),
    (0.092, (0.886, -31.62, 10.897)),
    (np.inf, (1.111, -34.242, 12.832)),
)
_ANDERSON = (
    (0.2, (-13.436, 101.14, -223.73)),
    (0.34, (-8.318, 42.796, -59.938)),
    (0.6, (0.9177, -4.279, -1.38)),
    (np.inf, (1.2937, -5.709, 0.0186)),
)
# Polynomials in Stephens's modified statistic, for Kolmogorov-Smirnov p-values above 0.1. The
# figures are those of the R package nortest (Gross and Ligges).
_KOLMOGOROV = (
    (0.302, (1.0,)),
    (0.5, (2.76773, -19.828315, 80.709644, -138.55152, 81.218052)),
    (0.9, (-4.901232, 40.662806, -97.490286, 94.029866, -32.355711)),
    (np.inf, (6.198765, -19.558097, 23.186922, -12.234627, 2.423045)),
)


def normality(values: Floats) -> pd.DataFrame:
    """Return the four tests' unmodified statistics and their p-values."""
    n = len(values)
    if n < 5 or not np.isfinite(values).all() or values.min() == values.max():
        raise ModelError("tests of normality need at least five residuals, not all equal")
    z = np.sort(values - values.mean()) / values.std(ddof=1)
    cdf, midpoints = special.ndtr(z), (np.arange(n) + 0.5) / n
    kolmogorov = float(np.abs(cdf - midpoints).max() + 0.5 / n)
    cramer = float(((cdf - midpoints) ** 2).sum() + 1 / (12 * n))
    anderson = float(-n - 2 * midpoints @ (special.log_ndtr(z) + special.log_ndtr(-z[::-1])))
    rows = [
        _shapiro_wilk(z),
        (kolmogorov, _kolmogorov_p(kolmogorov, n)),
        (cramer, _quadratic_p(cramer * (1 + 0.5 / n), _CRAMER)),
        (anderson, _quadratic_p(anderson * (1 + 0.75 / n + 2.25 / n**2), _ANDERSON)),
    ]
    return as_table(np.array(rows), text_index(_TESTS, "test"), ("statistic", "p"))


def _shapiro_wilk(z: Floats) -> tuple[float, float]:
    from scipy import stats

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        statistic, p = stats.shapiro(z)
    return float(statistic), float(p) if len(z) <= _SHAPIRO_MOST else np.nan


def _kolmogorov_p(statistic: float, n: int) -> float:
    """Return Dallal and Wilkinson's (1986) p-value where it holds, below 0.1."""
    d, m = statistic * max(n / 100, 1) ** 0.49, min(n, 100)
    shifted = m + 2.78019
    exponent = -7.01256 * d**2 * shifted + 2.99587 * d * shifted**0.5
    p = np.exp(exponent - 0.122119 + 0.974598 / m**0.5 + 1.67997 / m)
    if p <= 0.1:
        return float(p)
    modified = statistic * (n**0.5 - 0.01 + 0.85 / n**0.5)
    coefficients = next(each for bound, each in _KOLMOGOROV if modified <= bound)
    return float(np.clip(np.polyval(coefficients[::-1], modified), 0.1, 1.0))


def _quadratic_p(statistic: float, ranges: tuple[tuple[float, tuple[float, ...]], ...]) -> float:
    place = next(i for i, (bound, _) in enumerate(ranges) if statistic < bound)
    constant, linear, square = ranges[place][1]
    if square > 0:
        statistic = min(statistic, -linear / (2 * square))  # past its minimum it would rise again
    value = float(np.exp(constant + linear * statistic + square * statistic**2))
    return 1 - value if place < 2 else value
