"""Samples for which the conditional Cox likelihood, with its jumps at the events, misleads."""

from __future__ import annotations

import numpy as np

from ..._engine.common import Floats
from ..._engine.sweeps import cover_sums
from ..._errors import DataError, WeightWarning, count, number
from ..._findings import Finding, warn
from ..._input.sample._pieces import looks_like_pieces
from ...base._summary import probability
from .._baseline import BaselineHazard
from ._problem import ConditionalProblem

_FEWEST_OUTLIVING = 5
_LARGE_TAIL, _OUT_OF_PROPORTION = 0.2, 20  # the latter, to the share of windows that reach it
_LARGE_BIAS, _SMALL_BIAS = 0.1, 0.01  # as shares of a coefficient
_TOLERATED_BIAS = 0.5  # in standard errors


def refuse_unobserved_hazard(problem: ConditionalProblem) -> None:
    """Refuse upper limits that differ among times at which censoring hides every event."""
    sample, stratum, event = problem.sample, problem.stratum, problem.event
    if event.all() or np.isinf(sample.v).all():
        return
    last, nearest = np.full(stratum.max() + 1, -np.inf), np.full(stratum.max() + 1, np.inf)
    np.maximum.at(last, stratum[event], sample.x[event])
    reaches = sample.v > last[stratum]
    np.minimum.at(nearest, stratum[reaches], sample.v[reaches])
    outlives = ~event & (sample.x >= last[stratum]) & (sample.v > nearest[stratum])
    # A few such rows, as random censoring leaves, move the estimate by under a standard error.
    n_outliving, sizes = (np.bincount(stratum, sample.frequency * rows) for rows in (outlives, 1))
    outlives &= (n_outliving > np.maximum(_FEWEST_OUTLIVING, np.sqrt(sizes) / 2))[stratum]
    if outlives.any():
        raise DataError(
            f"{sample.name} is censored after the last event in {sample.name_rows(outlives)}, and "
            "the upper limits differ beyond it. The probability of being sampled then rests on a "
            "hazard at times where no event is observed, which this model cannot estimate. If "
            "follow-up merely ended at v, leave v out; otherwise use DoubleTruncParametric."
        )


def check_bias(problem: ConditionalProblem, tvalues: Floats) -> list[Finding]:
    """Warn of small strata, and of (start, stop] rows that have upper limits."""
    findings: list[Finding] = []
    sample = problem.sample
    if len(tvalues) == 0:
        return findings
    if len(np.unique(problem.stratum)) > 1:
        bias = _relative_bias(problem)
        if bias > _LARGE_BIAS or (
            bias > _SMALL_BIAS and bias * np.abs(tvalues).max() > _TOLERATED_BIAS
        ):
            remedy = (
                "Merge strata."
                if np.isfinite(sample.v).any()
                else "Without upper limits the partial likelihood has no such bias, even for "
                "matched pairs: use statsmodels' PHReg(entry=, strata=), with u as entry."
            )
            message = (
                "The strata are so small that the coefficients are biased away from 0, by perhaps "
                f"{bias:.0%} or more, and more strata would not cure that. {remedy}"
            )
            findings.append(warn("small_strata", message))
    if (
        sample.is_left_open
        and np.isfinite(sample.v).any()
        and looks_like_pieces(sample, problem.event)
    ):
        message = (
            "The rows look like pieces of follow-up, and have upper limits. The coefficients are "
            "then right only if no covariate changes between a subject's rows."
        )
        findings.append(warn("pieces_with_upper_limits", message))
    return findings


def check_last_limit(problem: ConditionalProblem, baseline: BaselineHazard) -> list[Finding]:
    """Warn if a few rows put much of the probability at an upper limit, after the last exit."""
    sample = problem.sample
    for k, (times, logs) in baseline.curves.items():
        if len(times) == 0 or logs[-1] < np.inf:
            continue
        own, prob = problem.stratum == k, np.exp(-np.exp(logs[-2]))
        reaching = sample.frequency[own] @ (sample.v[own] >= times[-1])
        least = max(_LARGE_TAIL, _OUT_OF_PROPORTION * reaching / sample.frequency[own].sum())
        if prob > least and times[-1] > sample.x[own].max():
            message = (
                f"Probability {probability(prob)} is put after the last exit"
                f"{baseline.name_stratum(k)}, at {number(times[-1])}, which the windows of only "
                f"{count(reaching)} reach. Every estimate rests on those, and can be far off. "
                "Compare with DoubleTruncParametric."
            )
            return [warn("tail_rests_on_few_rows", message, WeightWarning)]
    return []


def _relative_bias(problem: ConditionalProblem) -> float:
    """Each free jump inflates the coefficients by about one over the size of its risk set."""
    layout, weight = problem.layout, problem.likelihood.weight
    lo, own = np.ascontiguousarray(layout.edges.T[:2])
    at_risk = cover_sums(weight, lo, own + layout.event, len(layout.times))
    is_free = ~problem.likelihood.is_infinite & (at_risk > 0)
    return float(np.sum(1 / at_risk[is_free]) / (weight @ layout.event))
