"""Figures of a G study."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import MaxNLocator

from csem import _options as check
from csem._backend import Array, to_host
from csem._errors import DataError
from csem.gt import GTFit
from csem.plot._style import BLUE, DASHES, INK, VERMILION, csem_palette, finish, legend, new_axes

if TYPE_CHECKING:
    import pandas as pd

    from csem.gt._columns import Columns


_MOST_POINTS = 10_000
_MOST_BAND_SCORES = 250
_MARKERS = {"relative_large_a": "D", "relative_uncorrelated": "^"}


@dataclass(frozen=True)
class PlotOptions:
    """The options of `GTFit.plot`."""

    error_type: str | Sequence[str] | None
    method: str | None
    compare: bool
    points: bool | None
    smooth: bool
    band: str | None
    interval: str
    ci_level: float | None
    reference: bool
    color: Any
    alpha: float | None
    marker: str | None
    markersize: float | None
    linewidth: float
    linestyle: str
    title: str | None
    subtitle: str | None
    xlabel: str | None
    ylabel: str | None
    xlim: tuple[float, float] | None
    ylim: tuple[float, float] | None
    ax: Any


def _points_of_part(columns: Columns, *, estimator: str, steps: Array) -> Array:
    """x, y and a count. With `steps`, persons in one cell of that size become one point."""
    x, y = to_host((columns.conditioning, columns[f"csem_{estimator}"]))
    points = np.stack([x, y, np.ones_like(x)])[:, ~np.isnan(y)]
    return points if steps is None else _merged(points, steps)


def _merged(points: Array, steps: Array) -> Array:
    import pandas as pd

    column, row = np.floor(points[:2] / steps[:, None]).astype(np.int64)
    cell = pd.factorize(column * 2**24 + row)[0]
    count = np.bincount(cell, points[2])
    return np.stack([*(np.bincount(cell, v * points[2]) / count for v in points[:2]), count])


def _draw_points(ax: Axes, fit: GTFit, estimator: str, color: Any, o: PlotOptions) -> None:
    many, steps = fit.n_persons > _MOST_POINTS, None
    if many:
        steps = np.array([np.ptp(fit._study.survey.groups.scores) / 260, fit.absolute_sem / 80])
        steps[steps == 0] = 1
    function = partial(_points_of_part, estimator=estimator, steps=steps)
    points = np.concatenate(fit._study.map(function, [f"csem_{estimator}"]).collect(), axis=1)
    x, y, count = _merged(points, steps) if many else points
    colors = np.tile([*to_rgb(color), np.clip(9 / fit.n_persons**0.5, 0.15, 0.6)], (len(x), 1))
    if many and len(x):
        # Overplotting would saturate at once; a logarithmic shade keeps the density readable.
        colors[:, 3] = 0.1 + 0.4 * np.log(count) / np.log(max(count.max(), 2))
    ax.scatter(
        x,
        y,
        s=(o.markersize or (2.4 if many else 3.6)) ** 2,
        c=colors,
        alpha=o.alpha,
        marker=o.marker or _MARKERS.get(estimator if o.compare else "", "o"),
        linewidths=0 if o.marker is None else 0.6,
        rasterized=many,
    )


def _thinned(n: int) -> Array:
    return np.unique(np.linspace(0, n - 1, min(n, 1000)).astype(int))


def _band_to_draw(fit: GTFit, estimator: str, o: PlotOptions) -> pd.DataFrame:
    band = fit.band(estimator, o.band or "", interval=o.interval, ci_level=o.ci_level)
    if o.band == "model" or (len(band) <= _MOST_BAND_SCORES and 3 * len(band) < fit.n_persons):
        return band.iloc[_thinned(len(band))]
    # Where nearly every person has a score of their own, neighbours are averaged.
    n_bins = int(np.clip(len(band) // 60, min(len(band), 4), 25))
    binned = band.groupby(np.arange(len(band)) * n_bins // max(len(band), 1)).mean()
    if len(binned) > 1:
        binned.loc[[0, n_bins - 1], "score"] = band.score.iloc[[0, -1]].to_numpy()
    return binned


def _draw_series(ax: Axes, fit: GTFit, estimator: str, position: int, o: PlotOptions) -> None:
    import matplotlib.patheffects as effects

    color = csem_palette()[estimator] if o.color is None or o.compare else o.color
    if o.band:
        band = _band_to_draw(fit, estimator, o)
        ax.fill_between(band.score, band.lo, band.hi, color=color, alpha=0.2, linewidth=0)
    if not o.compare if o.points is None else o.points:
        _draw_points(ax, fit, estimator, color, o)
    study, label = fit._study, estimator.removeprefix("relative_") if o.compare else "smoothed"
    if o.smooth and study.model.options.smooth_degree is not None:
        variance = study.smoother(estimator).variance
    elif o.compare or o.points is False:
        variance = study.tally(f"error_var_{estimator}").mean
        label = label if o.compare else "by score"
    else:
        return
    y = np.sqrt(np.where(variance < 0, np.nan, variance))
    shown = _thinned(len(y))
    halo = [effects.withStroke(linewidth=o.linewidth + 1.6, foreground="white")]
    ax.plot(
        study.survey.groups.scores[shown],
        y[shown],
        color=color,
        linewidth=o.linewidth,
        linestyle=DASHES[position] if o.compare else o.linestyle,
        label=label,
        path_effects=halo if fit.n_persons > _MOST_POINTS and not o.compare else [],
    )


def _subtitle(fit: GTFit, o: PlotOptions) -> str:
    if o.subtitle is not None or not o.band:
        return o.subtitle or ""
    level = f"{100 * (o.ci_level or fit.settings['ci_level']):g}%"
    if o.band == "model":
        return f"{level} band for the smoothed curve"
    return f"{level} {o.interval} band for one person's CSEM"


def _panels(fit: GTFit, o: PlotOptions) -> list[list[str]]:
    """The estimators of each panel."""
    options = fit._study.model.options
    check.choice("band", o.band, (None, "person", "model"))
    if o.compare:
        if o.band or "relative" not in options.error_type:
            raise DataError("compare=True needs a fit with relative error, and takes no band.")
        return [[name for name in fit.estimators if name != "absolute"]]
    method = check.choice("method", o.method or options.method[0], options.method)
    default = ["relative"] if o.method and isinstance(o.ax, Axes) else sorted(options.error_type)
    default = default[:1] if isinstance(o.ax, Axes) else default
    types = check.choices("error_type", o.error_type or default, options.error_type)
    return [["absolute" if name == "absolute" else f"relative_{method}"] for name in types]


def _title(estimators: list[str], compare: bool) -> str:
    error_type, _, method = estimators[0].partition("_")
    return f"{error_type.title()} CSEM" + (f" ({method})" if method and not compare else "")


def plot_csem(fit: GTFit, o: PlotOptions) -> Any:
    panels, custom = _panels(fit, o), fit.settings["custom_conditioning"]
    axes = np.atleast_1d(new_axes(len(panels), sharey=True) if o.ax is None else o.ax).ravel()
    if len(axes) != len(panels):
        raise DataError(f"This layout has {len(panels)} panels, and ax holds {len(axes)} Axes.")
    for ax, estimators in zip(axes, panels, strict=True):
        for position, estimator in enumerate(estimators):
            _draw_series(ax, fit, estimator, position, o)
        if o.reference:
            sem = fit.absolute_sem if estimators == ["absolute"] else fit.relative_sem
            ax.axhline(sem, color=INK, linewidth=1, linestyle="--", label="overall SEM")
            if fit.cutpoint is not None and not custom:
                ax.axvline(fit.cutpoint, color=INK, linewidth=1.2, linestyle=":", label="cutpoint")
        own_title = o.title is None or len(panels) > 1
        finish(
            ax,
            _title(estimators, o.compare) if own_title else o.title or "",
            ("Conditioning value" if custom else "Mean item score")
            if o.xlabel is None
            else o.xlabel,
            ("CSEM" if o.ylabel is None else o.ylabel) if ax is axes[0] else "",
            _subtitle(fit, o),
        )
        legend(ax, "lower center", ncols=3, columnspacing=1.2)
    if o.title and len(panels) > 1:
        axes[0].figure.suptitle(o.title, parse_math=False)
    top = 1.05 * max(ax.dataLim.y1 for ax in axes)
    for ax in axes:
        ax.set_ylim(o.ylim or (0, top if top > 0 else 1))
        if o.xlim:
            ax.set_xlim(o.xlim)
    return axes if len(axes) > 1 else axes[0]


def plot_d_study(fit: GTFit, n_items: Sequence[int] | None, ax: Axes | None) -> Axes:
    longest = 2 * max(fit.n_items, fit.n_items_d)
    table = fit.d_study(range(1, longest + 1) if n_items is None else n_items).sort_index()
    ax = ax or new_axes()
    marker = "o" if len(table) <= 12 else ""
    ax.plot(table.index, table.erho2, color=VERMILION, marker=marker, lw=2, label="Eρ² (relative)")
    ax.plot(table.index, table.phi, color=BLUE, marker=marker, lw=2, ls="--", label="Φ (absolute)")
    ax.axvline(fit.n_items, color=INK, linewidth=1.2, linestyle=":", label="present length")
    ax.set_ylim(min(0, ax.dataLim.y0), 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, "Reliability by test length", "Number of items", "Coefficient")
    legend(ax, "lower right")
    return ax
