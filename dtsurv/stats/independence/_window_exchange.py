"""The association of covariates with windows, in the sample and when windows are exchanged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import linalg

from ..._engine.common import Floats, Ints
from ..._engine.npmle.counts import draw_without_replacement, is_worth_counting
from ..._engine.rank_tests.swaps import shuffle_windows
from ..._engine.ranks import distinct_rows, midranks
from ..._errors import DataError

_ROWS_A_DEGREE, _HIGHEST_DEGREE = 15, 6  # of the polynomial in the time that is taken out
_SWEEPS = 2  # the cost of a resample, in passes over its rows
_FEWEST_EXCHANGEABLE = 0.5  # as a share of the rows


@dataclass(frozen=True, eq=False)
class Scores:
    """Distinct rows, sorted by time and then window, with scores that are orthonormal by weight.

    Attributes
    ----------
    rank, lo, hi, window : ndarray
        The time, the run of times that the window holds, and a number for the window.
    copies : ndarray
    covariates, trend, limits : ndarray
        The covariates less their trend in time; that trend; and the limits' rank scores.
    """

    rank: Ints
    lo: Ints
    hi: Ints
    window: Ints
    copies: Ints
    covariates: Floats
    trend: Floats
    limits: Floats

    @classmethod
    def of(
        cls, rank: Ints, lo: Ints, hi: Ints, u: Floats, v: Floats, exog: Floats, weight: Floats
    ) -> Scores:
        """From rows in any order."""
        rows, weight = distinct_rows([rank, u, v, *exog.T], weight)
        rank, lo, hi, u, v, exog = (values[rows] for values in (rank, lo, hi, u, v, exog))
        nobs, root = weight.sum(), np.sqrt(weight)[:, None]

        def rank_scores(values: Floats, degree: int) -> Floats:
            return legvander((2 * midranks(values, weight) - 1) / nobs - 1, degree) * root

        degree = int(np.clip(nobs // _ROWS_A_DEGREE, 1, _HIGHEST_DEGREE))
        trend, constant = linalg.orth(rank_scores(rank, degree)), root / np.sqrt(nobs)
        z = (exog - weight @ exog / nobs) * root
        z = _beyond(z / np.linalg.norm(z, axis=0), trend)
        limits = np.column_stack([rank_scores(limit, 2)[:, 1:] for limit in (u, v)])
        limits = _beyond(limits / np.sqrt(nobs), constant)
        if 0 in (z.shape[1], _beyond(limits, trend).shape[1]):
            raise DataError(
                "there is nothing to test: the covariates or the windows do not vary once the "
                "time is known."
            )
        window = np.cumsum(np.r_[False, (u[1:] != u[:-1]) | (v[1:] != v[:-1])])
        return cls(rank, lo, hi, window, weight.astype(int), z / root, trend / root, limits / root)

    def statistic(self, shared: Floats, by_time: Floats) -> Floats:
        """N times Pillai's trace, from the limits' products with the covariates and the trend."""
        left = (1 + 1e-9) * np.eye(self.limits.shape[1]) - by_time.T @ by_time
        return np.array([self.copies.sum() * np.sum(shared.T * np.linalg.solve(left, shared.T))])

    def products(self, columns: Floats) -> Floats:
        """Those of `columns` with the limits, as observed."""
        return columns.T @ (self.limits * self.copies[:, None])

    def observed(self) -> Floats:
        """The sample's statistic."""
        return self.statistic(self.products(self.covariates), self.products(self.trend))


def _beyond(columns: Floats, basis: Floats) -> Floats:
    """An orthonormal basis of what `columns`, of about unit length, add to `basis`."""
    vectors, sizes, _ = np.linalg.svd(columns - basis @ (basis.T @ columns), full_matrices=False)
    return vectors[:, sizes > 1e-7]


def exchanger(scores: Scores, rng: np.random.Generator) -> AcrossTimes | WithinTies:
    """What draws the statistic under the null."""
    if is_worth_counting(scores.copies):
        within_ties = WithinTies(scores)
        if within_ties.n_exchangeable >= _FEWEST_EXCHANGEABLE * scores.copies.sum():
            return within_ties
    return AcrossTimes(scores, rng)


class AcrossTimes:
    """Exchanges windows between any rows that they hold, by a Markov chain on all the copies."""

    description = "exchange of windows"

    def __init__(self, scores: Scores, rng: np.random.Generator) -> None:
        rows = np.repeat(np.arange(len(scores.rank)), scores.copies)
        self.scores, self.n_rows = scores, _SWEEPS * len(rows)
        self.runs = scores.rank[rows], scores.lo[rows], scores.hi[rows]
        self.columns = np.column_stack([scores.covariates, scores.trend])[rows]
        self.limits = scores.limits[rows]
        # The sample and the resamples all lie one run of the chain from a common start, which
        # makes them exchangeable however slowly it mixes.
        self.start = shuffle_windows(*self.runs, np.arange(len(rows)), rng)

    def __call__(self, rng: np.random.Generator, _: int) -> Floats:
        """One resample's statistic."""
        products = self.columns.T @ self.limits[shuffle_windows(*self.runs, self.start, rng)]
        return self.scores.statistic(*np.split(products, [self.scores.covariates.shape[1]]))


class WithinTies:
    """Exchanges windows between rows of one time, as tables of counts with the sample's margins."""

    description = "exchange among ties"

    def __init__(self, scores: Scores) -> None:
        self.scores, self.by_time = scores, scores.products(scores.trend)
        windows, stock = distinct_rows([scores.rank, scores.window], scores.copies)
        self.stock, self.limits = stock, scores.limits[windows]
        edges = np.searchsorted(scores.rank[windows], np.arange(scores.rank[-1] + 2))
        # Rounded, since equal covariates may have come out of the decomposition unequal.
        alike = np.round(scores.covariates / np.abs(scores.covariates).max(axis=0), 9)
        kinds, wanted = distinct_rows([scores.rank, *alike.T], scores.copies)
        rank = scores.rank[kinds]
        turn = np.arange(len(rank)) - np.searchsorted(rank, rank)
        order = np.argsort(turn, kind="stable")
        # In each turn, one kind of row from every time takes its windows from those that are left.
        self.turns = [
            (edges[rank[own]], edges[rank[own] + 1], wanted[own], scores.covariates[kinds[own]])
            for own in np.split(order, np.flatnonzero(np.diff(turn[order])) + 1)
        ]
        n_windows, n_kinds = np.diff(edges), np.bincount(rank)
        self.n_exchangeable = wanted @ ((n_windows > 1) & (n_kinds > 1))[rank]
        self.n_rows = _SWEEPS * int(n_windows @ n_kinds)

    def __call__(self, rng: np.random.Generator, _: int) -> Floats:
        """One resample's statistic."""
        stock, shared = self.stock.copy(), 0.0
        for lo, hi, wanted, covariates in self.turns:
            kind, window, count = draw_without_replacement(stock, lo, hi, wanted, rng)
            stock[window] -= count
            shared += covariates[kind].T @ (self.limits[window] * count[:, None])
        return self.scores.statistic(np.asarray(shared), self.by_time)
