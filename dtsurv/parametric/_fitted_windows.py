"""What a parametric fit says of given windows, for nowcasts and for checks of the fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._curves._fit_check import Bins, bins_of_intervals, bins_of_times
from .._curves._nowcast import Windows
from .._engine.common import Floats
from .._input.sample._sample import Sample
from .._observation._recording import Spans
from ._fitted_distribution import FittedDistribution


@dataclass(frozen=True, eq=False)
class ParametricWindows:
    """The `WindowModel` of a distribution that was fitted to `sample`."""

    fit: FittedDistribution
    sample: Sample

    def covariates_of(self, cohorts: pd.DataFrame | None) -> Floats:
        """The design matrix of the fitted rows, or of `cohorts`."""
        model, design = self.fit.model, self.fit.model._design
        return model._by_row["exog"] if cohorts is None else design.matrix(design.read(cohorts))

    def _log_probabilities(self, eta: Floats, windows: Windows) -> Floats:
        """Each window's share of the events that there will ever be."""
        dist, likelihood = self.fit.model._dist, self.fit.model._likelihood
        probs = likelihood.probs(likelihood.recording.windows(windows.u, windows.v))
        lo, hi = (np.full(len(windows.u), end) for end in self.fit.support)
        hi = np.where(windows.v < np.inf, self.fit.finite(hi), hi)
        with np.errstate(all="ignore"):
            whole = dist.log_prob(eta, lo, hi, windows.exog)
            return probs(dist.log_prob_at(eta, windows.exog)) - whole

    def probabilities(self, windows: Windows) -> Floats:
        """The probability that each holds the time."""
        return np.nan_to_num(np.exp(self._log_probabilities(self.fit.eta, windows)))

    def variances_of(self, windows: Windows, weights: sparse.csr_array) -> Floats:
        """By the delta method, for each row of `weights`."""
        with np.errstate(invalid="ignore"):
            of_logs = self.fit.model._dist.gradients(
                self.fit.eta, windows.exog, lambda eta: self._log_probabilities(eta, windows)
            )
        gradients = np.nan_to_num(of_logs) * self.probabilities(windows)[:, None]
        return self.fit.variances_of(weights @ gradients)

    def unobserved_times(self) -> tuple[float | None, float | None]:
        """Only a support that was taken from the data can leave times out."""
        fit, lo = self.fit, self.fit.support[0]
        if not fit.model._support_from_data:
            return None, None
        typical = np.average(self.covariates_of(None), 0, self.sample.weight)[None]
        return (
            lo if fit.reach.begins_after(0) else None,
            fit.cells.times[-1] if fit.may_go_on(typical, lo) else None,
        )

    def _edges(self) -> Floats:
        own = self.fit.model._by_row
        if "right" not in own:
            return bins_of_times(self.sample.ranks.times, self.sample)
        ends = np.unique(np.r_[np.maximum(own["left"], self.fit.support[0]), own["right"]])
        return bins_of_intervals(ends[np.isfinite(ends)], self.sample)

    def bins(self) -> Bins:
        """For `fitted_counts`."""
        sample, likelihood = self.sample, self.fit.model._likelihood
        recording, step, is_fixed = likelihood.recording, sample.grid.step, ~likelihood.is_open
        log_prob_at = likelihood.dist.log_prob_at(self.fit.eta, likelihood.exog)

        def log_prob(spans: Spans) -> Floats:
            with np.errstate(all="ignore"):
                logs = likelihood.probs(spans)(log_prob_at)
                return np.where(recording.has_room(spans), logs, -np.inf)

        given = [(spans, log_prob(spans)) for spans in (likelihood.observed, likelihood.windows)]

        def shares(lower: float, upper: float) -> tuple[Floats, Floats]:
            ends = np.full(len(sample), lower + step / 2), np.full(len(sample), upper - step / 2)
            in_bin, is_here = recording.values(*ends), (lower <= sample.x) & (sample.x < upper)
            with np.errstate(invalid="ignore"):
                observed, expected = (
                    np.exp(log_prob(in_bin.within(spans)) - whole) for spans, whole in given
                )
            return (
                np.where(likelihood.event | is_fixed, is_here, observed),
                np.where(is_fixed, is_here, expected),
            )

        return Bins(sample, self._edges(), shares)
