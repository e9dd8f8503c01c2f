"""What the classical results say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from csem._backend import Array
from csem._present import Lead, Section, Summary
from csem._present.lead import where_largest
from csem._present.sections import Scalars

if TYPE_CHECKING:
    import pandas as pd


def alpha(value: Array, sem: Array) -> Summary:
    values = {"alpha": value[()], "SEM of the total score": sem[()]}
    return Summary("Coefficient alpha", [Section("Estimates", values)])


def reliability(table: pd.DataFrame, facts: Scalars) -> Summary:
    seed = "" if facts["seed"] is None else f", seed {facts['seed']}"
    note = (
        f"{100 * facts['ci_level']:g}% {facts['ci_method']} intervals from "
        f"{facts['n_resamples']:,} resamples of persons{seed}. sem is the standard error of "
        "measurement of the total score; se is the standard error of the coefficient."
    )
    title = f"{facts['n_persons']:,} persons, {facts['n_items']:,} items"
    if facts["n_missing"]:
        title += (
            f", {100 * facts['n_missing'] / (facts['n_persons'] * facts['n_items']):.1f}% missing"
        )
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
        return Section(title, shown.rename(columns=lambda name: name.removeprefix(prefix)), note)

    note = (
        "gt_absolute and lord count differences in item difficulty as error; the others do "
        "not. A dash marks a negative error variance."
    )
    sections = [section("Total score", "count", "csem_", note)]
    if degree := facts["scale_degree"]:
        note = (
            f"The raw CSEM times the slope of a polynomial of degree {degree}; the "
            "binomial methods use the table itself."
        )
        sections.append(section("Scale score", "scale_score", "cssem_", note))
    return Summary(f"CSEM methods compared: {facts['n_persons']:,} persons", sections)


def reliability_lead(
    facts: Scalars, sections: Sequence[Section], items: pd.DataFrame | None
) -> Lead:
    answer = [
        f"Coefficient alpha is {facts['alpha']:.2f} ({100 * facts['ci_level']:g}% interval "
        f"{facts['alpha_ci_low']:.2f} to {facts['alpha_ci_up']:.2f}), so a total score has a "
        f"standard error of {facts['alpha_sem']:.3g} points.",
        "That is an average: the G-theory analysis gives the error at each score.",
    ]
    if items is not None:
        note = "item_rest is the correlation with the sum of the other items."
        sections = [*sections, Section("Items", items, note, max_rows=500)]
        if (best := items["alpha_without"].max()) > facts["alpha"] + 0.005:
            answer.append(f"Without item {items['alpha_without'].idxmax()}, alpha is {best:.2f}.")
    methods = (
        f"The reliability of the total of {facts['n_items']:,} items was estimated in "
        f"{facts['n_persons']:,} persons by coefficient alpha (Cronbach, 1951) and related "
        f"coefficients (Feldt and Brennan, 1989), with {facts['ci_method']} intervals from "
        f"{facts['n_resamples']:,} resamples of persons (Efron and Tibshirani, 1993)."
    )
    return Lead(answer, sections, methods)


def comparison_lead(facts: Scalars, table: pd.DataFrame, sections: Sequence[Section]) -> Lead:
    sems = [value for name, value in facts.items() if name.startswith("sem_")]
    common = table[table["count"] >= min(10, table["count"].max())]
    answer = [
        f"The {len(sems)} methods put the standard error of a total score at {min(sems):.3g} to "
        f"{max(sems):.3g} points.",
        where_largest(common.filter(regex="^csem_").median(axis=1), "a total").replace(
            "The error", "Among common scores, their median"
        ),
    ]
    methods = (
        f"Conditional SEMs of the total of {facts['n_items']:,} items were estimated in "
        f"{facts['n_persons']:,} persons by classical methods (Feldt and Brennan, 1989) and by "
        "generalizability theory (Brennan, 1998)."
    )
    return Lead(answer, sections, methods)
