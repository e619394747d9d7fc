"""Test that the distribution of the windows is the same for all covariate values."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ..._engine.common import Floats, Ints
from ..._engine.ranks import merge_close
from ..._errors import DataError, count, number
from ..._findings import Finding
from ..._input.formula._identifiability import check_full_rank
from ..._input.sample._options import SampleOptions
from ..._input.sample._reading import read_input
from ..._input.sample._sample import Sample
from ..._input.table._columns import kind_of
from ..._weighting._npmle_fit import connected_part, fit_npmle
from ...base._axes import literal, new_axes
from ...base._resampling import Resampling, replicate
from ...graphics._curves import draw_steps, label_axes
from ...regression._base import RegressionModel
from .._results import HypothesisResults, Outcome, resampled
from ._window_exchange import Scores, exchanger

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_GROUPS = 8


class CovariateTruncationTest(RegressionModel, kind="covariate_truncation"):
    r"""Test whether the windows depend on covariates, which `IPWCox` assumes they do not.

    The null hypothesis is that the probability G of being sampled goes by the time alone:

    .. math:: G(t \mid z) = G(t).

    Every way of exchanging windows between rows that keeps each time inside its window is then
    equally likely, and the test compares the sample with such exchanges. So its type I error rate
    is exact, ties or not, and it needs no NPMLE. It assumes independent rows, no censoring, and
    that the time is independent of its window.

    Parameters
    ----------
    endog
    exog : array_like
        The covariates, a column each, without a constant.

    See Also
    --------
    ConditionalCox : The model to use if the null is rejected.

    Notes
    -----
    The statistic is n times Pillai's trace between the covariates and linear and quadratic rank
    scores of the limits, both adjusted for the time. In a large register with few distinct rows,
    windows are exchanged only among rows of one time, which is as exact and needs only their
    counts. With ``rounding="floor"`` it leaves out times in the same step as a limit, and so stays
    exact.

    References
    ----------
    Besag, J. and Clifford, P. (1989). Generalized Monte Carlo significance tests. *Biometrika* 76,
    633–642.

    Examples
    --------
    Here the windows are independent of z:

    >>> import dtsurv
    >>> data = dtsurv.simulation.design("cox").sample(200, rng=0)
    >>> test = dtsurv.CovariateTruncationTest.from_formula("x ~ z", data, u="u", v="v")
    >>> results = test.fit(rng=0)
    >>> round(results.statistic, 2), results.pvalue > 0.05
    (1.69, True)
    """

    _saves = "_group_labels _group_title"

    def __init__(self, endog: Any, exog: Any, **options: Unpack[SampleOptions]) -> None:
        read = read_input(endog, options, exog)
        sample = read.sample
        sample.require_whole_weights("exchanging windows")
        super().__init__(read, absorb_intercept=True)
        if not self.exog_names or not self._design.inputs or read.covariates is None:
            raise DataError('there is no covariate to test. Write the formula as "x ~ z".')
        check_full_rank(self._by_row["exog"], self.exog_names, np.zeros(len(sample), int))
        self._by_row["group"], self._group_labels, self._group_title = _plot_groups(
            read.covariates.term_frame(), sample
        )

    def fit(
        self,
        *,
        n_boot: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CovariateTruncationResults:
        """Run the test.

        Parameters
        ----------
        n_boot, rng, n_jobs, progress

        Returns
        -------
        CovariateTruncationResults
        """
        generator = np.random.default_rng(rng)
        options = Resampling.read(("exchange",), None, n_boot, generator, n_jobs, progress)
        sample, ranks = self._sample, self._sample.ranks
        u, v = (merge_close(limit, sample.precision) for limit in (sample.u, sample.v))
        # Half of a limit's step would not do: where in a step the times lie goes with covariates.
        lo, hi = sample.coverage.whole_steps()
        rank, lo, hi = map(ranks.to_input_order, (ranks.rank, lo, hi))
        columns = [rank, lo, hi, u, v, self._by_row["exog"], sample.weight]
        findings = []
        if not (inside := (lo <= rank) & (rank < hi)).all():
            columns = [column[inside] for column in columns]
            if not inside.any() or not np.ptp(columns[-2], axis=0).all():
                raise DataError(
                    'with rounding="floor" the test leaves out times in the same step as a limit, '
                    "and a covariate does not vary among the rest. Use finer times, or leave that "
                    "term out."
                )
            left_out = count(sample.weight[~inside].sum())
            note = f"The test leaves out {left_out} with a time in the same step as a limit."
            findings.append(Finding("limit_steps_left_out", note))
        scores = Scores.of(*columns)
        null = exchanger(scores, generator)
        replicates = replicate(null, replace(options, plan=null.description), null.n_rows, keep=1)
        outcome = resampled(["Pillai's trace × n"], scores.observed(), replicates, findings)
        return CovariateTruncationResults(self, outcome)


def _plot_groups(frame: pd.DataFrame, sample: Sample) -> tuple[Ints, list[str], str]:
    """Groups for the plot: the covariates' values if they are few, else thirds of the first."""
    for columns in (frame, frame.iloc[:, :1]):
        codes = columns.groupby(list(columns), observed=True).ngroup().to_numpy()
        if codes.max() < _MOST_GROUPS:
            break
    title, first = ", ".join(map(str, columns)), frame.iloc[:, 0]
    if codes.max() >= _MOST_GROUPS and kind_of(first) == "number":
        values = first.to_numpy(float)
        thirds = np.quantile(sample.spread(values), [1 / 3, 2 / 3])
        codes = np.unique(np.digitize(values, thirds), return_inverse=True)[1]
        spans = (values[codes == k] for k in range(codes.max() + 1))
        return codes, [f"{number(span.min())} to {number(span.max())}" for span in spans], title
    examples = columns.iloc[np.unique(codes, return_index=True)[1]]
    return codes, [", ".join(map(str, row)) for row in examples.itertuples(index=False)], title


