"""What bands and classifications say."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars

if TYPE_CHECKING:
    import pandas as pd

_METHODS = {
    "livingston_lewis": "Livingston and Lewis (1995)",
    "hanson_brennan": "Hanson and Brennan (1990)",
    "lee": "Lee (2010)",
    "rudner": "Rudner (2001)",
}
_NAMES = ["accuracy", "consistency", "kappa", "false_positive", "false_negative"]


def band(by_score: pd.DataFrame, level: float) -> Lead:
    width = by_score["total_up"] - by_score["total_low"]
    answer = (
        f"A {100 * level:g}% band for the true total score is {width.min():.3g} to "
        f"{width.max():.3g} points wide."
    )
    table = by_score.filter(regex="count|total_|scale").round(2)
    methods = (
        "True-score bands generalize the interval of Wilson (1927) to bounded responses. The "
        "method is csem's own, validated by simulation."
    )
    return Lead([answer], [Section("Band by total score", table, max_rows=201)], methods)


def describe(
    facts: Scalars, table: pd.DataFrame, true: pd.DataFrame, forms: pd.DataFrame
) -> Summary:
    note = (
        "A score at or above a cut passes it. False positives pass without a true score that "
        "does; both kinds of error are shares of all persons."
    )
    sections = [Section("Decisions", table[["cut", "csem", *_NAMES]], note)]
    if facts["n_resamples"]:
        limits = table.filter(regex="^(accuracy|consistency)_ci")
        seed = "" if facts["seed"] is None else f", seed {facts['seed']}"
        note = (
            f"{facts['n_resamples']:,} resamples of persons{seed}. They do not cover a misfit of "
            f"the model."
        )
        sections.append(Section(f"{100 * facts['ci_level']:g}% limits", limits, note))
    model = {
        n: v
        for n, v in facts.items()
        if v is not None and n not in _NAMES and not n.startswith("cut_")
    }
    sections += [
        Section("True against observed category", true, "Category h has passed h cuts."),
        Section("One form against another", forms),
        Section("Model", model),
    ]
    return Summary(
        f"Classification accuracy and consistency: {_METHODS[facts['method']]}", sections
    )


def lead(facts: Scalars, table: pd.DataFrame, sections: Sequence[Section]) -> Lead:
    cuts = " and ".join(f"{cut:g}" for cut in table["cut"].iloc[1:])
    answer = [
        f"With {'θ' if facts['method'] == 'rudner' else 'total scores'} cut at {cuts}, "
        f"{facts['accuracy']:.1%} of persons are classified rightly, {facts['false_positive']:.1%} "
        f"too high and {facts['false_negative']:.1%} too low.",
        f"Two forms would agree on {facts['consistency']:.1%} (kappa {facts['kappa']:.2f}).",
        "A score at or above a cut passes it.",
    ]
    methods = (
        f"Classification accuracy and consistency were estimated by the method of "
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
    return Lead(answer, sections[:-2], methods + ".")
