"""Bland and Altman's figure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._calls import DataError
from csem._present.numbers import fixed, point_decimals
from csem._present.style import BLUE, GREY, INK, VERMILION, Panels, finish, new_axes, point_sizes
from csem.change._pairing import TOTAL

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_POINTS = 20_000


def caption(scores: pd.Index, level: float) -> str:
    of = "each score" if len(scores) > 1 else "the total" if scores[0] == TOTAL else scores[0]
    return (
        f"Bland–Altman plot of {of}: each person's second value less their first, against the "
        "mean of the two. The solid line is the mean difference. The dashed lines are the limits "
        f"of agreement, between which {100 * level:g}% of differences are expected. A larger point "
        "stands for several persons."
    )


def _new_panels(n: int) -> Array:
    columns = 1 if n == 1 else 2 if n <= 6 else math.ceil(math.sqrt(n))
    rows = math.ceil(n / columns)
    size = (6.4, 4.4) if n == 1 else (4.0 * columns, 2.9 * rows)
    grid = new_axes(columns, rows, size, squeeze=False).ravel()
    for unused in grid[n:]:
        unused.remove()
    return grid[:n]


def _draw(ax: Axes, first: Array, second: Array, row: pd.Series) -> None:
    import pandas as pd

    points = pd.DataFrame({"mean": (first + second) / 2, "difference": second - first})
    counts = points.value_counts(sort=False).reset_index(name="n")
    if len(counts) > _MOST_POINTS:  # More would only overlap.
        counts = counts.sample(_MOST_POINTS, random_state=0)
    ax.scatter(
        counts["mean"],
        counts["difference"],
        point_sizes(counts["n"].to_numpy()),
        color=BLUE,
        alpha=0.45,
        linewidths=0,
        rasterized=len(counts) > 5000,
    )
    ax.axhline(0, color=GREY, linewidth=0.8)
    lines = ("loa_low", VERMILION, "--"), ("difference", INK, "-"), ("loa_up", VERMILION, "--")
    for name, colour, dashes in lines:
        ax.axhline(row[name], color=colour, linestyle=dashes, linewidth=1.2)
        label = fixed(row[name], point_decimals(row["sem_agreement"])).replace("-", "−")
        where = ax.get_yaxis_transform()
        ax.text(1.01, row[name], label, transform=where, va="center", size="small", color=colour)


def plot_differences(first: Array, second: Array, table: pd.DataFrame, ax: Panels | None) -> Panels:
    """`first` and `second` are (persons, scores)."""
    panels = _new_panels(len(table)) if ax is None else np.ravel(np.array(ax, object))
    if len(panels) not in (1, len(table)):
        raise DataError(f"ax must be one Axes, or hold one for each of the {len(table)} scores.")
    for j, (panel, (name, row)) in enumerate(zip(panels, table.iterrows(), strict=False)):
        _draw(panel, first[:, j], second[:, j], row)
        finish(panel, str(name), "Mean of the two scores", "Second less first", grid=False)
        panel.spines[["top", "right"]].set_visible(False)
    return panels if len(panels) > 1 else panels[0]
