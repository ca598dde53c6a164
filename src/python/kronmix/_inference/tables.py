"""The columns that all tables of estimates, and all tables of F tests, share."""

from collections.abc import Sequence
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from kronmix._formula.table import Labels
from kronmix._pandas import text_index
from kronmix._types import Floats

ESTIMATE_COLUMNS = ("estimate", "se", "df", "t", "p", "lower", "upper")
F_COLUMNS = ("num_df", "den_df", "F", "p")


def ordered_index(columns: Sequence[Any], names: Sequence[str]) -> Labels:
    """Return an index whose levels are in order of appearance, which pandas takes as sorted."""
    if len(columns) == 1:
        index: Labels = pd.Index(columns[0], name=names[0])
        return index
    parts = [pd.Index(column).factorize() for column in columns]
    codes, levels = [part[0] for part in parts], [part[1] for part in parts]
    return pd.MultiIndex(levels=levels, codes=codes, names=names)  # type: ignore[arg-type]


_heading = cache(lambda columns: text_index(columns, None))


def as_table(values: Floats, index: "Labels | None", columns: tuple[str, ...]) -> pd.DataFrame:
    """Label a matrix, which the table then owns."""
    return pd.DataFrame(values, index=index, columns=_heading(columns).view(), copy=False)


def tail_share(level: float) -> float:
    """Return 1 - level, for a valid confidence level."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    return 1.0 - float(level)


def ratio(numerator: Any, denominator: Any) -> Floats:
    """Divide, and let a zero denominator give infinity or NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.divide(numerator, denominator))


def t_tail(t: Floats, df: Floats) -> Floats:
    """Return the two-sided p-value of t."""
    return np.asarray(2 * special.stdtr(df, -np.abs(t)), np.float64)


def t_critical(alpha: float, df: Floats) -> Floats:
    """Return the value that |t| passes with probability alpha."""
    return np.asarray(-special.stdtrit(df, alpha / 2), np.float64)


def f_tail(f: Floats, num_df: Floats | float, den_df: Floats) -> Floats:
    """Return the p-value of F, whose denominator df may be infinite."""
    tail = np.asarray(special.fdtrc(num_df, den_df, f), np.float64)
    infinite = np.isinf(den_df)
    return (
        np.where(infinite, special.chdtrc(num_df, num_df * f), tail)
        if np.count_nonzero(infinite)
        else tail
    )


def estimate_columns(estimate: Floats, se: Floats, df: Floats, level: float) -> Floats:
    """Return the ESTIMATE_COLUMNS of t tests against 0."""
    t = ratio(estimate, se)
    margin = t_critical(tail_share(level), df) * se
    return np.column_stack(
        [estimate, se, df, t, t_tail(t, df), estimate - margin, estimate + margin]
    )


def f_columns(tests: Sequence[tuple[int, float, float]]) -> Floats:
    """Return the F_COLUMNS of these numerator df, denominator df and F."""
    values = np.array([(*test, 0.0) for test in tests]).reshape(-1, 4)
    values[:, 3] = f_tail(values[:, 2], values[:, 0], values[:, 1])
    return values
