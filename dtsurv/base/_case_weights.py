"""The plans that draw new case weights: for rows, for rows with survey weights, or for clusters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.common import Floats, Ints
from .._engine.ranks import distinct_rows
from .._input.sample._sample import Sample
from .._input.sample._survey import Survey


@dataclass(frozen=True, eq=False)
class CaseWeights:
    """Draws new case weights for distinct rows whose frequencies are `weight`.

    A row of frequency k gets the distribution of the sum of k repeated rows' weights.
    """

    weight: Floats

    @property
    def units(self) -> Floats:
        """How often each independent unit occurs."""
        return self.weight

    def with_units(self, units: Floats) -> Floats:
        """The rows' weights if the units occurred as often as `units` says."""
        return units

    def copies(self, weight: Floats) -> Floats:
        """How many times each row occurs under drawn weights."""
        return weight

    @cached_property
    def _owners(self) -> Ints | None:
        if self.weight.sum() > 8 * len(self.weight):
            return None  # one multinomial draw is then quicker than drawing each row
        return np.repeat(np.arange(len(self.weight)), self.weight.astype(int))

    def draw(self, plan: str, rng: np.random.Generator) -> Floats:
        """Exponential weights for the weighted plan, and otherwise counts with replacement."""
        if plan == "weighted":
            # A small fractional shape can underflow to zero, which would cut the graph.
            return np.maximum(rng.standard_gamma(self.weight), 1e-9 * self.weight)
        if self._owners is None:
            total = self.weight.sum()
            return rng.multinomial(int(total), self.weight / total).astype(float)
        drawn = self._owners[rng.integers(len(self._owners), size=len(self._owners))]
        return np.bincount(drawn, minlength=len(self.weight)).astype(float)


@dataclass(frozen=True, eq=False)
class SurveyCaseWeights(CaseWeights):
    """Draws rows, or else whole clusters. Each row keeps its survey weight."""

    survey: Survey

    @cached_property
    def _of_units(self) -> CaseWeights:
        n_clusters = self.survey.n_clusters
        return CaseWeights(np.ones(n_clusters) if n_clusters else self.survey.frequency)

    @property
    def units(self) -> Floats:
        """How often each cluster, or else each row, occurs."""
        return self._of_units.weight

    def with_units(self, units: Floats) -> Floats:
        """The rows' weights if the units occurred as often as `units` says."""
        cluster = self.survey.cluster
        return self.weight * (units / self.units if cluster is None else units[cluster])

    def copies(self, weight: Floats) -> Floats:
        """How many times each row occurs under drawn weights."""
        return weight / self.weight * self.survey.frequency

    def draw(self, plan: str, rng: np.random.Generator) -> Floats:
        """The weights of one resample."""
        return self.with_units(self._of_units.draw(plan, rng))


def distinct_cases(sample: Sample, columns: list[Floats]) -> tuple[Ints, CaseWeights]:
    """The rows that differ in `columns`, sorted by them, and a source of their case weights.

    Merging equal rows is quicker, and makes a seed's answer independent of row order and of
    whether repeats came as rows or as frequency weights.
    """
    survey = sample.survey
    if survey is None:
        rows, weight = distinct_rows(columns, sample.weight)
        return rows, CaseWeights(weight)
    relative = sample.weight / survey.frequency
    keys = [*columns, relative.astype(np.float32)]  # the division leaves noise in the last digits
    keys += [] if survey.cluster is None else [survey.cluster]
    rows, frequency = distinct_rows(keys, survey.frequency)
    merged = survey.take(rows)._replace(frequency=frequency)
    return rows, SurveyCaseWeights(relative[rows] * frequency, merged)
