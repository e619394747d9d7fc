"""Tell which parts of an expression are columns, and which are other values of the caller's.

A part that names no column of the table is computed once. If it has a value a row it becomes a
column, and otherwise a variable. So ``z - data.z.mean()`` keeps one number, not `data`.
"""

from __future__ import annotations

import ast
import builtins
import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ..._engine.common import Bools
from ..table._columns import align, as_column
from ..table._frames import as_frame, is_foreign_column, is_foreign_table
from ._expression import (
    ARRAYS,
    FORMULA_FUNCTIONS,
    Expression,
    agree,
    call,
    is_stateful,
    keep,
    unboxed,
)
from ._habits import check_caret

if TYPE_CHECKING:
    from ..table._table import Table

# An operand has a value a row, or one for all. A lookup is a table of something else, whatever
# its size. An argument may be either.
_Use = Literal["operand", "argument", "lookup", "function"]
_COMPREHENSIONS = ast.ListComp | ast.SetComp | ast.GeneratorExp | ast.DictComp


class Binder:
    """Makes expressions about some `rows` of a table, which share their columns and variables."""

    def __init__(self, table: Table, rows: Bools | None, role: str) -> None:
        self.table, self.rows, self.role = table, rows, role
        self.index = table.index if rows is None else table.index[rows]
        self.columns: dict[str, pd.Series] = {}
        self.variables: dict[str, Any] = {}
        self._outside = table.env.namespace

    def bind(self, tree: ast.expr) -> Expression:
        """The expression that the caller's code `tree` means."""
        check_caret(tree)
        self._ambiguous: dict[int, ast.Name] = {}  # arguments bound as columns, and them whole
        tree = self._visit(tree, "operand", set())
        bound = Expression(tree, self.variables, self.columns, self.index)
        # Are all of them lookups, as in np.interp(z, grid, heights), or is one?
        alone = [{key: whole} for key, whole in self._ambiguous.items()]
        for lookups in [self._ambiguous, *alone] if len(alone) > 1 else alone:
            trial = bound.part(copy.deepcopy(tree, dict(lookups)))
            if _follows_the_rows(trial):
                return trial
        return bound

    def _visit(self, node: Any, use: _Use, local: set[str]) -> Any:
        match node:
            case list():
                return [self._visit(item, use, local) for item in node]
            case ast.Call(ast.Name("Q"), [quoted]):
                return self._column(self._compute(quoted))
            case ast.Name(name) if name in local:
                return node
            case ast.Name(name) if use != "function" and self.table.has(name):
                return self._column(name)
            case ast.Name(name) if use == "function" and name in FORMULA_FUNCTIONS:
                own = self._outside.get(name)
                is_replaced = callable(own) and own is not FORMULA_FUNCTIONS[name]
                return keep(self.variables, own) if is_replaced else node
            case ast.Call(args=[first, *rest]) if self._is_formula_function(node.func):
                node.func = self._visit(node.func, "function", local)
                node.args = [self._visit(first, "operand", local)]
                node.args += self._visit(rest, "argument", local)
                node.keywords = self._visit(node.keywords, "argument", local)
                return node
            case ast.Attribute(attr=name) if use == "function" or name in ("loc", "iloc"):
                pass  # only its owner is a value
            case ast.Starred() | ast.Slice():
                pass
            case ast.expr() if not self._reads_rows(node, local):
                return self._from_outside(node, use)
        for field, child in ast.iter_fields(node) if isinstance(node, ast.AST) else ():
            context = _use_of(node, field, use), local | _names_bound(node, field)
            setattr(node, field, self._visit(child, *context))
        return node

    def _is_formula_function(self, node: ast.AST) -> bool:
        name = node.id if isinstance(node, ast.Name) else ""
        return name in FORMULA_FUNCTIONS or is_stateful(self._outside.get(name))

    def _reads_rows(self, node: ast.expr, local: set[str]) -> bool:
        """Whether `node` can be computed only on the rows, or inside its lambda or loop."""
        parts = list(ast.walk(node))
        called = [part.func for part in parts if isinstance(part, ast.Call)]
        names = (p.id for p in parts if isinstance(p, ast.Name) and p not in [node, *called])
        return (
            any(map(self.table.has, names))
            or bool(local & _names(node))
            or any(map(self._is_formula_function, called))
            or any(isinstance(part, ast.Lambda) for part in parts)
        )

    def _on_rows(self, values: Any) -> Any:
        return values if self.rows is None else values[self.rows]

    def _column(self, name: str) -> ast.expr:
        if name not in self.columns:
            self.columns[name] = self._on_rows(self.table.get(name, self.role))
        return call("_column", name)

    def _compute(self, node: ast.expr) -> Any:
        variables = {name: self._outside[name] for name in _names(node) if name in self._outside}
        return Expression(node, variables, {}, self.index).run()

    def _from_outside(self, node: ast.expr, use: _Use) -> ast.expr:
        known = FORMULA_FUNCTIONS | vars(builtins)
        if all(name in known and name not in self._outside for name in _names(node)):
            return node
        value, text = self._compute(node), ast.unparse(node)
        by_row = self._by_row(value, text, use) if use in ("operand", "argument") else None
        if by_row is None:
            return keep(self.variables, value)
        bound: ast.expr
        if isinstance(by_row, pd.DataFrame):
            parts = [self._part_of_table(label, part, text) for label, part in by_row.items()]
            labels = tuple(label if type(label) is int else str(label) for label in by_row)
            bound = call("_side_by_side", None if isinstance(value, ARRAYS) else labels, *parts)
        elif not isinstance(node, ast.Name) and self._is_in_table(by_row):
            return self._column(by_row.name)
        else:
            self.columns[text], bound = by_row, call("_column", text)
            if isinstance(value, np.ndarray) and use == "argument":
                bound = ast.Call(ast.Attribute(bound, "to_numpy", ast.Load()), [], [])
        if use == "argument":
            self._ambiguous[id(bound)] = keep(self.variables, value)
        return bound

    def _by_row(self, value: Any, text: str, use: _Use) -> Any:
        """`value` as a Series or a DataFrame on `index`; None if it has no value a row."""
        is_table = isinstance(value, pd.DataFrame) or is_foreign_table(value)
        if is_table and use == "argument":
            return None
        sizes = len(self.table.index), len(self.index)
        if isinstance(value, pd.Series | pd.DataFrame):
            if value.index.equals(self.table.index):
                return self._on_rows(value)
            if use == "operand" or len(value) in sizes:
                self.table.check_labels(value, text)
            elif not self.index.isin(value.index).all():
                return None
            return align(value, self.index, text)
        is_array = isinstance(value, ARRAYS) and getattr(value, "ndim", 1) in (1, 2)
        if not (is_array or is_table or is_foreign_column(value)) or len(value) not in sizes:
            return None
        index = self.table.index if len(value) == sizes[0] else self.index
        if is_table or (is_array and np.ndim(value) == 2):
            by_row = (as_frame(value) if is_table else pd.DataFrame(value)).set_axis(index)
        else:
            by_row = as_column(value, text, index).values
        return by_row if len(index) == len(self.index) else by_row[self.rows]

    def _is_in_table(self, values: pd.Series) -> bool:
        """Whether the table has the same values under the same name."""
        name = values.name
        return self.table.has(name) and values.equals(
            self._on_rows(self.table.get(name, self.role))
        )

    def _part_of_table(self, label: Any, values: pd.Series, text: str) -> ast.expr:
        """A column of the outside table `text`, under its own label if that is free."""
        if self._is_in_table(values):
            return self._column(label)
        is_free = not self.table.has(label) and values.equals(self.columns.get(label, values))
        name = label if isinstance(label, str) and is_free else f"{text}[{label!r}]"
        self.columns[name] = values
        return call("_column", name)


