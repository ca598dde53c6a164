"""Adjusting a family of t tests, and summing one up in letters."""

import string
from collections.abc import Callable
from typing import get_args

import numpy as np
from scipy import special

from kronmix._choices import Adjustment
from kronmix._distributions.max_t import MaxT
from kronmix._distributions.tails import f_tail, t_critical, t_tail
from kronmix._types import Floats, Indices

GENERAL_ADJUSTMENTS = get_args(Adjustment)


def adjust_family(
    method: str, t: Floats, df: Floats, alpha: float, rank: int, joint: Callable[[], MaxT]
) -> tuple[Floats, Floats]:
    """Return the adjusted p-values, and the multiples of the se that give the limits.

    The family spans `rank` dimensions. The stepwise methods have no limits of their own, and get
    Bonferroni's.
    """
    count, p = len(t), t_tail(t, df)
    if method == "none" or count == 1:
        return p, t_critical(alpha, df)
    if method in ("tukey", "dunnett"):
        distribution = joint()
        return distribution.tail(np.abs(t), df), distribution.critical(alpha, df)
    if method == "scheffe":
        finite = rank * special.fdtri(rank, df, 1 - alpha)
        squared = np.where(np.isinf(df), special.chdtri(rank, alpha), finite)
        return f_tail(t**2 / rank, rank, df), np.sqrt(squared)
    if method == "sidak":
        single = -np.expm1(np.log1p(-alpha) / count)
        return -np.expm1(special.xlog1py(count, -p)), t_critical(single, df)
    order, adjusted = np.argsort(p), count * p
    if method == "holm":
        adjusted[order] = np.maximum.accumulate(p[order] * np.arange(count, 0, -1))
    elif method == "fdr":
        stepped = adjusted[order] / np.arange(1, count + 1)
        adjusted[order] = np.fmin.accumulate(stepped[::-1])[::-1]
    return np.minimum(adjusted, 1.0), t_critical(alpha / count, df)


def compact_letters(count: int, first: Indices, second: Indices) -> list[str]:
    """Letter `count` ranked means so that two share a letter unless they are a pair that differs.

    Each letter is a largest set of means with no difference in it, held as a bit mask.
    """
    differs = [0] * count
    for low, high in zip(
        np.minimum(first, second).tolist(), np.maximum(first, second).tolist(), strict=True
    ):
        differs[low] |= 1 << high
    sets = {(1 << count) - 1}
    for mean, others in enumerate(differs):
        broken = {each for each in sets if each >> mean & 1 and each & others}
        halves = {half for each in broken for half in (each & ~(1 << mean), each & ~others)}
        sets = sets - broken
        for half in sorted(halves, key=int.bit_count, reverse=True):
            if not any(half & each == half for each in sets):
                sets.add(half)
    ordered = sorted(sets, key=lambda each: [not each >> mean & 1 for mean in range(count)])
    alphabet = string.ascii_letters
    names = [alphabet[i % 52] + (str(i // 52) if i >= 52 else "") for i in range(len(ordered))]
    return [
        "".join(name for name, each in zip(names, ordered, strict=True) if each >> mean & 1)
        for mean in range(count)
    ]
