"""The number of events, observed or not: a row sampled with probability P represents 1 / P."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse, special

from .._engine.common import Floats
from .._engine.ranks import SINGLE_ROUNDING
from .._errors import DataError, listing, name_rows, refuse_unused
from .._input.sample._sample import Sample
from .._input.sample._ties import snapped
from .._input.table._columns import Column
from .._input.table._frames import as_frame
from ..base._groups import weights_by_group
from ..base._pointwise import normal_quantile
from ..graphics import _counts
from ._nowcast_checks import (
    warn_of_rows,
    warn_of_small_probabilities,
    warn_of_unobserved_covariates,
    warn_of_unobserved_origins,
    warn_of_unobserved_times,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(31)
_LARGEST = 1e15


class Windows(NamedTuple):
    """Windows, with the covariates of each if the model has any."""

    u: Floats
    v: Floats
    exog: Floats


class WindowModel(Protocol):
    """What a fit says of given windows. Results supply one as ``_window_model()``."""

    @property
    def sample(self) -> Sample:
        """The rows that were fitted."""

    def covariates_of(self, cohorts: pd.DataFrame | None) -> Floats:
        """The design matrix of those rows, or of `cohorts`."""

    def probabilities(self, windows: Windows) -> Floats:
        """The probability that each window holds the time."""

    def variances_of(self, windows: Windows, weights: sparse.csr_array) -> Floats:
        """The variance of the product of each row of `weights` with those probabilities."""

    def unobserved_times(self) -> tuple[float | None, float | None]:
        """The times before and after which events may well occur, and are not in the totals."""


def nowcast(self: Any, by: Any = None, alpha: float = 0.05, *, cohorts: Any = None) -> pd.DataFrame:
    """The number of events there are, observed or not.

    Parameters
    ----------
    by : str, list of str or array_like, optional
        A column, an expression or a label for each row, such as the date of onset. Several
        columns give a MultiIndex.
    alpha : float
        The intervals hold the final count with probability ``1 - alpha``. They allow for the error
        in the fit and for randomness in which events were observed, and never go below ``seen``.
    cohorts : DataFrame, optional
        Groups to list even if nothing of them is observed yet: a row each, with the label (in
        the columns that `by` names, or as the index), the limits as ``u`` and ``v``, and any
        covariates. Their total is 0, with an upper limit.

    Returns
    -------
    DataFrame
        ``seen``, ``total``, ``lower`` and ``upper``: one row, or one for each value of `by`.

    Warns
    -----
    DataWarning
        If a total rests on a probability near zero, or leaves out rows that were dropped, origins
        of which nothing is observed yet, or times that no window reaches.
    """
    normal_quantile(alpha)
    model: WindowModel = self._window_model()
    sample = model.sample
    if sample.survey is not None:
        raise ValueError(
            "nowcast counts independent rows, so it has no meaning with survey_weights or "
            "cluster. Give counts as freq_weights."
        )
    warn_of_rows(sample, self.model._by_row.get("event"))
    weights, labels = weights_by_group(self.model, sample, by)
    if by is not None and (parts := self.model._per_row(by, "by").parts):
        labels, order = _in_levels(labels, parts).sortlevel(na_position="last")
        weights = weights[order]
    windows = Windows(sample.u, sample.v, model.covariates_of(None))
    if not (prob := model.probabilities(windows)).all():
        raise DataError(
            f"the fit gives {sample.name_rows(prob == 0)} a sampling probability of 0, so the "
            "total is infinite. Fit a parametric family, or leave those rows out."
        )
    frame = _totals(model, windows, prob, weights, labels, alpha)
    warn_of_small_probabilities(sample, weights, prob, frame["total"], by is not None)
    warn_of_unobserved_times(*model.unobserved_times())
    listed = np.empty(0)
    if by is None:
        refuse_unused("it adds groups: pass by", cohorts=cohorts)
    elif cohorts is not None:
        unobserved, listed = _unobserved_cohorts(model, as_frame(cohorts), labels, alpha)
        frame = pd.concat([frame, unobserved]).sort_index() if len(unobserved) else frame
    warn_of_unobserved_origins(sample, prob, listed)
    if np.ptp(windows.exog, axis=0).any():
        warn_of_unobserved_covariates(
            sample, prob, lambda u, v: model.probabilities(Windows(u, v, windows.exog))
        )
    return frame


def _totals(
    model: WindowModel,
    windows: Windows,
    prob: Floats,
    weights: sparse.csr_array,
    labels: pd.Index,
    alpha: float,
    has_rows: bool = True,
) -> pd.DataFrame:
    odds = np.maximum(1 / prob - 1, 0)
    odds[odds < 1e-12] = 0  # a window that holds everything, but for rounding
    unobserved, squares = weights @ odds, weights @ odds**2
    error = np.sqrt(model.variances_of(windows, weights.multiply(prob**-2).tocsr()))
    lower, upper = np.zeros((2, len(labels)))
    if (some := unobserved > 0).any():
        # Negative binomial, with the mean and variance of the unobserved and half a row more.
        typical = squares[some] / unobserved[some]
        size, spread = has_rows * unobserved[some] / typical + 0.5, error[some] / unobserved[some]
        lower[some] = _unobserved_quantile(size, typical, spread, alpha / 2) * has_rows
        upper[some] = _unobserved_quantile(size, typical, spread, 1 - alpha / (1 + has_rows))
    observed, unobserved = has_rows * weights.sum(axis=1), has_rows * unobserved
    limits = {"lower": np.minimum(lower, unobserved), "upper": np.maximum(upper, unobserved)}
    more = pd.DataFrame({"seen": 0.0, "total": unobserved, **limits}, labels)
    return more.add(observed, axis=0)


def _unobserved_cohorts(
    model: WindowModel, cohorts: pd.DataFrame, present: pd.Index, alpha: float
) -> tuple[pd.DataFrame, Floats]:
    """The rows of those that have none yet, and their upper limits."""
    sample = model.sample
    labels = _cohort_labels(cohorts, present, sample.precision)
    new = ~labels.isin(present)
    cohorts, limits = cohorts[new], []
    for role, none in (("u", -np.inf), ("v", np.inf)):
        if role not in cohorts and np.isfinite(getattr(sample, role)).any():
            raise DataError(f"cohorts needs a column {role!r} with each one's limit.")
        values = cohorts.get(role, pd.Series(none, cohorts.index))
        limit = Column(role, role, values).numbers(sample.unit)
        if (bad := np.isnan(limit)).any():
            raise DataError(f"cohorts lacks {role} in {name_rows(cohorts.index, bad)}.")
        precision = SINGLE_ROUNDING if values.dtype == np.float32 else sample.precision
        limit = snapped(limit, sample.ranks.times, precision)
        limits.append(sample.grid.recorded(limit))
    if not new.any():
        return pd.DataFrame(), np.empty(0)
    windows = Windows(limits[0], limits[1], model.covariates_of(cohorts))
    prob = model.probabilities(windows)
    each = sparse.eye_array(len(prob), format="csr")
    frame = _totals(model, windows, np.fmax(prob, 1 / _LARGEST), each, labels[new], alpha, False)
    frame.loc[~(prob > 0), "upper"] = np.inf
    return frame, limits[1]


def plot_nowcast(
    self: Any, by: Any, ax: Axes | None = None, *, alpha: float = 0.05, cohorts: Any = None
) -> Figure:
    """Draw the counts observed and those expected in the end, for each value of `by`.

    The arguments are those of `nowcast`.
    """
    if by is None:
        raise ValueError("by must give each row's date or group")
    frame = self.nowcast(by, alpha, cohorts=cohorts)
    if frame.index.nlevels > 1:
        labels = [", ".join(map(str, label)) for label in frame.index]
        frame.index = pd.Index(labels, name=", ".join(frame.index.names))
    return _counts.plot_nowcast(frame, alpha, ax)


def _in_levels(labels: pd.Index, parts: Sequence[Column]) -> pd.MultiIndex:
    """From tuples, and perhaps one missing label, to a level for each of the columns `parts`."""
    levels: list[Any] = []
    for k, part in enumerate(parts):
        values = [label[k] if isinstance(label, tuple) else None for label in labels]
        is_categorical = isinstance(part.values.dtype, pd.CategoricalDtype)
        levels.append(pd.Categorical(values, dtype=part.values.dtype) if is_categorical else values)
    return pd.MultiIndex.from_arrays(levels, names=[part.name for part in parts])


def _cohort_labels(cohorts: pd.DataFrame, present: pd.Index, precision: float) -> pd.Index:
    """The label of each cohort, in the form of the labels that the data have."""
    index, levels, is_alike = cohorts.index, [], True
    for k, name in enumerate(present.names):
        own = present.get_level_values(k)
        if name in cohorts:
            level = pd.Index(cohorts[name])
        elif name in index.names or index.nlevels == present.nlevels:
            level = index.get_level_values(name if name in index.names else k)
        else:
            raise DataError(f"cohorts needs the label {name!r}, as a column or in its index.")
        if level.dtype.kind == "f" and own.dtype.kind in "iuf":
            known = np.unique(own.to_numpy(float, na_value=np.nan))
            level = pd.Index(snapped(level.to_numpy(float, na_value=np.nan), known, precision))
        is_alike &= level.dtype == own.dtype or level.isin(own).any()
        levels.append(level.rename(name))
    labels = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    if labels.has_duplicates or not is_alike:
        raise DataError(
            f"cohorts needs one row for each value of {listing(present.names)}, such as "
            f"{listing(present, 2)}, in that column or as its index. It has {listing(labels, 3)}."
        )
    return labels


def _unobserved_quantile(size: Floats, odds: Floats, spread: Floats, p: float) -> Floats:
    """Of a negative binomial count whose `odds` have a lognormal error of that `spread`."""
    with np.errstate(over="ignore"):
        prob = 1 / (1 + odds[:, None] * np.exp(spread[:, None] * _NODES))

    def is_reached(unobserved: Floats) -> Any:
        below = special.betainc(size[:, None], unobserved[:, None] + 1, prob)
        return below @ _NODE_WEIGHTS >= p * _NODE_WEIGHTS.sum()

    lo, hi = np.full(len(size), -1.0), np.ceil(size * odds)
    while (short := ~is_reached(hi) & (hi < _LARGEST)).any():
        lo, hi = np.where(short, hi, lo), np.where(short, 4 * hi, hi)
    is_endless = hi >= _LARGEST
    while (apart := (hi - lo > 1) & ~is_endless).any():
        middle = np.where(apart, np.floor((lo + hi) / 2), hi)
        reached = is_reached(middle)
        lo, hi = np.where(reached | ~apart, lo, middle), np.where(reached, middle, hi)
    return np.where(is_endless, np.inf, hi)
