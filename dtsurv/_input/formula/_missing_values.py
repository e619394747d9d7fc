"""What an expression does with missing values.

A comparison turns NaN into False, so a value that depends on a missing one is missing whatever the
expression gives, unless the expression itself fills it in or tests for it. For a function of the
caller's, its result decides.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.common import Bools
from ..._errors import name_rows
from ..._findings import warn
from ..table._columns import align, is_missing, kind_of
from ._expression import Expression, column_of, unboxed
from ._term_inputs import plain_column

_TESTS = {"isna", "notna", "isnull", "notnull", "isnan", "isnat", "isfinite"}
_FILLS = {"fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num"}
_SKIPS = {"fmin", "fmax", "nanmin", "nanmax", "nansum", "nanmean", "_side_by_side"}
_CHOOSES = {"where", "mask", "select"}
_RECODES = {"map", "replace"}
_MAY_GIVE_NONE = {
    *_CHOOSES, *_RECODES, *("nan", "NA", "NaT"),
    *("cut", "qcut", "_cut", "reindex", "get", "shift", "diff", "to_numeric", "to_datetime"),
}  # fmt: skip
_LIBRARIES = ("builtins", "numpy", "pandas", "scipy", "patsy")
_MOST_CLASSES = 10


def missing_rows(term: Expression) -> Bools:
    """The rows whose value depends on a missing one."""
    absent, index = _missing_inputs(term), term.index

    def trace(node: Any) -> Bools:
        part, rows = term.part(node), np.zeros(len(index), bool)
        if name := column_of(node):
            return absent.get(name, rows)
        has_missing = not absent.keys().isdisjoint(part.inputs)
        if _handles_missing(part):
            return _is_nan(part) if has_missing and node is not term.tree else rows
        if has_missing and (choice := _as_choice(part)):  # only the value chosen counts
            branches, other = choice
            rows = trace(other)
            for condition, holds, chosen in reversed(branches):
                rows = trace(condition) | np.where(holds, trace(chosen), rows)
            return rows
        traced = {child: trace(child) for child in ast.iter_child_nodes(node)}
        for child, lacking in traced.items():
            rows = rows | lacking
            if isinstance(node, ast.Compare) and _may_give_none(term.part(child)):
                rows |= _is_nan(term.part(child))
        return _undecided(part, rows, traced)

    return trace(term.tree)


def _undecided(part: Expression, rows: Bools, traced: dict[ast.AST, Bools]) -> Bools:
    """Those of `rows` that stay open: true or missing is true, and false and missing is false."""
    node = part.tree
    if isinstance(getattr(node, "op", None), ast.BitOr | ast.BitAnd):
        for side in node.left, node.right:
            if rows.any() and (holds := _holds(part.part(side))) is not None:
                rows = rows & (traced[side] | (holds != isinstance(node.op, ast.BitOr)))
    return rows


def _compared_failures(part: Expression) -> Bools:
    """The rows whose value depends on a comparison with the result of failed arithmetic."""
    rows = np.zeros(len(part.index), bool)
    if _handles_missing(part) or not any(isinstance(n, ast.Compare) for n in ast.walk(part.tree)):
        return rows
    traced = {c: _compared_failures(part.part(c)) for c in ast.iter_child_nodes(part.tree)}
    for child, failed in traced.items():
        rows = rows | failed
        operand = part.part(child)
        if isinstance(part.tree, ast.Compare) and operand.inputs and not column_of(child):
            rows |= undefined_rows(operand, _is_nan(operand))
    if rows.any() and (choice := _as_choice(part)):
        branches, other = choice
        rows = _compared_failures(part.part(other))
        for condition, holds, chosen in reversed(branches):
            rows = np.where(holds, _compared_failures(part.part(chosen)), rows)
            rows |= _compared_failures(part.part(condition))
    return _undecided(part, rows, traced)


def undefined_rows(term: Expression, is_nan: Bools) -> Bools:
    """Those of the rows `is_nan` in which arithmetic failed, as opposed to having no value."""
    if not is_nan.any() or _may_give_none(term):
        return np.zeros(len(is_nan), bool)
    return is_nan & ~np.any([is_missing(values) for values in term.inputs.values()], axis=0)


def required_columns(term: Expression) -> set[str]:
    """The columns without which a row has no value, whatever its other columns hold."""

    def needed(part: Expression) -> Iterator[str]:
        if name := column_of(part.tree):
            yield name
        elif _runs_own_code(part):
            yield from (name for name in part.inputs if not _fills(part, name))
        elif _method(part) in _CHOOSES and part.tree.args:
            yield from needed(part.part(part.tree.args[0]))
        elif not _handles_missing(part):
            for child in ast.iter_child_nodes(part.tree):
                yield from needed(part.part(child))

    return set(needed(term)) - _tested(term)


def check_classes(text: str, term: Expression) -> None:
    """Warn if failed arithmetic, or a function of the caller's, puts NaN into a class."""
    if (failed := _compared_failures(term)).any():
        warn(
            "compared_with_undefined",
            f"{text} compares a value that is undefined (NaN), as the log of a negative number is, "
            f"in {name_rows(term.index, failed)}. They are kept, as if the value were neither "
            "larger nor smaller. Change the expression, or remove those rows.",
        )
    for part in filter(_runs_own_code, term.parts()):
        for name, absent in _missing_inputs(term).items():
            if name not in part.inputs or (result := part.column()) is None:
                continue
            others = ~absent & ~result.missing()
            classes = result.values[others]
            if kind_of(result.values) == "number" and classes.nunique() > _MOST_CLASSES:
                continue
            imputes = classes.tolist() == term.columns[name][others].tolist()
            if not imputes and (kept := absent & result.values.isin(classes).to_numpy()).any():
                warn(
                    "missing_in_a_class",
                    f"{text} puts {name_rows(term.index, kept)}, where {name} is missing, into a "
                    "class with other rows, as a comparison with NaN does. They are kept. To "
                    "drop them, return NaN there; if it is meant, compute it as a column.",
                )


