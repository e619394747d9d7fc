"""The tests of Mandel and Betensky (2006), and one more, for entries uniform from zero."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..._engine.common import Bools, Floats
from ..._engine.npmle.counts import FEWEST_ROWS, is_worth_counting
from ..._engine.npmle.process import tail_sums
from ..._engine.npmle.product_limit import fit_product_limit
from ..._engine.optimize.maximise import NoInteriorMaximum, maximise
from ..._engine.ranks import merge_close, midranks
from ..._findings import Finding
from ...base._resampling import Replicates, Resampling, replicate, report_discards

_MOST_FOR_EXACT_RANKS = 50


class Unavailable(Exception):
    """A test cannot be computed on these data; the message says why."""


class Row(NamedTuple):
    """One row of the table of tests."""

    statistic: float
    pvalue: float
    df: float = np.nan
    pvalue_se: float = np.nan


def entry_weights(
    entry: Floats, exit_: Floats, event: Bools, weight: Floats, inflation: float = 1.0
) -> Floats:
    """Each row's weight over the probability of surviving to its entry; infinite after a hole."""
    times, table = fit_product_limit(entry, exit_, event, weight)
    with np.errstate(divide="ignore"):
        return weight / np.r_[1.0, table.survival(inflation)][np.searchsorted(times, entry)]


