"""Vardi's estimator, for right-censored times whose entry is uniform."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from statsmodels.iolib.summary import Summary

from .._curves._bootstrapped_curve import BootstrappedCurveResults
from .._curves._curve_display import curve_facts, quantile_table
from .._curves._resampled import Refits
from .._curves._step_curve import StepCurve
from .._engine.common import Bools, Floats
from .._engine.npmle.product_limit import risk_table
from .._engine.ranks import distinct_rows
from .._engine.turnbull.censored import CensoredFit, solve_censored
from .._engine.turnbull.interior_point import Runs
from .._errors import DataError, number
from .._input.sample._closed import refuse_left_open
from .._input.sample._options import CensoredEntryOptions
from .._input.sample._pieces import warn_of_pieces
from .._input.sample._reading import read_input
from .._input.sample._sample import Sample
from .._input.sample._status import check_origin
from .._input.table._columns import in_unit
from ..base._case_weights import CaseWeights
from ..base._model import Model
from ..base._summary import build_summary

_SWEEPS = 20  # the cost of a fit, in passes over the rows


class LengthBiasedNPMLE(Model, kind="length_biased"):
    r"""The distribution of a time that is sampled in proportion to its length.

    That is left truncation by a uniform entry time, as in a prevalent cohort with steady incidence.
    With f the masses, S the probability of a time at least as long, and μ the mean, it maximises

    .. math:: L = \prod_{\text{events}} \frac{f(x_i)}{\mu}
       \prod_{\text{censored}} \frac{S(x_i)}{\mu}.

    It assumes that entry is uniform, and that the length of follow-up is independent of the entry
    and of the time. It is steadier than `ProductLimit` and has no holes, but is biased if entry is
    not uniform.

    Parameters
    ----------
    endog, status, freq_weights, unit, missing
    u : array_like, optional
        The entry times. They are checked, but carry no further information.
    closed : {"both"}, optional
        "right" is refused: entry is continuous here, and a row is a subject's whole follow-up.
    rounding : {"none"}, optional
        "dates" and "floor" are refused, since the weights are the exact lengths.
    resolution : None
        It goes with those two.
    origin : float
        Where the uniform distribution of entry starts, from which lengths are measured.

    See Also
    --------
    UniformTruncationTest : The test of uniform entry.
    ProductLimit : For any distribution of entry.

    References
    ----------
    Vardi, Y. (1989). Multiplicative censoring, renewal processes, deconvolution and decreasing
    density: nonparametric estimation. *Biometrika* 76, 751–761.

    Examples
    --------
    A time of 2 is twice as likely to be sampled as a time of 1:

    >>> import dtsurv
    >>> round(dtsurv.LengthBiasedNPMLE([1, 2, 2]).fit().cdf(1), 6)
    0.5
    """

    _saves = "origin"
    _needs_exact_times = (
        "it weighs each time by one over its exact length, which rounding hides most for the "
        "short times that count most. Use ProductLimit with the entry times as u."
    )

    def __init__(
        self, endog: Any, *, origin: float = 0.0, **options: Unpack[CensoredEntryOptions]
    ) -> None:
        read = read_input(endog, options)
        sample, event = read.sample, read.events()
        super().__init__(sample)
        refuse_left_open(sample, "LengthBiasedNPMLE")
        self.origin = float(in_unit(origin, "origin", sample.unit))
        check_origin(sample, self.origin)
        if not event.any():
            raise DataError("every row is censored, so no event anchors the curve. Check status.")
        self._by_row = {"event": event}

    def fit(
        self,
        *,
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> LengthBiasedNPMLEResults:
        """Maximise Vardi's likelihood, by Newton steps rather than his slow iteration.

        If no option is given, the bootstrap waits until a standard error is first needed.

        Parameters
        ----------
        resample : {"simple", "weighted"}, optional
            By default "simple", or "weighted" if `freq_weights` are fractional.
        n_boot, rng, n_jobs, progress

        Returns
        -------
        LengthBiasedNPMLEResults
        """
        results = LengthBiasedNPMLEResults(self)
        results._plan_bootstrap(
            resample=resample, n_boot=n_boot, rng=rng, n_jobs=n_jobs, progress=progress
        )
        return results


class _Rows:
    """The distinct pairs of exit and status."""

    def __init__(self, sample: Sample, event: Bools, origin: float) -> None:
        rank = sample.ranks.to_input_order(sample.ranks.rank)
        rows, self.weight = distinct_rows([rank, event], sample.weight)
        self.lengths, self.rank, self.event = sample.ranks.times - origin, rank[rows], event[rows]

    def solve(self, weight: Floats) -> tuple[Floats, CensoredFit]:
        """Masses at all times, and a zero for beyond them."""
        kept = weight > 0
        present, cell = np.unique(self.rank[kept], return_inverse=True)
        cell, m = cell.astype(np.int32), len(present)
        # As in Vardi (1989), mass at a censored time counts as surviving it.
        sets = Runs(cell, np.where(self.event[kept], cell + 1, m).astype(np.int32), weight[kept])
        everything = Runs(np.zeros(1, np.int32), np.full(1, m, np.int32), weight.sum(keepdims=True))
        fit = solve_censored(sets, everything, self.lengths[present])
        return np.bincount(present, fit.mass, len(self.lengths) + 1), fit

    def refit(self, weight: Floats) -> tuple[Floats, ...] | None:
        mass, fit = self.solve(weight)
        return (mass,) if fit.is_unique else None


class LengthBiasedNPMLEResults(BootstrappedCurveResults, kind="length_biased_results"):
    """Vardi's estimate, which may have mass at censored times too.

    Attributes
    ----------
    nobs, n_dropped, n_boot, n_discarded, converged, n_iter
    llf : float
        The log-likelihood of the entries and exits.
    """

    _saves = "llf converged n_iter"
    _title = "Length-biased NPMLE"
    _curve_label = "Length-biased NPMLE"

    def __init__(self, model: LengthBiasedNPMLE) -> None:
        rows = _Rows(model._sample, model._by_row["event"], model.origin)
        weight, times = rows.weight, model._sample.ranks.times
        mass, fit = rows.solve(weight)
        if not fit.is_unique:
            raise DataError("the times do not determine Vardi's estimate. Check origin and status.")
        table = risk_table(np.zeros_like(rows.rank), rows.rank, rows.event, weight, len(times))
        findings = warn_of_pieces(
            model._sample,
            model._by_row["event"],
            "each is taken for a subject who was sampled in proportion to its time, so the curve "
            "is wrong. Fit one row a subject, or use ProductLimit.",
        )
        uncorrected = np.r_[0.0, 1 - table.survival()]
        curve = StepCurve.of(model._sample, times, mass[:-1], table.events, uncorrected=uncorrected)
        super().__init__(model, model._sample, findings, curve)
        self.llf, self.converged, self.n_iter = fit.loglike, True, fit.iterations

    def _source(self) -> Refits:
        rows = _Rows(self.model._sample, self.model._by_row["event"], self.model.origin)
        return Refits(self._plan, CaseWeights(rows.weight), rows.refit, _SWEEPS)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit on one screen, with intervals of level ``1 - alpha``."""
        own = ("Events", f"{self._curve.count.sum():,.10g}"), ("Log-likelihood", f"{self.llf:,.2f}")
        facts = curve_facts(self, alpha, f"{self._plan} bootstrap", *own)
        table = quantile_table(self, alpha)
        scope = (
            f"Entry is taken to be uniform from {number(self.model.origin)}; UniformTruncationTest "
            "checks that. The uncorrected curve is Kaplan-Meier's, which ignores truncation."
        )
        return build_summary(self._title, facts, [table], [*self._findings, scope])
