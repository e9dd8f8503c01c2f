"""What a comparison of groups says."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from csem._present import Description, Section
from csem._present.grid import COMMON, under
from csem._present.numbers import COEFFICIENT, PERCENT, coefficients_among, point_decimals
from csem._present.sections import LIMITS, Scalars, limits_of
from csem._present.words import (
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
_ESTIMATES = {"erho2": "Eρ²", "phi": "Φ", "relative_sem": "SEM", "absolute_sem": "SEM"}
_HEADINGS = {
    "group": "Group",
    "score": "Total",
    "ratio": "Ratio",
    "n_compared": "Persons compared",
    "kappa": "Kappa",
    **under("Share of persons (%)", accuracy="Accuracy", consistency="Consistency"),
    **under("Own CSEM", pooled_csem_absolute="Absolute", pooled_csem_relative_full="Relative"),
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
    meant = known["ratio"][beyond["less"] | beyond["more"]] if claims else known["ratio"]
    word = "ratio" if len(meant) == 1 else "ratios"
    return f"At equal totals, {verdict} ({word} of CSEMs {span(meant, '.2f')})."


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


def _ratio_note(facts: Scalars, ratios: pd.DataFrame) -> str:
    note = (
        f"A group's CSEM over that of {others(facts)}. A difference counts only if the whole "
        f"interval lies above {MARGIN} or below {1 / MARGIN:.2f}."
    )
    if ratios["ratio"].isna().any():
        note += " A dash means too few persons on shared totals, or too little error there."
    return note


def _at_each_cut(by_cut: pd.DataFrame) -> Section:
    table, on_scale = by_cut.reset_index(), "scale_cut" in by_cut
    cuts = table["scale_cut" if on_scale else "cut"].map("{:g}".format)
    table["shown"] = cuts + " (" + table["level"] + ")" if "level" in table else cuts
    table = table.sort_values("cut", kind="stable").set_index(["shown", "group"])
    csem = "scale_csem" if on_scale else "csem"
    shares = 100 * table[["passed", "accuracy", "consistency"]]
    headings = under("Share of persons (%)", passed="At or above")
    return Section(
        "Pass against fail at each cut",
        shares.assign(kappa=table["kappa"], **{csem: table[csem]}),
        "The CSEM is at a true score equal to the cut.",
        max_rows=201,
        headings=_HEADINGS
        | headings
        | {"shown": "Cut", "csem": "CSEM", "scale_csem": "Scale CSEM"},
        decimals=PERCENT,
        own_decimals={"kappa": COEFFICIENT, csem: point_decimals(table[csem].min())},
    )


def describe(
    facts: Scalars,
    table: pd.DataFrame,
    ratios: pd.DataFrame,
    by_cut: pd.DataFrame | None,
    by_score: Callable[[], pd.DataFrame],
) -> Description:
    whole = Section(
        "",
        table,
        max_rows=201,
        headings=COMMON | _HEADINGS | _ESTIMATES,
        intervals=limits_of(*_ESTIMATES) | {"ratio": LIMITS},
        ci_level=facts["ci_level"],
        decimals=point_decimals(table["relative_sem"].min()),
        own_decimals=coefficients_among(table) | dict.fromkeys(ratios, COEFFICIENT),
    )

    def section(title: str, body: pd.DataFrame, note: str = "") -> Section:
        return replace(whole, title=title, body=body, note=note)

    def with_limits(*names: str) -> pd.DataFrame:
        return table[[f"{prefix}{name}" for name in names for prefix in ("", "ci_low_", "ci_up_")]]

    note = (
        "The SEM is the relative one. A group with less spread has a lower Eρ² at the same SEM, so "
        "compare the SEMs."
    )
    if table["n_persons"].min() < _LARGE_GROUP:
        note += " In small groups with many scores at a floor, the interval of Eρ² is too narrow."
    main = table[["n_persons", "mean", "sd"]].join(with_limits("erho2", "relative_sem"))
    tables = [
        section("Precision in each group", main, note),
        section("Error at equal totals", ratios, _ratio_note(facts, ratios)),
    ]
    answer = [_overall(table.iloc[1:]), _at_equal_score(facts, ratios)]
    if facts["cuts"]:
        unit = "scale scores of " if by_cut is not None and "scale_cut" in by_cut else ""
        title = f"Decisions at {unit}{in_words(f'{cut:g}' for cut in facts['cuts'])}"
        shares = (100 * table[["accuracy", "consistency"]]).join(table["kappa"])
        note = "Accuracy is lower in a group that has many persons near a cut."
        digits = {"accuracy": PERCENT, "consistency": PERCENT, "kappa": COEFFICIENT}
        tables.append(replace(section(title, shares, note), own_decimals=digits))
        tables += [] if by_cut is None else [_at_each_cut(by_cut)]
        if len(accuracy := table["accuracy"].iloc[1:].dropna()) > 1:
            ends = lowest_to_highest(accuracy, ".1%")
            answer.append(f"Classification accuracy runs from {ends}.")
    pooled = (
        "The root of the mean error variance of the persons there, from the fit of everybody. It "
        "is unsteady where they are few, and too low at the ends of the scale."
    )
    absolute = with_limits("phi", "absolute_sem")
    return Description(
        "Precision by group",
        answer,
        tables,
        _methods(facts),
        [left_out(facts["n_dropped"])],
        lambda: [
            section("Against a fixed standard", absolute, "The SEM is the absolute one."),
            section("By group and total score", by_score(), pooled),
        ],
        short_table=whole,
        headline={
            "Persons": f"{facts['n_persons']:,}",
            "Groups": f"{facts['n_groups']:,}",
            "Eρ² in the groups": span(table["erho2"].iloc[1:], ".3f"),
            "SEM in the groups": span(table["relative_sem"].iloc[1:]),
            "Ratio of CSEMs at equal totals": span(ratios["ratio"], ".2f"),
        },
    )
