"""The one resampling loop."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.common import ConvergenceError, Floats
from .._errors import DataError, ResamplingWarning, check_choice, check_whole, refuse_unused
from .._findings import Finding, warn
from ._parallel import blocks, run_blocks, seeded, take_entropy
from ._parameters import INTERVALS

# Takes a generator and the replicate's number; returns None to discard the replicate.
Statistic = Callable[[np.random.Generator, int], Floats | None]

DEFAULT_N_BOOT = 500
_ROWS_PER_TASK = 200_000
_MOST_PER_TASK = 50
TOLERATED_LOSS = 0.05


class ResampleFailed(Exception):
    """The user's own code failed in a resample, which is then counted and discarded."""


@dataclass(frozen=True)
class Resampling:
    """The resampling options of a `fit`."""

    plan: str
    n_boot: int
    rng: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    @classmethod
    def read(
        cls,
        plans: Collection[str],
        resample: str | None,
        n_boot: int | None,
        rng: Any,
        n_jobs: int | None,
        progress: bool | None,
    ) -> Resampling:
        """Check the user's options. The first of `plans` is the default."""
        plan = next(iter(plans)) if resample is None else resample
        check_choice("resample", plan, plans)
        n_boot = DEFAULT_N_BOOT if n_boot is None else check_whole("n_boot", n_boot, 2)
        return cls(plan, n_boot, rng, n_jobs, progress)


def read_error_options(
    cov_type: str, interval: str = "wald", **resampling: Any
) -> Resampling | None:
    """Check the options for standard errors; None means the influence function."""
    check_choice("cov_type", cov_type, ("influence", "bootstrap"))
    check_choice("interval", interval, INTERVALS)
    if cov_type == "bootstrap":
        return Resampling.read(("simple", "weighted"), **resampling)
    chosen = None if interval == "wald" else interval
    refuse_unused('pass cov_type="bootstrap"', interval=chosen, **resampling)
    return None


@dataclass
class Replicates:
    """What is kept of the replicates of a statistic.

    Attributes
    ----------
    values : ndarray
        The leading entries of each replicate that was used, one a row.
    total, squares : ndarray or float
        Sums of the remaining entries, which may be as long as the sample, and of their squares.
    n_discarded, n_unconverged : int
        The replicates without a value, and those of them whose solver stopped short.
    n_failed : int
        Those of them that raised `ResampleFailed`.
    first_error : str or None
        The first one's message.
    plan : str
        How they were drawn.
    """

    values: Floats
    total: Any
    squares: Any
    n_discarded: int
    n_unconverged: int = 0
    n_failed: int = 0
    first_error: str | None = None
    plan: str = ""

    @property
    def n_used(self) -> int:
        """The number of replicates that were not discarded."""
        return len(self.values)

    @property
    def n_drawn(self) -> int:
        """The number of replicates, used or not."""
        return self.n_used + self.n_discarded

    def variance(self) -> Floats:
        """The variance of the entries that were summed, which should be centred near zero."""
        return np.maximum(self.squares - self.total**2 / self.n_used, 0) / (self.n_used - 1)

    def pvalues(self, observed: Floats) -> Floats:
        """How often each kept entry reaches its observed value, which counts as a replicate."""
        # Ties are real with discrete data, and the solver's last digits must not break them.
        reached = self.values[:, : len(observed)] >= observed - 1e-9 * np.abs(observed) - 1e-12
        return (1 + reached.sum(axis=0)) / (1 + self.n_used)


def replicate(statistic: Statistic, options: Resampling, n_rows: int, keep: int) -> Replicates:
    """Evaluate `statistic` on `options.n_boot` resamples.

    Tasks and their seeds depend on the seed and `n_rows` alone, and results are combined in
    order, so the answer is the same to the last bit for any `n_jobs`.

    `n_rows` is the size of one resample. The first `keep` entries of every replicate are kept. The
    others are only summed, so memory does not grow with their number times `n_boot`.
    """
    tasks = blocks(options.n_boot, int(np.clip(_ROWS_PER_TASK // n_rows, 1, _MOST_PER_TASK)))
    values, total, squares, unconverged, failed, error = [], 0.0, 0.0, 0, 0, None
    for part in run_blocks(
        _Task(statistic, take_entropy(options.rng), keep),
        tasks,
        n_jobs=options.n_jobs,
        progress=options.progress,
        unit="resamples",
    ):
        values.append(part.values)
        total, squares = total + part.total, squares + part.squares
        unconverged += part.n_unconverged
        failed, error = failed + part.n_failed, error or part.first_error
    kept = np.concatenate(values)
    lost = options.n_boot - len(kept), unconverged, failed, error
    return Replicates(kept, total, squares, *lost, options.plan)


@dataclass(frozen=True, eq=False)
class _Task:
    statistic: Statistic
    entropy: list[int]
    keep: int

    def __call__(self, numbers: range) -> Replicates:
        rng = seeded(self.entropy, numbers.start)
        kept = np.empty((len(numbers), self.keep))
        used = unconverged = 0
        errors = []
        total: Any = 0.0
        squares: Any = 0.0
        for number in numbers:
            try:
                value = self.statistic(rng, number)
            except ConvergenceError:
                value, unconverged = None, unconverged + 1
            except ResampleFailed as failure:
                value = None
                errors.append(str(failure))
            if value is not None:
                kept[used] = value[: self.keep]
                used += 1
                if len(value) > self.keep:
                    rest = value[self.keep :]
                    total += rest
                    squares += rest * rest
        lost = len(numbers) - used, unconverged, len(errors), next(iter(errors), None)
        return Replicates(kept[:used], total, squares, *lost)


def report_discards(
    replicates: Replicates,
    cause: str = "had no NPMLE",
    remedy: str | None = None,
    tolerated: float = TOLERATED_LOSS,
) -> list[Finding]:
    """Warn if too many resamples were discarded; raise if too few are left to say anything."""
    lost, drawn = replicates.n_discarded - replicates.n_failed, replicates.n_drawn
    if remedy is None:
        remedy = 'Use resample="weighted", which keeps every row.'
        if replicates.plan == "weighted":
            remedy = "Simplify the model."
    if replicates.n_unconverged:
        patience = "Raise maxiter or tol, if you set them."
        if replicates.n_unconverged == lost:
            cause, remedy = "did not converge", patience
        else:
            cause = f"{cause} or ({replicates.n_unconverged:,} of them) did not converge,"
            remedy = f"{patience} {remedy}"
    what = f"{lost:,} of {drawn:,} resamples ({lost / drawn:.0%}) {cause} and were discarded"
    if replicates.n_used < max(2, 0.05 * drawn):
        raise DataError(f"{what}, which leaves too few. {remedy}")
    if lost <= tolerated * drawn:
        return []
    note = f"{what}. Those left are not typical, so the uncertainty may be understated. {remedy}"
    return [warn("discarded_resamples", note, ResamplingWarning)]


def resampling_facts(n_boot: int, n_discarded: int) -> list[tuple[str, str]]:
    """The summary's lines on resampling, if there was any."""
    used = [("Resamples used", f"{n_boot - n_discarded:,}")]
    return [*used, ("Resamples discarded", f"{n_discarded:,}")] if n_boot else []
