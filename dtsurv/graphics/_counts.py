"""Counts: observed against expected, and observed against final."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..base._axes import literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_counts(counts: pd.DataFrame, time_label: str, observed: str, ax: Axes | None) -> Figure:
    """Draw ``observed`` and ``expected`` by time; with a first level of groups, a panel each."""
    if counts.index.nlevels == 1:
        figure, ax = new_axes(ax)
        _draw_counts(ax, counts, observed, "Expected", "0.25", "C0")
        ax.set(xlabel=literal(time_label), ylabel="Count", ylim=(0, None))
        ax.legend()
        return figure
    name = counts.index.names[0]
    grouped = counts.groupby(level=0, sort=False, dropna=False, observed=True)
    groups = [(literal(f"{name} = {label}"), part.droplevel(0)) for label, part in grouped]
    if ax is not None:
        for k, (label, part) in enumerate(groups):
            _draw_counts(ax, part, None, label, f"C{k}", f"C{k}")
        ax.set(xlabel=literal(time_label), ylabel="Count", ylim=(0, None))
        ax.legend(title=f"Points: {observed.lower()}. Lines: expected.")
        return new_axes(ax)[0]
    from matplotlib import pyplot

    across = int(np.ceil(np.sqrt(len(groups))))
    down = -(-len(groups) // across)
    size = max(6.4, 3.2 * across), 1.2 + 2.3 * down
    figure, panels = pyplot.subplots(
        down, across, figsize=size, layout="constrained", squeeze=False
    )
    for panel, (label, part) in zip(panels.flat, groups, strict=False):
        _draw_counts(panel, part, observed, "Expected", "0.25", "C0")
        panel.set_ylim(0)
        panel.set_title(label, fontsize="medium")
    for panel in panels.flat[len(groups) :]:
        panel.remove()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.supxlabel(literal(time_label))
    figure.supylabel("Count")
    return figure


def _draw_counts(
    ax: Axes, counts: pd.DataFrame, points: str | None, line: str, point_color: str, color: str
) -> None:
    counts = counts[counts.sum(axis=1) > 0]  # the others are outside every window of the group
    ax.plot(counts.index, counts["observed"], "o", markersize=3, color=point_color, label=points)
    ax.plot(counts.index, counts["expected"], color=color, label=line)


def plot_nowcast(frame: pd.DataFrame, alpha: float, ax: Axes | None) -> Figure:
    """Draw ``seen`` as bars, and ``total`` with its interval."""
    figure, ax = new_axes(ax)
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if index.inferred_type == "date":
        index = pd.to_datetime(index)
    is_ordered = index.dtype.kind in "iufM" and len(index) > 1
    places = index if is_ordered else [literal(str(label)) for label in index]
    width = 0.8 * ((index[1:] - index[:-1]).min() if is_ordered else 1)
    ax.bar(places, frame["seen"], width, color="0.75", label="Observed so far")
    # One endless interval must not flatten all the rest.
    top = 1.05 * min(frame["upper"].max(), 3 * frame["total"].max())
    upper, label = frame["upper"].clip(upper=2 * top), f"{100 * (1 - alpha):g}% interval"
    ax.vlines(places, frame["lower"], upper, "C0", alpha=0.5, label=label)
    ax.plot(places, frame["total"], "o", markersize=3, color="C0", label="Expected in the end")
    ax.set(xlabel=literal(str(frame.index.name)), ylabel="Events", ylim=(0, top))
    if index.dtype.kind == "M":
        from matplotlib import dates

        ax.xaxis.set_major_locator(dates.AutoDateLocator(interval_multiples=False))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.legend(loc="upper left")
    return figure
