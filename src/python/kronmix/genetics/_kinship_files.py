"""Kinship matrices on disk: kronmix's own, GEMMA's, GCTA's, and labelled tables."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from kronmix._errors import DataError
from kronmix._files import PathLike
from kronmix._io import read_table
from kronmix._io.decoding import read_text
from kronmix._kinship.families import require_room
from kronmix._kinship.labels import individual_labels
from kronmix._kinship.matrix import Kinship
from kronmix._options import read_path
from kronmix._types import Floats, Labels

_NUMBER = re.compile(r"[+-]?[0-9.]+([eE][+-]?[0-9]+)?")


def read_kinship(
    path: PathLike, ids: Iterable[Any] | None = None, *, repair: bool = False
) -> Kinship:
    """Read a kinship from a file.

    Parameters
    ----------
    path : path-like
        One of: a file from `Kinship.save`; GCTA's .grm.bin or .grm.gz, or their prefix, with the
        .grm.id beside it; a square matrix of bare numbers, such as GEMMA's .cXX.txt; a table with
        the IDs in its header and its first column.
    ids : sequence, optional
        The individuals of a matrix of bare numbers, such as ``genotypes.ids`` for GEMMA's. Other
        files keep their own.
    repair : bool
        Set negative eigenvalues to zero, instead of refusing the matrix. GCTA's matrices have
        some when genotypes are missing.

    Returns
    -------
    Kinship
    """
    file = read_path(path)
    if matrix := _gcta_matrix(file):
        labels = _gcta_ids(Path(f"{str(matrix).rpartition('.')[0]}.id"))
        return Kinship(_read_gcta(matrix, len(labels)), labels, repair=repair)
    if _is_saved_kinship(file):
        return _load(file)
    text = _text_or_nothing(file)
    first = re.split(r"[\s,;]+", text.strip().partition("\n")[0].replace('"', ""))
    numbers = [word for word in first if _NUMBER.fullmatch(word)]
    # A header of numeric IDs has no fractions, and does not start with a number.
    if (first == numbers and not text.startswith(("\t", '""'))) or any(
        "." in word for word in numbers
    ):
        values = _bare_matrix(text, file)
        if ids is None:
            raise DataError(
                f"{file} does not say who its {len(values):,} individuals are. Pass ids=, such as "
                "the ids of the genotypes that it was made from."
            )
        return Kinship(values, ids, repair=repair)
    table = read_table(file, header=1 if len(numbers) >= max(len(first) - 1, 1) else None)
    return Kinship(table.set_index(table.columns[0]), repair=repair)


def _is_saved_kinship(file: Path) -> bool:
    with file.open("rb") as opened:
        start = opened.read(64)
    return start.startswith(b"PK") and b"kronmix_kinship" in start


def _load(file: Path) -> Kinship:
    kinship = Kinship.__new__(Kinship)
    try:
        with file.open("rb") as opened, np.load(opened, allow_pickle=False) as archive:
            kinship.__setstate__(archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError) as error:
        raise DataError(f"{file} is a saved kinship, but is damaged: {error}") from None
    return kinship


def _gcta_matrix(file: Path) -> Path | None:
    stem, named = re.subn(r"\.grm(\.(bin|gz|id))?$", "", str(file))
    if file.name.endswith((".grm.bin", ".grm.gz")):
        return file
    if file.is_file() and not named:
        return None
    return next(filter(Path.is_file, (Path(f"{stem}.grm.{end}") for end in ("bin", "gz"))), None)


def _gcta_ids(file: Path) -> Labels:
    rows = [line.split() for line in read_text(file).split("\n") if line.strip()]
    rows = [cells for cells in rows if cells[0] != "#FID"]
    if not rows or any(len(cells) != 2 for cells in rows):
        raise DataError(f"{file} must have a family ID and an individual ID on each line")
    families, individuals = zip(*rows, strict=True)
    return individual_labels(families, individuals, str(file))


def _read_gcta(file: Path, size: int) -> Floats:
    """Read the lower triangle, by rows: as 4-byte floats, or as lines of i, j, SNPs and value."""
    require_room(size, str(file))
    lower = np.tri(size, dtype=bool)
    entries = size * (size + 1) // 2
    if file.suffix == ".bin":
        if (actual := file.stat().st_size) != 4 * entries:
            raise DataError(
                f"{file} should have {4 * entries} bytes, for the {size} individuals of its "
                f".grm.id, but has {actual}"
            )
        triangle = np.fromfile(file, dtype="<f4").astype(float)
    else:
        lines = _numbers(read_text(file))
        places = np.argwhere(lower) + 1
        if lines is None or lines.shape != (entries, 4) or (lines[:, :2] != places).any():
            raise DataError(
                f"{file} should have {entries} lines of four numbers, in order, for the {size} "
                "individuals of its .grm.id"
            )
        triangle = lines[:, 3]
    matrix = np.empty((size, size))
    matrix[lower] = matrix.T[lower] = triangle
    return matrix


def _numbers(text: str) -> Floats | None:
    try:
        return np.loadtxt(io.StringIO(text), ndmin=2) if text.strip() else None
    except ValueError:
        return None


def _text_or_nothing(file: Path) -> str:
    try:
        return read_text(file)
    except DataError:  # a workbook, say, which is `read_table`'s to read or to refuse
        return ""


def _bare_matrix(text: str, file: Path) -> Floats:
    first = text.strip().partition("\n")[0]
    decimal_commas = "." not in text and re.search(r"[\s;]", first.replace(", ", ","))
    plain = text.replace(",", "." if decimal_commas else " ").replace(";", " ").replace('"', "")
    values = _numbers(plain)
    if values is not None:
        return values
    for number, line in enumerate(plain.split("\n"), 1):
        if odd := next((word for word in line.split() if not _NUMBER.fullmatch(word)), None):
            raise DataError(f"{file}, line {number}, has {odd!r} among the kinship's numbers")
    raise DataError(f"{file} should have as many numbers on each line as on the first")
