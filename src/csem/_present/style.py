"""What figures share: colours, axes, and the CSEM against the score.

Nothing here touches Matplotlib's global state.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

from csem._backend import Array
from csem._calls import DataError
from csem._calls import options as check

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Colour: TypeAlias = str | tuple[float, float, float] | tuple[float, float, float, float]
Panels: TypeAlias = "Axes | Sequence[Axes] | Array"
"""One Axes, or one for each panel."""

BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#999999"
SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
DASHES = ("-", "--", "-.", ":")
INK = "#444444"

_PALETTE = {
    "absolute": BLUE,
    "relative_full": VERMILION,
    "relative_large_a": GREEN,
    "relative_uncorrelated": PURPLE,
    "structural": GREY,
}


@check.public
def csem_palette(which: str | Sequence[str] | None = None) -> dict[str, str]:
    """The colours of the estimators in the figures, which colour-blind readers can tell apart.

    Parameters
    ----------
    which : str or list of str, optional
        The estimators to give, or "structural" for grid lines. All by default.

    Returns
    -------
    dict
        Name → colour, as a hexadecimal code.

    References
    ----------
    Okabe, M., & Ito, K. (2008). Color universal design (CUD): How to make figures and presentations
    that are friendly to colorblind people. https://jfly.uni-koeln.de/color/

    Examples
    --------
    >>> import csem
    >>> csem.csem_palette("absolute")
    {'absolute': '#0072B2'}
    """
    names = tuple(_PALETTE) if which is None else check.choices("which", which, tuple(_PALETTE))
    return {name: _PALETTE[name] for name in names}


def new_axes(columns: int = 1, rows: int = 1, size: Any = None, **options: Any) -> Any:
    import matplotlib.pyplot as plt

    size = size or (3.0 + 3.4 * columns, 4.7)
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)[1]


def finish(
    ax: Axes, title: str, xlabel: str, ylabel: str, subtitle: str = "", *, grid: bool = True
) -> None:
    """Label the axes. Text shows as typed: a `$` starts no formula."""
    if subtitle:
        ax.annotate(
            subtitle,
            (0.5, 1),
            (0, 5),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="center",
            fontsize="small",
            color=INK,
            parse_math=False,
        )
    ax.set_title(title, pad=19 if subtitle else 6, parse_math=False)
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    if grid:
        ax.grid(axis="y", color=GREY, alpha=0.3, linewidth=0.6)
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Axes, words: Mapping[str, str] | None = None) -> None:
    """Below the axis label, where it covers no data. `words` are shown in place of labels."""
    from matplotlib.collections import PathCollection
    from matplotlib.transforms import ScaledTranslation

    handles, labels = ax.get_legend_handles_labels()
    if labels := [(words or {}).get(label, label) for label in labels]:
        below = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        box = ax.legend(
            handles,
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=int(min(4, max(1, 72 // (8 + max(map(len, labels)))))),
            fontsize="small",
            columnspacing=1.2,
            frameon=False,
        )
        for handle in box.legend_handles:
            if isinstance(handle, PathCollection):  # Points may be too faint to show alone.
                handle.set_alpha(0.9)
        for text in box.get_texts():
            text.set_parse_math(False)


def mark_levels(ax: Axes, cuts: Sequence[float], levels: Sequence[str] | None, line: str) -> None:
    """A line at each cut, and the levels' names along the top."""
    for i, cut in enumerate(cuts):
        ax.axvline(cut, color=INK, linestyle=line, linewidth=1, label="" if i else "cut")
    left, right = ax.get_xlim()
    for name, (low, high) in zip(levels or (), pairwise([left, *cuts, right]), strict=False):
        is_narrow = (high - low) / (right - left) < 0.014 * len(name)
        ax.text(
            (low + high) / 2,
            0.98,
            name,
            transform=ax.get_xaxis_transform(),
            ha="center",
            va="top",
            rotation=90 if is_narrow else 0,
            fontsize="small",
            color=INK,
            parse_math=False,
        )


def score_metric(table: pd.DataFrame, scale: bool | None) -> tuple[str, str, str]:
    """The columns for x and y, and the name of the metric."""
    if scale and "scale_score" not in table:
        raise DataError("scale=True needs a result that was computed with a conversion table.")
    if "scale_score" in table and scale is not False:
        return "scale_score", "cssem", "scale score"
    return "score", "csem", "total score"


def point_sizes(counts: Array) -> Array:
    """The areas of points that each stand for so many persons."""
    unit = 18 / max(1, counts.max() ** 0.5 / 12)
    return (unit * counts**0.5).clip(4)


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
