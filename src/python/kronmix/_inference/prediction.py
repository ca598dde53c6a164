"""Random effects, and predictions for the data or for new rows."""

from collections.abc import Collection
from typing import Any, TypeAlias, cast, get_args

import numpy as np
import pandas as pd
import scipy.sparse

from kronmix._choices import Interval, Unseen
from kronmix._design.design import Design
from kronmix._design.random_terms import RandomTerm, chosen_terms
from kronmix._distributions.tails import t_critical
from kronmix._errors import DataError, DataWarning, ModelError
from kronmix._frame.new_data import read_new_frame
from kronmix._kinship.labels import match
from kronmix._messages import listed, unknown, warn
from kronmix._options import read_choice
from kronmix._results.results import Results
from kronmix._results.tables import (
    ESTIMATE_COLUMNS,
    as_table,
    estimate_columns,
    ordered_index,
    tail_share,
)
from kronmix._table.adapter import Table
from kronmix._table.variables import Factor
from kronmix._types import Flags, Floats, Indices

Sparse: TypeAlias = "scipy.sparse.csr_array[np.float64]"


def random_effects(results: Results, level: float, df: str | None) -> pd.DataFrame:
    """Return the predicted random effects, with their prediction errors."""
    design = results.design
    places, labels = [np.empty(0, dtype=np.intp)], [np.empty((3, 0), dtype=object)]
    for term, start in zip(design.random, design.random_starts, strict=False):
        levels, names = term.shown_levels()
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
    return as_table(values, index, ESTIMATE_COLUMNS)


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
    rows = _Rows(design, data, kept, interval == "prediction", unseen)
    functions = rows.functions()
    valid = (
        rows.complete & rows.observed & results.space.estimable(functions[:, : design.n_columns])
    )
    if (lost := rows.complete & ~valid).any():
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
    se = np.sqrt(se**2 + rows.unpredicted_variance(results, valid))
    estimate, margin = estimate + offset, t_critical(alpha, dfs) * se
    values[valid] = np.column_stack([estimate, se, estimate - margin, estimate + margin])
    return as_table(values, rows.frame.used_index, ("estimate", "se", "lower", "upper"))


