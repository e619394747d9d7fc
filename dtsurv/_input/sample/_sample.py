"""The one validated sample type."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._engine.common import Bools, Floats, Ints
from ..._engine.ranks import Ranks, rank_sample
from ..._errors import DataError, name_rows
from ..._findings import Finding
from ..._observation._coverage import Coverage, coverage_of
from ..._observation._grid import Grid
from ...base._storage import Stored
from ._merging import MergedRows
from ._survey import Survey

_COLUMNS = ("x", "u", "v", "weight", "rows", "censored_at")


@dataclass(eq=False, repr=False)
class Sample(Stored, kind="sample"):
    """Complete rows with ``u <= x <= v`` and positive weight, in the order they were given.

    Values that differed only by rounding have been made equal, so comparisons can be exact.
    Equal input rows may have been merged into one row here, with their total weight. So whatever
    goes back to the caller a row at a time goes through `spread`, `by_row` or `name_rows`.

    Attributes
    ----------
    x, u, v, weight : ndarray
        Limits are infinite where there is none. A window need not hold its `u`: to find the
        times in it, use `ranks` or `earliest`. Estimates go by `weight`, which includes any survey
        weights, scaled to a mean of 1; counts go by `frequency`, and variances by `sandwich`.
    rows : ndarray
        Each row's position in the input, ascending; for a merged one, that of its first copy.
    input_index : Index
        The labels of all input rows.
    name : str
        What x is called.
    unit : str or None
        The unit of time, if the input had timedeltas.
    precision : float
        The relative precision of the times.
    dropped : dict
        How many input rows were left out, by reason.
    findings : list of Finding
        What every summary must say about these rows.
    merged : MergedRows or None
    grid : Grid
        How the times were rounded.
    survey : Survey or None
        Set if there are survey weights or clusters.
    has_labels : bool
        Whether `input_index` is the caller's, and does not just number the rows.
    censored_at : ndarray or None
        The halves of its last step that each row was followed, if censored; None for the default.
    """

    _saves = (
        "x u v weight rows input_index name unit precision dropped merged grid survey has_labels "
        "censored_at findings"
    )

    x: Floats
    u: Floats
    v: Floats
    weight: Floats
    rows: Ints
    input_index: pd.Index
    name: str
    unit: str | None
    precision: float
    dropped: dict[str, int]
    findings: list[Finding] = field(default_factory=list)
    merged: MergedRows | None = None
    grid: Grid = field(default_factory=Grid)
    survey: Survey | None = None
    has_labels: bool = True
    censored_at: Ints | None = None

    is_left_open: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def ranks(self) -> Ranks:
        """The sample in the engine's form."""
        return rank_sample(self.x, self.earliest, self.v)

    @cached_property
    def coverage(self) -> Coverage:
        """The windows of `ranks`, with any parts of steps."""
        ranks = self.ranks
        if not self.grid.has_partial_steps:  # spares exact times the sorting of their limits
            return Coverage(ranks.lo, ranks.hi)
        u, v = self.u[ranks.order], self.v[ranks.order]
        return coverage_of(self.grid, ranks.times, u, v, ranks.lo, ranks.hi)

    @property
    def closed(self) -> str:
        """The option with which another model reads these windows from `u` and `v`."""
        return "right" if self.is_left_open else "both"

    @property
    def earliest(self) -> Floats:
        """The least number in each window. It is for exact comparisons, not for display."""
        return just_after(self.u) if self.is_left_open else self.u

    @property
    def copies(self) -> Ints:
        """How many input rows each row represents."""
        if self.merged is None:
            return np.ones(len(self), np.int64)
        return self.merged.copies[self.merged.number[self.rows]]

    @property
    def n_rows(self) -> int:
        """The number of input rows used."""
        return len(self) if self.merged is None else int(self.copies.sum())

    @property
    def frequency(self) -> Floats:
        """How many times each row occurs."""
        return self.weight if self.survey is None else self.survey.frequency

    @property
    def relative_weight(self) -> Floats | float:
        """Each row's survey weight over their mean."""
        return 1.0 if self.survey is None else self.weight / self.survey.frequency

    def rescale(self) -> None:
        """Give survey weights a mean of 1 for a row that occurs once, and note the factor."""
        if self.survey is not None and self.survey.is_weighted:
            factor = float(self.frequency.sum() / self.weight.sum())
            self.weight, self.survey.scale = self.weight * factor, self.survey.scale / factor

    def pooled(self, influence: Floats) -> Floats:
        """The values whose product with another statistic's influence is the two's covariance."""
        if self.survey is None:
            return self.weight * influence
        return self.survey.pooled(self.weight, influence)

    def sandwich(self, influence: Floats) -> Floats:
        """The covariance of statistics, from a column of derivatives in `weight` for each."""
        if self.survey is None:
            return influence.T @ (influence * self.weight[:, None])
        pooled = np.empty_like(influence)
        for k, column in enumerate(influence.T):
            pooled[:, k] = self.pooled(column)
        return influence.T @ pooled

    @property
    def nobs(self) -> float:
        """The total frequency weight, as an int when it is whole."""
        total = float(self.frequency.sum())
        return int(total) if total.is_integer() else total

    @property
    def own_weight(self) -> Floats:
        """The frequency weight that each of a row's copies was given."""
        return self.frequency if self.merged is None else self.frequency / self.copies

    @property
    def time_label(self) -> str:
        """The name of x with its unit."""
        return self.name if self.unit is None else f"{self.name} ({self.unit})"

    def _used(self) -> tuple[Ints | slice, Ints | slice]:
        """The input rows that are used, and the row here of each."""
        everything = slice(None)
        is_complete = self.n_rows == len(self.input_index)
        if self.merged is None:
            return everything if is_complete else self.rows, everything
        places = self.merged.place_in(self.rows)
        used = everything if is_complete else np.flatnonzero(places >= 0)
        return used, places[used]

    @property
    def used_rows(self) -> Ints | slice:
        """The positions of the input rows used."""
        return self._used()[0]

    @property
    def index(self) -> pd.Index:
        """The labels of the input rows used."""
        return self.input_index[self.used_rows]

    def spread(self, values: Floats) -> Floats:
        """A new array with the entry of `values` for each input row used."""
        return np.array(values) if self.merged is None else values[self._used()[1]]

    def by_row(self, values: Floats, name: str | None = None) -> pd.Series:
        """`values` on the caller's index."""
        return pd.Series(self.spread(values), self.index, name=name, copy=False)

    def name_rows(self, mask: Bools) -> str:
        """The number and the first labels of the input rows for which `mask` holds."""
        return name_rows(self.index, self.spread(mask))

    def unmerged(self) -> Sample:
        """The same sample with a row for each input row used."""
        if self.merged is None:
            return self
        used, places = self._used()
        survey = self.survey and self.survey._replace(frequency=self.own_weight).take(places)
        rows, weight = np.arange(len(self.input_index))[used], (self.weight / self.copies)[places]
        return self.at(places, rows=rows, weight=weight, merged=None, survey=survey)

    def at(self, places: Any, **changes: Any) -> Sample:
        """The rows at `places`; `changes` must see to the survey and to the merging."""
        columns = {name: getattr(self, name) for name in _COLUMNS if name not in changes}
        taken = {name: values[places] for name, values in columns.items() if values is not None}
        return self._replace(**taken, **changes)

    def places_of(self, part: Sample) -> Ints | slice:
        """Where the rows of `part`, which was taken or unmerged from this sample, are in it."""
        if part is self:
            return slice(None)
        if self.merged is None:
            return np.searchsorted(self.rows, part.rows)
        return np.searchsorted(self.rows, self.merged.first[self.merged.number[part.rows]])

    def take(self, keep: Bools, reason: str) -> Sample:
        """The rows where `keep` is true; the others count as dropped for `reason`."""
        if keep.all():
            return self
        n_dropped = self.dropped.get(reason, 0) + int(self.copies[~keep].sum())
        survey = self.survey and self.survey.take(keep)
        part = self.at(keep, dropped={**self.dropped, reason: n_dropped}, survey=survey)
        part.rescale()
        return part

    def between(self, lo: float, hi: float) -> Bools:
        """Which rows have ``lo <= x <= hi``, up to rounding."""
        slack = self.precision * np.abs(self.x)
        return (self.x + slack >= lo) & (self.x - slack <= hi)

    @property
    def fractional(self) -> Bools:
        """Which rows have a frequency weight that is no count."""
        weight = self.own_weight
        return weight != np.rint(weight)

    def require_drawable(self, plan: str) -> None:
        """Refuse fractional frequency weights under a plan that draws whole rows."""
        if plan == "obvious" and self.survey is not None:
            raise ValueError(
                'resample="obvious" draws each time anew, apart from its survey weight and its '
                'cluster. Use "simple" or "weighted".'
            )
        if plan != "weighted" and not (self.survey and self.survey.n_clusters):
            self.require_whole_weights("drawing rows", 'Use resample="weighted".')

    def require_whole_weights(self, purpose: str, remedy: str = "") -> None:
        """Refuse fractional frequency weights where rows must be counted."""
        if (fractional := self.fractional).any():
            raise DataError(
                f"{purpose} needs whole-number freq_weights, and they are fractional in "
                f"{self.name_rows(fractional)}. {remedy or 'Pass counts of rows.'}"
            )


class LeftOpenSample(Sample, kind="left_open_sample"):
    """A sample with ``u < x <= v``.

    Its class says so, and not an attribute, so that a release that knows only closed windows
    refuses a saved one where it would misread it.
    """

    is_left_open = True


def just_after(limits: Floats) -> Floats:
    """The closed lower limits that let through just what these open ones do."""
    return np.where(np.isinf(limits), limits, np.nextafter(limits, np.inf))
