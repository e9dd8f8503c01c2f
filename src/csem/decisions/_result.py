"""The results of `true_score_band` and of the classification functions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem import _options as check
from csem._backend import Array, Place, block_length, map_rows, precise, segment_sum, to_host
from csem._data.conversion import Conversion
from csem._data.groups import Groups
from csem._data.tables import RowLabels, person_index
from csem._errors import DataError
from csem._maths.interpolation import interpolate
from csem._present import Lead, Section, Summary, TableResult
from csem._stored import stored
from csem.decisions import _agreement, _beta, _cuts, _plot, _text
from csem.decisions import _kernels as k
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


def _limits(rows: tuple[Array, ...], *, model: k.BandModel) -> tuple[Array, ...]:
    (m, _, n), place = rows, Place.of(rows[0])
    model = model._replace(means=place.floats(model.means), phi=place.floats(model.phi))
    n = place.xp.broadcast_to(place.floats(n), m.shape)
    return m, *map_rows(
        lambda *block: k.band_limits(*block, model), m, n, length=block_length(place, 4)
    )


def _sums_by_score(limits: tuple[Array, ...], *, groups: Groups) -> Array:
    """Of each limit's distance from the score, which float32 adds up better than the limit."""
    m, codes = limits[0], groups.codes(limits[0])
    return np.array(
        [to_host(segment_sum(v - m, codes, len(groups.scores))) for v in limits[1:]], float
    )


def _frame(columns: dict[str, Array], labels: RowLabels) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(to_host(columns), person_index(labels))


