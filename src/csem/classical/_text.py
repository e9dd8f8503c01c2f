"""What the classical results say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from csem._backend import Array
from csem._present import Description, Section
from csem._present.grid import COMMON, Heading, interval, under
from csem._present.numbers import COEFFICIENT, fixed, point_decimals
from csem._present.sections import LIMITS, Scalars, with_interval
from csem._present.words import (
    in_digits,
    in_words,
    left_out,
    missing_methods,
    peak_rows,
    percent_missing,
    span,
    where_largest,
    with_seed,
)
from csem.classical._names import COEFFICIENTS, METHODS

if TYPE_CHECKING:
    import pandas as pd

_SOURCES = {
    "Lord": "the binomial error model (Lord, 1955)",
    "binomial": "the binomial error model (Lord, 1955)",
    "Lord–Keats": "the binomial error model (Lord, 1955) as Keats (1957) adjusted it",
    "Thorndike": "the difference between two half tests (Thorndike, 1951)",
    "Feldt–Qualls": "the differences between parts of the test (Feldt and Qualls, 1996)",
    "Mollenkopf–Feldt": "a polynomial through the differences between parts of the test "
    "(Mollenkopf, 1949; Feldt and Qualls, 1996)",
    "ANOVA": "an analysis of variance at each score (Feldt and Brennan, 1989)",
}
_BY_SCORE = COMMON | {"score": "Total", "csem": "CSEM"}
_BY_SCORE |= under("Reported scale", scale_score="Score", cssem="CSEM")
_COMMON_SCORE = 10
"""Persons at a score from whom on its CSEMs are steady enough to name a peak."""
_OWN_CORRECTION = " The bias correction of the compound binomial scale-score CSEM is csem's own."


def _meaning_of(alpha: float, sem: float) -> str:
    if alpha <= 0:
        return "so the items do not go together, and their total measures nothing"
    return f"so a total score has a standard error of {in_digits(float(sem))} points"


def alpha(value: Array, sem: Array) -> Description:
    import pandas as pd

    table = pd.DataFrame({"Alpha": value.ravel(), "SEM of the total": sem.ravel()})
    digits = {"Alpha": COEFFICIENT, "SEM of the total": point_decimals(sem.min())}
    return Description(
        "Coefficient alpha",
        [] if value.ndim else [f"Coefficient alpha is {value:.2f}, {_meaning_of(value, sem)}."],
        [Section("Estimates", table, own_decimals=digits)],
        "Reliability was estimated by coefficient alpha (Cronbach, 1951).",
    )


def _range_of_errors(table: pd.DataFrame) -> list[str]:
    """Say how far the errors range in a table by score with `csem`, and perhaps `cssem`."""
    errors = table.filter(["csem", "cssem"]).dropna(axis=1, how="all")
    if "csem" not in errors:
        return ["No score has a CSEM."]
    scaled = f", and {span(errors['cssem'])} on the reported scale" if "cssem" in errors else ""
    return [
        f"The CSEM is {span(errors['csem'])} points{scaled}.",
        where_largest(errors["csem"], "a score", "In points it" if scaled else "It"),
    ]


def _errors_by_score(title: str, table: pd.DataFrame, note: str = "") -> Section:
    errors = table.filter(["csem", "cssem"]).dropna(axis=1, how="all")
    return Section(
        title,
        table,
        note,
        201,
        headings=_BY_SCORE | under("Polynomial", slope="Slope", fitted="Fitted score"),
        own_decimals={name: point_decimals(errors[name].max()) for name in errors}
        | {"slope": COEFFICIENT},
        kept=[*errors.idxmin(), *errors.idxmax(), *peak_rows(table["csem"])],
    )


def by_score(method: str, table: pd.DataFrame) -> Description:
    return Description(
        f"CSEM: {method}",
        _range_of_errors(table),
        [_errors_by_score("By total score", table)],
        f"Conditional SEMs of the total score were estimated from {_SOURCES[method]}.",
    )


def compound_binomial(facts: Scalars, table: pd.DataFrame) -> Description:
    raw, scale = facts["reliability_raw"], facts["reliability_scale"]
    overall = {"Persons": facts["n_persons"], "Raw scores": fixed(raw, COEFFICIENT)}
    if scale is not None:
        overall["Scale scores"] = fixed(scale, COEFFICIENT)
    table = table[["count", *table.columns.drop("count")]]
    own = _OWN_CORRECTION if "cssem" in table else ""
    return Description(
        "CSEM: compound binomial",
        [f"The reliability of the raw score is {raw:.2f}.", *_range_of_errors(table)],
        [
            Section("Reliability", overall),
            _errors_by_score("By score", table, "Root mean squares over the persons there."),
        ],
        f"Conditional SEMs of {facts['n_persons']:,} persons were estimated from the compound "
        f"binomial error model (Feldt and Brennan, 1989).{own}",
    )


def polynomial(table: pd.DataFrame, r_squared: Array, degree: int) -> Description:
    chosen = {f"{name}_{degree}": name for name in ("cssem", "slope", "fitted")}
    shown = table[["csem", "scale_score", *chosen]].rename(columns=chosen)
    fits = {f"Degree {k}": f"{r:.6f}" for k, r in enumerate(r_squared, 1)}
    return Description(
        "Scale-score CSEM by the polynomial method",
        _range_of_errors(shown),
        [_errors_by_score(f"By total score, with degree {degree}", shown), Section("R²", fits)],
        "Conditional SEMs on the reported scale are those of the total times the slope of a "
        f"polynomial of degree {degree} through the conversion table.",
    )


def _reliability_answer(facts: Scalars, items: pd.DataFrame | None) -> list[str]:
    answer = [
        f"Coefficient alpha is {facts['alpha']:.2f} ({interval(facts['ci_level'])} "
        f"{facts['alpha_ci_low']:.2f} to {facts['alpha_ci_up']:.2f}), "
        f"{_meaning_of(facts['alpha'], facts['alpha_sem'])}."
    ]
    if not math.isnan(facts.get("omega", math.nan)):
        answer.append(
            f"McDonald's omega is {facts['omega']:.2f} ({facts['omega_ci_low']:.2f} to "
            f"{facts['omega_ci_up']:.2f})."
        )
    if facts["alpha"] > 0:
        answer.append("The error varies with the score; csem gt shows how.")
    if items is not None and items["alpha_without"].max() > max(facts["alpha"] + 0.005, 0):
        without = items["alpha_without"]
        answer.append(f"Without item {without.idxmax()}, alpha is {without.max():.2f}.")
    return answer


def _coefficients(facts: Scalars, table: pd.DataFrame) -> Section:
    note = (
        f"{facts['ci_method'].capitalize().replace('Bca', 'BCa')} intervals from "
        f"{facts['n_resamples']:,} resamples of persons{with_seed(facts['seed'])}. The SEM is the "
        "standard error of measurement of the total score; the SE is that of the coefficient."
    )
    if "omega" in table.index and facts["ci_method"] == "studentized":
        note += " Omega has no studentized interval; its limits are percentile ones."
    title = f"Coefficients for {facts['n_persons']:,} persons, {facts['n_items']:,} items"
    return Section(
        title + (f", {percent_missing(facts):.1f}% missing" if facts["n_missing"] else ""),
        table,
        note,
        headings=COMMON | {"coefficient": "Coefficient", "sem": "SEM"},
        intervals={"estimate": LIMITS},
        ci_level=facts["ci_level"],
        decimals=COEFFICIENT,
        own_decimals={"sem": point_decimals(table["sem"].min())},
        labels=COEFFICIENTS,
    )


def _items(items: pd.DataFrame) -> Section:
    return Section(
        "Items",
        items,
        max_rows=500,
        ranked=True,
        headings=COMMON
        | {"item_rest": "Correlation with the rest", "alpha_without": "Alpha without it"},
        decimals=COEFFICIENT,
        kept=items["alpha_without"].dropna().nlargest(1).index.tolist(),
    )


def _headline(facts: Scalars) -> dict[str, str]:
    cells = {"Persons": f"{facts['n_persons']:,}", "Items": f"{facts['n_items']:,}"}
    for name in filter(facts.__contains__, ("alpha", "omega")):
        numbers = (facts[f"{name}{end}"] for end in ("", "_ci_low", "_ci_up"))
        cells |= with_interval(name.capitalize(), numbers, COEFFICIENT, facts["ci_level"])
    return cells | {"SEM": fixed(facts["alpha_sem"], point_decimals(facts["alpha_sem"]))}


def reliability(
    facts: Scalars, table: pd.DataFrame, items: pd.DataFrame | None, pairwise: bool
) -> Description:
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
    cautions = [left_out(facts["n_dropped"])]
    if pairwise:
        methods += " Each covariance came from the persons who answered both items."
        answered = facts["n_items"] * (1 - percent_missing(facts) / 100)
        cautions.append(
            f"These figures are for all {facts['n_items']:,} items. Persons answered "
            f"{answered:.3g} on average, and a score from fewer items is less reliable."
        )
    else:
        methods += missing_methods(facts["n_missing"], scored_zero=True)
    whole = _coefficients(facts, table)
    main = replace(whole, body=table[["estimate", "se", "ci_low", "ci_up", "sem"]])
    return Description(
        "Reliability of the total score",
        _reliability_answer(facts, items),
        [main, *([] if items is None else [_items(items)])],
        methods,
        cautions,
        short_table=whole,
        random=True,
        headline=_headline(facts),
    )


def _compared(title: str, table: pd.DataFrame, prefix: str, note: str) -> Section:
    """`table` has a first column, and then one for each method with `prefix` before its name."""
    errors, headings = table.iloc[:, 1:], dict[str, Heading](COMMON, score="Total", **METHODS)
    return Section(
        title,
        table.rename(columns=lambda name: name.removeprefix(prefix)),
        note,
        201,
        headings=headings | under("G theory", gt_absolute="Absolute", gt_relative="Relative"),
        decimals=point_decimals(errors.max().max()),
        own_decimals={"scale_score": None},
    )


def comparison(facts: Scalars, table: pd.DataFrame, methods: Sequence[str]) -> Description:
    import pandas as pd

    absolute = (METHODS[m] for m in ("lord", "compound_binomial") if m in methods)
    note = in_words(["G theory's absolute CSEM", *absolute])
    note = f"Differences in item difficulty count as error only in {note}."
    if (csems := table.filter(regex="^csem_")).isna().to_numpy().any():
        note += " A dash marks a negative error variance."
    short = _compared("By total score", table[["count"]].join(csems), "csem_", note)
    median = csems.median(axis=1)
    common = median[table["count"] >= min(_COMMON_SCORE, table["count"].max())]
    main = replace(short, body=short.body.assign(Median=median), kept=peak_rows(common))  # type: ignore[union-attr]
    names = {"Total score": "sem_"} | (
        {"Scale score": "scale_sem_"} if facts["scale_degree"] else {}
    )
    sems = pd.DataFrame({n: {m: facts[prefix + m] for m in methods} for n, prefix in names.items()})
    answer = [
        f"The methods put the standard error of a total score at {span(sems['Total score'])} "
        "points.",
        where_largest(common, "a total", "Among common scores, their median"),
    ]
    digits = {name: point_decimals(column.min()) for name, column in sems.items()}
    overall = Section(
        "Overall SEM", sems.rename_axis("Method"), own_decimals=digits, labels=METHODS
    )
    tables = [main, overall]
    if degree := facts["scale_degree"]:
        answer.append(f"On the reported scale they give {span(sems['Scale score'])}.")
        note = (
            f"The raw CSEM times the slope of a polynomial of degree {degree}; the binomial "
            "methods use the conversion table itself."
        )
        scaled = table.filter(regex="^scale_score|^cssem_")
        tables.append(_compared("On the reported scale", scaled, "cssem_", note))
    own = _OWN_CORRECTION if "cssem_compound_binomial" in table else ""
    binomial = "Lord, 1955; Keats, 1957; " if "lord" in methods else ""
    return Description(
        f"CSEM methods compared: {facts['n_persons']:,} persons",
        answer,
        tables,
        f"Conditional SEMs of the total of {facts['n_items']:,} items were estimated in "
        f"{facts['n_persons']:,} persons by classical methods (Mollenkopf, 1949; Thorndike, 1951; "
        f"{binomial}Feldt and Brennan, 1989; Feldt and Qualls, 1996) and by generalizability "
        f"theory (Brennan, 1998).{own}",
        [left_out(facts["n_dropped"])],
        short_table=short,
        headline={
            "Persons": f"{facts['n_persons']:,}",
            "Items": f"{facts['n_items']:,}",
            **{f"SEM, {name.lower()}": span(column) for name, column in sems.items()},
        },
    )
