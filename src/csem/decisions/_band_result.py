"""The result of `true_score_band`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import Array, Place, block_length, map_rows, segment_sum, to_host
from csem._calls import DataError
from csem._calls import options as check
from csem._data.score_scale import Conversion, checked_cuts
from csem._data.tables import person_frame
from csem._maths.bands import BandModel, band_limits
from csem._maths.score_groups import Groups
from csem._maths.splines import interpolate
from csem._present import Description, Figure, TableResult
from csem.decisions import _plot, _text
from csem.gt import RowSpread

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def _in_all_units(
    means: Sequence[Array], n_items: int, conversion: Conversion | None
) -> dict[str, Array]:
    """A score and its limits as means, as totals and on the reported scale."""
    place, totals = Place.of(means[0]), [n_items * values for values in means]
    names = "observed_score", "low", "up", "total", "total_low", "total_up"
    columns = dict(zip(names, [*means, *totals], strict=True))
    if conversion:
        raw, scale = map(place.floats, conversion)
        for name, total in zip(("scale_score", "scale_low", "scale_up"), totals, strict=True):
            columns[name] = interpolate(total, raw, scale)
    return columns


def person_limits(rows: tuple[Array, ...], *, model: BandModel) -> tuple[Array, ...]:
    (m, _, n), place = rows, Place.of(rows[0])
    model = model._replace(means=place.floats(model.means), phi=place.floats(model.phi))
    n = place.xp.broadcast_to(place.floats(n), m.shape)
    return m, *map_rows(
        lambda score, count: band_limits(score, count, model),
        m,
        n,
        length=block_length(place, 4, n_rows=m.shape[0]),
    )


def _sum_of_inverses(rows: tuple[Array, ...]) -> float:
    (m, _, n), place = rows, Place.of(rows[0])
    return m.shape[0] / n if isinstance(n, float) else float(to_host(place.xp.sum(1 / n)))


def _sums_by_score(limits: tuple[Array, ...], *, groups: Groups) -> Array:
    """Sum each limit's distance from the score, which float32 adds up better than the limit."""
    m, codes = limits[0], groups.codes(limits[0])
    return np.array(
        [to_host(segment_sum(v - m, codes, len(groups.scores))) for v in limits[1:]], float
    )


@dataclass(frozen=True, repr=False, eq=False)
class TrueScoreBand(TableResult):
    """What `true_score_band` returns.

    Attributes
    ----------
    n_persons, n_items : int
        Rows used, and items.
    df : float
        The degrees of freedom of its t quantile; infinite for two-valued responses.
    ci_level : float
        How often the band is to hold the true score.
    arrays : dict
        The columns of `estimates`, in the input's array library and on its device.
    table, estimates : DataFrame
        One table under two names, with a row for each person.
    by_score : DataFrame
        The same columns for each total that occurs, with its `count`.
    """

    n_persons: int
    n_items: int
    df: float
    ci_level: float
    _spread: RowSpread
    _model: BandModel
    _groups: Groups
    _conversion: Conversion | None
    _n_strata: int = 1

    @cached_property
    def _limits(self) -> Any:
        return self._spread.rows.map(partial(person_limits, model=self._model))

    def _columns(self) -> Any:
        return self._limits.map(
            partial(_in_all_units, n_items=self.n_items, conversion=self._conversion)
        )

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The columns of `table`, on the input's device."""
        columns, spread = self._columns(), self._spread
        names = _in_all_units(np.zeros((3, 1)), self.n_items, self._conversion)  # type: ignore[arg-type]
        return {
            name: columns.map(itemgetter(name)).join(spread.sizes, spread.like) for name in names
        }

    @cached_property
    def table(self) -> pd.DataFrame:
        """By `person`: observed_score, low, up, total, total_low, total_up, and scale_…."""
        return self._columns().map(person_frame, self._spread.labels).join_frames()

    @property
    def estimates(self) -> pd.DataFrame:
        """`table`, under the name that every analysis gives its table of persons."""
        return self.table

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """By total `score`: count and the same columns; with missing answers, the mean limits."""
        import pandas as pd

        scores, counts, _ = self._groups
        sums = sum(self._limits.map(partial(_sums_by_score, groups=self._groups)).collect())
        limits = np.clip(scores + sums / counts, self._model.low, self._model.high)
        columns = _in_all_units([scores, *limits], self.n_items, self._conversion)
        index = pd.Index(columns["total"].round(10), name="score")
        return pd.DataFrame({"count": counts, **columns}, index)

    @check.public
    def plot(self, *, cuts: Any = None, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot the band against the score, with lines at `cuts`.

        The units, those of `cuts` too, are scale scores if there are any and `scale` is not False.
        """
        if scale and not self._conversion:
            raise DataError("scale=True needs a band that was computed with a conversion table.")
        lines = [] if cuts is None else checked_cuts(cuts, "cuts").tolist()
        table, n = self.by_score, self._usual_length
        if n != self.n_items:  # The persons' own bands would make a saw.
            table = _band_at(self, table.index.to_numpy(), n)
        subtitle = f"for {n:.3g} of {self.n_items:,} items answered" if n != self.n_items else ""
        scaled = bool(self._conversion) and scale is not False
        return _plot.plot_band(table, scaled, lines, self.ci_level, subtitle, ax)

    @property
    def _usual_length(self) -> float:
        """The harmonic mean of the persons' numbers of responses."""
        inverses = sum(self._spread.rows.map(_sum_of_inverses).collect())
        return round(self.n_persons / inverses, 2)

    def _figures(self, **marks: Any) -> dict[str, Figure]:
        caption = "The band in which a person's true score may lie, for each observed score."
        if marks:
            caption += " Where it crosses a cut, the true score could be on either side."
        return {"bands": Figure(caption, partial(self.plot, **marks))}

    def _describe(self, **marks: Any) -> Description:
        """`marks` are the `cuts` and `scale` of the figure."""
        told = _text.band(self.to_dict(), self.by_score, self._n_strata)
        return replace(told, figures=self._figures(**marks))


def _band_at(band: TrueScoreBand, totals: Array, n_responses: float) -> pd.DataFrame:
    """By `total`, in all units: the band of a person with that many responses."""
    import pandas as pd

    scores = np.clip(totals / band.n_items, band._model.low, band._model.high)
    means = person_limits((scores, None, n_responses), model=band._model)
    columns = _in_all_units(means, band.n_items, band._conversion)
    return pd.DataFrame(columns, pd.Index(totals, name="total"))
