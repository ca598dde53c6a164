"""The covariance parameters, and the matrices that they give."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from kronmix import _limits
from kronmix._errors import FormulaError, ModelError
from kronmix._formula.design import Design
from kronmix._formula.table import Labels
from kronmix._inference.results import Results
from kronmix._inference.tables import as_table, ordered_index, ratio, tail_share
from kronmix._messages import unknown
from kronmix._pandas import text_index
from kronmix._types import Floats, Indices


def parameter_index(design: Design) -> Labels:
    """Return the labels of the covariance parameters."""
    return ordered_index(list(zip(*design.parameter_labels, strict=True)), ["group", "name"])


def parameter_table(results: Results, level: float) -> pd.DataFrame:
    """Return the covariance parameters with their Wald tests and limits."""
    alpha = tail_share(level)
    estimate = results.core.parameters
    variance = np.diag(results.core.parameter_covariance())
    se = np.sqrt(np.where(variance >= 0, variance, np.nan))
    z = ratio(estimate, se)
    positive = np.array(
        [
            each.kind == "range"
            or (each.kind == "variance" and (each.term < 0 or results.settings.keeps_bounds))
            for each in results.design.parameters
        ]
    )
    p = np.where(positive, special.ndtr(-z), 2 * special.ndtr(-np.abs(z)))
    df = 2 * z**2
    limits = [
        np.where(
            positive,
            estimate * ratio(df, special.chdtri(df, share)),
            estimate + special.ndtri(share) * se,
        )
        for share in (alpha / 2, 1 - alpha / 2)
    ]
    values = np.column_stack([estimate, se, z, p, *limits])
    index = parameter_index(results.design)
    return as_table(values, index, ("estimate", "se", "z", "p", "lower", "upper"))


def history(results: Results) -> pd.DataFrame:
    """Return the points of the search."""
    names = [f"{group} {name}" for group, name in results.design.parameter_labels]
    rows = [
        (step, deviance, decrement, *values)
        for step, deviance, decrement, values in results.core.history
    ]
    return pd.DataFrame(rows, columns=["step", "deviance", "decrement", *names]).rename_axis(
        "iteration"
    )


def heritability(results: Results, level: float) -> pd.DataFrame:
    """Return each kinship term's share of the variance, with a delta-method error."""
    design, core = results.design, results.core
    scales = [term.loading.mean_variance if term.loading else 1.0 for term in design.random]
    kinships = [k for k, term in enumerate(design.random) if term.loading and not term.is_matrix]
    if not kinships:
        raise ModelError("heritability needs a random term with kinship=")
    if (
        design.residual
        or design.weights is not None
        or any(term.effects != ["Intercept"] or term.by for term in design.random)
    ):
        raise ModelError("heritability needs random intercepts alone, and one residual variance")
    weights = np.array([*scales, 1.0], dtype=np.float64)
    total = weights @ core.parameters
    covariance = np.nan_to_num(core.parameter_covariance())
    rows = []
    for k in kinships:
        share = weights[k] * core.parameters[k] / total
        gradient = weights * ((np.arange(len(weights)) == k) - share) / total
        boundary = bool(core.on_bound[k] or core.on_bound[-1])
        se = (
            np.nan
            if boundary or core.unidentified[[k, -1]].any()
            else np.sqrt(gradient @ covariance @ gradient)
        )
        margin = -special.ndtri(tail_share(level) / 2) * se
        rows.append((share, se, *np.clip([share - margin, share + margin], 0, 1), boundary))
    index = text_index([design.random[k].name for k in kinships], "group")
    return pd.DataFrame(
        rows, index=index, columns=["estimate", "se", "lower", "upper", "on_boundary"]
    )


def random_covariance(results: Results, group: str | None, correlation: bool) -> pd.DataFrame:
    """Return the covariance of one level's random effects."""
    names = list(dict.fromkeys(term.name for term in results.design.random))
    if not names:
        raise ModelError("this model has no random terms, and so no G")
    if group is None and len(names) == 1:
        group = names[0]
    if group not in names:
        raise FormulaError(unknown("random term", group, names))
    terms = {k: term for k, term in enumerate(results.design.random) if term.name == group}
    effects = [effect for term in terms.values() for effect in term.effects]
    matrix, start = np.zeros((len(effects), len(effects))), 0
    for k, term in terms.items():
        block = slice(start, start := start + len(term.effects))
        matrix[block, block] = results.random_covariance(k)
    return _labelled(matrix, text_index(effects, "term"), correlation)


def row_covariance(
    results: Results, rows: ArrayLike | None, subject: Any, random: bool, correlation: bool
) -> pd.DataFrame:
    """Return V, or R if not `random`, on some of the rows used."""
    design = results.design
    if subject is None:
        positions = _positions(rows, design.n_rows)
        labels = design.frame.used_index[positions]
    elif rows is None:
        positions, labels = _rows_of_subject(design, subject)
    else:
        raise ValueError("give rows or subject, not both")
    _limits.check_limit(
        len(positions), _limits.MATRIX_ROWS, "rows for a matrix", "Choose some with rows=."
    )
    matrix = design.core.covariance(results.core.parameters, positions.astype(np.int64), random)
    return _labelled(matrix, labels, correlation)


def _positions(rows: ArrayLike | None, n_rows: int) -> Indices:
    if rows is None:
        return np.arange(n_rows)
    chosen = np.atleast_1d(rows)
    if chosen.dtype.kind == "b" and chosen.shape == (n_rows,):
        return np.flatnonzero(chosen)
    if (
        chosen.ndim != 1
        or chosen.dtype.kind not in "iu"
        or ((chosen < -n_rows) | (chosen >= n_rows)).any()
    ):
        raise ValueError(f"rows must be positions among the rows used, from 0 to {n_rows - 1}")
    return chosen.astype(np.intp) % n_rows


def _rows_of_subject(design: Design, subject: Any) -> tuple[Indices, Labels]:
    """Return a subject's rows, in the order of their places and labelled by them."""
    subjects = design.subjects
    if subjects is None:
        raise ModelError("this model has no subjects; choose rows with rows=")
    labels = subjects.labels()
    if str(subject) not in labels:
        raise FormulaError(unknown("subject", subject, labels))
    rows = np.flatnonzero(subjects.codes == labels.index(str(subject)))
    if design.residual is None or not design.residual.places:
        return rows, design.frame.used_index[rows]
    places = design.store[design.residual.places]
    rows = rows[np.argsort(places.codes[rows], kind="stable")]
    if len(places.factors) == 1:
        return rows, places.factors[0].levels[places.codes[rows]].rename(places.factors[0].name)
    return rows, text_index(places.labels(), ":".join(design.residual.places))[places.codes[rows]]


def _labelled(matrix: Floats, labels: Labels, correlation: bool) -> pd.DataFrame:
    if correlation:
        variances = np.diag(matrix)
        deviations = np.sqrt(np.where(variances > 0, variances, np.nan))
        matrix = matrix / np.outer(deviations, deviations)
    return pd.DataFrame(matrix, index=labels, columns=labels)
