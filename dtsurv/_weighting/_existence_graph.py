"""The existence graph in networkx, and its picture."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._engine.common import Ints
from .._errors import count, number
from .._input.sample._sample import Sample
from ..base._axes import literal, new_axes

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_EDGES = 2_000_000


def row_graph(sample: Sample, groups: Ints) -> networkx.DiGraph:
    """An edge from each row to every other row inside its window."""
    import networkx

    by_x = np.argsort(sample.x, kind="stable")
    first = np.searchsorted(sample.x[by_x], sample.earliest, "left")
    stop = np.searchsorted(sample.x[by_x], sample.v, "right")
    if (stop - first).sum() > _MOST_EDGES:
        raise ValueError(
            f"the graph of rows would have {(stop - first - 1).sum():,} edges. Use condensed=True."
        )
    graph = networkx.DiGraph(condensed=False)
    for row, label in enumerate(sample.index):
        graph.add_node(row, label=label, x=float(sample.x[row]), component=int(groups[row]))
    for row in range(len(sample)):
        graph.add_edges_from((row, k) for k in by_x[first[row] : stop[row]].tolist() if k != row)
    return graph


def group_graph(sample: Sample, rank_groups: Ints, groups: pd.DataFrame) -> networkx.DiGraph:
    """An edge from each of `groups` to every other that one of its windows reaches."""
    import networkx

    ranks = sample.ranks
    windows = pd.DataFrame({"lo": ranks.lo, "hi": ranks.hi}).groupby(rank_groups[ranks.rank])
    lo, hi = windows["lo"].min().to_numpy(), windows["hi"].max().to_numpy()
    graph = networkx.DiGraph(condensed=True)
    graph.add_nodes_from(groups.to_dict("index").items())
    n_edges = 0
    for group in groups.index:  # the windows of one group join up into one run of ranks
        reached = np.unique(rank_groups[lo[group] : hi[group]])
        reached = reached[(reached != group) & (reached < len(groups))]
        n_edges += len(reached)
        if n_edges > _MOST_EDGES:
            raise ValueError("the graph of groups has too many edges. Use summary_frame().")
        graph.add_edges_from((group, other) for other in reached.tolist())
    return graph


def draw_graph(graph: networkx.DiGraph, title: str, time_label: str, ax: Axes | None) -> Figure:
    """Draw rows on a circle in the order of x, or groups as bars over their range of x."""
    figure, ax = new_axes(ax)
    ax.set_title(title)
    if graph.graph["condensed"]:
        _draw_groups(graph, ax)
        ax.set_xlabel(literal(time_label))
    else:
        _draw_rows(graph, ax)
    return figure


def _draw_rows(graph: networkx.DiGraph, ax: Axes) -> None:
    import networkx

    nodes = sorted(graph, key=lambda node: graph.nodes[node]["x"])
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(nodes)) / len(nodes)
    group = dict(graph.nodes(data="component"))
    networkx.draw_networkx(
        graph,
        dict(zip(nodes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True)),
        ax=ax,
        labels={node: number(x) for node, x in graph.nodes(data="x")},
        node_color=[
            ("lightskyblue", "navajowhite", "palegreen", "plum")[group[n] % 4] for n in graph
        ],
        edge_color=["0.65" if group[a] == group[b] else "C3" for a, b in graph.edges],
        node_size=700,
        font_size=8,
    )
    ax.set_xlabel("Arrows run from a row to each x in its window.\nRed ones leave their group.")


def _draw_groups(graph: networkx.DiGraph, ax: Axes) -> None:
    nodes = sorted(graph, key=lambda node: graph.nodes[node]["x_min"])
    height = {node: level for level, node in enumerate(nodes)}
    span = {node: (graph.nodes[node]["x_min"], graph.nodes[node]["x_max"]) for node in nodes}
    for node in nodes:
        ax.plot(span[node], [height[node]] * 2, "o-", color="C0" if node == 0 else "C1", lw=4)
    for a, b in graph.edges:
        end = np.clip(np.mean(span[a]), *span[b])
        ax.annotate(
            "",
            xy=(end, height[b]),
            xytext=(np.clip(end, *span[a]), height[a]),
            arrowprops={"arrowstyle": "-|>", "color": "C3", "connectionstyle": "arc3,rad=0.3"},
        )
    if graph.number_of_edges():
        ax.plot([], [], color="C3", label="windows reach this way only")
        ax.legend()
    labels = [f"group {node}: {count(graph.nodes[node]['nobs'])}" for node in nodes]
    ax.set_yticks(range(len(nodes)), labels)
    ax.set_ylim(-0.6, len(nodes) - 0.4)
