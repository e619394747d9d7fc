"""The likelihood of times given their windows, under a parametric distribution."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from .._engine.common import Bools, Floats, Ints
from .._engine.optimize.maximise import STEP, Derivatives, NoInteriorMaximum, maximise
from .._engine.ranks import distinct_rows
from .._observation._recording import FINE_NODES, LogProb, Recording, Spans
from ._profiles import Profiles
from ._time_distributions import LocationDistribution, PolynomialDistribution

_PILOT_ROWS = 3000
_PILOT_FROM = 4 * _PILOT_ROWS
_PILOT_TOLERANCE = 0.1
_ROUGH_NODES = 4
_MOST_COLUMNS_TO_MERGE, _MOST_ROWS_TO_MERGE = 30, 1_000_000
_MOST_NODES = 16 * FINE_NODES
_ENOUGH_DIGITS = 1e-7  # the mean error of a row's term


def _log_later(before: Floats, whole: Floats, after: Callable[[Bools], Floats]) -> Floats:
    """The log share of each window that lies after a time, from the logs of its parts.

    A share near 1 comes from the small part `before`. As a difference of two logs it would be
    mostly rounding, which millions of censored rows then multiply.
    """
    share = np.exp(before - whole)
    terms, direct = np.log1p(-share), ~(share < 0.5)
    if direct.any():
        terms[direct] = after(direct) - whole[direct]
    return terms


def _thinned(weight: Floats) -> Floats:
    """Weights with the same total on at most `_PILOT_ROWS` rows, picked evenly by weight."""
    if len(weight) <= _PILOT_ROWS:
        return weight
    each = weight.sum() / _PILOT_ROWS
    return each * np.diff(np.rint(np.cumsum(weight) / each), prepend=0)


@dataclass(frozen=True, eq=False)
class TimeLikelihood:
    """``Σ log f(x) - log P(u, v)``, with an interval's probability for f if x is not exact.

    Attributes
    ----------
    event : ndarray
        False for a row whose time is known only to lie in ``(x, right]``.
    right : ndarray or None
        By default infinite.
    halves : ndarray or None
        Of its last step, that a censored row survived; needed only if there is such a row.
    n_nodes : int
        Of the quadrature over a step of rounding.
    """

    dist: LocationDistribution | PolynomialDistribution
    x: Floats
    u: Floats
    v: Floats
    event: Bools
    weight: Floats
    exog: Floats
    right: Floats | None = None
    recording: Recording = field(default_factory=Recording)
    halves: Ints | None = None
    n_nodes: int = FINE_NODES

    @cached_property
    def windows(self) -> Spans:
        """The exact times that could have been sampled."""
        return self.recording.windows(self.u, self.v)

    @cached_property
    def observed(self) -> Spans:
        """Those of them that agree with the record."""
        right = np.where(self.event, self.x, np.inf if self.right is None else self.right)
        halves = np.zeros(len(right), int) if self.halves is None else self.halves
        return self.recording.observed(self.x, right, halves, self.windows)

    def probs(self, spans: Spans) -> Callable[..., Floats]:
        """A function from the distribution's `log_prob_at` to the log probabilities of `spans`."""
        return self.recording.probs(spans, self.dist.own_scale, self.n_nodes)

    @cached_property
    def is_open(self) -> Bools:
        """A window of no width fixes its time, so that row says nothing."""
        return self.recording.has_room(self.windows)

    @cached_property
    def is_censored(self) -> Bools:
        """Which rows are known only to have outlived a time."""
        return ~self.event & (self.right is None or self.right == np.inf)

    @cached_property
    def _is_exact(self) -> Bools:
        return self.event & (self.recording.grid.step == 0)

    @cached_property
    def _profiles(self) -> Profiles:
        return Profiles.of(self.exog)

    @cached_property
    def _whole(self) -> Callable[[LogProb], Floats]:
        probs, code = self.probs(self.windows), self._profiles.code
        if code is None or not self.recording.grid.step:
            return probs
        _, first, place = np.unique(np.column_stack([code, self.u, self.v]), True, True, axis=0)
        return lambda log_prob: probs(log_prob, first)[place.ravel()]

    @cached_property
    def _inside(self) -> Callable[..., Floats]:
        return self.probs(self.observed)

    @cached_property
    def _before(self) -> Callable[..., Floats]:
        return self.probs(Spans(self.windows.lower, self.observed.lower))

    @cached_property
    def _own_x(self) -> Floats:
        return self.dist.own_scale(self.x)

    @cached_property
    def _n_informative(self) -> float:
        """The events, or the censored rows if no event says anything."""
        events = self.weight @ (~self.is_censored & self.is_open)
        return float(events or self.weight @ self.is_open)

    def _terms(self, log_density: Callable[[Floats], Floats], log_prob: LogProb) -> Floats:
        whole = self._whole(log_prob)
        terms = log_density(self._own_x) - whole if self._is_exact.any() else 0 * whole
        if len(rows := np.flatnonzero(~self._is_exact & ~self.is_censored)):
            terms[rows] = self._inside(log_prob, rows) - whole[rows]
        if len(late := np.flatnonzero(self.is_censored)):
            terms[late] = _log_later(
                self._before(log_prob, late),
                whole[late],
                lambda direct: self._inside(log_prob, late[direct]),
            )
        return np.where(self.is_open, terms, 0.0)

    def located_terms(self, location: Floats, shape: Any) -> Floats:
        """Each row's term for a `LocationDistribution`, less the constant `jacobian`."""
        dist: Any = self.dist
        family = dist.family
        return self._terms(
            lambda y: family.log_density(y, location, shape),
            lambda a, b, rows: family.log_prob(a, b, location[rows], shape),
        )

    def _located(self, eta: Floats) -> tuple[Floats, Any]:
        dist: Any = self.dist
        location, shape = dist.locate(eta, self._profiles.distinct)
        return self._profiles.spread(location), shape

    def terms(self, eta: Floats) -> Floats:
        """Each row's term."""
        dist = self.dist
        if isinstance(dist, LocationDistribution):
            return self.located_terms(*self._located(eta)) + self.jacobian
        return self._terms(lambda t: dist.log_density(eta, t), dist.log_prob_at(eta, self.exog))

    @cached_property
    def jacobian(self) -> Floats:
        """What `located_terms` leaves out."""
        dist: Any = self.dist
        return np.where(self._is_exact & self.is_open, dist.family.log_slope(self._own_x), 0.0)

    def loglike(self, eta: Floats) -> float:
        """The log-likelihood."""
        return float(np.einsum("i,i", self.weight, self.terms(eta)))

    def __call__(self, eta: Floats) -> float:
        """What is maximised: the log-likelihood, less the distribution's penalty if it has one."""
        return self.loglike(eta) - self.dist.penalty(eta)

    def _steps(self, eta: Floats) -> Floats:
        """For differences: in the location, and then in each shape."""
        return np.full(len(eta) - self.exog.shape[1] + 1, STEP)

    def _derivatives(self, eta: Floats) -> Derivatives:
        gradient, hessian = self._differences(eta, steps := self._steps(eta))
        if self.weight @ self.is_censored > self._n_informative:
            # Rare events lie far in a tail, where location and shape form a narrow ridge. A second
            # step cancels the leading error of the differences (Richardson).
            rough_gradient, rough_hessian = self._differences(eta, 2 * steps)
            gradient = (4 * gradient - rough_gradient) / 3
            hessian = (4 * hessian - rough_hessian) / 3
        if self.dist.is_penalised:
            dist: Any = self.dist
            penalty_gradient, penalty_hessian = dist.penalty_derivatives(eta)
            gradient, hessian = gradient - penalty_gradient, hessian - penalty_hessian
        return gradient, hessian

    @cached_property
    def _basis(self) -> Floats:
        """The gradient in `eta` of each profile's location, in the distribution's unit."""
        dist: Any = self.dist
        return self._profiles.distinct @ (dist.to_coefficients / dist.unit)

    def _row_shift(self, step: Floats) -> float:
        return float(np.abs(self._basis @ step[: self.exog.shape[1]]).max())

    def _differences(self, eta: Floats, steps: Floats) -> Derivatives:
        """Differences in each row's location and in the shapes, however many covariates."""
        dist: Any = self.dist
        basis, weight, p = self._basis, self.weight, self.exog.shape[1]
        totals = self._profiles.totals
        nudges = np.diag(steps)

        def terms(nudge: Floats) -> Floats:
            location, shape = self._located(np.r_[eta[:p], eta[p:] + nudge[1:]])
            return self.located_terms(location + nudge[0] * dist.unit, shape)

        centre, curvatures = terms(0 * nudges[0]), []
        gradient, hessian = np.empty(len(eta)), np.empty((len(eta), len(eta)))
        for k, nudge in enumerate(nudges):
            up, down = terms(nudge), terms(-nudge)
            curvatures.append(up + down - 2 * centre)
            if k == 0:
                gradient[:p] = totals(weight * (up - down)) @ basis
                hessian[:p, :p] = basis.T @ (basis * totals(weight * curvatures[0])[:, None])
            else:
                gradient[p + k - 1] = weight @ (up - down)
                hessian[p + k - 1, p + k - 1] = weight @ curvatures[k]
        for j, k in combinations(range(len(nudges)), 2):
            both = nudges[j] + nudges[k]
            along_both = terms(both) + terms(-both) - 2 * centre
            mixed = weight * (along_both - curvatures[j] - curvatures[k]) / 2
            at, total = (p + j - 1, mixed.sum()) if j else (slice(p), totals(mixed) @ basis)
            hessian[at, p + k - 1] = hessian[p + k - 1, at] = total
        steps = np.r_[np.full(p, steps[0]), steps[1:]]
        return gradient / (2 * steps), hessian / np.outer(steps, steps)

    def maximise(self, start: Floats | None = None, tol: float = 1e-10) -> tuple[Floats, Floats]:
        """The maximum and the information there.

        Raises
        ------
        NoInteriorMaximum
        """
        start = self._pilot() if start is None else start
        if start is not None:
            with suppress(NoInteriorMaximum):  # a start from other rows may lie on a ridge of these
                return self.climb(start, tol)
        return self.climb(self.dist.start(), tol)

    def climb(self, start: Floats, tol: float) -> tuple[Floats, Floats]:
        """As `maximise`, from this start alone. Under rounding, with as many nodes as it needs."""
        if not self.recording.grid.step:
            return self._climb(start, tol)
        rough = replace(self._merged, n_nodes=_ROUGH_NODES)
        while True:
            eta, information = rough._climb(start, tol)
            finer = replace(rough, n_nodes=max(2 * rough.n_nodes, FINE_NODES))
            with np.errstate(all="ignore"):
                error = np.average(abs(rough.terms(eta) - finer.terms(eta)), weights=rough.weight)
            if error < max(_ENOUGH_DIGITS, 1e-3 * tol) or finer.n_nodes > _MOST_NODES:
                return eta, information
            rough, start = finer, eta

    def _take(self, rows: Any, weight: Floats) -> TimeLikelihood:
        return replace(self, weight=weight, **{k: v[rows] for k, v in self._columns().items()})

    def _columns(self) -> dict[str, Any]:
        names = "x", "u", "v", "event", "right", "halves", "exog"
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @cached_property
    def _merged(self) -> TimeLikelihood:
        """With equal rows as one. Each costs a quadrature, so even small samples repay this."""
        *columns, exog = self._columns().values()
        columns += [*exog.T]
        if len(columns) > _MOST_COLUMNS_TO_MERGE or len(self.x) > _MOST_ROWS_TO_MERGE:
            return self
        return self._take(*distinct_rows(columns, self.weight))

    def _climb(self, start: Floats, tol: float) -> tuple[Floats, Floats]:
        if isinstance(self.dist, PolynomialDistribution):
            return maximise(self, start, self._n_informative, tol=tol)
        return maximise(self, start, self._n_informative, self._derivatives, tol, self._row_shift)

    def _pilot(self) -> Floats | None:
        """A start from a thinned sample, which spares a large one most of its iterations."""
        if len(self.x) < _PILOT_FROM:
            return None
        weight, is_event = np.empty(len(self.x)), ~self.is_censored
        for rows in (is_event, ~is_event):  # apart, so that rare events are all kept
            weight[rows] = _thinned(self.weight[rows])
        kept = weight > 0
        weight /= weight[kept & is_event].mean()  # the tolerance is for events that count once
        pilot = self._take(kept, weight[kept])
        try:
            return pilot.climb(self.dist.start(), _PILOT_TOLERANCE)[0]
        except NoInteriorMaximum:
            return None
