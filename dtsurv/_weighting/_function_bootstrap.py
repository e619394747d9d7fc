"""The bootstrap of any function of the rows and their weights, with G refitted each time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._errors import DataError, check_choice, listing
from .._findings import warn
from .._input.sample._sample import Sample
from .._input.table._columns import align
from .._input.table._frames import as_frame
from ..base._docstrings import documented
from ..base._model import Model
from ..base._parameters import INTERVALS
from ..base._resampling import ResampleFailed, Resampling, replicate
from ._bootstrap_results import BootstrapResults
from ._sampling_weights import WeightedBootstrap

_COST = 4000  # of a call of the user's function, in rows, from which tasks are sized

Function = Callable[[pd.DataFrame, pd.Series], Any]


@documented
def bootstrap(
    self: Any,
    function: Function,
    *,
    data: Any = None,
    interval: str = "wald",
    n_boot: int | None = None,
    resample: str | None = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BootstrapResults:
    """Give any weighted statistic standard errors that allow for G being estimated.

    Parameters
    ----------
    function : callable
        ``function(rows, weights)`` gets a DataFrame and a Series on one index. Where a resample
        repeats rows, that index has a further level that tells the copies apart. The weights
        are 1/G, refitted to those rows, times any other weights. It returns a number, an array,
        a Series, a dict, or results that have ``params``. A resample in which it raises, or
        returns NaN or other labels, is counted and left out.
    data : DataFrame, optional
        The rows to hand over, aligned with the model's. By default the table of
        ``from_formula`` or, for a model that was built from arrays or loaded, x, u and v.
    interval, n_boot, resample, rng, n_jobs, progress

    Returns
    -------
    BootstrapResults

    Warns
    -----
    ResamplingWarning
        If the function fails in any resample, or over 5% of them have no estimate of G.
    """
    if not callable(function):
        raise TypeError(f"function must be callable as function(rows, weights), not {function!r}")
    check_choice("interval", interval, INTERVALS)
    options = Resampling.read(("simple", "weighted"), resample, n_boot, rng, n_jobs, progress)
    weights = self._sampling_weights().unmerged()
    sample, cap = weights.sample, getattr(self.model, "max_weight", None) or np.inf
    rows = _rows_of(self.model, sample, data)
    scale = _survey_scale(sample)
    each = scale * sample.weight * np.minimum(weights.inverse_prob, cap)
    value = function(rows.copy(), pd.Series(each, rows.index, name="weight"))
    estimates = _as_series(value)
    if (undefined := ~np.isfinite(estimates)).any():
        raise DataError(
            f"function gave no finite value for {listing(estimates.index[undefined])} on the "
            "sample itself. Leave those out of what it returns."
        )
    source = weights.bootstrap(options.plan, [], [_order_of_content(rows)])
    repeats = options.plan == "simple" and (sample.frequency == 1).all()
    statistic = _Call(function, rows, source, estimates.index, cap, scale, repeats)
    replicates = replicate(statistic, options, len(rows) + _COST, keep=len(estimates))
    estimates.name = _title_of(function, value)
    return BootstrapResults(self.model, sample, estimates, replicates, options.plan, interval)


def _survey_scale(sample: Sample) -> float:
    if sample.survey is None or not sample.survey.is_weighted:
        return 1.0
    if np.isnan(sample.survey.scale):
        warn(
            "unknown_survey_scale",
            "these results were saved without the scale of their survey_weights, so the function "
            "gets them with a mean of 1. Means and regressions are right; for totals, refit.",
        )
        return 1.0
    return sample.survey.scale


def _order_of_content(rows: pd.DataFrame) -> Ints:
    """A place for each row that, as far as its cells can be hashed, is the same in any order."""
    hashes = np.zeros(len(rows), np.uint64)
    for _, column in rows.items():
        with suppress(TypeError, ValueError):
            hashes += pd.util.hash_pandas_object(column, index=False).to_numpy()
            hashes *= np.uint64(1_000_003)
    return np.argsort(np.argsort(hashes, kind="stable"))


def _title_of(function: Function, value: Any) -> str:
    """What to call the values in a table: the outcome of a fitted model, or the function."""
    outcome = getattr(getattr(value, "model", None), "endog_names", None)
    name = getattr(function, "__name__", "")
    return outcome if isinstance(outcome, str) else name if name.isidentifier() else "statistic"


def _rows_of(model: Model, sample: Sample, data: Any) -> pd.DataFrame:
    if data is not None:
        frame = as_frame(data)
        if isinstance(data, pd.DataFrame):
            frame = _aligned(frame, model, sample.input_index)
        if len(frame) != len(sample.input_index):
            raise DataError(
                f"data has {len(frame):,} rows, and the model was given "
                f"{len(sample.input_index):,}. Match them."
            )
        _refuse_other_order(frame, sample)
    elif model._origin is None:
        return pd.DataFrame({"x": sample.x, "u": sample.u, "v": sample.v}, sample.index)
    else:
        table, subset = model._origin
        frame = table.frame.whole() if subset is None else table.frame.whole()[subset]
    return frame.iloc[sample.rows]


def _refuse_other_order(frame: pd.DataFrame, sample: Sample) -> None:
    times = frame.get(sample.name)
    if not isinstance(times, pd.Series) or times.dtype.kind not in "iuf":
        return
    values, slack = times.to_numpy(float, na_value=np.nan), 4 * sample.precision
    moved = ~(np.abs(values[sample.rows] - sample.x) <= slack * np.abs(sample.x))
    if not moved.any():
        return
    own, needed = np.unique(sample.x, return_counts=True)
    values, margin = np.sort(values), slack * np.abs(own)
    found = np.searchsorted(values, own + margin, "right") - np.searchsorted(values, own - margin)
    if (found >= needed).all():
        raise DataError(
            f"data has the model's times in another order: {sample.name} differs in "
            f"{sample.name_rows(moved)}. Pass the rows with the labels that the model was given."
        )


def _aligned(frame: pd.DataFrame, model: Model, index: pd.Index) -> pd.DataFrame:
    if model._origin is not None:
        table, subset = model._origin
        if subset is not None and frame.index.equals(table.index):
            return frame[subset]
    elif index.equals(pd.RangeIndex(len(index))) and not frame.index[: len(index)].equals(index):
        raise DataError(
            "data has an index of its own, and the model's rows are only numbered. To match by "
            "position, pass data.reset_index(drop=True); by label, data.sort_index()."
        )
    return align(frame, index, "data")


def _as_series(value: Any) -> pd.Series:
    value = getattr(value, "params", value) if not isinstance(value, pd.Series) else value
    if isinstance(value, pd.DataFrame):
        cells = [f"{row}, {column}" for row in value.index for column in value.columns]
        value = pd.Series(value.to_numpy().ravel(), cells)
    try:
        values = np.ma.asarray(list(value.values()) if isinstance(value, Mapping) else value)
        if value is None or values.size == 0 or values.dtype.kind not in "biufO":
            raise TypeError
        labels = ["value"] if values.ndim == 0 else None
        if isinstance(value, pd.Series | Mapping):
            labels = list(value.keys())
        return pd.Series(np.ma.filled(values.astype(float), np.nan).ravel(), labels)
    except (TypeError, ValueError):
        raise TypeError(
            "function must return numbers: one, an array, a Series, a dict, or results that have "
            f"params; not this {type(value).__name__}"
        ) from None


@dataclass(frozen=True, eq=False)
class _Call:
    function: Function
    rows: pd.DataFrame
    source: WeightedBootstrap
    labels: pd.Index
    cap: float
    scale: float  # from the sample's weights to survey weights as they were given
    repeats: bool  # whether a row that is drawn twice is handed over twice

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        if (drawn := self.source.draw(rng)) is None:
            return None
        weight, inverse_prob = drawn
        times: Ints = (weight > 0).astype(int)
        if self.repeats:
            times = np.rint(self.source.cases.copies(weight)).astype(int)
        each = self.scale * weight / np.maximum(times, 1) * np.minimum(inverse_prob, self.cap)
        places = np.repeat(self.source.rows, times)
        order = np.argsort(places, kind="stable")
        rows = self.rows.take(places[order])
        if self.repeats:  # pandas would match each copy of a label with every other
            rows = rows.set_index(pd.RangeIndex(len(rows), name="draw"), append=True)
        weights = pd.Series(np.repeat(each, times)[order], rows.index, name="weight")
        try:
            found = _as_series(self.function(rows, weights))
        except Exception as error:
            raise ResampleFailed(f"{type(error).__name__}: {error}") from None
        if not found.index.equals(self.labels):
            differing = set(found.index) ^ set(self.labels)
            if differing or not found.index.is_unique:
                odd = [k for k in [*found.index, *self.labels] if k in differing]
                raise ResampleFailed(f"its labels differ from the sample's, in {listing(odd)}")
            found = found[self.labels]
        if (undefined := ~np.isfinite(found)).any():
            raise ResampleFailed(f"it gave no finite value for {listing(found.index[undefined])}")
        return found.to_numpy()
