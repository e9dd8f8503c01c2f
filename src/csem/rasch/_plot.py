"""Figures of the Rasch fit and the Martin-Löf test."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array
from csem._calls import DataError
from csem._calls import options as check
from csem._present.style import BLUE, VERMILION, finish, legend, new_axes
from csem._present.words import p_value_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_CELL_INCHES = 0.4
_MOST_LABELS = 2500
_MOST_PANELS = 64


def plot_precision(by_score: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = ax or new_axes()
    ax.plot(by_score["theta"], by_score["se"], color=BLUE, linewidth=2, marker="o", markersize=4)
    ax.set_ylim(bottom=0)
    finish(ax, "CSEM of the Rasch measure", "Measure θ (logits)", "CSEM of θ (logits)")
    return ax


def _norm(color_by: str, limits: Any, counts: Array) -> Any:
    from matplotlib.colors import Normalize, TwoSlopeNorm

    if limits is None:
        limits = (-5, 5) if color_by == "residual" else (0, counts.max())
    if np.shape(limits) != (2,):
        raise DataError(f"color_limits must be a pair (low, high); got {limits!r}.")
    low = check.number("color_limits", limits[0])
    high = check.number("The upper of color_limits", limits[1], above=low)
    diverging = color_by == "residual" and low < 0 < high
    return TwoSlopeNorm(0, low, high) if diverging else Normalize(low, high)


def _label_cells(ax: Axes, residuals: Array, colors: Array, threshold: float, size: float) -> None:
    for (row, column), value in np.ndenumerate(residuals):
        if not np.isnan(value):
            dark = colors[row, column, :3] @ [0.3, 0.59, 0.11] < 0.45
            ax.text(
                column,
                row,
                f"{value:z.1f}"
                if abs(value) < 99.95
                else f"{value:.0f}"
                if value < 1e4
                else ">9999",
                ha="center",
                va="center",
                fontsize=size,
                color="white" if dark else "black",
                fontweight="bold" if abs(value) > threshold else "normal",
                in_layout=False,
            )


def can_draw(shape: Sequence[int]) -> bool:
    """Whether a joint table of this shape has a heatmap."""
    return len(shape) == 2 or (len(shape) == 3 and shape[2] <= _MOST_PANELS)


def plot_residuals(
    arrays: Mapping[str, Array],
    names: Sequence[str],
    flag_threshold: float,
    color_by: str,
    limits: Any,
    ax: Any,
) -> Any:
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    check.choice("color_by", color_by, ("residual", "n"))
    panelled = arrays["residual"].ndim == 3
    residuals, counts = (np.atleast_3d(arrays[name]) for name in ("residual", "observed"))
    if not can_draw(arrays["residual"].shape):
        raise DataError(
            f"A heatmap shows 2 or 3 subscales, the third with at most {_MOST_PANELS} scores. Use "
            ".table or .to_markdown()."
        )
    norm, (height, width, n_panels) = _norm(color_by, limits, counts), residuals.shape
    n_columns = math.ceil(math.sqrt(n_panels))
    n_rows = math.ceil(n_panels / n_columns)
    cell = min(
        max(_CELL_INCHES, 3.6 / (n_rows * height)), 13 / max(n_columns * width, n_rows * height)
    )
    if ax is None:
        size = (n_columns * (cell * width + 0.3) + 2.0, n_rows * (cell * height + 0.5) + 0.9)
        grid = np.ravel(new_axes(n_columns, n_rows, size))
        for spare in grid[n_panels:]:
            spare.remove()
        ax = grid[:n_panels]
    axes = np.ravel(ax)
    if len(axes) != n_panels:
        raise DataError(f"This heatmap has {n_panels} panels, and ax holds {len(axes)} Axes.")
    colors = colormaps["RdBu_r" if color_by == "residual" else "Blues"].with_extremes(bad="#C8C8C8")
    values = np.where(np.isnan(residuals), np.nan, residuals if color_by == "residual" else counts)
    note = f"bold: beyond ±{flag_threshold:g}; grey: undefined"
    for t3, panel in enumerate(axes):
        image = panel.imshow(values[..., t3], colors, norm, aspect="auto", origin="lower")
        if residuals.size <= _MOST_LABELS:
            box = panel.get_position().size * panel.figure.get_size_inches()
            points = min(10, 23 * min(box[0] / width, 1.6 * box[1] / height))
            shades = image.to_rgba(values[..., t3])
            _label_cells(panel, residuals[..., t3], shades, flag_threshold, points)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        finish(
            panel,
            f"Score on {names[-1]}: {t3}" if panelled else "Residuals under one dimension",
            f"Score on {names[1]}" if t3 >= n_panels - n_columns else "",
            f"Score on {names[0]}" if t3 % n_columns == 0 else "",
            "" if panelled else note,
            grid=False,
        )
    label = "Standardised residual" if color_by == "residual" else "Persons"
    axes[0].figure.colorbar(
        image,
        ax=list(axes),
        label=f"{label} ({note})" if panelled else label,
        extend="both" if color_by == "residual" else "neither",
        shrink=0.85,
        aspect=30,
    )
    return axes if panelled else axes[0]


def plot_null(null: Array, statistic: float, p_value: float, ax: Axes | None) -> Axes:
    ax = ax or new_axes()
    bins = min(40, math.ceil(math.sqrt(len(null))))
    ax.hist(null, bins, color=BLUE, alpha=0.65, label=f"{len(null):,} one-dimensional replicates")
    ax.axvline(statistic, color=VERMILION, linewidth=2, label="observed")
    ax.margins(y=0.2)
    subtitle = f"T = {statistic:.1f}, Monte Carlo p = {p_value_text(p_value)}"
    finish(ax, "Martin-Löf test", "Statistic T", "Replicates", subtitle)
    legend(ax)
    return ax
