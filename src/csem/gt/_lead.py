"""What a fit opens with: the answer, the table by total, and the methods paragraph."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from csem._present import Lead, Section
from csem._present.sections import Scalars
from csem._present.words import (
    as_given,
    band_methods,
    in_digits,
    in_points,
    left_out,
    missing_methods,
    smoother_name,
    where_largest,
    with_seed,
)
from csem.gt._settings import Settings
from csem.gt._text import TITLE, overall
from csem.gt._totals import MOST_TOTALS

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "count": "persons",
    "curve_csem_absolute": "absolute CSEM",
    "curve_csem_relative": "relative CSEM",
    "csem_absolute": "absolute CSEM",
    "csem_relative": "relative CSEM",
    "band_low": "band from",
    "band_up": "to",
    "scale_score": "scale score",
    "scale_csem": "CSEM",
    "scale_low": "from",
    "scale_up": "to",
}
"""In the order of the table."""


class Totals(NamedTuple):
    """The table by total, and what its note must say."""

    table: pd.DataFrame
    step: float | None
    level: float
    n_strata: int


def _answer(facts: Scalars) -> list[str]:
    """How reliable the test is, and how large its error."""
    n, planned, sem = facts["n_items"], facts["n_items_d"], facts["absolute_sem"]
    length = f"{round(planned, 1):,g} items"
    projected = facts["projected"]
    total_sem = in_digits(n * sem)
    if projected:
        error = (
            f"Its total would have an absolute standard error of {in_digits(planned * sem)} "
            f"points. On the scale of the {n:,} items given, that is {total_sem}"
        )
    elif facts["holes"]:
        part = "nearly all" if n - 0.05 < planned < n else f"{round(planned, 1):,g} of"
        length = f"{part} {n:,} items answered" if planned < n else length
        error = f"A total prorated to {n:,} items has an absolute standard error of {total_sem}"
    else:
        error = f"The total score has an absolute standard error of {total_sem}"
    be = "would be" if projected else "is"
    if not facts["sigma2_p"] > 0:
        reliable = "Scores differ no more than error explains, so they do not tell persons apart."
    else:
        reliable = (
            f"With {length}, generalizability {be} {facts['erho2']:.2f} for ranking persons, and "
            f"dependability {be} {facts['phi']:.2f} for comparing them with a standard."
        )
    opening = f"These figures are a projection to a test of {length}. " * projected
    return [opening + reliable, f"{error} points ({in_digits(sem)} as a mean item score)."]


def _at_cuts(cuts: pd.DataFrame) -> list[str]:
    sentences = []
    for total, row in cuts.iterrows():
        scaled = (
            f" ({in_digits(row.scale_csem)} on the reported scale)" if "scale_csem" in row else ""
        )
        sentences.append(
            f"At the cut of {total:g}, the CSEM is {in_digits(row.curve_csem_absolute)} points"
            f"{scaled} and dependability Φ(λ) is {row.phi_lambda:.2f}."
        )
    return sentences


def _methods(facts: Scalars, options: Settings, totals: Totals | None) -> str:
    text = (
        f"The responses of {facts['n_persons']:,} persons to {facts['n_items']:,} items were "
        "analysed as a persons × items design in generalizability theory (Brennan, 2001)."
    )
    if facts["n_dropped"]:
        text += f" Another {facts['n_dropped']:,} were left out for missing responses."
    text += missing_methods(facts["n_missing"], scored_zero=options.na_action == "zero")
    text += " Each person's own error variance follows Brennan (1998)"
    text += ", in csem's own extension to incomplete tables" * facts["holes"]
    if options.smooth_degree == 2:
        text += ", as does the quadratic that smooths these over the scores"
    elif options.smooth_degree is not None:
        text += f"; these were smoothed by a polynomial of degree {options.smooth_degree}"
    if options.resamples:
        text += (
            f". Their sampling error comes from {options.n_resamples:,} {options.bootstrap} "
            f"resamples{with_seed(options.seed)}"
        )
    if facts["shrinks"]:
        text += (
            ". The reported conditional SEMs, by score (the curve) and by person (shrunk), are "
            "csem's own empirical-Bayes estimates from those variances, in the spirit of Smyth "
            "(2004); they were checked on held-out items of public data, and are not peer reviewed"
        )
    if facts["projected"]:
        text += (
            f". Coefficients and SEMs are a projection (a D study) to {facts['n_items_d']:,} items"
        )
    return f"{text}. {band_methods(totals.n_strata)}" if totals else f"{text}."


def _note(facts: Scalars, options: Settings, totals: Totals) -> str:
    n, planned = facts["n_items"], round(facts["n_items_d"], 1)
    mean, sd = in_digits(facts["total_mean"], 4), in_digits(facts["total_sd"])
    note = f"Totals have mean {mean} and SD {sd}. "
    if facts["shrinks"]:
        note += "Report the CSEM: csem's curve, in points."
    else:
        kind = "pooled over the persons there" if options.smooth_degree is None else "smoothed"
        note += f"CSEMs are {kind}, and in points of the total."
    note += f" The band holds the true total with {100 * totals.level:g}% confidence."
    if totals.n_strata > 1:
        note += " It allows for the strata; the CSEMs do not, and csem g-study gives ones that do."
    elif facts["mixed_scales"]:
        note += " It is too wide, as the items are on different scales."
    if facts["holes"]:
        note += (
            f" Totals are prorated to {n:,} items. CSEMs and bands are for a person with "
            f"{planned:,g} responses; those with fewer have more error."
        )
    elif planned != n:
        note += f" CSEMs and bands are for {planned:,g} items, on the scale of the {n:,} given."
    return note + (f" Totals are rounded to steps of {totals.step:g}." if totals.step else "")


def _section(title: str, table: pd.DataFrame, note: str, degree: int | None) -> Section:
    """Beside the curve, the published CSEMs are named, and give way on a narrow screen."""
    table = table[[name for name in _HEADINGS if name in table]]
    published = list(table.filter(regex="^csem_"))
    if table.drop(columns=published).isna().to_numpy().any():
        note += " Some totals lie beyond the conversion table, or beyond the band's scale."
    dashes = bool(table[published].isna().to_numpy().any())
    if table.filter(like="curve_").empty:
        note += " A dash marks a score with no positive error variance." * dashes
        return Section(title, table, note, MOST_TOTALS, headings=_HEADINGS)
    narrow = Section(title, table.drop(columns=published), note, MOST_TOTALS, headings=_HEADINGS)
    name = smoother_name(degree)
    headings = {column: f"{column.removeprefix('csem_')[:3]}." for column in published}
    headings[published[0]] = f"{name} {headings[published[0]]}"
    whose = "is Brennan's published one" if degree == 2 else "is from Brennan's error variances"
    note += f" The {name} CSEM {whose}{'; it has gaps' * dashes}."
    return Section(title, table, note, MOST_TOTALS, False, _HEADINGS | headings, narrow)


def lead(
    facts: Scalars,
    options: Settings,
    totals: Totals | None,
    conditioned: pd.DataFrame | None,
    cuts: pd.DataFrame | None,
) -> Lead:
    """The main table is the `conditioned` one, if there is one."""
    tables: list[tuple[str, pd.DataFrame, str]] = []
    sem = facts["n_items"] * facts["absolute_sem"]
    if conditioned is not None:
        note = "These CSEMs are Brennan's, by this variable, and in points of the total score."
        tables.append(("Precision by conditioning value", in_points(conditioned, sem), note))
    if totals:
        note = _note(facts, options, totals)
        tables.append(("Precision by total score", in_points(totals.table, sem), note))
    sections = [_section(*table, options.smooth_degree) for table in tables]
    main: pd.DataFrame = sections[0].body
    scale = "a total" if conditioned is None else "a conditioning value"
    answer = [*_answer(facts), where_largest(_seen(main).iloc[:, 1], scale)]
    answer += [] if cuts is None else _at_cuts(cuts)
    if facts["cutpoint"] is not None:
        answer.append(
            f"At the cutpoint, a mean item score of {facts['cutpoint']:g}, dependability is "
            f"{facts['phi_lambda']:.2f}."
        )
    if facts["projected"] and facts["sigma2_p"] > 0 and not facts["holes"]:
        answer.append(as_given(**facts["whole_test"]))
    answer.append(left_out(facts["n_dropped"]))
    methods = _methods(facts, options, totals)
    return Lead(TITLE, answer, [*sections, overall(facts)], methods, tables[0][1])


def _seen(table: pd.DataFrame) -> pd.DataFrame:
    """From the lowest score that somebody has to the highest."""
    scores = table.index[table["count"] > 0]
    return table.loc[scores[0] : scores[-1]]
