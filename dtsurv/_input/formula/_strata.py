"""Find the strata of new rows, as those of the fit's rows were found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._errors import DataError, listing
from ..._findings import held_warnings, warn
from ...base._storage import Stored
from ..table._columns import Column, as_column, combine, kind_of
from ._covariates import FormulaCovariates
from ._design import Design


@dataclass(eq=False, repr=False)
class StrataSource(Stored, kind="strata_source"):
    """One of the columns or expressions that a model is stratified by.

    Attributes
    ----------
    name : str
        A column of new data with this name holds the labels.
    design : Design or None
        Computes them if there is none, for an expression.
    other_kind : str or None
        A Series such as ``d.stage >= 2`` keeps the name of the column that it was computed from.
        If the new column's values are of this kind, it is that one, and not the labels.
        It is "unknown" for numbers whose source the fit did not see.
    """

    _saves = "name design other_kind"

    name: str
    design: Design | None
    other_kind: str | None

    @property
    def columns(self) -> list[str]:
        """Those of new data that may be needed."""
        return [self.name, *(self.design.inputs if self.design else ())]

    def without_rows(self, n_rows: int) -> StrataSource:
        """The same, less any of the caller's values that could hold rows."""
        return self._replace(design=self.design and self.design.without_rows(n_rows))

    def read(self, frame: pd.DataFrame) -> Column:
        """The labels of new rows."""
        if self.name in frame:
            if kind_of(frame[self.name]) == self.other_kind:
                raise DataError(
                    f"the strata were given as values that may be computed from {self.name!r}, so "
                    "that column of newdata does not say which stratum a row is in. Pass strata= "
                    'here, or fit with an expression, such as strata="stage >= 2".'
                )
            if self.other_kind == "unknown":
                warn(
                    "unchecked_strata",
                    f"the strata were given as values, and the column {self.name!r} of newdata is "
                    "taken to hold such values. If they were computed from that column, as by "
                    "stage // 2, these are the wrong strata. Pass strata= here to say which.",
                )
            return Column("strata", self.name, frame[self.name])
        needed = self.design.inputs if self.design else [self.name]
        if self.design is None or not set(needed) <= set(frame):
            raise DataError(f"newdata needs the column {listing(needed)}; or pass strata=.")
        return Column("strata", self.name, self.design.labels(frame)[0])


def strata_sources(column: Column) -> list[StrataSource]:
    """How to find the labels of `column` in new data."""
    return [
        StrataSource(part.name, _design_of(part), _other_kind(part))
        for part in column.parts or [column]
    ]


def new_strata(sources: list[StrataSource], frame: pd.DataFrame, given: Any) -> Column:
    """The strata of new rows: from their columns, or `given` as names, labels or one label."""
    if given is None:
        return combine([source.read(frame) for source in sources], "strata")
    names = [given] if isinstance(given, str) else given
    is_short = isinstance(names, list | tuple) and len(names) == len(sources)
    if is_short and all(isinstance(name, str) and name in frame for name in names):
        return combine([Column("strata", name, frame[name]) for name in names], "strata")
    if isinstance(given, str) or (isinstance(given, tuple) and is_short and len(sources) > 1):
        given = pd.Series([given] * len(frame), frame.index, object)
    return as_column(given, "strata", frame.index)


def _design_of(column: Column) -> Design | None:
    if not column.inputs:
        return None
    try:
        with held_warnings():  # the option has given them
            term = FormulaCovariates(f"C({column.name})", column.table, None)
            term.evaluate(None, None, column.table.unit)
    except DataError:  # not every option is a term; the labels can still be passed
        return None
    return term.recipe()


def _other_kind(column: Column) -> str | None:
    if column.is_looked_up or column.inputs:
        return None
    labels = column.values if column.whole is None else column.whole
    if column.table is None or not column.table.has(column.name):
        # 1 would be taken for True.
        return {"bool": "number", "number": "unknown"}.get(kind_of(labels))
    source = column.table.get(column.name, "strata")
    pairs = pd.DataFrame({"source": source.array, "label": labels.array}).drop_duplicates().dropna()
    known = set(pairs["label"])
    is_misread = any(value in known and value != label for value, label in pairs.to_numpy(object))
    return kind_of(source) if is_misread else None
