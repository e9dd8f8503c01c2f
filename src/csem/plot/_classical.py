"""Figures of classical and IRT results."""

from __future__ import annotations

from typing import TYPE_CHECKING

from csem._backend import Array
from csem._errors import DataError
from csem.plot._style import BLUE, DASHES, INK, SERIES, VERMILION, finish, legend, new_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from csem.classical._compare import CSEMComparison
    from csem.classical._reliability import Reliability


def _metric(table: pd.DataFrame, scale: bool | None) -> tuple[str, str, str]:
    """The columns for x and y, and the name of the metric."""
    if scale and "scale_score" not in table:
        raise DataError("scale=True needs a result that was computed with a conversion table.")
    if "scale_score" in table and scale is not False:
        return "scale_score", "cssem", "scale score"
    return "score", "csem", "total score"


def _from_zero(ax: Axes) -> None:
    ax.set_ylim(0, 1.08 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1)


def plot_curve(
    table: pd.DataFrame,
    method: str,
    scale: bool | None,
    ax: Axes | None,
    points: pd.DataFrame | None = None,
    expected: bool = False,
) -> Axes:
    x, y, metric = _metric(table, scale)
    ax = ax or new_axes()
    if points is not None:
        many = len(points) > 5000
        ax.scatter(points[x], points[y], s=10, color=BLUE, alpha=0.3, linewidths=0, rasterized=many)
    marker = "o" if len(table) <= 61 and points is None and not expected else ""
    ax.plot(
        table[x], table[y], color=BLUE, linewidth=2, marker=marker, markersize=3.5, label=method
    )
    _from_zero(ax)
    xlabel = f"Expected {metric}" if expected else metric.capitalize()
    finish(ax, f"CSEM: {method}", xlabel, f"CSEM of the {metric}")
    return ax


def plot_conversion_fit(table: pd.DataFrame, curve: Array, label: str, ax: Axes | None) -> Axes:
    ax = ax or new_axes()
    ax.scatter(table["score"], table["scale_score"], s=16, color=INK, label="conversion table")
    ax.plot(table["score"], curve, color=VERMILION, linewidth=2, label=label)
    finish(ax, "Polynomial through the conversion table", "Total score", "Scale score")
    legend(ax, "upper left")
    return ax


def plot_comparison(result: CSEMComparison, scale: bool | None, ax: Axes | None) -> Axes:
    table = result.table.reset_index()
    x, y, metric = _metric(table, scale)
    ax = ax or new_axes(size=(8.2, 4.6))
    for i, method in enumerate(result.methods):
        # Several methods coincide; differing dashes keep each one visible.
        color, dashes = SERIES[i % len(SERIES)], DASHES[i % len(DASHES)]
        ax.plot(table[x], table[f"{y}_{method}"], dashes, color=color, linewidth=1.6, label=method)
    _from_zero(ax)
    finish(ax, "CSEM methods compared", metric.capitalize(), f"CSEM of the {metric}")
    legend(ax, "center left", bbox_to_anchor=(1, 0.5), handlelength=3)
    return ax


def plot_reliability(result: Reliability, ax: Axes | None) -> Axes:
    table = result.table[::-1]
    ax = ax or new_axes(size=(6.4, 1.6 + 0.4 * len(table)))
    ax.hlines(table.index, table["ci_low"], table["ci_up"], color=BLUE, linewidth=2)
    ax.plot(table["estimate"], table.index, "o", color=BLUE)
    ax.margins(x=0.2, y=0.5 / len(table))
    subtitle = f"with {100 * result.ci_level:g}% {result.ci_method} bootstrap intervals"
    finish(ax, "Reliability of the total score", "Coefficient", "", subtitle)
    return ax


def plot_information(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = ax or new_axes()
    ax.plot(table.index, table["csem_mle"], color=BLUE, linewidth=2, label="MLE")
    ax.plot(table.index, table["csem_eap"], color=VERMILION, linewidth=2, ls="--", label="EAP")
    ax.set_ylim(0, max(1.2, 3 * table["csem_mle"].min()))
    finish(ax, "CSEM from test information", "Ability θ", "CSEM of θ")
    legend(ax, "upper center")
    return ax
