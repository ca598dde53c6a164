"""A covariance structure over the observed levels of some factors."""

from __future__ import annotations

import numpy as np

from kronmix import _core
from kronmix._design.cells import Cells
from kronmix._errors import DataError, ModelError
from kronmix._formula.syntax import RandomSpec, StructureSpec
from kronmix._messages import listed
from kronmix._structure_names import Example
from kronmix._table.variables import Factor
from kronmix._types import Floats, Indices


def build_structure(
    spec: RandomSpec | StructureSpec, size: int, where: str, coordinates: Floats | None = None
) -> _core.Structure:
    """Build a structure, saying `where` it was asked for if the core refuses it."""
    try:
        return _core.Structure(spec.structure, size, coordinates, spec.bands, spec.rank, spec.nu)
    except ModelError as error:
        raise type(error)(f"{where}: {error}") from None


def structure_over(spec: RandomSpec | StructureSpec, cells: Cells) -> _core.Structure:
    """Build a structure whose positions are these cells."""
    name, kind = spec.structure, spec.kind
    variables = " + ".join(factor.name for factor in cells.factors)
    coordinates = None
    if kind.spatial:
        coordinates = spatial_coordinates(name, cells)
    elif kind.ordered:
        if len(cells.factors) > 1:
            raise ModelError(
                f"{name} needs one ordered variable, not {variables}. For two, use a product: "
                f"{Example.rows_by_columns!r}."
            )
        steps = steps_of(name, spec.bands, cells.factors[0])
        if steps is not None:
            coordinates = steps.astype(np.float64)[:, None]
    where = f"{name} over the {cells.size:,} levels of {variables}"
    return build_structure(spec, cells.size, where, coordinates)


def steps_of(name: str, bands: int, time: Factor) -> Indices | None:
    """Return each level's steps from the first, if the structure counts a visit that was lost."""
    if (
        time.steps is None
        or name in time.stepless
        or not _core.describe_structure(name, bands).stepped
    ):
        return None
    steps: Indices = time.steps - time.steps[0]
    return steps if steps[-1] >= len(steps) else None


def describe_positions(name: str, cells: Cells, bands: int) -> str | None:
    """Say in what order, and how far apart, an ordered structure takes the levels."""
    kind, time = _core.describe_structure(name, bands), cells.factors[0]
    if kind.spatial:
        return f"Euclidean distance in {', '.join(factor.name for factor in cells.factors)}"
    if not kind.ordered:
        return None
    steps = steps_of(name, bands, time)
    spacing = "one step apart" if steps is None else f"at steps {listed(steps, 30)}"
    return f"{time.name} in the order {listed(time.labels, 30)}, {spacing}".replace("'", "")


def spatial_coordinates(name: str, cells: Cells) -> Floats:
    """Return a row of coordinates for each cell."""
    columns = []
    for factor, levels in zip(cells.factors, cells.levels().values(), strict=True):
        numbers = factor.numbers()
        if numbers is None:
            raise DataError(
                f"{name} measures distances, so {factor.name!r} must be numbers or dates, not "
                f"{listed(factor.labels, 3)}"
            )
        columns.append(numbers[levels])
    return np.column_stack(columns)