def _follows_the_rows(expression: Expression) -> bool:
    """Whether the values move with the columns' when those are shuffled under the same labels.

    They do not if one of the variables has a value a row, since that stays where it is.
    """
    index = expression.index
    order = np.random.default_rng(0).permutation(len(index))
    shuffled = {k: values.iloc[order].set_axis(index) for k, values in expression.inputs.items()}
    try:
        before = np.asarray(unboxed(expression.run()))
        after = replace(expression, columns=shuffled).run()
        return len(before) == len(index) and agree(before[order], after, rtol=1e-9)
    except Exception:
        return False


def _names(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def _use_of(parent: ast.AST, field: str, use: _Use) -> _Use:
    """How the children in `field` are used, given how their parent is."""
    match parent, field:
        case ast.Call(), "func":
            return "function"
        case ast.Call(ast.Attribute(attr="map" | "replace" | "isin")), _:
            return "lookup"
        case ast.Attribute(attr=method), _ if use == "function":
            is_lookup = method in ("get", "get_indexer", "reindex", "searchsorted", "take")
            return "lookup" if is_lookup else "argument"
        case (ast.Subscript(), "value") | (ast.Lambda(), _) | (_, "elt"):
            return "lookup"
        case ast.Call() | ast.Subscript() | ast.comprehension(), _:
            return "argument"
    return use


def _names_bound(parent: ast.AST, field: str) -> set[str]:
    """The names that a lambda or a comprehension has bound for the children in `field`."""
    if isinstance(parent, ast.Lambda) and field == "body":
        return {part.arg for part in ast.walk(parent.args) if isinstance(part, ast.arg)}
    if isinstance(parent, _COMPREHENSIONS) and field != "generators":
        return {name for loop in parent.generators for name in _names(loop.target)}
    if isinstance(parent, ast.comprehension) and field != "iter":
        return _names(parent.target)
    return set()
