"""Plots of a genome scan."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.common import Floats, Ints
from .._errors import DataError
from ..base._axes import literal, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_OBSERVED = r"$-\log_{10}\,p$"
_AFTER_THE_AUTOSOMES = ["PAR1", "X", "PAR2", "Y", "XY", "M", "MT"]


def _tested(scan: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    tested = scan[scan["pvalue"].notna()]
    if tested.empty:
        raise DataError("no variant has a p-value to plot; the column 'note' says why.")
    return tested, -np.log10(np.maximum(tested["pvalue"].to_numpy(), 1e-300))


def _distinct_pixels(x: Floats, y: Floats) -> Ints:
    """One point for each cell of a fine grid, so that millions of variants draw quickly."""
    across, up = (np.rint(1500 * (a - a.min()) / (np.ptp(a) or 1)).astype(int) for a in (x, y))
    return np.unique(across * 2000 + up // 3, return_index=True)[1]


def plot_qq(scan: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Plot a scan's p-values against those expected if no variant had an effect.

    The shading is the pointwise 95% interval of each ordered p-value, for independent variants. The
    legend gives the genomic inflation factor, the median chi-square over its expected value.

    Parameters
    ----------
    scan : DataFrame
        From `snp_scan`.
    ax : Axes, optional
    """
    tested, heights = _tested(scan)
    figure, ax = new_axes(ax, (5, 5))
    size, observed = len(heights), np.sort(heights)[::-1]
    ranks = np.arange(1, size + 1)
    expected = -np.log10((ranks - 0.5) / size)
    grid = np.unique(np.geomspace(1, size, 200).round().astype(int))
    limits = [-np.log10(special.betaincinv(grid, size + 1 - grid, q)) for q in (0.025, 0.975)]
    ax.fill_between(
        expected[grid - 1], limits[0], limits[1], color="0.88", label="95% if no effect"
    )
    ax.plot(expected[[0, -1]], expected[[0, -1]], color="0.4", lw=1)
    inflation = special.chdtri(1, tested["pvalue"].median()) / special.chdtri(1, 0.5)
    shown = _distinct_pixels(expected, observed)
    ax.plot(expected[shown], observed[shown], ".", label=f"{size:,} variants, λ = {inflation:.2f}")
    ax.set(xlabel=f"Expected {_OBSERVED}", ylabel=f"Observed {_OBSERVED}")
    ax.legend(loc="upper left")
    return figure


def plot_manhattan(
    scan: pd.DataFrame, ax: Axes | None = None, *, threshold: float | None = 5e-8
) -> Figure:
    """Plot a scan's p-values along the genome, naming the best hit above the threshold.

    Parameters
    ----------
    scan : DataFrame
        From `snp_scan`. Without columns ``chromosome`` and ``position``, variants are drawn in
        the order of the rows.
    ax : Axes, optional
    threshold : float or None
        The p-value at which to draw a line.
    """
    located = {"chromosome", "position"} <= set(scan.columns)
    placed = scan if located else scan.assign(chromosome="", position=np.arange(len(scan)))
    tested, heights = _tested(placed)
    figure, ax = new_axes(ax, (9, 3.6))
    groups = tested.groupby("chromosome", observed=True).indices
    x, shade = tested["position"].to_numpy(float, copy=True), np.zeros(len(tested), bool)
    gap = 0.01 * sum(np.ptp(x[rows]) + 1 for rows in groups.values())
    end, ticks = 0.0, {}
    for number, name in enumerate(sorted(groups, key=_natural_order)):
        rows = groups[name]
        x[rows] += end - x[rows].min() * located
        ticks[literal(name)] = (end + x[rows].max()) / 2
        shade[rows], end = number % 2, x[rows].max() + gap
    shown = _distinct_pixels(x, heights)
    for odd, color in enumerate(("C0", "0.55")):
        part = shown[shade[shown] == odd]
        ax.plot(x[part], heights[part], ".", color=color, markersize=3, rasterized=True)
    if threshold is not None:
        ax.axhline(-np.log10(threshold), color="C3", lw=1, ls="--")
        if heights.max() > -np.log10(threshold):
            best = heights.argmax()
            name = " " + literal(tested["variant"].iloc[best])
            ax.annotate(name, (x[best], heights[best]), va="center", fontsize=8)
    if located:
        ax.set_xticks(list(ticks.values()), list(ticks), fontsize=8)
    ax.set(xlabel="Chromosome" if located else "Variant", ylabel=_OBSERVED, ylim=(0, None))
    return figure


def _natural_order(name: Any) -> tuple[int, float, str]:
    """Numbered chromosomes, then the sex chromosomes and MT, then any others."""
    code = str(name).upper().removeprefix("CHR")
    if code in _AFTER_THE_AUTOSOMES:
        return 1, _AFTER_THE_AUTOSOMES.index(code), str(name)
    digits = re.search(r"\d+", code)
    return (0, float(digits[0]), str(name)) if digits else (2, 0, str(name))
