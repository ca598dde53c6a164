"""Rewriting what Python cannot read, or would misread, in the code of a formula.

This works on the text as typed. Once Python has parsed `(x - 1)^2`, its brackets are lost.
"""

import keyword
import re
from itertools import pairwise

_QUOTED = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*\"""")
_BLANK = "\0"  # stands for a quoted piece, which is never rewritten
_DOTTED = {
    "as.factor": "factor",
    "as.ordered": "factor",
    "as.character": "factor",
    "as.numeric": "as_numeric",
    "as.double": "as_numeric",
    "as.integer": "as_integer",
    "as.Date": "as_date",
    "is.na": "is_na",
}
_DOTTED_CALL = re.compile(rf"(?<![\w.])({'|'.join(map(re.escape, _DOTTED))})(?=\s*\()")
_NEEDLESS = re.compile(r"\b(base|stats|splines)::|,\s*na\.rm\s*=\s*(TRUE|T)\b")
_RESERVED = "|".join(sorted(set(keyword.kwlist) - {"True", "False", "None", "not"}))
_KEYWORD_AS_OPERAND = re.compile(
    rf"(^|[-+*/%^&|~<>=,(\[{{])(\s*)(?!(?<=%)in%)({_RESERVED})(?=\s*($|[-+*/%^&|<>,.)\]}}]|[=!]=))"
)
_MEMBERSHIP = re.compile(rf"([\w.{_BLANK}]+)\s*%in%\s*c\(([^()]*)\)")
_TRUTH = re.compile(r"\b(raw|center|scale|ordered|right)\s*=\s*([TF])(?=\s*[,)])")
_OPERATORS = {"&&": "&", "%%": "%", "%/%": "//"}
_COMPARISON = re.compile(r"[<>]|[=!]=")
_ARGUMENT_END = re.compile(r",|(?<![<>=!])=(?!=)")
_PYTHON_ONLY = re.compile(r"\b(lambda|if|for|and|or)\b")
_NEGATION = re.compile(r"!(?!=)")
_NUMBER_BEFORE = re.compile(r"(?<![\w.])[\d.]+\s*$")
_NUMBER_AFTER = re.compile(r"\s*(-|[\d.]|\([-\d.\s/*+]+\))")


def as_python(text: str, is_code: bool = False) -> str:
    """Translate R's spellings, and quote the columns that are named as Python's keywords.

    `text` is some terms of a formula, or if `is_code` one expression.
    """
    quoted = iter(_QUOTED.findall(text))
    bare = _NEEDLESS.sub("", _QUOTED.sub(_BLANK, text))
    bare = _DOTTED_CALL.sub(lambda match: _DOTTED[match[1]], bare)
    bare = _MEMBERSHIP.sub(r"is_in(\1, [\2])", bare)
    bare = _KEYWORD_AS_OPERAND.sub(r"\1\2`\3`", bare)
    bare = _TRUTH.sub(lambda match: f"{match[1]}={match[2] == 'T'}", bare)
    for theirs, ours in _OPERATORS.items():
        bare = bare.replace(theirs, ours)
    bare = _with_comparisons_first(_with_operators(bare, is_code), is_code)
    return re.sub(_BLANK, lambda match: next(quoted, match[0]), bare)


def _with_operators(text: str, is_code: bool) -> str:
    """Within code, write R's `^` and `!` as Python does. Between truth values `^` is Python's."""
    in_code, pieces = [is_code], list(text)
    for place, character in enumerate(text):
        if character in "([{":
            in_code.append(in_code[-1] or character == "{" or _follows_name(text, place))
        elif character in ")]}" and len(in_code) > 1:
            in_code.pop()
        elif character == "^" and in_code[-1]:
            if _NUMBER_BEFORE.search(text, 0, place) or _NUMBER_AFTER.match(text, place + 1):
                pieces[place] = "**"
        elif in_code[-1] and _NEGATION.match(text, place):
            pieces[place] = "~"
    return "".join(pieces)


def _with_comparisons_first(text: str, is_code: bool) -> str:
    """Bracket the comparisons in `x > 0 & z < 1`, where Python would first take `0 & z`."""
    if "&" not in text and "|" not in text:
        return text
    levels: list[list[str]] = [[]]  # of each open bracket: its characters, and its closed brackets
    for character in text:
        if character in "([{":
            levels.append([character])
        elif character in ")]}" and len(levels) > 1:
            opening, *inside = levels.pop()
            levels[-1].append(f"{opening}{_bracketed(inside)}{character}")
        else:
            levels[-1].append(character)
    if is_code and len(levels) == 1:
        return _bracketed(levels[0])
    return "".join(piece for level in levels for piece in level)


def _bracketed(pieces: list[str]) -> str:
    """Do so in each argument of one call. A piece is a character, or a bracket with its inside."""
    outline = "".join(piece if len(piece) == 1 else _BLANK for piece in pieces)
    cuts = [-1, *(match.start() for match in _ARGUMENT_END.finditer(outline)), len(outline)]
    for before, stop in pairwise(cuts):
        argument = outline[before + 1 : stop]
        joins = [place for place in range(before + 1, stop) if outline[place] in "&|"]
        if joins and _COMPARISON.search(argument) and not _PYTHON_ONLY.search(argument):
            for place in joins:
                pieces[place] = f"){pieces[place]}("
            pieces[before + 1], pieces[stop - 1] = f"({pieces[before + 1]}", f"{pieces[stop - 1]})"
    return "".join(pieces)


def _follows_name(text: str, place: int) -> bool:
    last = text[:place].rstrip()[-1:]
    return last.isalnum() or last == "_"
