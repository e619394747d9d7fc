"""The Cox likelihood of each time given its window, with its score and information.

Let A, N and T be a row's risk times the hazard's jumps summed over its three runs, and C their
total. With ``φ(s) = log(1 - exp(-s))`` the row adds ``-A + φ(N) - φ(C)``. The parameters are the
logs of the finite jumps, followed by the coefficients.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..common import Bools, Floats, Ints, kernel
from ..npmle.half_steps import HalvedRuns
from .hazard_layout import HazardLayout
from .runs import AdjacentRuns

_PLAIN_RANGE = 1e7  # a running sum may be this many times a risk set, and keep about eight digits


class ConditionalLikelihood:
    """The rows, and the assumed probability `beyond` of outliving the last jump at ``z = 0``.

    `halfway` moves edges into the middle of a jump, as `HazardLayout.halfway` gives it.

    Attributes
    ----------
    is_infinite : ndarray
        Which of the layout's jumps are, since nobody survives them.
    place : ndarray
        For each edge between the layout's jumps, the number of finite ones before it.
    is_open : ndarray
        For each row, whether its N and its C are infinite.
    is_diagonal : bool
        Whether the information's block for the jumps is, as it is without upper limits.
    """

    def __init__(
        self,
        layout: HazardLayout,
        z: Floats,
        weight: Floats,
        beyond: float,
        halfway: Ints | None = None,
    ) -> None:
        self.layout, self.weight, self.beyond = layout, weight, beyond
        self.z = np.asfortranarray(z)  # it is read a covariate at a time
        self.is_infinite = ~layout.is_survived & ~(layout.is_last & (beyond > 0))
        self.place = np.r_[0, np.cumsum(~self.is_infinite)].astype(np.int32)
        self.n_jumps, edges = int(self.place[-1]), self.place[layout.edges]
        infinite = layout.edges - edges
        self.is_open = np.column_stack(
            [
                (infinite[:, 2] > infinite[:, 1]) | (layout.is_unbounded & ~layout.event),
                (infinite[:, 3] > infinite[:, 0]) | layout.is_unbounded,
            ]
        )
        self.is_open[layout.edges[:, 0] == layout.edges[:, 3]] = True  # so that the row adds 0
        is_binomial = self.is_open[:, 1] & (self.is_open[:, 0] | layout.event)
        self.is_diagonal = not beyond and bool(is_binomial.all())
        self._half_edges = None if halfway is None else self._in_half_steps(edges, halfway)
        self.runs = self._runs(self._closed(edges), self._half_edges)
        self._sizes = np.diff(layout.starts)[np.diff(layout.starts) > 0]

    def _closed(self, edges: Ints) -> Ints:
        """Empty the runs whose sums are infinite."""
        edges[:, 2] = np.where(self.is_open[:, 0], edges[:, 1], edges[:, 2])
        edges[:, 3] = np.where(self.is_open[:, 1], edges[:, 2], edges[:, 3])
        return edges

    def _in_half_steps(self, edges: Ints, halfway: Ints) -> Ints:
        is_finite = np.r_[~self.is_infinite, False][self.layout.edges - (halfway < 0)]
        halves = 2 * edges + halfway * is_finite
        return self._closed(np.clip(halves, halves[:, :1], halves[:, 3:]))

    def _runs(self, edges: Ints, half_edges: Ints | None) -> AdjacentRuns:
        if half_edges is None:
            return AdjacentRuns(edges, self.n_jumps)
        return HalvedRuns(edges, half_edges, self.n_jumps)

    def before_entry(self) -> AdjacentRuns:
        """For each row, one run: the jumps of its stratum that come before its window."""
        first = self.place[self.layout.starts[self.layout.stratum]]
        halves = self._half_edges
        return self._runs(
            np.column_stack([first, self.runs.edges[:, 0]]),
            None if halves is None else np.column_stack([2 * first, halves[:, 0]]),
        )

    def stratum_totals(self, by_jump: Floats) -> Floats:
        """For each jump, the sum over its stratum. All jumps must be finite."""
        firsts = np.cumsum(self._sizes) - self._sizes
        return np.repeat(np.add.reduceat(by_jump, firsts), self._sizes)

    @cached_property
    def deaths(self) -> tuple[Ints, Floats, Floats]:
        """Each row's own jump and its weight there, if it has just one; and each jump's total."""
        own, end = self.runs.edges.T[1:3].astype(np.intp, order="C")
        weight = self.weight * (end - own == 1)
        return own, weight, np.bincount(own, weight, self.n_jumps + 1)[:-1]

    @cached_property
    def survived(self) -> AdjacentRuns:
        """For each row, one run: the jumps that it survived."""
        halves = self._half_edges
        return self._runs(self.runs.edges[:, :2], None if halves is None else halves[:, :2])

    def plain_log_jumps(self, beta: Floats) -> Floats:
        """The logs of the jumps that ignore the upper limits (Kalbfleisch and Prentice 1973).

        Tied rows are given their mean risk.
        """
        (own, weight, deaths), risk = self.deaths, np.exp(self.z @ beta)
        dying = np.bincount(own, weight * risk, self.n_jumps + 1)[:-1]
        surviving = self.survived.covers((self.weight * risk)[:, None])
        surviving = np.where(surviving > 0, surviving, 1e-13 * dying)
        with np.errstate(all="ignore"):
            return np.where(deaths > 0, np.log(np.log1p(dying / surviving) * deaths / dying), 0.0)


class ConditionalState:
    """The likelihood at one value of the parameters.

    Under a fixed tail the jumps are first scaled to it, so a shift of all the logs in a stratum
    changes nothing, and the score and the information are those of that parametrisation.

    Attributes
    ----------
    residual : ndarray
        The derivative of each row's term in the log of its risk.
    """

    def __init__(self, likelihood: ConditionalLikelihood, log_jump: Floats, beta: Floats) -> None:
        self.likelihood, self.beta, self.jump = likelihood, beta, np.exp(log_jump)
        if likelihood.beyond:
            self._share = self.jump / likelihood.stratum_totals(self.jump)
            self.jump = self._share * -math.log(likelihood.beyond)
            log_jump = np.log(self.jump)
        self.log_jump, self.risk = log_jump, np.exp(likelihood.z @ beta)
        self.parts = likelihood.runs.sums(self.jump)
        self.slopes, self.residual = np.empty((len(self.risk), 2)), np.empty(len(self.risk))
        self.loglike = _row_terms(
            self.risk, likelihood.is_open, likelihood.weight, self.parts, self.slopes, self.residual
        )

    def _by_run(self, weight: Floats, own: float = 1.0) -> Floats:
        """The derivative of each row's term in the jumps of each run; less φ(N) if `own` is 0."""
        out = np.empty_like(self.parts)
        _run_slopes(weight * self.risk, self.slopes, own, out)
        return out

    def _raw_score(self, weight: Floats) -> Floats:
        return self.jump * self.likelihood.runs.covers(self._by_run(weight))

    @cached_property
    def _survivors(self) -> Floats:
        """Each jump times the risk of those who survive it."""
        at_risk = self.likelihood.weight * self.risk
        return self.jump * self.likelihood.survived.covers(at_risk[:, None])

    @cached_property
    def _jump_score(self) -> Floats:
        if not self.likelihood.is_diagonal:
            return self._raw_score(self.likelihood.weight)
        own, weight, _ = self.likelihood.deaths
        by_row = weight * self.parts[:, 1] * self.slopes[:, 0]
        return np.bincount(own, by_row, len(self.jump) + 1)[:-1] - self._survivors

    def expected(self, by_row: Floats | float = 1.0) -> Floats:
        """The events expected at each jump, observed or truncated, each counted `by_row`."""
        return -self.jump * self.likelihood.runs.covers(
            self._by_run(self.likelihood.weight * by_row, own=0.0)
        )

    def tangent(self, move: Floats) -> Floats:
        """The change of the log jumps under a `move` of their parameters."""
        if not self.likelihood.beyond:
            return move
        return move - self.likelihood.stratum_totals(self._share * move)

    def adjoint(self, gradient: Floats) -> Floats:
        """The transpose of `tangent`."""
        if not self.likelihood.beyond:
            return gradient
        return gradient - self._share * self.likelihood.stratum_totals(gradient)

    @cached_property
    def score(self) -> Floats:
        """The gradient of `loglike`."""
        likelihood = self.likelihood
        in_beta = (likelihood.weight * self.residual) @ likelihood.z
        return np.concatenate([self.adjoint(self._jump_score), in_beta])

    def row_slopes(self, change: Floats) -> Floats:
        """The derivative of each row's term along a `change` of the log jumps."""
        moved = self.likelihood.runs.sums(self.jump * change)
        return np.einsum("ik,ik->i", moved, self._by_run(np.ones(len(moved))))

    def hessian_times(
        self, change: Floats, shift: Floats, weight: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """How the scores in the log jumps, and the weighted residuals, change with no tail fixed.

        The log jumps move by `change` and the log risks by `shift`. `weight` replaces the rows'.
        """
        runs = self.likelihood.runs
        score = self._jump_score if weight is None else self._raw_score(weight)
        weight = self.likelihood.weight if weight is None else weight
        moved, by_row = runs.sums(self.jump * change), np.empty(len(weight))
        _row_curvatures(self.parts, self.slopes, self.risk, weight, shift, moved, by_row)
        return change * score + self.jump * runs.covers(moved), by_row

    def information_times(self, move: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """Minus `hessian_times`, for the parameters of the jumps."""
        change = self.tangent(move)
        by_jump, by_row = self.hessian_times(change, shift)
        if self.likelihood.beyond:
            multiplier = self.likelihood.stratum_totals(self._jump_score)
            by_jump = self.adjoint(by_jump) - multiplier * self._share * change
        return -by_jump, -by_row

    @cached_property
    def blocks(self) -> tuple[Floats, Floats, Floats]:
        """The information, if `is_diagonal`: that diagonal, the mixed block, the coefficients'."""
        likelihood, (own, weight, _) = self.likelihood, self.likelihood.deaths
        z, size, slope = likelihood.z, self.parts[:, 1], self.slopes[:, 0]
        at_risk = likelihood.weight * self.risk
        curvature = weight * size * slope * (size * (1 + slope) - 1)  # of -φ(N), in log N
        diagonal = self._survivors + np.bincount(own, curvature, len(self.jump) + 1)[:-1]
        diagonal += 1e-12 * likelihood.weight.min()
        cross, runs = np.zeros((z.shape[1], len(diagonal) + 1)), likelihood.survived
        is_mild = (at_risk.sum() * self.jump < _PLAIN_RANGE * diagonal).all()
        if is_mild and not isinstance(runs, HalvedRuns):
            _plain_cross(z.T, runs.edges, at_risk, curvature, self.jump, cross)
        else:
            for out, column in zip(cross, z.T, strict=True):
                out[:-1] = self.jump * runs.covers((at_risk * column)[:, None])
                out += np.bincount(own, curvature * column, len(out))
        # A matrix times its own transpose takes half the operations.
        scaled = z.T * np.sqrt(np.maximum(likelihood.weight * self.parts[:, 0] + curvature, 0))
        return diagonal, cross[:, :-1], scaled @ scaled.T


@kernel
def _plain_cross(
    columns: Floats, edges: Ints, at_risk: Floats, curvature: Floats, jump: Floats, out: Floats
) -> None:
    """The mixed block by running sums, which are quicker than `AdjacentRuns` but can cancel."""
    for k in range(len(columns)):
        column, sums, total = columns[k], out[k], 0.0
        for i in range(len(column)):
            sums[np.uint32(edges[i, 0])] += at_risk[i] * column[i]
            sums[np.uint32(edges[i, 1])] -= at_risk[i] * column[i]
        for j in range(len(jump)):
            total += sums[j]
            sums[j] = jump[j] * total
        for i in range(len(column)):
            sums[np.uint32(edges[i, 1])] += curvature[i] * column[i]


@kernel
def _row_terms(
    risk: Floats, is_open: Bools, weight: Floats, parts: Floats, slopes: Floats, residual: Floats
) -> float:
    """Scale `parts` by the risk, set `slopes` to φ'(N) and φ'(C), and return the likelihood."""
    loglike = 0.0
    for i in range(len(risk)):
        for run in range(3):
            parts[i, run] *= risk[i]
        ratio, derivative = 1.0, -parts[i, 0]
        for k in range(2):
            size = parts[i, 1] if k == 0 else parts[i, 0] + parts[i, 1] + parts[i, 2]
            slopes[i, k] = 0.0
            if not is_open[i, k] and size < 700.0:
                growth = math.expm1(size)
                slopes[i, k] = 1.0 / growth
                probability = growth / (1.0 + growth)
                ratio = probability if k == 0 else ratio / probability
                derivative += (1 - 2 * k) * size * slopes[i, k]
        residual[i] = derivative
        loglike += weight[i] * (math.log(ratio) - parts[i, 0])
    return loglike


@kernel
def _run_slopes(scale: Floats, slopes: Floats, own: float, out: Floats) -> None:
    for i in range(len(scale)):
        out[i, 2] = -scale[i] * slopes[i, 1]
        out[i, 0] = out[i, 2] - scale[i]
        out[i, 1] = out[i, 2] + own * scale[i] * slopes[i, 0]


@kernel
def _row_curvatures(
    parts: Floats,
    slopes: Floats,
    risk: Floats,
    weight: Floats,
    shift: Floats,
    moved: Floats,
    out: Floats,
) -> None:
    """`moved` has the change of each run's sum, and gets that of its weighted slope."""
    for i in range(len(risk)):
        own, whole = slopes[i, 0], slopes[i, 1]
        before = risk[i] * moved[i, 0] + parts[i, 0] * shift[i]
        at = risk[i] * moved[i, 1] + parts[i, 1] * shift[i]
        total = before + at + risk[i] * moved[i, 2] + parts[i, 2] * shift[i]
        own_curvature, whole_curvature = own * at * (1.0 + own), whole * total * (1.0 + whole)
        size = parts[i, 0] + parts[i, 1] + parts[i, 2]
        out[i] = weight[i] * (
            own * at - before - whole * total + size * whole_curvature - parts[i, 1] * own_curvature
        )
        scale = weight[i] * risk[i]
        moved[i, 2] = scale * (whole_curvature - whole * shift[i])
        moved[i, 0] = moved[i, 2] - scale * shift[i]
        moved[i, 1] = moved[i, 2] + scale * (own * shift[i] - own_curvature)