class CovariateTruncationResults(HypothesisResults, kind="covariate_truncation_results"):
    """The outcome of `CovariateTruncationTest`.

    Attributes
    ----------
    null_hypothesis : str
    nobs, n_dropped, n_boot, n_discarded : int
    """

    _saves = "_curves"
    _title = "Test of a common truncation distribution"

    def __init__(self, model: CovariateTruncationTest, outcome: Outcome) -> None:
        names = ", ".join(model._design.inputs)
        null = f"the truncation limits have the same distribution for all values of {names}."
        super().__init__(model, model._sample, null, outcome)
        self._curves: list[tuple[str, Floats, Floats]] | None = None

    def _sampling_probs(self) -> list[tuple[str, Floats, Floats]]:
        """The label, times and G of all rows, and then of the largest groups."""
        if self._curves is None:
            sample, group = self.model._sample, self.model._by_row["group"]
            largest = np.sort(
                np.argsort(-np.bincount(group, sample.copies), kind="stable")[:_MOST_GROUPS]
            )
            members = [("All rows", group >= 0)]
            members += [(self.model._group_labels[k], group == k) for k in largest]
            self._curves = []
            for label, rows in members:
                part = connected_part(sample.take(rows, "other groups"), "largest_component")[0]
                fit, times = fit_npmle(part)[0], part.ranks.times
                prob = fit.sampling_prob
                if self._curves:  # the scale of G depends on the observed range; its shape does not
                    pooled = np.interp(times, *self._curves[0][1:])
                    prob = prob * np.exp(np.average(np.log(pooled / prob), weights=fit.count))
                n_rows = sample.copies @ rows
                used = "" if part.n_rows == n_rows else f"{part.n_rows:,} connected of "
                self._curves.append((f"{label} ({used}{n_rows:,})", times, prob))
        return self._curves

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw G within groups of the covariates, each scaled to the height of the pooled G.

        Covariates with many values are cut into thirds of the first. Where a group has no NPMLE,
        its largest connected part is drawn, and the legend says so.
        """
        figure, ax = new_axes(ax)
        (label, *pooled), *groups = self._sampling_probs()
        for name, times, prob in groups:
            draw_steps(ax, times, prob, label=literal(name), marker="." if len(times) == 1 else "")
        draw_steps(ax, pooled[0], pooled[1], label=label, color="0.3", ls="--", lw=1)
        label_axes(ax, self._time_label, "Probability of being sampled, scaled", unit_range=False)
        ax.legend(title=literal(self.model._group_title) + " (rows)")
        return figure

    def remove_data(self) -> None:
        """Discard the rows. The test and its plot remain."""
        self._sampling_probs()
        super().remove_data()
