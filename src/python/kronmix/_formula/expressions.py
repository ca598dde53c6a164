"""Variables that are Python code, such as `np.log(x)` and `poly(x, 2)`."""

import ast
import importlib
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import CustomContrasts
from formulaic.utils.stateful_transforms import stateful_eval

from kronmix._errors import DataError, FormulaError, ModelError
from kronmix._formula.table import Column, Table, as_column
from kronmix._formula.variables import Contrast, Covariate, Factor, as_floats, is_numeric
from kronmix._messages import calling_frame, listed, unknown
from kronmix._types import Floats

_QUOTED_NAME = re.compile(r"""`([^`]*)`|\bQ\(['"]([^'"]*)['"]\)""")
_ALIAS = "_kronmix_column_"


class Categories(NamedTuple):
    """What `C(x, contrasts, levels=...)` returns."""

    values: Any
    contrasts: Any = None
    levels: Any = None


class ImportPath(NamedTuple):
    """Where a stored fit can find one of the user's functions or modules again."""

    module: str
    name: str

    def find(self) -> object:
        """Import the object."""
        try:
            found: object = importlib.import_module(self.module)
            for part in filter(None, self.name.split(".")):
                found = getattr(found, part)
        except (ImportError, AttributeError, ValueError):
            raise ModelError(
                f"the formula uses {self.module}.{self.name}, which a stored fit does not carry. "
                "Define it at the top level of that module, or fit the model again."
            ) from None
        return found


_FUNCTIONS = {**TRANSFORMS, "C": Categories, "offset": lambda values: values}


@dataclass
class Expression:
    """Code for one variable, with all that it needs to run again on new data."""

    name: str
    source: str  # with an alias in place of each column
    columns: list[str]
    context: dict[str, Any]  # the user's functions and constants that it names
    state: dict[str, Any] = field(default_factory=dict)  # of transforms such as poly and center
    rowwise: bool = True  # a row's value depends on no other row, once `state` is set

    def run(self, columns: Mapping[str, Column]) -> Any:
        """Evaluate the code on these columns."""
        names = {
            name: value.find() if isinstance(value, ImportPath) else value
            for name, value in self.context.items()
        }
        only_labels = len(self.columns) == 1 and re.match(rf"C\({_ALIAS}0[,)]", self.source)
        for place, name in enumerate(self.columns):
            # Integers become floats, since their powers overflow in silence. Long IDs would merge.
            column = columns[name]
            is_id = only_labels and column.dtype.kind in "iu"
            column = as_floats(column) if is_numeric(column) and not is_id else column.copy()
            names[f"{_ALIAS}{place}"] = pd.Series(column, name=name, copy=False)
        try:
            with np.errstate(all="ignore"):
                return stateful_eval(self.source, _FUNCTIONS | names, None, self.state, None)
        except Exception as error:  # the code is the user's, and may raise anything
            raise FormulaError(f"cannot evaluate {self.name}: {error}") from error

    def require_rowwise(self) -> None:
        """Refuse to evaluate on new rows what depends on the other rows."""
        if not self.rowwise:
            raise ModelError(
                f"{self.name} depends on the other rows, so it has no value for new data. Use "
                "center(), scale() or poly(), which remember, or compute the column beforehand."
            )


def syntax_tree(code: str) -> tuple[ast.Expression, list[str]]:
    """Parse code. Each quoted column name becomes an alias; the names are returned in order."""
    quoted: list[str] = []

    def alias(match: re.Match[str]) -> str:
        quoted.append(match[1] or match[2] or "")
        return f"{_ALIAS}{len(quoted) - 1}"

    try:
        return ast.parse(_QUOTED_NAME.sub(alias, code).strip(), mode="eval"), quoted
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise FormulaError(f"cannot read {code!r}: {error}") from None


