"""The statistics and the null samples of `DistributionGOF`, for rounded records."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._engine.common import Bools, Floats
from .._engine.maximise import RESAMPLE_TOLERANCE, NoInteriorMaximum
from .._engine.ranks import distinct_rows
from .._input._sample import Sample
from .._observation._recording import Recording
from .._observation._within_step import step_nodes
from ..parametric._time_likelihood import TimeLikelihood
from ..parametric._time_maxima import find_maxima
from ._recorded_rows import RecordedRows
from ._time_masses import Masses, fitted_masses, inversion_knots, within_range


def recorded_distances(mass: Floats, law: Floats) -> Floats:
    """KS and CvM, for the two rows of `RoundedTimesNull.recorded_cdf`."""
    total = np.cumsum(mass)
    before, after = total - mass - law[0], total - law[1]
    squares = (before**2 + before * after + after**2) / 3  # the mean over a jump of both
    return np.array([np.abs([before, after]).max(), mass @ squares])


class RoundedTimesNull:
    """Keeps each recorded window, draws an exact one and an exact time in it, and rounds that.

    `likelihood` and `eta` are those of the fitted family, or None for a given law.
    """

    def __init__(
        self,
        sample: Sample,
        masses: Masses,
        likelihood: TimeLikelihood | None,
        eta: Floats | None,
    ) -> None:
        self.grid, self.is_left_open = sample.grid, sample.is_left_open
        self.masses, self.likelihood, self.eta = masses, likelihood, eta
        given = Recording(self.grid, is_left_open=self.is_left_open)
        recording = given if likelihood is None else likelihood.recording
        self.support = recording.support
        self.offsets, self.weights = step_nodes(self.grid.step, self.support)
        self.starts = self.grid.record_starts(self.offsets)
        rows, counts = distinct_rows([sample.u, sample.v], sample.weight)
        self.u, self.v = sample.u[rows], sample.v[rows]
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

    def impossible(self, sample: Sample) -> Bools:
        """The rows whose windows hold several steps, and no mass."""
        is_empty = (self.held[:, -1] <= 0) & (self._first < self.v)
        return np.isin(_paired(sample.u, sample.v), _paired(self.u, self.v)[is_empty])

    @property
    def _first(self) -> Floats:
        return self.grid.shifted(self.u, self.is_left_open)

    def _edges(self, times: Floats) -> Floats:
        """The exact times at which each record starts and ends, for each node."""
        edges = np.array([times, self.grid.shifted(times, 1)])[..., None] + self.starts
        return np.clip(edges, *self.support)

    def recorded_cdf(self, masses: Masses, times: Floats) -> Floats:
        """The law of the record within the range of `times`: a row before each, and one at it."""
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
        x = np.clip(np.floor(exact / step) * step, self._first[window], self.v[window])
        return RecordedRows.of(x, self.u[window], self.v[window], self.grid, self.is_left_open)

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """Its statistics, or None if either fit fails."""
        rows, masses = self.draw(rng), self.masses
        if (fit := rows.npmle()) is None:
            return None
        if self.likelihood is not None:
            ones = np.ones(len(rows.x))
            likelihood = replace(
                self.likelihood, x=rows.x, u=rows.u, v=rows.v, event=ones > 0, weight=rows.weight,
                exog=ones[:, None], halves=None,
            )  # fmt: skip
            try:
                eta = find_maxima(likelihood, self.eta, RESAMPLE_TOLERANCE)[0][0]
            except NoInteriorMaximum:
                return None
            masses = partial(fitted_masses, likelihood.law, eta)
        return recorded_distances(fit.mass, self.recorded_cdf(masses, fit.times))


def _paired(u: Floats, v: Floats) -> Floats:
    """Each window as one value."""
    return np.column_stack([u, v]).view(complex).ravel()
