"""Test that the windows follow a parametric law."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._engine.common import Floats
from .._errors import check_choice
from .._input._ties import warn_of_rounding
from .._weighting._window_fit import WindowFit
from ..base._axes import draw_panels, new_axes
from ..base._resampling import TOLERATED_LOSS, Replicates, Resampling, replicate, report_discards
from ..distribution._npmle import fit_plain_npmle
from ..distribution._npmle_results import DoubleTruncNPMLEResults
from ..distribution._semiparametric import DoubleTruncSemiparametric, WindowLawModel
from ..distribution._semiparametric_results import DoubleTruncSemiparametricResults
from ..graphics._curves import draw_steps, label_axes
from ._exact_windows_null import exact_test
from ._results import HypothesisResults, resampled_table
from ._rounded_windows_null import rounded_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SWEEPS = 10  # the cost of a null sample, in passes over its rows
_PLANS = ("semiparametric", "conditional")
_CONSERVATIVE = (
    "With this plan the tests can be conservative: their p-values are then too large. "
    'resample="conditional" holds its level.'
)
_NAMES = ["KS_G", "KS_F", "KS_K", "CvM_G", "CvM_F", "CvM_K"]


class TruncationGOF(WindowLawModel, kind="truncation_gof"):
    r"""Test a parametric law of the windows against their NPMLE.

    The law and the NPMLE each give an estimate of F, the distribution of the time; of K, that of
    the windows; and of G, the chance of being sampled for each time. For each of the three there
    are two distances, such as

    .. math:: \mathrm{KS}_G = \max_t |\hat G(t) - G_{\hat\theta}(t)|, \qquad
       \mathrm{CvM}_G = \int (\hat G - G_{\hat\theta})^2 \, d\hat F.

    Choose one of the six before looking at them. Their p-values come from samples drawn under the
    law. It assumes that x is independent of its window and is not censored, and that the windows
    connect the sample.

    Parameters
    ----------
    endog
    family : {"beta", "uniform"} or an object from `dtsurv.families`
        The law to test. A name gives the law of u for windows of one width, or of the only limit.
    support : (float, float), optional
        The range of that limit in the population. By default it is taken from the data.

    See Also
    --------
    DoubleTruncSemiparametric : The estimate that rests on the law.
    DistributionGOF : The test of a law for the time.

    Notes
    -----
    With `rounding`, the law and its support are those of the exact limits, as in
    `DoubleTruncSemiparametric`. Null samples are rounded as the data were, and the distances are
    between laws of the records.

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
    These windows open ever more often as time goes on, so their law is not uniform:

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
            fitted law. Its tests can reject far fewer true nulls than they should.
            The second holds its level: it keeps the times, and draws windows whose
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
        npmle, notes = fit_plain_npmle(self._sample, on_failure)
        fit, sample = npmle._fit, npmle._fit.sample
        model = DoubleTruncSemiparametric(
            sample, family=self._law.family, support=self._law.support
        )
        model.formula, law = self.formula, model._law
        parametric = WindowFit(law, sample)
        test = rounded_test if sample.grid.step else exact_test
        observed, statistic = test(fit, parametric, is_conditional)
        replicates = replicate(statistic, options, _SWEEPS * int(sample.nobs), keep=len(_NAMES))
        notes += law.notes() + report_discards(
            replicates,
            "had no NPMLE or parameters on a boundary",
            "Test on a range of x where the windows overlap well, or a simpler family.",
            # Given the times, the sample has passed the very check that the resamples must pass.
            tolerated=0.5 if is_conditional else TOLERATED_LOSS,
        )
        notes += [] if is_conditional else [_CONSERVATIVE]
        notes += warn_of_rounding(parametric.rounding_notes(), sample)
        semiparametric = DoubleTruncSemiparametricResults(model, parametric, None)
        return TruncationGOFResults(
            self, npmle, semiparametric, notes, observed, options.plan, replicates
        )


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

    _title = "Goodness of fit of the truncation law"
    _is_single = False

    def __init__(
        self,
        model: TruncationGOF,
        npmle: DoubleTruncNPMLEResults,
        semiparametric: DoubleTruncSemiparametricResults,
        notes: list[str],
        observed: Floats,
        plan: str,
        replicates: Replicates,
    ) -> None:
        null = f"the windows follow {semiparametric._law}."
        table = resampled_table(_NAMES, observed, replicates)
        super().__init__(
            model, npmle._fit.sample, notes, null, table, [("Resampling", plan)], replicates
        )
        self.npmle, self.semiparametric = npmle, semiparametric

    @property
    def params(self) -> pd.Series:
        """The fitted parameters of the law."""
        return self.semiparametric.params

    def _further_tables(self) -> list[pd.DataFrame]:
        return [self.semiparametric._parameter_table(0.05).iloc[:, :2]] if len(self.params) else []

    def plot(self, ax: Axes | None = None, *, kind: str | None = None) -> Figure:
        """Draw the NPMLE against the fitted law.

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
                draw_steps(ax, fit._times, fit._cdf[1:], 0, label=fit._curve_label)
            else:
                grid = fit._sampling_prob_grid()
                if self._grid.step:  # the tests compare G at recorded times alone
                    grid = np.unique(self._grid.recorded(np.r_[grid, fit._times]))
                draw_steps(ax, grid, fit.sampling_prob(grid), label=fit._curve_label)
        quantity = "Cumulative probability" if kind == "F" else "Probability of being sampled"
        label_axes(ax, self._time_label, quantity, unit_range=kind == "F")
        return figure

    def remove_data(self) -> None:
        """Discard the rows. The tests and their plots remain."""
        super().remove_data()
        self.npmle.remove_data()
        self.semiparametric.remove_data()
