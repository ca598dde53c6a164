"""From columns of cells to numbers or text."""

import re
from collections.abc import Collection
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kronmix._errors import DataError, DataWarning
from kronmix._io.layout import Grid
from kronmix._messages import warn

MISSING = frozenset({"", "NA", ".", "NaN", "nan", "#N/A", "<NA>"})

_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+\-−]?(?:(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} \xa0\u202f'’][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?|Inf|inf)"
    )
    for mark, other in _OTHER_MARK.items()
}
_PLAIN = {
    mark: str.maketrans(mark + "−", ".-", other + " \xa0\u202f'’")
    for mark, other in _OTHER_MARK.items()
}
_IDENTIFIER = re.compile(r"0[0-9]+|[0-9]{16,}")  # as a number it would lose digits
_LONG_WHOLE = re.compile(r"-?[0-9]{16,}(?:\.0+)?")
_WHOLE = re.compile(r"(-?[0-9]+)(?:\.0+)?")
_SHORTENED = re.compile(r"[1-9](?:[.,][0-9]{1,5})?E\+(?:1[1-9]|2[0-9])")  # a spreadsheet's display
_WITH_UNIT = re.compile(r"[-+]?[$€£¥]\s?-?[\d.,\s]+|[-+]?[\d.,\s]+[%$€£¥]")
_PROBABLY_MISSING = re.compile(r"n/a|null|#[a-z/0]+[!?]|\?", re.IGNORECASE)


class _Column:
    """A column's distinct values, and the decimal marks under which they are all numbers."""

    def __init__(self, name: str, cells: tuple[str, ...], missing: Collection[str]) -> None:
        self.name = name
        trimmed = np.array(list(map(str.strip, cells)), dtype=object)
        trimmed[pd.Index(trimmed, dtype=object).isin(missing)] = None
        self.codes, distinct = pd.factorize(trimmed)
        self.values: list[str] = distinct.tolist()
        self.marks = [m for m, number in _NUMBER.items() if all(map(number.fullmatch, self.values))]
        self.characters = set("".join(self.values))

    def spread(self, values: list[Any], dtype: type) -> NDArray[Any]:
        """Return the value of each row, given that of each distinct cell."""
        if (self.codes < 0).any():
            return np.array([*values, np.nan], dtype=float if dtype is int else dtype)[self.codes]
        return np.array(values, dtype=dtype)[self.codes]

    def cite(self, value: str, lines: list[int]) -> str:
        """Say where a value first occurs."""
        line = lines[int(np.argmax(self.codes == self.values.index(value)))]
        return f"line {line}, has {value!r} in column {self.name!r}"


def typed_columns(
    grid: Grid,
    path: Path,
    *,
    missing: Collection[str] = (),
    text: Collection[str] = (),
    decimal: str | None = None,
    likely_decimal: str | None = None,
) -> pd.DataFrame:
    """Make numbers of the columns that hold nothing else, but for those in `text`.

    Without `decimal`, a column that reads both ways, such as 1,250, follows the other columns,
    and failing those `likely_decimal`.
    """
    absent = MISSING | {*missing}
    table: dict[str, Any] = dict.fromkeys(grid.columns)
    columns, shown = [], set()
    for name, cells in grid.columns.items():
        if name not in text and decimal != ",":
            table[name] = _plain_decimals(cells, absent)
        if table[name] is None:
            columns.append(_Column(name, cells, absent))
        else:
            shown.add(".")
    shown |= {c.marks[0] for c in columns if len(c.marks) == 1 and c.name not in text}
    usual = shown.pop() if len(shown) == 1 else likely_decimal
    for column in columns:
        marks = [mark for mark in column.marks if decimal in (None, mark)]
        whole = column.characters <= set("0123456789+-")
        if column.name in text or (whole and any(map(_IDENTIFIER.fullmatch, column.values))):
            table[column.name] = column.spread(column.values, object)
        elif not marks:
            _point_out_strays(column, grid.lines, path, decimal)
            table[column.name] = column.spread(column.values, object)
        elif whole and max(map(len, column.values), default=0) < 18:
            table[column.name] = column.spread(list(map(int, column.values)), int)
        else:
            _point_out_shortened(column, grid.lines, path)
            mark = marks[0] if len(marks) == 1 else _decimal_mark(column, usual, grid.lines, path)
            plain = "\n".join(column.values).translate(_PLAIN[mark]).split("\n")
            if long_ids := _long_whole_numbers(plain):
                table[column.name] = column.spread(long_ids, object)
            else:
                table[column.name] = column.spread(list(map(float, plain)), float)
    return pd.DataFrame(table)


