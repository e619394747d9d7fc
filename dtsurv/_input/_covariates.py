"""Covariates: from a formula or an array to a design matrix."""

from __future__ import annotations

import ast
import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._engine.common import Bools, Floats, Ints
from .._errors import DataError
from ._columns import Column, align, kind_of
from ._design import Design, fingerprint
from ._expression import Binder, column_of, columns_in
from ._factors import Levels, Numbers, evaluate_factor
from ._formula import parse_terms, unreadable_term
from ._frames import as_frame, is_foreign_table
from ._gaps import Gaps
from ._labels import check_comparisons, check_spelling
from ._learning import Learner
from ._sample import Sample
from ._table import Table
from ._term_inputs import describe_dtype, evaluate_term, plain_column
from ._typed_numbers import refuse_numbers_as_text

_MOST_REPEATED_ROWS = 10_000_000
_PROBED_ROWS = 8


class Covariates:
    """Columns of numbers, a coefficient each, on the input rows."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._required = list(frame.columns)
        self.notes: list[str] = []

    @staticmethod
    def from_values(exog: Any, index: pd.Index) -> Covariates:
        """The columns of an array, a Series or a DataFrame."""
        if isinstance(exog, Covariates):
            return exog
        if exog is None:
            frame = pd.DataFrame(index=index)
        elif isinstance(exog, pd.Series):
            frame = align(exog.to_frame("x1" if exog.name is None else exog.name), index, "exog")
        elif isinstance(exog, pd.DataFrame):
            frame = align(exog, index, "exog")
        elif is_foreign_table(exog):
            frame = as_frame(exog)
        else:
            frame = pd.DataFrame(exog).rename(columns=lambda k: f"x{k + 1}")
        if len(frame) != len(index):
            raise DataError(f"exog has {len(frame):,} rows and endog {len(index):,}. Match them.")
        if frame.shape[1] == 0:
            return FormulaCovariates("1", Table(frame, patsy.EvalEnvironment([])), None)
        return Covariates(frame.set_axis(index).rename(columns=str))

    @staticmethod
    def constant(sample: Sample) -> Covariates:
        """No covariates, for a sample that has been read."""
        covariates = Covariates.from_values(None, sample.input_index)
        covariates.evaluate(sample.rows, None, sample.unit)
        covariates.keep(sample.rows)
        return covariates

    def missing(self) -> Iterator[tuple[str, Bools]]:
        """Each column that a row cannot do without, with the input rows that lack it."""
        for name, values in self.frame.items():
            if name in self._required:
                yield str(name), Column("exog", str(name), values).missing()

    def evaluate(
        self, rows: Ints | None, weight: Floats | None, unit: str | None
    ) -> dict[str, Bools]:
        """Compute the terms on `rows` (None for all); for each, the input rows without a value."""
        return {}

    def keys(self, rows: Ints | None) -> list[Floats]:
        """Numbers for `rows` that are equal only where the design matrix will be."""
        keys = (Column("exog", str(k), values).comparable() for k, values in self.frame.items())
        return [key if rows is None else key[rows] for key in keys]

    def keep(self, rows: Ints) -> None:
        """Narrow the covariates to the rows of the sample."""
        if len(rows) < len(self.frame):
            self.frame = self.frame.iloc[rows]

    def term_frame(self) -> pd.DataFrame:
        """A column for each covariate."""
        return self.frame

    def build(self, sample: Sample, absorb_intercept: bool = False) -> tuple[Floats, Design]:
        """The matrix for the rows of `sample`, and the recipe that made it.

        With `absorb_intercept`, terms are coded as if there were an intercept, whatever the
        formula says, and that column is left out.
        """
        design = Design(list(self.frame.columns))
        try:
            return design.matrix(self.frame), design
        except DataError:  # again on every copy, so that the error names them all
            design.matrix(self.frame.iloc[_every_copy(sample)].set_axis(sample.index))
            raise


@dataclass(eq=False)
class _Factor:
    """A factor's expression after learning, and its values."""

    tree: ast.expr
    transforms: dict[str, Any]
    values: Numbers | Levels
    has_learnt: bool
    fitted_to: int | None = None


