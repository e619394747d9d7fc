"""Test that truncation does not bias the sample."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ..._engine.common import Floats
from ..._engine.npmle.process import weighted_variance
from ..._errors import DataError, check_choice, listing
from ..._findings import Finding, warn
from ..._input.sample._options import SampleOptions
from ..._input.sample._reading import read_sample
from ...base._axes import draw_panels, new_axes
from ...base._model import Model
from ...base._pointwise import shaped_like
from ...base._resampling import Resampling, replicate, report_discards
from ...distribution._npmle import fit_plain_npmle
from ...distribution._npmle_results import DoubleTruncNPMLEResults
from ...graphics._curves import draw_steps, label_axes
from .._limits import ALPHA
from .._results import NULL_STYLE, HypothesisResults, Outcome, resampled
from ._bias_statistics import Distance, Gap, Linearised, Refitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DISTANCES = {"ks": "Kolmogorov-Smirnov", "cvm": "Cramér-von Mises", "ad": "Anderson-Darling"}
_PROCESSES = {"F": "the CDF F", "G": "G", "logG": "log G"}
# The mean time in a step is this far from its middle if the density rises across it from zero.
_MOST_OFF_CENTRE = 1 / 6


class IgnorableBiasTest(Model, kind="ignorable_bias"):
    r"""Test whether every time has the same probability of being sampled.

    With G(t) the probability of being sampled for a time t, the null hypothesis is that G is flat.
    Ordinary methods are then valid, and far more precise than the NPMLE. By default the statistic
    is the largest gap between the NPMLE and the ECDF,

    .. math:: D = \max_t |\hat F(t) - \operatorname{ECDF}(t)|,

    and its p-value comes from the bootstrap. It assumes what the NPMLE does: that x is independent
    of its window and is not censored, and that the windows connect the sample.

    Parameters
    ----------
    endog, u, v, freq_weights, unit, missing
    null : callable, optional
        A shape for G to test in place of a flat one, as a function of an array of times. Its
        scale does not matter. With ``rounding="floor"`` it is read at the middle of each step.
    distance : {"ks", "cvm", "ad"}
        The largest gap; the mean squared gap over the rows; or that mean with more weight on the
        tails.
    process : {"F", "G", "logG"}
        Compare the NPMLE of F with the ECDF (weighted by `null`), that of G with the null's, or
        their logarithms, at the observed times. With a `null`, "G" has the right type I error rate
        only under the simple plan. Under the others use "logG", which is conservative if the plan
        refits.

    See Also
    --------
    DoubleTruncNPMLE : The correction, if the null is rejected.
    DoubleTruncSemiparametricResults.test_flat : The same question under a distribution for the
    windows.

    Notes
    -----
    With ``rounding="floor"`` the NPMLE takes times to be spread evenly within a step. A very large
    sample can reject on the error of that alone; it warns if it rejects on so small a gap.

    References
    ----------
    de Uña-Álvarez, J. (2023). Testing for an ignorable sampling bias under random double
    truncation. *Statistics in Medicine*, doi:10.1002/sim.9828.

    Examples
    --------
    >>> import dtsurv
    >>> aids = dtsurv.datasets.load("aids")
    >>> results = dtsurv.IgnorableBiasTest(aids.x, u=aids.u, v=aids.v).fit(rng=0)
    >>> round(results.statistic, 2), results.pvalue < 0.01
    (0.51, True)
    """

    _saves = "distance process _is_flat _shape"

    def __init__(
        self,
        endog: Any,
        *,
        null: Callable[[Floats], Any] | None = None,
        distance: str = "ks",
        process: str = "F",
        **options: Unpack[SampleOptions],
    ) -> None:
        check_choice("distance", distance, _DISTANCES)
        check_choice("process", process, _PROCESSES)
        super().__init__(read_sample(endog, options))
        self.distance, self.process, self._is_flat = distance, process, null is None
        times = self._sample.grid.middles(self._sample.ranks.times)
        if null is not None and not callable(null):
            raise TypeError("null must be a function of time, such as lambda t: t")
        self._shape = np.ones(len(times)) * (
            1.0 if null is None else np.asarray(null(times.copy()))
        )
        bad = ~(np.isfinite(self._shape) & (self._shape > 0))
        if bad.any():
            raise DataError(
                f"null is not a positive number at the observed times {listing(times[bad])}. A "
                "time that was sampled must have had a positive probability: correct the shape."
            )

    def fit(
        self,
        *,
        on_failure: str = "raise",
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> IgnorableBiasResults:
        """Run the test, with a bootstrap centred on the observed gap.

        Parameters
        ----------
        resample : {"simple", "weighted", "multiplier"}, optional
            The paper's plan (the default); exponential weights, which never lose a resample; or
            random weights on the linearised estimate, which needs no refits.
        on_failure, n_boot, rng, n_jobs, progress

        Returns
        -------
        IgnorableBiasResults
        """
        plans = ("simple", "weighted", "multiplier")
        options = Resampling.read(plans, resample, n_boot, rng, n_jobs, progress)
        npmle, findings = fit_plain_npmle(self._sample, on_failure)
        fit = npmle._fit
        shape = self._shape[np.searchsorted(self._sample.ranks.times, fit.sample.ranks.times)]
        source = fit.bootstrap("weighted" if options.plan == "multiplier" else options.plan)
        gap, distance = Gap(source, 1 / shape, self.process), Distance.of(self.distance, fit.count)
        observed = gap(source.cases.weight, fit.mass, fit.count)
        statistic: Any = Refitted(gap, distance, observed)
        if options.plan == "multiplier":
            statistic = Linearised(gap, distance, fit.mass, fit.count)
        replicates = replicate(statistic, options, source.n_rows, keep=1)
        findings += report_discards(replicates)
        if self.process == "G" and not self._is_flat and options.plan != "simple":
            note = (
                'With a given shape and this plan, process="G" can reject a true null too often. '
                'Prefer "logG".'
            )
            findings.append(Finding("anticonservative", note))
        legend = f"The statistic is a distance between two estimates of {_PROCESSES[self.process]}"
        findings.insert(0, Finding("legend", f"{legend}: the NPMLE, and that under the null."))
        name = f"{_DISTANCES[self.distance]}, {self.process}"
        outcome = resampled([name], distance(observed), replicates, findings)
        return IgnorableBiasResults(self, npmle, shape, outcome)


class IgnorableBiasResults(HypothesisResults, kind="ignorable_bias_results"):
    """The outcome of `IgnorableBiasTest`.

    Attributes
    ----------
    npmle : DoubleTruncNPMLEResults
        The fit that was compared with the null.
    null_hypothesis : str
    nobs, n_dropped, n_boot, n_discarded : int
    """

    _saves = "npmle _shape"
    _title = "Test of ignorable sampling bias"

    def __init__(
        self,
        model: IgnorableBiasTest,
        npmle: DoubleTruncNPMLEResults,
        shape: Floats,
        outcome: Outcome,
    ) -> None:
        null = "the probability G of being sampled has the given shape."
        if model._is_flat:
            null = "all times have the same probability G of being sampled, so there is no bias."
        super().__init__(model, npmle._fit.sample, null, outcome)
        self.npmle, self._shape = npmle, shape
        self._findings += self._check_small_gap()

    def _check_small_gap(self) -> list[Finding]:
        """Warn of a rejection that the error of counting half steps may explain."""
        if self.pvalue > ALPHA:
            return []
        sample, mass = self.npmle._fit.sample, self.npmle._curve.mass
        gap = np.abs(np.cumsum(mass - self._null_mass)).max()
        if gap > _MOST_OFF_CENTRE * mass.max() or not np.any(sample.coverage.partial_ends()):
            return []
        message = (
            f"The NPMLE is within {gap:.2g} of the null's CDF. An uneven spread of times within "
            'their steps, which rounding="floor" cannot see, can cause so small a gap: do not take '
            "this rejection for evidence of bias."
        )
        return [warn("gap_within_rounding", message)]

    @property
    def _null_mass(self) -> Floats:
        mass = self.npmle._curve.count / self._shape
        return mass / mass.sum()

    def se_ratio(self, t: Any) -> Any:
        """The NPMLE's standard error at `t` over that of the estimate that assumes the null.

        It is the price of correcting for truncation. It is NaN outside the range of the data.
        """
        mass, (points, steps) = self._null_mass, self.npmle._curve.steps(t)
        variance = np.r_[0.0, weighted_variance(mass, mass**2 / self.npmle._curve.count)][steps]
        null_se = np.sqrt(np.where(variance > 0, variance, np.nan))
        return shaped_like(t, points, self.npmle._covariance.se_at(steps) / null_se)

    def plot(self, ax: Axes | None = None, *, kind: str | None = None) -> Figure:
        """Draw the NPMLE against the null.

        Parameters
        ----------
        ax : Axes, optional
        kind : {"F", "G", "se_ratio"}, optional
            By default all three side by side or, given `ax`, the process that was tested.
        """
        if kind is None and ax is None:
            return draw_panels(self.plot, ("F", "G", "se_ratio"))
        kind = kind or self.model.process.removeprefix("log")
        check_choice("kind", kind, ("F", "G", "se_ratio"))
        figure, ax = new_axes(ax)
        npmle, times = self.npmle, self.npmle._curve.times
        if kind == "F":
            draw_steps(ax, times, npmle._curve.cdf[1:], 0, label="NPMLE")
            draw_steps(ax, times, np.cumsum(self._null_mass), 0, **NULL_STYLE)
            label_axes(ax, self._time_label, "Cumulative probability")
        elif kind == "G":
            scale = npmle.prob_observed * np.average(1 / self._shape, weights=npmle._curve.count)
            draw_steps(ax, times, npmle.sampling_prob(times), label="NPMLE")
            draw_steps(ax, times, scale * self._shape, **NULL_STYLE)
            label_axes(ax, self._time_label, "Probability of being sampled", unit_range=False)
        else:
            draw_steps(ax, times[:-1], self.se_ratio(times[:-1]))
            ax.axhline(1, color="0.3", ls="--", lw=1)
            label_axes(ax, self._time_label, "Standard error, NPMLE over null", unit_range=False)
        return figure
