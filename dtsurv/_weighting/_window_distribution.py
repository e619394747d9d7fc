"""A parametric distribution of the windows, placed on a sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from .._engine.common import ConvergenceError, Floats, Ints
from .._engine.ranks import median_of_copies
from .._errors import DataError, check_choice, check_range, number
from .._findings import Finding
from .._input.sample._sample import Sample
from .._input.table._columns import in_unit
from .._observation._window_records import RecordedWindows
from ..base._storage import Stored
from ..families import IndependentLimits, IntervalSampling
from ._limit_distribution import FrozenLimit, LimitDistribution
from ._moving_limit_distribution import place_limit


def common_width(sample: Sample, purpose: str, remedy: str) -> float:
    """The width of windows that have one width up to rounding."""
    widths = sample.v - sample.u
    width = median_of_copies(widths, sample.copies)
    size = max(np.abs(sample.x).max(), width)
    if (unbounded := np.isinf(widths)).any():
        raise DataError(
            f"{purpose} needs windows of one finite, positive width, and a limit is infinite or "
            f"not given in {sample.name_rows(unbounded)}. {remedy}"
        )
    odd = np.abs(widths - width) > max(1e-9 * width, 8 * sample.precision * size)
    if odd.any() or width == 0:
        rows = f", and they differ from it in {sample.name_rows(odd)}" if odd.any() else ""
        raise DataError(
            f"{purpose} needs windows of one finite, positive width. The usual v - u is "
            f"{number(width)}{rows}. {remedy}"
        )
    return width


class WindowDistribution(Stored, kind="window_law"):
    """The distributions of the limits, placed on a sample.

    Attributes
    ----------
    limits : dict
        The distribution of "u", of "v", or of both.
    width : float or None
        The width under interval sampling.
    """

    _saves = "family support width limits"

    def __init__(self, family: Any, support: Any, sample: Sample) -> None:
        present = [limit for limit in "uv" if np.isfinite(getattr(sample, limit)).any()]
        if isinstance(family, str):
            check_choice("family", family, ("uniform", "beta"))
            dist = getattr(stats, family)
            if len(present) == 1:
                family = IndependentLimits(**{present[0]: dist})
            else:
                family = IntervalSampling(dist)
        if not isinstance(family, IntervalSampling | IndependentLimits):
            raise TypeError(
                'family must be "uniform", "beta", or IntervalSampling or IndependentLimits from '
                f"dtsurv.families, not {family!r}"
            )
        if support is not None and len(family._dists) == 2:
            raise ValueError(
                "with two distributions, give each its own: Law(distribution, support)"
            )
        self.family, support = family, in_unit(support, "support", sample.unit)
        self.support = None if support is None else check_range("support", support)
        self.width = None
        if isinstance(family, IntervalSampling):
            remedy = "For limits that vary separately, use dtsurv.families.IndependentLimits."
            self.width = self._read_width(sample, remedy)
        elif present != list(family._dists):
            raise DataError(
                f"the family has a distribution for {' and '.join(family._dists)}, but the data "
                f"are limited by {' and '.join(present) or 'nothing'}. Give a distribution for "
                "each limit there is."
            )
        self.limits: dict[str, LimitDistribution] = {}
        for limit, dist in family._dists.items():
            values = getattr(sample, limit)
            if np.isinf(values).any():
                rows = sample.name_rows(np.isinf(values))
                raise DataError(
                    f"{limit} is infinite in {rows}, which no distribution allows. Use the NPMLE."
                )
            typical, step = self._typical(limit, values), sample.grid.step
            self.limits[limit] = place_limit(
                dist, limit, self.support, typical, sample.weight, step
            )
        self._check_range(sample)
        self._check_likelihood(sample)

    def _read_width(self, sample: Sample, remedy: str) -> float:
        return common_width(sample, "an interval-sampling family", remedy)

    def _typical(self, limit: str, values: Floats) -> Floats:
        """An exact limit for each recorded one."""
        return values

    def _check_range(self, sample: Sample) -> None:
        for limit, dist in self.limits.items():
            values, (lo, hi) = getattr(sample, limit), dist.reach()
            outside = (values < lo) | (values > hi)
            if outside.any():
                raise DataError(
                    f"{limit} is outside the support [{number(lo)}, {number(hi)}] in "
                    f"{sample.name_rows(outside)}: it runs from {number(values.min())} to "
                    f"{number(values.max())}. Widen the support."
                )

    def _check_likelihood(self, sample: Sample) -> None:
        probes = [dist.probe() for dist in self.limits.values()]
        with np.errstate(all="ignore"):
            frozen = self.at(np.concatenate([*probes, self.width_start()]))
            terms = frozen.log_density(sample.u, sample.v, sample.x)
            terms = terms - np.log(frozen.sampling_prob(sample.x))
        if not np.isfinite(terms).all():
            rows = sample.name_rows(~np.isfinite(terms))
            raise DataError(
                f"the family gives no finite likelihood to {rows}, "
                "as happens on the very edge of the support. Widen the support a little, or give "
                "the Law a better start."
            )

    @property
    def names(self) -> list[str]:
        """The names of the free parameters."""
        form = "{limit}_{name}" if len(self.limits) == 2 else "{name}"
        return [form.format(limit=k, name=n) for k, dist in self.limits.items() for n in dist.names]

    def _split(self, eta: Floats) -> dict[str, Floats]:
        first = len(next(iter(self.limits.values())).names)
        return dict(zip(self.limits, (eta[:first], eta[first:]), strict=False))

    def start(self) -> Floats:
        """A first value of the unconstrained parameters."""
        starts = [dist.start() for dist in self.limits.values()]
        return np.concatenate([*starts, self.width_start()])

    def width_start(self) -> Floats:
        """The same for the width, which exact limits leave no need to estimate."""
        return np.empty(0)

    def _width_at(self, eta: Floats) -> float | None:
        return self.width

    def natural(self, eta: Floats) -> Floats:
        """The parameters on SciPy's scale."""
        parts = self._split(eta).items()
        return np.concatenate([self.limits[limit].natural(part) for limit, part in parts])

    def at(self, eta: Floats) -> FrozenWindows | RecordedWindows:
        """The distribution at one value of the parameters."""
        return self.exact_at(eta)

    def exact_at(self, eta: Floats) -> FrozenWindows:
        """The distribution of the exact limits there, whether or not they were rounded."""
        dists = {limit: self.limits[limit].at(part) for limit, part in self._split(eta).items()}
        return FrozenWindows(dists.get("u"), dists.get("v"), self._width_at(eta))

    def sloped(self, mass: Floats) -> Self:
        """The distribution given a first estimate of F. Exact times have no use for one."""
        return self

    def retaken(self, u: Floats, v: Floats, weight: Floats) -> Self:
        """The same distribution for a resample: a support taken from the data is taken again."""
        if not any(any(dist.from_data) for dist in self.limits.values()):
            return self
        values = {"u": self._typical("u", u), "v": self._typical("v", v)}
        limits = {k: dist.retaken(values[k], weight) for k, dist in self.limits.items()}
        return self._replace(limits=limits)

    @property
    def log_unit(self) -> float:
        """What `FrozenWindows.log_density` exceeds the log density in the data's unit by."""
        return float(sum(np.log(dist._spread) for dist in self.limits.values()))

    def notes(self) -> list[Finding]:
        """What the summary must say about the distribution."""
        return [finding for dist in self.limits.values() for finding in dist.notes()]

    def check_regular(self, eta: Floats, times: Floats) -> None:
        """Refuse a fit that rests on an estimated end at which the density stops short."""
        first, last = times[0], times[-1]
        # The likelihood depends on a distribution only where a window could hold one of the times.
        earliest = -np.inf if self.width is None else first - self.width
        observable = {"u": (earliest, last), "v": (first, np.inf)}
        for limit, part in self._split(eta).items():
            with np.errstate(all="ignore"):
                problem = self.limits[limit].irregularity(part, *observable[limit])
            if problem:
                raise ConvergenceError(problem) from None

    def __str__(self) -> str:
        parts = [str(dist) for dist in self.limits.values()]
        if self.width is not None:
            parts.append(f"v = u + {'width' if len(self.width_start()) else number(self.width)}")
        return ", ".join(parts)


