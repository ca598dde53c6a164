"""Pictures of means, lines, random effects and correlations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kronmix._plots.axes import axes_or_new, literal
from kronmix._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 40


def _margins(table: pd.DataFrame) -> Floats:
    return np.asarray(table[["lower", "upper"]].sub(table["estimate"], axis=0).abs().T, np.float64)


def means(table: pd.DataFrame, across: str, response: str, ax: Axes | None) -> Axes:
    """Draw means with their limits: a line for each cell of the factors other than `across`."""
    ax = axes_or_new(ax)
    levels = table.index.get_level_values(across).unique()
    others = [name for name in table.index.names if name != across]
    groups = table.groupby(others, sort=False, observed=True) if others else [((), table)]
    for k, (cell, rows) in enumerate(groups):
        shift = 0.25 * (k - (len(groups) - 1) / 2) / len(groups)  # so that limits do not overlap
        places = levels.get_indexer(rows.index.get_level_values(across)) + shift
        label = literal(":".join(map(str, cell)))
        style = "o-" if others else "o"
        ax.errorbar(places, rows["estimate"], _margins(rows), fmt=style, capsize=3, label=label)
    ax.set_xticks(range(len(levels)), list(map(literal, levels)), rotation=90 * (len(levels) > 10))
    ax.set(xlabel=literal(across), ylabel=literal(response), xlim=(-0.5, len(levels) - 0.5))
    if others:
        ax.legend(title=literal(":".join(map(str, others))), frameon=False)
    return ax


def lines(
    points: pd.DataFrame, coefficients: pd.DataFrame, names: Sequence[str], ax: Axes | None
) -> Axes:
    """Draw each `level`'s points (`x`, `y`), and its line over their range."""
    ax = axes_or_new(ax)
    for k, (level, intercept, slope) in enumerate(coefficients.itertuples()):
        own = points[points["level"] == k]
        ends = np.array([own["x"].min(), own["x"].max()])
        (line,) = ax.plot(ends, intercept + slope * ends, label=literal(level))
        ax.plot(own["x"], own["y"], "o", color=line.get_color(), markersize=4, alpha=0.7)
    response, factor, covariate = map(literal, names)
    ax.set(xlabel=covariate, ylabel=response)
    ax.legend(title=factor, frameon=False)
    return ax


def random_effects(table: pd.DataFrame, group: str, term: str, ax: Axes | None) -> Axes:
    """Draw one effect of each level with its limits, in increasing order."""
    table = table.sort_values("estimate")
    ax = axes_or_new(ax, (5, 2 + 0.15 * min(len(table), _MOST_LABELS)))
    places, few = np.arange(len(table)), len(table) <= _MOST_LABELS
    ax.hlines(places, table["lower"], table["upper"], color="0.7", rasterized=not few)
    ax.plot(table["estimate"], places, "o", markersize=4 if few else 1, rasterized=not few)
    ax.axvline(0, color="0.3", linewidth=0.8)
    if few:
        ax.set_yticks(places, list(map(literal, table.index.get_level_values("level"))))
    ax.set(xlabel=f"Effect on {literal(term)}", ylabel=literal(group) + ("" if few else " (rank)"))
    return ax


def correlations(lags: Floats, values: Floats, unit: str, ax: Axes | None) -> Axes:
    """Draw the correlation of each two rows against the lag between them."""
    ax = axes_or_new(ax)
    distinct = np.unique(np.column_stack([lags, values]).round(4), axis=0)
    one_for_each_lag = len(np.unique(distinct[:, 0])) == len(distinct)
    ax.plot(*distinct.T, "o-" if one_for_each_lag else "o", markersize=4)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set(
        xlabel=literal(unit), ylabel="Fitted correlation", ylim=(min(0, values.min()) - 0.05, 1.05)
    )
    return ax
