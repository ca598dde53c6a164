"""The exact probability that a balanced design gives a negative ANOVA estimate.

The mean squares are independent, and each is its expectation times χ²(df)/df. An estimate is a
linear combination of them, so it is Σ cⱼ χ²(dfⱼ) with known cⱼ. By Imhof (1961),

    P(Σ cⱼ χ²(dfⱼ) < 0) = ½ - (1/π) ∫ sin(½ Σ dfⱼ arctan cⱼu) / Π (1 + cⱼ²u²)^(dfⱼ/4) d log u.

With two terms it is a tail of F.
"""

import numpy as np
import pandas as pd
from scipy import special

from kronmix import _core
from kronmix._design.design import Design
from kronmix._errors import ModelError
from kronmix._indexes import text_index
from kronmix._types import Floats
from kronmix._variances.mean_squares import mean_squares


def negative_probability(design: Design, variances: Floats) -> "pd.Series[float]":
    """Return the probability for each random term, when these are the true variances."""
    if variances.min() < 0 or variances[-1] == 0:
        raise ModelError(
            "the true variances cannot be negative, and the residual's must be above 0"
        )
    arbitrary = np.sin(np.arange(design.n_rows) ** 2.0)  # nothing here depends on the response
    if not design.random or not _has_orthogonal_strata(design, arbitrary):
        raise ModelError(
            "the exact probability needs random intercepts in a balanced design, with fixed "
            "effects that are balanced over them. Otherwise simulate, and count."
        )
    table = mean_squares(design, arbitrary, 3)
    expectations, df = table.expectations[table.n_fixed :], table.df[table.n_fixed :]
    if df.min() == 0:
        name = table.terms[table.n_fixed + int(df.argmin())]
        raise ModelError(f"{name!r} has no degrees of freedom, and so no ANOVA estimate")
    weights = np.linalg.inv(expectations)[:-1]
    weights[abs(weights) < 1e-9 * abs(weights).max(axis=1, keepdims=True)] = 0
    chances = [
        _below_zero(row[row != 0], df[row != 0])
        for row in weights * (expectations @ variances) / df
    ]
    return pd.Series(
        chances, text_index(table.terms[table.n_fixed : -1], "group"), name="probability"
    )


def _has_orthogonal_strata(design: Design, response: Floats) -> bool:
    general = np.sqrt(np.arange(2.0, len(design.parameters) + 2))
    try:
        return design.core.at(general, response, _core.Options(solver="balanced")).ols_is_gls()
    except ModelError:
        return False


def _below_zero(weights: Floats, df: Floats) -> float:
    """Return P(Σ weights·χ²(df) < 0): from F for two terms, else by Imhof's (1961) integral."""
    if len(weights) == 2:
        above, below = np.argsort(-weights)
        critical = -weights[below] * df[below] / (weights[above] * df[above])
        return float(special.fdtr(df[above], df[below], critical))
    from scipy.integrate import quad

    weights = weights / np.sqrt(weights**2 @ df)

    def integrand(log_u: float) -> float:
        scaled = weights * np.exp(log_u)
        return float(np.sin(df @ np.arctan(scaled) / 2) * np.exp(-df @ np.log1p(scaled**2) / 4))

    integral = quad(integrand, -40, 60, points=np.arange(-8, 9), limit=2000, epsabs=1e-12)[0]
    return float(np.clip(0.5 - integral / np.pi, 0, 1))
