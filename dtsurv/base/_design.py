"""The recipe for a design matrix, which also serves new data after pickling."""

from __future__ import annotations

import ast
from collections import OrderedDict
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._engine.common import Floats
from ._columns import Column, kind_of
from ._errors import DataError, listing, name_rows
from ._formula import as_frame
from ._storage import Stored

KEEP_NAN = patsy.NAAction(NA_types=[])


class Design(Stored, kind="design"):
    """The recipe for a design matrix, in a form that can be saved, unlike patsy's own.

    Attributes
    ----------
    names : list of str
        The columns of the matrix.
    inputs : list of str
        The columns of the data that it is made from.
    """

    def __init__(self, names: list[str]) -> None:
        if len(set(names)) < len(names):
            raise DataError(f"exog has repeated column names: {listing(names)}. Rename them.")
        self.names, self.inputs = names, names
        self._unit: str | None = None
        self._factors: dict[str, dict[str, Any]] = {}
        self._terms: list[dict[str, Any]] | None = None
        self._state: bytes | None = None

    @classmethod
    def from_patsy(cls, info: Any, inputs: list[str], unit: str | None, drop: bool) -> Design:
        """Take `info` apart, without its intercept if `drop`."""
        design = cls(info.column_names[drop:])
        design.inputs, design._unit = inputs, unit
        design._terms = [
            {
                "factors": [factor.code for factor in term.factors],
                "parts": [_describe_part(part) for part in parts],
            }
            for term, parts in list(info.term_codings.items())[drop:]
        ]
        variables, transforms = {}, {}
        for factor, about in info.factor_infos.items():
            design._factors[factor.code] = {
                "type": about.type,
                "num_columns": about.num_columns,
                "categories": about.categories,
                "eval_code": about.state["eval_code"],
            }
            learnt = about.state["transforms"]
            transforms[factor.code] = {k: (type(v), vars(v)) for k, v in learnt.items()}
            namespace = about.state["eval_env"].namespace
            for name, quoted in names_in(factor.code):
                is_own = not quoted and name not in inputs and name in namespace
                if is_own and namespace[name] is not getattr(patsy.builtins, name, design):
                    variables[name] = namespace[name]
        vars(design)["_live_state"] = variables, transforms
        try:  # by value, so that the caller's own functions work in another process
            design._state = cloudpickle.dumps((variables, transforms), protocol=4)
        except Exception:
            design._state = None  # reported by the first use after loading
        return design

    @cached_property
    def _live_state(self) -> Any:
        if self._state is None:
            raise ValueError(
                "the formula uses a variable that could not be saved, so these results cannot "
                "read new data. Fit again with that term computed as a column."
            )
        return cloudpickle.loads(self._state)

    def info(self, evaluable: bool = False) -> Any:
        """The recipe as patsy's ``DesignInfo``; None if there was no formula."""
        if not self._terms:
            return None
        factors = {code: patsy.EvalFactor(code) for code in self._factors}
        infos = {}
        for code, about in self._factors.items():
            state = self._factor_state(code) if evaluable else {}
            sizes = about["num_columns"], about["categories"]
            infos[factors[code]] = patsy.FactorInfo(factors[code], about["type"], state, *sizes)
        codings = OrderedDict(
            (
                patsy.Term([factors[code] for code in term["factors"]]),
                [
                    patsy.SubtermInfo(
                        [factors[code] for code in codes],
                        {factors[k]: patsy.ContrastMatrix(*v) for k, v in contrasts.items()},
                        size,
                    )
                    for codes, contrasts, size in term["parts"]
                ],
            )
            for term in self._terms
        )
        return patsy.DesignInfo(self.names, infos, codings)

    def _factor_state(self, code: str) -> dict[str, Any]:
        variables, transforms = self._live_state
        learnt = {}
        for name, (kind, attributes) in transforms[code].items():
            learnt[name] = object.__new__(kind)
            vars(learnt[name]).update(attributes)
        builtins = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
        env = patsy.EvalEnvironment([variables, builtins])
        return {
            "eval_code": self._factors[code]["eval_code"],
            "transforms": learnt,
            "eval_env": env,
        }

    def term_columns(self) -> dict[str, slice]:
        """The columns of each term."""
        if info := self.info():
            return dict(info.term_name_slices)
        return {name: slice(k, k + 1) for k, name in enumerate(self.names)}

    def read(self, newdata: Any) -> pd.DataFrame:
        """New data as a frame that has the inputs."""
        if isinstance(newdata, pd.Series):
            is_row = set(self.inputs) <= set(newdata.index)
            newdata = newdata.to_dict() if is_row else newdata.to_frame(self.inputs[0])
        if isinstance(newdata, dict) and not any(map(np.ndim, newdata.values())):
            newdata = {name: [value] for name, value in newdata.items()}
        if self._terms is None and isinstance(newdata, np.ndarray | list | tuple):
            values = np.asarray(newdata)
            values = (
                values[:, None] if values.ndim == 1 == len(self.names) else np.atleast_2d(values)
            )
            if values.shape[1] != len(self.names):
                raise DataError(f"newdata needs {len(self.names)} columns, not {values.shape[1]}.")
            return pd.DataFrame(values, columns=self.names)
        frame = as_frame(newdata).rename(columns=str)
        if lacking := [name for name in self.inputs if name not in frame]:
            raise DataError(f"newdata lacks the columns {listing(lacking)}. Add them.")
        return frame

    def matrix(self, frame: pd.DataFrame) -> Floats:
        """The matrix for the rows of `frame`, with NaN in rows that lack an input."""
        frame = frame[self.inputs]
        complete = np.ones(len(frame), bool)
        for name, values in frame.items():
            complete &= ~Column("exog", str(name), values).missing()
        rows, matrix = frame[complete], np.full((len(frame), len(self.names)), np.nan)
        if self._terms is None:
            for k, name in enumerate(self.names):
                matrix[complete, k] = Column("exog", name, rows[name]).numbers(allow_bool=True)
            self._check_finite(matrix[complete], rows.index)
        elif len(rows):
            matrix[complete] = self.evaluate(for_patsy(rows, self._unit), rows.index)
        return matrix

    def evaluate(self, data: pd.DataFrame, index: pd.Index) -> Floats:
        """Run the formula on complete, prepared rows."""
        if not self.names:
            return np.empty((len(data), 0))
        try:
            with np.errstate(all="ignore"):
                (built,) = patsy.build_design_matrices([self.info(True)], data, KEEP_NAN)
        except patsy.PatsyError as error:
            raise DataError(f"cannot evaluate the formula on these rows: {error}") from error
        matrix = np.array(built)
        self._check_finite(matrix, index)
        return matrix

    def _check_finite(self, matrix: Floats, index: pd.Index) -> None:
        bad = ~np.isfinite(matrix)
        for k in np.flatnonzero(bad.any(axis=0)):
            raise DataError(
                f"the term {self.names[k]} is infinite or undefined in "
                f"{name_rows(index, bad[:, k])}. Change the term, or remove those rows."
            )


