"""Expressions about the rows: which parts are columns, and which are the caller's own values.

Binding rewrites an expression so that it reads every per-row value, from the table or from
outside it, as ``_column(name)`` on the table's rows. Each other part that comes from the caller's
namespace is computed once and kept as a variable. So ``z - data.z.mean()`` keeps one number, not
`data`. Bound expressions are saved as text, which makes the names in `_namespace` part of the
file format.
"""

from __future__ import annotations

import ast
import builtins
import copy
import enum
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._engine.common import Bools
from ._columns import align, as_column
from ._frames import as_frame, is_foreign_column, is_foreign_table
from ._habits import check_caret

if TYPE_CHECKING:
    from ._table import Table

FORMULA_FUNCTIONS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_TAKES_A_LOOKUP = {"map", "replace", "isin"}
_IS_A_LOOKUP = {"get", "get_indexer", "reindex", "searchsorted", "take"}
_UNUSED_LABEL = -(2**40)
_COMPREHENSIONS = ast.ListComp | ast.SetComp | ast.GeneratorExp | ast.DictComp


class _Place(enum.Enum):
    """What the position of a part says about its value."""

    OPERAND = "it has a value a row, or one for all"
    ARGUMENT = "it may have a value a row if it has the rows' labels or their number"
    LOOKUP = "it is a table of something else, whatever its size"
    CALLED = "it is a function"


def call(function: str, *arguments: Any) -> ast.Call:
    """The syntax of a call; arguments that are not syntax already are literals."""
    nodes = [a if isinstance(a, ast.expr) else ast.Constant(a) for a in arguments]
    return ast.Call(ast.Name(function, ast.Load()), nodes, [])


