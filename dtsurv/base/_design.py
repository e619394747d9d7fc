"""Covariates: from a formula or an array to a matrix, and again for new data after pickling."""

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

from .._engine.common import Bools, Floats
from ._columns import Column, align, as_column, is_polars, kind_of
from ._errors import DataError, listing, name_rows
from ._formula import Table, as_frame, parse_terms
from ._sample import Sample
from ._storage import Stored

_KEEP_NAN = patsy.NAAction(NA_types=[])
_MOST_REPEATED_ROWS = 10_000_000


class Covariates:
    """The covariate columns of the input rows, before incomplete rows are dropped."""

    def __init__(
        self, frame: pd.DataFrame, terms: list[patsy.Term] | None = None, table: Table | None = None
    ) -> None:
        self.frame, self._terms, self._table = frame, terms, table

    @classmethod
    def from_terms(cls, text: str, table: Table, rows: Bools | None) -> Covariates:
        """The columns that the right of a formula uses."""
        terms, columns = parse_terms(text, keep_intercept=True), {}
        for code in (factor.code for term in terms for factor in term.factors):
            for name, quoted in names_in(code):
                outside = None if quoted else table.env.namespace.get(name)
                if table.has(name) or quoted:
                    columns[name] = table.get(name, "formula")
                elif isinstance(outside, pd.Series) or _is_array_of(outside, len(table.frame)):
                    columns[name] = as_column(outside, name, table.frame.index).values
            _check_bare_column(code, columns)
        frame = pd.DataFrame({k: v.array for k, v in columns.items()}, table.frame.index)
        return cls(frame if rows is None else frame[rows], terms, table)

    @classmethod
    def from_values(cls, exog: Any, index: pd.Index) -> Covariates:
        """The columns of an array, a Series or a DataFrame."""
        if isinstance(exog, Covariates):
            return exog
        if exog is None:
            return cls(pd.DataFrame(index=index))
        if isinstance(exog, pd.Series):
            exog = exog.to_frame("x1" if exog.name is None else exog.name)
        if isinstance(exog, pd.DataFrame):
            return cls(align(exog, index, "exog").rename(columns=str))
        if is_polars(exog) and hasattr(exog, "columns"):
            frame = as_frame(exog)
        else:
            frame = pd.DataFrame(exog).rename(columns=lambda k: f"x{k + 1}")
        if len(frame) != len(index):
            raise DataError(f"exog has {len(frame):,} rows and endog {len(index):,}. Match them.")
        return cls(frame.set_axis(index))

    def missing(self) -> dict[str, Bools]:
        """For each column, the rows that lack it."""
        return {str(k): Column("exog", str(k), v).missing() for k, v in self.frame.items()}

    def build(self, sample: Sample, absorb_intercept: bool = False) -> tuple[Floats, Design]:
        """The matrix for the rows of `sample`, and the recipe that made it.

        With `absorb_intercept`, terms are coded as if there were an intercept, whatever the
        formula says, and that column is left out.
        """
        frame = self.frame.iloc[sample.rows]
        if self._terms is None or self._table is None:
            design = Design(list(frame.columns))
            if frame.shape[1] == 0 and not absorb_intercept:
                alone = Table(frame, patsy.EvalEnvironment([]))
                return Covariates(self.frame, [patsy.INTERCEPT], alone).build(sample)
            return design.matrix(frame), design
        data = _for_patsy(frame, sample.unit, learning=True)
        terms = [patsy.INTERCEPT, *self._terms] if absorb_intercept else self._terms
        if not terms:
            raise DataError('the formula has no terms. Write "x ~ 1" for an intercept alone.')

        def learn(rows: pd.DataFrame) -> Any:
            description, env = patsy.ModelDesc([], terms), self._table.env  # type: ignore[union-attr]
            return patsy.incr_dbuilder(description, lambda: iter([rows]), env, _KEEP_NAN)

        try:
            with np.errstate(all="ignore"):
                info = learn(data)
                learnt = any(factor.state["transforms"] for factor in info.factor_infos.values())
                whole = (sample.weight % 1 == 0).all()
                if learnt and whole and len(sample) < sample.nobs <= _MOST_REPEATED_ROWS:
                    # Knots and centres must be those of the repeated rows.
                    info = learn(data.loc[data.index.repeat(sample.weight.astype(int))])
        except patsy.PatsyError as error:
            if isinstance(error.__cause__, NameError) and error.__cause__.name:
                raise self._table.no_such_column(error.__cause__.name, "formula") from None
            raise DataError(f"cannot evaluate the formula: {error}") from error
        design = Design.from_patsy(info, list(frame.columns), sample.unit, absorb_intercept)
        return design.evaluate(data, frame.index), design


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
        for absent in Covariates(frame).missing().values():
            complete &= ~absent
        rows, matrix = frame[complete], np.full((len(frame), len(self.names)), np.nan)
        if self._terms is None:
            for k, name in enumerate(self.names):
                matrix[complete, k] = Column("exog", name, rows[name]).numbers(allow_bool=True)
            self._check_finite(matrix[complete], rows.index)
        elif len(rows):
            matrix[complete] = self.evaluate(_for_patsy(rows, self._unit), rows.index)
        return matrix

    def evaluate(self, data: pd.DataFrame, index: pd.Index) -> Floats:
        """Run the formula on complete, prepared rows."""
        if not self.names:
            return np.empty((len(data), 0))
        try:
            with np.errstate(all="ignore"):
                (built,) = patsy.build_design_matrices([self.info(True)], data, _KEEP_NAN)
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


def _is_array_of(value: Any, length: int) -> bool:
    return isinstance(value, np.ndarray | list) and np.shape(value) == (length,)


def _check_bare_column(code: str, columns: dict[str, pd.Series]) -> None:
    """Refuse dates, and numbers held as text, which patsy would turn into a category each."""
    name = code[3:-2] if code.startswith("Q(") else code
    if name not in columns or isinstance(columns[name].dtype, pd.CategoricalDtype):
        return
    kind = kind_of(columns[name])
    if kind == "date":
        raise DataError(f"the covariate {name!r} holds dates. Convert them to numbers.")
    if kind == "text":
        levels = pd.Series(columns[name].dropna().unique(), dtype=object)
        if pd.to_numeric(levels, errors="coerce").notna().mean() > 0.5:
            raise DataError(
                f"the covariate {name!r} holds numbers as text: {listing(levels.to_numpy(), 3)}. "
                f"Convert it with pandas.to_numeric, or write C({code}) for categories."
            )


def _for_patsy(frame: pd.DataFrame, unit: str | None, learning: bool = False) -> pd.DataFrame:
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
