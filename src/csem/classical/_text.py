"""What the classical results say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from csem._backend import Array
from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import (
    in_digits,
    in_words,
    left_out,
    missing_methods,
    percent_missing,
    span,
    where_largest,
    with_seed,
)

if TYPE_CHECKING:
    import pandas as pd


def alpha(value: Array, sem: Array) -> Summary:
    values = {"alpha": value[()], "SEM of the total score": sem[()]}
    return Summary("Coefficient alpha", [Section("Estimates", values)])


def reliability(table: pd.DataFrame, facts: Scalars) -> Summary:
    note = (
        f"{100 * facts['ci_level']:g}% {facts['ci_method']} intervals from "
        f"{facts['n_resamples']:,} resamples of persons{with_seed(facts['seed'])}. sem is the "
        "standard error of measurement of the total score; se is the standard error of the "
        "coefficient."
    )
    if "omega" in table.index and facts["ci_method"] == "studentized":
        note += " Omega has no studentized interval; its limits are percentile ones."
    title = f"{facts['n_persons']:,} persons, {facts['n_items']:,} items"
    if facts["n_missing"]:
        title += f", {percent_missing(facts):.1f}% missing"
    return Summary("Reliability of the total score", [Section(title, table, note)])


def by_score(method: str, table: pd.DataFrame) -> Summary:
    return Summary(f"CSEM: {method}", [Section("By total score", table)])


def compound_binomial(n_persons: int, raw: Array, scale: Array, table: pd.DataFrame) -> Summary:
    overall = {"Persons": n_persons, "Raw scores": float(raw)}
    if scale is not None:
        overall["Scale scores"] = float(scale)
    scores = Section("By score", table, "Root mean squares over the persons there.")
    return Summary("CSEM: compound binomial", [Section("Reliability", overall), scores])


def polynomial(table: pd.DataFrame, r_squared: Array, degree: int) -> Summary:
    fits = {f"degree {k}": f"{r:.6f}" for k, r in enumerate(r_squared, 1)}
    shown = ["csem", "scale_score", *(f"{n}_{degree}" for n in ("slope", "fitted", "cssem"))]
    return Summary(
        "Scale-score CSEM by the polynomial method",
        [Section("R²", fits), Section(f"Degree {degree}", table[shown])],
    )


def comparison(table: pd.DataFrame, methods: Sequence[str], facts: Scalars) -> Summary:
    def section(title: str, first: str, prefix: str, note: str) -> Section:
        shown = table[[first, *(prefix + method for method in methods)]].round(2)
        shown = shown.rename(columns=lambda name: name.removeprefix(prefix))
        return Section(title, shown, note, max_rows=201)

    absolute = in_words(m for m in methods if m in ("gt_absolute", "lord", "compound_binomial"))
    note = f"Differences in item difficulty count as error only in {absolute}."
    if table.filter(regex="^csem_").isna().to_numpy().any():
        note += " A dash marks a negative error variance."
    sections = [section("Total score", "count", "csem_", note)]
    if degree := facts["scale_degree"]:
        note = (
            f"The raw CSEM times the slope of a polynomial of degree {degree}; the "
            "binomial methods use the table itself."
        )
        sections.append(section("Scale score", "scale_score", "cssem_", note))
    return Summary(f"CSEM methods compared: {facts['n_persons']:,} persons", sections)


def meaning_of(alpha: float, sem: float) -> str:
    if alpha <= 0:
        return "so the items do not go together, and their total measures nothing"
    return f"so a total score has a standard error of {in_digits(float(sem))} points"


def range_of_errors(table: pd.DataFrame) -> list[str]:
    """Of a table by score with `csem`, and perhaps `cssem`."""
    spans = {
        name: span(column)
        for name, column in table.filter(["csem", "cssem"]).dropna(axis=1, how="all").items()
    }
    scaled = f", and {spans['cssem']} on the reported scale" if "cssem" in spans else ""
    if "csem" not in spans:
        return ["No score has a CSEM."]
    return [
        f"The CSEM is {spans['csem']} points{scaled}.",
        where_largest(table["csem"], "a score", "In points it" if scaled else "It"),
    ]


def _reliability_answer(facts: Scalars, pairwise: bool) -> list[str]:
    answer = [
        f"Coefficient alpha is {facts['alpha']:.2f} ({100 * facts['ci_level']:g}% interval "
        f"{facts['alpha_ci_low']:.2f} to {facts['alpha_ci_up']:.2f}), "
        f"{meaning_of(facts['alpha'], facts['alpha_sem'])}."
    ]
    if not math.isnan(facts.get("omega", math.nan)):
        answer.append(
            f"McDonald's omega is {facts['omega']:.2f} ({facts['omega_ci_low']:.2f} to "
            f"{facts['omega_ci_up']:.2f})."
        )
    if pairwise:
        answered = facts["n_items"] * (1 - percent_missing(facts) / 100)
        answer.append(
            f"These are for all {facts['n_items']:,} items. Persons answered {answered:.3g} on "
            "average, and a score from fewer items is less reliable."
        )
    if facts["alpha"] > 0:
        answer.append("The error varies with the score; csem gt shows how.")
    return answer


def reliability_lead(
    facts: Scalars, table: pd.DataFrame, items: pd.DataFrame | None, pairwise: bool
) -> Lead:
    answer = _reliability_answer(facts, pairwise)
    summary = reliability(table, facts)
    coefficients = summary.sections[0]
    headings = {"ci_low": "interval from", "ci_up": "to"}
    tables = [
        replace(
            coefficients, body=table.round(3 if table["sem"].min() > 0.1 else 6), headings=headings
        )
    ]
    if items is not None:
        headings = {"item_rest": "correlation with rest", "alpha_without": "alpha without it"}
        tables.append(Section("Items", items.round(3), "", 500, ranked=True, headings=headings))
        if (best := items["alpha_without"].max()) > max(facts["alpha"] + 0.005, 0):
            answer.append(f"Without item {items['alpha_without'].idxmax()}, alpha is {best:.2f}.")
    methods = (
        f"The reliability of the total of {facts['n_items']:,} items was estimated in "
        f"{facts['n_persons']:,} persons by coefficient alpha (Cronbach, 1951) and related "
        f"coefficients (Feldt and Brennan, 1989), with {facts['ci_method']} intervals from "
        f"{facts['n_resamples']:,} resamples of persons (Efron and Tibshirani, 1993)"
        f"{with_seed(facts['seed'])}."
    )
    if "omega" in facts:
        methods += " Omega (McDonald, 1999) came from one factor, fitted by maximum likelihood"
        methods += ", and has percentile limits." if facts["ci_method"] == "studentized" else "."
    if pairwise:
        methods += " Each covariance came from the persons who answered both items."
    else:
        methods += missing_methods(facts["n_missing"], scored_zero=True)
    return Lead(summary.title, [*answer, left_out(facts["n_dropped"])], tables, methods)


def comparison_lead(facts: Scalars, table: pd.DataFrame, summary: Summary) -> Lead:
    sems = [value for name, value in facts.items() if name.startswith("sem_")]
    common = table[table["count"] >= min(10, table["count"].max())]
    median = common.filter(regex="^csem_").median(axis=1)
    answer = [
        f"The {len(sems)} methods put the standard error of a total score at "
        f"{in_digits(min(sems))} to {in_digits(max(sems))} points.",
        where_largest(median, "a total", "Among common scores, their median"),
    ]
    if scaled := [value for name, value in facts.items() if name.startswith("scale_sem_")]:
        answer.append(
            f"On the reported scale they give {in_digits(min(scaled))} to {in_digits(max(scaled))}."
        )
    methods = (
        f"Conditional SEMs of the total of {facts['n_items']:,} items were estimated in "
        f"{facts['n_persons']:,} persons by classical methods (Feldt and Brennan, 1989) and by "
        "generalizability theory (Brennan, 1998)."
    )
    return Lead(summary.title, [*answer, left_out(facts["n_dropped"])], summary.sections, methods)
