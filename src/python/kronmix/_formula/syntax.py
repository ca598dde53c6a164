"""Parsing formulas and residual structures. Nothing here sees the data or runs any code."""

import keyword
import re
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeAlias

import formulaic
import numpy as np
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode
from formulaic.transforms import TRANSFORMS

from kronmix import _core, _limits
from kronmix._errors import FormulaError, KronmixError
from kronmix._formula.scanning import as_call, split, summands
from kronmix._messages import unknown

Names: TypeAlias = tuple[str, ...]  # the variables of a term; the intercept has none

_BANDED = ("un", "toep", "toeph")
_STRAY_BAR = "a random term needs brackets of its own, and is added to the rest: 'y ~ x + (1|g)'"
_COLUMN = re.compile(r"`([^`]+)`|([\w.]+)")
_QUOTED_KEYWORD = re.compile(f"`({'|'.join(keyword.kwlist)})`")
_MARK = " (keyword)"
_OPTION = re.compile(r"(\w+)\s*=(.*)", re.DOTALL)


class RandomSpec(NamedTuple):
    """A random term, `structure(effects | group, by=..., bands=...)`."""

    group: Names
    effects: tuple[Names, ...]
    structure: str = ""  # empty for lme4's (effects | group)
    by: Names = ()
    bands: int = 0


class Formula(NamedTuple):
    """A model formula. Variables named in `code` are Python expressions, the rest are columns."""

    text: str
    response: str
    fixed: tuple[Names, ...]
    offsets: Names
    random: tuple[RandomSpec, ...]
    code: frozenset[str]


class ResidualFactor(NamedTuple):
    """One structure of a Kronecker product, over the levels of its variables."""

    structure: str
    variables: Names
    bands: int


class ResidualSpec(NamedTuple):
    """The R side."""

    text: str
    factors: tuple[ResidualFactor, ...]
    subject: Names
    by: Names
    code: frozenset[str]


class Traits(NamedTuple):
    """What a structure asks of its positions."""

    ordered: bool
    spatial: bool
    stepped: bool  # a level that nobody attends still counts as a step


@cache
def traits(structure: str, bands: int = 0) -> Traits:
    """Return what `structure` asks of its positions."""
    probe = _core.Structure(structure, 4, np.arange(4.0)[:, None], min(bands, 2))
    return Traits(probe.ordered, probe.spatial, structure in ("ar1", "arh1", "arma11"))


def parse_formula(text: str) -> Formula:
    """Parse `response ~ fixed terms + (random | terms)`."""
    if not isinstance(text, str):
        raise TypeError(f"the formula must be a string, not {type(text).__name__}")
    return _parse_formula(text)


def parse_residual(text: str) -> ResidualSpec:
    """Parse `structure(time | subject, by=group)`, or a product of structures with `@`."""
    if not isinstance(text, str):
        raise TypeError(f"residual= must be a string, not {type(text).__name__}")
    return _parse_residual(text)


def _trimmed(text: str, what: str) -> str:
    _limits.check_limit(len(text), _limits.FORMULA_CHARACTERS, f"characters in {what}")
    return text.strip()


@lru_cache(maxsize=256)
def _parse_formula(text: str) -> Formula:
    text = _trimmed(text, "the formula")
    sides = split(text, "~")
    if len(sides) != 2 or not all(sides):
        raise FormulaError(f"{text!r} must have the form 'response ~ terms', as in 'y ~ x + (1|g)'")
    code: set[str] = set()
    column = _COLUMN.fullmatch(sides[0])
    response = (column[1] or column[2]) if column else sides[0].removeprefix("{").removesuffix("}")
    if column is None:
        code.add(response)

    fixed_text, random = "1", []
    for sign, piece in summands(sides[1]):
        if sign and not piece:
            raise FormulaError(f"a term is missing after a {sign!r} in {text!r}")
        found = _random_terms(piece, code)
        if found and sign == "-":
            raise FormulaError(f"the random term {piece} cannot be subtracted")
        random += found
        if piece and not found:
            fixed_text += f" {sign or '+'} {piece}"

    fixed, offsets = [], []
    for term in _expand(fixed_text, code):
        if not any(name in code and name.startswith("offset(") for name in term):
            fixed.append(term)
        elif len(term) == 1:
            offsets.append(term[0])
        else:
            raise FormulaError(f"an offset cannot be part of the interaction {':'.join(term)}")
    if (response,) in fixed:
        raise FormulaError(f"the response {response!r} is also on the right of {text!r}")
    _limits.check_limit(len(fixed) + len(random), _limits.FORMULA_TERMS, "terms in the formula")
    distinct = tuple(dict.fromkeys(random))
    return Formula(text, response, tuple(fixed), tuple(offsets), distinct, frozenset(code))


def _random_terms(piece: str, code: set[str]) -> list[RandomSpec]:
    """Return the random terms that one summand stands for: none, if it is fixed."""
    call = as_call(piece)
    if call is None or len(split(call[1], "|")) == 1:
        return []
    structure, inside = call
    if structure and structure not in _core.structure_names():
        if structure in TRANSFORMS or "." in structure:
            return []  # the bar is Python's "or"
        raise FormulaError(unknown("covariance structure", structure, _core.structure_names()))
    body, by, bands = _options(inside, structure, code)
    effects_text, *middle, group_text = split(body, "|") if "|" in body else ("", "")
    if middle == [""] and not structure:
        structure = "diag"
    elif middle or not effects_text or not group_text:
        raise FormulaError(f"the random term {piece} must have the form (effects | group)")
    effects = _expand(effects_text, code)
    groups = [term for term in _expand(group_text, code) if term]
    if not effects or not groups:
        raise FormulaError(f"the random term {piece} needs effects before the | and a group after")
    return [RandomSpec(group, effects, structure, by, bands) for group in groups]


