"""What each answer should be, from the known distribution, and how far rounding may move it.

Nothing here uses dtsurv. The approximation bound of an answer is the change in its true value under
small changes of the truth, each second order in the step or in the bandwidth; see `Truth.bound`.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import integrate, ndimage

from . import simulator as sim

FINE = 0.01
GRID = np.arange(-600, 4001) * FINE  # the truth is tabulated here; it is 0 before and 1 after


@lru_cache(maxsize=256)
def _cdf(distribution, log_hazard, shape, blur):
    values = sim.DISTRIBUTIONS[distribution](log_hazard, shape).cdf(GRID)
    if not blur:
        return values
    return ndimage.gaussian_filter1d(values, np.sqrt(blur) / FINE, mode="nearest")


@dataclass(frozen=True)
class Curve:
    """A distribution of the exact time."""

    values: np.ndarray  # F on GRID

    def cdf(self, t):
        return np.interp(t, GRID, self.values)

    def sf(self, t):
        return 1 - self.cdf(t)

    def pdf(self, t):
        return np.interp(t, GRID, np.gradient(self.values, FINE))

    def hazard(self, t):
        return self.pdf(t) / self.sf(t)

    def cumhaz(self, t):
        return -np.log(self.sf(t))

    def quantile(self, p):
        return np.interp(p, self.values, GRID)

    def expect(self, function):
        return np.diff(self.values) @ function(GRID[1:] - FINE / 2)

    def mean(self, until=np.inf):
        return self.expect(lambda t: np.minimum(t, until))

    def life_expectancy(self, at, until=np.inf):
        area = integrate.cumulative_trapezoid(1 - self.values, GRID, initial=0)
        return (np.interp(until, GRID, area) - np.interp(at, GRID, area)) / self.sf(at)

    def between(self, lo, hi):
        return Curve(((self.values - self.cdf(lo)) / (self.cdf(hi) - self.cdf(lo))).clip(0, 1))


@dataclass(frozen=True)
class Truth:
    scenario: sim.Scenario
    parametric: bool = False  # a parametric curve is of the exact time, and has no steps
    covariates: str = ""
    # The rest are changed only to find a bound.
    level: float = 0
    z: float = sim.EFFECT
    g: float = 0
    shape: float = 1
    sampling: float = 1
    blur: float = 0

    def group(self, z=None, g=None):
        """The distribution given these covariates, and averaged over any that is None."""
        levels = [
            self.level + self.z * a + self.g * b
            for a in ((0, 1) if z is None else (z,))
            for b in ((0, 1) if g is None else (g,))
        ]
        name = self.scenario.distribution
        return Curve(np.mean([_cdf(name, h, self.shape, self.blur) for h in levels], axis=0))

    def row(self, z, g):
        """The distribution for a row of new data, of which the model reads its own covariates."""
        return self.group(z if "z" in self.covariates else None, g)

    @cached_property
    def curve(self):
        """What a model's own curve estimates. With covariates, that is at z = g = 1."""
        if self.parametric:
            return self.row(1, 1)
        lo, hi = sim.WITHIN
        if self.scenario.condition == "within":  # the recorded values, with both ends
            return self.group().between(self.at(lo - self.scenario.step), self.at(hi))
        return self.group().between(self.start, np.inf)

    @property
    def start(self):
        """The time that `given` conditions on. Under "dates" that is a recorded difference."""
        if self.scenario.condition != "given":
            return -np.inf
        return sim.GIVEN + 0.5 * (self.scenario.rounding == "dates")

    def at(self, recorded):
        """The exact time whose F a curve shows at a recorded value."""
        shift = {"exact": 0, "dates": 0.5, "floor": 1}[self.scenario.rounding]
        return np.asarray(recorded) + (0 if self.parametric else shift)

    def cumhaz(self, recorded):
        return self.curve.cumhaz(self.at(recorded))

    def incidences(self, recorded):
        groups = [self.group(z) for z in (0, 1)]
        by_z = np.column_stack([g.cdf(self.at(recorded)) - g.cdf(self.start) for g in groups])
        shares = np.column_stack([sim.FIRST_CAUSE, 1 - sim.FIRST_CAUSE])
        return by_z @ shares / sum(group.sf(self.start) for group in groups)

    def origin_cdf(self, date):
        steps, shares = self.scenario.cohorts
        return np.interp(date, np.r_[steps, steps[-1] + 1], np.r_[0, shares.cumsum()])

    def _holds(self, t):
        first, last = self.scenario.dates
        return self.sampling * (self.origin_cdf(last - t) - self.origin_cdf(first - t))

    def sampling_prob(self, recorded):
        """G of the records. It is linear within a step, so its mean there is at the middle."""
        return self._holds(np.asarray(recorded) + 0.5 * (self.scenario.rounding == "floor"))

    def prob_observed(self):
        return self.group().expect(self._holds)

    def limit_cdf(self, recorded):
        """The distribution of the recorded u or, without a lower limit, of v."""
        first, last = self.scenario.dates
        if np.isfinite(first):
            date = first - (self.scenario.rounding == "floor")
        else:
            date = last - self.scenario.step
        return self.sampling * (1 - self.origin_cdf(date - np.asarray(recorded)))

    @property
    def relative_error(self):
        """(rate × step)² / 12, for the sum of the rates at which things change within a step.

        Where two factors change at the rates a and b, the mean of their product over a step differs
        from the product of their means by the share a b step² / 12. An estimator that takes them as
        even errs by such terms. The rates are the hazard at the median of the faster group, that of
        dropout, and that at which windows open and close, which is one over their width each.
        """
        scenario, faster = self.scenario, self.group(z=1)
        rate = faster.hazard(faster.quantile(0.5))
        rate += sim.DROPOUT.max() * (scenario.censoring == "dropout")
        rate += np.isfinite(scenario.dates).sum() / (sim.LAST_DATE - 10)
        return (rate * scenario.step) ** 2 / 12

    def bound(self, value, bandwidth=0):
        """How far an approximation may move `value(truth)`. It is the sum of two changes.

        One is the largest from a `relative_error` in the hazard, a hazard ratio, the shape or the
        sampling probabilities. The other is from adding noise to the time. Two roundings and the
        even spread of a mass over its step each have the variance step² / 12, and a kernel has
        bandwidth², so F moves by about (step² / 4 + bandwidth²) F'' / 2.

        Exact records get no allowance but the kernel's. Nor does a parametric fit, whose likelihood
        is exact unless the place of a censored time or a visit within its step is unknown.
        """
        scenario, error = self.scenario, self.relative_error
        if self.parametric and scenario.censoring == "uncensored" and scenario.rows == "whole":
            error = 0
        blur = 0 if self.parametric else scenario.step**2 / 4 + bandwidth**2
        true = np.asarray(value(self), float)

        def change(name, by):
            return np.abs(value(replace(self, **{name: getattr(self, name) + by})) - true)

        names = ("level", "z", "g", "shape", "sampling") if error else ("level",)
        return np.max([change(name, error) for name in names], axis=0) + change("blur", blur)
