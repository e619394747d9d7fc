"""The null samples of `DistributionGOF`, for rounded records."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._engine.common import Floats
from ..._engine.ranks import distinct_rows
from ..._input.sample._sample import Sample
from ..._observation._recording import Recording
from ..._observation._within_step import step_nodes
from ...parametric._time_likelihood import TimeLikelihood
from ._recorded_rows import RecordedRows
from ._times_null import (
    Masses,
    distances,
    inversion_knots,
    refitted_masses,
    refuse_impossible,
    within_range,
)


class RoundedTimesNull:
    """Keeps each recorded window, draws an exact one and an exact time in it, and rounds that.

    `likelihood` and `eta` are those of the fitted family, or None for a given distribution.
    """

    def __init__(
        self, sample: Sample, masses: Masses, likelihood: TimeLikelihood | None, eta: Floats | None
    ) -> None:
        self.grid, self.is_left_open = sample.grid, sample.is_left_open
        self.masses, self.likelihood, self.eta = masses, likelihood, eta
        given = Recording(self.grid, is_left_open=self.is_left_open)
        recording = given if likelihood is None else likelihood.recording
        self.support = recording.support
        self.offsets, self.weights = step_nodes(self.grid.step, self.support)
        self.starts = self.grid.record_starts(self.offsets)
        rows, counts = distinct_rows([sample.u, sample.v], sample.weight)
        self.u, self.v, self.n_rows = sample.u[rows], sample.v[rows], int(sample.nobs)
        self.first = self.grid.shifted(self.u, self.is_left_open)
        self.window = np.repeat(np.arange(len(rows)), counts.astype(int))

        shares = self.offsets / self.grid.step
        lower, upper = (
            np.clip(end.start[:, None] + end.room[:, None] * shares, *self.support)
            for end in recording.windows(self.u, self.v)
        )
        edges = np.unique(self._edges(sample.ranks.times))
        self.knots = inversion_knots(edges, lower.ravel(), upper.ravel())
        self.cdf = within_range(masses, self.knots)
        self.lower, self.upper = (np.interp(end, self.knots, self.cdf) for end in (lower, upper))
        # Given that the row was sampled, an exact window is as likely as the mass that it holds.
        self.held = np.cumsum(self.weights * (self.upper - self.lower), axis=1)
        is_empty = (self.held[:, -1] <= 0) & (self.first < self.v)  # several steps, and no mass
        empty = _paired(self.u, self.v)[is_empty]
        refuse_impossible(sample, np.isin(_paired(sample.u, sample.v), empty))

    def _edges(self, times: Floats) -> Floats:
        """The exact times at which each record starts and ends, for each node."""
        edges = np.array([times, self.grid.shifted(times, 1)])[..., None] + self.starts
        return np.clip(edges, *self.support)

    def cdf_around(self, masses: Masses, times: Floats) -> Floats:
        """The CDF of the record within the range of `times`: a row before each, and one at it."""
        edges = self._edges(times)
        knots, place = np.unique(edges.ravel(), return_inverse=True)
        cdf = within_range(masses, knots)[place].reshape(edges.shape)
        cdf = cdf @ self.weights
        return (cdf - cdf[0, 0]) / (cdf[1, -1] - cdf[0, 0])

    def draw(self, rng: np.random.Generator) -> RecordedRows:
        """One null sample."""
        window, step = self.window, self.grid.step
        level = rng.random(len(window)) * self.held[window, -1]
        node = np.zeros(len(window), int)
        for held in self.held.T[:-1]:
            node += held[window] < level
        lower, upper = self.lower[window, node], self.upper[window, node]
        exact = np.interp(lower + rng.random(len(window)) * (upper - lower), self.cdf, self.knots)
        exact -= self.starts[node]
        x = np.clip(np.floor(exact / step) * step, self.first[window], self.v[window])
        return RecordedRows.of(x, self.u[window], self.v[window], self.grid, self.is_left_open)

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """Its statistics, or None if either fit fails."""
        rows = self.draw(rng)
        if (fit := rows.npmle()) is None:
            return None
        masses: Masses | None = self.masses
        if self.likelihood is not None:
            ones = np.ones(len(rows.x))
            likelihood = replace(
                self.likelihood, x=rows.x, u=rows.u, v=rows.v, event=ones > 0, weight=rows.weight,
                exog=ones[:, None], halves=None,
            )  # fmt: skip
            masses = refitted_masses(likelihood, self.eta)
        return None if masses is None else distances(fit.mass, *self.cdf_around(masses, fit.times))


def _paired(u: Floats, v: Floats) -> Floats:
    """Each window as one value."""
    return np.column_stack([u, v]).view(complex).ravel()
