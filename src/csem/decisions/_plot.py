"""The figures of bands and classifications."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from csem._present.style import BLUE, INK, VERMILION, finish, legend, mark_levels, new_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_band(
    by_score: pd.DataFrame,
    scale: bool,
    cuts: Sequence[float],
    level: float,
    subtitle: str,
    ax: Axes | None,
) -> Axes:
    ax, unit = ax or new_axes(), "scale" if scale else "total"
    score, low, up = (
        by_score[n] for n in ("scale_score" if scale else "total", f"{unit}_low", f"{unit}_up")
    )
    ax.fill_between(
        score, low, up, color=BLUE, alpha=0.25, linewidth=0, label=f"{100 * level:g}% band"
    )
    ax.plot(score, score, color=BLUE, label="observed score")
    for i, cut in enumerate(cuts):
        ax.axhline(cut, color=INK, linestyle="--", linewidth=1, label="" if i else "cut")
    finish(ax, "True-score band", f"Observed {unit} score", f"True {unit} score", subtitle)
    legend(ax)
    return ax


def plot_chances(
    table: pd.DataFrame,
    cuts: Sequence[float],
    unit: str,
    ax: Axes | None,
    levels: Sequence[str] | None,
    reported: Sequence[float] | None,
) -> Axes:
    """`reported` are the cuts on the reported scale, if they were given on it."""
    ax = ax or new_axes()
    ax.plot(table["accuracy"], color=BLUE, linewidth=2, label="right decision")
    ax.plot(table["consistency"], color=VERMILION, linestyle="--", label="same on two forms")
    ax.set_ylim(0, 1.12 if levels else 1.03)
    mark_levels(ax, cuts, levels, ":")
    for cut, score in zip(cuts, reported or (), strict=False):
        ax.text(cut, 0.02, f"scale score {score:g}", rotation=90, ha="right", fontsize="small")
    finish(ax, "Chance of a right decision", unit, "Probability")
    legend(ax)
    return ax
