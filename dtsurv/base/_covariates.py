"""Covariates: from a formula or an array to a design matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._engine.common import Bools, Floats
from ._columns import Column, align, as_column, is_polars, kind_of
from ._design import KEEP_NAN, Design, for_patsy, names_in
from ._errors import DataError, listing
from ._formula import Table, as_frame, parse_terms
from ._sample import Sample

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
        data = for_patsy(frame, sample.unit, learning=True)
        terms = [patsy.INTERCEPT, *self._terms] if absorb_intercept else self._terms
        if not terms:
            raise DataError('the formula has no terms. Write "x ~ 1" for an intercept alone.')

        def learn(rows: pd.DataFrame) -> Any:
            description, env = patsy.ModelDesc([], terms), self._table.env  # type: ignore[union-attr]
            return patsy.incr_dbuilder(description, lambda: iter([rows]), env, KEEP_NAN)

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
