"""Finding the separators of a formula that lie outside brackets and quotes."""

import re
from collections.abc import Container, Iterator

from kronmix import _limits
from kronmix._errors import FormulaError

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_CALL = re.compile(r"([\w.]*)\s*\((.*)\)", re.DOTALL)


def _outermost(text: str) -> Iterator[int]:
    """Yield the places outside all brackets and quotes, with those of the outer brackets."""
    expected: list[str] = []
    quote = ""
    for place, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "`'\"":
            quote = character
        elif character in _CLOSERS:
            if not expected:
                yield place
            expected.append(_CLOSERS[character])
            _limits.check_limit(len(expected), _limits.FORMULA_NESTING, "nested brackets")
        else:
            if character in ")]}" and (not expected or expected.pop() != character):
                raise FormulaError(f"the {character!r} in {text!r} closes nothing")
            if not expected:
                yield place
    if quote or expected:
        raise FormulaError(f"{text!r} lacks a closing {quote or expected[-1]}")


def split(text: str, separator: str) -> list[str]:
    """Split at each outermost `separator`, and strip the pieces."""
    cuts = [-1, *(place for place in _outermost(text) if text[place] == separator), len(text)]
    return [text[cuts[i] + 1 : cuts[i + 1]].strip() for i in range(len(cuts) - 1)]


def summands(text: str) -> list[tuple[str, str]]:
    """Split at each outermost + and -, and return the sign before each piece with the piece."""
    cuts = [-1, *(place for place in _outermost(text) if text[place] in "+-"), len(text)]
    return [
        (text[cuts[i]] if i else "", text[cuts[i] + 1 : cuts[i + 1]].strip())
        for i in range(len(cuts) - 1)
    ]


def as_call(text: str) -> tuple[str, str] | None:
    """Return the name and the inside of `name(inside)` or `(inside)`, if that is all of `text`."""
    match = _CALL.fullmatch(text)
    if match is None or sum(text[place] == "(" for place in _outermost(text)) != 1:
        return None
    return match[1], match[2].strip()


def as_written(name: str, code: Container[str] = ()) -> str:
    """Return a variable as a formula must write it."""
    return name if name.isidentifier() or name in code else f"`{name}`"
