"""The results of `DoubleTruncParametric`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._curves._curve import QUANTILES
from .._engine.common import ConvergenceError, Floats
from .._engine.maximise import jacobian
from .._errors import (
    DataError,
    ExistenceError,
    check_choice,
    count,
    held_warnings,
    number,
    refuse_unused,
)
from .._input._reading import Input
from .._observation._follow_up import in_whole_steps
from ..base._axes import new_axes
from ..base._pointwise import normal_quantile, read_points
from ..base._summary import build_summary, figure, interval_headers
from ..distribution._npmle import fit_plain_npmle
from ..distribution._product_limit import ProductLimit
from ..distribution._turnbull import TurnbullNPMLE
from ..graphics._curves import draw_steps, label_axes
from ._parametric_answers import ParametricAnswers
from ._parametric_landmarks import ParametricLandmarks
from ._parametric_notes import notes_on_model, warn_if_irregular
from ._time_laws import LocationLaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._parametric import DoubleTruncParametric


_DRAWN_POINTS = 300
_RIVAL_WITHIN = 3.0  # of the log-likelihood: half the 95% point of chi-square on 2 df


def _percent(share: float) -> str:
    """A share, with enough digits that it does not read as none or all."""
    if share < 1e-3:
        return "under 0.1%"
    return "over 99.9%" if share > 1 - 1e-3 else f"{share:.1%}"


class DoubleTruncParametricResults(
    ParametricLandmarks, ParametricAnswers, kind="parametric_results"
):
    """A fitted family, with statsmodels' inference on its parameters and the curve methods.

    Attributes
    ----------
    nobs, n_dropped : int
        The rows used, each counted by its frequency weight, and the rows left out.
    llf, aic, bic : float
        The log-likelihood of the times given their windows, on the scale of x, and the criteria.
    converged : bool
        Always true: a fit that does not converge raises.
    """

    _title = "Parametric model under truncation"

    def __init__(
        self, model: DoubleTruncParametric, eta: Floats, information: Floats, rivals: list[Floats]
    ) -> None:
        sample = model._sample
        super().__init__(model, sample)
        cov, charge, likelihood = np.linalg.inv(information), float(len(eta)), model._likelihood
        if sample.survey is not None:
            with np.errstate(all="ignore"):
                cov = sample.sandwich(
                    model._law.slopes(eta, likelihood.exog, likelihood.terms) @ cov
                )
            charge = float(np.sum(cov * information))
        self._eta, self._eta_cov = eta, cov
        self._times, self._unit = sample.ranks.times, sample.unit
        slope = jacobian(model._law.natural, eta)
        self._set_parameters(model.exog_names, model._law.natural(eta), slope @ cov @ slope.T)
        with np.errstate(all="ignore"):
            self.llf, self.converged = likelihood.loglike(eta), True
        self.aic = 2 * charge - 2 * self.llf
        self.bic = float(np.log(self.nobs) * charge - 2 * self.llf)
        right = model._by_row.get("right")
        self._n_events = float(
            sample.frequency @ (model._by_row["event"] if right is None else right < np.inf)
        )
        self._npmle: list[Floats] | None = None
        if closed := float(sample.frequency @ ~likelihood.is_open):
            self._notes.append(
                f"Adding nothing, for a window of no width in the support: {count(closed)}."
            )
        self._notes += notes_on_model(model, self._estimates, charge)
        if self._is_defective:
            self._notes += self._notes_on_never()
        for rival in rivals:
            self._notes += self._notes_on_rival(rival)

    def _notes_on_rival(self, eta: Floats) -> list[str]:
        """A note if a second maximum fits about as well."""
        with np.errstate(all="ignore"):
            loss = self.llf - self.model._likelihood.loglike(eta)
        if loss > _RIVAL_WITHIN:
            return []
        values = zip(self._names, self.model._law.natural(eta), strict=True)
        where = ", ".join(f"{name} = {value:.4g}" for name, value in values)
        return [
            f"The likelihood has a second maximum, only {loss:.2g} lower in the log, at {where}. "
            "The data hardly tell the two apart, and the intervals here allow for one only."
        ]

    def _notes_on_never(self) -> list[str]:
        """What a falling Gompertz hazard implies, as far as the rows are needed to say it."""
        model, notes = self.model, []
        if not model._is_plain:
            exog = model._by_row["exog"]
            late = self._before_never(np.full(len(exog), np.inf))
            never = np.exp(self._log_share(self._eta, late, np.inf, exog))
            notes.append(
                f"The hazard falls, so if it goes on falling some never have the event: from "
                f"{_percent(never.min())} to {_percent(never.max())} over these rows' covariates. "
                "sf(inf, newdata) gives the share."
            )
        if model._by_row["event"].all() and np.isinf(model._sample.v).any():
            notes.append(
                "No row is censored, and the fit takes that as evidence that few escape the event. "
                "If only those who had it could be sampled, give the end of observation as v."
            )
        return notes

    def _share_never(self, alpha: float) -> str:
        never = self.summary_frame([np.inf], alpha).iloc[0]
        return (
            f"The hazard falls, so if it goes on falling {_percent(never['sf'])} never have the "
            f"event ({100 * (1 - alpha):g}% interval {_percent(never['sf_lower'])} to "
            f"{_percent(never['sf_upper'])}), and the mean time is infinite."
        )

    @property
    def _has_location(self) -> bool:
        return isinstance(self.model._law, LocationLaw)

    def _design_info(self) -> Any:
        return self.model._design.info() if self._has_location else None

    def conf_int(
        self, alpha: float = 0.05, *, interval: str | None = None, method: str | None = None
    ) -> pd.DataFrame:
        """Wald intervals; for a generalised Pareto shape below -0.5, with a warning."""
        warn_if_irregular(self.model, self._estimates)
        return super().conf_int(alpha, interval=interval, method=method)

    def predict(self, newdata: Any = None, *, which: str = "linear") -> pd.Series:
        """The linear predictor, or with ``which="median"`` the median time, for each row."""
        check_choice("which", which, ("linear", "median") if self._has_location else ("median",))
        exog, frame = self._new_rows(newdata)
        if which == "linear":
            return pd.Series(
                self.model._law.split(self._estimates, exog)[0], frame.index, name=which
            )
        medians = self._quantiles(self._eta, np.full(len(exog), 0.5), exog)
        self._warn_if_far(medians, exog)
        return pd.Series(medians, frame.index, name=which)

    def predict_survival(self, newdata: Any, t: Any = None) -> pd.DataFrame:
        """The survival function: a row for each row of `newdata`, a column for each time."""
        if newdata is None:
            raise ValueError("newdata must hold the covariates of the curves that you want")
        exog, frame = self._new_rows(newdata)
        points = self._times if t is None else read_points(t, "t", self._unit)
        self._warn_if_far(points, exog)
        rows = np.repeat(exog, len(points), axis=0)
        times = np.tile(self._before_never(points), len(exog))
        survival = np.exp(self._log_share(self._eta, times, np.inf, rows))
        return pd.DataFrame(
            survival.reshape(len(exog), -1), frame.index, pd.Index(points, name="t")
        )

    def summary_frame(  # type: ignore[override]
        self, t: Any = None, alpha: float = 0.05, newdata: Any = None
    ) -> pd.DataFrame:
        """The parameters, as for a regression; or given `t`, the curve with pointwise intervals."""
        if t is None and newdata is None:
            return self._parameter_frame(alpha)
        return self._curve_frame(self._times if t is None else t, newdata, normal_quantile(alpha))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The parameters and, without covariates, a few quantiles, at level ``1 - alpha``."""
        model, (lo, hi) = self.model, self.model.support
        facts = [
            *self._sample_facts(),
            ("Events", f"{self._n_events:,.10g}"),
            ("Family", model.family),
        ]
        facts += [
            ("Support", f"[{number(lo)}, {number(hi)}]"),
            ("Log-likelihood", f"{self.llf:,.2f}"),
        ]
        facts += [("AIC", f"{self.aic:,.2f}"), ("BIC", f"{self.bic:,.2f}")]
        with held_warnings():  # the notes say the same
            tables, notes = [self._parameter_table(alpha)], list(self._notes)
        if self._has_location:
            notes.append(f"The coefficients act on {model._law.family.meaning}.")
            tables[0].loc[list(model._law.family.positive), ["z", "P>|z|"]] = ""
        if model._is_plain:
            with held_warnings():  # a note below tells of extrapolation
                times = np.array([self.quantile(QUANTILES), *self.quantile_ci(QUANTILES, alpha)]).T
            index = pd.Index([f"{p:.0%}" for p in QUANTILES], name="quantile")
            tables.append(
                pd.DataFrame(times, index, ["time", *interval_headers(alpha)]).map(figure)
            )
            if self._is_defective:
                notes.append(self._share_never(alpha))
            first, last = self._grid.spans(self._times)
            outside = self.cdf(first[0]) + self.sf(last[-1])
            if outside > 0.05:
                notes.append(
                    f"{outside:.0%} of the fitted law lies outside the observed range, "
                    f"{number(self._times[0])} to {number(self._times[-1])}, and is extrapolation."
                )
        return build_summary(self._title, facts, tables, notes)

    def _fit_nonparametric(self) -> Any:
        sample, own = self.model._sample, self.model._by_row
        if own["event"].all():
            return fit_plain_npmle(sample, "largest_component")[0]
        rows = {"u": sample.u, "closed": sample.closed, "freq_weights": sample.weight}
        if "right" in own:
            return TurnbullNPMLE(own["left"], own["right"], v=sample.v, **rows).fit()
        if np.isinf(sample.v).all() and not in_whole_steps(sample, own["event"]):
            return ProductLimit(Input(sample, event=own["event"])).fit()
        return TurnbullNPMLE(sample.x, v=sample.v, status=own["event"], **rows).fit()

    def _nonparametric(self) -> list[Floats]:
        """The times and the CDF of the NPMLE on its largest group, and its range; or nothing."""
        if self._npmle is None:
            try:
                with held_warnings():
                    fit = self._fit_nonparametric()
            except (ExistenceError, ConvergenceError, DataError):
                self._npmle = []
            else:
                sample, (first, last) = self.model._sample, self._grid.spans(fit._times)
                start = sample.u.min() if "right" in self.model._by_row else first[0]
                reach = [start, sample.v.max() if fit.mass_beyond else last[-1]]
                self._npmle = [fit._times, fit._cdf[1:], np.array(reach)]
        return self._npmle

    def plot(self, ax: Axes | None = None, *, alpha: float | None = None) -> Figure:
        """Draw the fitted F over the NPMLE or, with covariates, a forest plot at level `alpha`.

        The NPMLE sees only the observed range, so the fitted F is drawn conditional on that.
        """
        if not self.model._is_plain:
            return self._forest(ax, 0.05 if alpha is None else alpha)
        refuse_unused("the plot has no intervals", alpha=alpha)
        fig, ax = new_axes(ax)
        family = self.model.family
        if npmle := self._nonparametric():
            times, cdf, reach = npmle
            first, last = self._grid.spans(times)
            grid, row = np.linspace(first[0], last[-1], _DRAWN_POINTS), self._row(None)
            shares = np.exp(self._log_share(self._eta, reach[0], np.r_[grid, reach[1]], row))
            draw_steps(ax, self._grid.middles(times), cdf, 0, label="NPMLE")
            ax.plot(grid, shares[:-1] / shares[-1], label=f"{family}, within the NPMLE's range")
        else:
            grid = np.linspace(self._times[0], self._times[-1], _DRAWN_POINTS)
            ax.plot(grid, self.cdf(grid), label=f"{family}; there is no NPMLE to compare")
        label_axes(ax, self._time_label, "Cumulative probability")
        return fig

    def _forest_rows(self, alpha: float) -> pd.DataFrame:
        level = ["sigma"] if self.model.family == "genpareto" else []
        coefficients = self._parameter_frame(alpha).iloc[: len(self.model._design.names)]
        return coefficients.drop(index=["Intercept", "const", *level], errors="ignore")

    def remove_data(self) -> None:
        """Discard the rows. The parameters, the curves and the summary remain."""
        if self.model._is_plain:
            self._nonparametric()
        super().remove_data()
