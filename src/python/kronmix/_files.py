"""Writing files so that a failure loses nothing and a label never runs as a formula."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronmix import _core

PathLike: TypeAlias = str | os.PathLike[str]

_ROWS_AT_ONCE = 50_000
_SPECIAL = re.compile(r'[=+\-@",;\t\r\n]')
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_HARMLESS = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is complete."""
    given = Path(path)
    if given.exists() and not given.is_file():  # a pipe or a device must not be replaced
        with given.open("wb") as file:
            yield file
        return
    target = given.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {given}: there is no folder {given.parent}")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write `text` atomically, as UTF-8."""
    with atomic_write(path) as file:
        file.write(text.encode())


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write the columns of `table` atomically: with commas to a .csv file, else with tabs."""
    separator = "," if Path(path).suffix.lower() == ".csv" else "\t"
    with atomic_write(path) as file:
        for text in table_text(table, separator):
            file.write(text.encode())


def table_text(table: pd.DataFrame, separator: str) -> Iterator[str]:
    """Yield the header and then the rows of `table`, many lines at a time.

    Numbers keep all their digits, and a missing value is `NA`. Text that a spreadsheet would run
    as a formula gets a leading apostrophe.
    """
    yield separator.join(_as_text([str(name) for name in table.columns])) + "\n"
    for start in range(0, len(table), _ROWS_AT_ONCE):
        part = table.iloc[start : start + _ROWS_AT_ONCE]
        columns = [_cells(column) for _, column in part.items()]
        yield _core.format_rows(columns, len(part), separator)


def _cells(column: "pd.Series[Any]") -> list[str] | NDArray[Any]:
    if column.dtype in (np.float64, np.int64):
        return np.ascontiguousarray(column)
    values = column.astype(object).fillna("NA") if column.hasnans else column
    cells = values.tolist()
    if not isinstance(column.dtype, pd.StringDtype):
        cells = list(map(str, cells))
    return cells if pd.api.types.is_numeric_dtype(column) else _as_text(cells)


def _as_text(cells: list[str]) -> list[str]:
    if not _SPECIAL.search("".join(cells)):
        return cells
    return [_escaped(cell) if _SPECIAL.search(cell) else cell for cell in cells]


def _escaped(cell: str) -> str:
    if _FORMULA.match(cell) and not _HARMLESS.fullmatch(cell):
        cell = "'" + cell
    if any(mark in cell for mark in '",;\t\r\n'):
        return '"' + cell.replace('"', '""') + '"'
    return cell
