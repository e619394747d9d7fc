"""The results of `CompetingRisks`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._engine.common import Floats, Ints
from .._errors import number, removed_data_error
from .._findings import Finding
from .._weighting._group_weights import masses_by_group
from .._weighting._sampling_weights import SamplingWeights, WeightedBootstrap
from .._weighting._weights import describe_concentration, effective_size
from ..base._axes import literal, new_axes
from ..base._pointwise import logit_interval, normal_quantile, read_points, steps_taken
from ..base._resampling import Resampling, replicate, report_discards, resampling_facts
from ..base._results import Results
from ..base._summary import build_summary, interval_headers, probability
from ..graphics._curves import draw_steps, label_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._competing_risks import CompetingRisks

_GRID = 40


class CompetingRisksResults(Results, kind="competing_risks_results"):
    """Cumulative incidences, which add up to F.

    Attributes
    ----------
    causes : Index
    nobs, n_dropped, cov_type, n_boot, n_discarded
    """

    _saves = (
        "_weights_and_cause causes _times _unit _precision _cif _se _counts _kish_size cov_type "
        "_error_method n_boot n_discarded"
    )
    _title = "Competing risks under truncation"

    def __init__(
        self, model: CompetingRisks, weights: SamplingWeights, cause: Ints, findings: list[Finding]
    ) -> None:
        sample, ranks = weights.sample, weights.sample.ranks
        super().__init__(model, sample, findings)
        self._findings += sample.grid.describe_curve("Incidences are")
        self._weights_and_cause: tuple[SamplingWeights, Ints] | None = weights, cause
        self.causes, self._times = model._causes, ranks.times
        self._unit, self._precision = sample.unit, sample.precision
        rank, shape = ranks.to_input_order(ranks.rank), (len(self.causes), len(ranks.times))
        mass = masses_by_group(rank, cause, sample.weight * weights.inverse_prob, shape)
        # Like `_se`, a row a cause and a column for each number of steps taken.
        self._cif = np.c_[np.zeros(len(mass)), np.cumsum(mass, axis=1) / mass.sum()]
        self._se = np.where(self._cif > 0, np.nan, 0.0)
        self._counts = np.bincount(cause, sample.weight, len(mass))
        self._kish_size = effective_size(weights.inverse_prob, sample.weight)
        if concentration := describe_concentration(weights.inverse_prob, sample.weight):
            message = f"{concentration} The incidences rest on them."
            self._findings.append(Finding("concentrated_weights", message))
        self.cov_type, self._error_method = "influence", "influence function"
        self.n_boot = self.n_discarded = 0

    @property
    def effective_nobs(self) -> float:
        """Kish's effective sample size of the weights 1/G.

        With ``truncation="by_cause"`` most of the error is in how the causes' G compare, which
        the weights do not show. It is then the size of an untruncated sample that would be as
        precise for the least precise incidence, if that is smaller. With censoring it is that of
        the events, whose weights also correct for the censoring.
        """
        if self.model.truncation == "common" or len(self.causes) == 1:
            return self._kish_size
        share, se = self._cif[:, -1], self._se_at(np.array([len(self._times)]))[:, 0]
        sizes = (share * (1 - share))[se > 0] / se[se > 0] ** 2
        return float(sizes.min(initial=self._kish_size))

    def _bootstrap(self, weights: SamplingWeights, cause: Ints, options: Resampling) -> None:
        """Take the standard errors from resamples, with G refitted in each."""
        source, ranks = weights.bootstrap(options.plan, [cause], []), weights.sample.ranks
        rank = ranks.to_input_order(ranks.rank)[source.rows]
        change = _IncidenceChange(source, rank, cause[source.rows], self._cif[:, 1:])
        replicates = replicate(change, options, len(rank), keep=0)
        self._findings += report_discards(replicates)
        self._se[:, 1:] = np.sqrt(replicates.variance()).reshape(len(self.causes), -1)
        self.cov_type, self._error_method = "bootstrap", f"{options.plan} bootstrap"
        self.n_boot, self.n_discarded = replicates.n_drawn, replicates.n_discarded

    def _se_at(self, steps: Ints) -> Floats:
        """Standard errors, each computed by one linear solve when it is first needed."""
        distinct = np.unique(steps)
        for k, place in np.argwhere(np.isnan(self._se[:, distinct])):
            if self._weights_and_cause is None:
                raise removed_data_error("a standard error away from summary_frame()'s times")
            (weights, cause), step = self._weights_and_cause, distinct[place]
            sample, inverse_prob = weights.sample, weights.inverse_prob
            counted = (cause == k) & (sample.x <= self._times[step - 1])
            direct = inverse_prob * (counted - self._cif[k, step]) / (sample.weight @ inverse_prob)
            influence = direct + weights.influence((sample.weight * direct)[:, None])[:, 0]
            self._se[k, self._cif[k] == self._cif[k, step]] = np.sqrt(sample.weight @ influence**2)
        return self._se[:, steps]

    def _check_times(self, points: Floats) -> None:
        """Warn of times about which the data say nothing. Without censoring there are none."""

    def _table(self, t: Any, values_at: Any, check: bool = True) -> Any:
        points = read_points(t, "t", self._unit)
        if check:
            self._check_times(points)
        steps = steps_taken(self._times, points, self._precision)
        values = np.where(np.isnan(points), np.nan, values_at(steps))
        frame = pd.DataFrame(values.T, pd.Index(points, name="t"), self.causes)
        return frame.iloc[0] if np.ndim(t) == 0 else frame

    def cif(self, t: Any) -> Any:
        """The cumulative incidences: a row a time and a column a cause; a Series for one time.

        A time past the end of follow-up warns, unless no probability is left there.
        """
        return self._table(t, lambda steps: self._cif[:, steps])

    def cif_se(self, t: Any) -> Any:
        """The standard errors of `cif`."""
        return self._table(t, self._se_at)

    @property
    def _summary_times(self) -> Ints:
        return np.unique(np.linspace(1, len(self._times), _GRID).round().astype(int))

    def summary_frame(self, t: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        """``cif``, ``cif_se``, ``cif_lower`` and ``cif_upper``, indexed by cause and time.

        By default the times are up to 40 of those observed. Intervals are on the logit scale.
        """
        t = self._times[self._summary_times - 1] if t is None else np.atleast_1d(t)
        table, se_table = self.cif(t), self._table(t, self._se_at, check=False)
        cif, se = table.to_numpy().T.ravel(), se_table.to_numpy().T.ravel()
        lower, upper = logit_interval(cif, 1 - cif, se, normal_quantile(alpha))
        columns = {"cif": cif, "cif_se": se, "cif_lower": lower, "cif_upper": upper}
        return pd.DataFrame(columns, pd.MultiIndex.from_product([self.causes, table.index]))

    def _brief(self, alpha: float) -> pd.DataFrame:
        final = self.summary_frame(self._times[-1], alpha).map(probability)
        final.columns = ["incidence", "std err", *interval_headers(alpha)]
        final.insert(0, "events", [f"{rows:,.10g}" for rows in self._counts])
        final["observed share"] = [probability(rows / self.nobs) for rows in self._counts]
        return final.set_axis(self.causes.rename("cause")).reset_index()

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each cause's incidence over the whole range, with intervals of level ``1 - alpha``."""
        facts = [
            *self._sample_facts(),
            self._design_fact(),
            ("Effective sample size", f"{self.effective_nobs:,.1f}"),
            ("Standard errors", self._error_method),
            *resampling_facts(self.n_boot, self.n_discarded),
        ]
        table = self._brief(alpha).set_index("cause").rename_axis(self.causes.name)
        return build_summary(self._title, facts, [table], [*self._findings, self._scope()])

    def _design_fact(self) -> tuple[str, str]:
        return "Window distribution", self.model.truncation.replace("_", " ")

    def _scope(self) -> str:
        first, last = map(number, self._times[[0, -1]])
        return f"Incidences are shares of all events from {first} to {last}."

    def plot(self, ax: Axes | None = None, *, alpha: float | None = 0.05) -> Figure:
        """Draw the incidences with pointwise intervals; ``alpha=None`` leaves those out.

        Without censoring, their width is computed at up to 40 times and interpolated between them.
        """
        figure, ax = new_axes(ax)
        self._plot_as_group(ax, "", 0, 1, alpha=alpha)
        ax.legend(title=literal(self.causes.name))
        return figure

    def _plot_as_group(self, ax: Axes, group: str, *_: int, alpha: float | None = 0.05) -> None:
        for k, label in enumerate(map(literal, self.causes)):
            cif, band = self._cif[k, 1:], None
            if alpha is not None and ((cif > 0) & (cif < 1)).any():
                band = logit_interval(cif, 1 - cif, self._plotted_se(k), normal_quantile(alpha))
            draw_steps(ax, self._times, cif, 0, band, label=f"{group}: {label}" if group else label)
        label_axes(ax, self._time_label, "Cumulative incidence", unit_range=False)

    def _plotted_se(self, k: int) -> Floats:
        cif, known = self._cif[k, 1:], self._cif[k, self._summary_times]
        inner = (known > 0) & (known < 1)
        known, se = known[inner], self._se_at(self._summary_times)[k, inner]
        ratio = np.interp(cif, known, se / np.sqrt(known * (1 - known)))
        return ratio * np.sqrt(cif * np.abs(1 - cif))

    def remove_data(self) -> None:
        """Discard the rows. The incidences remain, with standard errors at default times."""
        self._se_at(self._summary_times)
        super().remove_data()
        self._weights_and_cause = None


@dataclass(frozen=True, eq=False)
class _IncidenceChange:
    source: WeightedBootstrap
    rank: Ints
    cause: Ints
    cif: Any

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        drawn = self.source.draw(rng)
        if drawn is None:
            return None
        mass = masses_by_group(self.rank, self.cause, drawn[0] * drawn[1], self.cif.shape)
        return (np.cumsum(mass, axis=1) / mass.sum() - self.cif).ravel()