@dataclass(frozen=True, repr=False, eq=False)
class TrueScoreBand(TableResult):
    """What `true_score_band` returns.

    Attributes
    ----------
    n_persons, n_items : int
    df : float
        The degrees of freedom of its t quantile; infinite for two-valued responses.
    ci_level : float
    """

    n_persons: int
    n_items: int
    df: float
    ci_level: float
    _spread: RowSpread
    _model: k.BandModel
    _groups: Groups
    _conversion: Conversion | None

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict."""
        return self._scalars()

    @cached_property
    def _limits(self) -> Any:
        return self._spread.rows.map(partial(_limits, model=self._model))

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
        return self._columns().map(_frame, self._spread.labels).join_frames()

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """By total `score`: count and the same columns; with holes, the mean limits."""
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
        lines = [] if cuts is None else _cuts.checked(cuts, "cuts").tolist()
        return _plot.plot_band(
            self.by_score, bool(self._conversion) and scale is not False, lines, self.ci_level, ax
        )

    def _describe(self) -> Summary:
        return Summary("True-score bands", [Section("Test", self.to_dict()), *self._lead().tables])

    def _lead(self) -> Lead:
        return _text.band(self.by_score, self.ci_level)


@stored
class Decisions(NamedTuple):
    """What every method gives, and then what the IRT methods add."""

    cuts: Array
    true_cuts: Array
    csem: Array
    a: Array
    b: Array
    true_scores: Array
    chances: Array
    """Of each observed category, at `true_scores`."""
    theta: Array = None
    joint: Array = None
    persons: tuple[dict[str, Array], RowLabels] | None = None


@stored
class Observed(NamedTuple):
    """The totals seen; `scores` and `true_cuts` are proportions of the range."""

    groups: Groups
    model: _beta.BetaModel
    scores: Array
    true_cuts: Array
    persons: tuple[Array, RowLabels] | None


@dataclass(frozen=True, repr=False, eq=False)
class Classification(TableResult):
    """What `classification` and `classification_irt` return. Category h has passed h cuts.

    Attributes
    ----------
    accuracy, consistency, kappa : float
        How often the observed category is the true one; how often two forms agree; and that,
        corrected for chance.
    false_positive, false_negative : float
        The shares of all persons who are placed too high, and too low.
    method : str
    n_persons, n_dropped, reliability, score_range, effective_length, lords_k, n_moments
        From `classification` only, as are `n_resamples`, `ci_level` and `seed`.
    beta_parameters : (α, β, l, u)
        Of the true score as a proportion of the range.
    """

    accuracy: float
    consistency: float
    kappa: float
    false_positive: float
    false_negative: float
    method: str
    _decisions: Decisions
    _observed: Observed | None = None
    n_persons: int | None = None
    n_dropped: int | None = None
    reliability: float | None = None
    score_range: tuple[float, float] | None = None
    effective_length: float | None = None
    lords_k: float | None = None
    beta_parameters: tuple[float, ...] | None = None
    n_moments: int | None = None
    n_resamples: int | None = None
    ci_level: float | None = None
    seed: int | None = None
    _replicates: Array = None

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict, with cut_1, …, score_low, score_high and beta_alpha, …"""
        flat = self._scalars() | {
            f"cut_{i + 1}": c for i, c in enumerate(self._decisions.cuts.tolist())
        }
        names = "score_low", "score_high", "beta_alpha", "beta_beta", "beta_lower", "beta_upper"
        return flat | dict(
            zip(names, (*(self.score_range or ()), *(self.beta_parameters or ())), strict=False)
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        """By `decision` (overall, cut_1, …): cut, csem, and five statistics with limits."""
        import pandas as pd

        cuts, _, csem, a, b = self._decisions[:5]
        columns = {"cut": np.r_[np.nan, cuts], "csem": np.r_[np.nan, csem]}
        columns |= dict(zip(_agreement.STATISTICS, _agreement.statistics(a, b).T, strict=True))
        if self._replicates is not None and self.ci_level:
            for name, drawn in zip(_agreement.STATISTICS, self._replicates.T, strict=True):
                tail, frame = (1 - self.ci_level) / 2, pd.DataFrame(drawn.T)
                low, up = frame.quantile([tail, 1 - tail]).to_numpy()
                columns |= {
                    f"{name}_se": frame.std().to_numpy(),
                    f"{name}_ci_low": low,
                    f"{name}_ci_up": up,
                }
        names = ["overall", *(f"cut_{i + 1}" for i in range(len(cuts)))]
        return pd.DataFrame(columns, pd.Index(names, name="decision"))

    def _square(self, values: Array, rows: str) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(values).add_prefix("category_").rename_axis(rows)

    @cached_property
    def accuracy_table(self) -> pd.DataFrame:
        """The shares of persons by `true` and by observed category."""
        return self._square(self._decisions.a, "true")

    @cached_property
    def consistency_table(self) -> pd.DataFrame:
        """The shares of persons by their category on a `first` and on a second form."""
        return self._square(self._decisions.b, "first")

    @cached_property
    def by_true_score(self) -> pd.DataFrame:
        """By `true_score`: its category, and the accuracy and consistency there."""
        import pandas as pd

        d = self._decisions
        own = _cuts.category(d.theta if self.method == "rudner" else d.true_scores, d.true_cuts)
        columns = {} if d.theta is None else {"theta": d.theta}
        columns |= {"category": own, "accuracy": d.chances[np.arange(len(own)), own]}
        columns["consistency"] = (d.chances**2).sum(axis=1)
        return pd.DataFrame(columns, pd.Index(d.true_scores, name="true_score"))

    @cached_property
    def by_score(self) -> pd.DataFrame | None:
        """By `score`: the chance of each true category, and `p_correct`; None for Rudner."""
        import pandas as pd

        if seen := self._observed:
            joint = _beta.joint(seen.model, seen.true_cuts, seen.scores)
            scores, columns = seen.groups.scores, {"count": seen.groups.sizes}
        elif (joint := self._decisions.joint) is not None:
            scores, columns = np.arange(len(joint)), {}
        else:
            return None
        own, total = _cuts.category(scores, self._decisions.cuts), joint.sum(axis=1, keepdims=True)
        posterior = joint / np.where(total > 0, total, np.nan)
        columns |= {"category": own, **{f"p_true_{g}": p for g, p in enumerate(posterior.T)}}
        columns["p_correct"] = posterior[np.arange(len(own)), own]
        return pd.DataFrame(columns, pd.Index(scores, name="score"))

    @cached_property
    def persons(self) -> pd.DataFrame | None:
        """By `person`: score or theta, category and p_correct. None if no persons were given."""
        if self._decisions.persons:
            return _frame(*self._decisions.persons)
        if not (seen := self._observed) or not seen.persons or self.by_score is None:
            return None
        with precise(seen.persons[0]):
            rows = self.by_score.iloc[to_host(seen.groups.codes(seen.persons[0]))]
        return rows[["category", "p_correct"]].reset_index().set_axis(person_index(seen.persons[1]))

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the chances of a right and of a repeated decision against the true score."""
        table, unit = self.by_true_score, "True total score"
        if self.method == "rudner":
            table, unit = table.set_index("theta"), "θ"
        return _plot.plot_chances(table, self._decisions.true_cuts.tolist(), unit, ax)

    def _describe(self) -> Summary:
        return _text.describe(
            self.to_dict(), self.table, self.accuracy_table, self.consistency_table
        )

    def _lead(self) -> Lead:
        return _text.lead(self.to_dict(), self.table, self._describe().sections)
