"""The result of the classification functions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._backend import Array, precise, to_host
from csem._data.tables import RowLabels, person_frame, person_index
from csem._maths.intervals import percentile_summary
from csem._maths.score_groups import Groups
from csem._present import Description, Figure, TableResult
from csem._present.results import MaybeNone
from csem._stored import stored
from csem.decisions import _beta, _cuts, _kernels, _plot, _text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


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
    """The chance of each observed category at `true_scores`."""
    theta: Array = None
    joint: Array = None
    persons: tuple[dict[str, Array], RowLabels] | None = None
    lowest_total: int = 0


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
        As it was chosen.
    n_persons, n_dropped : int or None
        Persons used and dropped. These and the next are None under an IRT model.
    reliability, score_range : float, (low, high)
        The reliability and the possible totals that the model was given.
    effective_length, lords_k, n_moments : float, float, int
        The model's test length, Lord's correction for unequal items, and the moments fitted.
    beta_parameters : (α, β, l, u)
        Of the true score as a proportion of the range.
    n_resamples, ci_level, seed : int, float, int
        Of the bootstrap.
    table : DataFrame
        The five statistics over all cuts and at each, with the CSEM there and any limits. Cuts on
        the reported scale add `scale_cut` and `scale_csem`.
    accuracy_table, consistency_table : DataFrame
        Shares of persons by true and observed category, and by their categories on two forms.
    by_true_score, by_score : DataFrame
        The chance of a right decision at each true score, and at each observed one.
    persons, estimates : DataFrame or None
        One table under two names: each person's `category`, and the chance `p_correct` that it is
        right. With `levels`, this table and `by_score` also have the category's name as `level`.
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
    _levels: list[str] | None = None
    _on_scale: dict[str, Array] | None = None
    """The cuts, the true cuts and the CSEM, if the cuts were given on the reported scale."""

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict, with cut_1, …, score_low, score_high and beta_alpha, …"""
        flat = self._scalars() | {
            f"cut_{i + 1}": c for i, c in enumerate(self._decisions.cuts.tolist())
        }
        for i in range(len(self._decisions.cuts) if self._on_scale else 0):
            row = self.table.iloc[i + 1]
            flat |= {
                f"cut_{i + 1}_{name}": float(row[name]) for name in ("scale_cut", "scale_csem")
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
        if scale := self._on_scale:
            columns["scale_cut"] = np.r_[np.nan, scale["cuts"]]
            columns["scale_csem"] = np.r_[np.nan, scale["csem"]]
        columns |= _kernels.agreement(a, b)
        if self._replicates is not None and self.ci_level:
            for name, drawn in zip(_kernels.STATISTICS, self._replicates.T, strict=True):
                se, low, up = percentile_summary(drawn.T, columns[name], self.ci_level)
                columns |= {f"{name}_se": se, f"{name}_ci_low": low, f"{name}_ci_up": up}
        names = ["overall", *(f"cut_{i + 1}" for i in range(len(cuts)))]
        return pd.DataFrame(columns, pd.Index(names, name="decision"))

    def _with_levels(self, table: pd.DataFrame) -> pd.DataFrame:
        import pandas as pd

        if self._levels is None:
            return table
        return table.assign(level=pd.Categorical.from_codes(table["category"], self._levels, True))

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
        own = _cuts.level_of(d.theta if self.method == "rudner" else d.true_scores, d.true_cuts)
        columns = {} if d.theta is None else {"theta": d.theta}
        columns |= {"category": own, "accuracy": d.chances[np.arange(len(own)), own]}
        columns["consistency"] = (d.chances**2).sum(axis=1)
        return pd.DataFrame(columns, pd.Index(d.true_scores, name="true_score"))

    @cached_property
    def by_score(self) -> pd.DataFrame | MaybeNone:
        """By `score`: the chance of each true category, and `p_correct`; None for Rudner."""
        import pandas as pd

        if seen := self._observed:
            joint = _beta.joint(seen.model, seen.true_cuts, seen.scores)
            scores, columns = seen.groups.scores, {"count": seen.groups.sizes}
        elif (joint := self._decisions.joint) is not None:
            scores, columns = self._decisions.lowest_total + np.arange(len(joint)), {}
        else:
            return None
        own, total = _cuts.level_of(scores, self._decisions.cuts), joint.sum(axis=1, keepdims=True)
        posterior = joint / np.where(total > 0, total, np.nan)
        columns |= {"category": own, **{f"p_true_{g}": p for g, p in enumerate(posterior.T)}}
        columns["p_correct"] = posterior[np.arange(len(own)), own]
        return self._with_levels(pd.DataFrame(columns, pd.Index(scores, name="score")))

    @cached_property
    def persons(self) -> pd.DataFrame | MaybeNone:
        """By `person`: score or theta, category and p_correct. None if no persons were given."""
        if self._decisions.persons:
            return self._with_levels(person_frame(*self._decisions.persons))
        if not (seen := self._observed) or not seen.persons or self.by_score is None:
            return None
        with precise(seen.persons[0]):
            rows = self.by_score.iloc[to_host(seen.groups.codes(seen.persons[0]))]
        table = rows.filter(["category", "p_correct", "level"]).reset_index()
        return table.set_axis(person_index(seen.persons[1]))

    @property
    def estimates(self) -> pd.DataFrame | MaybeNone:
        """`persons`, under the name that every analysis gives its table of persons."""
        return self.persons

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the chances of a right and of a repeated decision against the true score."""
        table, unit = self.by_true_score, "True total score"
        if self.method == "rudner":
            table, unit = table.set_index("theta"), "θ"
        cuts = self._decisions.true_cuts.tolist()
        reported = self._on_scale["true_cuts"].tolist() if self._on_scale else None
        return _plot.plot_chances(table, cuts, unit, ax, self._levels, reported)

    def _describe(self) -> Description:
        true_cuts = self._on_scale["true_cuts"] if self._on_scale else self._decisions.true_cuts
        squares = self.accuracy_table, self.consistency_table
        facts = self.to_dict() | {"levels": self._levels}
        told = _text.classification(facts, self.table, true_cuts.tolist(), *squares)
        caption = (
            "The chance that a person is classified rightly, and that two forms would classify "
            "them alike, at each true score. Both are lowest near a cut, so a test decides well if "
            "few persons are there."
        )
        return replace(told, figures={"decisions": Figure(caption, self.plot)})
