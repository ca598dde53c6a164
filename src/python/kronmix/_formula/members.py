"""Parsing `members(a, b, weights=[u, v])`, a group of which a row may have several levels."""

import re

from kronmix._errors import FormulaError
from kronmix._formula.scanning import as_call, as_written, split

_NAME = re.compile(r"""`([^`]+)`|'([^']+)'|"([^"]+)"|([^\W\d][\w.]*)""")
_WEIGHTS = re.compile(r"weights\s*=\s*\[(.*)\]", re.DOTALL)
_CALL = re.compile(r"(?<![\w.`])members\s*\(")


def parse_members(text: str) -> tuple[str, tuple[str, ...], tuple[str, ...]] | None:
    """Return the group's name, its columns and their weights; or None for any other group."""
    if not _CALL.search(text):
        return None
    malformed = FormulaError(
        f"{text} must stand alone after the bar, and name columns: (1 | members(a, b)), or "
        "(1 | members(a, b, weights=[u, v])) with a column of weights for each"
    )
    call = as_call(text)
    if call is None or call[0] != "members":
        raise malformed
    arguments = split(call[1], ",")
    weighted = _WEIGHTS.fullmatch(arguments[-1])
    columns = _names(arguments[:-1] if weighted else arguments)
    weights = _names(split(weighted[1], ",")) if weighted else ()
    if not columns or (weighted and len(weights) != len(columns)):
        raise malformed
    return f"members({', '.join(map(as_written, columns))})", columns, weights


def _names(pieces: list[str]) -> tuple[str, ...]:
    """Return the column that each piece names, or nothing if one of them names none."""
    found = [match for piece in pieces if (match := _NAME.fullmatch(piece))]
    if len(found) < len(pieces):
        return ()
    return tuple("".join(match.groups("")) for match in found)