def _describe_part(part: Any) -> tuple[Any, ...]:
    contrasts = {
        factor.code: (contrast.matrix, list(contrast.column_suffixes))
        for factor, contrast in part.contrast_matrices.items()
    }
    return [factor.code for factor in part.factors], contrasts, part.num_columns


def names_in(code: str) -> list[tuple[str, bool]]:
    """The variables that a factor reads, and whether each is named through Q()."""
    try:
        nodes = list(ast.walk(ast.parse(code)))
    except SyntaxError:
        raise DataError(
            f'cannot read the term {code!r}. Write a name with spaces or symbols as Q("name").'
        ) from None
    names = [(node.id, False) for node in nodes if isinstance(node, ast.Name)]
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                names.append((name, True))
    return names


def for_patsy(frame: pd.DataFrame, unit: str | None, learning: bool = False) -> pd.DataFrame:
    """Complete rows in the plain dtypes that patsy understands."""
    columns: dict[Any, Any] = {}
    for name, values in frame.items():
        kind = kind_of(values)
        if isinstance(values.dtype, pd.CategoricalDtype) or kind == "text":
            # Categories are far quicker in patsy, but for new data they would have to match.
            levels = values.astype("category").array.remove_unused_categories()
            columns[name] = levels if learning else np.asarray(levels, dtype=object)
        elif kind == "bool" or values.dtype.kind in "iu":
            columns[name] = values.to_numpy(dtype=bool if kind == "bool" else np.int64)
        elif kind in ("number", "duration"):
            columns[name] = Column("exog", str(name), values).numbers(unit)
        else:
            columns[name] = values.array
    index = pd.RangeIndex(len(frame))
    return pd.DataFrame({k: pd.Series(v, dtype=v.dtype) for k, v in columns.items()}, index)
