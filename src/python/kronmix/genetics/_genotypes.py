"""Genotypes, wherever they are held, as a source of blocks of SNPs."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from kronmix._errors import DataError
from kronmix._kinship.labels import Positions, as_labels, point_out_reordering, unique_labels
from kronmix._pandas import text_index
from kronmix._types import Floats, Labels

Block: TypeAlias = NDArray[np.uint8] | Floats  # a row for each SNP: .bed bytes, or dosages

_BLOCK_BYTES = 64_000_000
_BLOCK_SNPS = 2048


class Store(Protocol):
    """Where the calls are."""

    @property
    def bytes_per_snp(self) -> int:
        """The size of one row of a block."""

    def read(self, snps: Positions) -> Block:
        """Return the SNPs at these increasing positions."""


class Genotypes:
    """The genotypes of some individuals at some SNPs, from `read_plink` or `from_dosages`.

    Attributes
    ----------
    individuals : DataFrame
        A row for each individual, whose label is in the column ``id``.
    snps : DataFrame
        A row for each SNP: ``snp``, ``chrom``, ``pos``, and the ``allele`` that a dosage counts.
    """

    def __init__(self, individuals: pd.DataFrame, snps: pd.DataFrame, store: Store) -> None:
        self.individuals = individuals
        self.snps = snps
        self._store = store

    @property
    def ids(self) -> Labels:
        """The individuals' labels, as text."""
        return text_index(self.individuals["id"])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of individuals and of SNPs."""
        return len(self.individuals), len(self.snps)

    def __repr__(self) -> str:
        return "<Genotypes of {:,} individuals at {:,} SNPs>".format(*self.shape)

    def dosages(self, snps: str | Iterable[str]) -> pd.DataFrame:
        """Return the named SNPs, in the file's order, with a row for each individual.

        A missing call is NaN.
        """
        names = as_labels([snps] if isinstance(snps, str) else snps)
        known = pd.Index(self.snps["snp"])
        if len(absent := names[~names.isin(known)]):
            raise DataError(f"there is no SNP called {absent[0]!r}")
        positions = np.flatnonzero(known.isin(names))
        block = self._store.read(positions)
        if block.dtype == np.uint8:
            codes = block.astype(np.uint8)[:, :, None] >> np.arange(0, 8, 2, dtype=np.uint8) & 3
            block = np.array([2, np.nan, 1, 0])[codes].reshape(len(block), 4 * block.shape[1])
        return pd.DataFrame(block[:, : self.shape[0]].T, index=self.ids, columns=known[positions])

    def _blocks(self, snps: Positions, at_least: int = 0) -> Iterator[Block]:
        """Yield the SNPs at these positions, in equal blocks of a bounded size."""
        step = min(max(_BLOCK_SNPS, at_least), max(_BLOCK_BYTES // self._store.bytes_per_snp, 1))
        for part in np.array_split(snps, max(math.ceil(len(snps) / step), 1)):
            yield self._store.read(part)


@dataclass(frozen=True)
class _Matrix:
    values: NDArray[Any]  # individuals × SNPs, in the type that the user chose

    @property
    def bytes_per_snp(self) -> int:
        return 8 * len(self.values)

    def read(self, snps: Positions) -> Block:
        return np.ascontiguousarray(self.values.T[snps], dtype=float)


def from_dosages(
    matrix: pd.DataFrame | ArrayLike,
    ids: Iterable[Any] | None = None,
    snps: pd.DataFrame | Iterable[Any] | None = None,
) -> Genotypes:
    """Label a matrix of dosages, without copying it.

    Parameters
    ----------
    matrix : DataFrame or array_like
        A row for each individual and a column for each SNP. Values run from 0 to 2, need not be
        whole, and are NaN where missing.
    ids : sequence, optional
        The individuals. By default the DataFrame's index, or else 0, 1, 2, ...
    snps : DataFrame or sequence, optional
        The names of the SNPs, or a table with some of ``snp``, ``chrom``, ``pos`` and ``allele``.

    Returns
    -------
    Genotypes
    """
    if isinstance(matrix, pd.DataFrame):
        ids = matrix.index if ids is None else ids
        snps = matrix.columns if snps is None else snps
    values = _numeric(matrix)
    labels = unique_labels(range(len(values)) if ids is None else ids, "the dosage matrix")
    point_out_reordering(matrix, labels)
    table = _snp_table(range(values.shape[1]) if snps is None else snps)
    if (len(labels), len(table)) != values.shape:
        raise DataError(
            f"the dosage matrix has {len(values):,} rows and {values.shape[1]:,} columns, but "
            f"there are {len(labels):,} individuals and {len(table):,} SNPs"
        )
    for extreme in np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None):
        if extreme < -1e-6 or extreme > 2 + 1e-6:
            row, column = np.argwhere(values == extreme)[0]
            raise DataError(
                f"individual {labels[row]!r} has a dosage of {extreme:g} at SNP "
                f"{table['snp'].iloc[column]!r}. Dosages run from 0 to 2, and a missing one is NaN."
            )
    return Genotypes(pd.DataFrame({"id": labels}), table, _Matrix(values))


def as_genotypes(value: Genotypes | pd.DataFrame | ArrayLike) -> Genotypes:
    """Accept Genotypes, or a matrix of dosages."""
    return value if isinstance(value, Genotypes) else from_dosages(value)


def _numeric(matrix: pd.DataFrame | ArrayLike) -> NDArray[Any]:
    try:
        if isinstance(matrix, np.ma.MaskedArray):
            values: NDArray[Any] = np.ma.filled(matrix.astype(float), np.nan)
        else:
            values = np.asarray(matrix)
        if values.dtype.kind == "O":
            values = np.where(pd.isna(values), np.nan, values).astype(float)
        if values.dtype.kind in "biuf" and values.ndim == 2 and values.size:
            return values
    except (TypeError, ValueError):
        pass
    raise TypeError(
        "genotypes must come from km.genetics.read_plink, or be a matrix of numbers with a row "
        "for each individual and a column for each SNP"
    )


def _snp_table(snps: pd.DataFrame | Iterable[Any]) -> pd.DataFrame:
    given = snps if isinstance(snps, pd.DataFrame) else pd.DataFrame({"snp": list(snps)})
    return pd.DataFrame(
        {
            "snp": as_labels(given.get("snp", given.index)),
            "chrom": as_labels(given["chrom"]) if "chrom" in given else "0",
            "pos": np.asarray(given.get("pos", np.arange(len(given)) + 1), dtype=np.int64),
            "allele": as_labels(given["allele"]) if "allele" in given else "0",
        }
    )