def bind(code: str, table: Table) -> Expression:
    """Resolve each name in `code`: as a column, the caller's own object, or a transform."""
    tree, columns = syntax_tree(code)
    try:
        tree = _Aliaser(table.names, columns).visit(tree)
        source = ast.unparse(tree)
    except RecursionError:
        raise FormulaError(f"{code[:40]}... is too long; compute the column beforehand") from None
    caller = calling_frame()[0]
    visible = {**caller.f_globals, **caller.f_locals}
    names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    own = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    own |= {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    context = {}
    for node in names:
        name = node.id
        if name in own or name.startswith(_ALIAS) or name in ("np", "C", "I", "offset"):
            continue
        if name in visible and (node not in called or callable(visible[name])):
            value = visible[name]
            context[name] = value.copy() if isinstance(value, np.ndarray | list | dict) else value
        elif name not in _FUNCTIONS and name not in caller.f_builtins:
            problem = f"no function {name!r}" if node in called else ""
            raise FormulaError(f"in {code}: {problem or unknown('column', name, table.names)}")
    return Expression(code, source, columns, context)


class _Aliaser(ast.NodeTransformer):
    """Replaces column names by aliases, so that a column `C` or `scale` hides no function."""

    def __init__(self, available: Container[str], columns: list[str]) -> None:
        self._available, self._columns = available, columns

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if isinstance(function, ast.Name):
            node.func = ast.Constant(None)
        self.generic_visit(node)
        if isinstance(function, ast.Name):
            node.func = function
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if ast.unparse(node) in self._available:
            return self._alias(ast.unparse(node))
        is_module = isinstance(node.value, ast.Name) and node.value.id in ("np", "contr")
        return node if is_module else self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._alias(node.id) if node.id in self._available else node

    def _alias(self, name: str) -> ast.Name:
        if name not in self._columns:
            self._columns.append(name)
        return ast.Name(f"{_ALIAS}{self._columns.index(name)}", ast.Load())


def interpret(name: str, value: Any, n_rows: int) -> Covariate | Categories:
    """Sort what an expression returned into numbers or categories, a value for each row."""
    if isinstance(value, Categories):
        column = _checked_column(name, value.values, n_rows)
        if value.levels is not None:
            stray = pd.Index(column).dropna().unique().difference(pd.Index(value.levels))
            if len(stray):
                raise DataError(f"{name} leaves out the levels {listed(stray)}")
            column = pd.Categorical(np.asarray(column), value.levels)
        return Categories(column, value.contrasts)
    metadata = getattr(value, "__formulaic_metadata__", None)
    if metadata and metadata.kind.value == "categorical":
        return Categories(_checked_column(name, value, n_rows))
    fields = metadata.column_names if metadata else None
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, dict | pd.DataFrame):
        parts = {key: part for key, part in value.items() if not str(key).startswith("__")}
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        parts = dict(zip(fields or range(value.shape[1]), value.T, strict=True))
    else:
        column = _checked_column(name, value, n_rows)
        if not is_numeric(column):
            return Categories(column)
        return Covariate(name, [as_floats(column)], [name])
    columns = [_checked_column(name, part, n_rows) for part in parts.values()]
    if not columns or not all(is_numeric(each) or each.dtype.kind == "b" for each in columns):
        raise FormulaError(f"{name} must give columns of numbers")
    return Covariate(name, list(map(as_floats, columns)), [f"{name}[{key}]" for key in parts])


def _checked_column(name: str, value: Any, n_rows: int) -> Column:
    column = as_column(getattr(value, "__wrapped__", value))
    if column.shape != (n_rows,):
        raise FormulaError(f"{name} must give one value for each of the {n_rows} rows")
    return column


def chosen_contrast(factor: Factor, contrasts: Any) -> Contrast:
    """Return the coding that `C(x, contrasts)` asks for."""
    levels = factor.levels.tolist()
    try:
        chosen = contrasts() if isinstance(contrasts, type) else contrasts
        if not hasattr(chosen, "get_coding_matrix"):
            chosen = CustomContrasts(chosen)
        coding = chosen.get_coding_matrix(levels)
        form = chosen.get_factor_format(levels, True)
    except Exception as error:  # formulaic raises many kinds
        raise FormulaError(f"cannot use the contrasts of {factor.name}: {error}") from error
    matrix: Floats = coding.to_numpy(dtype=np.float64)
    labels = [form.format(name="", field=field)[1:-1] for field in coding.columns]
    if np.linalg.matrix_rank(np.column_stack([np.ones(len(levels)), matrix])) < len(levels):
        raise FormulaError(f"the contrasts of {factor.name} must span all its levels")
    return Contrast(matrix, labels)


def mask_comparison(
    value: Covariate | Categories, sources: Mapping[str, Column]
) -> Covariate | Categories:
    """Make a comparison missing where one of its columns is: NaN > 0 is not False."""
    if isinstance(value, Covariate) or value.values.dtype.kind != "b" or not sources:
        return value
    incomplete = np.any([pd.isna(each) for each in (*sources.values(), value.values)], axis=0)
    truth = pd.Series(value.values).to_numpy(dtype=bool, na_value=False)
    return value._replace(values=pd.arrays.BooleanArray(truth, incomplete))
