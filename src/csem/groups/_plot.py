"""The figure of the ratios at equal totals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from csem._present.style import BLUE, GREY, finish, new_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_ratios(
    ratios: pd.DataFrame, others: str, margin: float, level: float, ax: Axes | None
) -> Axes:
    ax, y = ax or new_axes(size=(6.4, 1.8 + 0.28 * len(ratios))), -np.arange(len(ratios))
    ax.axvspan(1 / margin, margin, color=GREY, alpha=0.2, linewidth=0)
    ax.axvline(1, color=GREY, linewidth=1)
    farthest = 2 * max(margin, ratios["ratio"].fillna(1).max())  # A limit may be infinite.
    ax.hlines(y, ratios["ci_low"], ratios["ci_up"].clip(upper=farthest), color=BLUE, linewidth=2)
    ax.plot(ratios["ratio"], y, "o", color=BLUE)
    ax.set_yticks(y, list(map(str, ratios.index)), parse_math=False)
    ax.set_ylim(y[-1] - 0.6, 0.6)
    subtitle = f"with {100 * level:g}% intervals; in the grey strip, too close to call"
    finish(ax, "Error at equal totals", f"CSEM over that of {others}", "", subtitle, grid=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
