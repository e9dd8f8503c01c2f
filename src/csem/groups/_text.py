"""What a comparison of groups says."""

from __future__ import annotations

from typing import TYPE_CHECKING

from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import (
    in_points,
    in_words,
    left_out,
    lowest_to_highest,
    missing_methods,
    some_of,
    span,
)

if TYPE_CHECKING:
    import pandas as pd

MARGIN = 1.05
"""Equal totals are not equal true scores, so groups that lie apart can have a ratio of 1.03."""
_LARGE_GROUP = 100
_HEADINGS = {
    "n_persons": "persons",
    "count": "persons",
    "sd": "SD",
    "erho2": "Eρ²",
    "phi": "Φ",
    "relative_sem": "relative SEM",
    "absolute_sem": "absolute SEM",
    "n_compared": "persons compared",
    "pooled_csem_absolute": "absolute CSEM",
    "pooled_csem_relative_full": "relative CSEM",
    "ci_low": "interval from",
    "ci_up": "to",
    **{f"ci_low_{n}": "from" for n in ("erho2", "phi", "relative_sem", "absolute_sem")},
    **{f"ci_up_{n}": "to" for n in ("erho2", "phi", "relative_sem", "absolute_sem")},
}


def others(facts: Scalars) -> str:
    return "everybody else" if facts["reference"] is None else f"group {facts['reference']}"


def _overall(groups: pd.DataFrame) -> str:
    if len(groups := groups.dropna(subset=["relative_sem", "erho2"])) < 2:
        return "Fewer than two groups have results of their own."
    return (
        "The relative standard error of the total runs from "
        f"{lowest_to_highest(groups['relative_sem'])} points, and generalizability from "
        f"{lowest_to_highest(groups['erho2'], '.2f')}."
    )


def _at_equal_score(facts: Scalars, ratios: pd.DataFrame) -> str:
    if (known := ratios.dropna()).empty:
        return "The groups could not be compared at equal totals."
    beyond = {"less": known["ci_low"] > MARGIN, "more": known["ci_up"] < 1 / MARGIN}
    claims = [
        f"{word} precise in group {some_of(known.index[found])}"
        for word, found in beyond.items()
        if found.any()
    ]
    than = "for" if facts["reference"] is None else "in"
    verdict = (
        f"the test is {in_words(claims)} than {than} {others(facts)}"
        if claims
        else f"no group's error differs clearly from that of {others(facts)}"
    )
    return f"At equal totals, {verdict} (ratio of CSEMs {span(known['ratio'], '.2f')})."


def _methods(facts: Scalars) -> str:
    text = (
        f"The responses of {facts['n_persons']:,} persons in {facts['n_groups']:,} groups to "
        f"{facts['n_items']:,} items were analysed, group by group, as a persons × items design in "
        "generalizability theory (Brennan, 2001), with intervals from the jackknife over persons "
        "(Efron and Tibshirani, 1993)."
    )
    text += missing_methods(facts["n_missing"], scored_zero=True)
    text += (
        " Persons' relative error variances (Brennan, 1998) were compared at equal total scores by "
        "the ratio of Mantel and Haenszel (1959). That use of it, and its interval, are csem's "
        "own, validated by simulation."
    )
    if facts["cuts"]:
        text += " Classification accuracy and consistency follow Livingston and Lewis (1995)."
    return text


def _with_limits(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    columns = [f"{prefix}{name}" for name in names for prefix in ("", "ci_low_", "ci_up_")]
    return in_points(table[columns], table["relative_sem"].min())


def lead(facts: Scalars, table: pd.DataFrame, ratios: pd.DataFrame) -> Lead:
    level = f"Intervals are {100 * facts['ci_level']:g}%."
    scores = in_points(table[["n_persons", "mean", "sd"]], table["relative_sem"].min())
    main = scores.join(_with_limits(table, "erho2", "relative_sem"))
    note = f"{level} A group with less spread has a lower Eρ² at the same SEM, so compare the SEMs."
    if table["n_persons"].min() < _LARGE_GROUP:
        note += " In small groups with many scores at a floor, the interval of Eρ² is too narrow."
    ratio_note = (
        f"A group's CSEM over that of {others(facts)}. A difference counts only if the whole "
        f"interval lies above {MARGIN} or below {1 / MARGIN:.2f}."
    )
    if ratios["ratio"].isna().any():
        ratio_note += " A dash means too few persons on shared totals, or too little error there."
    sections = [
        Section("Precision in each group", main, note, 201, headings=_HEADINGS),
        Section("Error at equal totals", ratios.round(3), ratio_note, 200, headings=_HEADINGS),
    ]
    answer = [_overall(table.iloc[1:]), _at_equal_score(facts, ratios)]
    if facts["cuts"]:
        cuts = in_words(f"{cut:g}" for cut in facts["cuts"])
        decisions = table[["accuracy", "consistency", "kappa"]].round(3)
        note = "Accuracy is lower in a group that has many persons near a cut."
        sections.append(Section(f"Decisions at {cuts}", decisions, note, 201))
        if len(accuracy := table["accuracy"].iloc[1:].dropna()) > 1:
            answer.append(
                f"Classification accuracy runs from {lowest_to_highest(accuracy, '.2f')}."
            )
    answer.append(left_out(facts["n_dropped"]))
    return Lead("Precision by group", answer, sections, _methods(facts), table)


def details(lead: Lead, table: pd.DataFrame, by_score: pd.DataFrame) -> Summary:
    absolute = _with_limits(table, "phi", "absolute_sem")
    note = "From the fit of everybody: the root of the mean error variance of the persons there."
    shown = in_points(by_score, table["relative_sem"].min())
    sections = [
        Section("Against a fixed standard", absolute, "", 201, headings=_HEADINGS),
        Section("By group and total score", shown, note, 200, headings=_HEADINGS),
    ]
    return Summary(lead.title, [*lead.tables, *sections])
