"""The distribution of one limit, placed on a sample, as a function of unconstrained parameters."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from scipy import special

from .._engine.common import Floats
from .._errors import DataError, number
from .._findings import Finding
from ..base._storage import Stored
from ..families import Law

_NARROW = 1e-6  # of the CDF: a smaller difference in it has too few digits for derivatives


class _Beta:
    """The beta distribution without SciPy's argument handling, which would dominate a resample."""

    @staticmethod
    def support(a: float, b: float) -> tuple[float, float]:
        return 0.0, 1.0

    @staticmethod
    def logpdf(z: Floats, a: float, b: float) -> Floats:
        return special.xlogy(a - 1, z) + special.xlog1py(b - 1, -z) - special.betaln(a, b)

    @staticmethod
    def cdf(z: Floats, a: float, b: float) -> Floats:
        z = np.minimum(np.maximum(z, 0), 1)
        return z**a if b == 1 else 1 - (1 - z) ** b if a == 1 else special.betainc(a, b, z)

    @staticmethod
    def ppf(p: Floats, a: float, b: float) -> Floats:
        return p ** (1 / a) if b == 1 else special.betaincinv(a, b, p)

    @classmethod
    def sf(cls, z: Floats, a: float, b: float) -> Floats:
        return cls.cdf(1 - z, b, a)

    @classmethod
    def isf(cls, p: Floats, a: float, b: float) -> Floats:
        return 1 - cls.ppf(p, b, a)


