"""The values, intervals and band of an estimate of F that is a step function."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._engine.process import tail_sums
from .._errors import number
from .._input._sample import Sample
from .._observation._exact_time import Cells
from ..base._model import Model
from ..base._pointwise import (
    logit_interval,
    normal_quantile,
    read_points,
    shaped_like,
    steps_taken,
)
from ..base._results import Results
from ..base._summary import probability
from ._follow_up import NEGLIGIBLE, warn_past_follow_up
from ._resampled import ResampledVariance

_LEVEL_SLACK = 1e-9  # F is only as exact as the solver, and must still reach 1/2 at a median
_BAND_TRIM = 0.05
_BAND_GRID = 1000
_BAND_DRAWS = 4000


class CurveEstimates(Results):
    """An estimate of F with masses at distinct times.

    Subclasses supply the variances and random paths of the estimate's error. They are computed
    when first needed and kept, so that they survive `remove_data`.
    """

    _shows_uncorrected: ClassVar[bool] = True

    def __init__(
        self,
        model: Model,
        sample: Sample,
        notes: Iterable[str],
        times: Floats,
        mass: Floats,
        observed: Floats,
    ) -> None:
        super().__init__(model, sample, notes)
        self._times, self._mass, self._observed = times, mass, observed
        self._unit, self._precision = sample.unit, sample.precision
        self._computed: dict[str, Any] = {}
        self.n_boot = 0
        self._notes += sample.grid.describe_curve("cdf, sf and the plot are")
        if sample.grid.step:
            self._notes[-1] += " The quantiles and the mean are those of the exact time."
        self._uncorrected: Floats | None = None  # in place of the ECDF, where times are censored
        self._mass_before, self.mass_beyond, self._horizon = 0.0, 0.0, float(times[-1])

    def _leave(
        self, before: float = 0.0, beyond: float = 0.0, horizon: float | None = None
    ) -> None:
        """Record probability that lies before the first time, or beyond `horizon`."""
        self._mass_before, self.mass_beyond = float(before), float(beyond)
        self._horizon = self._horizon if horizon is None else float(horizon)
        for mass, where in (
            (before, f"before {number(self._times[0])}"),
            (beyond, f"beyond {number(self._horizon)}"),
        ):
            if mass > 0:
                self._notes.append(
                    f"Probability {probability(mass)} lies {where}, where the data say no more. "
                    "The restricted mean counts it at that time."
                )

    def _compute_variance(self) -> Floats:
        """The variance of F at every time."""
        raise NotImplementedError

    def _compute_mean_variance(self) -> float:
        raise NotImplementedError

    def _draw_paths(self, ranks: Ints, size: int, rng: np.random.Generator) -> Floats:
        """Standardised Gaussian paths of the error of F at `ranks`, one a row."""
        raise NotImplementedError

    def _adopt(self, resampled: ResampledVariance) -> None:
        """Take the standard errors from resampling."""
        self._computed["n_discarded"] = resampled.replicates.n_discarded
        self.n_boot = resampled.replicates.n_drawn
        self._notes += resampled.notes
        both = resampled.variance[:-1].reshape(2, -1)[:, : len(self._times)]
        self._computed["cdf_variance"], self._computed["logit_variance"] = both
        self._computed["mean_variance"] = float(resampled.variance[-1])

    @property
    def n_discarded(self) -> int:
        """How many of the resamples had no estimate."""
        return self._computed.get("n_discarded", 0)

    def _compute_once(self, name: str, compute: Callable[[], Any]) -> Any:
        if name not in self._computed:
            self._computed[name] = compute()
        return self._computed[name]

    # The next four are indexed by the number of steps taken: entry 0 is before the first time.
    @cached_property
    def _cdf(self) -> Floats:
        # Summed from the nearer end, so that both tails are accurate and the last value is 1.
        rising = np.cumsum(np.r_[self._mass_before, self._mass])
        return np.where(rising < 0.5, rising, 1 - self._sf)

    @cached_property
    def _sf(self) -> Floats:
        return np.r_[1 - self._mass_before, np.minimum(tail_sums(self._mass) + self.mass_beyond, 1)]

    @cached_property
    def _ecdf(self) -> Floats:
        if self._uncorrected is not None:
            return self._uncorrected
        return np.r_[0.0, np.cumsum(self._observed)] / (self._observed.sum() or 1)

    @cached_property
    def _se(self) -> Floats:
        variance = np.r_[0.0, self._compute_once("cdf_variance", self._compute_variance)]
        return np.sqrt(variance) * (self._sf > 0)

    def _se_at(self, steps: Ints) -> Floats:
        return self._se[steps]

    def _steps(self, t: Any) -> tuple[Floats, Ints]:
        points = read_points(t, "t", self._unit)
        return points, steps_taken(self._times, points, self._precision)

    @property
    def _outliving(self) -> float:
        """The probability of a time after the end of follow-up."""
        return self.mass_beyond if self.mass_beyond > NEGLIGIBLE else 0.0

    def _checked_steps(self, t: Any) -> tuple[Floats, Ints]:
        """`_steps` for the user's own times, which may be past the end of follow-up."""
        points, steps = self._steps(t)
        if self._outliving:
            end = self._cells.end
            warn_past_follow_up(points, {"": end}, self._precision)
        return points, steps

    def _evaluate(self, t: Any, table: Floats) -> Any:
        points, steps = self._checked_steps(t)
        return shaped_like(t, points, table[steps])

    def cdf(self, t: Any) -> Any:
        """F(t), the probability that x is at most `t`: a float for a scalar, else an array."""
        return self._evaluate(t, self._cdf)

    def sf(self, t: Any) -> Any:
        """The survival function ``1 - F(t)``."""
        return self._evaluate(t, self._sf)

    def cumhaz(self, t: Any) -> Any:
        """The cumulative hazard: the sum of mass over probability at risk, up to `t`.

        This is the Nelson–Aalen form, which unlike ``-log(sf(t))`` is finite at the last time.
        Under `rounding` it is ``-log(sf(t))``, but for a last step that nobody outlives.
        """
        hazard = self._cells.hazard_jumps(self._mass, self._sf)[0]
        return self._evaluate(t, np.r_[0.0, np.cumsum(hazard)])

    def cdf_se(self, t: Any) -> Any:
        """The standard error of `cdf`, and so of `sf`, at `t`."""
        points, steps = self._checked_steps(t)
        return shaped_like(t, points, self._se_at(steps))

    @property
    def surv_times(self) -> Floats:
        """The times at which the curve steps."""
        return self._times.copy()

    @property
    def surv_prob(self) -> Floats:
        """The survival function at `surv_times`."""
        return self._sf[1:].copy()

    @property
    def surv_prob_se(self) -> Floats:
        """The standard error of `surv_prob`."""
        return self._se[1:].copy()

    def _first_reaching(self, curve: Floats, p: Any) -> Any:
        """The first time at which `curve`, which has an entry a time, is at least `p`."""
        levels = read_points(p, "p")
        if ((levels < 0) | (levels > 1)).any():
            raise ValueError(f"p must be between 0 and 1, not {p!r}")
        slack = _LEVEL_SLACK * np.minimum(levels, 1 - levels)
        times = self._cells.first_reaching(np.maximum.accumulate(curve), levels, slack)
        return shaped_like(p, levels, times)

    @property
    def _cells(self) -> Cells:
        return Cells(self._times, self._horizon, self._grid, self._precision)

    def quantile(self, p: Any) -> Any:
        """The smallest time at which F is at least `p`; infinite if F never gets there.

        Under `rounding` it is the exact time, interpolated within its step.
        """
        return self._first_reaching(self._cdf[1:], p)

    def quantile_ci(self, p: Any, alpha: float = 0.05) -> tuple[Any, Any]:
        """The lower and upper confidence limits of `quantile`.

        They are the first times at which the pointwise limits for F reach `p` (Brookmeyer and
        Crowley 1982). They stay within the range of the data, or are infinite.
        """
        lower, upper = (limit[1:] for limit in self._limits(normal_quantile(alpha)))
        return self._first_reaching(upper, p), self._first_reaching(lower, p)

    @cached_property
    def _mean(self) -> float:
        first = self._times[0]
        return float(
            first + self._mass @ (self._times - first) + self.mass_beyond * (self._horizon - first)
        )

    def _interval_se(self, steps: Any, se: Floats) -> Floats:
        """`se`, unless resampling has measured the spread on the intervals' own scale."""
        if "logit_variance" not in self._computed:
            return se
        return (np.sqrt(np.r_[0.0, self._computed["logit_variance"]]) * self._cdf * self._sf)[steps]

    def _limits(self, z: float) -> tuple[Floats, Floats]:
        return logit_interval(self._cdf, self._sf, self._interval_se(slice(None), self._se), z)

    def summary_frame(self, t: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """The estimate with pointwise intervals, built on the logit scale.

        Parameters
        ----------
        t : array_like, optional
            The times; by default `surv_times`.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            Indexed by time, with ``cdf``, ``cdf_se``, ``cdf_lower``, ``cdf_upper``, ``sf``,
            ``sf_lower``, ``sf_upper`` and ``ecdf``, the curve that ignores truncation (which is
            Kaplan–Meier's for right-censored times, and absent for interval-censored ones).
        """
        z = normal_quantile(alpha)
        if t is None:
            points, steps, se = self._times, np.arange(len(self._times)) + 1, self._se[1:]
        else:
            points, steps = self._checked_steps(t)
            se = self._se_at(steps)
        cdf, sf = self._cdf[steps], self._sf[steps]
        columns = {"cdf": cdf, "cdf_se": se}
        se = self._interval_se(steps, se)
        columns["cdf_lower"], columns["cdf_upper"] = logit_interval(cdf, sf, se, z)
        columns["sf"] = sf
        columns["sf_lower"], columns["sf_upper"] = logit_interval(sf, cdf, se, z)
        if self._shows_uncorrected:
            columns["ecdf"] = self._ecdf[steps]
        frame = pd.DataFrame(columns, pd.Index(points, name="t"))
        frame[np.isnan(points)] = np.nan
        return frame

    @cached_property
    def _band_ranks(self) -> Ints:
        """The ranks with enough observations on both sides for a normal approximation."""
        share = np.cumsum(self._observed) / (self._observed.sum() or 1)
        inner = (share >= _BAND_TRIM) & (share <= 1 - _BAND_TRIM)
        return np.flatnonzero(inner & (self._cdf[1:] > 0) & (self._sf[1:] > 0))

    def _band_grid(self, most: int) -> Ints:
        ranks = self._band_ranks
        return ranks[np.linspace(0, len(ranks) - 1, min(most, len(ranks))).round().astype(int)]

    def _compute_band_maxima(self) -> Floats:
        grid = self._band_grid(_BAND_GRID)
        if len(grid) == 0:
            return np.zeros(1)
        rng = np.random.default_rng(0)  # a numerical integral, which must not vary between calls
        parts = [self._draw_paths(grid, 500, rng) for _ in range(_BAND_DRAWS // 500)]
        return np.concatenate([np.abs(paths).max(axis=1) for paths in parts]).astype(np.float32)

    def conf_band(self, alpha: float = 0.05) -> pd.DataFrame:
        """A band that holds F at all `surv_times` at once with probability ``1 - alpha``.

        It widens the pointwise intervals by one factor, found from the estimate's limiting
        Gaussian process or else the bootstrap, between the 5% and 95% points of the observed
        times. Beyond them it uses only the fact that F rises.

        Returns
        -------
        DataFrame
            Indexed by time, with ``cdf``, ``cdf_lower``, ``cdf_upper``, and the same for ``sf``.
        """
        z = normal_quantile(alpha)
        maxima = self._compute_once("band_maxima", self._compute_band_maxima)
        wide_lower, wide_upper = self._limits(max(z, float(np.quantile(maxima, 1 - alpha))))
        lower, upper = np.zeros(len(self._times)), np.ones(len(self._times))
        ranks = self._band_ranks
        if len(ranks):
            lower[ranks], upper[ranks] = wide_lower[ranks + 1], wide_upper[ranks + 1]
            lower[ranks[-1] :], upper[: ranks[0]] = lower[ranks[-1]], upper[ranks[0]]
        columns = {"cdf": self._cdf[1:], "cdf_lower": lower, "cdf_upper": upper}
        columns |= {"sf": self._sf[1:], "sf_lower": 1 - upper, "sf_upper": 1 - lower}
        return pd.DataFrame(columns, pd.Index(self._times, name="t", copy=True))

    def remove_data(self) -> None:
        """Discard the rows, after computing all that the curve methods and the summary need.

        The distinct times remain, since the curve steps at them: this does not anonymise.
        """
        self._compute_once("cdf_variance", self._compute_variance)
        self._compute_once("mean_variance", self._compute_mean_variance)
        self._compute_once("band_maxima", self._compute_band_maxima)
        super().remove_data()
