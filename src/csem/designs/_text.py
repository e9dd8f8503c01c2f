"""What a G study shows."""

from __future__ import annotations

from typing import TYPE_CHECKING

from csem._present import Lead, Section, Summary
from csem._present.lead import where_largest
from csem._present.sections import Scalars

if TYPE_CHECKING:
    import pandas as pd

_NAMES = {
    "universe_var": "universe-score variance",
    "relative_error_var": "relative error variance",
    "absolute_error_var": "absolute error variance",
    "erho2": "generalizability Eρ²",
    "phi": "dependability Φ",
}


def shares(anova: pd.DataFrame) -> pd.Series:
    """Each source's percentage of the variance of one score; a negative component counts as 0."""
    sigma2 = anova["sigma2"].clip(lower=0)
    return 100 * sigma2 / sigma2.sum()


def describe(
    facts: Scalars,
    anova: pd.DataFrame,
    coefficients: pd.DataFrame,
    smallest: pd.DataFrame,
    strata: pd.DataFrame | None,
    target: float,
) -> Summary:
    sources = anova[["sigma2", "ci_low", "ci_up"]].copy()
    sources.insert(0, "share %", shares(anova).round(1))
    note = f"Limits are {100 * facts['level']:g}%."
    if facts["n_resamples"] is not None:
        seed = "" if facts["seed"] is None else f", seed {facts['seed']}"
        note += (
            f" The bootstrap ({facts['n_resamples']:,} resamples{seed}) redraws persons only, not "
            "items or raters, so its limits for absolute error and Φ are too narrow."
        )
    design = {
        "Design": facts["design"],
        "Fixed": ", ".join(facts["fixed"]) or "none",
        "Persons": facts["n_persons"],
        "Scores": facts["n_observations"],
        "Missing scores": facts["n_dropped"],
        "Mean": facts["grand_mean"],
        "SEM, absolute": facts["absolute_sem"],
        "SEM, relative": facts["relative_sem"],
    }
    if facts["cutpoint"] is not None:
        design[f"Φ(λ) at λ = {facts['cutpoint']:g}"] = facts["phi_lambda"]
    sections = [
        Section("Sources of variance in a single score", sources, max_rows=63),
        Section("Precision of a person's mean score", coefficients.rename(index=_NAMES), note),
        Section(
            f"D study: the smallest sizes that reach {target:g}",
            smallest.filter(regex="^n_|^erho2$|^phi$").rename(index=_NAMES),
            "A dash means that no size within reach is enough."
            * bool(smallest["phi"].isna().any()),
        ),
        Section("Design", design),
        *([] if strata is None else [Section("Strata", strata)]),
        Section("Analysis of variance", anova, "All facets are taken as random here.", max_rows=63),
    ]
    return Summary(f"Generalizability study: {facts['design']}", sections)


def lead(facts: Scalars, summary: Summary, anova: pd.DataFrame, persons: pd.DataFrame) -> Lead:
    sizes = persons["n_observations"].value_counts().index
    usual = persons[persons["n_observations"] == sizes[0]].groupby("observed_score").mean()
    extremes = where_largest(
        usual.get("smoothed_csem_absolute", usual["csem_absolute"]), "a mean score"
    )
    if extremes and len(sizes) > 1:
        extremes = f"For persons with {sizes[0]} scores, the commonest number, t{extremes[1:]}"
    answer = [
        f"Generalizability is {facts['erho2']:.2f} for ranking persons, and dependability is "
        f"{facts['phi']:.2f} for comparing them with a standard.",
        f"A person's mean score has a standard error of {facts['absolute_sem']:.3g} points.",
        extremes,
    ]
    if (percent := shares(anova)).notna().all():
        answer.append(
            f"The largest source of variance is {percent.idxmax()} ({percent.max():.0f}%)."
        )
    methods = (
        f"Variance components of the design {facts['design']} were estimated from "
        f"{facts['n_observations']:,} scores of {facts['n_persons']:,} persons by Henderson's "
        "method 1 (Brennan, 2001). Absolute conditional SEMs follow Brennan (1998). Intervals have "
        "the form of Graybill and Wang (1980). Their design effect, the relative conditional SEMs "
        "and the smoother are csem's own methods."
    )
    return Lead(answer, summary.sections[:3], methods)
