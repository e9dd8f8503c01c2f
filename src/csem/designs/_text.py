"""What a G study shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import (
    as_given,
    in_digits,
    in_words,
    smoother_name,
    where_largest,
    with_seed,
)

if TYPE_CHECKING:
    import pandas as pd

_FEW_LEVELS = 10
_ICC = "Intraclass correlations"
_NAMES = {
    "universe_var": "universe-score variance",
    "relative_error_var": "relative error variance",
    "absolute_error_var": "absolute error variance",
    "erho2": "generalizability Eρ²",
    "phi": "dependability Φ",
}
_HEADINGS = {
    "sigma2": "variance",
    "ci_low": "interval from",
    "ci_up": "to",
    "se_boot": "bootstrap SE",
    "ci_low_boot": "from",
    "ci_up_boot": "to",
    "n_items": "length",
    "sigma2_p": "persons",
    "sigma2_i": "items",
    "sigma2_pi": "residual",
    "erho2": "Eρ²",
    "phi": "Φ",
    "observed_score": "mean score",
    "count": "persons",
    "curve_csem_absolute": "absolute CSEM",
    "curve_csem_relative": "relative CSEM",
    "smoothed_csem_absolute": "absolute CSEM",
    "smoothed_csem_relative_full": "relative CSEM",
    "pooled_csem_absolute": "absolute CSEM",
    "pooled_csem_relative_full": "relative CSEM",
}


def projection(facts: Scalars) -> str:
    """The sizes of `sizes_d` in words; empty without them."""
    phrases = [
        f"{in_words(f'{n:,g} in {v}' for v, n in size.items())} as the levels of {name}"
        if isinstance(size, Mapping)
        else f"{size:,g} level{'s' * (size != 1)} of {name}"
        for name, size in (facts["sizes_d"] or {}).items()
    ]
    return in_words(phrases) if phrases else ""


def shares(sigma2: pd.DataFrame) -> pd.DataFrame:
    """Each row's components as percentages of one score's variance; a negative one counts as 0."""
    sigma2 = sigma2.clip(lower=0)
    return 100 * sigma2.div(sigma2.sum(axis=1), axis=0)


def _sources(facts: Scalars, anova: pd.DataFrame, strata: pd.DataFrame | None) -> Section:
    title = "Sources of variance in a single score"
    if strata is not None:
        table = strata.copy()
        table.insert(2, "persons %", shares(strata.filter(regex="^sigma2_")).sigma2_p.round(1))
        note = (
            "Each stratum is analysed by itself. persons, items and residual are the variances in "
            "one of its items; Eρ² and Φ are those of its mean."
        )
        return Section(title, table, note, headings=_HEADINGS)
    table = anova[["sigma2", "ci_low", "ci_up"]].copy()
    table.insert(0, "share %", shares(anova[["sigma2"]].T).iloc[0].round(1))
    note = (
        f"Fixed, and so no source of error: {in_words(facts['fixed'])}." if facts["fixed"] else ""
    )
    return Section(title, table, note, 63, True, _HEADINGS)


def _intraclass(facts: Scalars, icc: pd.DataFrame) -> Section:
    note = "1 is for a single rating, and k for the mean of a person's ratings."
    if len(icc) > 2:
        note += " A is absolute agreement, and C consistency."
    if facts["sparse_facets"]:
        note += " Not all persons had the same raters, so C counts that part of their severity too."
    headings = {
        "icc": "McGraw and Wong",
        "shrout_fleiss": "Shrout and Fleiss",
        "n_raters": "raters",
    }
    return Section(_ICC, icc.round(3), note, headings=_HEADINGS | headings)


def describe(
    facts: Scalars,
    anova: pd.DataFrame,
    coefficients: pd.DataFrame,
    smallest: pd.DataFrame,
    strata: pd.DataFrame | None,
    icc: pd.DataFrame | None,
    target: float,
) -> Summary:
    note, projected = f"Limits are {100 * facts['level']:g}%.", projection(facts)
    if projected:
        note = f"This is a projection to {projected}. {note}"
    if few := [f"{n} levels of {f}" for f, n in facts["sparse_facets"].items() if n < _FEW_LEVELS]:
        note += (
            f" Persons meet different ones of only {in_words(few)}. If those differ in little but "
            "severity, the limits are too narrow, above all on pass/fail scores."
        )
    if facts["n_resamples"] is not None:
        seed = with_seed(facts["seed"])
        note += (
            f" The bootstrap ({facts['n_resamples']:,} resamples{seed}) redraws persons only, not "
            "items or raters, so its limits for absolute error and Φ are too narrow."
        )
    design = {
        "Design": facts["design"],
        "Fixed": ", ".join(facts["fixed"]) or "none",
        "Persons": facts["n_persons"],
        "Scores": facts["n_observations"],
        "Scores missing or left out": facts["n_dropped"],
        "Mean": facts["grand_mean"],
        **({"Projected to": projected} if projected else {}),
        "SEM, absolute": facts["absolute_sem"],
        "SEM, relative": facts["relative_sem"],
    }
    if facts["cutpoint"] is not None:
        design[f"Φ(λ) at λ = {facts['cutpoint']:g}"] = facts["phi_lambda"]
    planning = [
        "Negative error components count as 0 here; if they are really above 0, it takes more."
        * facts["negative_errors"],
        facts["unequal_levels"],
        "A dash means that no size within reach is enough." * bool(smallest["phi"].isna().any()),
    ]
    sections = [
        _sources(facts, anova, strata),
        Section(
            "Precision of a person's mean score",
            coefficients.rename(index=_NAMES),
            note,
            headings=_HEADINGS,
        ),
        Section(
            f"D study: the smallest sizes that reach {target:g}",
            smallest.filter(regex="^n_|^erho2$|^phi$").rename(index=_NAMES),
            " ".join(filter(None, planning)),
            headings=_HEADINGS | {name: name[2:] for name in smallest.filter(regex="^n_")},
        ),
        *([] if icc is None else [_intraclass(facts, icc)]),
        Section("Design", design),
    ]
    if strata is None:  # Pooled over strata of different scales, it means nothing.
        note = "All facets are taken as random here."
        sections.append(Section("Analysis of variance", anova, note, max_rows=63))
    return Summary(f"Generalizability study: {facts['design']}", sections)


def _by_score(persons: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The CSEMs of persons with the commonest number of scores, and who those are."""
    sizes = persons["n_observations"].value_counts().index
    usual = persons[persons["n_observations"] == sizes[0]]
    groups = usual.groupby(usual["observed_score"].round(4))
    means, table = groups.mean(), groups.size().to_frame("count")
    table = table.join(means.filter(like="curve_csem_"))
    for name in ("absolute", "relative_full"):
        if (smoothed := f"smoothed_csem_{name}") in means:
            table[smoothed] = means[smoothed]
        else:
            variance = means[f"error_var_{name}"]
            table[f"pooled_csem_{name}"] = variance.where(variance >= 0) ** 0.5
    return table, f"persons with {sizes[0]} scores, the commonest number" if len(sizes) > 1 else ""


