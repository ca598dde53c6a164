"""Settling which rows of the table a model uses."""

from collections.abc import Mapping, Sequence

import numpy as np

from kronmix._errors import DataError
from kronmix._frame.frame import Frame
from kronmix._frame.kinships import MatchedKinship
from kronmix._messages import listed
from kronmix._types import Flags, Indices


def drop_incomplete_rows(
    frame: Frame,
    absent: Mapping[str, Flags],
    kinships: Sequence[tuple[str, MatchedKinship]],
    missing: str,
) -> None:
    """Drop the rows that lack a variable or are not in a kinship, unless `missing` is "raise"."""
    if absent or kinships:
        gone = _with_missing_values(frame, absent, missing)
        for name, matched in kinships:
            strangers = (matched.positions < 0) & ~gone
            if strangers.any():
                _report_strangers(frame, name, strangers, missing)
                gone |= strangers
        if gone.any():
            _keep(frame, np.flatnonzero(~gone))
    if frame.n_rows == 0:
        empty = [name for name, rows in absent.items() if rows.all()]
        cause = f": {listed(empty)} has no value" if empty else ""
        raise DataError(f"the data have no complete row{cause}")


def _with_missing_values(frame: Frame, absent: Mapping[str, Flags], missing: str) -> Flags:
    gone = np.zeros(frame.n_rows, dtype=bool)
    for name, rows in absent.items():
        if missing == "raise":
            raise DataError(
                f"{name!r} is missing in {rows.sum():,} rows, first in row "
                f"{frame.index[int(rows.argmax())]}. Pass missing='drop' to leave them out."
            )
        gone |= rows
    if absent:
        frame.dropped["with missing values"] = int(gone.sum())
    return gone


def _report_strangers(frame: Frame, name: str, rows: Flags, missing: str) -> None:
    factor = frame.factors[name]
    ids = factor.levels[np.unique(factor.codes[rows])]
    problem = f"{len(ids):,} IDs in {name!r} are not in the kinship ({listed(ids, 4)})"
    if missing == "raise":
        raise DataError(problem)
    frame.add_doubt(f"{problem}, so {rows.sum():,} rows are left out.")
    reason = f"with {name} not in the kinship"
    frame.dropped[reason] = frame.dropped.get(reason, 0) + int(rows.sum())


def _keep(frame: Frame, rows: Indices) -> None:
    frame.rows = rows
    for covariate in frame.covariates.values():
        covariate.columns[:] = [column[rows] for column in covariate.columns]
    for factor in frame.factors.values():
        factor.codes, factor.complete = factor.codes[rows], False
