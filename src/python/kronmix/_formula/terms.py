"""A term of a model: a cell for each row, times its covariates."""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import product

import numpy as np

from kronmix import _limits
from kronmix._formula.cells import CellStore
from kronmix._formula.frame import Frame
from kronmix._formula.syntax import Names
from kronmix._formula.variables import Covariate
from kronmix._types import Floats


class Term:
    """Columns `start` to `stop` of the every-level X: for each cell, each covariate product."""

    __slots__ = ("cells", "covariates", "factors", "start", "stop", "variables", "width")

    def __init__(self, variables: Names, frame: Frame, store: CellStore, start: int = 0) -> None:
        self.variables = variables
        self.covariates = tuple([name for name in variables if name in frame.covariates])
        self.factors = tuple([name for name in variables if name not in frame.covariates])
        self.cells = store.get(self.factors)
        self.width = math.prod([len(frame.covariates[name].columns) for name in self.covariates])
        self.start, self.stop = start, start + self.n_cells * self.width

    @property
    def name(self) -> str:
        """The term as a table shows it."""
        return ":".join(self.variables) or "Intercept"

    @property
    def n_cells(self) -> int:
        """The number of observed cells."""
        return self.cells.size if self.cells else 1

    @property
    def columns(self) -> slice:
        """The term's place in the every-level coding."""
        return slice(self.start, self.stop)

    def contains(self, other: "Term") -> bool:
        """Return whether this term has the other's covariates, and its factors and more."""
        same_covariates = set(self.covariates) == set(other.covariates)
        return same_covariates and set(self.factors) > set(other.factors)

    def products(self, covariates: Mapping[str, Covariate]) -> list[Floats]:
        """Return the term's covariate columns: none if it is of 0s and 1s."""
        if len(self.covariates) < 2:
            return covariates[self.covariates[0]].columns if self.covariates else []
        bases = [covariates[name].columns for name in self.covariates]
        entries = self.width * len(bases[0][0])
        _limits.check_limit(entries, _limits.DENSE_ENTRIES, f"values in {self.name}")
        return [reduce(np.multiply, columns) for columns in product(*bases)]

    def labels(self, frame: Frame, levels: Mapping[str, list[str]]) -> list[str]:
        """Name the columns for these labels of the factors, which may be a subset of the term's."""
        if not self.factors and len(self.covariates) == 1:
            return frame.covariates[self.covariates[0]].labels
        bases = list(product(*(frame.covariates[name].labels for name in self.covariates)))
        shown = [name for name in self.variables if name in levels or name in self.covariates]
        names = []
        for cell in zip(*levels.values(), strict=True) if levels else [()]:
            parts = {name: f"{name}[{label}]" for name, label in zip(levels, cell, strict=True)}
            for basis in bases:
                parts.update(zip(self.covariates, basis, strict=True))
                names.append(":".join([parts[name] for name in shown]) or "Intercept")
        return names

    def every_level_labels(self, frame: Frame) -> list[str]:
        """Name the term's columns, as in `temp[15]:material[1]`."""
        levels = self.cells.levels() if self.cells else {}
        text = {
            name: [frame.factors[name].labels[i] for i in codes] for name, codes in levels.items()
        }
        return self.labels(frame, text)
