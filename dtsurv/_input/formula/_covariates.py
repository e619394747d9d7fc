"""Covariates: from a formula or an array to a design matrix."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._engine.common import Bools, Floats, Ints
from ..._errors import DataError
from ..._findings import Finding
from ..sample._sample import Sample
from ..table._columns import Column, align, is_missing, kind_of
from ..table._frames import as_frame, is_foreign_table
from ..table._labels import check_comparisons, check_spelling, refuse_numbers_as_text
from ..table._table import Table
from ._binding import Binder
from ._design import Design
from ._expression import Expression, column_of
from ._factors import Factor, fit_factor
from ._missing_values import check_classes, required_columns
from ._syntax import parse_term, parse_terms
from ._term_inputs import describe_dtype, plain_column


class Covariates:
    """Columns of numbers, a coefficient each, on the input rows."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._required = list(frame.columns)
        self.findings: list[Finding] = []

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
                yield str(name), is_missing(values)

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


class FormulaCovariates(Covariates):
    """The terms on the right of a formula; `frame` has the columns that they read."""

    def __init__(self, text: str, table: Table, rows: Bools | None) -> None:
        self._terms, self._table = parse_terms(text, keep_intercept=True), table
        binder, self._bound = Binder(table, rows, "formula"), dict[str, Expression]()
        for code in dict.fromkeys(factor.code for term in self._terms for factor in term.factors):
            with table.explaining(code, "formula"):
                self._bound[code] = term = binder.bind(parse_term(code))
            if isinstance(term.tree, ast.Name) and term.tree.id not in term.variables:
                raise table.no_such_column(code, "formula")  # one of Python's own, such as "type"
        terms = self._bound.values()
        self._computed = {name for term in terms if not term.is_plain() for name in term.inputs}
        used = {name for term in terms for name in term.inputs}
        arrays = {k: self._ready(k, values) for k, values in binder.columns.items() if k in used}
        super().__init__(pd.DataFrame(arrays, binder.index, copy=False))
        columns = {k: plain_column(self.frame[k], k, table.unit) for k in arrays}
        required = [required_columns(replace(term, columns=columns)) for term in terms]
        self._required = [name for name in arrays if any(name in own for own in required)]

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
        for code, term in self._bound.items():
            if column_of(term.tree) == name:
                refuse_numbers_as_text(labels, name, code)
        return values.array if name in self._computed else categories

    def evaluate(
        self, rows: Ints | None, weight: Floats | None, unit: str | None
    ) -> dict[str, Bools]:
        """Compute the terms on `rows` (None for all); for each, the input rows without a value."""
        self._rows, self._unit = rows, unit
        frame = self.frame if rows is None else self.frame.iloc[rows]
        columns = {str(k): plain_column(values, str(k), unit) for k, values in frame.items()}
        self._dtypes = {k: describe_dtype(columns[k], k in self._computed) for k in columns}
        self._factors, absent = dict[str, Factor](), {}
        for code, term in self._bound.items():
            with self._table.explaining(code, "formula"):
                on_rows = replace(term, columns=columns, index=frame.index)
                self._factors[code] = factor = fit_factor(code, on_rows, unit, weight)
            check_classes(code, factor.term)
            check_comparisons(code, factor.term)
            if factor.levels is not None and factor.declared is None:
                self.findings += check_spelling(code, factor.occurring())
            if (lacking := factor.missing()).any():
                absent[code] = np.zeros(len(self.frame), bool)
                absent[code][slice(None) if rows is None else rows] = lacking
        return absent

    def _narrow_factors(self, rows: Ints | None) -> None:
        if rows is not None and len(rows) < len(self.frame if self._rows is None else self._rows):
            kept = rows if self._rows is None else np.searchsorted(self._rows, rows)
            self._factors = {code: factor.take(kept) for code, factor in self._factors.items()}
            self._rows = rows

    def keys(self, rows: Ints | None) -> list[Floats]:
        """Numbers for `rows` that are equal only where the design matrix will be."""
        self._narrow_factors(rows)
        return [key for factor in self._factors.values() for key in factor.values.T]

    def keep(self, rows: Ints) -> None:
        """Narrow `frame` and the terms to the rows of the sample."""
        self._narrow_factors(rows)
        super().keep(rows)

    def term_frame(self) -> pd.DataFrame:
        """A column for each factor: its values, or the first of several."""
        frame = pd.DataFrame({code: f.first_column() for code, f in self._factors.items()})
        whole = self.frame.select_dtypes("integer").columns.intersection(frame.columns)
        return frame.astype(dict.fromkeys(whole, np.int64))

    def build(self, sample: Sample, absorb_intercept: bool = False) -> tuple[Floats, Design]:
        """The matrix for the rows of `sample`, and the recipe that made it."""
        terms = [patsy.INTERCEPT, *self._terms] if absorb_intercept else self._terms
        if not terms:
            raise DataError('the formula has no terms. Write "x ~ 1" for an intercept alone.')
        design = self.recipe()
        design.code_terms(list(dict.fromkeys(terms)), self._factors, absorb_intercept)
        try:
            return design.assemble(self._factors, self.frame.index), design
        except DataError:  # again on every copy, so that the error names them all
            copies = _every_copy(sample)
            design.assemble({k: f.take(copies) for k, f in self._factors.items()}, sample.index)
            raise

    def recipe(self) -> Design:
        """What computes the factors for new data, without coding them as a matrix."""
        return Design.of_factors(self._factors, self._dtypes, self._required, self._unit)


def _every_copy(sample: Sample) -> Ints:
    return sample.spread(np.arange(len(sample)))
