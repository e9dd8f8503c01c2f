"""What bands and classifications say."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import band_methods, in_words, left_out, with_seed
from csem.decisions._agreement import STATISTICS

if TYPE_CHECKING:
    import pandas as pd

_FEW_PERSONS = 500
_METHODS = {
    "livingston_lewis": "Livingston and Lewis (1995)",
    "hanson_brennan": "Hanson and Brennan (1990)",
    "lee": "Lee (2010)",
    "rudner": "Rudner (2001)",
}
_HEADINGS = {
    "csem": "CSEM at cut",
    "false_positive": "too high",
    "false_negative": "too low",
    "accuracy_ci_low": "accuracy from",
    "consistency_ci_low": "consistency from",
    "accuracy_ci_up": "to",
    "consistency_ci_up": "to",
    "score": "total",
    "count": "persons",
    "total_low": "band from",
    "total_up": "to",
    "scale_score": "scale score",
    "scale_low": "band from",
    "scale_up": "to",
}


def band(by_score: pd.DataFrame, level: float, n_strata: int) -> Lead:
    width = by_score["total_up"] - by_score["total_low"]
    answer = (
        f"A {100 * level:g}% band for the true total score is {width.min():.3g} to "
        f"{width.max():.3g} points wide."
    )
    table = by_score.filter(regex="count|total_|scale").round(2)
    section = Section("Band by total score", table, max_rows=201, headings=_HEADINGS)
    return Lead("True-score bands", [answer], [section], band_methods(n_strata))


def _categories(cuts: Sequence[float]) -> list[str]:
    between = [f"{low:g} to under {high:g}" for low, high in pairwise(cuts)]
    return [f"under {cuts[0]:g}", *between, f"{cuts[-1]:g} or more"]


def _title(facts: Scalars) -> str:
    return f"Classification accuracy and consistency: {_METHODS[facts['method']]}"


def _main_sections(
    facts: Scalars, table: pd.DataFrame, true: pd.DataFrame, true_cuts: Sequence[float]
) -> list[Section]:
    cuts = table["cut"].iloc[1:].tolist()
    table = table.iloc[1:] if len(cuts) == 1 else table  # Overall is then the one cut.
    note = (
        "A score at or above a cut passes it. Accuracy is how often the category is the true one, "
        "and consistency how often two forms agree. All but kappa are shares of all persons."
    )
    shown = table[["cut", "csem", *STATISTICS]].round(dict.fromkeys(["csem", *STATISTICS], 3))
    sections = [Section("Decisions", shown, note, max_rows=len(table) + 1, headings=_HEADINGS)]
    if facts["n_resamples"]:
        limits = table.filter(regex="^(accuracy|consistency)_ci").round(3)
        note = (
            f"{facts['n_resamples']:,} resamples of persons{with_seed(facts['seed'])}. They do not "
            "cover a misfit of the model."
        )
        if facts["n_persons"] < _FEW_PERSONS:
            note += (
                f" With fewer than {_FEW_PERSONS} persons they can lie too high: 95% ones cover as "
                "little as 84%."
            )
        title = f"{100 * facts['ci_level']:g}% limits"
        sections.append(Section(title, limits, note, headings=_HEADINGS))
    crossed = _labelled(true, _categories(true_cuts), _categories(cuts))
    return [*sections, Section("True against observed category", crossed, "Shares of all persons.")]


def _labelled(square: pd.DataFrame, rows: list[str], columns: list[str]) -> pd.DataFrame:
    named = square.set_axis(rows).rename_axis(square.index.name)
    return named.set_axis(columns, axis=1).round(3)


def describe(
    facts: Scalars,
    table: pd.DataFrame,
    true: pd.DataFrame,
    true_cuts: Sequence[float],
    forms: pd.DataFrame,
) -> Summary:
    names = _categories(table["cut"].iloc[1:].tolist())
    model = {
        n: v
        for n, v in facts.items()
        if v is not None and n not in STATISTICS and not n.startswith("cut_")
    }
    more = [Section("One form against another", _labelled(forms, names, names))]
    sections = [*_main_sections(facts, table, true, true_cuts), *more, Section("Model", model)]
    return Summary(_title(facts), sections)


def lead(
    facts: Scalars, table: pd.DataFrame, true: pd.DataFrame, true_cuts: Sequence[float]
) -> Lead:
    at_cuts, unit = table.iloc[1:], "θ" if facts["method"] == "rudner" else "total scores"
    answer = [
        f"With {unit} cut at {in_words(f'{cut:g}' for cut in at_cuts['cut'])}, "
        f"{facts['accuracy']:.1%} of persons are classified rightly, {facts['false_positive']:.1%} "
        f"too high and {facts['false_negative']:.1%} too low.",
        f"Two forms would agree on {facts['consistency']:.1%} (kappa {facts['kappa']:.2f}).",
    ]
    if len(errors := at_cuts["csem"].dropna()):
        at = (f"{error:.3g} at the cut of {at_cuts['cut'][i]:g}" for i, error in errors.items())
        answer.append(
            f"The standard error is {in_words(at)}."
            if len(errors) <= 3
            else f"The standard error at a cut is {errors.min():.3g} to {errors.max():.3g}."
        )
    methods = (
        "Classification accuracy and consistency were estimated by the method of "
        f"{_METHODS[facts['method']]}"
    )
    if facts["reliability"] is not None:
        methods += (
            f", from {facts['n_persons']:,} totals with a reliability of "
            f"{facts['reliability']:.3f} and a beta distribution of true scores fitted to "
            f"{facts['n_moments']} moments"
        )
    if facts["n_resamples"]:
        methods += f". Percentile intervals come from {facts['n_resamples']:,} resamples of persons"
        methods += with_seed(facts["seed"])
    answer.append(left_out(facts["n_dropped"]))
    tables = _main_sections(facts, table, true, true_cuts)
    return Lead(_title(facts), answer, tables, methods + ".")
