"""Tying the levels of a grouping factor to the individuals of a kinship."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kronmix._errors import DataError, FormulaError
from kronmix._formula.syntax import Formula
from kronmix._frame.frame import Frame
from kronmix._kinship.matrix import Kinship, as_kinship
from kronmix._kinship.relationship import Relationship
from kronmix._messages import listed, unknown
from kronmix._types import Indices


class MatchedKinship(NamedTuple):
    """A kinship, and the place in it of each row's individual: -1 where there is none."""

    kinship: Kinship
    positions: Indices

    def relationship(self, rows: Indices | None) -> Relationship:
        """Return what a random term needs of it, for the rows that are used."""
        return self.kinship._relationship(self.positions if rows is None else self.positions[rows])


def match_kinships(
    frame: Frame, kinships: Mapping[str, object], formula: Formula
) -> dict[str, MatchedKinship]:
    """Find each row's individual in each kinship of `kinship=`."""
    if not isinstance(kinships, Mapping):
        raise TypeError("kinship must be a dict, as in kinship={'person': K}")
    groups = [spec.group[0] for spec in formula.random if len(spec.group) == 1]
    matched = {}
    for name, matrix in kinships.items():
        if name not in groups:
            raise FormulaError(f"in kinship=: {unknown('grouping factor', name, groups)}")
        kinship, factor = as_kinship(matrix), frame.factors[name]
        found = kinship._join(factor.levels)
        if (found < 0).all():
            raise DataError(
                f"no ID in {name!r} is in the kinship. The data have "
                f"{listed(factor.labels, 4)}; the kinship has {listed(kinship.ids, 4)}"
            )
        matched[name] = MatchedKinship(kinship, np.append(found, -1)[factor.codes])
    return matched