def column_of(node: ast.AST) -> str | None:
    """The name of the column, if that is all that a bound `node` is."""
    match node:
        case ast.Call(func=ast.Name(id="_column"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def columns_in(node: ast.AST) -> list[str]:
    """The columns that a bound expression reads."""
    return list(dict.fromkeys(filter(None, map(column_of, ast.walk(node)))))


def keep(variables: dict[str, Any], value: Any) -> ast.Name:
    """Add `value` to `variables`, and return the syntax that reads it."""
    name = f"_value{len(variables)}"
    variables[name] = value
    return ast.Name(name, ast.Load())


def _side_by_side(labels: tuple[Any, ...] | None, *columns: pd.Series) -> Any:
    if labels is None:
        return np.column_stack(columns)
    arrays = {k: column.array for k, column in enumerate(columns)}
    return pd.DataFrame(arrays, columns[0].index).set_axis(list(labels), axis=1)


def _namespace(
    node: ast.expr, columns: Mapping[str, pd.Series], variables: Mapping[str, Any]
) -> dict[str, Any]:
    may_write = any(isinstance(part, ast.Call) and not column_of(part) for part in ast.walk(node))

    def column(name: str) -> pd.Series:
        return columns[name].copy(deep=may_write)

    own = {"_column": column, "_side_by_side": _side_by_side, "_cut": pd.cut}
    return {**FORMULA_FUNCTIONS, **variables, **own}


def evaluate(node: ast.expr, columns: Mapping[str, pd.Series], variables: Mapping[str, Any]) -> Any:
    """The value of a bound expression."""
    with np.errstate(all="ignore"):
        return eval(ast.unparse(node), _namespace(node, columns, variables))


def evaluate_on_rows(
    node: ast.expr, columns: Mapping[str, pd.Series], variables: Mapping[str, Any], index: pd.Index
) -> Any:
    """`evaluate`, with a result that has labels of its own put back on those of `columns`."""
    value = evaluate(node, columns, variables)
    inner, n = unboxed(value), len(index)
    if not isinstance(inner, pd.Series | pd.DataFrame) or not columns:
        return value
    if len(inner) == n and not inner.index.equals(index):
        # The labels are the rows' own in another order, or else those of a new Series or of a
        # lookup. Only the latter stay as they are when the rows get other labels.
        others = pd.RangeIndex(_UNUSED_LABEL, _UNUSED_LABEL + n)
        moved = {name: column.set_axis(others) for name, column in columns.items()}
        try:
            is_new = unboxed(evaluate(node, moved, variables)).index.equals(inner.index)
        except Exception:
            is_new = False
        if is_new:
            inner.index = index
    return value


def unboxed(value: Any) -> Any:
    """The values inside ``C(...)``, or else `value` itself."""
    return value.data if is_boxed(value) else value


def is_boxed(value: Any) -> bool:
    """Whether `value` came from ``C(...)``."""
    return isinstance(value, type(patsy.builtins.C([])))


def is_stateful(function: Any) -> bool:
    """Whether `function` is a transform that learns from the data, as ``center`` does."""
    return hasattr(function, "__patsy_stateful_transform__")


class Binder:
    """Binds expressions to some rows of a table.

    Attributes
    ----------
    index : Index
        The labels of those rows.
    columns : dict
        The per-row values of all expressions so far. One from outside the table is named by its
        text, unless it equals the table's column of its own name.
    variables : dict
        Their other values.
    """

    def __init__(self, table: Table, rows: Bools | None, role: str) -> None:
        self.table, self.rows, self.role = table, rows, role
        self.index = table.index if rows is None else table.index[rows]
        self.columns: dict[str, pd.Series] = {}
        self.variables: dict[str, Any] = {}
        self._outside = table.env.namespace

    def bind(self, tree: ast.expr) -> ast.expr:
        """Rewrite `tree`."""
        check_caret(tree)
        known = set(self.columns)
        self._doubtful: list[tuple[ast.expr, Any]] = []
        bound = self._settle_doubts(self._visit(tree, _Place.OPERAND, frozenset()))
        for name in set(self.columns) - known - set(columns_in(bound)):
            del self.columns[name]
        return bound

    def _settle_doubts(self, tree: ast.expr) -> ast.expr:
        """Pass whole the arguments that only looked like columns: all, or else each alone."""
        groups = [self._doubtful, *([one] for one in self._doubtful if len(self._doubtful) > 1)]
        for group in filter(None, groups):
            variables = dict(self.variables)
            trial = copy.deepcopy(tree, {id(node): keep(variables, whole) for node, whole in group})
            if _follows_the_rows(trial, self.columns, variables, self.index):
                self.variables.update(variables)
                return trial
        return tree

    def _visit(self, node: Any, place: _Place, local: frozenset[str]) -> Any:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[quoted]):
                return self._own_column(self._compute(quoted))
            case ast.Name(id=name) if name in local:
                return node
            case ast.Name(id=name) if place is _Place.CALLED:
                if name in FORMULA_FUNCTIONS and not self._is_overridden(name):
                    return node
            case ast.Name(id=name) if self.table.has(name):
                return self._own_column(name)
        is_method = isinstance(node, ast.Attribute) and (
            place is _Place.CALLED or node.attr in ("loc", "iloc")
        )
        is_value = isinstance(node, ast.expr) and not isinstance(node, ast.Starred | ast.Slice)
        if is_value and not is_method and not self._reads_rows(node, local):
            return self._from_outside(node, place)
        for field, child in ast.iter_fields(node):
            inner = _place_of(node, field, place), _locals_of(node, field, local)
            if isinstance(child, list):
                setattr(node, field, [self._child(node, item, *inner) for item in child])
            else:
                setattr(node, field, self._child(node, child, *inner))
        return node

    def _child(self, parent: ast.AST, child: Any, place: _Place, local: frozenset[str]) -> Any:
        if isinstance(parent, ast.Call) and parent.args[:1] == [child] and self._is_term(parent):
            place = _Place.OPERAND
        return self._visit(child, place, local) if isinstance(child, ast.AST) else child

    def _is_overridden(self, name: str) -> bool:
        own = self._outside.get(name)
        return callable(own) and own is not FORMULA_FUNCTIONS[name]

    def _is_term(self, node: ast.Call) -> bool:
        """Whether `node` calls one of the formula's own functions."""
        if not isinstance(node.func, ast.Name):
            return False
        return node.func.id in FORMULA_FUNCTIONS or is_stateful(self._outside.get(node.func.id))

    def _reads_rows(self, node: ast.expr, local: frozenset[str]) -> bool:
        """Whether `node` can be computed only on the rows, or inside its lambda or loop."""
        parts = list(ast.walk(node))
        calls = [part for part in parts if isinstance(part, ast.Call)]
        if any(map(self._is_term, calls)) or any(isinstance(part, ast.Lambda) for part in parts):
            return True
        functions = [node, *(part.func for part in calls)]  # a column is never called
        return any(
            part.id in local or (self.table.has(part.id) and part not in functions)
            for part in parts
            if isinstance(part, ast.Name)
        )

    def _own_column(self, name: str) -> ast.expr:
        if name not in self.columns:
            values = self.table.get(name, self.role)
            self.columns[name] = values if self.rows is None else values[self.rows]
        return call("_column", name)

    def _compute(self, node: ast.expr) -> Any:
        names = {name: self._outside[name] for name in _names(node) if name in self._outside}
        return evaluate(node, {}, names)

    def _from_outside(self, node: ast.expr, place: _Place) -> ast.expr:
        names = set(_names(node))
        is_pythons_own = names <= {*FORMULA_FUNCTIONS, *vars(builtins)}
        if is_pythons_own and not any(name in self._outside for name in names):
            return node
        value, text = self._compute(node), ast.unparse(node)
        by_row = self._on_rows(value, text, place)
        if by_row is None:
            return keep(self.variables, value)
        if isinstance(by_row, pd.Series):
            bound = self._outside_column(by_row, text, is_named=isinstance(node, ast.Name))
            if self.table.has(column_of(bound)):
                return bound
            if isinstance(value, np.ndarray) and place is _Place.ARGUMENT:
                bound = ast.Call(ast.Attribute(bound, "to_numpy", ast.Load()), [], [])
        else:
            parts = [
                self._outside_column(part, self._free_name(label, part) or f"{text}[{label!r}]")
                for label, part in by_row.items()
            ]
            labels = None if isinstance(value, np.ndarray | list) else tuple(map(_plain, by_row))
            bound = call("_side_by_side", labels, *parts)
        if place is _Place.ARGUMENT:
            self._doubtful.append((bound, value))
        return bound

    def _on_rows(self, value: Any, text: str, place: _Place) -> Any:
        """`value` as a Series or a DataFrame on `index`; None if it is not a per-row value."""
        is_table = isinstance(value, pd.DataFrame) or is_foreign_table(value)
        if place in (_Place.LOOKUP, _Place.CALLED) or (is_table and place is _Place.ARGUMENT):
            return None
        sizes = len(self.table.index), len(self.index)
        if isinstance(value, pd.Series | pd.DataFrame):
            if value.index.equals(self.table.index):
                return value if self.rows is None else value[self.rows]
            if place is _Place.OPERAND or len(value) in sizes or self.index.isin(value.index).all():
                if place is _Place.OPERAND or len(value) in sizes:
                    self.table.check_labels(value, text)
                return align(value, self.index, text)
            return None
        is_array = isinstance(
            value, list | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
        )
        if not (is_array or is_table or is_foreign_column(value)):
            return None
        if getattr(value, "ndim", 1) not in (1, 2) or len(value) not in sizes:
            return None
        index = self.table.index if len(value) == sizes[0] else self.index
        if is_table or (is_array and np.ndim(value) == 2):
            by_row = (as_frame(value) if is_table else pd.DataFrame(value)).set_axis(index)
        else:
            by_row = as_column(value, text, index).values
        return by_row if len(index) == len(self.index) else by_row[self.rows]

    def _free_name(self, label: Any, values: pd.Series) -> str | None:
        """`label`, unless it is no name or means other values."""
        is_free = not self.table.has(label) and values.equals(self.columns.get(label, values))
        return label if isinstance(label, str) and is_free else None

    def _outside_column(self, values: pd.Series, name: str, is_named: bool = False) -> ast.expr:
        if not is_named and self.table.has(values.name):
            own = self.table.get(values.name, self.role)
            if values.equals(own if self.rows is None else own[self.rows]):
                return self._own_column(values.name)
        self.columns[name] = values
        return call("_column", name)


def _follows_the_rows(
    tree: ast.expr, columns: Mapping[str, pd.Series], variables: Mapping[str, Any], index: pd.Index
) -> bool:
    """Whether the values move with the columns' when those are shuffled under the same labels.

    They do not if one of `variables` has a value a row, since that stays where it is.
    """
    order = np.random.default_rng(0).permutation(len(index))
    used = {name: columns[name] for name in columns_in(tree)}
    shuffled = {name: values.iloc[order].set_axis(index) for name, values in used.items()}
    try:
        before, after = (
            pd.DataFrame(np.asarray(unboxed(evaluate(tree, own, variables))))
            for own in (used, shuffled)
        )
        expected = before.iloc[order].reset_index(drop=True)
        pd.testing.assert_frame_equal(after, expected, rtol=1e-9, atol=0)
    except Exception:
        return False
    return len(before) == len(index)


def _plain(label: Any) -> Any:
    return label if type(label) in (int, str) else str(label)


def _names(node: ast.AST) -> Iterator[str]:
    return (part.id for part in ast.walk(node) if isinstance(part, ast.Name))


def _place_of(parent: ast.AST, field: str, place: _Place) -> _Place:
    """The place of the children in `field`, given the place of their parent."""
    match parent, field:
        case ast.Call(), "func":
            return _Place.CALLED
        case ast.Call(func=ast.Attribute(attr=method)), _ if method in _TAKES_A_LOOKUP:
            return _Place.LOOKUP
        case ast.Attribute(attr=method), _ if place is _Place.CALLED:
            return _Place.LOOKUP if method in _IS_A_LOOKUP else _Place.ARGUMENT
        case (ast.Subscript(), "value") | (ast.Lambda(), _) | (_, "elt"):
            return _Place.LOOKUP
        case ast.Call() | ast.Subscript() | ast.comprehension(), _:
            return _Place.ARGUMENT
    return place


def _locals_of(parent: ast.AST, field: str, local: frozenset[str]) -> frozenset[str]:
    """The names that a lambda or a comprehension has bound for the children in `field`."""
    if isinstance(parent, ast.Lambda) and field == "body":
        return local | {part.arg for part in ast.walk(parent.args) if isinstance(part, ast.arg)}
    if isinstance(parent, _COMPREHENSIONS) and field != "generators":
        return local | {name for loop in parent.generators for name in _names(loop.target)}
    if isinstance(parent, ast.comprehension) and field != "iter":
        return local | set(_names(parent.target))
    return local
