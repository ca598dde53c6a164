"""A log-linear model for the residual variance: each row's is multiplied by exp(z'γ).

z has no constant, since the residual variance is the value at z = 0 (Harvey 1976). For a column
such as the year, that value would be too small or too large to compute with, so a column that lies
far from 0 is counted from its mean, with a warning.
"""

from collections.abc import Iterator

import numpy as np

from kronmix import _core, _limits
from kronmix._design.cells import CellStore
from kronmix._design.contrasts import code_terms
from kronmix._design.random_terms import coded_values
from kronmix._design.terms import Term
from kronmix._errors import ModelError
from kronmix._formula.syntax import Formula
from kronmix._frame.frame import Frame
from kronmix._messages import listed
from kronmix._types import Floats

_FAR = 20  # standard deviations from 0


class Dispersion:
    """The terms of `dispersion=`, in treatment coding."""

    def __init__(self, formula: Formula, frame: Frame, store: CellStore) -> None:
        self.text = formula.dispersion_text
        self.terms = [Term(variables, frame, store) for variables in formula.dispersion]
        width = sum(term.stop for term in self.terms)
        _limits.check_limit(width, _limits.DISPERSION_COLUMNS, "columns in dispersion=")
        _limits.check_limit(width * frame.n_rows, _limits.DENSE_ENTRIES, "values in dispersion=")
        _, *self._coded = code_terms([Term((), frame, store), *self.terms], frame, "treatment")
        self.labels = [label for part in self._coded for label in part.labels]
        self._origins = [_origin(column) for column in self._values(frame)]
        self.columns = self.columns_on(frame)

    def columns_on(self, frame: Frame) -> list[Floats]:
        """Return the columns of z on the rows of `frame`."""
        pairs = zip(self._values(frame), self._origins, strict=True)
        return [column - origin for column, origin in pairs]

    def _values(self, frame: Frame) -> list[Floats]:
        return [each for each in coded_values(self._coded, frame) if each is not None]

    def doubts(self) -> Iterator[str]:
        """Name each column that is not counted from 0."""
        for label, origin in zip(self.labels, self._origins, strict=True):
            if origin:
                yield (
                    f"in dispersion=, {label} lies far from 0, so the residual variance is that at "
                    f"{label} = {origin:.15g}, and not at 0. No other result depends on this. To "
                    "choose the origin, subtract it inside I(), as in I(year - 2000)."
                )

    def refuse_collinear(self, n_rows: int) -> None:
        """Refuse a column that the constant and the earlier columns span."""
        coded = {part.term for part in self._coded if part.labels}
        idle = [term.name for term in self.terms if term not in coded]
        if not idle:
            terms = [_core.FixedTerm(None, 1, []), _core.FixedTerm(None, 1, self.columns)]
            kept = _core.Model(n_rows, terms, []).independent
            idle = [label for j, label in enumerate(self.labels, 1) if j not in kept]
        if idle:
            raise ModelError(
                f"in dispersion={self.text!r}: {listed(idle)} is constant, or is a combination of "
                "the terms before it, so its effect on the variance cannot be estimated. Drop it."
            )


def _origin(column: Floats) -> float:
    """Return 0, or for a distant column its mean, rounded to a number that is easy to state."""
    mean, deviation = float(column.mean()), float(column.std())
    if not abs(mean) > _FAR * deviation > 0:
        return 0.0
    return round(mean, -int(np.floor(np.log10(deviation))))
