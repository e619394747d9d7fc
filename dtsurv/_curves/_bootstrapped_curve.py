"""Curves whose uncertainty comes from the bootstrap alone, run when it is first needed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._engine.common import Floats
from ..base._parallel import take_entropy
from ..base._resampling import Resampling, replicate
from ._curve import CurveResults
from ._resampled import CurveChange, MassSource, bootstrap_variance

_BAND_GRID = 200


@dataclass(frozen=True, eq=False)
class _LinearStatistics:
    source: MassSource
    slopes: Floats

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        refitted = self.source.draw(rng)
        return None if refitted is None else self.slopes @ refitted[0]


class BootstrappedCurveResults(CurveResults):
    """A curve with bootstrap standard errors, intervals and band."""

    _remedy: ClassVar[str] = "a parametric model"  # when too many resamples are lost

    def _plan_bootstrap(self, **options: Any) -> None:
        """Fix the seed now. Resample now if the user gave any option, and else when needed."""
        chosen = Resampling.read(("simple", "weighted"), **options)
        sample = self.model._sample
        if options["resample"] is not None:
            sample.require_drawable(chosen.plan)
        self._plan = "weighted" if sample.fractional.any() else chosen.plan
        self.n_boot, self._entropy = chosen.n_boot, take_entropy(chosen.rng)
        if any(option is not None for option in options.values()):
            self._resample(chosen.n_jobs, chosen.progress)

    def _source(self) -> MassSource:
        """Gives a resample's masses at `_times`, and lastly the mass beyond them."""
        raise NotImplementedError

    def _resample(self, n_jobs: int | None = None, progress: bool | None = None) -> None:
        options = Resampling(self._plan, self.n_boot, self._entropy, n_jobs, progress)
        change = CurveChange(self._cells.capped(np.inf), np.r_[self._mass, self.mass_beyond])
        watched = len(self._times) + 1 + self._band_grid(_BAND_GRID)  # their logits
        other_plan = (
            "" if self._plan == "weighted" else 'resample="weighted", which loses fewer, or '
        )
        resampled = bootstrap_variance(
            self._source(),
            change,
            options,
            watched=watched,
            cause="had no estimate",
            remedy=f"Use {other_plan}{self._remedy}.",
        )
        self._adopt(resampled)
        spread = np.sqrt(resampled.variance[watched])
        errors = np.abs(resampled.replicates.values[:, spread > 0]) / spread[spread > 0]
        self._computed["band_maxima"] = errors.max(axis=1, initial=0)

    def _from_resamples(self, name: str) -> Any:
        if "band_maxima" not in self._computed:
            self._resample()
        return self._computed[name]

    def _compute_variance(self) -> Floats:
        return self._from_resamples("cdf_variance")

    def _compute_mean_variance(self) -> float:
        return self._from_resamples("mean_variance")

    def _variances_of(self, slopes: Iterable[Floats]) -> Floats:
        """From the same resamples, drawn again."""
        statistic = _LinearStatistics(self._source(), np.array(list(slopes)))
        self._from_resamples("n_discarded")  # which warns or raises if too many are lost
        options = Resampling(self._plan, self.n_boot, self._entropy)
        replicates = replicate(statistic, options, statistic.source.n_rows, len(statistic.slopes))
        return replicates.values.var(axis=0, ddof=1)

    def _compute_band_maxima(self) -> Floats:
        return self._from_resamples("band_maxima")

    @property
    def n_discarded(self) -> int:
        """How many of the resamples had no estimate."""
        return self._from_resamples("n_discarded")

    def _error_facts(self) -> list[tuple[str, str]]:
        return [("Standard errors", f"{self._plan} bootstrap"), *self._resampling_facts()]
