"""The statistics and the null samples of `TruncationGOF`, for exact times and limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._engine.common import Floats, Ints
from .._engine.ranks import locate, merge_close
from .._engine.solver import Refitter
from .._engine.sweeps import cover_sums, window_sums
from .._input._sample import Sample
from .._weighting._npmle_fit import NpmleFit
from .._weighting._window_fit import WindowFit, WindowLikelihood
from .._weighting._window_law import FrozenWindows, WindowLaw
from ._gof_distances import window_distances
from ._matched_draws import matched_draw


def exact_test(
    fit: NpmleFit, parametric: WindowFit, is_conditional: bool
) -> tuple[Floats, ExactWindowsNull]:
    """The observed distances, and the source of those under the null."""
    sample, law, eta = fit.sample, parametric.law, parametric.eta
    by_u, times = sample.ranks.order, sample.ranks.times
    u, v = np.split(merge_close(np.r_[sample.u[by_u], sample.v[by_u]], sample.precision), 2)
    observed = _statistics(
        law.exact_at(eta),
        times,
        fit.mass,
        fit.count,
        fit.sampling_prob,
        u,
        v,
        fit.window_prob[by_u],
    )
    seen = np.cumsum(fit.mass * parametric.sampling_prob)
    return observed, ExactWindowsNull(
        law,
        eta,
        parametric.information,
        times,
        np.rint(fit.count).astype(int),
        None if is_conditional else seen / seen[-1],
        _outermost_windows(law, sample) if is_conditional else {},
        Refitter(1 / parametric.sampling_prob),
    )


def _outermost_windows(law: WindowLaw, sample: Sample) -> dict[int, tuple[float, float]]:
    """The windows from which an end of the support was taken, by their place in order of time."""
    times = sample.ranks.times[sample.ranks.to_input_order(sample.ranks.rank)]
    order = np.lexsort([sample.v, sample.u, times])
    places = np.cumsum(np.rint(sample.weight[order])).astype(int) - 1
    # A time may have been merged with one that is a rounding error outside its window.
    u, v = np.minimum(sample.u, times)[order], np.maximum(sample.v, times)[order]
    rows = [
        np.flatnonzero(values == extreme(values))[-1]  # the last, however repeats were given
        for values, own in ((getattr(sample, k)[order], own) for k, own in law.limits.items())
        for extreme, is_from_data in zip((np.min, np.max), own.from_data, strict=True)
        if is_from_data
    ]
    return {int(places[row]): (u[row], v[row]) for row in rows}


def _statistics(
    law: FrozenWindows,
    times: Floats,
    mass: Floats,
    count: Floats,
    sampling_prob: Floats,
    u: Floats,
    v: Floats,
    window_prob: Floats,
) -> Floats:
    """The six distances, for windows sorted by u."""
    law_prob = law.sampling_prob(times)
    law_mass = count / law_prob
    f_gap = np.cumsum(mass - law_mass / law_mass.sum())
    ks_g, ks_k, cvm_k = window_distances(law, u, v, window_prob)
    cvm_g, cvm_f = (np.einsum("i,i,i", mass, gap, gap) for gap in (sampling_prob - law_prob, f_gap))
    return np.array([ks_g, np.abs(f_gap).max(), ks_k, cvm_g, cvm_f, cvm_k])


@dataclass(frozen=True, eq=False)
class ExactWindowsNull:
    """Gives each time a window that holds it, so that no draw is wasted.

    The times are drawn from `seen_cdf`, their law among the sampled. Without one they are the
    sample's own, and the windows are matched to its parameters. Those that fixed an end of the
    support are `kept`.
    """

    law: WindowLaw
    eta: Floats
    information: Floats
    times: Floats
    count: Ints
    seen_cdf: Floats | None
    kept: dict[int, tuple[float, float]]
    refitter: Refitter

    def _windows(self, rank: Ints, eta: Floats, rng: np.random.Generator) -> WindowLikelihood:
        u, v = self.law.at(eta).draw(self.times, rank, rng)
        for place, window in self.kept.items():
            u[place], v[place] = window
        ones, count = np.ones(len(rank)), np.bincount(rank, minlength=len(self.times))
        present = count > 0
        law = self.law.retaken(u, v, ones)
        return WindowLikelihood(law, u, v, ones, self.times[present], 1.0 * count[present])

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        """One null sample's statistics, or None if either fit fails."""
        if self.seen_cdf is None:
            rank = np.repeat(np.arange(len(self.times), dtype=np.int32), self.count)
            draw = partial(self._windows, rank)
            likelihood = matched_draw(draw, self.eta, self.information, rng)
        else:
            levels = np.sort(rng.random(self.count.sum()))
            rank = np.searchsorted(self.seen_cdf, levels).astype(np.int32)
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
        law, times = likelihood.law.exact_at(eta), likelihood.times
        return _statistics(law, times, mass[present], count[present], sampling_prob, u, v, prob)
