"""The figures of a G study."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array
from csem._calls import counted
from csem._present.sections import Scalars
from csem._present.style import (
    BLUE,
    GREY,
    INK,
    SERIES,
    VERMILION,
    finish,
    from_zero,
    legend,
    new_axes,
)
from csem._present.words import smoother_name

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_STEPS = 15
CAPTIONS = {
    "error": "The share of each source in the error variance of a person's mean score. Adding "
    "raters, say, reduces every source that involves raters.",
    "shares": "The share of each source in the variance of a single score, before any averaging.",
    "csem": "The conditional standard error of measurement (CSEM) at each mean score. The curve is "
    "the one to report. Each point is a person's own CSEM, which rests on few scores.",
    "d_study": "Generalizability (Eρ²) and dependability (Φ) that the design would have with other "
    "numbers of levels (a D study). The dotted line is the target.",
}


def _bars(percent: pd.Series, roles: Sequence[tuple[Array, str, str]], ax: Axes | None) -> Axes:
    """Each role is the sources that have it, their colour and their label."""
    ax = ax or new_axes(size=(6.4, 1.8 + 0.3 * len(percent)))
    for chosen, colour, label in roles:
        if chosen.any():
            bars = ax.barh(np.flatnonzero(chosen), percent[chosen], color=colour, label=label)
            ax.bar_label(bars, fmt="%.1f", padding=3)
    ax.set_yticks(range(len(percent)), percent.index, parse_math=False)
    ax.invert_yaxis()
    ax.margins(x=0.12)
    return ax


def plot_shares(percent: pd.Series, true: Array, error: Array, ax: Axes | None) -> Axes:
    """`true` and `error` mark the sources that are part of the universe score, and of error."""
    roles = (
        (true, BLUE, "universe score"),
        (error, VERMILION, "error"),
        (~true & ~error, GREY, "fixed"),
    )
    ax = _bars(percent, roles, ax)
    finish(ax, "Sources of variance", "Share of the variance of a single score (%)", "", grid=False)
    legend(ax)
    return ax


def plot_errors(percent: pd.Series, ax: Axes | None) -> Axes:
    ax = _bars(percent, [(percent.notna().to_numpy(), VERMILION, "error")], ax)
    finish(ax, "Sources of error", "Share of the error variance of a score (%)", "", grid=False)
    return ax


def plot_strata(percent: pd.DataFrame, ax: Axes | None) -> Axes:
    """`percent` has a row for each stratum: the shares of persons, items and the residual."""
    import pandas as pd

    names = [f"{v}: {part}" for v in percent.index for part in ("persons", "items", "residual")]
    true = np.arange(len(names)) % 3 == 0
    return plot_shares(pd.Series(percent.to_numpy().ravel(), names), true, ~true, ax)


def _by_score(persons: pd.DataFrame, pooled: bool) -> pd.DataFrame:
    """Persons with one score can differ in their curves, so neighbouring scores may be `pooled`."""
    score = persons["observed_score"]
    if pooled and score.nunique() > _MOST_STEPS:
        score = (_MOST_STEPS * (score - score.min()) / np.ptp(score)).round()
    return persons.groupby(score.to_numpy()).mean().set_index("observed_score")


def plot_csems(persons: pd.DataFrame, facts: Scalars, projection: str, ax: Axes | None) -> Axes:
    """A person with more scores has less error, so the commonest numbers have their own curves."""
    ax, sizes = ax or new_axes(), persons["n_observations"].value_counts().index
    x, y = persons[["observed_score", "csem_absolute"]].drop_duplicates().to_numpy().T
    dots: dict[str, Any] = {"s": 20 if len(x) < 200 else 10, "color": GREY, "alpha": 0.7}
    ax.scatter(x, y, **dots, linewidths=0, rasterized=len(x) > 5000, label="persons, absolute")
    smoother = smoother_name(facts["smooth_degree"])
    lines = [
        ("curve_csem_absolute", "absolute curve", "-", 2.0),
        ("curve_csem_relative", "relative curve", "--", 2.0),
        ("smoothed_csem_absolute", smoother, "-.", 1.0),
    ]
    if "curve_csem_absolute" not in persons:  # It was stored by an earlier release.
        lines = [
            ("smoothed_csem_absolute", "smoothed absolute", "-", 1.5),
            ("smoothed_csem_relative_full", "smoothed relative", "-.", 1.5),
        ]
    for size, colour in zip(sorted(sizes[:3]), SERIES, strict=False):
        rows = _by_score(persons[persons["n_observations"] == size], bool(facts["stratified"]))
        for name, label, dash, width in lines:
            if name in rows:
                if len(sizes) > 1:
                    label += f", {counted(size, 'score')}"
                ax.plot(rows[name], dash, color=colour, linewidth=width, label=label)
    sem = facts["absolute_sem"]
    ax.axhline(sem, color=INK, linestyle=":", linewidth=1.2, label="overall SEM, absolute")
    from_zero(ax)
    finish(
        ax,
        "Conditional SEM",
        "Mean score",
        "CSEM of the mean score",
        projection and f"Projected to {projection}",
    )
    legend(ax)
    return ax


def plot_d_study(table: pd.DataFrame, target: float, floored: bool, ax: Axes | None) -> Axes:
    ax = ax or new_axes()
    levels = table.filter(regex="^n_").nunique().sort_values(ascending=False, kind="stable")
    along, others = levels.index[0], list(levels.index[1:][levels.iloc[1:] > 1])
    curves = table.groupby(others) if others else [((), table)]
    for (sizes, rows), colour in zip(curves, cycle(SERIES)):
        at = "".join(f", {name[2:]} = {n:g}" for name, n in zip(others, sizes, strict=True))
        for column, name, dash in (("erho2", "Eρ²", "-"), ("phi", "Φ", "--")):
            curve = rows.set_index(along)[column].sort_index()
            marker = "." if len(curve) < 25 else ""
            ax.plot(curve, dash, color=colour, marker=marker, label=name + at)
    ax.axhline(target, color=GREY, linestyle=":", label=f"target {target:g}")
    ax.set_ylim(0, 1)
    ax.locator_params(axis="x", integer=True)
    title = "D study, with negative error components taken as 0" if floored else "D study"
    finish(ax, title, f"Levels of {along[2:]}", "Coefficient")
    legend(ax)
    return ax
