"""Random effects, and predictions for the data or for new rows."""

from collections.abc import Collection
from typing import Any, get_args

import numpy as np
import pandas as pd
import scipy.sparse

from kronmix._choices import Interval, Unseen
from kronmix._design.random_terms import chosen_terms
from kronmix._distributions.tails import t_critical
from kronmix._errors import DataWarning
from kronmix._inference.prediction_variance import unpredicted_variance
from kronmix._inference.target_rows import TargetRows
from kronmix._messages import warn
from kronmix._options import read_choice
from kronmix._results.results import Results
from kronmix._results.tables import (
    ESTIMATE_COLUMNS,
    as_table,
    estimate_columns,
    ordered_index,
    tail_share,
)
from kronmix._types import Floats


def random_effects(results: Results, level: float, df: str | None) -> pd.DataFrame:
    """Return the predicted random effects, with their prediction errors and reliabilities."""
    design = results.design
    places, labels = [np.empty(0, dtype=np.intp)], [np.empty((3, 0), dtype=object)]
    variances = [np.empty(0)]
    for k, (term, start) in enumerate(zip(design.random, design.random_starts, strict=False)):
        levels, names = term.shown_levels()
        own = term.relationship.variances()[levels] if term.relationship else np.ones(len(levels))
        variances.append(np.outer(own, results.random_covariance(k).diagonal()).ravel())
        width = len(term.effects)
        places.append((start + levels[:, None] * width + np.arange(width)).ravel())
        grid = np.empty((3, len(levels), width), dtype=object)
        grid[0], grid[1], grid[2] = term.name, names.to_numpy(dtype=object)[:, None], term.effects
        labels.append(grid.reshape(3, -1))
    columns = np.concatenate(places)
    shape = len(columns), design.random_starts[-1]
    rows: Any = scipy.sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), shape
    )
    values = estimate_columns(*results.under(df).estimate(rows), level)
    index = ordered_index(list(np.hstack(labels)), ["group", "level", "term"])
    table = as_table(values, index, ESTIMATE_COLUMNS)
    table["reliability"] = _reliability(table["se"].to_numpy(), np.concatenate(variances))
    return table


def _reliability(se: Floats, variances: Floats) -> Floats:
    """Return the share of each effect's variance that is predicted: none, if it has no variance."""
    unexplained = np.divide(se**2, variances, out=np.ones(len(se)), where=variances > 0)
    return np.asarray(np.maximum(1 - unexplained, 0))


def predict(
    results: Results,
    data: object,
    random: bool | str | Collection[str],
    interval: str | None,
    level: float,
    unseen: str,
    df: str | None,
) -> pd.DataFrame:
    """Return predictions, with an interval if one is asked for."""
    interval = read_choice("interval", interval, (None, *get_args(Interval)))
    unseen = read_choice("unseen", unseen, get_args(Unseen))
    alpha, tester, design = tail_share(level), results.under(df), results.design
    kept = chosen_terms(design.random, random)
    if data is None and interval is None and len(kept) in (0, len(design.random)):
        fitted = results.core.fitted(bool(kept)) + results.offset
        return as_table(fitted[:, None], design.frame.used_index, ("estimate",))
    rows = TargetRows(design, data, kept, interval == "prediction", unseen)
    functions = rows.functions()
    estimable = results.space.estimable(functions[:, : design.n_columns])
    valid = rows.complete & rows.observed & estimable
    lost = rows.complete & ~valid
    if lost.any():
        first = rows.frame.used_index[int(lost.argmax())]
        warn(
            f"{lost.sum():,} predictions are NaN, first in row {first}: "
            "they are not estimable, as for a combination of levels that the data lack.",
            DataWarning,
        )
    offset = np.broadcast_to(rows.frame.total(design.formula.offsets), valid.shape)[valid]
    values = np.full((len(valid), 4 if interval else 1), np.nan)
    if interval is None:
        effects = np.concatenate([results.core.coefficients, results.core.random_effects()])
        values[valid, 0] = functions[valid] @ effects + offset
        return as_table(values, rows.frame.used_index, ("estimate",))
    estimate, se, dfs = tester.estimate(functions[valid])
    se = np.sqrt(se**2 + unpredicted_variance(results, rows, valid))
    estimate, margin = estimate + offset, t_critical(alpha, dfs) * se
    values[valid] = np.column_stack([estimate, se, estimate - margin, estimate + margin])
    return as_table(values, rows.frame.used_index, ("estimate", "se", "lower", "upper"))
