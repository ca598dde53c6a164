"""A term of a model: a cell for each row, times its covariates."""

from collections.abc import Mapping
from functools import reduce
from itertools import product

import numpy as np

from kronmix import _limits
from kronmix._design.cells import CellStore
from kronmix._formula.syntax import Names
from kronmix._frame.frame import Frame
from kronmix._table.variables import Covariate
from kronmix._types import Floats


class Term:
    """Columns `start` to `stop` of the every-level X: for each cell, each covariate product."""

    __slots__ = ("cells", "covariates", "factors", "n_cells", "start", "stop", "variables", "width")

    def __init__(self, variables: Names, frame: Frame, store: CellStore, start: int = 0) -> None:
        self.variables = variables
        self.factors: Names = ()
        self.covariates: Names = ()
        self.width = 1
        for name in variables:
            if name in frame.covariates:
                self.covariates += (name,)
                self.width *= len(frame.covariates[name].columns)
            else:
                self.factors += (name,)
        self.cells = store[self.factors] if self.factors else None
        self.n_cells = self.cells.size if self.cells else 1
        self.start, self.stop = start, start + self.n_cells * self.width

    @property
    def name(self) -> str:
        """The term as a table shows it."""
        return ":".join(self.variables) or "Intercept"

    @property
    def columns(self) -> slice:
        """The term's place in the every-level coding."""
        return slice(self.start, self.stop)

    def contains(self, other: "Term") -> bool:
        """Return whether this term has the other's covariates, and its factors and more."""
        return (
            len(self.factors) > len(other.factors)
            and set(self.factors) > set(other.factors)
            and set(self.covariates) == set(other.covariates)
        )

    def products(self, covariates: Mapping[str, Covariate]) -> list[Floats]:
        """Return the term's covariate columns: none if it is of 0s and 1s."""
        if not self.covariates:
            return []
        bases = [covariates[name].columns for name in self.covariates]
        if len(bases) > 1:  # one covariate's columns exist already
            entries = self.width * len(bases[0][0])
            _limits.check_limit(entries, _limits.DENSE_ENTRIES, f"values in {self.name}")
        return [reduce(np.multiply, columns) for columns in product(*bases)]

    def labels(self, frame: Frame, levels: Mapping[str, list[str]]) -> list[str]:
        """Name the columns for these labels of the factors, which may be a subset of the term's."""
        if not (levels or self.covariates):
            return ["Intercept"]
        cells = zip(*levels.values(), strict=True) if levels else [()]
        bases = [frame.covariates[name].labels for name in self.covariates]
        labels = []
        for cell, columns in product(cells, product(*bases)):
            parts = {name: f"{name}[{level}]" for name, level in zip(levels, cell, strict=True)}
            parts.update(zip(self.covariates, columns, strict=True))
            labels.append(":".join(parts[name] for name in self.variables if name in parts))
        return labels

    def every_level_labels(self, frame: Frame) -> list[str]:
        """Name the term's columns, as in `temp[15]:material[1]`."""
        if self.cells is None:
            return self.labels(frame, {})
        levels = self.cells.levels()
        text = {
            name: [frame.factors[name].labels[i] for i in codes] for name, codes in levels.items()
        }
        return self.labels(frame, text)
