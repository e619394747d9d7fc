"""Sample ids, from whatever holds them to text that can be compared."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Bools
from .._errors import DataError
from .._findings import warn
from .._input.table._columns import as_column
from .._input.table._frames import Frame, is_foreign_column, is_foreign_table, library_of
from ..base._model import Model

Id = tuple[str | None, ...]
"""An individual's id, after the family's if there is one. None marks a missing part."""


@dataclass(frozen=True, eq=False)
class SampleIds:
    """The ids of the rows of the data, or of the genotypes.

    Attributes
    ----------
    parts : list of Series
        The individual ids, after the family ids if there are any, as they were given.
    index : Index or None
        The index that they were taken from, if nobody said that it holds ids.
    """

    parts: list[pd.Series]
    index: pd.Index | None = None

    @classmethod
    def from_index(cls, index: pd.Index) -> SampleIds:
        """Take a frame's index for its ids."""
        return cls(_family_first(_columns_of(index)), index)

    @property
    def may_be_row_numbers(self) -> bool:
        """Whether the individual ids are an index's unnamed whole numbers."""
        labels = self.parts[-1]
        if self.index is None or labels.name is not None:
            return False
        return labels.dtype.kind in "iu" or all(map(_is_whole, labels.dropna().tolist()))

    def shown(self, rows: Sequence[int] | np.ndarray) -> list[Any]:
        """Some of the ids as they were given, for a message."""
        parts = [part.iloc[rows].tolist() for part in self.parts]
        return parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))


def data_ids(ids: Any, model: Model, index: pd.Index) -> SampleIds:
    """Read ``ids=`` for the rows that `model` was given, whose labels are `index`."""
    if ids is None:
        return SampleIds.from_index(index)
    parts = [
        _named_column(part, model, index) if isinstance(part, str) else _on_rows(part, model, index)
        for part in _split(ids, "ids")
    ]
    return SampleIds(_family_first(parts))


def given_ids(sample_ids: Any) -> SampleIds:
    """Read ``sample_ids=``, which go with the genotypes' rows by position."""
    is_texts = isinstance(sample_ids, list | tuple) and all(isinstance(k, str) for k in sample_ids)
    parts = [sample_ids] if is_texts else _split(sample_ids, "sample_ids")
    if any(isinstance(part, str) for part in parts):
        raise DataError(
            f"sample_ids={sample_ids!r} names no column of the genotypes. Pass one id a row."
        )
    return SampleIds(_family_first([_as_series(part) for part in parts]))


def subset_of(model: Model) -> Bools | None:
    """Which rows of its data frame `model` was given, if ``subset=`` or ``by=`` chose some."""
    return None if model._origin is None else model._origin[1]


def as_text(labels: pd.Series) -> tuple[list[str | None], set[str]]:
    """Each label as text, or None if it is missing; and the texts of those that were numbers."""
    if labels.dtype.kind in "iu" and not labels.hasnans:
        digits = list(map(str, labels.tolist()))
        return list(digits), set(digits)
    is_single = labels.dtype.kind == "f" and labels.dtype.itemsize < 8
    exact_up_to = 2**24 if is_single else 2**53
    texts: list[str | None] = []
    from_numbers = set()
    for label, is_missing in zip(labels.tolist(), labels.isna().tolist(), strict=True):
        if isinstance(label, str):
            texts.append(label.strip() or None)
        elif is_missing or label != label:  # Arrow keeps NaN apart from null
            texts.append(None)
        elif isinstance(label, bytes):
            texts.append(label.decode(errors="backslashreplace").strip() or None)
        elif _is_whole(label):
            if isinstance(label, float) and abs(label) >= exact_up_to:
                raise DataError(
                    f"the sample id {label!r} is a float too large to have kept its last digits. "
                    "Read the ids as text, and pass them as ids= or sample_ids=."
                )
            texts.append(str(int(label)))
            from_numbers.add(str(int(label)))
        else:
            texts.append(str(label))
    return texts, from_numbers


def _is_whole(label: Any) -> bool:
    if isinstance(label, bool) or not isinstance(label, numbers.Real | Decimal):
        return False
    return bool(np.isfinite(float(label))) and label == int(label)  # type: ignore[arg-type]


def _split(ids: Any, role: str) -> list[Any]:
    """One column name or column of values, or a pair of them."""
    if isinstance(ids, str):
        return [ids]
    is_short = isinstance(ids, list | tuple) and len(ids) in (1, 2)
    if is_short and all(isinstance(part, str) or np.ndim(part) == 1 for part in ids):
        return list(ids)
    if is_foreign_table(ids):
        return [ids[name] for name in Frame(ids).names]
    if isinstance(ids, list | tuple):
        ids = np.array(ids, dtype=object)  # so that no integer becomes a float or text
    if np.ndim(ids) not in (1, 2) or 0 in np.shape(ids):
        raise DataError(
            f"{role}= must be a column's name, one id a row, or a (family, individual) pair of "
            f"these, not this {type(ids).__name__}."
        )
    if isinstance(ids, pd.DataFrame | pd.MultiIndex):
        return _columns_of(ids)
    return list(np.asarray(ids).T) if np.ndim(ids) == 2 else [ids]


def _columns_of(labels: pd.DataFrame | pd.Index) -> list[Any]:
    if isinstance(labels, pd.DataFrame):
        return [column for _, column in labels.items()]
    return [labels.get_level_values(level) for level in range(labels.nlevels)]


def _as_series(values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if is_foreign_column(values):  # through NumPy, one null would turn every integer into a float
        items = values.to_list() if library_of(values) == "polars" else values.to_pylist()
        return pd.Series(items, dtype=object, name=getattr(values, "name", None) or None)
    return pd.Series(values, dtype=object if isinstance(values, list | tuple) else None)


def _family_first(parts: list[Any]) -> list[pd.Series]:
    columns = [_as_series(part) for part in parts]
    is_reversed = [str(column.name).upper() for column in columns] == ["IID", "FID"]
    return columns[::-1] if is_reversed else columns


def _named_column(name: str, model: Model, index: pd.Index) -> pd.Series:
    try:
        return model._input_column(name, "ids")
    except DataError:
        if name not in index.names:
            raise
        return pd.Series(index.get_level_values(name))


def _on_rows(values: Any, model: Model, index: pd.Index) -> pd.Series:
    """A Series by its labels, anything else by position, for all the data or for the subset."""
    subset, has_labels = subset_of(model), isinstance(values, pd.Series)
    values = _as_series(values)
    is_of_all_rows = subset is not None and len(values) == len(subset)
    if is_of_all_rows and (not has_labels or values[subset].index.equals(index)):
        return values[subset]
    if not has_labels:
        if len(values) != len(index):
            raise DataError(
                f"ids= has {len(values):,} values, and the null model was given {len(index):,} "
                "rows. Pass one id a row, or a Series with the data's index."
            )
        return values
    aligned = as_column(values, "ids", index).values
    if model._origin is not None:
        is_numbered = not model._origin[0].frame.has_labels
    else:
        is_numbered = model.formula is None and index.equals(pd.RangeIndex(len(index)))
    if is_numbered and not values.index.equals(index):
        warn(
            "ids_aligned_by_index",
            "ids= was aligned by its index with the null model's row numbers. If the model was "
            "built from arrays or Polars in the order of these ids, pass ids.to_numpy().",
        )
    return aligned
