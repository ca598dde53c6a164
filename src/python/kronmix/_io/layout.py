"""Finding the table among rows of cells: its header, its body, and what surrounds them."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple, TypeAlias

from kronmix._errors import DataError, DataWarning
from kronmix._messages import warn

Cells: TypeAlias = tuple[str, ...]  # not a list, which the garbage collector would keep visiting
Row: TypeAlias = tuple[int, Cells]  # with its line number

_SAMPLE = 200
_NUMBER = re.compile(r"\s*[+-]?[\d.,]*\d([eE][+-]?\d+)?\s*")
_SUMMARY = re.compile(r"\s*(grand )?(totals?|sum|mean|average):?\s*", re.IGNORECASE)


class Grid(NamedTuple):
    """Named columns of cells, and the line of the file that each row came from."""

    columns: dict[str, Cells]
    lines: list[int]


def find_table(rows: list[Row], path: Path, header: int | None, positional: bool) -> Grid:
    """Return the table whose header is on line `header`, or wherever it is found.

    In a `positional` file blanks separate the cells, so a short row cannot be placed.
    """
    rows = [row for row in rows if "".join(row[1]).strip()]
    if header is not None:
        rows = [row for row in rows if row[0] >= header]
    if not rows:
        raise DataError(f"{path} holds no table")
    start = _header_position(rows, path) if header is None else 0
    names, body = rows[start][1], _without_notes(rows[start + 1 :], path)
    if not body:
        raise DataError(f"{path} has a header on line {rows[start][0]}, but no rows below it")
    if all(len(cells) == len(names) + 1 for _, cells in body) and any(
        cells[-1].strip() for _, cells in body
    ):
        names = _with_row_names(names, body, path)
    body = _rectangular(body, names, path, positional)
    columns: dict[str, Cells] = {}
    by_column = (tuple(cells[place] for _, cells in body) for place in range(len(names)))
    for place, (label, cells) in enumerate(zip(names, by_column, strict=True), 1):
        name = " ".join(label.split())
        if name in columns:
            raise DataError(f"{path}, line {rows[start][0]}, names two columns {name!r}")
        if name or "".join(cells).strip():
            columns[name or f"column{place}"] = cells
    return Grid(columns, [number for number, _ in body])


def _filled(cells: Cells) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _numbers(cells: Cells) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _header_position(rows: list[Row], path: Path) -> int:
    """Find the header: the last wide row of words above the first wide row with numbers."""
    sample = [cells for _, cells in rows[:_SAMPLE]]
    width = Counter(map(_filled, reversed(sample))).most_common(1)[0][0]
    length = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    wide = [
        k
        for k, cells in enumerate(sample)
        if _filled(cells) >= max(width - 1, min(width, 2))
        and not (_numbers(cells) and (len(cells) != length or cells[0].startswith("#")))
    ] or [0]
    first = next((k for k in wide if _filled(sample[k]) >= width), wide[0])
    if _numbers(sample[first]):
        above = [k for k in wide if k < first and not _numbers(sample[k])]
        first = above[-1] if above else wide[0]
    # A title may happen to be as wide as the table. Then another row of words follows it.
    while (
        len(sample) > first + 2
        and _filled(sample[first + 1]) >= width
        and not _numbers(sample[first + 1])
        and not any(_looks_missing(cell) for cell in sample[first + 1])
        and all(_numbers(cells) for cells in sample[first + 2 : first + 5])
        and (
            len(sample[first]) != length
            or rows[first + 1][0] > rows[first][0] + 1
            or sample[first][0].startswith("#")
        )
    ):
        first += 1
    cells = sample[first]
    if _numbers(cells) == _filled(cells) == len(cells) or _repeats_below(
        cells, sample[first + 1 :]
    ):
        raise DataError(
            f"{path}, line {rows[first][0]}, looks like data and not like the names of columns. "
            "Add a header or, if this is one, state its line with the header option."
        )
    return first


def _looks_missing(cell: str) -> bool:
    return cell.strip() in ("NA", ".", "NaN")


def _repeats_below(names: Cells, body: list[Cells]) -> bool:
    """Whether a row with numbers has words that all come again in their columns, as data do."""
    words = [(k, name) for k, name in enumerate(names) if name.strip() and not _numbers((name,))]
    return bool(_numbers(names) and words) and all(
        any(cells[k : k + 1] == (name,) for cells in body if cells != names) for k, name in words
    )


def _with_row_names(names: Cells, body: list[Row], path: Path) -> Cells:
    """Allow for R's write.table, whose header has no name for the first column."""
    if len({cells[0] for _, cells in body}) < len(body):
        raise DataError(
            f"{path} has {len(names)} names in its header but {len(names) + 1} cells in each row. "
            "Is a name missing, or is the comma both the separator and the decimal mark?"
        )
    warn(
        f"{path} has one name fewer than it has columns; the first was taken as row names",
        DataWarning,
    )
    return ("", *names)


def _without_notes(body: list[Row], path: Path) -> list[Row]:
    """Drop lines of text below a table, and point out a row of totals."""
    end = len(body)
    if end and max(_filled(cells) for _, cells in body[:_SAMPLE]) > 1:
        full = [cells for _, cells in body[:_SAMPLE] if _filled(cells) > 1]
        labels_have_spaces = 2 * sum(" " in cells[0].strip() for cells in full) > len(full)
        while _is_note(body[end - 1][1], len(full[0]) if labels_have_spaces else None):
            end -= 1
    if end < len(body):
        warn(f"{path}: the notes from line {body[end][0]} on were left out", DataWarning)
    label = body[end - 1][1][0] if end > 1 else ""
    if label and _SUMMARY.fullmatch(label) and label != body[end - 2][1][0]:
        warn(
            f"{path}, line {body[end - 1][0]}, says {label!r}. If it is not data, delete it.",
            DataWarning,
        )
    return body[:end]


def _is_note(cells: Cells, width_of_data: int | None) -> bool:
    """Tell a sentence from a row that has only its label, such as a person's name."""
    words = len(cells[0].split())
    may_be_label = len(cells) == width_of_data and words <= 4 and ":" not in cells[0]
    return _filled(cells) == 1 and (cells[0].startswith("#") or (words > 1 and not may_be_label))


def _rectangular(body: list[Row], names: Cells, path: Path, positional: bool) -> list[Row]:
    """Give every row the header's width, and drop repeats of the header."""
    width = len(names)
    named = max(place for place, name in enumerate(names, 1) if name.strip())
    kept, short = [], []
    for number, cells in body:
        if len(cells) != width:
            if positional or "".join(cells[width:]).strip():
                raise DataError(
                    f"{path}, line {number}, has {len(cells)} cells where the header has {width}. "
                    "Put text that holds the separator in quotes, and write NA for a missing value."
                )
            if len(cells) < named:
                short.append(number)
            cells = (cells + ("",) * width)[:width]
        if cells != names:
            kept.append((number, cells))
    if short:
        warn(
            f"{path}: {len(short):,} row(s), first on line {short[0]}, have fewer cells than the "
            "header. Their last columns were taken as missing.",
            DataWarning,
        )
    if not kept:
        raise DataError(f"{path} has a header, but no rows below it")
    return kept
