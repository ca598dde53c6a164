"""Checking that a formula from outside the program is mathematics, and no other code."""

import ast

from kronmix._errors import FormulaError
from kronmix._expressions.expression import syntax_tree
from kronmix._expressions.transforms import FUNCTIONS
from kronmix._formula.dispersion import with_dispersion
from kronmix._formula.syntax import parse_formula, parse_residual

_NUMPY = (
    "abs arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil clip cos cosh exp exp2 "
    "expm1 floor hypot log log10 log1p log2 maximum minimum power reciprocal round sign sin sinh "
    "sqrt square tan tanh where"
)
_TRANSFORMS = (
    "C I abs bs cc center cr cs exp exp2 log log10 log2 offset poly scale standardize "
    "Treatment Sum Helmert Poly Diff"
)
_CODINGS = {f"contr.{name}" for name in ("treatment", "sum", "helmert", "poly", "diff", "SAS")}
_FROM_R = FUNCTIONS.keys() - {"c", "cut"}  # these two can be made to take any amount of memory
_FUNCTIONS = {*_TRANSFORMS.split(), *_FROM_R, *(f"np.{name}" for name in _NUMPY.split()), *_CODINGS}
_ATTRIBUTES = {*_FUNCTIONS, "np.pi", "np.e"}
_LARGEST_SETTING = 100  # of a degree or a number of knots
_SYNTAX = (
    *(ast.Expression, ast.Name, ast.Constant, ast.Attribute, ast.Call, ast.keyword, ast.Load),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.unaryop, ast.cmpop),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr),
)


def require_mathematical(
    formula: str, residual: str | None = None, dispersion: str | None = None
) -> None:
    """Raise FormulaError unless these strings call only mathematical transforms."""
    parsed = parse_formula(formula)
    code = parsed.code if dispersion is None else with_dispersion(parsed, dispersion).code
    if residual is not None:
        code |= parse_residual(residual).code
    for expression in sorted(code):
        for node in ast.walk(syntax_tree(expression)[0]):
            if not _is_allowed(node):
                raise FormulaError(
                    f"{expression} is not allowed here: a formula may use columns, numbers, "
                    "arithmetic, and transforms such as np.log, np.sqrt, poly, bs, scale and C"
                )


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return not node.id.startswith("__")
    if isinstance(node, ast.Attribute):
        return _dotted(node) in _ATTRIBUTES
    if isinstance(node, ast.Call):
        return _dotted(node.func) in _FUNCTIONS and _has_modest_settings(node)
    if isinstance(node, ast.BinOp):
        # Python's own integers, strings and lists grow without bound: 9**9**9, "a" * 10**12.
        sides = (node.left, node.right)
        if any(isinstance(side, ast.List | ast.Tuple) or _is_text(side) for side in sides):
            return False
        return not isinstance(node.op, ast.Pow) or any(map(_is_floating, sides))
    return isinstance(node, _SYNTAX)


def _has_modest_settings(call: ast.Call) -> bool:
    if _dotted(call.func) not in ("poly", "bs", "cc", "cr", "cs", "ns"):
        return True
    sizes = [
        *call.args[1:2],
        *(each.value for each in call.keywords if each.arg in ("df", "degree")),
    ]
    return len(call.args) <= 2 and all(
        isinstance(size, ast.Constant)
        and isinstance(size.value, int)
        and size.value <= _LARGEST_SETTING
        for size in sizes
    )


def _dotted(node: ast.AST) -> str:
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return f"{node.value.id}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _is_text(node: ast.AST) -> bool:
    return any(
        isinstance(each, ast.Constant) and isinstance(each.value, str | bytes)
        for each in _operands(node)
    )


def _is_floating(node: ast.AST) -> bool:
    """Return whether a column or a float takes part, which keeps a power to fixed precision."""
    return any(
        isinstance(each, ast.Name | ast.Attribute)
        or (isinstance(each, ast.Constant) and isinstance(each.value, float))
        or (isinstance(each, ast.Call) and _dotted(each.func) not in ("I", "abs", "offset"))
        for each in _operands(node)
    )


def _operands(node: ast.AST) -> list[ast.AST]:
    """Return the leaves of arithmetic, looking through the calls that return their argument."""
    leaves, pending = [], [node]
    while pending:
        each = pending.pop()
        if isinstance(each, ast.BinOp):
            pending += [each.left, each.right]
        elif isinstance(each, ast.UnaryOp):
            pending.append(each.operand)
        elif isinstance(each, ast.Call) and _dotted(each.func) in ("I", "abs", "offset"):
            pending += each.args
        else:
            leaves.append(each)
    return leaves