def lead(
    facts: Scalars,
    summary: Summary,
    coefficients: pd.DataFrame,
    errors: Mapping[str, float],
    persons: pd.DataFrame,
) -> Lead:
    """`errors` has each source's part of the absolute error variance."""

    def with_limits(name: str) -> str:
        estimate, low, up = coefficients.loc[name, ["estimate", "ci_low", "ci_up"]]
        return f"{estimate:.2f} ({100 * facts['level']:g}% interval {low:.2f} to {up:.2f})"

    # In a projection everybody has the same number of scores.
    by_score, who = _by_score(persons.assign(n_observations=0) if facts["sizes_d"] else persons)
    projected = projection(facts)
    be, have = ("would be", "would have") if projected else ("is", "has")
    answer = [
        f"These figures are a projection to {projected}." if projected else "",
        f"Generalizability {be} {with_limits('erho2')} for ranking persons, and dependability {be} "
        f"{with_limits('phi')} for comparing them with a standard."
        if facts["universe_var"] > 0
        else "Scores differ no more than error explains, so they do not tell persons apart.",
        f"A person's mean score {have} an absolute standard error of "
        f"{in_digits(facts['absolute_sem'])} points.",
        where_largest(by_score.iloc[:, 1], "a mean score", f"For {who}, it" if who else "It"),
    ]
    if (total := sum(max(part, 0) for part in errors.values())) > 0:
        source = max(errors, key=errors.__getitem__)
        answer.append(f"The largest source of error is {source} ({errors[source] / total:.0%}).")
    if projected and facts["universe_var"] > 0:
        answer.append(as_given(**facts["as_given"]))
    fixed = f", with {in_words(facts['fixed'])} fixed," if facts["fixed"] else ""
    how = (
        "within each stratum, and summed with the strata's weights"
        if facts["stratified"]
        else "by Henderson's method 1"
    )
    methods = (
        f"Variance components of the design {facts['design']}{fixed} were estimated from "
        f"{facts['n_observations']:,} scores of {facts['n_persons']:,} persons {how} "
        "(Brennan, 2001). Absolute conditional SEMs follow Brennan (1998). Intervals have "
        "the form of Graybill and Wang (1980). Their design effect, the relative conditional SEMs "
        "and the smoother are csem's own methods."
    )
    curved = "curve_csem_absolute" in by_score
    if curved:
        methods += " So is the curve that gives the reported conditional SEM at each score."
    if facts["stratified"] == "with holes":
        methods += " Missing responses were treated as not observed, in csem's own way."
    if projected:
        methods += f" Coefficients and SEMs are a projection (a D study) to {projected}."
    if facts["n_resamples"]:
        methods += (
            f" The bootstrap drew {facts['n_resamples']:,} resamples{with_seed(facts['seed'])}."
        )
    note = f"Projected to {projected}." if projected else f"For {who}." * bool(who)
    headings = dict(_HEADINGS)
    if curved:
        absolute, relative = by_score.columns[-2:]
        name = smoother_name(facts["smooth_degree"])
        headings |= {absolute: f"{name} abs.", relative: "rel."}
        note = f"Report the CSEM, which is csem's curve; the {name} one may have gaps. {note}"
    csems = Section("Precision by mean score", by_score, note.strip(), 41, headings=headings)
    if icc := [section for section in summary.sections if section.title == _ICC]:
        methods += (
            " Intraclass correlations are named as by McGraw and Wong (1996) and by Shrout and "
            "Fleiss (1979)."
        )
    tables = [*summary.sections[:2], *icc, summary.sections[2], csems]
    return Lead(summary.title, answer, tables, methods)
