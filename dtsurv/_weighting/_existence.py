"""Does the NPMLE exist, and if not, into which groups do the windows split the sample."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._engine.common import Ints
from .._engine.npmle.components import label_components
from .._engine.sweeps import cover_sums, window_sums
from .._errors import ExistenceError, count, number, removed_data_error
from .._findings import Finding
from .._input.sample._reading import read_sample
from .._input.sample._sample import Sample
from ..base._docstrings import documented
from ..base._keywords import checks_keywords
from ..base._storage import Stored
from ..base._summary import build_summary
from ._existence_graph import draw_graph, group_graph, row_graph

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_NODES, _MOST_DRAWN = 500, 30
_VERDICTS = {
    "unique": "exists and is unique",
    "not_unique": "is not unique",
    "nonexistent": "does not exist",
}
_REASONS = {
    "unique": "Every row can be reached from every other through the windows.",
    "not_unique": "No window holds an x of another group, so the data say nothing about how the "
    "groups share the probability.",
    "nonexistent": "Windows of one group hold an x of another but not the reverse, so the "
    "likelihood keeps rising as a group's probability goes to zero.",
}
REMEDIES = (
    'Fit the largest group with on_failure="largest_component", fit a range of x with '
    "DoubleTruncNPMLE's within=(lo, hi), bridge the gaps with a smooth hazard by "
    'dtsurv.fit(..., family="spline"), or give the windows a parametric distribution with '
    "DoubleTruncSemiparametric."
)


@checks_keywords
@documented
def check_existence(
    x: Any,
    u: Any = None,
    v: Any = None,
    *,
    closed: str | None = None,
    rounding: str | None = None,
    resolution: Any = None,
    freq_weights: Any = None,
    unit: str | None = None,
    missing: str = "drop",
) -> Existence:
    """Find out, in linear time after sorting, whether a sample has an NPMLE.

    Let each row point to the rows whose x lies in its window. The NPMLE exists and is unique
    exactly when this graph is strongly connected (Xiao and Hudgens 2019). Rounded times are
    checked against their grid; the graph is the same, since a window holds part of a limit's step.

    Parameters
    ----------
    x, u, v : array_like
        The times and their windows. None or an infinite value means no limit.
    closed, rounding, resolution, freq_weights, unit, missing

    Returns
    -------
    Existence

    See Also
    --------
    DoubleTruncNPMLE : The estimate.
    diagnose : This check among others.

    References
    ----------
    Xiao, J. and Hudgens, M. G. (2019). On nonparametric maximum likelihood estimation with double
    truncation. *Biometrika* 106, 989–996.

    Examples
    --------
    >>> import dtsurv
    >>> report = dtsurv.check_existence([1, 2, 5], u=[0, 1, 1], v=[2, 3, 6])
    >>> report.status, report.component_sizes.tolist()
    ('nonexistent', [2, 1])
    """
    options = {"u": u, "v": v, "freq_weights": freq_weights, "unit": unit, "missing": missing}
    options |= {"closed": closed, "rounding": rounding, "resolution": resolution}
    return Existence(read_sample(x, options))


class Existence(Stored, kind="existence"):
    """The strongly connected groups of a sample; returned by `check_existence`.

    Attributes
    ----------
    status : {"unique", "not_unique", "nonexistent"}
    component_sizes : ndarray
        The rows in each group, counted by frequency weight. Groups are numbered from 0, largest
        first and then by their smallest x.
    nobs : int
        The number of rows checked.
    """

    _saves = (
        "_stored_sample _name _n_dropped _necessary nobs status component_sizes _groups _ranges"
    )

    def __init__(self, sample: Sample) -> None:
        ranks = sample.ranks
        found = np.empty(len(ranks.times), np.int32)
        n_groups, linked = label_components(ranks.rank, ranks.lo, ranks.hi, found)
        self._stored_sample: Sample | None = sample
        self._name, self._n_dropped = sample.name, sum(sample.dropped.values())
        self._necessary: bool | None = True if n_groups == 1 else None
        self.nobs = sample.nobs
        self.status = "unique" if n_groups == 1 else "nonexistent" if linked else "not_unique"
        if n_groups == 1:
            self.component_sizes = np.array([self.nobs])
            self._groups, self._ranges = None, ranks.times[None, [0, -1]]
            return
        sizes = np.bincount(found[ranks.rank], sample.weight[ranks.order])
        first = np.unique(found, return_index=True)[1]
        last = len(found) - 1 - np.unique(found[::-1], return_index=True)[1]
        order = np.lexsort([first, -sizes])
        self.component_sizes = sizes[order].astype(int if (sizes % 1 == 0).all() else float)
        self._groups = np.argsort(order)[found]  # by rank
        self._ranges = ranks.times[np.column_stack([first, last])[order]]

    @property
    def _sample(self) -> Sample:
        if self._stored_sample is None:
            raise removed_data_error("this part of the existence report")
        return self._stored_sample

    @cached_property
    def _rank_groups(self) -> Ints:
        n_times = len(self._sample.ranks.times)
        return np.zeros(n_times, int) if self._groups is None else self._groups

    @property
    def _row_groups(self) -> Ints:
        ranks = self._sample.ranks
        return ranks.to_input_order(self._rank_groups[ranks.rank])

    @property
    def n_components(self) -> int:
        """The number of groups."""
        return len(self.component_sizes)

    @property
    def labels(self) -> pd.Series:
        """The group of each row, on the data's index."""
        return self._sample.by_row(self._row_groups, "component")

    @property
    def necessary_condition(self) -> bool:
        """Whether every window holds another row's x, and every x lies in another row's window.

        This quick check of de Uña-Álvarez (2020a) can hold when the NPMLE does not exist.
        """
        if self._necessary is None:
            sample, ranks = self._sample, self._sample.ranks
            rows = (np.ceil(sample.own_weight) * sample.copies)[ranks.order]
            held = window_sums(ranks.counts(rows), ranks.lo, ranks.hi)
            holding = cover_sums(rows, ranks.lo, ranks.hi, len(ranks.times))
            self._necessary = bool(min(held.min(), holding.min()) > 1)
        return self._necessary

    def summary_frame(self) -> pd.DataFrame:
        """One row a group: its size and the range of its x. Ranges can be nested."""
        columns = {"nobs": self.component_sizes, "x_min": self._ranges[:, 0]}
        return pd.DataFrame({**columns, "x_max": self._ranges[:, 1]}).rename_axis("component")

    def summary(self) -> Summary:
        """The verdict, the largest groups and what to do."""
        facts = [
            ("Rows used", f"{self.nobs:,}"),
            ("Rows dropped", f"{self._n_dropped:,}"),
            ("Connected groups", f"{self.n_components:,}"),
            ("The NPMLE", _VERDICTS[self.status]),
        ]
        table = self.summary_frame().head(12).map(number).rename_axis("group")
        table.columns = ["rows", f"smallest {self._name}", f"largest {self._name}"]
        notes = [_REASONS[self.status]]
        if self.status != "unique":
            facts.append(("Isolated time or window", "no" if self.necessary_condition else "yes"))
            notes.append(REMEDIES)
        if self.n_components > len(table):
            notes.insert(0, f"summary_frame() lists all {self.n_components:,} groups.")
        return build_summary("Existence of the NPMLE", facts, [table], notes)

    def to_networkx(self, condensed: bool | None = None) -> networkx.DiGraph:
        """The graph, of rows or of groups.

        Parameters
        ----------
        condensed : bool, optional
            False gives a node for each row, numbered by position, with attributes ``label``,
            ``x`` and ``component``. True gives a node for each group, with ``nobs``, ``x_min``
            and ``x_max``. The default is rows for up to 500 of them, and groups beyond.

        Returns
        -------
        networkx.DiGraph
            Without self-loops. ``graph.graph["condensed"]`` says which kind it is.
        """
        if self._sample.n_rows > _MOST_NODES if condensed is None else condensed:
            return group_graph(self._sample, self._rank_groups, self.summary_frame())
        return row_graph(self._sample.unmerged(), self.labels.to_numpy())

    def plot(self, ax: Axes | None = None, *, condensed: bool | None = None) -> Figure:
        """Draw the graph: of rows for up to 30 of them, and otherwise of the largest groups."""
        if self._sample.n_rows > _MOST_DRAWN if condensed is None else condensed:
            largest = self.summary_frame().head(_MOST_DRAWN)
            graph = group_graph(self._sample, self._rank_groups, largest)
        else:
            graph = self.to_networkx(condensed=False)
        title = f"The NPMLE {_VERDICTS[self.status]}: {count(self.n_components, 'group')}"
        if graph.graph["condensed"] and len(graph) < self.n_components:
            title += f" (the largest {len(graph)} shown)"
        return draw_graph(graph, title, self._sample.time_label, ax)

    def _describe(self, group: int) -> str:
        lo, hi = self._ranges[group]
        where = f"= {number(lo)}" if lo == hi else f"in [{number(lo)}, {number(hi)}]"
        return f"{count(self.component_sizes[group])} with {self._name} {where}"

    def _error(self, remedies: str = REMEDIES) -> ExistenceError:
        groups = [self._describe(group) for group in range(min(self.n_components, 4))]
        if self.n_components > len(groups):
            groups.append(f"and {self.n_components - len(groups):,} more, listed in .existence")
        if self.component_sizes[-1] == 1:
            remedies = f"A lone row may be a slip: .existence.labels finds it. {remedies}"
        return ExistenceError(
            f"the NPMLE {_VERDICTS[self.status]} for these {count(self.nobs)}: their windows "
            f"split them into {self.n_components:,} groups ({'; '.join(groups)}). "
            f"{_REASONS[self.status]} {remedies}",
            self,
        )

    def _condition(self) -> Finding:
        """What an estimate on the largest group is conditional on."""
        lo, hi = self._ranges[0]
        note = (
            f"The NPMLE {_VERDICTS[self.status]} for all {count(self.nobs)}, so this result is "
            f"conditional on the largest of their {self.n_components:,} groups: {self._describe(0)}"
        )
        if ((self._ranges[1:, 0] > lo) & (self._ranges[1:, 0] < hi)).any():
            note += ", less the values in that range that belong to other groups"
        if self.component_sizes[1] == self.component_sizes[0]:
            note += ". Several groups are that large; this is the one that starts first"
        return Finding("largest_component", f"{note}.")

    def _without_data(self) -> Existence:
        return self._replace(_necessary=self.necessary_condition, _stored_sample=None, _groups=None)

    def __repr__(self) -> str:
        groups = count(self.n_components, "group")
        return f"<Existence: the NPMLE {_VERDICTS[self.status]}; {groups}; see summary()>"
