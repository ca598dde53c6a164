"""Workbooks, Parquet and SAS files, through the libraries that read them."""

import io
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import pandas as pd

from kronmix._errors import DataError, DataWarning
from kronmix._io.decoding import decode
from kronmix._io.layout import Row
from kronmix._messages import warn


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    """Put a library's failure, which may be of any type, into the user's terms."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not data
            yield
    except ImportError as error:
        raise ImportError(f"reading {kind} needs: pip install openpyxl pyarrow") from error
    except MemoryError:
        raise
    except Exception as error:
        raise DataError(f"{path} cannot be read as {kind}: {error}") from error


def workbook_rows(content: bytes, path: Path, sheet: str | None) -> list[Row]:
    """Return the cells of one sheet as text: by default, of the first that has any."""
    with _reading(path, "an .xlsx workbook"):
        sheets = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    filled = [name for name, cells in sheets.items() if not cells.empty]
    if sheet is None and filled:
        sheet = filled[0]
        if len(filled) > 1:
            warn(
                f"{path} has the sheets {filled}; {sheet!r} was read. Use the sheet option.",
                DataWarning,
            )
    if sheet not in filled:
        raise DataError(f"{path} has no table in sheet {sheet!r}; the sheets with one are {filled}")
    cells = sheets[sheet].to_numpy().tolist()
    _point_out_long_numbers(cells, path)
    return [(number, tuple(map(_cell_text, row))) for number, row in enumerate(cells, 1)]


def _point_out_long_numbers(cells: list[list[object]], path: Path) -> None:
    for number, row in enumerate(cells, 1):
        if long := [cell for cell in row if type(cell) is int and abs(cell) >= 10**15]:
            warn(
                f"{path}, row {number}, has the number {long[0]}, but a spreadsheet keeps only 15 "
                "digits. If the column holds IDs, different ones may have become one: enter them "
                "again in cells formatted as text.",
                DataWarning,
            )
            return


def _cell_text(value: object) -> str:
    return unicodedata.normalize("NFC", str(value).removesuffix(" 00:00:00"))


def read_parquet(content: bytes, path: Path) -> pd.DataFrame:
    """Read a Parquet file; a named index becomes a column."""
    with _reading(path, "a Parquet file"):
        table = pd.read_parquet(io.BytesIO(content))
        # One missing value makes floats of whole numbers, and long IDs would then merge.
        floats = table.select_dtypes(float)
        if names := floats.columns[(floats.abs() >= 2**53).any()].tolist():
            exact = pd.read_parquet(io.BytesIO(content), dtype_backend="numpy_nullable")
            table[names] = exact[names]
    return table.reset_index() if any(table.index.names) else table


def read_sas(
    content: bytes, path: Path, kind: Literal["sas7bdat", "xport"], encoding: str | None
) -> pd.DataFrame:
    """Read a SAS data set or transport file."""
    with _reading(path, "a SAS file"):
        table = pd.read_sas(io.BytesIO(content), format=kind)
    for name, column in table.items():
        if pd.api.types.is_float_dtype(column):
            # pandas reads a transport file's zero as 16 ** -65.
            table[name] = column.mask(column.abs() == 16.0**-65, 0.0)
        elif labels := [value for value in column.unique() if isinstance(value, bytes)]:
            joined = b"\x1e".join(labels).replace(b"\x00", b"")
            texts = [text.strip() or None for text in decode(joined, path, encoding).split("\x1e")]
            table[name] = column.map(dict(zip(labels, texts, strict=True)))
    return table


def apply_options(table: pd.DataFrame, missing: list[str], text: list[str]) -> pd.DataFrame:
    """Blank the cells that mean "missing", and turn some columns into text."""
    if not (missing or text):
        return table
    codes = pd.to_numeric(pd.Series(missing, dtype=object), errors="coerce").dropna().tolist()
    for name, column in table.items():
        coded = column.isin(codes if column.dtype.kind in "iuf" else missing)
        if name in text:
            if column.dtype.kind == "f" and (column.abs() >= 2**53).any():
                warn(
                    f"the file holds {name!r} as floating-point numbers of 16 digits or more, so "
                    "different IDs may have been rounded to one. Store them as text.",
                    DataWarning,
                )
            labels = column.astype(object).map(str).str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
            table[name] = labels.mask(coded | column.isna())
        elif coded.any():
            if column.dtype.kind in "iu" and (column.abs() >= 2**53).any():
                column = column.convert_dtypes()  # as floats, long IDs would merge
            table[name] = column.mask(coded)
    return table
