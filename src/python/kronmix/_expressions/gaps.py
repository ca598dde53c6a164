"""Evaluating an expression so that what depends on a missing value is missing.

NumPy takes NaN > 0 as False, and so would turn a gap into a 0. The rules here are R's: a gap
spreads through everything but a branch that is not taken, and code that tests for it or fills it.
"""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kronmix._errors import FormulaError
from kronmix._expressions.expression import ALIAS, Categories, Expression, called_name, interpret
from kronmix._table.adapter import Column, as_column
from kronmix._table.variables import Covariate
from kronmix._types import Flags

_TESTS = {"isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "is_na"}
# These decide for themselves which rows have a value.
_FILLERS = {
    *("fillna", "nan_to_num", "combine_first", "ffill", "bfill", "interpolate", "fmax", "fmin"),
    *("nanmean", "nansum", "nanmax", "nanmin", "nanmedian", "shift", "lag", "transform", "rolling"),
    *("sum", "mean", "min", "max", "median"),
}
_NAN = ("np.nan", "None", "pd.NA", "NA", "float('nan')", "''")


def missing(column: Column) -> Flags:
    """Return where a column has no value. Blank text is none."""
    if column.dtype.kind in "OU" and not isinstance(column, pd.Categorical):
        codes, distinct = pd.factorize(column)
        blank = [isinstance(each, str) and not each.strip() for each in distinct.tolist()]
        return np.array([*blank, True])[codes]
    return np.asarray(pd.isna(column), dtype=bool)


def evaluate(
    expression: Expression, columns: Mapping[str, Column], n_rows: int, learning: bool = False
) -> Covariate | Categories:
    """Return an expression's value in each row. If `learning`, its transforms take their state."""
    if expression.only_relabels:
        return interpret(expression.name, expression.run(columns), n_rows)
    gaps = _Gaps(expression, columns, n_rows)
    try:
        value = interpret(expression.name, expression.run(columns), n_rows)
    except FormulaError:
        if not gaps.rows.any():
            raise
        value = None
    if not gaps.rows.any() and value is not None:
        return _masked(value, gaps.hidden_in(value))
    if value is None or (learning and _is_spoilt(value, expression.state)):
        if learning:
            expression.state.clear()
        value = _on_rows(expression, columns, ~gaps.rows)
    return _masked(value, gaps.rows | gaps.hidden_in(value))


def absent(value: Covariate | Categories) -> Flags:
    """Return where a variable has no value."""
    if isinstance(value, Categories):
        return np.asarray(pd.isna(value.values), dtype=bool)
    return np.asarray(np.isnan(value.columns[0]))


def unseen_by_rules(expression: Expression, columns: Mapping[str, Column], n_rows: int) -> Flags:
    """Return the rows in which a gap goes into one of the caller's functions."""
    return _Gaps(expression, columns, n_rows).passed_on


class _Gaps:
    """The `rows` in which an expression depends on a missing value."""

    def __init__(self, expression: Expression, columns: Mapping[str, Column], n_rows: int) -> None:
        self._expression, self._columns = expression, columns
        self._none = np.zeros(n_rows, dtype=bool)
        self.passed_on = self._none  # to the caller's functions, which may or may not mind
        tree = ast.parse(expression.source, mode="eval").body
        tested = _tested_names(tree)
        aliases = {f"{ALIAS}{place}": name for place, name in enumerate(expression.columns)}
        self._missing = {
            alias: missing(columns[name]) for alias, name in aliases.items() if alias not in tested
        }
        self.rows = self._of(tree)

    def hidden_in(self, value: Covariate | Categories) -> Flags:
        """Return the gaps that the caller's function turned into a truth, unless it marks them."""
        if isinstance(value, Covariate) or value.values.dtype.kind != "b":
            return self._none
        if not self.passed_on.any() or len(pd.unique(value.values[~self.passed_on])) == 1:
            return self._none
        return self.passed_on

    def _of(self, node: ast.AST) -> Flags:
        if isinstance(node, ast.Name):
            return self._missing.get(node.id, self._none)
        if isinstance(node, ast.Call):
            return self._of_call(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
            return self._of_logic(node)
        if isinstance(node, ast.Compare) and not _is_test(node):
            sides = [node.left, *node.comparators]
            return self._any([self._of(side) | self._undefined(side) for side in sides])
        return self._within(node)

    def _of_call(self, node: ast.Call) -> Flags:
        name, arguments = called_name(node), list(node.args)
        receiver = node.func.value if isinstance(node.func, ast.Attribute) else None
        if name in _FILLERS or _is_test(node):
            return self._none
        if name in ("where", "ifelse") and len(arguments) == 3:
            return self._of_choice(*arguments)
        if name == "where" and receiver and len(arguments) == 2:
            return self._of_choice(arguments[0], receiver, arguments[1])
        if name == "mask" and receiver and len(arguments) == 2:
            return self._of_choice(arguments[0], arguments[1], receiver)
        if any(map(self._expression.is_callers_function, [node.func, *arguments])):
            self.passed_on = self.passed_on | self._within(node)
            return self._none
        return self._within(node)

    def _of_choice(self, test: ast.AST, yes: ast.AST, no: ast.AST) -> Flags:
        first, second = self._of(yes), self._of(no)
        if (first != second).any() and (truth := self._truth(test)) is not None:
            return self._of(test) | np.where(truth, first, second)
        return self._of(test) | first | second

    def _of_logic(self, node: ast.BinOp) -> Flags:
        """Return the gaps of & or |: False and anything is False, and True or anything True."""
        left, right = self._of(node.left), self._of(node.right)
        unknown = left | right
        for side, own, other in ((node.left, left, right), (node.right, right, left)):
            if other.any() and (truth := self._truth(side)) is not None:
                settles = truth if isinstance(node.op, ast.BitOr) else ~truth
                unknown &= own | ~settles
        return unknown

    def _undefined(self, node: ast.AST) -> Flags:
        """Return where a computed operand is NaN, as `x.diff()` is in the first row."""
        if isinstance(node, ast.Constant) or (isinstance(node, ast.Name) and ALIAS in node.id):
            return self._none
        value = self._expression.run_part(node, self._columns)
        if np.shape(value) != self._none.shape:
            return self._none
        undefined = np.asarray(pd.isna(as_column(value)), dtype=bool)
        # Throughout, it is the work of one gap on a transform, which is run again without it.
        return self._none if undefined.all() and self._within(node).any() else undefined

    def _truth(self, node: ast.AST) -> Flags | None:
        value = self._expression.run_part(node, self._columns)
        if np.shape(value) != self._none.shape:
            return None
        return pd.Series(value).to_numpy(dtype=bool, na_value=False)

    def _within(self, node: ast.AST) -> Flags:
        return self._any([self._of(each) for each in ast.iter_child_nodes(node)])

    def _any(self, flags: list[Flags]) -> Flags:
        marked = [each for each in flags if each is not self._none]
        return np.logical_or.reduce(marked) if marked else self._none


def _is_test(node: ast.AST) -> bool:
    """Return whether code asks which values are missing, or names the missing value."""
    if isinstance(node, ast.Compare):
        left, right = ast.unparse(node.left), ast.unparse(node.comparators[0])
        return left == right or right == "''"
    if not isinstance(node, ast.Call):
        return False
    name = called_name(node)
    if name in ("apply", "map") and node.args and isinstance(node.args[0], ast.Lambda):
        return any(map(_is_test, ast.walk(node.args[0])))
    if name in ("replace", "map", "isin") and node.args:
        first = node.args[0]
        sought = first.keys if isinstance(first, ast.Dict) else getattr(first, "elts", [first])
        return any(each and ast.unparse(each) in _NAN for each in sought)
    return name in _TESTS


def _tested_names(tree: ast.AST) -> set[str]:
    tests = filter(_is_test, ast.walk(tree))
    return {node.id for test in tests for node in ast.walk(test) if isinstance(node, ast.Name)}


def _is_spoilt(value: Covariate | Categories, state: Any) -> bool:
    """Return whether a gap has spread to all rows, as it does through the mean in `center`."""
    return bool(absent(value).all()) or _holds_nan(state)


def _holds_nan(state: Any) -> bool:
    if isinstance(state, dict):
        return any(map(_holds_nan, state.values()))
    return isinstance(state, float | np.ndarray | list) and bool(np.any(pd.isna(state)))


def _on_rows(
    expression: Expression, columns: Mapping[str, Column], keep: Flags
) -> Covariate | Categories:
    """Evaluate on some rows. The others get values that only serve to be masked."""
    if not keep.any():
        return Covariate(expression.name, [np.full(len(keep), np.nan)], [expression.name])
    value = interpret(expression.name, expression.run(columns, keep), int(keep.sum()))
    places = np.maximum(np.cumsum(keep) - 1, 0)
    if isinstance(value, Categories):
        return value._replace(values=value.values[places])
    return value._replace(columns=[column[places] for column in value.columns])


def _masked(value: Covariate | Categories, rows: Flags) -> Covariate | Categories:
    if not (rows & ~absent(value)).any():
        return value
    if isinstance(value, Covariate):
        return value._replace(columns=[np.where(rows, np.nan, each) for each in value.columns])
    exact = value.values.dtype.kind in "biu"  # a NaN would turn these into objects or floats
    values = pd.Series(pd.array(value.values) if exact else value.values)
    return value._replace(values=as_column(values.mask(rows)))
