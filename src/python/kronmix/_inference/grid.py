"""The linear functions behind a table of marginal means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from kronmix import _limits
from kronmix._errors import FormulaError, ModelError
from kronmix._formula.design import Design
from kronmix._formula.expressions import interpret
from kronmix._formula.terms import Term
from kronmix._formula.variables import Covariate, Factor
from kronmix._messages import check_choice, unknown
from kronmix._types import Floats, Indices

Levels = dict[str, Indices]  # a table of combinations: each factor's level in each row
_MOST_COMBINATIONS = 1_000_000


@dataclass
class Grid:
    """A function for each mean. The rows are sorted by `by`, and then by `term`."""

    by: list[Factor]
    term: list[Factor]
    functions: Floats
    gaps: Floats  # means that need the same empty cells share a column; a contrast must cancel it
    offset: Floats
    at: dict[str, Any]  # the value of each covariate


def build_grid(
    design: Design,
    term: str | Sequence[str],
    by: str | Sequence[str] | None,
    at: Mapping[str, Any] | None,
    weights: str,
) -> Grid:
    """Average the cells of each term over the factors that are not in `term` or `by`."""
    check_choice("weights", weights, ("equal", "cells"))
    if not isinstance(at, Mapping | None):
        raise TypeError("at must be a dict of values by variable, such as {'x': 330}")
    factors = {name: design.frame.factors[name] for each in design.fixed for name in each.factors}
    stated = {
        _factor_name(design, name, factors) or name: value for name, value in (at or {}).items()
    }
    allowed = {
        name: [factors[name].level(each) for each in _listed(stated.pop(name))]
        for name in factors
        if name in stated
    }
    points = _Points(design, stated)
    inner, outer = (_resolve(design, names, factors, points.levels) for names in (term, by))
    outer += [
        name
        for name, each in points.levels.items()
        if len(each.levels) > 1 and name not in inner + outer
    ]
    if not inner or len(set(inner + outer)) < len(inner + outer):
        raise ValueError("term must name at least one factor, and none may be named twice")

    shown = [name for name in outer + inner if name in factors]
    parts = (
        [_Part.counted(design, allowed)]
        if weights == "cells" and factors
        else _equal_parts(design, list(factors), allowed)
    )
    for part in parts:
        part.condition_on(shown)
    sizes = [part.n_targets for part in parts] + [points.count]
    _limits.check_limit(int(np.prod(sizes, dtype=object)), _limits.MEANS, "means")
    *targets, point = np.indices(sizes).reshape(len(sizes), -1)
    codes = {name: each.codes[point].astype(np.intp) for name, each in points.levels.items()}
    for part, target in zip(parts, targets, strict=True):
        codes |= {name: levels[target] for name, levels in part.targets.items()}
    order = np.lexsort([codes[name] for name in reversed(outer + inner)])
    targets, point = [target[order] for target in targets], point[order]

    blocks, gaps = [], [np.empty((len(point), 0))]
    for each in design.fixed:
        block, gap = _term_block(each, parts, targets, points.products(each)[point])
        blocks.append(block)
        gaps.append(gap)
    labels = {
        name: Factor(
            name, codes[name][order].astype(np.int32), (factors | points.levels)[name].levels
        )
        for name in outer + inner
    }
    return Grid(
        [labels[name] for name in outer],
        [labels[name] for name in inner],
        np.hstack(blocks),
        np.hstack(gaps),
        points.offset()[point],
        points.shown,
    )


def _listed(value: Any) -> list[Any]:
    values = list(dict.fromkeys(value)) if pd.api.types.is_list_like(value) else [value]
    if not values:
        raise ValueError("each variable in at= needs a value")
    return values


def _factor_name(design: Design, name: str, factors: Mapping[str, Factor]) -> str | None:
    return next((each for each in design.frame.names_for(name) if each in factors), None)


def _resolve(
    design: Design,
    names: str | Sequence[str] | None,
    factors: Mapping[str, Factor],
    valued: Mapping[str, Factor],
) -> list[str]:
    """Return the variables of "a:b" or ["a", "b"]: factors, or covariates with stated values."""
    if isinstance(names, str):
        names = (
            [names]
            if names in factors
            else [part.strip(" `") for part in names.replace("*", ":").split(":")]
        )
    found = []
    for name in names or []:
        resolved = _factor_name(design, name, factors) or (name if name in valued else None)
        if resolved is None and name in design.frame.covariates:
            raise FormulaError(
                f"{name!r} is a covariate. Give its values in at=, or refit with it in factors=."
            )
        if resolved is None:
            raise FormulaError(unknown("fixed factor", name, factors))
        found.append(resolved)
    return found


def _term_block(
    term: Term, parts: list["_Part"], targets: list[Indices], values: Floats
) -> tuple[Floats, Floats]:
    """Return each mean's weights on a term's columns, and its columns of `Grid.gaps`."""
    weights = np.ones((len(values), term.n_cells))
    involved: Levels = {}
    for place, (part, target) in enumerate(zip(parts, targets, strict=True)):
        levels = term.cells.levels() if term.cells else {}
        if shared := {name: codes for name, codes in levels.items() if name in part.levels}:
            weights *= part.shares(shared)[target]
            involved[str(place)] = target
    lacking = (weights.sum(axis=1) < 1 - 1e-9) & values.any(axis=1)
    gaps = np.empty((len(values), 0))
    if lacking.any():
        kinds = _row_ids(involved)
        gaps = np.hstack([(kinds == kind)[:, None] * values for kind in np.unique(kinds[lacking])])
    return (weights[:, :, None] * values[:, None, :]).reshape(len(values), -1), gaps


def _row_ids(levels: Levels) -> Indices:
    """Return the rank of each row of a table of combinations among the distinct ones."""
    ids = np.zeros(1, dtype=np.intp)
    for codes in levels.values():
        ids = np.unique(ids * (codes.max(initial=0) + 2) + codes + 1, return_inverse=True)[1]
    return ids


def _joint_ids(first: Levels, second: Levels) -> tuple[Indices, Indices]:
    """Return such ranks over two tables at once, by the factors of the second."""
    ids = _row_ids({name: np.concatenate([first[name], second[name]]) for name in second})
    cut = len(next(iter(first.values())))
    return ids[:cut], ids[cut:]


class _Part:
    """Weighted combinations of the levels of some factors, independent of all other factors.

    A level of -1 stands for a nested factor under a combination that was never observed.
    """

    def __init__(self, levels: Levels, weights: Floats, allowed: Mapping[str, list[int]]) -> None:
        keep = np.ones(len(weights), dtype=bool)
        for name in levels.keys() & allowed.keys():
            keep &= np.isin(levels[name], allowed[name])
        if not keep.any():
            raise ModelError("the data have no rows at the levels in at=")
        self.levels = {name: codes[keep] for name, codes in levels.items()}
        self._weights = weights[keep]

    @classmethod
    def counted(cls, design: Design, allowed: Mapping[str, list[int]]) -> "_Part":
        """Weight the observed cells of all the factors by their counts."""
        cells = design.store[
            tuple(dict.fromkeys(name for term in design.fixed for name in term.factors))
        ]
        return cls(cells.levels(), np.bincount(cells.codes).astype(np.float64), allowed)

    def condition_on(self, shown: list[str]) -> None:
        """Make the weights sum to 1 within each combination of the factors that the table shows."""
        names = [name for name in shown if name in self.levels]
        keep = np.ones(len(self._weights), dtype=bool)
        for name in names:
            keep &= self.levels[name] >= 0
        self.levels = {name: codes[keep] for name, codes in self.levels.items()}
        self._target = np.broadcast_to(
            _row_ids({name: self.levels[name] for name in names}), keep.sum()
        )
        self._weights = (
            self._weights[keep] / np.bincount(self._target, self._weights[keep])[self._target]
        )
        examples = np.unique(self._target, return_index=True)[1]
        self.n_targets = len(examples)
        self.targets = {name: self.levels[name][examples] for name in names}

    def shares(self, cells: Levels) -> Floats:
        """Return the weight that each target puts on the levels of each of these cells."""
        own, theirs = _joint_ids(self.levels, cells)
        totals = np.zeros((self.n_targets, max(own.max(), theirs.max()) + 1))
        np.add.at(totals, (self._target, own), self._weights)
        return totals[:, theirs]


def _equal_parts(
    design: Design, factors: list[str], allowed: Mapping[str, list[int]]
) -> list[_Part]:
    """Weight equally all the levels of a crossed factor, and the observed ones of a nested one."""
    companions = {
        name: frozenset.intersection(
            *(frozenset(term.factors) for term in design.fixed if name in term.factors)
        )
        for name in factors
    }
    tables: list[tuple[Levels, Floats]] = []
    for family in sorted(dict.fromkeys(companions.values()), key=len):
        observed = design.store[tuple(name for name in factors if name in family)].levels()
        outer = [table for table in tables if not family.isdisjoint(table[0])]
        tables = [table for table in tables if family.isdisjoint(table[0])]
        tables.append(
            _nest(*_cross(outer), observed)
            if outer
            else (observed, np.ones(len(observed[min(family)])))
        )
    return [_Part(levels, weights, allowed) for levels, weights in tables]


def _cross(tables: list[tuple[Levels, Floats]]) -> tuple[Levels, Floats]:
    sizes = [len(weights) for _, weights in tables]
    _limits.check_limit(int(np.prod(sizes, dtype=object)), _MOST_COMBINATIONS, "cells to average")
    crossed: Levels = {}
    total = np.ones(1)
    for (levels, weights), rows in zip(
        tables, np.indices(sizes).reshape(len(sizes), -1), strict=True
    ):
        crossed |= {name: codes[rows] for name, codes in levels.items()}
        total = total * weights[rows]
    return crossed, total


def _nest(outer: Levels, weights: Floats, observed: Levels) -> tuple[Levels, Floats]:
    """Share each outer combination's weight among the inner levels observed under it."""
    own, theirs = _joint_ids(outer, {name: observed[name] for name in observed if name in outer})
    order = np.argsort(theirs, kind="stable")
    starts, stops = (np.searchsorted(theirs[order], own, side) for side in ("left", "right"))
    counts = np.maximum(stops - starts, 1)
    rows = np.repeat(np.arange(len(own)), counts)
    places = starts[rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    inner = np.append(order, 0)[places]
    levels = {
        name: np.where((stops > starts)[rows], codes[inner], -1) for name, codes in observed.items()
    }
    return levels | {name: codes[rows] for name, codes in outer.items()}, (weights / counts)[rows]


class _Points:
    """The values of the covariates: those stated in `at`, and otherwise the means."""

    def __init__(self, design: Design, stated: Mapping[str, Any]) -> None:
        self._frame, self._offsets = design.frame, design.formula.offsets
        names = dict.fromkeys(
            [*(name for term in design.fixed for name in term.covariates), *self._offsets]
        )
        expressions = design.frame.expressions
        valid = [
            *names,
            *(
                column
                for name in names
                if name in expressions
                for column in expressions[name].columns
            ),
        ]
        values = {}
        for name, value in stated.items():
            if name not in valid:
                known = [*valid, *(each for term in design.fixed for each in term.factors)]
                raise FormulaError(
                    f"in at=: {unknown('fixed variable', name, dict.fromkeys(known))}"
                )
            values[name] = np.array(_listed(value), dtype=np.float64)
            if not np.isfinite(values[name]).all():
                raise ValueError(f"in at=: the values of {name!r} must be finite numbers")
        self.count = int(np.prod([len(each) for each in values.values()], dtype=object))
        _limits.check_limit(self.count, _limits.MEANS, "means")
        codes = np.array(
            list(product(*(range(len(each)) for each in values.values()))), dtype=np.int32
        ).T
        self.levels = {
            name: Factor(name, row, pd.Index(values[name]))
            for name, row in zip(values, codes, strict=True)
        }
        self._stated = {name: values[name][each.codes] for name, each in self.levels.items()}
        self.shown: dict[str, Any] = {
            name: each.tolist() if len(each) > 1 else float(each[0])
            for name, each in values.items()
        }
        self._covariates = {name: Covariate(name, self._columns(name), []) for name in names}

    def products(self, term: Term) -> Floats:
        """Return the term's covariate columns at each point."""
        return np.column_stack(term.products(self._covariates) or [np.ones(self.count)])

    def offset(self) -> Floats:
        """Return the offset at each point."""
        return sum(
            (self._covariates[name].columns[0] for name in self._offsets), np.zeros(self.count)
        )

    def _columns(self, name: str) -> list[Floats]:
        frame = self._frame
        covariate, expression = frame.covariates[name], frame.expressions.get(name)
        if name in self._stated:
            if len(covariate.columns) > 1:
                raise ValueError(
                    f"in at=: {name} has several columns; give the value of its variable"
                )
            return [self._stated[name]]
        if expression and not self._stated.keys().isdisjoint(expression.columns):
            return self._evaluated(name)
        if expression and np.isfinite(frame.at_means.get(name, np.nan)).all():
            self.shown |= {column: frame.source_means[column] for column in expression.columns}
            return [np.full(self.count, value) for value in frame.at_means[name]]
        means = [float(column.mean()) for column in covariate.columns]
        self.shown |= dict(zip(covariate.labels, means, strict=True))
        return [np.full(self.count, mean) for mean in means]

    def _evaluated(self, name: str) -> list[Floats]:
        expression = self._frame.expressions[name]
        expression.require_rowwise()
        sources = dict(self._stated)
        for column in expression.columns:
            if column not in sources:
                if column not in self._frame.source_means:
                    raise ModelError(
                        f"{name} needs {column!r}, which has no mean; give {name!r} itself in at="
                    )
                self.shown[column] = self._frame.source_means[column]
                sources[column] = np.full(self.count, self.shown[column])
        value = interpret(name, expression.run(sources), self.count)
        if not isinstance(value, Covariate) or not np.isfinite(value.columns).all():
            raise ValueError(f"{name} is undefined at the values in at=")
        return value.columns