def _plain_decimals(cells: tuple[str, ...], missing: Collection[str]) -> NDArray[Any] | None:
    """Read, several times faster, a column that is beyond doubt numbers with a decimal point."""
    start = [cell for cell in cells[:100] if cell not in missing]
    if all(map(_NUMBER[","].fullmatch, start)) or all(map(_SHORTENED.fullmatch, start)):
        return None
    present = ~np.fromiter(map(missing.__contains__, cells), bool, len(cells))
    kept = list(compress(cells, present.tolist()))
    if "".join(kept).encode().translate(None, b"0123456789.+-eE"):
        return None
    values = np.full(len(cells), np.nan)
    try:
        values[present] = np.fromiter(map(float, kept), float, len(kept))
    except ValueError:
        return None
    return None if (np.abs(values) >= 2**53).any() else values  # which may be IDs


def _long_whole_numbers(values: list[str]) -> list[str]:
    """Return whole numbers as text, without any ".0", if as floats some would lose digits."""
    if not (all(map(_WHOLE.fullmatch, values)) and any(map(_LONG_WHOLE.fullmatch, values))):
        return []
    return [value.partition(".")[0] for value in values]


def _point_out_shortened(column: _Column, lines: list[int], path: Path) -> None:
    """Warn of long IDs that a spreadsheet has saved as 1.23457E+11, so that many are equal."""
    values = column.values
    repeats = 0 < 2 * len(values) <= np.count_nonzero(column.codes >= 0)
    if repeats and all(map(_SHORTENED.fullmatch, values)):
        warn(
            f"{path}, {column.cite(values[0], lines)}, as a spreadsheet shortens long numbers. If "
            "these are IDs, different ones have become one: save the column again as text.",
            DataWarning,
        )


def _decimal_mark(column: _Column, usual: str | None, lines: list[int], path: Path) -> str:
    """Settle a column in which every point or comma is followed by three digits."""
    example = next((value for value in column.values if "." in value or "," in value), None)
    if example is None:
        return "."
    mark = "." if "." in example else ","
    if mark == (usual or "."):
        return mark
    if usual is not None and any(value.lstrip("-").isdigit() for value in column.values):
        return usual  # whole numbers beside it, so this mark groups thousands
    raise DataError(
        f"{path}, {column.cite(example, lines)}, where {mark!r} may mark decimals or thousands. "
        "State the decimal mark, '.' or ',', with the decimal option."
    )


def _point_out_strays(column: _Column, lines: list[int], path: Path, decimal: str | None) -> None:
    """Warn of the cells that keep a column from being numbers, or that may mean "missing"."""
    values = column.values
    if any(map(_IDENTIFIER.fullmatch, values)):
        return
    strays = min(
        ([v for v in values if not _NUMBER[mark].fullmatch(v)] for mark in decimal or ".,"), key=len
    )
    with_units = all(map(_WITH_UNIT.fullmatch, values))
    if len(values) - len(strays) >= max(2 * len(strays), 3) or with_units:
        others = f" ({len(strays) - 1:,} more such values follow)" if len(strays) > 1 else ""
        problem = f"{column.cite(strays[0], lines)}{others}, so it was read as text, not as numbers"
    elif stray := next(filter(_PROBABLY_MISSING.fullmatch, strays), None):
        problem = f"{column.cite(stray, lines)}, which was read as text"
    else:
        return
    cure = "Correct the cell, or list it as missing with the na option."
    if with_units:
        cure = "Remove the units from the column."
    warn(f"{path}, {problem}. {cure}", DataWarning)
