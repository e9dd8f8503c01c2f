"""One person's profile."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._present.style import BLUE, GREY, INK, finish, legend, new_axes
from csem._present.words import as_score, span

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_profile(
    profile: pd.DataFrame, ranges: Array, person: Hashable, level: float, ax: Axes | None
) -> Axes:
    """Subscales differ in length, so each runs from its lowest to its highest total."""
    ax = ax or new_axes(size=(6.8, 2.2 + 0.55 * len(profile)))
    (low, high), y = ranges.T, -np.arange(len(profile))
    at = profile.sub(low, axis=0).div((high - low) / 100, axis=0)
    band = f"{100 * level:g}% band"
    ax.hlines(y, 0, 100, color=GREY, alpha=0.4, linewidth=0.8)
    ax.hlines(y, at["total_low"], at["total_up"], color=BLUE, alpha=0.35, linewidth=9, label=band)
    ax.plot(at["mean"], y, "|", color=INK, markersize=13, label="everybody's mean")
    ax.plot(at["total"], y, "o", color=BLUE, label="score")
    for x, row, (_, own) in zip(at["total"].clip(10, 90), y, profile.iterrows(), strict=True):
        text = f"{as_score(own['total'])} ({span(own[['total_low', 'total_up']])})"
        ax.annotate(text, (x, row), (0, 9), textcoords="offset points", ha="center", size="small")
    ax.set_yticks(y, list(profile.index), parse_math=False)
    ax.set_ylim(y[-1] - 0.5, 0.7)
    finish(ax, f"Profile of person {person}", "Percent of the subscale's range", "", grid=False)
    ax.spines[["top", "right"]].set_visible(False)
    legend(ax)
    return ax
