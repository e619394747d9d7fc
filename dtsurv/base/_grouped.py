"""One fit a group."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._engine.common import Bools, ConvergenceError
from .._errors import DataError, ExistenceError, count, listing, name_rows
from .._findings import Finding, held_warnings
from .._input.sample._missingness import check_missingness
from .._input.table._labels import check_spelling
from .._input.table._table import Table
from ._axes import literal, new_axes
from ._results import load, save
from ._storage import Stored
from ._summary import build_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def fit_groups(
    fit_rows: Callable[[Bools], Any],
    table: Table,
    rows: Bools | None,
    by: Any,
    options: Mapping[str, Any],
) -> GroupedResults:
    """Call `fit_rows` within each level of `by`: one per-row input, or a list of them."""
    column = table.column(by, "by")
    columns = column.parts or [column]
    names = [part.name for part in columns]
    wanted = np.ones(len(table.index), bool) if rows is None else rows
    absent = wanted & column.missing()
    if absent.any() and options.get("missing") == "raise":
        raise DataError(
            f"by ({', '.join(names)}) is missing in {name_rows(table.index, absent)}. "
            'Fill those in, or pass missing="drop".'
        )
    if absent.any() and "status" in options:
        status = table.column(options["status"], "status", wanted)
        check_missingness(status, "", {str(column): absent}, 1.0 * wanted)
    positions = pd.Series(np.flatnonzero(wanted & ~absent))
    if positions.empty:
        raise DataError(f"there are no rows to fit: none has a value of by ({', '.join(names)})")
    keys = [part.values.iloc[positions].reset_index(drop=True) for part in columns]
    for part, key in zip(columns, keys, strict=True):
        check_spelling(str(part), key.unique())

    fits: dict[Hashable, Any] = {}
    held: dict[Hashable, list[Finding]] = {}
    for key, members in positions.groupby(keys, observed=True):
        key = tuple(part.item() if isinstance(part, np.generic) else part for part in key)
        member = np.zeros(len(wanted), bool)
        member[members.to_numpy()] = True
        group = key if len(key) > 1 else key[0]
        try:
            with held_warnings() as held[group]:
                fits[group] = fit_rows(member)
        except (DataError, ExistenceError, ConvergenceError) as error:
            _warn_once(held, names)  # they may explain it
            where = ", ".join(f"{name} = {part!r}" for name, part in zip(names, key, strict=True))
            error.args = (f"in the group {where}: {error}",)
            raise
    _warn_once(held, names)
    return GroupedResults(fits, names, int(absent.sum()))


def _warn_once(held: Mapping[Hashable, list[Finding]], names: list[str]) -> None:
    """Give each warning for the first group that has it, and name the others."""
    found = defaultdict[tuple[str, int], dict[Hashable, Finding]](dict)
    for group, findings in held.items():
        codes = [finding.code for finding in findings]
        for k, finding in enumerate(findings):
            found[finding.code, codes[:k].count(finding.code)][group] = finding
    for by_group in found.values():
        (first, finding), *others = by_group.items()
        where = f"{', '.join(names)} = {_label(first, names)}"
        more = f" Other groups that warn: {listing([k for k, _ in others])}." if others else ""
        replace(finding, message=f"in the group {where}: {finding}{more}").issue()


def _label(group: Any, names: list[str]) -> str:
    return ", ".join(map(str, group)) if len(names) > 1 else str(group)


class GroupedResults(Stored, Mapping[Hashable, Any], kind="grouped_results"):
    """A mapping from each group to its results; returned by ``dtsurv.fit(..., by=)``.

    Attributes
    ----------
    nobs : int
        The number of rows used in all groups.
    n_dropped : int
        The number left out, within groups or for lack of a group.
    """

    _saves = "_fits _names _n_ungrouped nobs n_dropped"

    def __init__(self, fits: dict[Hashable, Any], names: list[str], n_ungrouped: int) -> None:
        self._fits, self._names, self._n_ungrouped = fits, names, n_ungrouped
        self.nobs = sum(fit.nobs for fit in fits.values())
        self.n_dropped = n_ungrouped + sum(fit.n_dropped for fit in fits.values())

    def __getitem__(self, group: Hashable) -> Any:
        return self._fits[group]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def summary_frame(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """The groups' summary frames, one below the other; arguments are passed to each."""
        frames, held = {}, dict[Hashable, list[Finding]]()
        for group, fit in self.items():
            with held_warnings() as held[group]:
                frames[group] = fit.summary_frame(*args, **kwargs)
        _warn_once(held, self._names)
        return pd.concat(frames, names=self._names)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The groups side by side; ``results[group].summary()`` has more on each."""
        by = ", ".join(self._names)
        first = next(iter(self.values()))
        facts = [
            ("Time variable", first._time_label),
            ("Groups", f"{len(self):,}"),
            ("Rows used", f"{sum(fit._n_rows for fit in self.values()):,}"),
            ("Rows dropped", f"{self.n_dropped:,}"),
        ]
        shared = [f for f in first._findings if all(f in fit._findings for fit in self.values())]
        parts, notes = [], [f"Every group: {note}" for note in shared]
        for group, fit in self.items():
            rows = fit._brief(alpha)
            parts.append(rows.set_axis([_label(group, self._names)] + [""] * (len(rows) - 1)))
            own = (note for note in fit._findings if note not in shared)
            notes += [f"{by} = {_label(group, self._names)}: {note}" for note in own]
        if self._n_ungrouped:
            notes.append(f"Dropped: {count(self._n_ungrouped)} (missing {by}).")
        table = pd.concat(parts).rename_axis(by)
        return build_summary(f"{first._title}, by {by}", facts, [table], notes)

    def plot(self, ax: Axes | None = None, **options: Any) -> Figure:
        """Draw every group on one pair of axes; `options` go to each group's ``plot``."""
        figure, ax = new_axes(ax)
        for number, (group, fit) in enumerate(self.items()):
            fit._plot_as_group(
                ax, literal(_label(group, self._names)), number, len(self), **options
            )
        ax.legend(title=literal(", ".join(self._names)))
        return figure

    save = save
    load = classmethod(load)

    def remove_data(self) -> None:
        """Discard the rows of every group."""
        for fit in self.values():
            fit.remove_data()

    def __repr__(self) -> str:
        return f"<GroupedResults: {count(len(self), 'group')} by {', '.join(self._names)}>"
