"""The log-rank test, by which `GroupComparisonTest` compares censored times."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse.csgraph import connected_components

from ..._engine.common import Floats, Ints
from ..._engine.npmle.product_limit import RiskTable
from ..._engine.rank_tests.log_rank import GroupTables, group_tables
from ..._errors import DataError, count, listing, number
from ..._findings import Finding
from ..._observation._follow_up import whole_step_spells
from ...base._axes import literal, new_axes
from ...base._summary import figure, pvalue
from ...graphics._curves import draw_steps, label_axes
from .._limits import check_times_on_limits
from .._results import HypothesisResults, chi_square

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._group_comparison import GroupComparisonTest

_FEWEST_EXPECTED = 5
MOST_PAIRS_SHOWN = 10


class LogRankResults(HypothesisResults, kind="log_rank_results"):
    """The outcome of `GroupComparisonTest` with `status`.

    Attributes
    ----------
    df : int
        The degrees of freedom, one less than the number of groups.
    groups : DataFrame
        For each group, ``nobs`` and the events ``observed`` and ``expected`` under the null.
        With ``rounding="floor"``, events in the step of a row's entry are not counted.
    pairwise : DataFrame
        For each pair of groups, their own test: the events ``observed`` and ``expected`` in the
        first, the ``statistic``, and a ``pvalue`` adjusted for all the pairs by Holm's method.
        The last two are NaN for groups that no event sets against each other.
    null_hypothesis : str
    nobs, n_dropped : int
    """

    _saves = "df groups pairwise _curves"
    _title = "Log-rank test"

    def __init__(self, model: GroupComparisonTest) -> None:
        sample, labels, ranks = model._sample, model._labels, model._sample.ranks
        group, event = (model._by_row[name][ranks.order] for name in ("group", "event"))
        weight = sample.weight[ranks.order]
        steps, tables = _tables(model)
        observed, (expected, cov) = tables.events.sum(axis=1), tables.moments()
        _require_linked(cov, labels)
        self.df = len(labels) - 1
        # The excesses sum to zero, so one is left out: the most variable, for accuracy.
        kept = np.arange(len(labels)) != cov.diagonal().argmax()
        excess = (observed - expected)[kept]
        statistic = float(excess @ np.linalg.solve(cov[kept][:, kept], excess))
        self.groups = pd.DataFrame(
            {"nobs": np.bincount(group, weight), "observed": observed, "expected": expected}, labels
        )
        self.pairwise = _pairwise(tables, labels)

        outcome = chi_square("Log-rank", statistic, self.df)
        findings, p = outcome.findings, outcome.table["pvalue"].item()
        if (few := expected < _FEWEST_EXPECTED).any():
            note = (
                f"Fewer than {_FEWEST_EXPECTED} events are expected for {labels.name} = "
                f"{listing(labels[few])}, so that distribution is a rough guide."
            )
            findings.append(Finding("few_expected_events", note))
        self._curves = []
        for k, label in enumerate(labels.tolist()):
            own = ranks.rank[group == k]
            span = ranks.times[[own.min(), own.max()]]
            times, survival = _curve(ranks.times[steps], tables.events[k], tables.at_risk[k], span)
            self._curves.append((times, survival))
            if (collapse := times[survival == 0].min(initial=np.inf)) < span[1]:
                note = (
                    f"The plotted curve for {labels.name} = {label!r} collapses at a hole at "
                    f"{number(collapse)}; see ProductLimit. The test does not use the curves."
                )
                findings.append(Finding("hole_in_plot", note))
        if left_out := weight @ (event & (sample.coverage.whole_steps()[0] > ranks.rank)):
            note = (
                "Rows are compared from the step after that of their entry, which leaves out "
                f"{count(left_out, 'event')}."
            )
            findings.append(Finding("limit_steps_left_out", note))
        # A row is at risk for only part of the year of its entry, but counts for the whole of it.
        at_entry = np.average(sample.x == sample.u, weights=sample.weight)
        problem = (
            "equal u. If they were rounded after sampling and the groups enter at different "
            "times, that alone can reject the null."
        )
        findings += check_times_on_limits(sample.grid, at_entry, problem, p)
        facts = [("Groups", str(len(labels))), ("Events", f"{observed.sum():,.10g}")]
        null = f"the time has the same hazard for all values of {labels.name}."
        super().__init__(model, sample, null, outcome, facts)

    def _further_tables(self) -> list[pd.DataFrame]:
        groups = {
            "rows": self.groups["nobs"].map("{:,.0f}".format),
            "events": self.groups["observed"].map("{:,.0f}".format),
            "expected": self.groups["expected"].map("{:,.2f}".format),
        }
        tables = [pd.DataFrame(groups).rename_axis(str(self.groups.index.name))]
        if self.df > 1:
            pairs = self.pairwise.dropna().nlargest(MOST_PAIRS_SHOWN, "statistic")
            columns = {
                "statistic": pairs["statistic"].map(figure),
                "adjusted p-value": pairs["pvalue"].map(pvalue),
            }
            tables.append(pd.DataFrame(columns).set_axis([f"{a} and {b}" for a, b in pairs.index]))
        return tables

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw each group's product-limit estimate of survival."""
        fig, ax = new_axes(ax)
        for label, (times, survival) in zip(self.groups.index, self._curves, strict=True):
            draw_steps(ax, times, survival, 1, label=literal(label))
        label_axes(ax, self._time_label, "Survival")
        ax.legend(title=literal(self.groups.index.name))
        return fig


