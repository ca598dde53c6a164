"""What a fit's pictures show."""

from __future__ import annotations

from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd
from scipy import special

from kronmix._checks.ordering import time_order
from kronmix._choices import Against
from kronmix._design.cells import Cells
from kronmix._design.structures import spatial_coordinates
from kronmix._errors import FormulaError, ModelError
from kronmix._formula.syntax import StructureSpec
from kronmix._inference import prediction
from kronmix._messages import unknown
from kronmix._options import read_choice
from kronmix._plots import effects
from kronmix._plots.axes import axes_or_new
from kronmix._results.results import Results
from kronmix._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 300  # of one subject, which already make 45,000 pairs


def residuals(results: Results, values: Floats, kind: str, against: str, ax: Axes | None) -> Axes:
    """Draw residuals against the fitted values, or against normal quantiles."""
    against = read_choice("against", against, get_args(Against))
    ax = axes_or_new(ax)
    if against == "fitted":
        across = results.core.fitted(kind not in ("marginal", "scaled")) + results.offset
        ax.axhline(0, color="0.3", linewidth=0.8)
    else:
        values = np.sort(values[np.isfinite(values)])
        across = special.ndtri((np.arange(len(values)) + 0.625) / (len(values) + 0.25))
        ax.plot(
            across[[0, -1]],
            values.mean() + values.std() * across[[0, -1]],
            color="0.3",
            linewidth=0.8,
        )
    many = len(values) > 2000
    ax.plot(across, values, "o", markersize=1 if many else 4, alpha=0.6, rasterized=many)
    ax.set_xlabel("Fitted value" if against == "fitted" else "Normal quantile")
    ax.set_ylabel(f"{kind.capitalize()} residual")
    return ax


def random_effects(
    results: Results, group: str | None, term: str | None, level: float, ax: Axes | None
) -> Axes:
    """Draw one effect of one grouping: by default, the first."""
    if not results.design.random:
        raise ModelError("this model has no random effects")
    table = prediction.random_effects(results, level, None)
    table, group = _rows_with(table, "group", group)
    table, term = _rows_with(table, "term", term)
    return effects.random_effects(table, group, term, ax)


def _rows_with(table: pd.DataFrame, level: str, label: str | None) -> tuple[pd.DataFrame, str]:
    """Return the rows with one label in a level of the index, by default the first; and which."""
    labels = table.index.get_level_values(level)
    if label is None:
        label = str(labels[0])
    if label not in labels:
        raise FormulaError(unknown(f"random {level}", label, labels.unique()))
    return table[labels == label], label


def _steps(spec: StructureSpec, places: Cells) -> Floats:
    """Return each position's step in time, which counts the visits that were lost."""
    time = places.factors[0]
    if len(places.factors) > 1:
        return np.arange(places.size, dtype=np.float64)
    if not spec.kind.ordered:  # then its levels were not put in time order
        order = time_order(time).levels
        if (np.diff(order) < 0).any():
            return np.argsort(order).astype(np.float64)
    steps = None if spec.structure in time.stepless else time.steps
    return np.asarray(range(places.size) if steps is None else steps, dtype=np.float64)


def correlation(results: Results, ax: Axes | None) -> Axes:
    """Draw V's correlations by lag along the last residual structure, in the largest subject."""
    design, residual = results.design, results.design.residual
    places = residual.positions[-1] if residual else None
    if residual is None or places is None:
        raise ModelError("a correlation by lag needs a residual structure over time or space")
    rows = np.arange(design.n_rows)
    for cells in (residual.subjects, residual.groups, *residual.positions[:-1]):
        if cells:
            rows = rows[cells.codes[rows] == np.bincount(cells.codes[rows]).argmax()]
    rows = rows[np.argsort(places.codes[rows], kind="stable")][:_MOST_ROWS]
    spec = residual.spec.factors[-1]
    if spec.kind.spatial:
        unit, where = "Distance", spatial_coordinates(spec.structure, places)
    else:
        unit, where = "Lag", _steps(spec, places)[:, None]
    matrix = design.core.covariance(results.core.theta, rows.astype(np.int64), True)
    first, second = np.triu_indices(len(rows))
    lags = np.linalg.norm(
        where[places.codes[rows[first]]] - where[places.codes[rows[second]]], axis=1
    )
    values = matrix[first, second] / np.sqrt(matrix[first, first] * matrix[second, second])
    return effects.correlations(lags, values, f"{unit} in {', '.join(spec.variables)}", ax)
