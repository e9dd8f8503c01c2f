"""What subscores say."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from csem._backend import Array
from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import (
    in_digits,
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

_TITLE = "Precision of subscores"
_HEADINGS = {
    "n_items": "items",
    "sd": "SD",
    "erho2": "Eρ²",
    "ci_low_erho2": "interval from",
    "ci_up_erho2": "to",
    "relative_sem": "relative SEM",
    "absolute_sem": "absolute SEM",
    "prmse_own": "by the subscore",
    "prmse_total": "by the total",
    "prmse_both": "by both",
    "value_added": "value added",
    "ci_low_value_added": "interval from",
    "ci_up_value_added": "to",
    "ci_low": "interval from",
    "ci_up": "to",
}


def _formula(weights: Array, names: pd.Index) -> str:
    terms = (
        f"{'−' if w < 0 else '+'} {f'{abs(w):g} × ' * bool(abs(w) != 1)}{name}"
        for w, name in sorted(zip(weights, names, strict=True), key=lambda term: term[0] < 0)
        if w
    )
    return " ".join(terms).removeprefix("+ ")


def _both(score: pd.Series) -> str:
    erho2 = "no generalizability" if math.isnan(score["erho2"]) else f"{score['erho2']:.2f}"
    return f"{erho2} and {in_digits(score['absolute_sem'])} points"


def _precision(subscales: pd.DataFrame, total: pd.Series) -> str:
    return (
        f"The subscales' generalizability runs from {lowest_to_highest(subscales['erho2'], '.2f')}"
        f", with absolute standard errors of {span(subscales['absolute_sem'])} points; the total "
        f"has {_both(total)}."
    )


def _worth(subscales: pd.DataFrame) -> str:
    adds = subscales["value_added"] > 0
    close = (subscales["ci_low_value_added"] < 0) & (subscales["ci_up_value_added"] > 0)
    if adds.all():
        verdict = "Every subscore tells more than the total does, and is worth reporting"
    elif adds.any():
        tell, be = ("tells", "is") if adds.sum() == 1 else ("tell", "are")
        names = some_of(subscales.index[adds])
        verdict = f"Only {names} {tell} more than the total does, and {be} worth reporting"
    else:
        verdict = "No subscore tells more than the total does, so none is worth reporting"
    unsure = f"; for {some_of(subscales.index[close])}, that is uncertain" if close.any() else ""
    return f"{verdict}{unsure}."


def _composites(composites: pd.DataFrame) -> str:
    phrases = [f"{name} has {_both(row)}" for name, row in composites.head(3).iterrows()]
    opening = "The composite" if len(composites) == 1 else "Of the composites,"
    return f"{opening} {in_words(phrases)}." if phrases else ""


def _methods(facts: Scalars, n_subscales: int, n_items: int) -> str:
    errors = (
        "with correlated errors, as the subscales share their raters, tasks or items"
        if facts["linked"]
        else "with independent errors"
    )
    text = (
        f"The responses of {facts['n_persons']:,} persons to {n_items:,} items in {n_subscales} "
        f"subscales were analysed by multivariate generalizability theory (Brennan, 2001), "
        f"{errors}."
    )
    text += missing_methods(facts["n_missing"], scored_zero=not facts["holes"])
    return (
        f"{text} The added value of subscores follows Haberman (2008). Intervals come from the "
        "jackknife over persons (Efron and Tibshirani, 1993). Each person's error variance follows "
        "Brennan (1998). The shrunk CSEM and the true-score bands are csem's own methods, "
        "validated by simulation; the bands build on Wilson (1927) and, for differences, on "
        "Newcombe (1998)."
    )


def lead(facts: Scalars, table: pd.DataFrame, correlations: pd.DataFrame) -> Lead:
    weights, level = facts["weights"], f"Intervals are {100 * facts['ci_level']:g}%."
    subscales, composites = table.iloc[: len(weights)], table.iloc[len(weights) + 1 :]
    columns = ["n_items", "mean", "sd", "erho2", "ci_low_erho2", "ci_up_erho2"]
    shown = in_points(
        table[[*columns, "relative_sem", "absolute_sem"]], table["absolute_sem"].min()
    )
    notes = [f"SEMs are in points of each score. {level}"]
    notes += (
        f"{name} = {_formula(w, subscales.index)}."
        for name, w in zip(composites.index, weights.T[len(weights) + 1 :], strict=True)
    )
    if weights.min() < 0:
        notes.append("Hold a person's difference against its mean, not against 0.")
    if facts["holes"]:
        notes.append("Scores allow for the items that each person left out, and so do the SEMs.")
    sections = [
        Section("Precision of each score", shown, " ".join(notes), 200, True, _HEADINGS),
        Section(
            "Share of each true subscore that is explained",
            subscales.filter(regex="prmse|value_added").round(3),
            "A subscore is worth reporting if it explains more than the total does.",
            100,
            headings=_HEADINGS,
        ),
        Section(
            "Correlations between the subscales",
            correlations.round(2),
            "Disattenuated is that of the true scores. Near 1, two subscales measure the same.",
            200,
            True,
            _HEADINGS,
        ),
    ]
    total = table.iloc[len(weights)]
    answer = [_precision(subscales, total), _composites(composites), _worth(subscales)]
    methods = _methods(facts, len(weights), int(total["n_items"]))
    return Lead(_TITLE, [*answer, left_out(facts["n_dropped"])], sections, methods, table)


def details(lead: Lead, universe_cov: pd.DataFrame, error_cov: pd.DataFrame) -> Summary:
    covariances = [
        Section("Covariances of the true totals", universe_cov),
        Section("Covariances of the relative errors", error_cov),
    ]
    return Summary(lead.title, [*lead.tables, *covariances])