def _tables(model: GroupComparisonTest) -> tuple[Ints, GroupTables]:
    """The ranks that have an event, and the groups' events and risk sets there."""
    sample, ranks = model._sample, model._sample.ranks
    group, event, n_times = model._by_row["group"], model._by_row["event"], len(ranks.times)
    rows, entry, exit_, event, weight = whole_step_spells(sample, event)
    if (absent := np.bincount(group[rows], minlength=len(model._labels)) == 0).any():
        raise DataError(
            f"no row with {model._labels.name} = {listing(model._labels[absent])} is followed "
            'beyond the step of its entry, and with rounding="floor" the test starts there. Use '
            "finer times, or ConditionalCox, which counts half of that step."
        )
    return group_tables(entry, exit_, event, weight, group[rows], n_times)


def _require_linked(cov: Floats, labels: pd.Index) -> None:
    """Refuse groups that the risk sets do not join up, since nothing then compares them."""
    n_parts, part = connected_components(cov != 0, directed=False)
    if n_parts > 1:
        apart = labels[part != np.bincount(part).argmax()]
        raise DataError(
            f"the test cannot compare {labels.name} = {listing(apart)} with the other groups: "
            "they are never at risk together at an event that somebody outlives. Merge groups, or "
            "leave some out with subset=."
        )


def pair_frame(rows: dict[Any, Any], columns: list[str]) -> pd.DataFrame:
    """A table with a row for each pair of labels."""
    index = pd.MultiIndex.from_tuples(list(rows), names=["first", "second"])
    return pd.DataFrame(list(rows.values()), index, columns)


def _pairwise(tables: GroupTables, labels: pd.Index) -> pd.DataFrame:
    rows = {}
    for a, b in combinations(range(len(labels)), 2):
        observed, (expected, cov) = tables.events[a].sum(), tables.take([a, b]).moments()
        statistic = (observed - expected[0]) ** 2 / cov[0, 0] if cov[0, 0] else np.nan
        rows[labels[a], labels[b]] = observed, expected[0], statistic
    frame = pair_frame(rows, ["observed", "expected", "statistic"])
    pvalues = special.chdtrc(1, frame["statistic"].to_numpy())
    tested = ~np.isnan(pvalues)
    pvalues[tested] = _holm(pvalues[tested])
    return frame.assign(pvalue=pvalues)


def _holm(pvalues: Floats) -> Floats:
    order, adjusted = np.argsort(pvalues), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(adjusted, 1)


def _curve(times: Floats, events: Floats, at_risk: Floats, span: Floats) -> tuple[Floats, Floats]:
    """One group's survival after each of its events, carried out to its first and last exits."""
    own = events > 0
    survival = np.r_[1.0, RiskTable(events[own], (at_risk - events)[own]).survival()]
    return np.r_[span[0], times[own], span[1]], np.r_[survival, survival[-1]]
