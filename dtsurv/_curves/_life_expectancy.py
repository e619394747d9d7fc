"""``life_expectancy``, for every kind of results: each supplies `_time_left` and `_unit`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import DataError, number
from .._findings import held_warnings, largest_of_each, warn
from ..base._pointwise import by_row_and_time, logit_interval, normal_quantile, read_points
from ..base._results import Results

NOT_A_CURVE = (
    "For a curve, versus must be the curve of another sample in the same unit, as from "
    "dtsurv.fit(..., by=). To compare covariates, fit a regression."
)


class TimeLeft(NamedTuple):
    """Mean times left, with a row for each profile of covariates and a column for each age.

    Attributes
    ----------
    labels : Index or None
        The profiles'; None for a model without covariates that was given none.
    estimates, gradients : ndarray
        The gradients have one more axis, in whatever `variances_of` takes.
    variances_of : callable
        From a row of gradients for each statistic to their variances.
    end : float
        The latest time that the estimate allows.
    bounds : ndarray or None
        For masses on intervals: the lowest and the highest estimate at each age.
    """

    labels: pd.Index | None
    estimates: Floats
    gradients: Floats
    variances_of: Callable[[Floats], Floats]
    end: float = np.inf
    bounds: Floats | None = None

    def variances(self) -> Floats:
        """That of each estimate, in one row; NaN where the estimate is not finite."""
        known = np.isfinite(self.estimates.ravel())
        variances = np.full(len(known), np.nan)
        variances[known] = self.variances_of(self.gradients.reshape(len(known), -1)[known])
        return variances


def life_expectancy(
    self: Any,
    at: Any,
    newdata: Any = None,
    until: Any = None,
    versus: Any = None,
    *,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The mean time left to those whose time exceeds `at`.

    Parameters
    ----------
    at : float or array_like
    newdata : DataFrame, dict or array
        For a regression: a profile of covariates in each row, with its stratum if there are strata.
    until : float, optional
        Count no time after this.
    versus : optional
        Estimate differences from this. For a regression it is one profile, or one for each row of
        `newdata`, and the standard errors allow for the fit that both share. For a curve it is the
        curve of another, independent sample.
    alpha : float
        The intervals have level ``1 - alpha``.

    Returns
    -------
    DataFrame
        ``estimate``, ``se``, ``lower`` and ``upper``, with a row for each profile and each of
        `at`. Turnbull's estimate adds ``lower_bound`` and ``upper_bound``, the extremes of
        ``estimate`` over all ways to place the masses inside their intervals.

    Warns
    -----
    DataWarning
        If the answer needs times that lie before or beyond what the data can show.
    """
    ages, end = _read_ages(at, until, self._unit)
    with held_warnings() as held:  # many profiles can give the same one
        left: TimeLeft = self._time_left(newdata, ages, end)
        most = None
        if versus is None:
            variances = left.variances()
            most = np.tile(min(end, left.end) - ages, len(left.estimates))
        elif isinstance(versus, Results):
            _check_independent(self, versus)
            other = versus._time_left(None, ages, end)  # type: ignore[attr-defined]
            left, variances = _difference(left, other), left.variances() + other.variances()
        else:
            other = self._time_left(versus, ages, end)
            left = _difference(left, other)._replace(gradients=left.gradients - other.gradients)
            variances = left.variances()
    for finding in largest_of_each(held):
        finding.issue()
    labels = pd.Index(ages, name="at") if left.labels is None else left.labels
    if left.labels is not None and np.ndim(at):
        labels = by_row_and_time(labels, ages, "at")
    columns = _with_intervals(left.estimates.ravel(), variances, alpha, most)
    if left.bounds is not None:
        columns["lower_bound"], columns["upper_bound"] = left.bounds.T
    return pd.DataFrame(columns, labels)


def read_until(until: Any, unit: str | None) -> float:
    """The time at which to stop counting; infinite for None."""
    if until is None:
        return np.inf
    if np.ndim(until) or np.isnan(end := read_points(until, "until", unit)[0]):
        raise ValueError(f"until must be one time, not {until!r}")
    return float(end)


def _read_ages(at: Any, until: Any, unit: str | None) -> tuple[Floats, float]:
    ages, end = read_points(at, "at", unit), read_until(until, unit)
    if len(ages) == 0 or not np.isfinite(ages).all():
        raise ValueError(f"at must be one or more finite times, not {at!r}")
    if ages.max() >= end:
        raise ValueError(f"until ({number(end)}) must come after at ({number(ages.max())})")
    return ages, end


def _check_independent(one: Any, other: Any) -> None:
    are_curves = hasattr(one, "_curve") and hasattr(other, "_curve")
    if not are_curves or other is one or other._unit != one._unit:
        raise ValueError(f"versus cannot be these results. {NOT_A_CURVE}")
    if one._has_clusters and other._has_clusters:
        warn(
            "shared_clusters",
            "the standard error of this difference takes the two samples as independent. If a "
            "cluster has rows in both, it is wrong: fit one regression on the group, with "
            "cluster=.",
        )


def _difference(own: TimeLeft, other: TimeLeft) -> TimeLeft:
    """The estimates and their bounds; the gradients are left as they are."""
    if len(other.estimates) not in (1, len(own.estimates)):
        raise DataError(
            f"versus has {len(other.estimates):,} rows. Pass one, or one for each of the "
            f"{len(own.estimates):,} in newdata."
        )
    bounds = None
    if own.bounds is not None or other.bounds is not None:
        first, second = (x.estimates.T if x.bounds is None else x.bounds for x in (own, other))
        bounds = first - second[:, ::-1]
    with np.errstate(invalid="ignore"):
        return own._replace(estimates=own.estimates - other.estimates, bounds=bounds)


def _with_intervals(
    estimate: Floats, variance: Floats, alpha: float, most: Floats | None
) -> dict[str, Floats]:
    """The intervals stay between 0 and `most`; None is for differences."""
    se, z = np.sqrt(np.maximum(variance, 0)), normal_quantile(alpha)
    lower, upper = estimate - z * se, estimate + z * se
    if most is not None:
        with np.errstate(all="ignore"):
            share = np.clip(estimate / most, 0, 1)
            bounded = most * np.array(logit_interval(share, 1 - share, se / most, z))
            factor = np.exp(z * se / estimate)
            limits = np.where(np.isinf(most), [estimate / factor, estimate * factor], bounded)
        lower, upper = np.where(se > 0, limits, [lower, upper])
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
