"""The R side: a covariance structure among the rows of each subject."""

from functools import cached_property

import numpy as np
import pandas as pd

from kronmix import _core
from kronmix._design.cells import CellStore
from kronmix._design.random_terms import by_label
from kronmix._design.structures import build_structure, structure_over
from kronmix._errors import DataError, FormulaError
from kronmix._formula.syntax import Names, ResidualSpec
from kronmix._frame.frame import Frame
from kronmix._types import Codes


class ResidualTerm:
    """The structures of R, and where each row lies in them."""

    def __init__(self, spec: ResidualSpec, frame: Frame, store: CellStore) -> None:
        self.spec = spec
        self.subjects, self.groups = store.get(spec.subject), store.get(spec.by)
        self.positions = [store.get(factor.variables) for factor in spec.factors]
        suffixes = by_label(self.groups) if self.groups else [""]
        self.names = [f"Residual{suffix}" for suffix in suffixes]
        structures, places = [], []
        for factor, cells in zip(spec.factors, self.positions, strict=True):
            if cells:
                structures.append(structure_over(factor, cells))
                places.append(cells.codes)
            else:
                places.append(self._arbitrary_places(frame.n_rows))
                size = int(places[-1].max()) + 1
                structures.append(build_structure(factor, size, f"residual={spec.text!r}"))
        if self.places and not self.independent:
            self._refuse_repeats(frame, store)
        self.core = _core.Residual(
            structures,
            places,
            self.subjects.codes if self.subjects else None,
            self.groups.codes if self.groups else None,
            len(self.names),
            spec.nugget,
        )

    @property
    def places(self) -> Names:
        """The variables that place a row within its subject."""
        return tuple(name for factor in self.spec.factors for name in factor.variables)

    @cached_property
    def position_labels(self) -> list[list[str]]:
        """The labels of each structure's positions."""
        return [cells.labels() if cells else [""] for cells in self.positions]

    @property
    def independent(self) -> bool:
        """Whether R is diagonal."""
        return self.spec.is_diagonal

    def _arbitrary_places(self, n_rows: int) -> Codes:
        """Place rows in their order, for a structure to which all places are alike."""
        if self.independent:
            return np.zeros(n_rows, dtype=np.int32)
        if self.subjects is None:
            example = f"{self.spec.factors[0].structure}(1 | subject)"
            raise FormulaError(f"residual={self.spec.text!r} needs a subject: {example!r}")
        codes = self.subjects.codes
        return pd.Series(codes).groupby(codes).cumcount().to_numpy().astype(np.int32)

    def _refuse_repeats(self, frame: Frame, store: CellStore) -> None:
        cells = store[tuple(dict.fromkeys(self.spec.subject + self.spec.by + self.places))]
        if cells.size == frame.n_rows:
            return
        rows = np.flatnonzero(cells.codes == np.argmax(np.bincount(cells.codes) > 1))
        first, second = frame.used_index[rows[:2]]
        place = f"{':'.join(self.places)} {store[self.places].label_at(rows[0])!r}"
        owner, advice = "the data have", "name the subject after a |, as in (time | id)"
        if self.spec.factors[0].kind.exchangeable and len(self.places) == 1:
            name, structure = self.places[0], self.spec.factors[0].structure
            advice = f"if {name} is the subject, write '{structure}(1 | {name})'"
        if self.subjects:
            owner = f"{':'.join(self.spec.subject)} {self.subjects.label_at(rows[0])!r} has"
            advice = "give each subject its own ID (if IDs repeat across groups, write group:id)"
        raise DataError(
            f"{owner} {len(rows)} rows at {place} (rows {first} and {second}), but "
            f"residual={self.spec.text!r} allows one. Remove the duplicate, or {advice}."
        )
