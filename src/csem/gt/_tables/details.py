"""The tables of a fit beyond its main ones: the design, the ANOVA and persons' own CSEMs."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import chain
from typing import TYPE_CHECKING, Any

from csem._present import Section, Summary
from csem._present.grid import COMMON, Heading, under
from csem._present.numbers import PERCENT, decimals_for, point_decimals
from csem._present.sections import Scalars
from csem._present.words import ESTIMATORS, describe_missing, in_words, with_seed
from csem.gt._columns.distribution import MOST_PATTERNS
from csem.gt._columns.person_table import PersonTable
from csem.gt._tables import frames

if TYPE_CHECKING:
    import pandas as pd

_SOURCES = {"person": "Persons", "item": "Items", "residual": "Residual"}
_STANDARD_ERROR = under("Standard error", se_analytic="Analytical", se_boot="Bootstrap")


@dataclass(frozen=True, repr=False, eq=False)
class GTSummary(Summary):
    """What `GTFit.summary` returns. It prints every table of the fit.

    Attributes
    ----------
    title, sections : str, list
        The heading, and the printed tables.
    table : DataFrame
        `by_score`, with `cum_freq` (the share of persons at or below the score) and `percentile`.
    global_stats : dict
        relative_sem, erho2, absolute_sem and phi.
    """

    table: pd.DataFrame = None
    global_stats: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, float]:
        """A copy of `global_stats`."""
        return dict(self.global_stats)


def summarise(summary: Summary, by_score: pd.DataFrame, facts: Scalars) -> GTSummary:
    below = by_score["group_size"].cumsum() / facts["n_persons"]
    return GTSummary(
        summary.title,
        summary.sections,
        by_score.assign(cum_freq=below, percentile=100 * below),
        {name: facts[name] for name in ("relative_sem", "erho2", "absolute_sem", "phi")},
    )


def _design(persons: PersonTable, facts: Scalars) -> Section:
    options, counts = persons.settings, persons.pooled.counts
    dropped = f" ({facts['n_dropped']:,} incomplete dropped)" if facts["n_dropped"] else ""
    planned = ""
    if facts["n_items_d"] != facts["n_items"]:
        planned = f" (results are for {round(facts['n_items_d'], 1):,})"
    rows: dict[str, Any] = {
        "Persons": f"{facts['n_persons']:,}{dropped}",
        "Items": f"{facts['n_items']:,}{planned}",
        "Persons at the floor": facts["n_floor"],
        "Persons at the ceiling": facts["n_ceiling"],
        "Grouped by": "the given values" if options.custom_conditioning else "mean item score",
        "Bootstrap": options.bootstrap or "none",
    }
    if facts["n_missing"]:
        patterns = f"{persons.n_patterns:,}"
        if persons.n_patterns == MOST_PATTERNS:
            patterns += " or more"
        rows["Missing"] = describe_missing(facts, (counts[0], counts[-1]), patterns)
    if options.resamples:
        rows["Bootstrap"] += f", {options.n_resamples:,} resamples{with_seed(options.seed)}"
    if options.bootstrap:
        rows["Bootstrap"] += f", {options.ci_method} intervals"
    truncated = {
        "variance components": options.truncate_vc,
        "error variances": options.truncate_negative_error_var,
    }
    if any(truncated.values()):
        rows["Truncated at 0"] = in_words(name for name, on in truncated.items() if on)
    shared = "All persons share one set of item resamples, so their Monte Carlo errors are related."
    return Section("Design", rows, shared if options.bootstrap == "item" else "")


def _anova(anova: pd.DataFrame) -> Section:
    return Section(
        "Analysis of variance",
        anova,
        "The variance of persons is what the test measures; the other two are error.",
        headings=COMMON,
        decimals=decimals_for(anova["sigma2"]),
        labels=_SOURCES,
    )


def _smoother(fits: pd.DataFrame, without_extremes: bool) -> Section:
    coefficients = fits.filter(regex=r"^b\d")
    powers = {name: f"Power {name[1:]}" for name in coefficients} | {"b0": "Constant"}
    return Section(
        "The published smoother",
        fits,
        "It gives the error variance as a polynomial in the mean item score."
        + (" Persons at the floor or ceiling are left out." if without_extremes else ""),
        headings={"estimator": "Error", "r2": "R²", "rmse": "RMSE", "n": "Persons"}
        | under("Coefficient", **powers),
        decimals=decimals_for(coefficients.to_numpy().ravel()),
        own_decimals={"r2": 3},
        labels=ESTIMATORS,
    )


def _mean_columns(persons: PersonTable) -> dict[str, str]:
    """Our name in the table → the column whose mean it is."""
    sources = persons.settings.se_sources
    kinds = [f"{kind}_{source}" for kind in ("se", "sampling_var") for source in sources]
    return {kind: f"{kind}_{{e}}" for kind in ("error_var", *kinds)}


def _means(persons: PersonTable, sem: float) -> Section:
    means = frames.means_over_persons(persons, _mean_columns(persons))
    variances = means.filter(like="sampling_var")
    sampling = {"sampling_var_analytic": "Analytical", "sampling_var_boot": "Bootstrap"}
    return Section(
        "Means over persons",
        means.assign(error_var=means["error_var"].clip(lower=0) ** 0.5),
        "In the units of a mean item score. The CSEM is the root of the mean error variance. The "
        "standard error is that of a person's CSEM, and the sampling variance that of their error "
        "variance. The analytical ones assume normal residuals.",
        headings={"estimator": "Error", "error_var": "CSEM", **_STANDARD_ERROR}
        | under("Sampling variance", **sampling),
        decimals=point_decimals(sem),
        own_decimals=dict.fromkeys(variances, decimals_for(variances.to_numpy().ravel())),
        labels=ESTIMATORS,
    )


def uncertainty(persons: PersonTable, decimals: int) -> Section:
    """What the bootstrap says of a person's own CSEM, in points, for each type of error."""
    options = persons.settings
    kinds = "csem", "se_analytic", "se_boot", "ci_low_boot", "ci_up_boot"
    means = frames.means_over_persons(persons, {kind: f"{kind}_{{e}}" for kind in kinds})
    first = ~means.index.str.replace("_.*", "", regex=True).duplicated()
    note = "Means over persons, in points."
    if options.resamples:
        note += f" {options.n_resamples:,} resamples of {options.bootstrap}s"
        note += f"{with_seed(options.seed)}."
    if options.bootstrap == "person":
        note += " They describe the mean CSEM at a score, not a person's; on 0/1 data its absolute"
        note += " standard error is 0."
    else:
        note += " The interval is too narrow on short tests, so report the calibrated limits."
    return Section(
        "The bootstrap: how uncertain a person's own CSEM is",
        persons.pooled.n_items * means[first],
        note,
        headings={"estimator": "Error", "csem": "Own CSEM", **_STANDARD_ERROR},
        decimals=decimals,
        intervals={"csem": ("ci_low_boot", "ci_up_boot")},
        ci_level=options.ci_level,
        labels=ESTIMATORS,
    )


