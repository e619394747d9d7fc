"""Test that the windows follow a parametric distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._errors import check_choice
from ..._findings import Finding
from ..._input.sample._ties import warn_of_rounding
from ..._weighting._window_fit import WindowFit
from ...base._axes import draw_panels, new_axes
from ...base._resampling import TOLERATED_LOSS, Resampling, replicate, report_discards
from ...distribution._npmle import fit_plain_npmle
from ...distribution._npmle_results import DoubleTruncNPMLEResults
from ...distribution._semiparametric import DoubleTruncSemiparametric, WindowDistributionModel
from ...distribution._semiparametric_results import DoubleTruncSemiparametricResults
from ...graphics._curves import draw_steps, label_axes
from .._results import HypothesisResults, Outcome, resampled
from ._exact_windows_null import ExactWindowsNull
from ._rounded_windows_null import RoundedWindowsNull

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SWEEPS = 10  # the cost of a null sample, in passes over its rows
_PLANS = ("semiparametric", "conditional")
_CONSERVATIVE = Finding(
    "conservative",
    "With this resampling plan the tests can be conservative: their p-values are then too large. "
    'resample="conditional" has the right type I error rate.',
)
_LEGEND = Finding(
    "legend",
    "KS (Kolmogorov-Smirnov) and CvM (Cramér-von Mises) measure the distance from the NPMLE in G, "
    "the sampling probability; F, the CDF of the time; and K, the CDF of the truncation limits.",
)
_NAMES = ["KS_G", "KS_F", "KS_K", "CvM_G", "CvM_F", "CvM_K"]


class TruncationGOF(WindowDistributionModel, kind="truncation_gof"):
    r"""Test a parametric distribution of the windows against their NPMLE.

    The distribution and the NPMLE each give an estimate of F, the distribution of the time; of K,
    that of the windows; and of G, the probability of being sampled for each time. For each of the
    three there are two distances, such as

    .. math:: \mathrm{KS}_G = \max_t |\hat G(t) - G_{\hat\theta}(t)|, \qquad
       \mathrm{CvM}_G = \int (\hat G - G_{\hat\theta})^2 \, d\hat F.

    Choose one of the six before looking at them. Their p-values come from samples drawn under the
    distribution. It assumes that x is independent of its window and is not censored, and that the
    windows connect the sample.

    Parameters
    ----------
    endog
    family : {"beta", "uniform"} or an object from `dtsurv.families`
        The distribution to test. A name gives the distribution of u for windows of one width, or of
        the only limit.
    support : (float, float), optional
        The range of that limit in the population. By default it is taken from the data.

    See Also
    --------
    DoubleTruncSemiparametric : The estimate that rests on the distribution.
    DistributionGOF : The test of a distribution for the time.

    Notes
    -----
    With `rounding`, the distribution and its support are those of the exact limits, as in
    `DoubleTruncSemiparametric`. Null samples are rounded as the data were, and the distances are
    between distributions of the records.

    References
    ----------
    Moreira, C., de Uña-Álvarez, J. and Van Keilegom, I. (2012). Goodness-of-fit tests for a
    semiparametric model under random double truncation. Report 12/08, Discussion Papers in
    Statistics and Operation Research, Universidade de Vigo. Published in 2014 in *Computational
    Statistics* 29, 1365–1379.

    Engen, S. and Lillegård, M. (1997). Stochastic simulations conditioned on sufficient statistics.
    *Biometrika* 84, 235–240.

    Examples
    --------
    These windows open ever more often as time goes on, so their distribution is not uniform:

    >>> import dtsurv
    >>> data = dtsurv.simulation.design("interval", width=1).sample(500, rng=0)
    >>> test = dtsurv.TruncationGOF(data.x, u=data.u, v=data.v, family="uniform", support=(-1, 1))
    >>> print(test.fit(resample="conditional", n_boot=99, rng=0).pvalue["CvM_F"])
    0.01
    """

    _counts_rows = True

    def fit(
        self,
        *,
        on_failure: str = "raise",
        resample: str | None = None,
        n_boot: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TruncationGOFResults:
        """Run the tests on samples drawn under the null, refitting both estimates in each.

        Parameters
        ----------
        resample : {"semiparametric", "conditional"}, optional
            The first is the paper's plan, which draws times from the NPMLE and windows from the
            fitted distribution. Its tests can reject far fewer true nulls than they should.
            The second has the right type I error rate: it keeps the times, and draws windows whose
            fitted parameters are the sample's. The default is the first, and with `rounding` the
            second.
        on_failure, n_boot, rng, n_jobs, progress

        Returns
        -------
        TruncationGOFResults
        """
        plans = _PLANS[::-1] if self._sample.grid.step else _PLANS
        options = Resampling.read(plans, resample, n_boot, rng, n_jobs, progress)
        is_conditional = options.plan == "conditional"
        npmle, findings = fit_plain_npmle(self._sample, on_failure)
        fit, sample = npmle._fit, npmle._fit.sample
        model = DoubleTruncSemiparametric(
            sample, family=self._dist.family, support=self._dist.support
        )
        model.formula, dist = self.formula, model._dist
        parametric = WindowFit(dist, sample)
        source = RoundedWindowsNull if sample.grid.step else ExactWindowsNull
        null = source(fit, parametric, is_conditional)
        replicates = replicate(null, options, _SWEEPS * int(sample.nobs), keep=len(_NAMES))
        findings += dist.notes() + report_discards(
            replicates,
            "had no NPMLE or parameters on a boundary",
            "Test on a range of x where the windows overlap well, or a simpler family.",
            # Given the times, the sample has passed the very check that the resamples must pass.
            tolerated=0.5 if is_conditional else TOLERATED_LOSS,
        )
        findings += [] if is_conditional else [_CONSERVATIVE]
        findings += warn_of_rounding(parametric.rounding_notes(), sample)
        semiparametric = DoubleTruncSemiparametricResults(model, parametric, None)
        outcome = resampled(_NAMES, null.observed, replicates, [_LEGEND, *findings])
        return TruncationGOFResults(self, npmle, semiparametric, outcome)


class TruncationGOFResults(HypothesisResults, kind="truncation_gof_results"):
    """The outcome of `TruncationGOF`; `statistic` and `pvalue` are Series over the six tests.

    Attributes
    ----------
    npmle : DoubleTruncNPMLEResults
    semiparametric : DoubleTruncSemiparametricResults
        The two fits that were compared.
    null_hypothesis : str
    nobs, n_dropped, n_boot, n_discarded : int
    """

    _saves = "npmle semiparametric"
    _title = "Goodness of fit of the truncation distribution"
    _is_single = False

    def __init__(
        self,
        model: TruncationGOF,
        npmle: DoubleTruncNPMLEResults,
        semiparametric: DoubleTruncSemiparametricResults,
        outcome: Outcome,
    ) -> None:
        null = f"the windows follow {semiparametric._dist}."
        super().__init__(model, npmle._fit.sample, null, outcome)
        self.npmle, self.semiparametric = npmle, semiparametric

    @property
    def params(self) -> pd.Series:
        """The fitted parameters of the distribution."""
        return self.semiparametric.params

    def _further_tables(self) -> list[pd.DataFrame]:
        return [self.semiparametric._parameter_table(0.05).iloc[:, :2]] if len(self.params) else []

    def plot(self, ax: Axes | None = None, *, kind: str | None = None) -> Figure:
        """Draw the NPMLE against the fitted distribution.

        Parameters
        ----------
        ax : Axes, optional
        kind : {"F", "G"}, optional
            By default both side by side or, given `ax`, G.
        """
        if kind is None and ax is None:
            return draw_panels(self.plot, ("F", "G"))
        check_choice("kind", kind, ("F", "G", None))
        figure, ax = new_axes(ax)
        for fit in (self.npmle, self.semiparametric):
            if kind == "F":
                draw_steps(ax, fit._curve.times, fit._curve.cdf[1:], 0, label=fit._curve_label)
            else:
                grid = fit._sampling_prob_grid()
                if self._grid.step:  # the tests compare G at recorded times alone
                    grid = np.unique(self._grid.recorded(np.r_[grid, fit._curve.times]))
                draw_steps(ax, grid, fit.sampling_prob(grid), label=fit._curve_label)
        quantity = "Cumulative probability" if kind == "F" else "Probability of being sampled"
        label_axes(ax, self._time_label, quantity, unit_range=kind == "F")
        return figure
