"""The result of `g_study`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from csem._backend import Array, epsilon, precise, to_host
from csem._calls import options as check
from csem._maths.intervals import percentile_summary
from csem._maths.score_groups import Tally, distinct, form_groups, merge_tallies, tally_with_squares
from csem._maths.smoother import Smoother, smooth_each, smoother_table
from csem._maths.variances import root, share
from csem._present import Description, Figure, Result, Summary
from csem._present.results import MaybeNone
from csem._stored import stored
from csem.designs import _plot, _text
from csem.designs._formula import members
from csem.designs._model import QUANTITIES
from csem.designs._study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@stored
class PersonColumns(NamedTuple):
    arrays: dict[str, Array]
    labels: list[Array]
    """The person's; before it those of the groups, if they are needed to tell persons apart."""
    scores: Array = None
    codes: Array = None
    smoothers: dict[str, Smoother] | None = None
    """These three are filled in by `grouped`, since there may be as many scores as persons."""
    usual_variances: dict[str, Array] | None = None
    magnitude: float = 0.0
    degree: int | None = None

    def grouped(self) -> PersonColumns:
        """Add the distinct scores, each person's among them, and the smoothers."""
        if self.scores is not None:
            return self
        score, tallies = self.arrays["observed_score"], {}
        with precise(score):
            groups = form_groups([distinct(score)], self.magnitude, epsilon(score))
            codes = groups.codes(score)
        fits = {}
        if self.usual_variances and self.degree is not None:
            for name, variances in self.usual_variances.items():
                found = merge_tallies([tally_with_squares([variances], codes, len(groups.scores))])
                tallies[name] = Tally(*(rows[0] for rows in found))
            fits = smooth_each(groups.scores, tallies, self.degree, epsilon(score))
        return self._replace(scores=groups.scores, codes=codes, smoothers=fits)