class LimitDistribution(Stored, kind="limit_law"):
    """A `Law` with its support settled.

    The free parameters are handled as `eta`: logs of those that must be positive, and location
    and scale relative to the data's, so that nothing depends on the unit of time.

    Attributes
    ----------
    names : list of str
        The free parameters.
    lo, hi : float
        The support.
    from_data : (bool, bool)
        Which ends of it were taken from the data.
    step : float
        The resolution, if the values are the middles of steps; otherwise 0.
    """

    _saves = (
        "step dist=law limit _given _centre _spread _ends _anchored from_data names _positive lo hi"
    )

    def __init__(
        self, dist: Law, limit: str, support: Any, values: Floats, weight: Floats, step: float
    ) -> None:
        self._read(dist, limit, support, values, weight, step)
        distribution, fixed = dist._distribution, dist._fixed
        shapes = {name: fixed.get(name, dist._start.get(name, 1.0)) for name in dist._shapes}
        self._ends = tuple(float(end) for end in distribution.support(**shapes))
        if np.isnan(self._ends).any():
            raise ValueError(f"{distribution.name} is not defined at {shapes}. Pass start=.")
        finite = np.isfinite(self._ends) & ("loc" not in fixed)
        if np.isfinite(self._ends).all() and ("loc" in fixed) != ("scale" in fixed):
            raise ValueError(f"fix both loc and scale of {distribution.name}, or give a support")
        self._anchored = tuple(finite.tolist())
        self.from_data = tuple((finite & np.isinf(self._given)).tolist())
        settled = {"loc"} if finite.sum() == 1 else {"loc", "scale"} if finite.all() else set()
        self.names = [k for k in (*dist._shapes, "loc", "scale") if k not in {*fixed, *settled}]
        self._positive = [
            name == "scale"
            or (name != "loc" and np.isnan(distribution.support(**{**shapes, name: -0.5})[0]))
            for name in self.names
        ]
        self.lo, self.hi = self._support_for(values, weight)

    def _read(
        self, dist: Law, limit: str, support: Any, values: Floats, weight: Floats, step: float
    ) -> None:
        self.dist, self.limit, self.step = dist, limit, step
        if support is not None and dist._support is not None:
            raise ValueError("the support is given twice: in the family and as support=")
        self._given = support or dist._support or (-np.inf, np.inf)
        self._centre = float(np.average(values, weights=weight))
        self._spread = float(np.sqrt(np.average((values - self._centre) ** 2, weights=weight)))
        if not self._spread > 0:
            raise DataError(f"{limit} is the same in every row, so it has no distribution to fit.")

    def _support_for(self, values: Floats, weight: Floats) -> tuple[float, float]:
        # One average gap beyond the extremes: unbiased for a uniform distribution, and a density
        # stays finite at every row.
        gap = np.ptp(values) / max(weight.sum() - 1, 1)
        lo, hi = values.min() - gap, values.max() + gap
        if self.step:
            lo, hi = np.floor(lo / self.step) * self.step, np.ceil(hi / self.step) * self.step
        lo, hi = np.where(self.from_data, (lo, hi), self._given)
        return float(lo), float(hi)

    def retaken(self, values: Floats, weight: Floats) -> Self:
        """The same distribution for a resample: a support taken from the data is taken again."""
        if not any(self.from_data):
            return self
        lo, hi = self._support_for(values, weight)
        return self._replace(lo=lo, hi=hi)

    def natural(self, eta: Floats) -> Floats:
        """The free parameters on SciPy's scale."""
        values = np.where(self._positive, np.exp(eta), eta)
        for k, name in enumerate(self.names):
            if name in ("loc", "scale"):
                values[k] = values[k] * self._spread + self._centre * (name == "loc")
        return values

    def start(self) -> Floats:
        """A first value of `eta`."""
        return self._eta_for(self.dist._start)

    def probe(self) -> Floats:
        """An `eta` at which to check the rows: off the uniform member, which hides an edge."""
        return self.start() + 0.1

    def _eta_for(self, chosen: dict[str, float]) -> Floats:
        usual = {"loc": self._centre, "scale": self._spread}
        if "loc" not in self.names:  # reach from the fixed end to the data
            anchor = self.dist._fixed.get("loc", self.lo if self._anchored[0] else self.hi)
            usual["scale"] += abs(self._centre - anchor) if np.isfinite(anchor) else 0
        eta = []
        for name, positive in zip(self.names, self._positive, strict=True):
            value = chosen.get(name, usual.get(name, 1.0))
            if name in usual:
                value = (value - self._centre * (name == "loc")) / self._spread
            eta.append(np.log(value) if positive else value)
        return np.array(eta)

    def uniform_member(self) -> Floats | None:
        """The `eta` at which the distribution is uniform, if there is one with all shapes 1."""
        if not all(self._anchored) or not self.names:
            return None
        eta = np.where(self._positive, 0.0, 1.0)
        density = self.at(eta).logpdf(np.linspace(self.lo, self.hi, 9)[1:-1])
        return eta if np.ptp(density) < 1e-9 else None

    def at(self, eta: Floats) -> FrozenLimit:
        """The distribution at one value of the parameters."""
        values = self.dist._fixed | dict(zip(self.names, self.natural(eta).tolist(), strict=True))
        (first, last), (at_lo, at_hi) = self._ends, self._anchored
        scale = (self.hi - self.lo) / (last - first) if at_lo and at_hi else values["scale"]
        loc = (
            self.lo - first * scale if at_lo else self.hi - last * scale if at_hi else values["loc"]
        )
        standard = _Beta if self.dist._source == "beta" else self.dist._distribution
        shapes = [values[name] for name in self.dist._shapes]
        return FrozenLimit(standard, shapes, loc, scale, self._cut, self._spread)

    @property
    def _cut(self) -> tuple[float, float]:
        """The ends of the support that are not the distribution's own."""
        at_lo, at_hi = self._anchored
        return -np.inf if at_lo else self.lo, np.inf if at_hi else self.hi

    def reach(self) -> tuple[float, float]:
        """Where the distribution can have mass, whatever the free parameters."""
        ends = [self.lo, self.hi]
        if "loc" in self.dist._fixed:
            scale = self.dist._fixed.get("scale", 1.0)
            own = [self.dist._fixed["loc"] + end * scale for end in self._ends]
            ends = [max(ends[0], own[0]), min(ends[1], own[1])]
        return ends[0], ends[1]

    def irregularity(self, eta: Floats, earliest: float, latest: float) -> str | None:
        """Why Wald inference fails at `eta`: it does not, since neither end is estimated."""
        return None

    def notes(self) -> list[Finding]:
        """What the summary must say about the distribution."""
        if not any(self.from_data):
            return []
        whole = ", in whole steps" if self.step else ""
        message = (
            f"The support of {self.limit} was taken from the data (their range, widened by one "
            f"average gap{whole}). Give it if you know it."
        )
        return [Finding("support_from_data", message)]

    def __str__(self) -> str:
        lo, hi = self.reach()
        where = f" on [{number(lo)}, {number(hi)}]" if np.isfinite([lo, hi]).any() else ""
        return f"{self.limit} ~ {self.dist}{where}"


