"""Laying out titled tables and notes, as plain text or as HTML."""

import math
import statistics
import textwrap
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

_MOST_ROWS = 60
_WIDTH = 96
_DF_COLUMNS = ("df", "num_df", "den_df", "chi2_df")
_STATISTICS = ("t", "z", "F", "chi2")


class Section(NamedTuple):
    """A title, and under it a table, lines of text, or both."""

    title: str
    table: pd.DataFrame | None = None
    lines: Sequence[str] = ()


class Sectioned:
    """Shows its sections as text when printed, and as HTML in a notebook."""

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def as_text(sections: Sequence[Section]) -> str:
    """Lay out the sections in aligned columns."""
    blocks = []
    for title, table, lines in sections:
        block = [title]
        if table is not None:
            rows, n_labels = _cells(table), table.index.nlevels
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            for row in rows:
                cells = [
                    cell.ljust(width) if i < n_labels else cell.rjust(width)
                    for i, (cell, width) in enumerate(zip(row, widths, strict=True))
                ]
                block.append(("  " + "  ".join(cells)).rstrip())
        for line in [*_omitted(table), *lines]:
            block.append(
                textwrap.fill(
                    line,
                    _WIDTH,
                    initial_indent="  ",
                    subsequent_indent="    ",
                    break_on_hyphens=False,
                )
            )
        blocks.append("\n".join(block))
    return "\n\n".join(blocks)


def as_html(sections: Sequence[Section]) -> str:
    """Lay out the sections as an HTML fragment, with every label escaped."""
    parts = ['<div class="kronmix">']
    for title, table, lines in sections:
        parts.append(f"<h4>{escape(title)}</h4>")
        if table is not None:
            heading, *rows = _cells(table)
            n_labels = table.index.nlevels
            body = "\n".join(_html_row(row, n_labels, "td") for row in rows)
            parts.append(f"<table>\n<thead>{_html_row(heading, n_labels, 'th')}</thead>")
            parts.append(f"<tbody>\n{body}\n</tbody>\n</table>")
        notes = [*_omitted(table), *lines]
        if notes:
            parts.append(f"<p>{'<br>'.join(map(escape, notes))}</p>")
    return "\n".join([*parts, "</div>"])


def _html_row(row: list[str], n_labels: int, tag: str) -> str:
    cells = (
        f'<{tag} style="text-align:{"left" if i < n_labels else "right"}">{escape(cell)}</{tag}>'
        for i, cell in enumerate(row)
    )
    return f"<tr>{''.join(cells)}</tr>"


def _omitted(table: pd.DataFrame | None) -> list[str]:
    extra = 0 if table is None else len(table) - _MOST_ROWS
    return [f"... and {extra:,} more rows."] if extra > 0 else []


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """Return the heading and the first rows as text, labels first."""
    shown = table.iloc[:_MOST_ROWS] if len(table) > _MOST_ROWS else table
    columns = [
        [str(name or ""), *map(str, shown.index.get_level_values(i))]
        for i, name in enumerate(shown.index.names)
    ]
    by_column = shown.to_numpy(dtype=object).T.tolist()
    for name, values in zip(map(str, shown.columns), by_column, strict=True):
        columns.append([name, *_column(name, values)])
    return [list(row) for row in zip(*columns, strict=True)]


def _column(name: str, values: list[float]) -> list[str]:
    """Format a column with one number of decimals, so that the points line up."""
    if not all(isinstance(value, float) for value in values):
        return list(map(str, values))
    sizes = [abs(value) for value in values if math.isfinite(value) and value != 0]
    largest = max(sizes, default=1.0)
    if name == "p":
        return list(map(_p_value, values))
    if name in _DF_COLUMNS:
        form = ".0f" if all(abs(size - round(size)) < 0.005 for size in sizes) else ".1f"
    elif name in _STATISTICS:
        form = ".2f" if largest < 1e9 else ".4g"
    else:
        real = [size for size in sizes if size > 1e-12 * largest] or [1.0]  # not rounding error
        typical, smallest = statistics.median(real), min(real)
        decimals = max(3 - math.floor(math.log10(typical)), 2 - math.floor(math.log10(smallest)), 0)
        form = f".{decimals}f" if decimals <= 8 and largest * 10**decimals < 1e11 else ".5g"
    return ["." if math.isnan(value) else format(value, "z" + form) for value in values]


def _p_value(p: float) -> str:
    if math.isnan(p):
        return "."
    return "<.0001" if p < 1e-4 else f"{p:.4f}"
