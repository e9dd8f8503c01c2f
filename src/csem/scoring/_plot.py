"""The figures of scores and of items."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._calls import DataError
from csem._models.bank import ItemBank
from csem._present.style import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    Panels,
    finish,
    legend,
    mark_levels,
    new_axes,
)
from csem.scoring._fit.misfit import MISFIT, ItemMeans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 60
_MOST_POINTS = 20_000
_N_POINTS_AN_ITEM = 12


def _distribution(ax: Axes, score: Array) -> None:
    """Along the foot of the axes, on a scale of its own."""
    counts, edges = np.histogram(score, bins=min(40, max(5, math.isqrt(len(score)))))
    style = {"color": GREY, "alpha": 0.3, "linewidth": 0, "label": "distribution of persons"}
    heights = 0.22 * np.r_[counts, 0] / counts.max()
    ax.fill_between(edges, heights, step="post", transform=ax.get_xaxis_transform(), **style)  # type: ignore[arg-type]


def plot_errors(
    score: Array,
    se: Array,
    unit: str,
    ax: Axes | None,
    cuts: Sequence[float] = (),
    levels: Sequence[str] | None = None,
    curve: tuple[Array, Array] | None = None,
) -> Axes:
    if not len(score):
        raise DataError("Nobody has a finite score, so there is nothing to plot.")
    ax, n = ax or new_axes(), len(score)
    _distribution(ax, score)
    shown = np.argsort(score)[np.linspace(0, n - 1, min(n, _MOST_POINTS)).astype(int)]
    opacity, many = min(0.8, max(0.15, 8 / math.sqrt(n))), n > 5000
    ax.scatter(
        score[shown],
        se[shown],
        s=10,
        color=BLUE,
        alpha=opacity,
        linewidths=0,
        rasterized=many,
        label="a person",
    )
    if curve:
        ax.plot(*curve, color=VERMILION, linewidth=1.5, label="from the test's information")
    top = min(se.max(), 3 * np.quantile(se, 0.95))
    ax.set_ylim(0, 1.15 * top)
    mark_levels(ax, cuts, levels, "--")
    subtitle = ""
    if n_above := int((se > 1.15 * top).sum()):
        subtitle = f"{n_above:,} with larger errors, up to {se.max():.3g}, are not shown"
    xlabel = "θ" if unit == "θ" else unit.capitalize()
    finish(ax, "Precision along the scale", xlabel, "Standard error", subtitle)
    legend(ax)
    return ax


def _binned(theta: Array, persons: Array, observed: Array) -> tuple[Array, Array, Array]:
    """The mean θ, the mean response and the share of persons, in even steps of θ."""
    share = persons / persons.sum()
    low, high = np.interp([0.005, 0.995], np.cumsum(share) - share / 2, theta)
    bins = np.digitize(theta, np.linspace(low, high, _N_POINTS_AN_ITEM + 1)[1:-1])
    size, at, mean = (np.bincount(bins, share * values) for values in (1, theta, observed))
    return at[size > 0] / size[size > 0], mean[size > 0] / size[size > 0], size[size > 0]


def _panels(n: int, ax: Panels | None) -> Array:
    if ax is not None:
        if len(given := np.ravel(np.array(ax, object))) < n:
            raise DataError(f"ax must hold an Axes for each of the {n} items; got {len(given)}.")
        return given[:n]
    columns = min(6, math.ceil(math.sqrt(n)))
    rows = math.ceil(n / columns)
    size = 7.5, min(10.0, 0.6 + 6.0 * rows / columns)
    grid = new_axes(columns, rows, size, sharex=True, squeeze=False).ravel()
    for unused in grid[n:]:
        unused.remove()
    for lowest in grid[max(n - columns, 0) : n]:
        lowest.tick_params(labelbottom=True)
    grid[0].figure.supxlabel("θ", fontsize="medium")
    grid[0].figure.supylabel("Mean response", fontsize="medium")
    return grid[:n]


def plot_items(
    bank: ItemBank, theta: Array, means: ItemMeans, rmsd: Array, ax: Panels | None
) -> Array:
    shown = np.sort(np.argsort(-rmsd, kind="stable")[:MOST_PANELS])
    panels = _panels(len(shown), ax)
    if ax is None and len(shown) < bank.n_items:
        title = f"The {len(shown)} of {bank.n_items:,} items that fit worst"
        panels[0].figure.suptitle(title, fontsize="medium")
    central = np.abs(theta) <= 0.6 * theta.max()
    for panel, j in zip(panels, shown.tolist(), strict=True):
        low, top = bank.lowest[j], bank.lowest[j] + bank.n_categories[j] - 1
        at, mean, share = _binned(theta, means.persons[j], means.observed[j])
        colour = VERMILION if rmsd[j] > MISFIT else BLUE
        panel.plot(theta[central], low + means.expected[j, central], color=INK, linewidth=1)
        panel.scatter(at, low + mean, s=3 + 90 * share, color=colour, linewidths=0, zorder=3)
        panel.set_title(str(bank.names[j])[:18], fontsize="x-small", pad=2, parse_math=False)
        panel.set_yticks([low, top])
        panel.set_ylim(low - 0.08 * (top - low), top + 0.08 * (top - low))
        panel.tick_params(labelsize="x-small", length=2)
        panel.spines[["top", "right"]].set_visible(False)
    return panels