@dataclass(eq=False)
class UniformTests:
    """Entries and exits measured from the origin, in distinct rows that occur `weight` times.

    Attributes
    ----------
    end : float
        Where the null distribution ends, for the beta distributions of CLR.
    direction : int
        1 or -1 to test against a rising or a falling density, and 0 against both.
    """

    entry: Floats
    exit: Floats
    event: Bools
    weight: Floats
    end: float
    rounding: float
    direction: int
    options: Resampling
    findings: list[Finding] = field(default_factory=list)
    replicates: Replicates | None = None
    on_boundary: bool = False

    def _tidy(self, values: Floats) -> Floats:
        """Differences of times, with ties restored and rounding near zero removed."""
        size = self.exit.max()
        return merge_close(np.r_[0.0, values] + size, 4 * self.rounding)[1:] - size

    @property
    def nobs(self) -> int:
        """The number of rows, each counted by its weight."""
        return int(self.weight.sum())

    def ks(self) -> Row:
        """Entry over exit is uniform on (0, 1)."""
        ratios, rank = np.unique(self.entry / self.exit, return_inverse=True)
        ecdf = np.r_[0, np.cumsum(np.bincount(rank, self.weight))] / self.nobs
        above, below = (ecdf[1:] - ratios).max(), (ratios - ecdf[:-1]).max()
        distance = (max(above, below), below, above)[self.direction]
        dist = stats.ksone if self.direction else stats.kstwo
        return Row(distance, np.clip(dist.sf(distance, self.nobs), 0, 1))

    def wsr(self) -> Row:
        """Entry and the time from it to exit are exchangeable."""
        excess = 2 * self.entry - self.exit
        excess = np.sign(excess) * np.maximum(self._tidy(np.abs(excess)), 0)
        signed = np.abs(excess) > 8 * self.rounding * self.exit.max()
        if not signed.any():
            raise Unavailable("every entry is halfway to its exit")
        excess, weight = excess[signed], self.weight[signed]
        if len(np.unique(np.abs(excess))) == weight.sum() <= _MOST_FOR_EXACT_RANKS:
            side = ("two-sided", "greater", "less")[self.direction]
            return Row(*stats.wilcoxon(excess, alternative=side, method="exact"))
        ranks = midranks(np.abs(excess), weight)
        positive, negative = (weight * ranks) @ (excess > 0), (weight * ranks) @ (excess < 0)
        z = (positive - negative) / np.sqrt(weight @ ranks**2)
        return Row(positive if self.direction else min(positive, negative), self._normal_tail(z))

    def _normal_tail(self, z: float) -> float:
        return special.ndtr(-self.direction * z) if self.direction else 2 * special.ndtr(-abs(z))

    def _paired_log_rank(self, by_survival: bool) -> Row:
        """The paired test of Jung (1999), with the pooled hazard in its variance."""
        pooled = self._tidy(np.r_[self.entry, self.exit - self.entry])
        times, rank = np.unique(pooled, return_inverse=True)
        first, second = rank.reshape(2, -1)
        leaving = [np.bincount(ranks, self.weight, len(times)) for ranks in (first, second)]
        risk_t, risk_r = (counts + tail_sums(counts) for counts in leaving)
        events_r = np.bincount(second, self.weight * self.event, len(times))
        hazard = (leaving[0] + events_r) / (risk_t + risk_r)
        weight = np.r_[1.0, np.cumprod(1 - hazard)[:-1]] if by_survival else 1.0
        for_r, for_t = weight * risk_t / (risk_t + risk_r), weight * risk_r / (risk_t + risk_r)
        terms = self.event * for_r[second] - np.cumsum(for_r * hazard)[second]
        terms -= for_t[first] - np.cumsum(for_t * hazard)[first]
        if not (variance := self.weight @ terms**2) > 1e-20:
            raise Unavailable("entries and residual times do not differ")
        z = (for_r @ events_r - for_t @ leaving[0]) / np.sqrt(variance)
        return Row(z, self._normal_tail(z))

    def plr(self) -> Row:
        """The paired log-rank test."""
        return self._paired_log_rank(by_survival=False)

    def pw(self) -> Row:
        """The paired Prentice-Wilcoxon test."""
        return self._paired_log_rank(by_survival=True)

    def clr(self) -> Row:
        """The likelihood ratio of the entries given the exits, within the beta family."""
        entry, exit_, n = self.entry / self.end, self.exit / self.end, self.nobs
        if entry.min() <= 0 or entry.max() >= 1:
            raise Unavailable(
                "an entry lies at an end of the support, where beta densities are 0 or infinite"
            )
        logs = np.array([np.log(entry), np.log1p(-entry)]) @ self.weight

        def loglike(eta: Floats) -> float:
            a, b = shapes = np.exp(eta)
            log_sampled = self.weight @ np.log(special.betainc(a, b, exit_))
            return float((shapes - 1) @ logs - n * special.betaln(a, b) - log_sampled)

        try:
            best = maximise(loglike, np.zeros(2), n)[0]
            # So far out, the rounding error of the beta function can pass for curvature.
            if (is_extreme := np.abs(best) > 12).any():
                raise NoInteriorMaximum(best, 1.0 * is_extreme)
        except NoInteriorMaximum as error:
            best, self.on_boundary = error.point, True
            note = (
                f"CLR's maximum is on the boundary of the beta family, in {error.blame(['a', 'b'])}"
                ", so its chi-square p-value is only a guide."
            )
            self.findings.append(Finding("maximum_on_boundary", note))
        statistic = max(2 * (loglike(best) - loglike(np.zeros(2))), 0.0)
        return Row(statistic, special.chdtrc(2, statistic), 2)

    @cached_property
    def _edges(self) -> Floats:
        cells = 3 if self.nobs <= 100 else 4
        order, place = np.argsort(self.exit), 0.9 * (self.nobs - 1)
        around = np.searchsorted(np.cumsum(self.weight[order]), [place, np.ceil(place)], "right")
        last = np.interp(place % 1, [0, 1], self.exit[order[around]])  # the 90th percentile
        # Nudged, so that an entry on an edge falls the same way in any unit.
        return last * np.arange(1, cells + 1) / cells * (1 + 8 * self.rounding)

    def _excess(self) -> Floats:
        excess = _cdf_excess(self.entry, self.exit, self.event, self.weight, self._edges)
        if excess is None:
            raise Unavailable("the product-limit estimate has a hole; leave out the rows up to it")
        return excess

    def _chi_square(self, excess: Floats, cov: Floats) -> tuple[float, Floats]:
        if np.linalg.eigvalsh(cov)[0] <= 1e-14:
            raise Unavailable("a cell holds too few entries")
        solved = np.linalg.solve(cov, excess)
        return float(excess @ solved), solved

    def _pearson(self, excess: Floats, cdf: Floats, log_variance: Floats) -> Row:
        """For a product-limit `cdf`, whose log has independent increments in reversed time."""
        cov = np.outer(cdf, cdf) * np.minimum.outer(log_variance, log_variance)
        statistic, _ = self._chi_square(excess, cov)
        return Row(statistic, special.chdtrc(len(excess), statistic), len(excess))

    def ch2a(self) -> Row:
        """Pearson's test of the estimated CDF, with Greenwood's covariance in reversed time."""
        excess, edges = self._excess(), self._edges
        rows = self.entry <= edges[-1]
        times, table = fit_product_limit(
            -self.exit[rows], -self.entry[rows], self.event[rows], self.weight[rows]
        )
        log_variance = np.r_[0.0, np.cumsum(table.greenwood())][np.searchsorted(times, -edges[:-1])]
        outcome = self._pearson(excess, excess + edges[:-1] / edges[-1], log_variance)
        note = "CH2a is anti-conservative: it rejects a true null too often. Prefer CH2b or CH2c."
        self.findings.append(Finding("anticonservative", note))
        return outcome

    def ch2b(self) -> Row:
        """The same with the covariance from samples drawn under the null."""
        excess, n = self._excess(), int(self.weight @ (self.entry <= self._edges[-1]))
        # Null samples give only a covariance, which is in proportion to one over their size.
        size = min(n, FEWEST_ROWS) if is_worth_counting(self.weight) else n
        times, table = fit_product_limit(self.entry, self.exit, self.event, self.weight)
        # What is left of the probability goes to the last exit.
        mass = -np.diff(np.r_[1.0, table.survival()[:-1], 0.0])
        sampled = np.cumsum(mass * np.minimum(times, self._edges[-1]))
        residual = self._tidy(self.exit - self.entry)
        follow_up, ended = fit_product_limit(residual - np.inf, residual, ~self.event, self.weight)
        follow_up, follow_up_cdf = np.r_[follow_up, np.inf], 1 - ended.survival()
        time_cdf, edges = sampled / sampled[-1], self._edges

        def null(rng: np.random.Generator, _: int) -> Floats | None:
            for_time, for_entry, for_follow_up = rng.random((3, size))
            time = times[np.searchsorted(time_cdf, for_time)]
            entry = for_entry * np.minimum(time, edges[-1])
            censoring = entry + follow_up[np.searchsorted(follow_up_cdf, for_follow_up)]
            exit_, event = np.minimum(time, censoring), time <= censoring
            return _cdf_excess(entry, exit_, event, np.ones(size), edges)

        self.replicates = replicate(null, self.options, size, keep=len(excess))
        self.findings += report_discards(self.replicates, "had a hole", "Prefer PLR or PW.")
        draws, df = self.replicates.values * np.sqrt(size / n), len(excess)
        statistic, solved = self._chi_square(excess, draws.T @ draws / len(draws))
        se = np.std((draws @ solved) ** 2) / np.sqrt(len(draws)) * stats.chi2.pdf(statistic, df)
        return Row(statistic, special.chdtrc(df, statistic), df, se)

    def ch2c(self) -> Row:
        """The same with the covariance that the null implies, given the exits."""
        excess, inner, last = self._excess(), self._edges[:-1], self._edges[-1]
        rows = self.entry <= last
        reach, rank = np.unique(np.minimum(self.exit[rows], last), return_inverse=True)
        if reach[-1] < last * (1 - 16 * self.rounding):
            raise Unavailable("nobody is at risk at the end of the last cell")
        # An entry is uniform up to its reach. So in reversed time the hazard at s is 1 / s, and
        # the expected risk set is s times the sum of 1 / reach over the rows that reach s.
        each = np.bincount(rank, self.weight[rows]) / reach
        spans = -np.diff(1 / np.maximum.outer(inner, np.r_[0.0, reach]))
        return self._pearson(excess, inner / last, spans @ (1 / (each + tail_sums(each))))


def _cdf_excess(
    entry: Floats, exit_: Floats, event: Bools, weight: Floats, edges: Floats
) -> Floats | None:
    """The estimated CDF of entry minus the uniform at the inner edges, given entry by the last.

    Cumulating the cells and dropping the last leaves the chi-square statistic as it is.
    """
    cells = np.bincount(
        np.searchsorted(edges, entry), entry_weights(entry, exit_, event, weight), len(edges)
    )
    totals = np.cumsum(cells[: len(edges)])
    return totals[:-1] / totals[-1] - edges[:-1] / edges[-1] if totals[-1] < np.inf else None
