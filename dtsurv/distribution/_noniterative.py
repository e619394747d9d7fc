"""The non-iterative estimator for interval sampling."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from statsmodels.iolib.summary import Summary

from .._curves._bootstrapped_curve import BootstrappedCurveResults
from .._curves._curve_display import curve_facts, quantile_table
from .._curves._resampled import Refits
from .._curves._step_curve import StepCurve
from .._engine.common import Floats, Ints
from .._engine.npmle.noniterative import noniterative_cdf
from .._engine.ranks import distinct_rows
from .._errors import DataError
from .._findings import Finding
from .._input.sample._options import SampleOptions
from .._input.sample._reading import read_sample
from .._input.sample._sample import Sample
from .._weighting._npmle_fit import connected_part
from .._weighting._window_distribution import common_width
from ..base._case_weights import CaseWeights
from ..base._model import Model
from ..base._summary import build_summary

_TIMES_A_SWEEP = 200  # so many steps of the recursion cost as much as a pass over the rows


class NonIterativeEstimator(Model, kind="noniterative"):
    r"""The distribution F of a time under windows of one width τ, by a recursion.

    Take the rows whose time is at most t and whose window closes at t or later. Only their lower
    limits act, so their product-limit estimate L at the observed time s before t gives the ratio

    .. math:: L = \frac{F(s) - F(t - \tau)}{F(t) - F(t - \tau)},

    and F follows, one time after another.

    It assumes that x is independent of its window and is not censored, and that the windows connect
    the sample. It is here for comparison with published work: it takes time that grows with the
    square of the number of distinct times. It refuses ``rounding="floor"``.

    Parameters
    ----------
    endog, u, v, freq_weights, unit, missing

    See Also
    --------
    DoubleTruncNPMLE : More efficient, and much faster.

    References
    ----------
    de Uña-Álvarez, J. (2018). A non-iterative estimator for interval sampling and doubly truncated
    data. In *The Mathematics of the Uncertain*, Studies in Systems, Decision and Control 142,
    387–400. Springer.

    Examples
    --------
    >>> import dtsurv
    >>> dtsurv.NonIterativeEstimator([1, 2, 3], u=0, v=4).fit().cdf([1, 2]).round(4)
    array([0.3333, 0.6667])
    """

    _saves = "width"
    _needs_whole_steps = (
        "its recursion needs to know which times each window holds, and a time in the "
        "same step as a limit may lie on either side of it. Use DoubleTruncNPMLE."
    )

    def __init__(self, endog: Any, **options: Unpack[SampleOptions]) -> None:
        super().__init__(read_sample(endog, options))
        self.width = common_width(
            self._sample, "the non-iterative estimator", "Use DoubleTruncNPMLE."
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
    ) -> NonIterativeResults:
        """Compute the estimate.

        If no option of resampling is given, the bootstrap waits until a standard error is needed.

        Parameters
        ----------
        on_failure : {"raise", "largest_component"}
            If the windows split the sample: raise, or fit the largest connected group of rows.
            The recursion would give a number even then, but the data do not support it.
        n_boot, resample, rng, n_jobs, progress

        Returns
        -------
        NonIterativeResults
        """
        sample, _, findings = connected_part(self._sample, on_failure)
        results = NonIterativeResults(self, sample, findings)
        results._plan_bootstrap(
            resample=resample, n_boot=n_boot, rng=rng, n_jobs=n_jobs, progress=progress
        )
        return results


class _Rows:
    """The distinct rows, and for each time the first one that shares a window with it."""

    def __init__(self, sample: Sample, width: float) -> None:
        ranks, weight = sample.ranks, sample.weight[sample.ranks.order]
        rows, self.weight = distinct_rows([ranks.lo, ranks.hi, ranks.rank], weight)
        self.rank, self.lo, self.hi = ranks.rank[rows], ranks.lo[rows], ranks.hi[rows]
        slack = 8 * sample.precision * (np.abs(ranks.times).max() + width)
        if sample.is_left_open:  # no window then holds two times that are a whole width apart
            self.reach = np.searchsorted(ranks.times, ranks.times - width + slack, "right")
        else:
            self.reach = np.searchsorted(ranks.times, ranks.times - width - slack)

    def masses(self, weight: Floats) -> Floats:
        """At all times, and a zero for beyond them."""
        kept = weight > 0
        present = np.bincount(self.rank[kept], minlength=len(self.reach) + 1) > 0
        new_rank: Ints = np.cumsum(present) - present
        rank, lo, hi = (new_rank[values[kept]] for values in (self.rank, self.lo, self.hi))
        cdf = noniterative_cdf(rank, lo, hi, weight[kept], new_rank[self.reach[present[:-1]]])
        mass = np.zeros(len(present))
        with np.errstate(invalid="ignore"):
            mass[present] = np.maximum(np.diff(cdf, prepend=0), 0) / cdf.max()
        return mass

    def refit(self, weight: Floats) -> tuple[Floats, ...] | None:
        mass = self.masses(weight)
        return (mass,) if np.isfinite(mass).all() else None


class NonIterativeResults(BootstrappedCurveResults, kind="noniterative_results"):
    """The non-iterative estimate of F.

    Attributes
    ----------
    nobs, n_dropped, n_boot, n_discarded
    """

    _title = "Non-iterative estimate under interval sampling"
    _curve_label = "Non-iterative"

    def __init__(
        self, model: NonIterativeEstimator, sample: Sample, findings: list[Finding]
    ) -> None:
        rows = _Rows(sample, model.width)
        mass = rows.masses(rows.weight)[:-1]
        if not np.isfinite(mass).all():
            raise DataError("the recursion overflows on these data. Use DoubleTruncNPMLE.")
        curve = StepCurve.of(sample, sample.ranks.times, mass, np.bincount(rows.rank, rows.weight))
        super().__init__(model, sample, findings, curve)

    def _source(self) -> Refits:
        rows = _Rows(connected_part(self.model._sample, "largest_component")[0], self.model.width)
        cost = 1 + len(rows.reach) // _TIMES_A_SWEEP
        return Refits(self._plan, CaseWeights(rows.weight), rows.refit, cost)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one screen, with intervals of level ``1 - alpha``."""
        facts = curve_facts(self, alpha, f"{self._plan} bootstrap")
        return build_summary(self._title, facts, [quantile_table(self, alpha)], self._findings)
