"""The one entry point for reading a table."""

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Literal

import pandas as pd

from kronmix._errors import DataError
from kronmix._files import PathLike
from kronmix._io import binary
from kronmix._io.columns import typed_columns
from kronmix._io.decoding import decode, read_bytes
from kronmix._io.delimited import split_rows
from kronmix._io.layout import find_table
from kronmix._options import read_path

_SAS_DATA_SET = bytes(12) + b"\xc2\xea\x81\x60"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def read_table(
    path: PathLike,
    *,
    na: str | Iterable[str] = (),
    text: str | Iterable[str] = (),
    sep: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a table from delimited text, an .xlsx workbook, a Parquet file or a SAS file.

    The kind of file, its encoding, separator and decimal mark, and the place of the header are
    found from the contents. The options are for files that leave one of these open.

    Parameters
    ----------
    path : path-like
        The file, which may be compressed with gzip.
    na : str or sequence of str
        Cells that mean "missing", besides the empty cell, ``NA``, ``.``, ``NaN`` and ``#N/A``.
    text : str or sequence of str
        Columns to keep as text. Whole numbers with leading zeros are kept so anyway.
    sep : str, optional
        The character between cells; ``" "`` stands for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        Such as ``"cp1250"``.
    header : int, optional
        The line that names the columns, counted from 1.
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    DataFrame

    Raises
    ------
    DataError
        If the file is damaged or ambiguous. The message gives the line.

    Warns
    -----
    DataWarning
        If a few cells, such as ``<5``, keep a column from being numeric. The first is named.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    if sep is not None and (len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ',' or ';', not {sep!r}")
    file = read_path(path)
    content = read_bytes(file)
    missing, as_text = _listed(na), _listed(text)
    if (table := _typed_table(content, file, encoding)) is not None:
        _require_columns(as_text, table.columns, file)
        return binary.apply_options(table, missing, as_text)
    if content.startswith(_OLD_WORKBOOK):
        raise DataError(f"{file} is an old or encrypted workbook. Save it as .xlsx or as CSV.")

    if content.startswith(b"PK\x03\x04"):
        rows, sep = binary.workbook_rows(content, file, sheet), None
    else:
        rows, sep = split_rows(decode(content, file, encoding), file, sep)
    grid = find_table(rows, file, header, positional=sep == " ")
    _require_columns(as_text, grid.columns, file)
    return typed_columns(
        grid,
        file,
        missing=missing,
        text=as_text,
        decimal=decimal,
        likely_decimal="," if sep == ";" else None,
    )


def _typed_table(content: bytes, file: Path, encoding: str | None) -> pd.DataFrame | None:
    """Read a file that states its own columns' types, if this is one."""
    if content.startswith(b"PAR1") and b"\x00" in content:
        return binary.read_parquet(content, file)
    if content.startswith(_SAS_DATA_SET):
        return binary.read_sas(content, file, "sas7bdat", encoding)
    if content.startswith(b"HEADER RECORD*******LIB"):
        return binary.read_sas(content, file, "xport", encoding)
    return None


def _require_columns(names: list[str], columns: Collection[str], file: Path) -> None:
    if unknown := [name for name in names if name not in columns]:
        raise DataError(
            f"{file} has no column {unknown[0]!r}; it has {', '.join(map(str, columns))}"
        )


def _listed(values: str | Iterable[str]) -> list[str]:
    return [values] if isinstance(values, str) else [str(value) for value in values]
