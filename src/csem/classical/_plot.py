"""Figures of the classical results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from csem._backend import Array
from csem._present.style import (
    BLUE,
    DASHES,
    INK,
    SERIES,
    VERMILION,
    finish,
    from_zero,
    legend,
    new_axes,
    score_metric,
)
from csem.classical._names import COEFFICIENTS, METHODS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_conversion_fit(table: pd.DataFrame, curve: Array, label: str, ax: Axes | None) -> Axes:
    ax = ax or new_axes()
    ax.scatter(table["score"], table["scale_score"], s=16, color=INK, label="conversion table")
    ax.plot(table["score"], curve, color=VERMILION, linewidth=2, label=label)
    finish(ax, "Polynomial through the conversion table", "Total score", "Scale score")
    legend(ax)
    return ax


def plot_comparison(
    table: pd.DataFrame, methods: Sequence[str], scale: bool | None, ax: Axes | None
) -> Axes:
    table = table.reset_index()
    x, y, metric = score_metric(table, scale)
    ax = ax or new_axes(size=(8.2, 4.6))
    for i, method in enumerate(methods):
        # Several methods coincide; differing dashes keep each one visible.
        color, dashes = SERIES[i % len(SERIES)], DASHES[i % len(DASHES)]
        curve = table[f"{y}_{method}"]
        ax.plot(table[x], curve, dashes, color=color, linewidth=1.6, label=METHODS[method])
    from_zero(ax)
    finish(ax, "CSEM methods compared", metric.capitalize(), f"CSEM of the {metric}")
    legend(ax)
    return ax


def plot_reliability(table: pd.DataFrame, level: float, method: str, ax: Axes | None) -> Axes:
    table = table[::-1].rename(index=COEFFICIENTS)
    ax = ax or new_axes(size=(6.4, 1.6 + 0.4 * len(table)))
    ax.hlines(table.index, table["ci_low"], table["ci_up"], color=BLUE, linewidth=2)
    ax.plot(table["estimate"], table.index, "o", color=BLUE)
    ax.margins(x=0.2, y=0.5 / len(table))
    subtitle = f"with {100 * level:g}% {method} bootstrap intervals"
    if method == "studentized" and "Omega" in table.index:
        subtitle += " (omega: percentile)"
    finish(ax, "Reliability of the total score", "Coefficient", "", subtitle)
    return ax
