"""Figures of fair averages."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array
from csem._calls import DataError
from csem._present.style import INK, SERIES, finish, legend, new_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

CAPTIONS = {
    "map": "The measures of the persons and of every facet, on one scale. A higher measure is an "
    "abler person, a harsher rater or a harder task.",
    "observed": "Fair averages against observed averages. A point above the line was adjusted "
    "upward, as for a person who met harsh raters. Under marginal likelihood, persons are also "
    "moved toward the mean.",
    "limits": "The fair average of each rater or task, with its interval: the rating that an "
    "average person would get from it. Lower is harsher.",
}

_NAMES = {"fair_m": "Fair(M) average", "fair_z": "Fair(Z) average"}
_MARKERS = "osD^v"
_MOST_LABELS = 60
_SMALL: dict[str, Any] = {"va": "center", "fontsize": 8, "parse_math": False}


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
        label = "observed" if facet == shown[-1][1] else ""
        ax.plot(table["observed_average"], y, "|", color=INK, label=label)
        start, positions, labels = y[-1] + 2, [*positions, *y], [*labels, *map(str, table["level"])]
    few = len(labels) <= _MOST_LABELS
    ax.set_yticks(positions if few else [], labels if few else [], parse_math=False)
    ax.set_ylim(start - 1, -1)
    finish(ax, "Fair averages", _NAMES[name], "", f"with {100 * level:g}% delta-method limits")
    legend(ax)
    return ax


def _short(level: Hashable) -> str:
    return str(level) if len(str(level)) <= 22 else f"{str(level)[:21]}…"


def _spread_out(heights: Array, gap: float) -> Array:
    """Descending positions at least `gap` apart, as near to the descending `heights` as can be."""
    from scipy.optimize import isotonic_regression

    offsets = gap * np.arange(len(heights))
    return isotonic_regression(heights + offsets, increasing=False).x - offsets


def _name_levels(ax: Axes, measures: pd.Series, x: int, gap: float, color: str) -> None:
    measures = measures.sort_values(ascending=False, kind="stable")
    ax.plot([x + 0.04] * len(measures), measures, "o", color=color, markersize=4)
    heights = _spread_out(measures.to_numpy(), gap)
    for (level, measure), height in zip(measures.items(), heights, strict=True):
        ax.plot([x + 0.04, x + 0.2], [measure, height], color=color, linewidth=0.6)
        ax.text(x + 0.22, height, _short(level), **_SMALL)


def plot_map(
    facets: Mapping[Hashable, pd.DataFrame], person: Hashable, logits: bool, ax: Axes | None
) -> Axes:
    """A column for each facet: its levels by name, or a histogram. No person is named."""
    columns = {facet: table.set_index("level")["measure"] for facet, table in facets.items()}
    columns = {facet: measures[np.isfinite(measures)] for facet, measures in columns.items()}
    ax = ax or new_axes(size=(1.2 + 1.9 * len(columns), 5.0))
    edges = np.histogram_bin_edges(np.concatenate(list(columns.values())), 30)
    gap = np.ptp(edges) / 27
    for i, (facet, measures) in enumerate(columns.items()):
        color = SERIES[i % len(SERIES)]
        if facet == person or len(measures) > 20:
            counts = np.histogram(measures, edges)[0]
            widths = 0.85 * counts / counts.max()
            ax.barh(edges[:-1], widths, np.diff(edges), i, align="edge", color=color)
            if facet != person:
                ax.text(i, measures.max() + 1.5 * gap, _short(measures.idxmax()), **_SMALL)
                ax.text(i, measures.min() - 1.5 * gap, _short(measures.idxmin()), **_SMALL)
        elif len(measures):
            _name_levels(ax, measures, i, gap, color)
    ax.set_xticks(np.arange(len(columns)) + 0.3, list(map(str, columns)), parse_math=False)
    ax.set_xlim(-0.1, len(columns))
    ax.set_ylim(min(ax.dataLim.y0, edges[0] - gap) - gap, max(ax.dataLim.y1, edges[-1] + gap) + gap)
    finish(ax, "Persons and facets on one scale", "", "Measure (logits)" if logits else "Measure")
    return ax
