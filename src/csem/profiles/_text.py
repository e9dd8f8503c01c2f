"""What subscores say."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from csem._backend import Array
from csem._present import Description, Section
from csem._present.grid import COMMON, under
from csem._present.numbers import (
    COEFFICIENT,
    coefficients_among,
    decimals_for,
    fixed,
    point_decimals,
)
from csem._present.sections import LIMITS, Scalars, limits_of
from csem._present.words import (
    in_digits,
    in_words,
    left_out,
    lowest_to_highest,
    missing_methods,
    some_of,
    span,
)

if TYPE_CHECKING:
    import pandas as pd


def _formula(weights: Array, names: pd.Index) -> str:
    terms = (
        f"{'−' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} × '}{name}"
        for w, name in sorted(zip(weights, names, strict=True), key=lambda term: term[0] < 0)
        if w
    )
    return " ".join(terms).removeprefix("+ ")


def _both(score: pd.Series) -> str:
    reliability = "no reliability" if math.isnan(score["erho2"]) else "a reliability of {:.2f}"
    error = f"a standard error of {in_digits(score['absolute_sem'])} points"
    return f"{reliability.format(score['erho2'])} and {error}"


def _precision(subscales: pd.DataFrame, total: pd.Series) -> str:
    return (
        f"The subscales' alpha runs from {lowest_to_highest(subscales['erho2'], '.2f')}, with "
        f"absolute standard errors of {span(subscales['absolute_sem'])} points; the total has "
        f"{_both(total)}."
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
    text += missing_methods(facts["n_missing"], scored_zero=not facts["incomplete"])
    return (
        f"{text} A subscale's generalizability coefficient is coefficient alpha (Cronbach, 1951)."
        " The added value of subscores follows Haberman (2008). Intervals come from the "
        "jackknife over persons (Efron and Tibshirani, 1993). Each person's error variance follows "
        "Brennan (1998). The shrunk CSEM and the true-score bands are csem's own methods, "
        "validated by simulation; the bands build on Wilson (1927) and, for differences, on "
        "Newcombe (1998)."
    )


def _scores(facts: Scalars, table: pd.DataFrame) -> Section:
    weights = facts["weights"]
    n = len(weights)
    of_sums = "it allows for their shared errors" if facts["linked"] else "it is stratified alpha"
    notes = [
        f"The reliability (Eρ²) of a subscale is coefficient alpha; for sums of them, {of_sums}.",
        "SEMs are in points of each score.",
    ]
    notes += (
        f"{name} = {_formula(w, table.index[:n])}."
        for name, w in zip(table.index[n + 1 :], weights.T[n + 1 :], strict=True)
    )
    if weights.min() < 0:
        notes.append("Hold a person's difference against its mean, not against 0.")
    if facts["incomplete"]:
        notes.append("Scores allow for the items that each person left out, and so do the SEMs.")
    return Section(
        "Precision of each score",
        table,
        " ".join(notes),
        max_rows=200,
        ranked=True,
        headings=COMMON | {"score": "Score", "erho2": "Alpha"},
        intervals=limits_of("erho2"),
        ci_level=facts["ci_level"],
        decimals=point_decimals(table["absolute_sem"].min()),
        own_decimals=coefficients_among(table),
    )


def _explained(subscales: pd.DataFrame, level: float) -> Section:
    sources = under("Explained by", prmse_own="Subscore", prmse_total="Total", prmse_both="Both")
    return Section(
        "Is each subscore worth reporting?",
        subscales.filter(regex="prmse|value_added"),
        "The share of the variance of each true subscore that the observed scores explain. A "
        "subscore is worth reporting if it explains more than the total does.",
        100,
        headings={"score": "Subscale", "value_added": "Value added", **sources},
        decimals=COEFFICIENT,
        intervals=limits_of("value_added"),
        ci_level=level,
    )


def _correlations(correlations: pd.DataFrame, level: float) -> Section:
    above_1 = bool((correlations > 1).any(axis=None))
    return Section(
        "Correlations between the subscales",
        correlations,
        "Where the true scores correlate near 1, two subscales measure the same."
        + (" A value above 1 comes of correcting for error; read it as 1." if above_1 else ""),
        max_rows=200,
        ranked=True,
        headings={"first": "Subscale", "second": "With"}
        | under("Correlation", observed="Observed", disattenuated="True scores"),
        decimals=COEFFICIENT,
        intervals={"disattenuated": LIMITS},
        ci_level=level,
    )


def _covariances(title: str, table: pd.DataFrame) -> Section:
    decimals = decimals_for(table.to_numpy().ravel())
    return Section(title, table.rename_axis("Subscale"), decimals=decimals)


def describe(
    facts: Scalars,
    table: pd.DataFrame,
    correlations: pd.DataFrame,
    universe_cov: pd.DataFrame,
    error_cov: pd.DataFrame,
) -> Description:
    n, level, whole = len(facts["weights"]), facts["ci_level"], _scores(facts, table)
    subscales, total, composites = table.iloc[:n], table.iloc[n], table.iloc[n + 1 :]
    columns = "n_items mean sd erho2 ci_low_erho2 ci_up_erho2 relative_sem absolute_sem"
    main = replace(whole, body=table[columns.split()])
    return Description(
        "Precision of subscores",
        [_precision(subscales, total), _composites(composites), _worth(subscales)],
        [main, _explained(subscales, level), _correlations(correlations, level)],
        _methods(facts, n, int(total["n_items"])),
        [left_out(facts["n_dropped"])],
        lambda: [
            _covariances("Covariances of the true totals", universe_cov),
            _covariances("Covariances of the relative errors", error_cov),
        ],
        short_table=whole,
        headline={"Persons": f"{facts['n_persons']:,}"}
        | {f"Alpha, {name}": fixed(x, COEFFICIENT) for name, x in table["erho2"].items()},
    )