def _own_columns(persons: PersonTable) -> tuple[dict[str, Heading], dict[str, tuple[str, str]]]:
    """The headings of the CSEMs in `by_score`, and the calibrated limits of each error type."""
    headings: dict[str, Heading] = {}
    intervals = {}
    for t in sorted(persons.settings.error_type):
        estimators = [e for e in persons.settings.estimators if e.startswith(t)]
        for e in estimators:
            kind = ESTIMATORS[e].partition(", ")[2] or "estimate"
            headings[f"pooled_csem_{e}"] = f"{t.capitalize()} CSEM", kind.capitalize()
        intervals[f"pooled_csem_{estimators[0]}"] = f"ci_low_{t}", f"ci_up_{t}"
    return headings, intervals


def _own_names(persons: PersonTable) -> list[str]:
    headings, intervals = _own_columns(persons)
    return [*headings, *chain(*intervals.values())]


def _own_by_score(persons: PersonTable, sem: float) -> Section:
    options = persons.settings
    headings, intervals = _own_columns(persons)
    table = frames.by_score(persons, ["group_size", *_own_names(persons)])
    table.insert(1, "below", 100 * table["group_size"].cumsum() / table["group_size"].sum())
    score = "Value" if options.custom_conditioning else "Mean score"
    return Section(
        "Persons' own CSEMs by score",
        table,
        "In the units of a mean item score. Each CSEM is the root of the mean error variance at "
        f"that score, with the mean {100 * options.ci_level:g}% calibrated limits of one person's "
        "CSEM. A dash marks a negative error variance.",
        101 if len(table) <= 101 else 41,
        headings=headings | {"score": score, "group_size": "Persons", "below": "Cumulative %"},
        decimals=point_decimals(sem),
        own_decimals={"below": PERCENT},
        intervals=intervals,
        ci_level=options.ci_level,
    )


def details(persons: PersonTable, facts: Scalars, anova: pd.DataFrame) -> list[Section]:
    kinds = _mean_columns(persons).values()
    estimators = persons.settings.estimators
    means = [name.format(e=e) for e in estimators for name in kinds]
    persons.tallies([*means, *_own_names(persons)])  # in one pass
    sections = [_design(persons, facts), _anova(anova)]
    sem = facts["absolute_sem"]
    if (fits := frames.smooth_fits(persons)) is not None:
        sections.append(_smoother(fits, facts["n_fit"] < facts["n_persons"]))
    return [*sections, _means(persons, sem), _own_by_score(persons, sem)]
