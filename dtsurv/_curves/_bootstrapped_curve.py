"""Curves whose standard errors come from the bootstrap alone, run when it is first needed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._engine.common import Floats
from ..base._parallel import take_entropy
from ..base._resampling import Resampling, replicate
from ._covariance import CurveCovariance
from ._curve import CurveResults
from ._resampled import CurveChange, MassSource, bootstrap_variance

_BAND_GRID = 200


class BootstrappedCurveResults(CurveResults):
    """A curve with bootstrap standard errors, confidence intervals and confidence band."""

    _saves = "_plan _entropy"
    _remedy: ClassVar[str] = "a parametric model"  # when too many resamples are lost

    def _source(self) -> MassSource:
        """Gives a resample's masses at the curve's times, and lastly the mass beyond them."""
        raise NotImplementedError

    def _plan_bootstrap(self, **options: Any) -> None:
        """Fix the seed now. Resample now if the user gave any option, and else when needed."""
        chosen = Resampling.read(("simple", "weighted"), **options)
        sample = self.model._sample
        if options["resample"] is not None:
            sample.require_drawable(chosen.plan)
        self._plan = "weighted" if sample.fractional.any() else chosen.plan
        self.n_boot, self._entropy = chosen.n_boot, take_entropy(chosen.rng)
        if any(option is not None for option in options.values()):
            self._new_covariance().resample(n_jobs=chosen.n_jobs, progress=chosen.progress)

    def _new_covariance(self) -> _Bootstrap:
        return _Bootstrap(self)

    @property
    def n_discarded(self) -> int:
        """How many of the resamples had no estimate."""
        self._covariance.keep_all()
        return self._computed["n_discarded"]


class _Bootstrap(CurveCovariance):
    """The variance over resamples. One run gives all that is kept."""

    def __init__(self, results: BootstrappedCurveResults) -> None:
        super().__init__(results._curve, results._computed)
        self.results = results
        self.options = Resampling(results._plan, results.n_boot, results._entropy)

    def resample(self, **options: Any) -> None:
        if "band_maxima" in self.kept:
            return
        curve, results = self.curve, self.results
        watched = len(curve.times) + 1 + self._band_grid(_BAND_GRID)  # their logits
        other_plan = 'resample="weighted", which loses fewer, or ' * (results._plan != "weighted")
        resampled = bootstrap_variance(
            results._source(),
            CurveChange(curve.cells.capped(np.inf), np.r_[curve.mass, curve.mass_beyond]),
            replace(self.options, **options),
            watched=watched,
            cause="had no estimate",
            remedy=f"Use {other_plan}{results._remedy}.",
        )
        resampled.keep_in(results)
        spread = np.sqrt(resampled.variance[watched])
        deviations = np.abs(resampled.replicates.values[:, spread > 0]) / spread[spread > 0]
        self.kept["band_maxima"] = deviations.max(axis=1, initial=0)

    def _once(self, name: str, compute: Any) -> Any:
        self.resample()
        return self.kept[name]

    def variances_of(self, gradients: Iterable[Floats]) -> Floats:
        """From the same resamples, drawn again."""
        statistic = _LinearStatistics(self.results._source(), np.array(list(gradients)))
        self.resample()  # which warns or raises if too many are lost
        n_rows, n_values = statistic.source.n_rows, len(statistic.gradients)
        return replicate(statistic, self.options, n_rows, n_values).values.var(axis=0, ddof=1)


@dataclass(frozen=True, eq=False)
class _LinearStatistics:
    source: MassSource
    gradients: Floats

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        refitted = self.source.draw(rng)
        return None if refitted is None else self.gradients @ refitted[0]