@dataclass(frozen=True)
class FrozenWindows:
    """The distribution of the windows at one value of the parameters."""

    u: FrozenLimit | None
    v: FrozenLimit | None
    width: float | None

    def ranges(self, t: Floats) -> list[tuple[FrozenLimit, Floats, Floats]]:
        """For each limit, where it must lie for the window to hold `t`."""
        far = np.full(len(t), np.inf)
        earliest = -far if self.width is None else t - self.width
        ranges = [(self.u, earliest, t), (self.v, t, far)]
        return [(dist, a, b) for dist, a, b in ranges if dist is not None]

    def sampling_prob(self, t: Floats) -> Floats:
        """G, the probability that a window holds each of `t`."""
        parts = [dist.between(a, b) for dist, a, b in self.ranges(t)]
        return parts[0] if len(parts) == 1 else parts[0] * parts[1]

    def log_density(self, u: Floats, v: Floats, x: Floats | None = None) -> Floats:
        """Of each window, up to a constant. Exact limits hold their `x` for certain."""
        return sum(dist.logpdf(at) for dist, at in ((self.u, u), (self.v, v)) if dist is not None)  # type: ignore[return-value]

    def cdf(self, u: Floats, v: Floats) -> Floats:
        """K, the probability that a window's limits are at most `u` and `v`."""
        if self.u is not None and self.width is not None:
            return self.u.cdf(np.minimum(u, v - self.width))
        of_u = 1.0 if self.u is None else self.u.cdf(u)
        return of_u * (v == np.inf if self.v is None else self.v.cdf(v))

    def draw(self, times: Floats, rank: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For each ``times[rank]``, a window given that it holds that time; nothing is rejected."""
        drawn = [dist.draw_between(a, b, rank, rng) for dist, a, b in self.ranges(times)]
        if self.width is not None:
            return drawn[0], np.maximum(drawn[0] + self.width, times[rank])
        far = np.full(len(rank), np.inf)
        return -far if self.u is None else drawn[0], far if self.v is None else drawn[-1]
