"""What the results of every step estimate of F can do."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import refuse_unused
from .._findings import Finding
from .._input.sample._given import Range
from .._input.sample._sample import Sample
from ..base._model import Model
from ..base._pointwise import logit_interval, normal_quantile, shaped_like
from ..base._results import Results
from . import _life_expectancy
from ._covariance import CurveCovariance
from ._curve_display import brief_line, plot
from ._life_expectancy import NOT_A_CURVE, TimeLeft
from ._reach import Reach
from ._step_curve import StepCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CurveResults(Results):
    """A `StepCurve` with a `CurveCovariance`.

    Variances are computed when first needed and then kept, so that they survive `remove_data`.
    """

    _saves = "_curve _computed n_boot"
    _title: ClassVar[str]
    _curve_label: ClassVar[str]
    _shows_uncorrected: ClassVar[bool] = True

    def __init__(
        self, model: Model, sample: Sample, findings: Iterable[Finding], curve: StepCurve
    ) -> None:
        super().__init__(model, sample, [*findings, *curve.findings()])
        self._curve, self.n_boot = curve, 0
        self._computed: dict[str, Any] = {}

    def _new_covariance(self) -> CurveCovariance:
        """The estimator's own, from the rows."""
        raise NotImplementedError

    @cached_property
    def _covariance(self) -> CurveCovariance:
        if self.model._stored_sample is None:
            return CurveCovariance(self._curve, self._computed)
        return self._new_covariance()

    def _given(self) -> Range:
        """The open range that the user conditioned on."""
        return Range()

    def _reach(self) -> Reach:
        lo, hi = self._given()
        return Reach.of(self._curve.cells, self.model._sample, self._grid.first_after(lo), hi)

    @property
    def _unit(self) -> str | None:
        return self._curve.unit

    @property
    def mass_beyond(self) -> float:
        """The probability left beyond the last time, about which the data say no more."""
        return self._curve.mass_beyond

    @property
    def n_discarded(self) -> int:
        """How many of the resamples had no estimate."""
        return self._computed.get("n_discarded", 0)

    @property
    def surv_times(self) -> Floats:
        """The times at which the curve steps."""
        return self._curve.times.copy()

    @property
    def surv_prob(self) -> Floats:
        """The survival function at `surv_times`."""
        return self._curve.sf[1:].copy()

    @property
    def surv_prob_se(self) -> Floats:
        """The standard error of `surv_prob`."""
        return self._covariance.se[1:].copy()

    def cdf(self, t: Any) -> Any:
        """F(t), the probability that x is at most `t`: a float for a scalar, else an array."""
        return self._curve.evaluate(t, self._curve.cdf)

    def sf(self, t: Any) -> Any:
        """The survival function ``1 - F(t)``."""
        return self._curve.evaluate(t, self._curve.sf)

    def cumhaz(self, t: Any) -> Any:
        """The cumulative hazard: the sum of mass over probability at risk, up to `t`.

        This is the Nelson–Aalen form, which unlike ``-log(sf(t))`` is finite at the last time.
        Under `rounding` it is ``-log(sf(t))``, but for a last step that nobody outlives.
        """
        return self._curve.evaluate(t, self._curve.cumhaz)

    def cdf_se(self, t: Any) -> Any:
        """The standard error of `cdf`, and so of `sf`, at `t`."""
        points, steps = self._curve.steps(t)
        return shaped_like(t, points, self._covariance.se_at(steps))

    def quantile(self, p: Any) -> Any:
        """The smallest time at which F is at least `p`; infinite if F never gets there.

        Under `rounding` it is the exact time, interpolated within its step.
        """
        times = self._curve.first_reaching(self._curve.cdf, p)
        self._curve.check_unplaced(np.fmax.reduce(np.ravel(times), initial=-np.inf))
        return times

    def quantile_ci(self, p: Any, alpha: float = 0.05) -> tuple[Any, Any]:
        """The lower and upper confidence limits of `quantile`.

        They are the first times at which the pointwise limits for F reach `p` (Brookmeyer and
        Crowley 1982). They stay within the range of the data, or are infinite.
        """
        lower, upper = self._covariance.limits(normal_quantile(alpha))
        return self._curve.first_reaching(upper, p), self._curve.first_reaching(lower, p)

    def mean(self, until: Any = None) -> float:
        """The mean of the time or, given `until`, of the lesser of the two.

        If probability is left beyond the data, the mean stops there too, with a warning.
        """
        return self._curve.mean(self._curve.checked_until(until))

    def mean_se(self, until: Any = None) -> float:
        """The standard error of `mean`."""
        return self._covariance.mean_se(self._curve.checked_until(until))

    def mean_ci(self, alpha: float = 0.05, until: Any = None) -> tuple[float, float]:
        """The lower and upper confidence limits of `mean`.

        They are symmetric on the logit scale of the range of the data, and so stay inside it.
        """
        return self._covariance.mean_ci(alpha, self._curve.checked_until(until))

    life_expectancy = _life_expectancy.life_expectancy

    def _time_left(self, newdata: Any, ages: Floats, until: float) -> TimeLeft:
        refuse_unused(f"a curve has no covariates. {NOT_A_CURVE}", newdata=newdata)
        curve, reach = self._curve, self._reach()
        curve.check_unplaced(until)
        estimates, gradients = reach.time_left(curve.cell_masses, ages, until, curve.outliving)
        variances_of, end = self._covariance.variances_of, reach.cells.end
        bounds = curve.time_left_bounds(ages, until)
        return TimeLeft(None, estimates[None], gradients[None], variances_of, end, bounds)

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
        z, curve, covariance = normal_quantile(alpha), self._curve, self._covariance
        if t is None:
            points, steps, se = curve.times, np.arange(len(curve.times)) + 1, covariance.se[1:]
        else:
            points, steps = curve.steps(t)
            se = covariance.se_at(steps)
        cdf, sf = curve.cdf[steps], curve.sf[steps]
        columns = {"cdf": cdf, "cdf_se": se}
        se = covariance.interval_se(steps, se)
        columns["cdf_lower"], columns["cdf_upper"] = logit_interval(cdf, sf, se, z)
        columns["sf"] = sf
        columns["sf_lower"], columns["sf_upper"] = logit_interval(sf, cdf, se, z)
        if self._shows_uncorrected:
            columns["ecdf"] = curve.ecdf[steps]
        frame = pd.DataFrame(columns, pd.Index(points, name="t"))
        frame[np.isnan(points)] = np.nan
        return frame

    def conf_band(self, alpha: float = 0.05) -> pd.DataFrame:
        """A simultaneous confidence band for F at `surv_times`, of level ``1 - alpha``.

        It widens the pointwise intervals by one factor, found from the estimate's limiting
        Gaussian process or else the bootstrap, between the 5% and 95% points of the observed
        times. Beyond them it uses only the fact that F rises.

        Returns
        -------
        DataFrame
            Indexed by time, with ``cdf``, ``cdf_lower``, ``cdf_upper``, and the same for ``sf``.
        """
        curve, (lower, upper) = self._curve, self._covariance.band(alpha)
        columns = {"cdf": curve.cdf[1:], "cdf_lower": lower, "cdf_upper": upper}
        columns |= {"sf": curve.sf[1:], "sf_lower": 1 - upper, "sf_upper": 1 - lower}
        return pd.DataFrame(columns, pd.Index(curve.times, name="t", copy=True))

    plot = plot
    _brief = brief_line

    def _plot_as_group(self, ax: Axes, label: str, place: int, _: int, **options: Any) -> None:
        self.plot(ax, **{"ecdf": False, "label": label, "color": f"C{place}", **options})

    def remove_data(self) -> None:
        """Discard the rows. The curve, its intervals and the summary remain.

        So do the distinct times, since the curve steps at them: this does not anonymise.
        """
        self._covariance.keep_all()
        super().remove_data()
