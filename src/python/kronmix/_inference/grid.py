"""The linear functions behind a table of marginal means."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kronmix import _limits
from kronmix._errors import FormulaError
from kronmix._formula.design import Design
from kronmix._formula.terms import Term
from kronmix._formula.variables import Factor
from kronmix._inference.covariate_points import CovariatePoints, stated_values
from kronmix._inference.margins import Margin, equal_margins, row_ranks
from kronmix._messages import check_choice, unknown
from kronmix._types import Floats


class Grid:
    """A function for each mean. The rows are sorted by `by`, and then by `term`.

    The factors fall into independent margins, so the full grid of all their levels is never
    formed: a term's weights are a product over the margins that it touches.

    Means that need the same empty cells share a column of `gaps`, which a contrast must cancel.
    """

    def __init__(
        self,
        design: Design,
        term: str | Sequence[str],
        by: str | Sequence[str] | None,
        at: Mapping[str, Any] | None,
        weights: str,
    ) -> None:
        check_choice("weights", weights, ("equal", "cells"))
        self._design = design
        self._factors = {
            name: design.frame.factors[name] for each in design.fixed for name in each.factors
        }
        kept_levels, self._points = self._read_at(at)
        inner, outer = self._resolve(term), self._resolve(by)
        several = [name for name, each in self._points.levels.items() if len(each.levels) > 1]
        outer += [name for name in several if name not in inner + outer]
        if not inner or len(set(inner + outer)) < len(inner + outer):
            raise ValueError("term must name at least one factor, and none may be named twice")

        if weights == "cells" and self._factors:
            self._margins = [Margin.counted(design, kept_levels)]
        else:
            self._margins = equal_margins(design, list(self._factors), kept_levels)
        labels = self._lay_out(outer + inner)
        self.by, self.term = labels[: len(outer)], labels[len(outer) :]
        self.at = self._points.shown
        self.offset = self._points.offset()[self._point]
        empty = np.empty((len(self._point), 0))
        blocks = [(empty, empty), *map(self._block, design.fixed)]
        self.functions: Floats = np.hstack([block for block, _ in blocks])
        self.gaps: Floats = np.hstack([gaps for _, gaps in blocks])

    def _read_at(
        self, at: Mapping[str, Any] | None
    ) -> tuple[dict[str, list[int]], CovariatePoints]:
        """Separate the factors' levels to keep from the covariates' values."""
        if not isinstance(at, Mapping | None):
            raise TypeError("at must be a dict of values by variable, such as {'x': 330}")
        kept_levels, values = {}, {}
        for name, value in (at or {}).items():
            if factor := self._factor_named(name):
                kept_levels[factor.name] = [factor.level(each) for each in stated_values(value)]
            else:
                values[name] = value
        return kept_levels, CovariatePoints(self._design, values)

    def _factor_named(self, name: str) -> Factor | None:
        """Return the factor `name`, or one such as `C(name)` unless `name` is a covariate too."""
        if any(name in term.covariates for term in self._design.fixed):
            return None
        names = self._design.frame.names_for(name)
        return next((self._factors[each] for each in names if each in self._factors), None)

    def _resolve(self, names: str | Sequence[str] | None) -> list[str]:
        """Return the variables of "a:b" or ["a", "b"]: factors, or covariates with values."""
        if isinstance(names, str):
            parts = [part.strip(" `") for part in names.replace("*", ":").split(":")]
            names = [names] if names in self._factors else parts
        found = []
        for name in names or []:
            if factor := self._factor_named(name) or self._points.levels.get(name):
                found.append(factor.name)
            elif name in self._design.frame.covariates:
                raise FormulaError(
                    f"{name!r} is a covariate. Give it values in at=, or refit with it in factors=."
                )
            else:
                raise FormulaError(unknown("fixed factor", name, self._factors))
        return found

    def _lay_out(self, names: list[str]) -> list[Factor]:
        """Give each mean a target in every margin and a covariate point. Return its labels."""
        for margin in self._margins:
            margin.condition_on(names)
        sizes = [margin.n_targets for margin in self._margins] + [self._points.count]
        _limits.check_limit(math.prod(sizes), _limits.MEANS, "means")
        *targets, point = np.indices(sizes).reshape(len(sizes), -1)
        codes = {name: each.codes[point] for name, each in self._points.levels.items()}
        for margin, target in zip(self._margins, targets, strict=True):
            codes |= {name: each[target].astype(np.int32) for name, each in margin.targets.items()}
        order = np.lexsort([codes[name] for name in reversed(names)])
        self._targets, self._point = [target[order] for target in targets], point[order]
        variables = self._factors | self._points.levels
        return [Factor(name, codes[name][order], variables[name].levels) for name in names]

    def _block(self, term: Term) -> tuple[Floats, Floats]:
        """Return each mean's weights on a term's columns, and the term's columns of `gaps`."""
        values = self._points.products(term)[self._point]
        levels = term.cells.levels() if term.cells else {}
        weights, touched = np.ones((len(values), term.n_cells)), {}
        for margin, target in zip(self._margins, self._targets, strict=True):
            if shared := {name: codes for name, codes in levels.items() if name in margin.levels}:
                weights *= margin.shares(shared)[target]
                touched[min(shared)] = target
        lacking = (weights.sum(axis=1) < 1 - 1e-9) & values.any(axis=1)
        gaps = np.empty((len(values), 0))
        if lacking.any():
            kinds = row_ranks(touched)
            gaps = np.hstack(
                [(kinds == kind)[:, None] * values for kind in np.unique(kinds[lacking])]
            )
        return (weights[:, :, None] * values[:, None, :]).reshape(len(values), -1), gaps
