"""The values of the covariates at which marginal means are taken."""

from collections.abc import Mapping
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
from kronmix._messages import unknown
from kronmix._types import Floats


def stated_values(value: Any) -> list[Any]:
    """Return the one value, or the distinct values, of a variable in `at`."""
    values = list(dict.fromkeys(value)) if pd.api.types.is_list_like(value) else [value]
    if not values:
        raise ValueError("each variable in at= needs a value")
    return values


class CovariatePoints:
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
            values[name] = np.array(stated_values(value), dtype=np.float64)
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