def _missing_inputs(term: Expression) -> dict[str, Bools]:
    """Where each column is missing, if it is anywhere and `term` does not test for that."""
    tested = _tested(term)
    masks = {name: is_missing(values) for name, values in term.inputs.items() if name not in tested}
    return {name: absent for name, absent in masks.items() if absent.any()}


def _is_nan(part: Expression) -> Bools:
    column = part.column()
    return np.zeros(len(part.index), bool) if column is None else column.missing()


def _holds(part: Expression) -> Bools | None:
    column = part.column()
    return None if column is None else column.numbers(allow_bool=True) != 0


def _fills(part: Expression, name: str) -> bool:
    """Whether `part` gives a value to any row that lacks the column `name`."""
    values = part.columns[name]
    if not (absent := is_missing(values)).any():  # new data may lack it, so try that
        absent = np.arange(len(values)) == 0
        values = plain_column(values.mask(absent), name, None)
    try:
        result = unboxed(replace(part, columns={**part.columns, name: values}).value())
        if isinstance(result, pd.Series | pd.DataFrame):
            result = align(result, part.index, name)
        return not np.asarray(pd.isna(result)).reshape(len(values), -1)[absent].any(axis=1).all()
    except Exception:  # it takes no missing values, or has no value a row
        return False


def _as_choice(part: Expression) -> tuple[list[Any], ast.expr] | None:
    """Of where, mask or select: each condition, where it holds and its choice; and the default."""
    if _method(part) not in _CHOOSES:
        return None
    owner, nothing = part.tree.func.value, ast.Constant(None)
    match _method(part), [*part.tree.args, *(keyword.value for keyword in part.tree.keywords)]:
        case "select", [ast.List(conditions), ast.List(choices), *rest]:
            pairs = list(zip(conditions, choices, strict=False))
        case "where", [condition, choice, *rest] if not part.part(owner).inputs and rest:
            pairs = [(condition, choice)]
        case "where", [condition, *rest] if len(rest) < 2:
            pairs = [(condition, owner)]
        case "mask", [condition, *rest] if len(rest) < 2:
            pairs, rest = [(condition, rest[0] if rest else nothing)], [owner]
        case _:
            return None
    branches = [(test, _holds(part.part(test)), choice) for test, choice in pairs]
    is_known = all(holds is not None for _, holds, _ in branches)
    return (branches, rest[0] if rest else nothing) if is_known else None


def _names(part: Expression) -> set[str]:
    """What a function or a method is called here, and where it was defined."""
    if isinstance(part.tree, ast.Name):
        return {part.tree.id, str(getattr(part.look_up(part.tree), "__name__", ""))}
    return {part.tree.attr} if isinstance(part.tree, ast.Attribute) else set()


def _called(part: Expression) -> set[str]:
    return _names(part.part(part.tree.func)) if isinstance(part.tree, ast.Call) else set()


def _method(part: Expression) -> str | None:
    return getattr(part.tree.func, "attr", None) if isinstance(part.tree, ast.Call) else None


def _is_test(part: Expression) -> bool:
    match part.tree:
        case ast.Compare(left, [ast.Eq() | ast.NotEq()], [right]):
            return ast.dump(left) == ast.dump(right)
    return bool(_called(part) & _TESTS)


def _tested(term: Expression) -> set[str]:
    return {name for part in term.parts() if _is_test(part) for name in part.inputs}


def _handles_missing(part: Expression) -> bool:
    """Whether `part` is a test or a call whose result is missing only where it is NaN."""
    if _is_test(part):
        return True
    if not isinstance(part.tree, ast.Call):
        return False
    if _called(part) & _RECODES and any(_holds_nan(part.part(a)) for a in part.tree.args[:1]):
        return True
    has_default = any(keyword.arg == "na" for keyword in part.tree.keywords)
    return has_default or bool(_called(part) & (_FILLS | _SKIPS)) or _runs_own_code(part)


def _may_give_none(term: Expression) -> bool:
    """Whether a NaN from `term` means "no value", and not failed arithmetic."""
    parts = term.parts()
    return _holds_nan(term) or any(_names(p) & _MAY_GIVE_NONE or _runs_own_code(p) for p in parts)


def _holds_nan(term: Expression) -> bool:
    """Whether one of its variables is NaN, or is a dict with that key."""
    values = list(term.own_variables.values())
    keys = [key for value in values if isinstance(value, dict) for key in value]
    return any(isinstance(value, float) and value != value for value in values + keys)


def _runs_own_code(part: Expression) -> bool:
    """Whether `part` calls a function of the caller's, or passes one on, as to ``apply``."""
    if not isinstance(call := part.tree, ast.Call):
        return False
    for node in call.func, *call.args, *(keyword.value for keyword in call.keywords):
        function = part.look_up(node)
        library = (getattr(function, "__module__", None) or "builtins").partition(".")[0]
        is_wrapped = isinstance(node, ast.Lambda) or isinstance(function, np.vectorize)
        if is_wrapped or (callable(function) and library not in _LIBRARIES):
            return True
    return False