class FrozenLimit:
    """A located and scaled distribution, cut to a range."""

    def __init__(
        self,
        standard: Any,
        shapes: list[float],
        loc: float,
        scale: float,
        cut: tuple[float, float],
        unit: float,
    ) -> None:
        self._standard, self._shapes, self._loc, self._scale = standard, shapes, loc, scale
        self._cut, self._total, self._unit = None, 1.0, unit
        if cut != (-np.inf, np.inf):
            self._total = self.between(np.array(cut[:1]), np.array(cut[1:]))[0]
            self._cut = cut

    def _z(self, t: Floats) -> Floats:
        return ((t if self._cut is None else np.clip(t, *self._cut)) - self._loc) / self._scale

    def logpdf(self, t: Floats) -> Floats:
        """The log density inside the support, per `unit` so that rounding is the same in any."""
        log_scale = np.log(self._scale / self._unit * self._total)
        return self._standard.logpdf(self._z(t), *self._shapes) - log_scale

    def _cdf_at_ends(self, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        """The CDF at both ends; or, far in the upper tail, minus the survival function."""
        first, last = self._standard.cdf(np.array([self._z(a), self._z(b)]), *self._shapes)
        far = first > 0.999
        if far.any():
            ends = np.array([self._z(a[far]), self._z(b[far])])
            first[far], last[far] = -self._standard.sf(ends, *self._shapes)
        return first, last, far

    def between(self, a: Floats, b: Floats) -> Floats:
        """The probability of ``[a, b]``."""
        first, last, _ = self._cdf_at_ends(a, b)
        return (last - first) / self._total

    def in_step(self, a: Floats, b: Floats) -> Floats:
        """As `between`, for an interval that may be empty or very short."""
        b = np.maximum(a, b)
        if self._cut is not None:
            a, b = np.clip(a, *self._cut), np.clip(b, *self._cut)
        first, last, _ = self._cdf_at_ends(a, b)
        prob = (last - first) / self._total
        if (narrow := (last - first < _NARROW * np.abs(first)) & (a < b)).any():
            a, b = a[narrow], b[narrow]
            prob[narrow] = np.exp(self.logpdf((a + b) / 2)) * (b - a) / self._unit
        return prob

    def cdf(self, t: Floats) -> Floats:
        """The probability of at most `t`."""
        if self._cut is None:
            return self._standard.cdf(self._z(t), *self._shapes)
        return self.between(np.full(len(t), -np.inf), t)

    def draw_between(self, a: Floats, b: Floats, rows: Any, rng: np.random.Generator) -> Floats:
        """For each of `rows`, a draw given that it lies in that row's ``[a, b]``, by inversion."""
        first, last, far = (values[rows] for values in self._cdf_at_ends(a, b))
        prob = first + (last - first) * rng.uniform(1e-12, 1 - 1e-12, len(rows))
        z = self._standard.ppf(np.abs(prob), *self._shapes)
        if far.any():
            z[far] = self._standard.isf(-prob[far], *self._shapes)
        lo, hi = self._standard.support(*self._shapes)
        z = np.clip(z, lo + 1e-12, hi - 1e-12)  # a density may be infinite at the very end
        return np.clip(self._loc + self._scale * z, a[rows], b[rows])
