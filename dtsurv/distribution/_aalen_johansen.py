"""The Aalen–Johansen estimator, with its infinitesimal jackknife at all times in O(n log n).

The product-limit estimate S of all causes together has the mass m(s) at the time s, and a cause has
the share p(s) of the events there. Its incidence is ``F(t) = Σ m(s) p(s)`` over s <= t. With h the
hazard, the derivative of F(t) in ``log(1 - h(s))`` is ``F(t) - F(s) - p(s) S(s)``.

So a row's influence on F(t) is ``a R(t) + b F(t) + c``, where R is common to the rows at risk, and
a, b and c change only at the row's entry and exit. The variance is a quadratic form in (R, F, 1),
whose six coefficients are running sums.
"""

from __future__ import annotations

import numpy as np

from .._curves._step_curve import StepCurve
from .._engine.common import Floats, Ints
from .._engine.npmle.step_hazards import StepHazards
from .._input.sample._sample import Sample


def aalen_johansen(
    sample: Sample, hazards: StepHazards, curve: StepCurve, cause: Ints, n_causes: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Split the masses of the product-limit `curve` by each row's `cause`, negative if censored.

    Returns the times of the events and the end of follow-up; the incidences and their standard
    errors, a row a cause; and the probability on each row's event.
    """
    places = np.searchsorted(sample.ranks.times, curve.times)
    order, size, exit_ = sample.ranks.order, hazards.n_times, hazards.exit_
    cause, (events, survivors) = cause[order], hazards.table
    mass, survival = np.bincount(places, curve.mass, size), np.zeros(size)
    survival[places] = curve.sf[1:]
    per_event = _ratio(mass, events)
    # The odds of the curve's hazards over those of `hazards`: 1, unless holes were adjusted for.
    scale = _ratio(per_event * survivors, survival)
    event_mass = per_event[exit_] * (cause >= 0)

    units = _Units(sample, hazards)
    shared, *own = _running_influence(hazards, scale)
    a, b = units.path(1.0, 0.0), units.path(*own)
    aa, ab, bb = units.total(a * a), units.total(a * b), units.total(b * b)
    cif, variance = np.empty((2, n_causes, size))
    for k in range(n_causes):
        share = _ratio(np.bincount(exit_, hazards.weight * (cause == k), size), events)
        f = cif[k] = np.cumsum(mass * share)
        offset, at_risk, final = _running_influence(hazards, -scale * (f + share * survival))
        c = units.path(at_risk, final + event_mass * ((cause == k) - share[exit_]))
        r = f * shared + offset
        variance[k] = (
            r * (r * aa + 2 * (f * ab + units.total(a * c)))
            + f * (f * bb + 2 * units.total(b * c))
            + units.total(c * c)
        )

    last = np.searchsorted(sample.ranks.times, curve.horizon, "right") - 1
    steps = places if places[-1] == last else np.r_[places, last]
    cif = cif[:, steps] / (cif[:, -1].sum() + curve.mass_beyond)  # so that a lone cause ends at 1
    se = np.sqrt(np.maximum(variance[:, steps], 0)) * (cif < 1)
    return sample.ranks.times[steps], cif, se, sample.ranks.to_input_order(event_mass)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def _running_influence(hazards: StepHazards, gradient: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows' influence on the sum of ``gradient * log(1 - h)`` up to each time.

    Returns
    -------
    shared : ndarray
        At each time, the part that is common to the rows that remain at risk.
    at_risk, final : ndarray
        For each row, what it adds to that from its entry on; and the whole, from its exit on.
    """
    terms = gradient * hazards.greenwood
    shared = np.cumsum(terms)
    at_risk = (terms - shared)[hazards.entry]
    if hazards.enters_late.any():
        at_risk += hazards.enters_late * (terms * hazards._scores[2])[hazards.entry]
    return shared, at_risk, hazards.influence(gradient)


class _Units:
    """Sums over the independent units, rows or clusters, of what changes at entries and exits."""

    def __init__(self, sample: Sample, hazards: StepHazards) -> None:
        rows, self.size = sample.ranks.order, hazards.n_times
        self.time, self.weight = np.r_[hazards.entry, hazards.exit_].astype(np.intp), hazards.weight
        self.order: Ints | None = None
        if sample.survey is None or sample.survey.cluster is None:
            self.weight = self.weight / np.sqrt(sample.frequency[rows])  # copies are independent
            return
        cluster = np.tile(sample.survey.cluster[rows], 2).astype(np.int64)
        self.order = np.argsort(cluster * self.size + self.time)
        self.time, self.cluster = self.time[self.order], cluster[self.order]
        self.continues = np.diff(self.cluster) == 0
        self.first = np.r_[0, np.flatnonzero(~self.continues) + 1]

    def path(self, at_risk: Floats | float, final: Floats | float) -> Floats:
        """A unit's weighted sum of its rows' values, after each entry and each exit."""
        if self.order is None:
            return np.r_[self.weight * at_risk, self.weight * final]
        jumps = np.r_[self.weight * at_risk, self.weight * (final - at_risk)][self.order]
        running = np.cumsum(jumps)
        return running - np.r_[0.0, running][self.first][self.cluster]

    def total(self, values: Floats) -> Floats:
        """At each time, the sum of the units' latest `values`, which are overwritten."""
        if self.order is None:
            values[len(self.weight) :] -= values[: len(self.weight)]
        else:
            values[1:] -= values[:-1] * self.continues
        return np.cumsum(np.bincount(self.time, values, self.size))
