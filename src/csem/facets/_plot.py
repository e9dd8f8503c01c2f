"""Figures of fair averages."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from csem._errors import DataError
from csem._present.style import INK, SERIES, finish, legend, new_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_NAMES = {"fair_m": "Fair(M) average", "fair_z": "Fair(Z) average"}
_MARKERS = "osD^v"
_MOST_LABELS = 60


def _label(facet: Hashable) -> str:
    return f"\u200b{facet}"  # Matplotlib hides a label that starts with an underscore.


def plot_observed(facets: Mapping[Hashable, pd.DataFrame], name: str, ax: Axes | None) -> Axes:
    ax = ax or new_axes(size=(5.6, 5.2))
    for i, (facet, table) in enumerate(facets.items()):
        ax.scatter(
            table["observed_average"],
            table[name],
            s=34 if len(table) <= 50 else 13,
            alpha=float(np.clip(9 / len(table) ** 0.5, 0.1, 0.9)),
            color=SERIES[i % len(SERIES)],
            marker=_MARKERS[i % len(_MARKERS)],
            linewidths=0,
            label=_label(facet),
            rasterized=len(table) > 5000,
        )
    ends = min(ax.dataLim.x0, ax.dataLim.y0), max(ax.dataLim.x1, ax.dataLim.y1)
    ax.plot(ends, ends, color=INK, linewidth=1, linestyle="--", label="no adjustment", zorder=0)
    finish(ax, "Fair against observed averages", "Observed average", _NAMES[name])
    legend(ax)
    return ax


def plot_limits(
    facets: Mapping[Hashable, pd.DataFrame], name: str, level: float, ax: Axes | None
) -> Axes:
    # A facet keeps the colour that it has in the other plot.
    shown = [
        (i, facet, table.dropna(subset=f"{name}_se"))
        for i, (facet, table) in enumerate(facets.items())
        if f"{name}_se" in table and table[f"{name}_se"].notna().any()
    ]
    if not shown:
        raise DataError(
            'Limits need fair_se=True, a fit with method="MML", and a facet other than the person.'
        )
    n_rows = sum(len(table) + 1 for _, _, table in shown)
    ax = ax or new_axes(size=(6.4, min(1.9 + 0.22 * n_rows, 12)))
    start = 0
    positions: list[int] = []
    labels: list[str] = []
    for i, facet, table in shown:
        y, color = start + np.arange(len(table)), SERIES[i % len(SERIES)]
        ax.hlines(y, table[f"{name}_low"], table[f"{name}_up"], color=color, linewidth=1.8)
        ax.plot(table[name], y, "o", color=color, markersize=4.5, label=_label(facet))
        ax.plot(
            table["observed_average"], y, "|", color=INK, label="observed" * (facet == shown[-1][1])
        )
        start, positions, labels = y[-1] + 2, [*positions, *y], [*labels, *map(str, table["level"])]
    few = len(labels) <= _MOST_LABELS
    ax.set_yticks(positions if few else [], labels if few else [], parse_math=False)
    ax.set_ylim(start - 1, -1)
    finish(ax, "Fair averages", _NAMES[name], "", f"with {100 * level:g}% delta-method limits")
    legend(ax)
    return ax


def plot_map(facets: Mapping[Hashable, pd.DataFrame], logits: bool, ax: Axes | None) -> Axes:
    """A column for each facet: its elements by name if they are few, and else a histogram."""
    ax = ax or new_axes(size=(2.2 + 1.7 * len(facets), 5.2))
    every = np.concatenate([table["measure"].dropna() for table in facets.values()])
    edges = np.histogram_bin_edges(every, 30)
    for i, table in enumerate(facets.values()):
        table, color = table.dropna(subset="measure"), SERIES[i % len(SERIES)]
        if len(table) > 12:
            counts = np.histogram(table["measure"], edges)[0]
            ax.barh(
                edges[:-1],
                0.85 * counts / counts.max(),
                np.diff(edges),
                i,
                align="edge",
                color=color,
            )
            continue
        ax.plot([i + 0.04] * len(table), table["measure"], "o", color=color, markersize=4)
        height = np.inf
        for level, measure in zip(table["level"], table["measure"], strict=True):
            height = min(measure, height - np.ptp(edges) / 28)  # so that labels do not overlap
            ax.plot([i + 0.04, i + 0.2], [measure, height], color=color, linewidth=0.6)
            ax.text(
                i + 0.22, height, str(level)[:16], va="center", fontsize="small", parse_math=False
            )
    ax.set_xticks(np.arange(len(facets)) + 0.3, list(map(str, facets)), parse_math=False)
    ax.set_xlim(-0.1, len(facets))
    finish(ax, "Persons and facets on one scale", "", "Measure" + " (logits)" * logits)
    return ax
