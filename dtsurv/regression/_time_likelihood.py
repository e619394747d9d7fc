"""The likelihood of times given their windows, under a parametric law."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.common import Bools, Floats
from .._engine.maximise import STEP, Derivatives, NoInteriorMaximum, maximise
from ._time_laws import LocationLaw, PolynomialLaw

_PILOT_ROWS = 3000


@dataclass(frozen=True, eq=False)
class TimeLikelihood:
    """``Σ log f(x) - log P(u, v)``, with ``P(x, v)`` in place of f for a censored row."""

    law: LocationLaw | PolynomialLaw
    x: Floats
    u: Floats
    v: Floats
    event: Bools
    weight: Floats
    exog: Floats

    @cached_property
    def _own_scale(self) -> list[Floats]:
        law: Any = self.law
        return [law.family.own_scale(times) for times in (self.x, self.u, self.v)]

    @cached_property
    def _open(self) -> Bools:
        """A window of no width fixes its time, so that row says nothing."""
        return self.u < self.v

    def located_terms(self, location: Floats, shape: float) -> Floats:
        """Each row's term for a `LocationLaw`, less the constant for its change of scale."""
        law: Any = self.law
        (x, u, v), family, censored = self._own_scale, law.family, ~self.event
        terms = family.log_density(x, location, shape)
        if censored.any():
            terms[censored] = family.log_prob(x[censored], v[censored], location[censored], shape)
        return np.where(self._open, terms - family.log_prob(u, v, location, shape), 0.0)

    def terms(self, eta: Floats) -> Floats:
        """Each row's term."""
        law, n, censored = self.law, len(self.x), ~self.event
        if isinstance(law, LocationLaw):
            return self.located_terms(*law.split(law.natural(eta), self.exog)) + self.jacobian
        probs = law.log_prob(eta, np.r_[self.u, self.x[censored]], np.r_[self.v, self.v[censored]])
        terms = law.log_density(eta, self.x)
        terms[censored] = probs[n:]
        return np.where(self._open, terms - probs[:n], 0.0)

    @cached_property
    def jacobian(self) -> Floats:
        """What `located_terms` leaves out."""
        law: Any = self.law
        return np.where(self.event & self._open, law.family.log_slope(self._own_scale[0]), 0.0)

    def __call__(self, eta: Floats) -> float:
        """The log-likelihood."""
        return float(np.einsum("i,i", self.weight, self.terms(eta)))

    def _derivatives(self, eta: Floats) -> Derivatives:
        """Differences in each row's location and in the shape: seven, for any covariates."""
        law: Any = self.law
        has_shape = law.family.shape is not None

        def terms(along: int, across: int) -> Floats:
            moved = np.r_[eta[:-1], eta[-1] + across * STEP]
            location, shape = law.split(law.natural(moved), self.exog)
            return self.located_terms(location + along * STEP * law.unit, shape)

        basis, weight = self.exog @ law.to_coefficients / law.unit, self.weight
        centre, up, down = terms(0, 0), terms(1, 0), terms(-1, 0)
        bend = up + down - 2 * centre
        gradient, hessian = (
            (weight * (up - down)) @ basis,
            basis.T @ (basis * (weight * bend)[:, None]),
        )
        if has_shape:
            wider, narrower = terms(0, 1), terms(0, -1)
            shape_bend = wider + narrower - 2 * centre
            twist = (
                (weight * (terms(1, 1) + terms(-1, -1) - 2 * centre - bend - shape_bend))
                @ basis
                / 2
            )
            gradient = np.r_[gradient, weight @ (wider - narrower)]
            hessian = np.block([[hessian, twist[:, None]], [twist, weight @ shape_bend]])
        return gradient / (2 * STEP), hessian / STEP**2

    def maximise(self, start: Floats | None = None, tol: float = 1e-10) -> tuple[Floats, Floats]:
        """The maximum and the information there.

        Raises
        ------
        NoInteriorMaximum
        """
        derivatives = self._derivatives if isinstance(self.law, LocationLaw) else None
        start = self._pilot() if start is None else start
        return maximise(self, start, self.weight.sum(), derivatives, tol)

    def _pilot(self) -> Floats:
        """A start from a thinned sample, which spares a large one most of its iterations."""
        stride = len(self.x) // _PILOT_ROWS
        if stride < 4:
            return self.law.start()
        rows = (self.x, self.u, self.v, self.event, self.weight, self.exog)
        try:
            return TimeLikelihood(self.law, *(values[::stride] for values in rows)).maximise(
                tol=0.1
            )[0]
        except NoInteriorMaximum:
            return self.law.start()
