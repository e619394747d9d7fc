"""Test that two or more groups have the same distribution."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ..._engine.common import Floats, Ints
from ..._errors import DataError, check_choice, count, number, refuse_unused
from ..._findings import Finding
from ..._input.formula._syntax import split_response
from ..._input.sample._options import CensoredOptions
from ..._input.sample._reading import read_input
from ..._input.sample._sample import Sample
from ..._input.sample._status import has_risk_sets
from ..._input.table._table import Table
from ..._weighting._group_weights import masses_by_group, weigh_groups
from ..._weighting._sampling_weights import WeightedBootstrap
from ..._weighting._weights import effective_size
from ...base._axes import literal, new_axes
from ...base._model import Model
from ...base._resampling import Replicates, Resampling, replicate, report_discards
from ...base._summary import pvalue
from ...graphics._curves import draw_steps, label_axes
from .._results import HypothesisResults, resampled
from ._log_rank import MOST_PAIRS_SHOWN, LogRankResults, pair_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_ROWS = 5
_MOST_GROUPS = 30
_USE_COX = (
    "Fit ConditionalCox with the groups and without them, and compare the two fits with its "
    "compare_lr_test."
)


class GroupComparisonTest(Model, kind="group_comparison"):
    r"""Test whether groups have the same distribution F, once truncation is corrected for.

    The formula is ``"x ~ group"``. The statistic is the largest gap between the corrected curves of
    two groups, scaled by their effective sizes n:

    .. math:: D = \max_{j < k} \sqrt{\frac{n_j n_k}{n_j + n_k}} \max_t |\hat F_j(t) - \hat F_k(t)|.

    The bootstrap is centred on the observed differences. It assumes that the time is independent of
    its window and, by default, that the groups share one distribution of windows.

    With `status` and no upper limit it is the log-rank test with delayed entry, even if no row is
    censored. That lets each group have its own distributions of entry and censoring, and has most
    power when the hazards are proportional. With ``rounding="floor"`` it compares rows from the
    step after that of their entry, and counts a censored row for part of its last step.

    Parameters
    ----------
    endog
    groups : array_like
        Each row's label.
    truncation : {"common", "by_group"}
        One distribution of windows for all groups, which is far more powerful, or one for each.
        Check the first with `CovariateTruncationTest`. With the second, the groups' windows must
        reach the same range of times. The log-rank test needs no such choice.
    status : array_like, optional
        1 or True for an event, 0 or False for a right-censored time. Censored times with an upper
        limit need `ConditionalCox`.

    See Also
    --------
    ConditionalCox : The size of the difference, with further covariates.
    CovariateTruncationTest : Whether the groups share one distribution of windows.

    References
    ----------
    de Uña-Álvarez, J., Moreira, C. and Crujeiras, R. M. (2021). *The Statistical Analysis of Doubly
    Truncated Data: With Applications in R*. Wiley.

    Klein, J. P. and Moeschberger, M. L. (1997). *Survival Analysis: Techniques for Censored and
    Truncated Data*. Springer.

    Examples
    --------
    >>> import dtsurv
    >>> aids = dtsurv.datasets.load("aids")
    >>> test = dtsurv.GroupComparisonTest.from_formula("x ~ age <= 4", aids, u="u", v="v")
    >>> test.fit(resample="weighted", rng=0).pvalue < 0.01
    True
    >>> homes = dtsurv.datasets.load("channing")
    >>> test = dtsurv.GroupComparisonTest.from_formula("x ~ sex", homes, u="u", status="status")
    >>> log_rank = test.fit()
    >>> round(log_rank.statistic, 2), round(log_rank.pvalue, 3)
    (3.35, 0.067)
    """

    _saves = "_labels truncation"

    def __init__(
        self,
        endog: Any,
        groups: Any,
        *,
        truncation: str = "common",
        **options: Unpack[CensoredOptions],
    ) -> None:
        check_choice("truncation", truncation, ("common", "by_group"))
        read = read_input(endog, options, groups=groups)
        sample, (codes, self._labels) = read.sample, read.labels("groups")
        if not 2 <= len(self._labels) <= _MOST_GROUPS:
            raise DataError(
                f"{self._labels.name} has {count(len(self._labels), 'distinct value')}, and the "
                f"test takes 2 to {_MOST_GROUPS} groups. For a continuous covariate use IPWCox."
            )
        super().__init__(sample)
        self.truncation, self._by_row = truncation, {"group": codes}
        self._check_sizes(sample, codes)
        event = read.events()
        if "status" in read.columns and has_risk_sets(
            sample, event, "GroupComparisonTest", _USE_COX
        ):
            refuse_unused(
                "the log-rank test lets each group have its own distribution of entry",
                truncation=None if truncation == "common" else truncation,
            )
            sample.require_whole_weights("the log-rank test")
            self._by_row["event"] = event

    @classmethod
    def _positional(cls, response: str, terms: str, table: Table) -> list[tuple[str, str]]:
        if not table.has(terms) and len(split_response(terms)) > 1:
            raise DataError(f"the test takes one grouping column, not {terms!r}. Combine them.")
        return [cls._one_response(response, table), (terms, "groups")]

    def _check_sizes(self, sample: Sample, group: Ints) -> None:
        sizes = np.bincount(group, sample.weight, len(self._labels))
        if sizes.min() < _FEWEST_ROWS:
            raise DataError(
                f"the group {self._labels.name} = {self._labels.tolist()[sizes.argmin()]!r} has "
                f"{count(sizes.min())} to fit, and needs {_FEWEST_ROWS}. Merge it with another, or "
                "leave it out with subset=."
            )

    def fit(
        self,
        *,
        on_failure: str = "raise",
        n_boot: int | None = None,
        resample: str | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> GroupComparisonResults | LogRankResults:
        """Run the test. The log-rank test takes none of these options.

        Parameters
        ----------
        on_failure, n_boot, resample, rng, n_jobs, progress

        Returns
        -------
        GroupComparisonResults or LogRankResults
        """
        resampling = {"n_boot": n_boot, "resample": resample, "rng": rng}
        resampling |= {"n_jobs": n_jobs, "progress": progress}
        if "event" in self._by_row:
            refuse_unused(
                "the log-rank test needs no NPMLE, and resamples nothing",
                on_failure=None if on_failure == "raise" else on_failure,
                **resampling,
            )
            return LogRankResults(self)
        options = Resampling.read(("simple", "weighted"), **resampling)
        separately = self.truncation == "by_group"
        weights, group, findings = weigh_groups(
            self._sample, self._by_row["group"], self._labels, separately, on_failure
        )
        sample, source = weights.sample, weights.bootstrap(options.plan, [group], [])
        self._check_sizes(sample, group)
        members = (group == k for k in range(len(self._labels)))
        sizes = np.array(
            [effective_size(weights.inverse_prob[k], sample.weight[k]) for k in members]
        )
        rank = sample.ranks.to_input_order(sample.ranks.rank)
        mass = masses_by_group(
            rank, group, sample.weight * weights.inverse_prob, (len(sizes), rank.max() + 1)
        )
        cdfs = np.cumsum(mass, axis=1) / mass.sum(axis=1, keepdims=True)
        statistic = _LargestChange(source, rank[source.rows], group[source.rows], cdfs, sizes)
        replicates = replicate(statistic, options, len(source.rows) * len(sizes), keep=1)
        findings += report_discards(replicates, "had no NPMLE or an empty group")
        return GroupComparisonResults(self, sample, findings, cdfs, sizes, replicates)


def _pairs(sizes: Floats) -> list[tuple[int, int, float]]:
    """Each pair of groups, with the scale of its distance."""
    pairs = combinations(range(len(sizes)), 2)
    return [(a, b, (1 / sizes[a] + 1 / sizes[b]) ** -0.5) for a, b in pairs]


@dataclass(frozen=True, eq=False)
class _LargestChange:
    source: WeightedBootstrap
    rank: Ints
    group: Ints
    cdfs: Any
    sizes: Floats

    def __call__(self, rng: np.random.Generator, _: int) -> Floats | None:
        drawn = self.source.draw(rng)
        if drawn is None:
            return None
        totals = np.cumsum(
            masses_by_group(self.rank, self.group, drawn[0] * drawn[1], self.cdfs.shape), axis=1
        )
        if not totals[:, -1].all():
            return None
        change = totals / totals[:, -1:] - self.cdfs
        return np.array(
            [max(scale * np.abs(change[a] - change[b]).max() for a, b, scale in _pairs(self.sizes))]
        )


class GroupComparisonResults(HypothesisResults, kind="group_comparison_results"):
    """The outcome of `GroupComparisonTest`.

    Attributes
    ----------
    pairwise : DataFrame
        For each pair of groups, the largest ``difference`` of the first F less the second, the
        time ``t`` of it, its scaled ``statistic``, and a ``pvalue`` adjusted for all the pairs.
    null_hypothesis : str
    nobs, n_dropped, n_boot, n_discarded : int
    """

    _saves = "_times _cdfs pairwise"
    _title = "Comparison of groups under truncation"

    def __init__(
        self,
        model: GroupComparisonTest,
        sample: Sample,
        findings: list[Finding],
        cdfs: Floats,
        sizes: Floats,
        replicates: Replicates,
    ) -> None:
        self._times, self._cdfs, labels, rows = sample.ranks.times, cdfs, model._labels, {}
        for a, b, scale in _pairs(sizes):
            gap = cdfs[a] - cdfs[b]
            at = np.argmax(np.abs(gap) > np.abs(gap).max() - 1e-9)
            rows[labels[a], labels[b]] = gap[at], self._times[at], scale * abs(gap[at])
        self.pairwise = pair_frame(rows, ["difference", "t", "statistic"])
        statistics = self.pairwise["statistic"].to_numpy()
        self.pairwise["pvalue"] = [replicates.pvalues(one)[0] for one in statistics[:, None]]
        truncation = "common" if model.truncation == "common" else "by group"
        facts = [("Groups", str(len(sizes))), ("Truncation distribution", truncation)]
        findings = [*findings, *sample.grid.describe_curve("The CDF is")]
        outcome = resampled(["Kolmogorov-Smirnov"], statistics.max(), replicates, findings)
        null = f"the time has the same distribution for all values of {labels.name}."
        super().__init__(model, sample, null, outcome, facts)

    def _further_tables(self) -> list[pd.DataFrame]:
        pairs = self.pairwise.nlargest(MOST_PAIRS_SHOWN, "statistic")
        columns = {
            "largest difference in CDF": pairs["difference"].map("{:.4f}".format),
            "at time": pairs["t"].map(number),
            "adjusted p-value": pairs["pvalue"].map(pvalue),
        }
        return [pd.DataFrame(columns).set_axis([f"{a} minus {b}" for a, b in pairs.index])]

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw each group's corrected F."""
        figure, ax = new_axes(ax)
        for label, cdf in zip(self.model._labels, self._cdfs, strict=True):
            draw_steps(ax, self._times, cdf, 0, label=literal(label))
        label_axes(ax, self._time_label, "Cumulative probability")
        ax.legend(title=literal(self.model._labels.name))
        return figure