class _Rows:
    """The rows to predict, as functions of the fixed and random effects."""

    def __init__(
        self, design: Design, data: object, kept: list[int], noisy: bool, unseen: str
    ) -> None:
        self._design, self._kept, self._noisy = design, kept, noisy
        # The random terms that a row's value, or its variance, needs.
        self._needed = {k: term for k, term in enumerate(design.random) if noisy or k in kept}
        self.frame = design.frame
        self.complete = np.ones(design.n_rows, dtype=bool)
        self._levels = [term.codes.astype(np.intp) for term in design.random]
        if data is not None:
            self._read(Table(data), unseen)
        self._codes = {name: factor.codes for name, factor in self.frame.factors.items()}
        self.observed = np.ones(self.frame.n_rows, dtype=bool)

    def _read(self, table: Table, unseen: str) -> None:
        design = self._design
        if any(term.is_matrix for term in self._needed.values()):
            raise ModelError("new rows have no Z, so only random=False can predict their mean")
        variables = [
            *design.formula.offsets,
            *(name for term in design.fixed for name in term.variables),
        ]
        known = []  # factors whose levels must have been seen
        for term in self._needed.values():
            effects = [name for names in term.spec.effects for name in names]
            known += [*term.spec.by, *(effects if term.positions else [])]
            variables += effects
        if self._noisy:
            known += _variance_factors(design)
            if design.frame.weights is not None and design.frame.weights in table.names:
                variables.append(design.frame.weights)
        covariates = [name for name in variables if name in design.frame.covariates]
        known += [name for name in variables if name not in design.frame.covariates]
        groups = [name for k in self._kept for name in design.random[k].spec.group]
        for name in groups:
            if name not in table.names and name not in design.frame.expressions:
                raise DataError(
                    f"the new data lack {name!r}; pass random=False to predict without it"
                )
        self.frame, as_read = read_new_frame(
            design.frame, table, dict.fromkeys(covariates), dict.fromkeys(known + groups)
        )
        self.complete = np.ones(self.frame.n_rows, dtype=bool)
        for covariate in self.frame.covariates.values():
            self.complete &= ~np.isnan(covariate.columns).any(axis=0)
        for name, factor in as_read.items():
            self.complete &= factor.codes >= 0
            strange = (self.frame.factors[name].codes < 0) & (factor.codes >= 0)
            if name in known and strange.any():
                label = factor.labels[factor.codes[strange.argmax()]]
                valid = design.frame.factors[name].labels
                raise DataError(f"in the new data: {unknown(f'level of {name}', label, valid)}")
        for k in self._kept:
            self._levels[k] = self._find_levels(design.random[k], as_read, unseen)

    def _find_levels(self, term: RandomTerm, as_read: dict[str, Factor], unseen: str) -> Indices:
        factors = [as_read[name] for name in term.spec.group]
        if term.loading:
            levels = np.append(match(term.loading.levels, factors[0].levels), -1)[factors[0].codes]
        else:
            levels = term.grouping.locate(
                {name: self.frame.factors[name].codes for name in term.spec.group}
            )
        strange = np.flatnonzero((levels < 0) & self.complete)
        if len(strange) and unseen == "raise":
            labels = {
                ":".join(each.labels[each.codes[row]] for each in factors): 0
                for row in strange[:50]
            }
            raise DataError(
                f"the fit has no effect for {term.name} {listed(labels, 4)}. Pass "
                "unseen='population' to give new groups an effect of 0, or random=False."
            )
        return levels

    def functions(self) -> Sparse:
        """Return a row over all effects for each row, and mark those in empty cells."""
        design, n_rows = self._design, self.frame.n_rows
        columns, values = [np.zeros(n_rows, dtype=np.intp)], [np.zeros(n_rows)]
        for term in design.fixed:
            cells = term.cells.locate(self._codes) if term.cells else columns[0]
            for j, product in enumerate(term.products(self.frame.covariates) or [np.ones(n_rows)]):
                self.observed &= (cells >= 0) | (product == 0)
                columns.append(term.start + cells.clip(min=0) * term.width + j)
                values.append(product)
        for k in self._kept:
            random = design.random[k]
            levels, width = self._levels[k], len(random.effects)
            for j, covariate in enumerate(self._effects(random).T):
                columns.append(design.random_starts[k] + levels.clip(min=0) * width + j)
                values.append(covariate * (levels >= 0))
        entries = np.nan_to_num(np.column_stack(values)).ravel(), np.column_stack(columns).ravel()
        shape = n_rows, design.random_starts[-1]
        matrix: Any = scipy.sparse.csr_array(
            (*entries, np.arange(n_rows + 1) * len(columns)), shape
        )
        matrix.eliminate_zeros()
        return cast("Sparse", matrix)

    def _effects(self, term: RandomTerm) -> Floats:
        ones = np.ones(self.frame.n_rows)
        return np.column_stack(
            [ones if each is None else each for each in term.covariates(self.frame)]
        )

    def unpredicted_variance(self, results: Results, chosen: Flags) -> Floats:
        """Return the variance of the parts of each chosen row that no estimate stands for."""
        variance = (
            self._residual_variance(results, chosen) if self._noisy else np.zeros(chosen.sum())
        )
        for k, term in self._needed.items():
            effects = self._effects(term)[chosen]
            share = ((effects @ results.random_covariance(k)) * effects).sum(axis=1)
            if term.loading:
                share *= term.loading.root.power(2).sum(axis=1)[term.codes].mean()
            variance += share * (self._levels[k][chosen] < 0) if k in self._kept else share
        return variance

    def _residual_variance(self, results: Results, chosen: Flags) -> Floats:
        """Read each row's variance off a row of the data with the same place and group."""
        design = self._design
        cells = design.store.get(tuple(_variance_factors(design)))
        wanted, examples = np.zeros(chosen.sum(), dtype=np.intp), np.zeros(1, dtype=np.intp)
        if cells:
            wanted, examples = (
                cells.locate(self._codes)[chosen],
                np.unique(cells.codes, return_index=True)[1],
            )
            if (wanted < 0).any():
                raise DataError(
                    "the fit has no residual variance for some new combinations of "
                    f"{listed(_variance_factors(design))}"
                )
        variances: Floats = np.array(
            [
                design.core.covariance(results.core.theta, row, False)[0, 0]
                for row in examples.astype(np.int64)[:, None]
            ]
        )
        if design.weights is None:
            return variances[wanted]
        variances *= design.weights[examples]
        if design.frame.weights not in self.frame.covariates:
            _warn_of_unknown_weights(design)
            return variances[wanted] * float(np.mean(1 / design.weights))
        weights = self.frame.numbers(design.frame.weights)[chosen]
        if (weights <= 0).any():
            raise DataError(
                f"the weights {design.frame.weights!r} of the new data must be positive"
            )
        return variances[wanted] / weights


def _warn_of_unknown_weights(design: Design) -> None:
    name, weights = design.frame.weights, design.weights
    if weights is not None and np.ptp(weights) > 0:
        cure = f"Add the column {name!r}" if name != "(weights)" else "Add a column '(weights)'"
        warn(
            "the new data have no weights, so the prediction intervals are for a row with the "
            f"average residual variance. {cure} for each row's own.",
            DataWarning,
        )


def _variance_factors(design: Design) -> list[str]:
    """Return the factors on whose levels the residual variance depends."""
    if design.residual is None:
        return []
    varying = {
        each.factor for each in design.parameters if each.term < 0 and each.name.startswith("var(")
    }
    spec = design.residual.spec
    return list(
        dict.fromkeys(
            [*spec.by, *(name for k in sorted(varying) for name in spec.factors[k].variables)]
        )
    )
