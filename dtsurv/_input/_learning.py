"""Fix what a term learns from a whole column, so that new rows are treated as the fit's were."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ._expression import FORMULA_FUNCTIONS, call, column_of, columns_in, is_stateful, keep
from ._term_inputs import evaluate_term

_SCALARS = Number | np.generic | str | pd.Timestamp | pd.Timedelta
_COLLECTIONS = list | tuple | dict | np.ndarray | pd.Series | pd.Index


class Learner(ast.NodeTransformer):
    """Rewrites a bound expression, innermost call first.

    A transform such as ``center`` or ``bs`` becomes a trained object, a summary such as
    ``z.mean()`` becomes its value, and ``pd.qcut`` becomes a cut at fixed edges.

    Attributes
    ----------
    transforms : dict
        The trained objects, by the names under which the expression now calls them.
    has_learnt : bool
        Whether anything was rewritten.
    """

    def __init__(
        self, columns: Mapping[str, pd.Series], variables: dict[str, Any], index: pd.Index
    ) -> None:
        self.columns, self.variables, self.index = columns, variables, index
        self.transforms: dict[str, Any] = {}
        self.has_learnt = False

    def learn(self, tree: ast.expr) -> ast.expr:
        """The rewritten expression."""
        self._root = tree
        self._arguments = [
            argument
            for node in ast.walk(tree)
            if isinstance(node, ast.Call)
            for argument in (*node.args, *(keyword.value for keyword in node.keywords))
        ]
        self._in_arithmetic = [
            side
            for node in ast.walk(tree)
            if isinstance(node, ast.BinOp)
            for side, other in ((node.left, node.right), (node.right, node.left))
            if not isinstance(other, ast.List)
        ]
        return self.visit(tree)

    def value(self, node: ast.expr) -> Any:
        """The value of a part."""
        return evaluate_term(node, self.columns, self.variables | self.transforms, self.index)

    def visit_Lambda(self, node: ast.expr) -> ast.expr:
        """Leave alone what has variables of its own."""
        return node

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_Lambda

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Rewrite one call."""
        if column_of(node) or not columns_in(node):
            return node
        self.generic_visit(node)
        function = self._function(node.func)
        if is_stateful(function):
            return self._train(function, node)
        if (function is pd.cut or function is pd.qcut) and node.args:
            return self._fix_edges(function, node)
        if node is self._root:
            return node
        value = self.value(node)
        if self._is_size(node, value) and node not in self._in_arithmetic:
            return node  # it shapes an array, as in np.zeros(len(z)), and is no summary
        if isinstance(value, _SCALARS) or (node in self._arguments and self._is_summary(value)):
            self.has_learnt = True
            return keep(self.variables, value)
        return node

    def _is_size(self, node: ast.Call, value: Any) -> bool:
        """Whether `node` gives the number of rows."""
        name = ast.unparse(node.func).rpartition(".")[2]
        return name in ("len", "size", "shape") and np.ravel(value)[:1].tolist() == [
            len(self.index)
        ]

    def _is_summary(self, value: Any) -> bool:
        """Whether `value` is a collection that has, and holds, nothing with an entry a row."""
        parts = [value, *(value if isinstance(value, list | tuple) else ())]
        sizes = [
            np.shape(p)[:1] if hasattr(p, "shape") else (len(p),)
            for p in parts
            if isinstance(p, _COLLECTIONS)
        ]
        return isinstance(value, _COLLECTIONS) and (len(self.index),) not in sizes

    def _function(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return self.variables.get(name, FORMULA_FUNCTIONS.get(name))
            case ast.Attribute(value=ast.Name(id=name), attr=attribute):
                return getattr(self.variables.get(name), attribute, None)
        return None

    def _arguments_of(self, node: ast.Call) -> tuple[list[Any], dict[str, Any]]:
        keywords: dict[str, Any] = {}
        for keyword in node.keywords:
            value = self.value(keyword.value)
            keywords |= value if keyword.arg is None else {keyword.arg: value}
        arguments: list[Any] = []
        for argument in node.args:
            if isinstance(argument, ast.Starred):
                arguments.extend(self.value(argument.value))
            else:
                arguments.append(self.value(argument))
        return arguments, keywords

    def _train(self, function: Any, node: ast.Call) -> ast.expr:
        transform = function.__patsy_stateful_transform__()
        arguments, keywords = self._arguments_of(node)
        if len(arguments) == 1 and isinstance(arguments[0], pd.Series):
            arguments = [arguments[0].dropna()]  # one gap would make every mean and knot NaN
        transform.memorize_chunk(*arguments, **keywords)
        transform.memorize_finish()
        name = f"_transform{len(self.transforms)}"
        self.transforms[name], self.has_learnt = transform, True
        node.func = ast.Attribute(ast.Name(name, ast.Load()), "transform", ast.Load())
        return node

    def _fix_edges(self, function: Any, node: ast.Call) -> ast.expr:
        arguments, keywords = self._arguments_of(node)
        bins = arguments[1] if len(arguments) > 1 else keywords.get("bins", ())
        if function is pd.cut and (np.ndim(bins) or len(arguments) > 2):
            return node
        classes, edges = function(*arguments, **{**keywords, "retbins": True})
        is_labelled = isinstance(classes.dtype, pd.CategoricalDtype)
        labels = keep(self.variables, list(classes.dtype.categories) if is_labelled else False)
        self.has_learnt = True
        fixed = call("_cut", node.args[0], keep(self.variables, edges), keywords.get("right", True))
        fixed.keywords = [
            ast.keyword("labels", labels),
            ast.keyword("include_lowest", ast.Constant(True)),
        ]
        return fixed
