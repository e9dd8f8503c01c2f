"""The second total against the first."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from csem._present.style import BLUE, GREY, INK, VERMILION, finish, legend, new_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_change(
    table: pd.DataFrame, limits: pd.DataFrame | None, beyond: str, n_items: int, ax: Axes | None
) -> Axes:
    """Persons with the same totals share a larger point. The limits are not for hollow ones."""
    ax = ax or new_axes(size=(6.2, 6.4))
    points = table[["direction", "first", "second"]].assign(whole=table["n_answered"] == n_items)
    counts = points.value_counts(sort=False).reset_index(name="n")
    unit = 18 / max(1, counts["n"].max() ** 0.5 / 12)
    kinds = (0, GREY, "o", "no clear change"), (1, VERMILION, "^", "rose"), (-1, BLUE, "v", "fell")
    for direction, colour, marker, name in kinds:
        own = counts[counts["direction"] == direction]
        ax.scatter(
            own["first"],
            own["second"],
            np.maximum(unit * own["n"] ** 0.5, 4),
            facecolors=np.where(own["whole"], colour, "#FFFFFF"),
            edgecolors=colour,
            marker=marker,
            alpha=0.7,
            linewidths=0.7,
            rasterized=len(counts) > 5000,
        )
        ax.scatter([], [], color=colour, marker=marker, label=f"{name} ({own['n'].sum():,})")
    ends = table[["first", "second"]].stack().agg(["min", "max"])
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    if limits is not None:
        x = limits.index
        ax.plot(x, x - limits["fall"], color=INK, linewidth=1.2, label="smallest such change")
        ax.plot(x, x + limits["rise"], color=INK, linewidth=1.2)
    hollow = "" if counts["whole"].all() else "hollow: some items missing, and so more error"
    finish(ax, f"Change {beyond}", "First total", "Second total", hollow)
    legend(ax)
    return ax
