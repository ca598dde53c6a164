"""Kinship from a pedigree."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from kronmix import _core
from kronmix._errors import DataError
from kronmix._indexes import text_index
from kronmix._kinship import families
from kronmix._kinship.labels import Positions, as_labels
from kronmix._kinship.matrix import Kinship
from kronmix._messages import listed
from kronmix._table.adapter import Table
from kronmix._types import Labels
from kronmix.genetics._parents import point_out_doubtful, read_parents, within_families


def pedigree_kinship(
    table: Any,
    id: str = "id",
    father: str = "father",
    mother: str = "mother",
    family: str | None = None,
) -> Kinship:
    """Return the additive relationships in a pedigree.

    A parent and a child have 0.5, and an individual has 1 plus its inbreeding coefficient.

    Parameters
    ----------
    table : data frame
        A row for each individual, in any order. A parent who has no row is added as a founder.
        An unknown parent is missing, or a code such as 0, -9, NA or "unknown" that is nobody's ID.
    id, father, mother : str
        The names of the columns.
    family : str, optional
        A column of families, for IDs that are unique only within a family. If some do repeat,
        all individuals are labelled ``family:individual``. So is a parent who has no row, and is
        named in several families.

    Returns
    -------
    Kinship

    Raises
    ------
    DataError
        If someone has two sets of parents, or is their own ancestor.

    Examples
    --------
    >>> import kronmix as km
    >>> sibs = {"id": ["Ann", "Bob"], "father": ["Tom", "Tom"], "mother": ["Sue", "Sue"]}
    >>> float(km.genetics.pedigree_kinship(sibs).to_frame().loc["Ann", "Bob"])
    0.5
    """
    columns = Table(table)
    own = as_labels(columns.column(id))
    if not len(own) or "" in own:
        raise DataError(f"every row of the pedigree needs an ID in column {id!r}")
    parents = [read_parents(columns.column(name), own) for name in (father, mother)]
    if family is not None:
        own, *parents = within_families(as_labels(columns.column(family)), own, parents)
    people = pd.DataFrame({"id": own, "father": parents[0], "mother": parents[1]}).drop_duplicates()
    own_rows = text_index(people["id"])
    if not own_rows.is_unique:
        repeated = listed(own_rows[own_rows.duplicated()])
        cure = "Keep one row for each."
        if family is None:
            cure = "If IDs repeat across families, name the column of families with family=."
        raise DataError(f"the pedigree gives different parents for {repeated}. {cure}")
    ids = own_rows.append(parents[0]).append(parents[1]).unique().drop("", errors="ignore")
    links = np.full((2, len(ids)), -1)
    links[:, : len(own_rows)] = [ids.get_indexer(pd.Index(people[k])) for k in ("father", "mother")]
    kinship = _relate(ids, links)
    point_out_doubtful(own, *parents)
    return kinship


def _relate(ids: Labels, links: Positions) -> Kinship:
    """Relate individuals whose fathers and mothers are the two rows of `links`."""
    child, parent = np.nonzero(links >= 0)[1], links[links >= 0]
    descent = csr_array((np.ones(len(child)), (child, parent)), shape=(len(ids), len(ids)))
    _, loop = connected_components(descent, connection="strong")
    if len(looped := child[loop[child] == loop[parent]]):
        raise DataError(
            f"the pedigree has a loop: {listed(ids[loop == loop[looped[0]]], 20)} would be among "
            "their own ancestors. Check their parents, and leave an unknown one empty."
        )
    _, family = connected_components(descent, directed=False)
    groups = list(families.members_by_size(family))
    families.require_room(groups[-1].shape[1], "the pedigree's largest family")
    sizes = np.concatenate([np.full(len(group), group.shape[1]) for group in groups])
    members = np.concatenate([group.ravel() for group in groups])
    fathers, mothers = np.append(np.argsort(members), -1)[links[:, members]]
    values = _core.pedigree_relationships(sizes, fathers, mothers).ravel()
    return Kinship._from_stacks(ids, families.unflatten(sizes, members, values))
