"""Fix what a term learns from a whole column, so that new rows are treated as the fit's were."""

from __future__ import annotations

import ast
import copy
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ._expression import Expression, call, column_of, columns_in, is_stateful, keep

TRANSFORM = "_transform"  # how the name of a trained transform starts
_SCALARS = Number | np.generic | str | pd.Timestamp | pd.Timedelta
_COLLECTIONS = list | tuple | dict | np.ndarray | pd.Series | pd.Index
_SCOPES = ast.Lambda | ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def learn(term: Expression) -> Expression:
    """The term with its calls rewritten, innermost first.

    A transform such as ``center`` or ``bs`` becomes a trained object, a summary such as
    ``z.mean()`` becomes its value, and ``pd.qcut`` becomes a cut at fixed edges.
    """
    return term.part(_rewrite(term, copy.deepcopy(term.tree), None))


def _rewrite(term: Expression, node: Any, parent: ast.AST | None) -> Any:
    if isinstance(node, list):
        return [_rewrite(term, item, parent) for item in node]
    if not isinstance(node, ast.AST) or isinstance(node, _SCOPES):
        return node
    if column_of(node) or not columns_in(node):
        return node
    for field, child in ast.iter_fields(node):
        setattr(node, field, _rewrite(term, child, node))
    if not isinstance(node, ast.Call):
        return node
    part, function = term.part(node), term.look_up(node.func)
    if is_stateful(function):
        return _train(function, part)
    if (function is pd.cut or function is pd.qcut) and node.args:
        return _fix_edges(function, part)
    if parent is not None and _is_summary(part, value := part.value(), parent):
        return keep(term.variables, value)
    return node


def _is_summary(part: Expression, value: Any, parent: ast.AST) -> bool:
    """Whether `value` is a scalar, or an argument that holds nothing with an entry a row."""
    n = len(part.index)
    if _is_size(value, n) and not _is_arithmetic(parent):
        with suppress(Exception):  # the number of rows shapes an array, as in np.zeros(len(z))
            return not _is_size(part.take(np.full(2, n - 1)).run(), 2)
    if not isinstance(value, _COLLECTIONS):
        return isinstance(value, _SCALARS)
    members = [value, *(value if isinstance(value, list | tuple) else ())]
    sized = (
        item for item in members if isinstance(item, _COLLECTIONS) and getattr(item, "ndim", 1) != 0
    )
    return isinstance(parent, ast.Call | ast.keyword) and n not in map(len, sized)


def _is_size(value: Any, n_rows: int) -> bool:
    first = value[0] if isinstance(value, tuple) and value else value
    return isinstance(first, int) and first == n_rows


def _is_arithmetic(node: ast.AST) -> bool:
    """True of ``z / len(z)``, but not of ``[0] * len(z)``."""
    return isinstance(node, ast.BinOp) and ast.List not in (type(node.left), type(node.right))


def _arguments(part: Expression) -> tuple[list[Any], dict[str, Any]]:
    """The values that a call passes."""
    positional: list[Any] = []
    keywords: dict[str, Any] = {}
    for node in part.tree.args:
        is_starred = isinstance(node, ast.Starred)
        positional.extend(
            part.part(node.value).value() if is_starred else [part.part(node).value()]
        )
    for node in part.tree.keywords:
        value = part.part(node.value).value()
        keywords |= {node.arg: value} if node.arg else value
    return positional, keywords


def _train(function: Any, part: Expression) -> ast.expr:
    transform = function.__patsy_stateful_transform__()
    arguments, keywords = _arguments(part)
    if len(arguments) == 1 and isinstance(arguments[0], pd.Series):
        arguments = [arguments[0].dropna()]  # one missing value would make every knot NaN
    transform.memorize_chunk(*arguments, **keywords)
    transform.memorize_finish()
    method = ast.Attribute(keep(part.variables, transform, TRANSFORM), "transform", ast.Load())
    return ast.Call(method, part.tree.args, part.tree.keywords)


def _fix_edges(function: Any, part: Expression) -> ast.expr:
    arguments, keywords = _arguments(part)
    bins = arguments[1] if len(arguments) > 1 else keywords.get("bins", ())
    if function is pd.cut and (np.ndim(bins) or len(arguments) > 2):
        return part.tree
    classes, edges = function(*arguments, **{**keywords, "retbins": True})
    is_labelled = isinstance(classes.dtype, pd.CategoricalDtype)
    labels = keep(part.variables, list(classes.dtype.categories) if is_labelled else False)
    fixed = call(
        "_cut", part.tree.args[0], keep(part.variables, edges), keywords.get("right", True)
    )
    fixed.keywords = [
        ast.keyword("labels", labels),
        ast.keyword("include_lowest", ast.Constant(True)),
    ]
    return fixed