@dataclass(frozen=True, repr=False, eq=False)
class GStudy(Result):
    """What `g_study` returns. Scores and errors are those of a person's mean score.

    Attributes
    ----------
    design : str
        The formula.
    n_persons, n_observations, n_dropped : int
        Persons, scores used, and scores that were missing or left out with their person.
    grand_mean : float
        The mean score.
    universe_var, relative_error_var, absolute_error_var, relative_sem, absolute_sem : float
        The variance of the true scores, the error variances, and their roots.
    erho2, phi : float
        The generalizability and dependability coefficients.
    phi_lambda, cutpoint : float or None
        Φ(λ) and λ; None without a cutpoint.
    anova, coefficients : DataFrame
        The variance of each source; and the three variances above, Eρ² and Φ. All have limits.
    icc : DataFrame or None
        The intraclass correlations, for persons and one facet.
    exact_agreement, adjacent_agreement, weighted_kappa, scale_step : float or None
        Among all pairs of a person's ratings: the share that are equal, the share that are at most
        one `scale_step` apart, and quadratic weighted kappa. They need raters as the one facet, and
        one scale of up to 101 whole or half points.
    arrays : dict
        The columns of `estimates`, in the input's array library and on its device.
    estimates, by_score : DataFrame
        A row for each person, and for each score. Report `curve_csem_absolute`.
    smooth_fits : DataFrame or None
        The published smoother's coefficients.
    strata, universe_cov : DataFrame or None
        With fixed strata: each one's components, and the covariances of their true scores.
    """

    design: str
    n_persons: int
    n_observations: int
    n_dropped: int
    grand_mean: float
    universe_var: float
    relative_error_var: float
    absolute_error_var: float
    relative_sem: float
    absolute_sem: float
    erho2: float
    phi: float
    phi_lambda: float | None
    cutpoint: float | None
    _study: Study
    _persons: PersonColumns
    _replicates: Array | None
    _seed: int | None
    exact_agreement: float | None = None
    adjacent_agreement: float | None = None
    weighted_kappa: float | None = None
    scale_step: float | None = None

    def _table(
        self, columns: dict[str, Array], index: list[Any], name: str, part: slice
    ) -> pd.DataFrame:
        import pandas as pd

        if self._replicates is not None:
            estimates = columns["sigma2" if "sigma2" in columns else "estimate"]
            se, low, up = percentile_summary(
                self._replicates[:, part], estimates, self._study.level
            )
            columns |= {"se_boot": se, "ci_low_boot": low, "ci_up_boot": up}
        return pd.DataFrame(columns, pd.Index(index, name=name))

    @cached_property
    def anova(self) -> pd.DataFrame:
        """By `source`, all facets taken as random: df, ss, ms, sigma2, se, deff, ci_low, ci_up.

        It pools strata, which means nothing if their scales differ: read `strata` for those.
        """
        model = self._study.model
        names = list(map(model.formula.label, model.formula.effects()))
        return self._table(model.anova(self._study.level), names, "source", slice(len(names)))

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """By `quantity` (the three variances, erho2 and phi): estimate, ci_low and ci_up."""
        low, up = self._study.limits(self.to_dict(), None)[..., 0]
        columns = {"estimate": [getattr(self, q) for q in QUANTITIES], "ci_low": low, "ci_up": up}
        table = self._table(columns, list(QUANTITIES), "quantity", slice(-len(QUANTITIES), None))
        for name in table.filter(regex="^ci_.*_boot"):
            table[name] = table[name].clip(0, self._study.most)
        return table

    @cached_property
    def icc(self) -> pd.DataFrame | MaybeNone:
        """The intraclass correlations of `p x r` or `r:p`; None for any other design.

        By `icc`, McGraw and Wong's name: shrout_fleiss, n_raters, estimate and two intervals. f_low
        and f_up are the published limits, which SPSS and psych give; they are NaN unless the table
        is complete. ci_low and ci_up allow for drawing other raters, and so are wide with few.
        """
        return self._study.intraclass()

    @property
    def arrays(self) -> Mapping[str, Array]:
        """Column name → per-person array on the input's device."""
        return dict(self._persons.arrays)

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Every column of `arrays`, by `person`: with the group, if labels repeat in groups."""
        import pandas as pd

        labels = self._persons.labels
        people = (
            labels[0] if len(labels) == 1 else list(zip(*(a.tolist() for a in labels), strict=True))
        )
        index = pd.Index(people, name="person", tupleize_cols=False)
        return pd.DataFrame(to_host(self._persons.arrays), index)

    @cached_property
    def _grouped(self) -> PersonColumns:
        return self._persons.grouped()

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """Each column's mean at each score, `group_size`, and `pooled_csem_<estimator>`."""
        import pandas as pd

        groups = self.estimates.drop(columns="observed_score").groupby(to_host(self._grouped.codes))
        table = groups.mean()
        table.insert(0, "group_size", groups.size())
        for name in ("absolute", "relative_full"):
            table[f"pooled_csem_{name}"] = root(
                table[f"error_var_{name}"].to_numpy(), truncate=False
            )
        return table.set_axis(pd.Index(self._grouped.scores[table.index], name="score"))

    @cached_property
    def smooth_fits(self) -> pd.DataFrame | MaybeNone:
        """The smoother's coefficients, r2, rmse and n by estimator; None without smoothing."""
        smoothers = self._grouped.smoothers
        return smoother_table(smoothers) if smoothers else None

    @cached_property
    def strata(self) -> pd.DataFrame | MaybeNone:
        """By `stratum`: n_items, weight, three components, erho2 and phi; None without strata."""
        import pandas as pd

        if not (strata := self._study.strata):
            return None
        (person, item, residual), test = strata.components(), self._study.blueprint
        columns = {
            "n_items": strata.n_items.astype(int),
            "weight": test.weights,
            "sigma2_p": person,
            "sigma2_i": item,
            "sigma2_pi": residual,
            "erho2": share(person, residual / test.answered),
            "phi": share(person, (item + residual) / test.answered),
        }
        return pd.DataFrame(columns, pd.Index(strata.names, name="stratum"))

    @cached_property
    def universe_cov(self) -> pd.DataFrame | MaybeNone:
        """The covariances of the strata's universe scores. None without strata."""
        import pandas as pd

        if not (strata := self._study.strata):
            return None
        return pd.DataFrame(
            strata.universe_cov(), pd.Index(strata.names, name="stratum"), strata.names
        )

    @check.public
    def d_study(self, sizes: Mapping[str, Any], *, design: str | None = None) -> pd.DataFrame:
        """Variances, coefficients with their limits, and SEMs: a row for each combination of sizes.

        If a negative component would make any row impossible, the error components of all rows are
        floored at 0, with a warning.

        Parameters
        ----------
        sizes : dict
            Facet → a number of levels, or a list of them. Other facets keep their observed size.
        design : str, optional
            The design with more nesting, as when raters will change from task to task.
        """
        plans = self._study.plans(sizes)
        return self._study.table(self._study.planned(plans, design), plans, design)

    @check.public
    def smallest_sizes(self, target: float = 0.8) -> pd.DataFrame:
        """By `coefficient`, the D study that reaches `target` with the fewest scores per person.

        Negative error components count as 0. A row is NaN if no size is enough, as when persons do
        not differ, or if it would take over 10¹⁵ scores. Where several facets need many thousands
        of scores, the sizes found may take a few per cent more than the very least.
        """
        self._study.doubt_unequal_levels(self._study.model.resizable())
        return self._smallest(target)

    def _smallest(self, target: float) -> pd.DataFrame:
        import pandas as pd

        found = self._study.smallest(check.number("target", target, above=0, below=1))
        return pd.DataFrame.from_dict(found, orient="index").rename_axis("coefficient")

    @check.public
    def plot(
        self, kind: Literal["csem", "shares", "error"] = "csem", *, ax: Axes | None = None
    ) -> Axes:
        """Plot the CSEMs against the score, or each source's share of the variance or the error.

        "shares" is of the variance of a single score, and "error" of the absolute error variance
        of a person's mean score.
        """
        if check.choice("kind", kind, ("csem", "shares", "error")) == "error":
            return _plot.plot_errors(self._error_shares(), ax)
        if kind == "csem":
            facts = self._facts()
            return _plot.plot_csems(self.estimates, facts, _text.projection(facts), ax)
        if self.strata is not None:
            return _plot.plot_strata(_text.shares(self.strata.filter(regex="^sigma2_")), ax)
        true, _, error = self._study.model.weights(None)[:, 0] > 0
        return _plot.plot_shares(_text.shares(self.anova[["sigma2"]].T).iloc[0], true, error, ax)

    @check.public
    def plot_d_study(
        self,
        sizes: Mapping[str, Any] | None = None,
        *,
        design: str | None = None,
        target: float = 0.8,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot Eρ² and Φ against the facet with the most `sizes`, with a line at `target`.

        Negative error components count as 0.
        """
        target = check.number("target", target, above=0, below=1)
        table = floored_d_study(self, sizes, design)
        self._study.doubt_unequal_levels(sizes or self._study.usual_sizes())
        return _plot.plot_d_study(table, target, self._study.has_negative_errors(), ax)

    def summary(self, target: float = 0.8) -> Summary:
        """Every table, with the sizes at which the coefficients reach `target`."""
        return self._describe(target).summary()

    def _error_shares(self) -> pd.Series:
        import pandas as pd

        parts = pd.Series(self._study.error_by_source(), dtype=float).clip(lower=0)
        return (100 * parts / parts.sum()).rename_axis("source")

    def _facts(self) -> dict[str, Any]:
        study, model, strata = self._study, self._study.model, self._study.strata
        given = study._replace(sizes=None).columns(None)
        smoother = (self._persons.smoothers or {}).get("absolute")
        return self.to_dict() | {
            "stratified": strata and ("incomplete" if strata.missing_answers else "complete"),
            "fixed": [model.formula.names[f] for f in members(model.fixed)],
            "level": study.level,
            "has_raters": study.has_raters,
            "negative_errors": study.has_negative_errors(),
            "unequal_levels": study.unequal_levels(model.resizable()),
            "sparse_facets": {} if strata else model.sparse_facets(),
            "sizes_d": study.sizes,
            "as_given": {name: float(given[name][0]) for name in ("erho2", "phi")},
            "seed": self._seed,
            "smooth_degree": len(smoother.coefficients) - 1 if smoother else self._persons.degree,
            "n_resamples": None if self._replicates is None else len(self._replicates),
        }

    def _describe(
        self, target: float = 0.8, sizes: Mapping[str, Any] | None = None, design: str | None = None
    ) -> Description:
        """`sizes` and `design` are those of the D study's figure."""
        tables = _text.Tables(
            anova=self.anova,
            coefficients=self.coefficients,
            smallest=self._smallest(target),
            strata=self.strata,
            icc=self._study.intraclass(),  # A stored table may lack the published limits.
            persons=self.estimates,
            error_shares=self._error_shares(),
        )
        told = _text.describe(self._facts(), tables, target)
        draw = {kind: partial(self.plot, kind) for kind in ("error", "shares", "csem")}
        draw["d_study"] = partial(self.plot_d_study, sizes, design=design, target=target)
        captions = dict(_plot.CAPTIONS)
        if self._study.has_negative_errors():
            captions["d_study"] += " Negative error components are taken as 0."
        return replace(told, figures={n: Figure(captions[n], draw[n]) for n in draw})


def floored_d_study(
    fit: GStudy, sizes: Mapping[str, Any] | None, design: str | None
) -> pd.DataFrame:
    """The D study to plan a test by; of the usual sizes, unless others are given."""
    study = fit._study
    plans = study.plans(study.usual_sizes() if sizes is None else sizes)
    return study.table(study.floored().columns(plans, design), plans, design)
