"""The figure of a CSEM against the score, which several analyses draw."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

from csem._calls import DataError
from csem._present.style import BLUE, DASHES, SERIES, finish, legend, new_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def score_metric(table: pd.DataFrame, scale: bool | None) -> tuple[str, str, str]:
    """The columns for x and y, and the name of the metric."""
    if scale and "scale_score" not in table:
        raise DataError("scale=True needs a result that was computed with a conversion table.")
    if "scale_score" in table and scale is not False:
        return "scale_score", "cssem", "scale score"
    return "score", "csem", "total score"


def from_zero(ax: Axes) -> None:
    ax.set_ylim(0, 1.08 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1)


def plot_curve(
    table: pd.DataFrame,
    method: str,
    scale: bool | None,
    ax: Axes | None,
    points: pd.DataFrame | None = None,
    expected: bool = False,
) -> Axes:
    x, y, metric = score_metric(table, scale)
    ax = ax or new_axes()
    if points is not None:
        many = len(points) > 5000
        ax.scatter(points[x], points[y], s=10, color=BLUE, alpha=0.3, linewidths=0, rasterized=many)
    marker = "o" if len(table) <= 61 and points is None and not expected else ""
    ax.plot(
        table[x], table[y], color=BLUE, linewidth=2, marker=marker, markersize=3.5, label=method
    )
    from_zero(ax)
    xlabel = f"Expected {metric}" if expected else metric.capitalize()
    finish(ax, f"CSEM: {method}", xlabel, f"CSEM of the {metric}")
    return ax


def plot_curves(curves: Mapping[Hashable, pd.Series], title: str, ax: Axes | None) -> Axes:
    """The absolute CSEM by total, of several subscales or groups."""
    ax, n_styles = ax or new_axes(), len(SERIES) * len(DASHES)
    for i, (name, curve) in enumerate(curves.items()):
        colour, dashes = SERIES[i % len(SERIES)], DASHES[i % len(DASHES)]
        # Matplotlib hides a label that starts with an underscore.
        ax.plot(curve.index, curve, color=colour, linestyle=dashes, linewidth=2, label=f" {name}")
    from_zero(ax)
    many = len(curves) > n_styles
    subtitle = f"{len(curves)} curves, too many to name" if many else ""
    finish(ax, title, "Total score", "Absolute CSEM, in points", subtitle)
    if not many:
        legend(ax)
    return ax
