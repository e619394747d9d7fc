"""Weights 1/G where each group of rows has its own distribution of windows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._engine.common import Floats, Ints
from .._engine.sweeps import window_sums
from .._errors import ExistenceError
from .._findings import Finding
from .._input.sample._sample import Sample
from ._npmle_fit import connected_part, fit_npmle
from ._sampling_weights import NpmleWeights, Reweigher, SamplingWeights
from ._weights import share_with_one_row


class GroupWeights(SamplingWeights, kind="group_weights"):
    """Weights from an NPMLE within each group."""

    _saves = "group parts"
    description = "NPMLE in each group"

    def __init__(self, sample: Sample, group: Ints) -> None:
        super().__init__(sample, np.empty(len(sample)))
        self.group, self.parts = group, []
        for k in range(group.max() + 1):
            self.parts.append(NpmleWeights(fit_npmle(sample.take(group == k, "other groups"))[0]))
            self.inverse_prob[group == k] = self.parts[k].inverse_prob

    def influence(self, gradient: Floats) -> Floats:
        """A row moves the G of its own group only."""
        added = np.empty_like(gradient)
        for k, part in enumerate(self.parts):
            added[self.group == k] = part.influence(gradient[self.group == k])
        return added

    def unobservable_shares(self) -> Floats:
        """For each group, the share of the others' windows that its rare times keep it out of.

        These are the windows in which it would have less than one row in all, if its windows
        were like the others'. What any group of its size would miss is taken off.
        """
        ranks, mass = self.sample.ranks, self.sample.weight * self.inverse_prob
        windows, shares = np.empty(len(mass)), np.zeros(len(self.parts))
        for k, part in enumerate(self.parts):
            windows[self.group == k] = part.fit.window_prob * mass[self.group == k].sum()
        group, mass, windows = (values[ranks.order] for values in (self.group, mass, windows))
        for k in range(len(shares) if len(shares) > 1 else 0):
            own = group == k
            lo, hi, prob = ranks.lo[~own], ranks.hi[~own], windows[~own] / windows[~own].sum()
            with_own, with_others = (
                share_with_one_row(prob, mass[own].sum() * window_sums(dist / dist.sum(), lo, hi))
                for dist in (ranks.counts(mass * own), ranks.counts(mass * ~own))
            )
            shares[k] = max(with_own - with_others, 0)
        return shares

    def reweigher(self, rows: Ints) -> Reweigher:
        """Refits each group's NPMLE."""
        members = [np.flatnonzero(self.group[rows] == k) for k in range(len(self.parts))]
        within = [(np.cumsum(self.group == k) - 1)[rows[own]] for k, own in enumerate(members)]
        return _EachGroup(
            members, [p.reweigher(r) for p, r in zip(self.parts, within, strict=True)]
        )


@dataclass(frozen=True, eq=False)
class _EachGroup:
    members: list[Ints]
    reweighers: list[Reweigher]

    def __call__(self, weight: Floats) -> Floats | None:
        inverse_prob = np.ones(len(weight))
        for rows, reweigh in zip(self.members, self.reweighers, strict=True):
            own = reweigh(weight[rows]) if weight[rows].any() else inverse_prob[rows]
            if own is None:
                return None
            inverse_prob[rows] = own
        return inverse_prob


def weigh_groups(
    sample: Sample, group: Ints, labels: pd.Index, separately: bool, on_failure: str
) -> tuple[SamplingWeights, Ints, list[Finding]]:
    """The NPMLE's weights, pooled or by group; the groups of the rows kept; and findings."""
    if not separately:
        part, _, findings = connected_part(sample, on_failure)
        return NpmleWeights(fit_npmle(part)[0]), group[sample.places_of(part)], findings
    keep, findings = np.zeros(len(sample), bool), []
    remedies = (
        'Use truncation="common", merge it with another, or keep its largest group with '
        'on_failure="largest_component".'
    )
    for k, label in enumerate(labels):
        where, members = f"{labels.name} = {label!r}", sample.take(group == k, "other groups")
        try:
            part, _, own = connected_part(members, on_failure, remedies)
        except ExistenceError as error:
            error.args = (f"for {where}: {error}",)
            raise
        keep[sample.places_of(part)] = True
        findings += [replace(finding, message=f"{where}: {finding}") for finding in own]
    largest = sample.take(keep, "outside the largest group")
    return GroupWeights(largest, group[keep]), group[keep], findings


def masses_by_group(rank: Ints, group: Ints, mass: Floats, shape: tuple[int, int]) -> Floats:
    """The rows' masses summed in an array of `shape`, groups by times."""
    return np.bincount(group * shape[1] + rank, mass, shape[0] * shape[1]).reshape(shape)
