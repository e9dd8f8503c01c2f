"""The second total against the first."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from csem._present.style import BLUE, GREY, INK, VERMILION, finish, legend, new_axes, point_sizes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def caption(score: str, beyond: str, has_limits: bool) -> str:
    marks = "A triangle, on or outside the dark lines," if has_limits else "A triangle"
    return (
        f"Each person's second {_noun(score)} against their first. On the diagonal, the two are "
        f"equal. {marks} is a change {beyond}. A larger point stands for several persons."
    )


def _noun(score: str) -> str:
    return score if score == "total" else f"{score} score"


def plot_change(
    table: pd.DataFrame,
    limits: pd.DataFrame | float | None,
    beyond: str,
    score: str,
    n_items: int | None,
    ax: Axes | None,
) -> Axes:
    """`limits` are the smallest change by score, or one for all. Hollow points lack some items."""
    ax = ax or new_axes(size=(6.2, 6.4))
    is_whole = table["n_answered"] == n_items if n_items else True
    points = table[["direction", "first", "second"]].assign(whole=is_whole)
    counts = points.value_counts(sort=False).reset_index(name="n")
    counts["size"] = point_sizes(counts["n"].to_numpy())
    kinds = (0, GREY, "o", "no clear change"), (1, VERMILION, "^", "rose"), (-1, BLUE, "v", "fell")
    for direction, colour, marker, name in kinds:
        own = counts[counts["direction"] == direction]
        ax.scatter(
            own["first"],
            own["second"],
            own["size"],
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
        x, fall, rise = ends, limits, limits
        if not isinstance(limits, float):
            x, fall, rise = limits.index, limits["fall"], limits["rise"]
        ax.plot(x, x - fall, color=INK, linewidth=1.2, label=f"smallest change {beyond}")
        ax.plot(x, x + rise, color=INK, linewidth=1.2)
    hollow = "" if counts["whole"].all() else "hollow: some items missing, and so more error"
    finish(ax, f"Change {beyond}", f"First {_noun(score)}", f"Second {_noun(score)}", hollow)
    legend(ax)
    return ax
