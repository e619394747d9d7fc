"""Variances of a curve from the bootstrap or the jackknife, in memory that is linear in n."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._engine.common import Floats
from .._engine.npmle.process import tail_sums
from .._findings import Finding
from .._weighting._npmle_fit import NpmleBootstrap
from ..base._case_weights import CaseWeights
from ..base._resampling import Replicates, Resampling, replicate, report_discards


class ResampledVariance(NamedTuple):
    """The variances of the entries of a `CurveChange`, with the plan, or None for the jackknife."""

    plan: str | None
    variance: Floats
    replicates: Replicates
    findings: list[Finding]

    def keep_in(self, results: Any) -> None:
        """Make these the variances of some `CurveResults`."""
        kept, n_times = results._computed, len(results._curve.times)
        by_time = self.variance[:-1].reshape(2, -1)
        kept["cdf_variance"], kept["logit_variance"] = by_time[:, :n_times]
        kept["mean_variance"] = float(self.variance[-1])
        kept["n_discarded"], results.n_boot = self.replicates.n_discarded, self.replicates.n_drawn
        results._findings += self.findings


class MassSource(Protocol):
    """Anything that fits resamples."""

    @property
    def n_rows(self) -> int:
        """The number of rows that one resample handles."""

    def draw(self, rng: np.random.Generator) -> tuple[Floats, ...] | None:
        """A resample's masses at the original times and then any parameters; None discards it."""


@dataclass(frozen=True, eq=False)
class Refits:
    """The `MassSource` that draws case weights and calls `refit`, at `cost` passes over them."""

    plan: str
    cases: CaseWeights
    refit: Callable[[Floats], tuple[Floats, ...] | None]
    cost: int

    @property
    def n_rows(self) -> int:
        """The work of one resample."""
        return self.cost * len(self.cases.weight)

    def draw(self, rng: np.random.Generator) -> tuple[Floats, ...] | None:
        """The fit to one resample."""
        return self.refit(self.cases.draw(self.plan, rng))


class CurveChange:
    """How far other masses move F at every time, then its logit, and lastly the mean."""

    def __init__(self, times: Floats, mass: Floats) -> None:
        self.cdf, self.sf = np.cumsum(mass), tail_sums(mass)
        self.centred_times = times - mass @ times

    def __call__(self, mass: Floats) -> Floats:
        """The changes, in one array."""
        cdf, sf = np.cumsum(mass), tail_sums(mass)
        logit = _log_ratio(cdf, self.cdf) - _log_ratio(sf, self.sf)
        mean = np.einsum("i,i", mass, self.centred_times)  # BLAS would start threads
        return np.concatenate([cdf - self.cdf, logit, [mean]])


def _log_ratio(new: Floats, old: Floats) -> Floats:
    # Where a resample has lost every row on one side, the linear term, -1, stands in for -inf.
    ratio = np.divide(new, old, out=np.ones_like(new), where=old > 0)
    return np.log(np.where(ratio > 0, ratio, np.exp(-1)))


@dataclass(frozen=True, eq=False)
class _Bootstrap:
    source: MassSource
    change: CurveChange
    n_params: int
    watched: Any

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        refitted = self.source.draw(rng)
        if refitted is None:
            return None
        change = self.change(refitted[0])
        return np.concatenate([refitted[1] if self.n_params else change[self.watched], change])


def bootstrap_variance(
    source: MassSource,
    change: CurveChange,
    options: Resampling,
    n_params: int = 0,
    watched: Any = (),
    **wording: Any,
) -> ResampledVariance:
    """The variance of `change` over resamples.

    Either the parameters or the `watched` entries of the change are kept from every resample.
    `wording` is for `report_discards`.
    """
    statistic = _Bootstrap(source, change, n_params, np.array(watched, int))
    replicates = replicate(statistic, options, source.n_rows, n_params or len(watched))
    findings = report_discards(replicates, **wording)
    return ResampledVariance(options.plan, replicates.variance(), replicates, findings)


@dataclass(frozen=True, eq=False)
class _LeaveOneOut:
    """The change without one copy of a unit, scaled so that the loop's sums count every copy."""

    source: NpmleBootstrap
    change: CurveChange

    def __call__(self, _: np.random.Generator, unit: int) -> Floats | None:
        units = self.source.cases.units.copy()
        copies = units[unit]
        units[unit] -= 1
        refitted = self.source.refit(self.source.cases.with_units(units))
        if refitted is None:
            return None
        change = self.change(refitted[0])
        return np.concatenate([[copies], copies * change, np.sqrt(copies) * change])


def jackknife_variance(
    source: NpmleBootstrap, change: CurveChange, options: Resampling
) -> ResampledVariance:
    """The jackknife variance of `change`, from one refit for each distinct row or cluster."""
    each_row = Resampling("jackknife", len(source.cases.units), 0, options.n_jobs, options.progress)
    replicates = replicate(_LeaveOneOut(source, change), each_row, source.n_rows, keep=1)
    # The rows that cannot be left out are the most influential, so any loss matters.
    remedy = 'Use cov_type="information", or the bootstrap with resample="weighted".'
    findings = report_discards(replicates, remedy=remedy, tolerated=0)
    used, size = replicates.values.sum(), len(replicates.total) // 2
    spread = replicates.squares[size:] - replicates.total[:size] ** 2 / used
    variance = np.maximum(spread, 0) * (used - 1) / used
    return ResampledVariance(None, variance, replicates, findings)
