"""The results of `DoubleTruncParametric`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.iolib.summary import Summary

from .._curves import _fit_check, _life_expectancy, _nowcast
from .._curves._curve_display import QUANTILES
from .._curves._life_expectancy import TimeLeft, read_until
from .._engine.common import Floats
from .._engine.optimize.maximise import jacobian
from .._errors import DataError, check_choice, number, refuse_unused
from .._findings import Finding, held_warnings
from .._observation._exact_time import Cells
from ..base._axes import new_axes
from ..base._pointwise import by_row_and_time, normal_quantile, read_points, shaped_like
from ..base._summary import build_summary, figure, interval_headers
from ..graphics._curves import label_axes
from ..regression._base import RegressionResults
from ..regression._prediction import SURVIVAL, Prediction
from . import _landmarks, _mean_times
from ._against_npmle import draw_against, npmle_curve
from ._fitted_distribution import FittedDistribution
from ._fitted_windows import ParametricWindows
from ._notes import findings_of_curve, findings_of_fit, findings_of_rivals, warn_if_irregular
from ._time_distributions import LocationDistribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._parametric import DoubleTruncParametric

_NEEDS_NEWDATA = "newdata must hold the covariates of the curves that you want"


class DoubleTruncParametricResults(RegressionResults, kind="parametric_results"):
    """A fitted family, with statsmodels' inference on its parameters and the curve methods.

    With covariates, each curve method needs `newdata`: one row of them. Standard errors are by the
    delta method.

    Attributes
    ----------
    nobs, n_dropped, converged
    llf, aic, bic : float
        The log-likelihood of the times given their windows, on the scale of x, and the criteria.
    """

    _saves = "_eta _eta_cov _times _unit _n_events llf converged aic bic _npmle"
    _title = "Parametric model under truncation"

    def __init__(
        self, model: DoubleTruncParametric, eta: Floats, information: Floats, rivals: list[Floats]
    ) -> None:
        sample, dist, likelihood = model._sample, model._dist, model._likelihood
        super().__init__(model, sample)
        cov, effective_df = np.linalg.inv(information), float(len(eta))
        if sample.survey is not None:
            with np.errstate(all="ignore"):
                cov = sample.sandwich(dist.gradients(eta, likelihood.exog, likelihood.terms) @ cov)
            effective_df = float(np.sum(cov * information))
        self._eta, self._eta_cov = eta, cov
        self._times, self._unit = sample.ranks.times, sample.unit
        to_natural = jacobian(dist.natural, eta)
        self._set_parameters(model.exog_names, dist.natural(eta), to_natural @ cov @ to_natural.T)
        with np.errstate(all="ignore"):
            self.llf, self.converged = likelihood.loglike(eta), True
        self.aic = 2 * effective_df - 2 * self.llf
        self.bic = float(np.log(self.nobs) * effective_df - 2 * self.llf)
        self._n_events = float(sample.frequency @ ~likelihood.is_censored)
        self._npmle: list[Floats] | None = None
        self._findings += findings_of_fit(self._fitted, effective_df)
        self._findings += findings_of_rivals(self._fitted, self.llf, rivals)

    @cached_property
    def _fitted(self) -> FittedDistribution:
        cells = Cells(self._times, self._times[-1], self._grid, 0.0)
        is_censored = self._n_events < self.nobs * (1 - 1e-9)
        return FittedDistribution(self.model, self._eta, self._eta_cov, cells, is_censored)

    @property
    def _has_location(self) -> bool:
        return isinstance(self.model._dist, LocationDistribution)

    def _design_info(self) -> Any:
        return self.model._design.info() if self._has_location else None

    def _row(self, newdata: Any) -> Floats:
        if newdata is None and not self.model._is_plain:
            raise ValueError("the curve depends on the covariates: pass one row as newdata=")
        exog, _ = self._profiles(newdata)
        if len(exog) != 1:
            raise DataError(f"newdata must be one row, not {len(exog):,}. Use predict_survival.")
        return exog[0]

    def _profiles(self, newdata: Any) -> tuple[Floats, pd.Index | None]:
        if newdata is None:
            if not self.model._is_plain:
                raise ValueError(_NEEDS_NEWDATA)
            return self.model._plain_row[None, :], None
        exog, frame = self._new_rows(newdata)
        return exog, frame.index

    def _read_times(self, t: Any, exog: Floats) -> Floats:
        points = read_points(t, "t", self._unit)
        self._fitted.warn_if_far(points, exog)
        return points

    def _at(self, t: Any, newdata: Any, function: Callable[[Floats, Floats], Floats]) -> Any:
        points = self._read_times(t, row := self._row(newdata))
        return shaped_like(t, points, function(points, row))

    def _require(self, what: str, *families: str) -> None:
        if self.model.family not in families:
            raise ValueError(f"{what} is given for family={' or '.join(map(repr, families))} only")

    @property
    def surv_times(self) -> Floats:
        """The distinct observed times."""
        return self._times.copy()

    @property
    def surv_prob(self) -> Floats:
        """The survival function at `surv_times`, for a model without covariates."""
        return self.sf(self._times)

    @property
    def surv_prob_se(self) -> Floats:
        """The standard error of `surv_prob`."""
        return self.cdf_se(self._times)

    def cdf(self, t: Any, newdata: Any = None) -> Any:
        """F(t): a float for a scalar, else an array."""
        return self._at(t, newdata, self._fitted.cdf)

    def sf(self, t: Any, newdata: Any = None) -> Any:
        """The survival function ``1 - F(t)``; at infinity, the cure fraction."""
        return self._at(t, newdata, self._fitted.sf)

    def cumhaz(self, t: Any, newdata: Any = None) -> Any:
        """The cumulative hazard, ``-log(sf(t))``."""
        return self._at(t, newdata, self._fitted.cumhaz)

    def pdf(self, t: Any, newdata: Any = None) -> Any:
        """The density."""
        return self._at(t, newdata, self._fitted.pdf)

    def cdf_se(self, t: Any, newdata: Any = None) -> Any:
        """The standard error of `cdf`, and so of `sf`."""
        return self._at(t, newdata, self._fitted.cdf_se)

    def conf_band(self, alpha: float = 0.05, newdata: Any = None) -> pd.DataFrame:
        """Scheffé's simultaneous confidence band for F, at `surv_times`."""
        normal_quantile(alpha)
        z = np.sqrt(special.chdtri(len(self._eta), alpha))
        return self._fitted.frame(self._times, self._row(newdata), z).drop(columns="cdf_se")

    def quantile(self, p: Any, newdata: Any = None) -> Any:
        """The time at which F is `p`; infinite if it never gets there."""
        points = read_points(p, "p")
        if ((points < 0) | (points > 1)).any():
            raise ValueError(f"p must be between 0 and 1, not {p!r}")
        times = self._fitted.quantiles(points, row := self._row(newdata))
        self._fitted.warn_if_far(times, row)
        return shaped_like(p, points, times)

    def quantile_ci(self, p: Any, alpha: float = 0.05, newdata: Any = None) -> tuple[Any, Any]:
        """Confidence limits of `quantile`, symmetric in the log for a positive time.

        With a cure fraction, they are the times at which the pointwise limits of F first reach
        `p`, and may be infinite.
        """
        times, z = np.ravel(self.quantile(p, newdata)), normal_quantile(alpha)
        with held_warnings():  # quantile has warned of newdata already
            row = self._row(newdata)
        lower, upper = self._fitted.quantile_limits(read_points(p, "p"), times, row, z)
        return shaped_like(p, times, lower), shaped_like(p, times, upper)

    def mean(self, newdata: Any = None, until: Any = None) -> float:
        """The mean of the time or, given `until`, of the lesser of the two.

        Without `until` it is infinite if there is a cure fraction. For a spline with no given
        support it stops where the data do, with a warning if many outlive that.
        """
        end = read_until(until, self._unit)
        return _mean_times.restricted_mean(self._fitted, self._row(newdata), end)

    life_expectancy = _life_expectancy.life_expectancy

    def _time_left(self, newdata: Any, ages: Floats, until: float) -> TimeLeft:
        return _mean_times.time_left(self._fitted, *self._profiles(newdata), ages, until)

    def mode(self, newdata: Any = None) -> float:
        """The modal age at death of a Gompertz density, or the later peak of a Makeham density.

        It is the start of the support if the density only falls.
        """
        self._require("the mode", "gompertz", "makeham")
        return _landmarks.mode(self._fitted, self._row(newdata), self._eta)

    def mode_ci(self, alpha: float = 0.05, newdata: Any = None) -> tuple[float, float]:
        """Confidence limits of `mode`, by the delta method; NaN if it is an end of the support."""
        self._require("the mode", "gompertz", "makeham")
        return _landmarks.mode_limits(self._fitted, self._row(newdata), normal_quantile(alpha))

    def endpoint(self, newdata: Any = None) -> float:
        """The latest possible time of a generalised Pareto fit; infinite unless ``shape < 0``."""
        self._require("the endpoint", "genpareto")
        return _landmarks.endpoint(self._fitted, self._row(newdata))

    def endpoint_ci(self, alpha: float = 0.05, newdata: Any = None) -> tuple[float, float]:
        """The profile-likelihood limits of `endpoint`, which need the model's rows.

        The upper one is infinite if the data allow a distribution without an end, and both are if
        they rule out any end.
        """
        self._require("the endpoint", "genpareto")
        if np.isnan(row := self._row(newdata)).any():
            return np.nan, np.nan
        warn_if_irregular(self._fitted)
        with np.errstate(all="ignore"):
            return _landmarks.endpoint_limits(self._fitted, row, normal_quantile(alpha))

    def conf_int(
        self, alpha: float = 0.05, *, interval: str | None = None, method: str | None = None
    ) -> pd.DataFrame:
        """Wald intervals; for a generalised Pareto shape below -0.5, with a warning."""
        warn_if_irregular(self._fitted)
        return super().conf_int(alpha, interval=interval, method=method)

    def predict(self, newdata: Any = None, *, which: str = "linear") -> pd.Series:
        """The linear predictor, or with ``which="median"`` the median time, for each row."""
        check_choice("which", which, ("linear", "median") if self._has_location else ("median",))
        exog, frame = self._new_rows(newdata)
        if which == "linear":
            values = self.model._dist.locate(self._eta, exog)[0]
        else:
            values = self._fitted.quantiles(np.full(len(exog), 0.5), exog)
            self._fitted.warn_if_far(values, exog)
        return pd.Series(values, frame.index, name=which)

    def predict_survival(self, newdata: Any, t: Any = None) -> pd.DataFrame:
        """The survival function: a row for each row of `newdata`, a column for each time."""
        if newdata is None:
            raise ValueError(_NEEDS_NEWDATA)
        exog, index = self._profiles(newdata)
        points = self._read_times(self._times if t is None else t, exog)
        survival = self._fitted.sf(np.tile(points, len(exog)), exog.repeat(len(points), axis=0))
        return pd.DataFrame(survival.reshape(len(exog), -1), index, pd.Index(points, name="t"))

    def get_prediction(self, newdata: Any = None, *, t: Any = None) -> Prediction:
        """The linear predictor or, given `t`, survival, with standard errors and intervals.

        Parameters
        ----------
        newdata : DataFrame, dict or array, optional
            By default the model's rows for the linear predictor. Survival needs it if there are
            covariates.
        t : array_like, optional
            The times of survival. Its intervals are symmetric in the log of the cumulative hazard.

        Returns
        -------
        Prediction
            A value for each row of `newdata` or, given `t`, for each row and time.
        """
        fit, dist = self._fitted, self.model._dist
        if t is None:
            if not self._has_location:
                raise ValueError(f"{self.model.family} has no linear predictor: pass t")
            exog, frame = self._new_rows(newdata)
            values, se = fit.estimate_by_row(lambda eta: dist.locate(eta, exog)[0], exog)
            return Prediction(values, se, frame.index, None)
        profiles, index = self._profiles(newdata)
        points = self._read_times(t, profiles)
        times, exog = np.tile(points, len(profiles)), profiles.repeat(len(points), axis=0)
        values, se = fit.estimate_by_row(lambda eta: fit.log_cumhaz(times, exog, eta), exog)
        if index is None:
            return Prediction(values, se, pd.Index(points, name="t"), SURVIVAL)
        return Prediction(values, se, by_row_and_time(index, points, "t"), SURVIVAL)

    nowcast = _nowcast.nowcast
    plot_nowcast = _nowcast.plot_nowcast
    fitted_counts = _fit_check.fitted_counts
    plot_fit = _fit_check.plot_fit

    def _window_model(self) -> ParametricWindows:
        return ParametricWindows(self._fitted, self.model._sample)

    def _bins(self) -> _fit_check.Bins:
        return self._window_model().bins()

    def summary_frame(  # type: ignore[override]
        self, t: Any = None, alpha: float = 0.05, newdata: Any = None
    ) -> pd.DataFrame:
        """The parameters, as for a regression; or given `t`, the curve with pointwise intervals."""
        if t is None and newdata is None:
            return self._parameter_frame(alpha)
        z, row = normal_quantile(alpha), self._row(newdata)
        return self._fitted.frame(self._read_times(self._times if t is None else t, row), row, z)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The parameters and, without covariates, quantiles, with ``1 - alpha`` intervals."""
        model, (lo, hi) = self.model, self.model.support
        facts = [
            *self._sample_facts(),
            ("Events", f"{self._n_events:,.10g}"),
            ("Family", model.family),
            ("Support", f"[{number(lo)}, {number(hi)}]"),
            ("Log-likelihood", f"{self.llf:,.2f}"),
            ("AIC", f"{self.aic:,.2f}"),
            ("BIC", f"{self.bic:,.2f}"),
        ]
        with held_warnings():  # the notes say the same
            tables, notes = [self._parameter_table(alpha)], list(self._findings)
        if self._has_location:
            family = model._dist.family
            tables[0].loc[list(family.positive), ["z", "P>|z|"]] = ""
            if not (model._is_plain and model.family == "genpareto"):  # that has no coefficient
                notes.append(Finding("coefficients", f"The coefficients act on {family.meaning}."))
        if model._is_plain:
            with held_warnings():  # a note below tells of extrapolation
                times = np.array([self.quantile(QUANTILES), *self.quantile_ci(QUANTILES, alpha)]).T
            index = pd.Index([f"{p:.0%}" for p in QUANTILES], name="quantile")
            quantiles = pd.DataFrame(times, index, ["time", *interval_headers(alpha)])
            tables.append(quantiles.map(figure))
            notes += findings_of_curve(self._fitted, alpha)
        return build_summary(self._title, facts, tables, notes)

    def plot(self, ax: Axes | None = None, *, alpha: float | None = None) -> Figure:
        """Draw the fitted F over the NPMLE or, with covariates, a ``1 - alpha`` forest plot.

        The NPMLE covers only the observed range, so the fitted F is drawn conditional on that.
        """
        if not self.model._is_plain:
            return self._forest(ax, 0.05 if alpha is None else alpha)
        refuse_unused("the plot has no intervals", alpha=alpha)
        fig, ax = new_axes(ax)
        draw_against(ax, self._fitted, self._kept_npmle())
        label_axes(ax, self._time_label, "Cumulative probability")
        return fig

    def _kept_npmle(self) -> list[Floats]:
        if self._npmle is None:
            self._npmle = npmle_curve(self.model)
        return self._npmle

    def _forest_rows(self, alpha: float) -> pd.DataFrame:
        intercepts = ["Intercept", "const", *["sigma"] * (self.model.family == "genpareto")]
        coefficients = self._parameter_frame(alpha).iloc[: len(self.model._design.names)]
        return coefficients.drop(index=intercepts, errors="ignore")

    def remove_data(self) -> None:
        """Discard the rows. The parameters, the curves and the summary remain."""
        if self.model._is_plain:
            self._kept_npmle()
        super().remove_data()