class FormulaCovariates(Covariates):
    """The terms on the right of a formula; `frame` has the columns that they read."""

    def __init__(self, text: str, table: Table, rows: Bools | None) -> None:
        self._terms, self._table = parse_terms(text, keep_intercept=True), table
        binder, self._trees = Binder(table, rows, "formula"), {}
        for code in dict.fromkeys(factor.code for term in self._terms for factor in term.factors):
            try:
                tree = ast.parse(code, mode="eval").body
            except SyntaxError:
                raise unreadable_term(code) from None
            with table.explaining(code, "formula"):
                self._trees[code] = bound = binder.bind(tree)
            if isinstance(bound, ast.Name) and bound.id not in binder.variables:
                raise table.no_such_column(code, "formula")  # one of Python's own, such as "type"
        computed = (tree for tree in self._trees.values() if not _is_bare(tree))
        self._computed = {name for tree in computed for name in columns_in(tree)}
        arrays = {name: self._ready(name, values) for name, values in binder.columns.items()}
        super().__init__(pd.DataFrame(arrays, binder.index, copy=False))
        self._variables = binder.variables
        required = [
            Gaps(tree, self._variables).required(self.frame, self._value)
            for tree in self._trees.values()
        ]
        self._required = [name for name in arrays if any(name in own for own in required)]

    def _value(self, node: ast.expr, columns: Mapping[str, pd.Series]) -> Any:
        """A part of a term on the input rows, before anything is learnt."""
        plain = {k: plain_column(columns[k], k, self._table.unit) for k in columns_in(node)}
        return evaluate_term(node, plain, self._variables, self.frame.index)

    def _ready(self, name: str, values: pd.Series) -> Any:
        """A column's values; text that is only ever a category is looked through just once."""
        if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind not in "OU":
            return values.array
        try:
            categories = pd.Categorical(values.array)
        except TypeError:  # as for lists, which only the caller's own function can read
            return values.array
        if kind_of(labels := pd.Series(categories, values.index)) != "text":
            return values.array
        for code, tree in self._trees.items():
            if column_of(tree) == name:
                refuse_numbers_as_text(labels, name, code)
        return values.array if name in self._computed else categories

    def evaluate(
        self, rows: Ints | None, weight: Floats | None, unit: str | None
    ) -> dict[str, Bools]:
        """Compute the terms on `rows` (None for all); for each, the input rows without a value."""
        self._rows, self._unit = rows, unit
        frame = self.frame if rows is None else self.frame.iloc[rows]
        columns = {str(k): plain_column(values, str(k), unit) for k, values in frame.items()}
        self._dtypes = {
            k: describe_dtype(values, k in self._computed) for k, values in columns.items()
        }
        self._factors, absent = {}, {}
        for code, tree in self._trees.items():
            own = {name: columns[name] for name in columns_in(tree)}
            with self._table.explaining(code, "formula"):
                self._factors[code] = self._fit_factor(code, own, frame.index, weight)
            self._check_factor(code, own, frame.index)
            lacking = self._factors[code].values.missing()
            if lacking.any():
                absent[code] = np.zeros(len(self.frame), bool)
                absent[code][slice(None) if rows is None else rows] = lacking
        return absent

    def _check_factor(self, code: str, columns: Mapping[str, pd.Series], index: pd.Index) -> None:
        factor = self._factors[code]
        tree, variables = factor.tree, self._variables | factor.transforms
        Gaps(tree, variables).check_classes(
            code, columns, index, lambda part: evaluate_term(part, columns, variables, index)
        )
        check_comparisons(code, tree, columns)
        if isinstance(factor.values, Levels) and factor.values.declared is None:
            self.notes += check_spelling(code, factor.values.occurring())

    def _narrow_factors(self, rows: Ints | None) -> None:
        n_evaluated = len(self.frame if self._rows is None else self._rows)
        if rows is not None and len(rows) < n_evaluated:
            kept = rows if self._rows is None else np.searchsorted(self._rows, rows)
            for factor in self._factors.values():
                factor.values = factor.values.take(kept)
            self._rows = rows

    def keys(self, rows: Ints | None) -> list[Floats]:
        """Numbers for `rows` that are equal only where the design matrix will be."""
        self._narrow_factors(rows)
        values = (factor.values.values for factor in self._factors.values())
        return [key for array in values for key in (array.T if array.ndim == 2 else [array])]

    def keep(self, rows: Ints) -> None:
        """Narrow `frame` and the terms to the rows of the sample."""
        self._narrow_factors(rows)
        super().keep(rows)

    def term_frame(self) -> pd.DataFrame:
        """A column for each factor: its values, or the first of several."""
        frame = pd.DataFrame({code: f.values.first_column() for code, f in self._factors.items()})
        whole = self.frame.select_dtypes("integer").columns.intersection(frame.columns)
        return frame.astype(dict.fromkeys(whole, np.int64))

    def _fit_factor(
        self, code: str, columns: dict[str, pd.Series], index: pd.Index, weight: Floats | None
    ) -> _Factor:
        factor = self._learn(code, columns, index)
        is_row_wise = _is_bare(factor.tree) or self._is_row_wise(code, factor, columns, index)
        if weight is not None and (factor.has_learnt or not is_row_wise):
            is_counted = (weight % 1 == 0).all() and len(
                index
            ) < weight.sum() <= _MOST_REPEATED_ROWS
            if is_counted:  # knots and centres must be those of the repeated rows
                rows = np.repeat(np.arange(len(index)), weight.astype(int))
                factor = self._learn(code, _take(columns, rows), index[rows])
                factor.values = factor.values.take(np.searchsorted(rows, np.arange(len(index))))
        factor.fitted_to = None if is_row_wise else fingerprint(factor.tree, columns)
        return factor

    def _learn(self, code: str, columns: Mapping[str, pd.Series], index: pd.Index) -> _Factor:
        learner = Learner(columns, self._variables, index)
        tree = learner.learn(copy.deepcopy(self._trees[code]))
        variables = self._variables | learner.transforms
        values = evaluate_factor(code, tree, columns, variables, index, self._unit)
        return _Factor(tree, learner.transforms, values, learner.has_learnt)

    def _is_row_wise(
        self, code: str, factor: _Factor, columns: Mapping[str, pd.Series], index: pd.Index
    ) -> bool:
        """Whether the rows at either extreme, and some with gaps, get the same values alone."""
        key = factor.values.values.reshape(len(index), -1)[:, 0]
        size, variables = min(_PROBED_ROWS, len(index) // 2), self._variables | factor.transforms
        probes = [np.argpartition(extreme, size)[:size] for extreme in (key, -key) if size]
        gaps = (np.flatnonzero(values.isna().to_numpy())[:1] for values in columns.values())
        for rows in [*probes, *(np.union1d(gap, probes[0]) for gap in gaps if len(gap) and size)]:
            try:
                alone = evaluate_factor(
                    code, factor.tree, _take(columns, rows), variables, index[rows], self._unit
                )
            except Exception:
                return False
            if not factor.values.take(rows).equals(alone):
                return False
        return True

    def build(self, sample: Sample, absorb_intercept: bool = False) -> tuple[Floats, Design]:
        """The matrix for the rows of `sample`, and the recipe that made it."""
        terms = [patsy.INTERCEPT, *self._terms] if absorb_intercept else self._terms
        if not terms:
            raise DataError('the formula has no terms. Write "x ~ 1" for an intercept alone.')
        values = {code: factor.values for code, factor in self._factors.items()}
        design = Design.of_terms(list(dict.fromkeys(terms)), values, absorb_intercept)
        self._hand_over(design)
        try:
            return design.assemble(values, self.frame.index), design
        except DataError:  # again on every copy, so that the error names them all
            copies = _every_copy(sample)
            design.assemble({k: value.take(copies) for k, value in values.items()}, sample.index)
            raise

    def recipe(self) -> Design:
        """What computes the factors for new data, as labels, without coding them."""
        design = Design.of_labels(list(self._factors))
        self._hand_over(design)
        return design

    def _hand_over(self, design: Design) -> None:
        """Give `design` what it needs for new data, and nothing else of the caller's."""
        about = {
            code: {"eval_code": ast.unparse(factor.tree), "fitted_to": factor.fitted_to}
            for code, factor in self._factors.items()
        }
        nodes = [node for factor in self._factors.values() for node in ast.walk(factor.tree)]
        used = {node.id for node in nodes if isinstance(node, ast.Name)}
        variables = {name: value for name, value in self._variables.items() if name in used}
        transforms = {code: factor.transforms for code, factor in self._factors.items()}
        design.remember(about, self._dtypes, self._required, self._unit, (variables, transforms))


def _every_copy(sample: Sample) -> Ints:
    return sample.spread(np.arange(len(sample)))


def _is_bare(tree: ast.expr) -> bool:
    """Whether a factor is a column, or ``C`` of one."""
    match tree:
        case ast.Call(func=ast.Name(id="C"), args=[inner, *_]):
            tree = inner
    return column_of(tree) is not None


def _take(columns: Mapping[str, pd.Series], rows: Ints) -> dict[str, pd.Series]:
    return {name: values.iloc[rows] for name, values in columns.items()}