@lru_cache(maxsize=256)
def _parse_residual(text: str) -> ResidualSpec:
    text = _trimmed(text, "residual=")
    code: set[str] = set()
    malformed = FormulaError(
        f"residual={text!r} must look like 'ar1(time | subject)', 'vc(by=group)' or "
        "'un(trait) @ ar1(time) | subject'"
    )
    body, outer_by, _ = _options(text, "", code)
    product, *subjects = split(body, "|")
    groupings, factors = {outer_by}, []
    for piece in split(product, "@"):
        call = as_call(piece)
        if call is None or not call[0]:
            raise malformed
        if call[0] not in _core.structure_names():
            raise FormulaError(unknown("covariance structure", call[0], _core.structure_names()))
        inside, by, bands = _options(call[1], call[0], code)
        places, *subject = split(inside, "|")
        subjects += subject
        groupings.add(by)
        factors.append(ResidualFactor(call[0], _variables(places, code), bands))
    groupings.discard(())
    if len(set(subjects)) > 1 or len(groupings) > 1 or not all(subjects):
        raise malformed
    for factor in factors:
        if not factor.variables and (len(factors) > 1 or factor.structure not in ("vc", "cs")):
            raise FormulaError(
                f"residual={text!r} must say what places the rows, as in "
                f"'{factor.structure}(time | subject)'"
            )
    subject_names = _variables(subjects[0], code) if subjects else ()
    by = groupings.pop() if groupings else ()
    return ResidualSpec(text, tuple(factors), subject_names, by, frozenset(code))


def _options(inside: str, structure: str, code: set[str]) -> tuple[str, Names, int]:
    """Separate `by=` and `bands=` from what stands before them."""
    arguments = split(inside, ",")
    body = "" if _OPTION.fullmatch(arguments[0]) else arguments.pop(0)
    by: Names = ()
    bands = 0
    for argument in arguments:
        option = _OPTION.fullmatch(argument)
        if option is None or option[1] not in ("by", "bands") or not option[2].strip():
            raise FormulaError(f"{argument!r} is not an option: write by=group or bands=2")
        if option[1] == "by":
            by = _variables(option[2], code)
        elif structure not in _BANDED:
            raise FormulaError(f"bands= goes inside one of {', '.join(_BANDED)}")
        elif re.fullmatch(r"[1-9][0-9]{0,5}", option[2].strip()):
            bands = int(option[2])
        else:
            raise FormulaError(f"bands must be a whole number, 1 or more, not {option[2].strip()}")
    return body, by, bands


def _variables(text: str, code: set[str]) -> Names:
    """Return the distinct variables of `a + b`, `a:b` or `a/b`."""
    terms = _expand(text, code) if text else ()
    return tuple(dict.fromkeys(name for term in terms for name in term))


def _expand(text: str, code: set[str]) -> tuple[Names, ...]:
    """Return formulaic's terms for one side of a formula, and add its expressions to `code`."""
    shown = text.removeprefix("1 + ")
    # formulaic cannot read np.log(`yield`), so such a name travels with a mark on it.
    text = _QUOTED_KEYWORD.sub(rf"`\1{_MARK}`", text)
    try:
        _most_terms(DefaultFormulaParser().get_ast(text))
        parsed: Any = formulaic.Formula(text)
    except KronmixError:
        raise
    except Exception as error:  # formulaic raises many kinds for a malformed string
        reason = _STRAY_BAR if "`|`" in str(error) else str(error).partition("\n")[0]
        raise FormulaError(f"cannot read {shown!r}: {reason}") from None
    terms = []
    for term in parsed:
        names = []
        for factor in term.factors:
            name, method = factor.expr.replace(_MARK, ""), factor.eval_method.value
            if method == "python":
                code.add(name)
            if method != "literal":
                names.append(name)
            elif name != "1" or len(term.factors) > 1:
                raise FormulaError(f"{name} in {shown!r} is no variable; use I(2 * x)")
        terms.append(tuple(names))
    return tuple(terms)


def _most_terms(node: Any) -> int:
    """Bound the number of terms in a syntax tree, so that a runaway is refused unexpanded."""
    count = 0
    # A long sum is a tree as deep as it is long, so walk down its left side without recursion.
    while isinstance(node, ASTNode) and node.operator.symbol in "+-" and len(node.args) == 2:
        node, last = node.args
        count += _most_terms(last)
    if not isinstance(node, ASTNode):
        return count + 1
    symbol = node.operator.symbol
    if symbol in "|~":
        raise FormulaError(_STRAY_BAR)
    if symbol == ".":
        raise FormulaError("'.' is not supported in a formula: write the terms out")
    sizes = [_most_terms(argument) for argument in node.args]
    if symbol in ("**", "^"):
        base, power = node.args[0], str(node.args[1])
        if sizes[0] == 1:
            raise FormulaError(f"{base}{symbol}{power} is {base} itself; write I({base}**{power})")
        products = sizes[0] ** min(int(power), 20) if power.isdecimal() else 1
        _limits.check_limit(products, _limits.FORMULA_PRODUCTS, "products in a formula's power")
        return count + min(products, _limits.FORMULA_TERMS)
    crossed = sizes[0] * sizes[-1]
    count += {":": crossed, "*": crossed + sum(sizes)}.get(symbol, sum(sizes))
    _limits.check_limit(count, _limits.FORMULA_TERMS, "terms in the formula")
    return count
