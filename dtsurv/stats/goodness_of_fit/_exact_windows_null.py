"""The null samples of `TruncationGOF`, for exact times and limits."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._engine.common import Floats, Ints
from ..._engine.npmle.solver import Refitter
from ..._engine.ranks import locate, merge_close
from ..._engine.sweeps import cover_sums, window_sums
from ..._input.sample._sample import Sample
from ..._weighting._npmle_fit import NpmleFit
from ..._weighting._window_distribution import WindowDistribution
from ..._weighting._window_fit import WindowFit, WindowLikelihood
from ._gof_distances import exact_distances
from ._matched_draws import matched_draw
from ._recorded_rows import RecordedFit


def _outermost_windows(dist: WindowDistribution, sample: Sample) -> dict[int, tuple[float, float]]:
    """The windows from which an end of the support was taken, by their place in order of time."""
    times = sample.ranks.times[sample.ranks.to_input_order(sample.ranks.rank)]
    order = np.lexsort([sample.v, sample.u, times])
    places = np.cumsum(np.rint(sample.weight[order])).astype(int) - 1
    # A time may have been merged with one that is a rounding error outside its window.
    u, v = np.minimum(sample.u, times)[order], np.maximum(sample.v, times)[order]
    rows = [
        np.flatnonzero(values == extreme(values))[-1]  # the last, however repeats were given
        for values, own in ((getattr(sample, k)[order], own) for k, own in dist.limits.items())
        for extreme, is_from_data in zip((np.min, np.max), own.from_data, strict=True)
        if is_from_data
    ]
    return {int(places[row]): (u[row], v[row]) for row in rows}


class ExactWindowsNull:
    """Gives each time a window that holds it, so that no draw is wasted.

    The conditional plan keeps the sample's times, and matches the windows to its parameters. Those
    that fixed an end of the support are `kept`. The other plan draws times from `sampled_cdf`,
    their distribution after truncation.
    """

    def __init__(self, fit: NpmleFit, parametric: WindowFit, is_conditional: bool) -> None:
        sample, by_u = fit.sample, fit.sample.ranks.order
        self.dist, self.eta = parametric.dist, parametric.eta
        self.information, self.is_conditional = parametric.information, is_conditional
        self.times, self.count = sample.ranks.times, np.rint(fit.count).astype(int)
        sampled = np.cumsum(fit.mass * parametric.sampling_prob)
        self.sampled_cdf = sampled / sampled[-1]
        self.kept = _outermost_windows(self.dist, sample) if is_conditional else {}
        self.refitter = Refitter(1 / parametric.sampling_prob)

        u, v = np.split(merge_close(np.r_[sample.u[by_u], sample.v[by_u]], sample.precision), 2)
        npmle = RecordedFit(self.times, fit.mass, fit.count, fit.window_prob[by_u])
        self.observed = exact_distances(
            self.dist.exact_at(self.eta), u, v, npmle, fit.sampling_prob
        )

    def _windows(self, rank: Ints, eta: Floats, rng: np.random.Generator) -> WindowLikelihood:
        u, v = self.dist.at(eta).draw(self.times, rank, rng)
        for place, window in self.kept.items():
            u[place], v[place] = window
        ones, count = np.ones(len(rank)), np.bincount(rank, minlength=len(self.times))
        present = count > 0
        dist = self.dist.retaken(u, v, ones)
        return WindowLikelihood(dist, u, v, ones, self.times[present], 1.0 * count[present])

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """One null sample's statistics, or None if either fit fails."""
        if self.is_conditional:
            rank = np.repeat(np.arange(len(self.times), dtype=np.int32), self.count)
            draw = partial(self._windows, rank)
            likelihood = matched_draw(draw, self.eta, self.information, rng)
        else:
            levels = np.sort(rng.random(self.count.sum()))
            rank = np.searchsorted(self.sampled_cdf, levels).astype(np.int32)
            likelihood = self._windows(rank, self.eta, rng)
        by_u = np.argsort(likelihood.u)
        u, v = likelihood.u[by_u], likelihood.v[by_u]
        lo, hi = locate(self.times, u, "left"), locate(self.times, v, "right")
        if (refitted := self.refitter(rank[by_u], lo, hi, likelihood.weight)) is None:
            return None
        if (eta := likelihood.refit(self.eta, self.information)) is None:
            return None
        mass, count = refitted
        present, prob = count > 0, 1 / window_sums(mass, lo, hi)
        prob /= prob.sum()
        sampling_prob = cover_sums(prob, lo, hi, len(mass))[present]
        npmle = RecordedFit(likelihood.times, mass[present], count[present], prob)
        return exact_distances(likelihood.dist.exact_at(eta), u, v, npmle, sampling_prob)
