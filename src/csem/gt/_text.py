"""What a fit says: the answer, the main tables and the methods paragraph."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem._present import Description, Section
from csem._present.grid import COMMON, Heading, under
from csem._present.numbers import COEFFICIENT, decimals_for, fixed, point_decimals
from csem._present.sections import Scalars
from csem._present.words import (
    MOST_CUTS_NAMED,
    as_given,
    band_methods,
    in_digits,
    in_sentence,
    left_out,
    missing_methods,
    peak_rows,
    smoother_name,
    span,
    where_largest,
    with_seed,
)
from csem.gt._columns.person_table import PersonTable
from csem.gt._estimate.pooled import overall_precision
from csem.gt._settings import Settings
from csem.gt._tables.details import GTSummary as GTSummary  # The pickles of 0.1 look for it here.
from csem.gt._tables.details import details, uncertainty
from csem.gt._tables.totals import MOST_TOTALS, by_conditioning, total_rows, total_table

if TYPE_CHECKING:
    import pandas as pd

_TITLE = "Conditional SEMs: generalizability theory, persons × items"
_COLUMNS = "count curve_csem_absolute curve_csem_relative csem_absolute csem_relative band_low "
_COLUMNS += "band_up scale_score scale_csem scale_low scale_up"
_SCALE = under("Reported scale", scale_score="Score", scale_csem="CSEM")


class TotalTable(NamedTuple):
    """The table by total; the level of its band, and the strata that the band allows for."""

    table: pd.DataFrame
    level: float
    n_strata: int = 1


def _facts(persons: PersonTable, scalars: Scalars) -> dict[str, Any]:
    pooled, n = persons.pooled, scalars["n_persons"]
    given = overall_precision(pooled, np.float64(pooled.n_items))
    return {
        **scalars,
        "cutpoint": pooled.cutpoint,
        "projected": pooled.projected,
        "incomplete": bool(pooled.missing_answers),
        "mixed_scales": bool(pooled.mixed_range),
        "shrinks": persons.shrinks,
        "total_mean": pooled.n_items * pooled.grand_mean,
        "total_sd": pooled.n_items * pooled.score_sd * (n / (n - 1)) ** 0.5,
        "whole_test": given if pooled.projected and not pooled.missing_answers else None,
        "decimals": point_decimals(pooled.n_items * scalars["absolute_sem"]),
    }


def _answer(facts: Scalars) -> list[str]:
    """How reliable the test is, and how large its error."""
    n, planned, sem = facts["n_items"], facts["n_items_d"], facts["absolute_sem"]
    length, be = f"With {round(planned, 1):,g} items", "is"
    error = "The total score has an absolute standard error of "
    if facts["projected"]:
        length = f"In a projection to a test of {round(planned, 1):,g} items"
        be = "would be"
        error = (
            f"Its total would have an absolute standard error of {in_digits(planned * sem)} "
            f"points; on the scale of the {n:,} items given, that is "
        )
    elif facts["incomplete"]:
        part = "nearly all" if n - 0.05 < planned < n else f"{round(planned, 1):,g} of"
        length = f"With {part} {n:,} items answered" if planned < n else length
        error = f"A total prorated to {n:,} items has an absolute standard error of "
    error += f"{in_digits(n * sem)} points ({in_digits(sem)} as a mean item score)."
    if not facts["sigma2_p"] > 0:
        alike = "differ no more than error explains, so they do not tell persons apart."
        return [f"{length}, scores {alike}" if facts["projected"] else f"Scores {alike}", error]
    reliable = (
        f"{length}, generalizability {be} {facts['erho2']:.2f} for ranking persons, and "
        f"dependability {be} {facts['phi']:.2f} for comparing them with a standard."
    )
    given = facts["whole_test"]
    return [reliable, error, as_given(given["erho2"], given["phi"]) if given else ""]


def _at_cuts(cuts: pd.DataFrame) -> str:
    if len(cuts) > MOST_CUTS_NAMED:
        return (
            f"At the cuts, the CSEM is {span(cuts['curve_csem_absolute'])} points and "
            f"dependability Φ(λ) is {span(cuts['phi_lambda'], '.2f')}."
        )
    clauses = (
        f"the cut of {total:g}, the CSEM is {in_digits(row.curve_csem_absolute)} points"
        + (f" ({in_digits(row.scale_csem)} on the reported scale)" if "scale_csem" in row else "")
        + f" and dependability Φ(λ) is {in_sentence(row.phi_lambda, '.2f')}"
        for total, row in cuts.iterrows()
    )
    return f"At {'; at '.join(clauses)}."


def _methods(facts: Scalars, options: Settings, n_strata: int) -> str:
    text = (
        f"The responses of {facts['n_persons']:,} persons to {facts['n_items']:,} items were "
        "analysed as a persons × items design in generalizability theory (Brennan, 2001)."
    )
    if facts["n_dropped"]:
        text += f" Another {facts['n_dropped']:,} were left out for missing responses."
    text += missing_methods(facts["n_missing"], scored_zero=options.na_action == "zero")
    text += " Each person's own error variance follows Brennan (1998)"
    if facts["incomplete"]:
        text += ", in csem's own extension to incomplete tables"
    if options.smooth_degree == 2:
        text += ", as does the quadratic that smooths these over the scores"
    elif options.smooth_degree is not None:
        text += f"; these were smoothed by a polynomial of degree {options.smooth_degree}"
    if options.resamples:
        text += (
            f". Their sampling error comes from {options.n_resamples:,} {options.bootstrap} "
            f"resamples (Efron and Tibshirani, 1993){with_seed(options.seed)}"
        )
    text += ". The calibrated limits of a person's CSEM are csem's own, validated by simulation"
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
    return f"{text}. {band_methods(n_strata)}"


def _note(facts: Scalars, options: Settings, totals: TotalTable, step: float | None) -> str:
    n, planned = facts["n_items"], round(facts["n_items_d"], 1)
    mean, sd = (fixed(facts[name], facts["decimals"]) for name in ("total_mean", "total_sd"))
    note = f"Totals have mean {mean} and SD {sd}. "
    if facts["shrinks"]:
        note += "The CSEM, in points, is the one to report."
    else:
        kind = "pooled over the persons there" if options.smooth_degree is None else "smoothed"
        note += f"CSEMs are {kind}, and in points of the total."
    note += " The band is for the true total."
    if totals.n_strata > 1:
        note += " It allows for the strata; the CSEMs do not, and csem g-study gives ones that do."
    elif facts["mixed_scales"]:
        note += " It is too wide, as the items are on different scales."
    if facts["incomplete"]:
        note += (
            f" Totals are prorated to {n:,} items. CSEMs and bands are for a person with "
            f"{planned:,g} responses; those with fewer have more error."
        )
    elif planned != n:
        note += f" CSEMs and bands are for {planned:,g} items, on the scale of the {n:,} given."
    return note + (f" Totals are rounded to steps of {step:g}." if step else "")


def _seen_csem(section: Section) -> pd.Series:
    """The first CSEM as it is shown, from the lowest score that somebody has to the highest."""
    table = replace(section, body=section.body.iloc[:, :2]).rounded()  # type: ignore[union-attr]
    scores = table.index[table["count"] > 0]
    return table.loc[scores[0] : scores[-1]].iloc[:, 1]


def _by_score(whole: Section, degree: int | None, level: float, cuts: list[float]) -> Section:
    """Beside the curve, the published CSEMs are named, and give way on a narrow screen."""
    body: pd.DataFrame = whole.body
    table = body[[name for name in _COLUMNS.split() if name in body]]
    note = whole.note
    published = list(table.filter(regex="^csem_"))
    curved = not table.filter(like="curve_").empty
    if table.drop(columns=published).isna().to_numpy().any():
        note += " Some totals lie beyond the conversion table, or beyond the band's scale."
    name, band = smoother_name(degree), f"{100 * level:g}% band"
    other = f"{name.capitalize()} CSEM" if curved else "CSEM"
    headings: dict[str, Heading] = {
        **COMMON,
        "conditioning_value": "Value",
        **under(other, csem_absolute="Absolute", csem_relative="Relative"),
        "band": band,
        **_SCALE,
        **under("Reported scale", scale_band=band),
    }
    bands = {"band": ("band_low", "band_up"), "scale_band": ("scale_low", "scale_up")}
    section = replace(whole, body=table, note=note, headings=headings, intervals=bands)
    section = replace(section, kept=[*cuts, *peak_rows(_seen_csem(section))])
    dashes = bool(table[published].isna().to_numpy().any())
    if not curved:
        if dashes:
            note += " A dash marks a score with no positive error variance."
        return replace(section, note=note)
    whose = "is Brennan's published one" if degree == 2 else "is from Brennan's error variances"
    note += f" The {name} CSEM {whose}{'; it has gaps' if dashes else ''}."
    return replace(section, note=note, narrow=replace(section, body=table.drop(columns=published)))


def _overall(facts: Scalars) -> Section:
    import pandas as pd

    n, planned, projected = facts["n_items"], facts["n_items_d"], facts["projected"]
    kinds = [("absolute", "Dependability Φ", "phi"), ("relative", "Generalizability Eρ²", "erho2")]
    tests = [(planned, facts, *kind) for kind in kinds]
    if facts["cutpoint"] is not None:
        tests.append((planned, facts, "absolute", f"Φ(λ) at {facts['cutpoint']:g}", "phi_lambda"))
    if given := facts["whole_test"]:
        tests += [(n, given, *kind) for kind in kinds]
    rows = []
    for length, test, error, name, coefficient in tests:
        sem = float(test[f"{error}_sem"])
        row = {"error": error.capitalize(), "length": float(round(length, 1)), "name": name}
        row |= {"value": float(test[coefficient]), "own": length * sem, "total": n * sem}
        rows.append(row | {"mean": sem, "variance": float(test[f"{error}_error_var"])})
    table = pd.DataFrame(rows).drop(columns=[] if projected else ["own"])
    title, of_total = "Overall precision", "Total"
    if projected:
        title += f" (a projection to {round(planned, 1):,g} items)"
        of_total = f"Scaled to {n:,}"
    return Section(
        title,
        table,
        "Absolute error counts the luck of easy or hard items, as a fixed standard must. Relative "
        "error, for ranking, does not.",
        headings={"error": "Error", "length": "Items", "name": "Coefficient", "value": "Value"}
        | under("SEM", own="Total", total=of_total, mean="Mean score")
        | {"variance": "Error variance"},
        decimals=facts["decimals"],
        own_decimals={
            "length": None,
            "value": COEFFICIENT,
            "mean": point_decimals(facts["absolute_sem"]),
            "variance": decimals_for(table["variance"]),
        },
    )


def _cuts(cuts: pd.DataFrame, decimals: int) -> Section:
    return Section(
        "Precision at the cuts",
        cuts,
        "For a person whose observed total is the cut.",
        headings=COMMON | _SCALE | {"total": "Cut", "phi_lambda": "Dependability Φ(λ)"},
        decimals=decimals,
        own_decimals={"phi_lambda": COEFFICIENT, "scale_score": None},
    )


def _of_bootstrap(means: pd.DataFrame, options: Settings) -> str:
    if options.bootstrap == "person" or not means["se_boot"].iloc[0] > 0:
        return ""
    return (
        "The bootstrap gives a person's own CSEM a standard error of "
        f"{in_digits(means['se_boot'].iloc[0])} points, on average."
    )


def _headline(facts: Scalars) -> dict[str, str]:
    points = {"Mean": facts["total_mean"], "SD": facts["total_sd"]}
    points |= {
        f"{e.capitalize()} SEM": facts["n_items"] * facts[f"{e}_sem"]
        for e in ("relative", "absolute")
    }
    return {
        "Persons": f"{facts['n_persons']:,}",
        "Items": f"{facts['n_items']:,}",
        **{name: fixed(value, facts["decimals"]) for name, value in points.items()},
        "Eρ²": fixed(facts["erho2"], COEFFICIENT),
        "Φ": fixed(facts["phi"], COEFFICIENT),
    }


def describe(
    persons: PersonTable,
    scalars: Scalars,
    anova: pd.DataFrame,
    totals: TotalTable | None,
    cuts: pd.DataFrame | None,
) -> Description:
    """Describe a fit. With a conditioning variable, the main table is by that.

    What would make Dask read its files again waits among the details.
    """
    facts = _facts(persons, scalars)
    options = persons.settings
    lazy = persons.rows.lazy
    marked = [] if cuts is None else cuts.index.tolist()

    def unformatted(title: str, table: pd.DataFrame, note: str) -> Section:
        own = {"scale_score": None}
        return Section(
            title, table, note, MOST_TOTALS, decimals=facts["decimals"], own_decimals=own
        )

    def total_section() -> Section:
        own = totals or TotalTable(total_table(persons), options.ci_level)
        note = _note(facts, options, own, total_rows(persons).step)
        return unformatted("Precision by total score", own.table, note)

    def shown(section: Section) -> Section:
        level = totals.level if totals else options.ci_level
        return _by_score(section, options.smooth_degree, level, marked)

    whole, files_may_be_gone = [], lazy and not persons.shrinks
    if options.custom_conditioning and not files_may_be_gone:
        note = "These CSEMs are Brennan's, by this variable, and in points of the total score."
        table = by_conditioning(persons)
        whole.append(unformatted("Precision by conditioning value", table, note))
    later = options.custom_conditioning and not totals
    if not later and not files_may_be_gone:
        whole.append(total_section())
    by_score = list(map(shown, whole))
    tables, answer = [*by_score[:1], _overall(facts)], _answer(facts)
    if cuts is not None:
        tables.append(_cuts(cuts, facts["decimals"]))
        answer.append(_at_cuts(cuts))
    if facts["cutpoint"] is not None:
        answer.append(
            f"At the cutpoint, a mean item score of {facts['cutpoint']:g}, dependability is "
            f"{in_sentence(facts['phi_lambda'], '.2f')}."
        )
    scale = "a conditioning value" if options.custom_conditioning else "a total"
    for csem in map(_seen_csem, by_score[:1]):
        error = "relative" if "relative" in str(csem.name) else "absolute"
        subject = "The relative error" if error == "relative" else "The error"
        overall = facts["n_items"] * facts[f"{error}_sem"]
        answer.append(where_largest(csem, scale, subject, overall=overall))
    if options.bootstrap and not lazy:
        tables.append(uncertainty(persons, facts["decimals"]))
        answer.append(_of_bootstrap(tables[-1].body, options))

    def more_sections() -> list[Section]:
        waiting = [shown(total_section())] if later and not files_may_be_gone else []
        return [*waiting, *details(persons, facts, anova)]

    return Description(
        _TITLE,
        answer,
        [*tables, *by_score[1:]],
        _methods(facts, options, totals.n_strata if totals else 1),
        [left_out(facts["n_dropped"])],
        more_sections,
        short_table=next(iter(whole), None),
        random=options.resamples,
        headline=_headline(facts),
    )
