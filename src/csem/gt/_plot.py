"""The figures of a fit. Among many persons, their points and bands are thinned first."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._backend import HOST, Array, block_length, map_blocks, to_host
from csem._calls import DataError
from csem._calls import options as check
from csem._maths.score_groups import Groups
from csem._maths.variances import root
from csem._present.sections import Scalars
from csem._present.style import (
    BLACK,
    BLUE,
    DASHES,
    GREY,
    INK,
    VERMILION,
    Colour,
    Panels,
    csem_palette,
    finish,
    legend,
    new_axes,
)
from csem._present.words import smoother_name
from csem.gt._columns.person_table import PersonTable
from csem.gt._estimate.rows import RowStatistics
from csem.gt._tables.totals import curves_at

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_POINTS = 10_000
_MOST_BAND_SCORES = 250


def _points_of_part(rows: RowStatistics, csem: tuple[Array], *, steps: Array) -> Array:
    """x, y and a count. With `steps`, persons in one cell of that size become one point."""

    def of_block(x: Array, y: Array) -> Array:
        shown = ~np.isnan(y)
        points = np.stack([x[shown], y[shown], np.ones_like(x[shown])])
        return (points if steps is None else _merged(points, steps)).T

    length = block_length(HOST, 3, n_rows=rows.s2.shape[0])
    return map_blocks(of_block, *to_host((rows.conditioning, *csem)), length=length).T


def _merged(points: Array, steps: Array) -> Array:
    import pandas as pd

    column, row = np.floor(points[:2] / steps[:, None]).astype(np.int64)
    cell = pd.factorize(column * 2**24 + row)[0]
    count = np.bincount(cell, points[2])
    return np.stack([*(np.bincount(cell, v * points[2]) / count for v in points[:2]), count])


def points(persons: PersonTable, column: str, sem: float) -> Array:
    """x, y and a count. Among very many persons, points that would overlap are merged."""
    steps = None
    if persons.pooled.n_persons > MOST_POINTS:
        steps = np.array([np.ptp(persons.groups.scores) / 260, sem / 80])
        steps[steps == 0] = 1
    parts = persons.rows.map(partial(_points_of_part, steps=steps), persons.derive([column]))
    found = np.concatenate(parts.collect(), axis=1)
    return found if steps is None else _merged(found, steps)


def thinned(n: int) -> Array:
    return np.unique(np.linspace(0, n - 1, min(n, 1000)).astype(int))


def _pooled_band(band: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """Pool nearby scores: with missing answers, rare ones between common ones make a saw."""
    if len(band) < 3:
        return band
    sizes = groups.sizes[np.searchsorted(groups.scores, band.score)]
    score = band.score.to_numpy()
    bins = np.rint(12 * (score - score[0]) / np.ptp(score)).astype(int)
    sums = band.mul(sizes, axis=0).groupby(bins).sum()
    pooled = sums.div(np.bincount(bins, sizes)[sums.index], axis=0)
    pooled.loc[bins[[0, -1]], "score"] = score[[0, -1]]
    return pooled


def person_band(band: pd.DataFrame, persons: PersonTable) -> pd.DataFrame:
    if persons.pooled.missing_answers:
        return _pooled_band(band.dropna(), persons.groups)
    if len(band) <= _MOST_BAND_SCORES and 3 * len(band) < persons.pooled.n_persons:
        return band
    # Where nearly every person has a score of their own, neighbours are averaged.
    n_bins = int(np.clip(len(band) // 60, min(len(band), 4), 25))
    binned = band.groupby(np.arange(len(band)) * n_bins // max(len(band), 1)).mean()
    if len(binned) > 1:
        binned.loc[[0, n_bins - 1], "score"] = band.score.iloc[[0, -1]].to_numpy()
    return binned


CAPTION = (
    "The conditional standard error of measurement (CSEM) at each total score. Lower is more "
    "precise. The curve is the CSEM to report for a total, and the shrunk CSEM the one for a "
    "person. A person's own CSEM rests on their answers alone, and so scatters widely; the "
    "published smoother is fitted to those. The overall SEM is one value for all scores."
)
COMPARED = (
    "The relative CSEM at each total score, by each of its estimators. Where they differ, prefer "
    "the full one, which assumes least."
)
PLANNED = (
    "Generalizability (Eρ²) and dependability (Φ) that a shorter or longer test of similar items "
    "would have."
)
_METHODS = {"large_a": "large sample"}
_MARKERS = {"csem_relative_large_a": "D", "csem_relative_uncorrelated": "^"}


class Layers(NamedTuple):
    """What `GTFit.plot` is asked to show."""

    error_type: str | Sequence[str] | None
    method: str | None
    compare: bool
    points: bool | None
    smooth: bool
    band: str | None
    interval: str
    ci_level: float | None
    reference: bool
    cuts: Sequence[float]
    total: bool


class Style(NamedTuple):
    color: Colour | None
    alpha: float | None
    marker: str | None
    markersize: float | None
    linewidth: float
    linestyle: str


class Labels(NamedTuple):
    title: str | None
    subtitle: str | None
    xlabel: str | None
    ylabel: str | None
    xlim: tuple[float, float] | None
    ylim: tuple[float, float] | None


def _title(estimators: list[str], compare: bool) -> str:
    error_type, _, method = estimators[0].partition("_")
    which = f" ({_METHODS.get(method, method)})" if method and not compare else ""
    return f"{error_type.title()} CSEM{which}"


@dataclass(frozen=True)
class CSEMFigure:
    """The CSEM against the score."""

    persons: PersonTable
    facts: Scalars
    band: Callable[..., pd.DataFrame]
    layers: Layers
    style: Style

    @property
    def _factors(self) -> tuple[float, float]:
        """The factors that take mean scores to the units of each axis."""
        n = self.facts["n_items"] if self.layers.total else 1
        return 1 if self.persons.settings.custom_conditioning else n, n

    def _draw_points(self, ax: Axes, column: str, color: Colour, label: str | None) -> None:
        from matplotlib.colors import to_rgb

        many = self.facts["n_persons"] > MOST_POINTS
        x, y, count = points(self.persons, column, self.facts["absolute_sem"])
        colors = np.tile(
            [*to_rgb(color), np.clip(9 / self.facts["n_persons"] ** 0.5, 0.15, 0.6)], (len(x), 1)
        )
        if many and len(x):
            # Overplotting would saturate at once; a logarithmic shade keeps the density readable.
            colors[:, 3] = 0.1 + 0.4 * np.log(count) / np.log(max(count.max(), 2))
        ax.scatter(
            x * self._factors[0],
            y * self._factors[1],
            s=(self.style.markersize or (2.4 if many else 3.6)) ** 2,
            c=colors,
            alpha=self.style.alpha,
            marker=self.style.marker or _MARKERS.get(column if self.layers.compare else "", "o"),
            linewidths=0 if self.style.marker is None else 0.6,
            rasterized=many,
            label=label,
        )

    def _band_to_draw(self, estimator: str) -> pd.DataFrame:
        band = self.band(
            estimator,
            self.layers.band or "",
            interval=self.layers.interval,
            ci_level=self.layers.ci_level,
        )
        if self.layers.band == "model":
            return band.iloc[thinned(len(band))]
        return person_band(band, self.persons)

    def _draw_line(self, ax: Axes, scores: Array, csem: Array, **style: Any) -> None:
        import matplotlib.patheffects as effects

        style.setdefault("linewidth", self.style.linewidth)
        style.setdefault("linestyle", self.style.linestyle)
        if self.facts["n_persons"] > MOST_POINTS and not self.layers.compare:
            halo = effects.withStroke(linewidth=style["linewidth"] + 1.6, foreground="white")
            style["path_effects"] = [halo]
        shown = thinned(len(scores))
        across, up = self._factors
        ax.plot(across * scores[shown], up * csem[shown], **style)

    def _published(self, estimator: str) -> tuple[Array, str] | None:
        """The CSEM at each score by the smoother, or pooled, and its name; None to draw neither."""
        degree = self.persons.settings.smooth_degree
        if self.layers.smooth and degree is not None:
            variance = self.persons.smoothers[estimator].variance
            name = f"Brennan's {smoother_name(2)}" if degree == 2 else smoother_name(degree)
        elif self.layers.compare or self.layers.points is False:
            variance = self.persons.tally(f"error_var_{estimator}").mean
            name = "by score"
        else:
            return None
        return root(variance, truncate=False), name

    def _draw_series(self, ax: Axes, estimator: str, position: int) -> None:
        persons = self.persons
        layers = self.layers
        across, up = self._factors
        own_color = self.style.color is None or layers.compare
        color: Any = csem_palette()[estimator] if own_color else self.style.color
        shrunk = persons.shrinks and not layers.compare
        error_type = estimator.partition("_")[0]
        if layers.band:
            band = self._band_to_draw(estimator)
            ax.fill_between(
                across * band.score, up * band.lo, up * band.hi, color=color, alpha=0.2, linewidth=0
            )
        if layers.points or (layers.points is None and not layers.compare):
            if shrunk:
                self._draw_points(ax, f"csem_{estimator}", GREY, "person, own")
                self._draw_points(ax, f"shrunk_csem_{error_type}", color, "person, shrunk")
            else:
                self._draw_points(ax, f"csem_{estimator}", color, None)
        scores, style = persons.groups.scores, {"color": color}
        curved = shrunk and layers.smooth and not persons.settings.custom_conditioning
        if layers.compare:
            style |= {"linestyle": DASHES[position], "label": estimator.removeprefix("relative_")}
        elif curved:
            style = {"color": BLACK, "linewidth": 0.6 * self.style.linewidth, "linestyle": "-."}
        if published := self._published(estimator):
            self._draw_line(ax, scores, published[0], **{"label": published[1], **style})
        if curved:
            grid = np.union1d(scores[thinned(len(scores))], np.linspace(scores[0], scores[-1], 101))
            curve = curves_at(persons, grid)[error_type]
            self._draw_line(ax, grid, curve, color=color, label="curve")

    def _draw_references(self, ax: Axes, error_type: str) -> None:
        across, up = self._factors
        marks = [("cut", total / self.facts["n_items"]) for total in self.layers.cuts]
        if self.layers.reference:
            sem = up * self.facts[f"{error_type}_sem"]
            ax.axhline(sem, color=INK, linewidth=1, linestyle="--", label="overall SEM")
            if (cutpoint := self.persons.pooled.cutpoint) is not None:
                marks.append(("cutpoint", cutpoint))
        if self.persons.settings.custom_conditioning:
            return
        for i, (name, mean) in enumerate(marks):
            label = "_cut" if i > 0 and name == "cut" else name  # The legend skips an underscore.
            ax.axvline(across * mean, color=INK, linewidth=1.2, linestyle=":", label=label)

    def _subtitle(self, labels: Labels) -> str:
        if labels.subtitle is not None:
            return labels.subtitle
        level = f"{100 * (self.layers.ci_level or self.persons.settings.ci_level):g}%"
        parts = []
        if self.persons.pooled.projected:
            parts.append(f"Projected to {self.facts['n_items_d']:,} items")
        if self.layers.band == "model":
            parts.append(f"{level} band for the smoother, on these items")
        elif self.layers.band == "person":
            parts.append(f"{level} {self.layers.interval} band for a person's own CSEM")
        return "; ".join(parts)

    def _panels(self, single: bool) -> list[list[str]]:
        """The estimators of each panel."""
        options = self.persons.settings
        check.choice("band", self.layers.band, (None, "person", "model"))
        if self.layers.compare:
            if self.layers.band or "relative" not in options.error_type:
                raise DataError("compare=True needs a fit with relative error, and takes no band.")
            return [[name for name in self.persons.settings.estimators if name != "absolute"]]
        method = check.choice("method", self.layers.method or options.method[0], options.method)
        default = ["relative"] if self.layers.method and single else sorted(options.error_type)
        default = default[:1] if single else default
        types = check.choices("error_type", self.layers.error_type or default, options.error_type)
        return [["absolute" if name == "absolute" else f"relative_{method}"] for name in types]

    def draw(self, labels: Labels, given: Panels | None) -> Panels:
        from matplotlib.axes import Axes

        panels = self._panels(isinstance(given, Axes))
        xlabel, ylabel = "Mean item score", "CSEM"
        if self.layers.total:
            xlabel, ylabel = "Total score", "CSEM of the total score"
        if self.persons.settings.custom_conditioning:
            xlabel = "Conditioning value"
        xlabel = xlabel if labels.xlabel is None else labels.xlabel
        ylabel = ylabel if labels.ylabel is None else labels.ylabel
        axes = np.array(new_axes(len(panels), sharey=True) if given is None else given).ravel()
        if len(axes) != len(panels):
            raise DataError(f"This layout has {len(panels)} panels, and ax holds {len(axes)} Axes.")
        for ax, estimators in zip(axes, panels, strict=True):
            for position, estimator in enumerate(estimators):
                self._draw_series(ax, estimator, position)
            self._draw_references(ax, estimators[0].partition("_")[0])
            title = labels.title
            if title is None or len(panels) > 1:
                title = _title(estimators, self.layers.compare)
            finish(ax, title, xlabel, ylabel if ax is axes[0] else "", self._subtitle(labels))
            legend(ax, _METHODS)
        if labels.title and len(panels) > 1:
            axes[0].figure.suptitle(labels.title, parse_math=False)
        top = 1.05 * max(ax.dataLim.y1 for ax in axes)
        for ax in axes:
            ax.set_ylim(labels.ylim or (0, top if top > 0 else 1))
            if labels.xlim:
                ax.set_xlim(labels.xlim)
        return axes if len(axes) > 1 else axes[0]


def plot_d_study(
    table: pd.DataFrame, n_items: int, answered: float | None, ax: Axes | None
) -> Axes:
    from matplotlib.ticker import MaxNLocator

    ax = ax or new_axes()
    marker = "o" if len(table) <= 12 else ""
    ax.plot(table.index, table.erho2, color=VERMILION, marker=marker, lw=2, label="Eρ² (relative)")
    ax.plot(table.index, table.phi, color=BLUE, marker=marker, lw=2, ls="--", label="Φ (absolute)")
    label = "present length" if answered is None else "all items"
    ax.axvline(n_items, color=INK, linewidth=1.2, linestyle=":", label=label)
    if answered is not None:
        ax.axvline(answered, color=INK, linewidth=1.2, linestyle="-.", label="items answered")
    ax.set_ylim(min(0, ax.dataLim.y0), 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(ax, "Reliability by test length", "Number of items", "Coefficient")
    legend(ax)
    return ax
