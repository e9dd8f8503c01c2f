"""What bands and classifications say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import chain
from typing import TYPE_CHECKING

from csem._calls import listing
from csem._data.score_scale import between_cuts
from csem._present import Description, Section
from csem._present.grid import COMMON, DECISIONS, under
from csem._present.numbers import COEFFICIENT, PERCENT, fixed, format_value, point_decimals
from csem._present.sections import Scalars
from csem._present.words import band_methods, errors_at_cuts, in_words, left_out, span, with_seed
from csem.decisions._kernels import STATISTICS

if TYPE_CHECKING:
    import pandas as pd

_FEW_PERSONS = 500
_METHODS = {
    "livingston_lewis": "Livingston and Lewis (1995)",
    "hanson_brennan": "Hanson and Brennan (1990)",
    "lee": "Lee (2010)",
    "rudner": "Rudner (2001)",
}


def band(facts: Scalars, by_score: pd.DataFrame, n_strata: int) -> Description:
    name, table = f"{100 * facts['ci_level']:g}% band", by_score.filter(regex="count|total_|scale")
    table.insert(3, "width", width := table["total_up"] - table["total_low"])
    section = Section(
        "Band by total score",
        table,
        max_rows=201,
        headings=COMMON
        | {"score": "Total", "band": name, "width": "Width"}
        | under("Reported scale", scale_score="Score", scale_band=name),
        intervals={"band": ("total_low", "total_up"), "scale_band": ("scale_low", "scale_up")},
        decimals=point_decimals(width.max()),
        own_decimals={"scale_score": None},
        kept=[width.idxmin(), width.idxmax()] if width.notna().any() else [],
    )
    test = {"Persons": facts["n_persons"], "Items": facts["n_items"]}
    if math.isfinite(facts["df"]):
        test["Degrees of freedom"] = fixed(facts["df"], 1)
    return Description(
        "True-score bands",
        [f"A {name} for the true total score is {span(width)} points wide."],
        [section],
        band_methods(n_strata),
        details=lambda: [Section("What the band rests on", test)],
    )


def _as_stated(table: pd.DataFrame) -> pd.DataFrame:
    """With the cuts and their CSEMs on the reported scale, if they were given on it."""
    if "scale_cut" not in table:
        return table
    return table.assign(cut=table["scale_cut"], csem=table["scale_csem"], unscaled=table["cut"])


def _by_cut(facts: Scalars, table: pd.DataFrame, columns: pd.DataFrame) -> pd.DataFrame:
    cuts = [f"{cut:g}" for cut in table["cut"].dropna()]
    if levels := facts["levels"]:
        cuts = [f"{cut} ({level})" for cut, level in zip(cuts, levels[1:], strict=True)]
    return columns.set_axis(["All cuts"] * (len(table) - len(cuts)) + cuts).rename_axis("Cut")


def _decisions(facts: Scalars, table: pd.DataFrame) -> Section:
    note = (
        "A score at or above a cut passes it. Accuracy is how often the category is the true one, "
        "and consistency how often two forms agree. The CSEM is at a true score equal to the cut, "
        "not at an observed one."
    )
    intervals = {}
    if facts["n_resamples"]:
        intervals = {n: (f"{n}_ci_low", f"{n}_ci_up") for n in ("accuracy", "consistency")}
        note += (
            f" The intervals come from {facts['n_resamples']:,} resamples of persons"
            f"{with_seed(facts['seed'])}. They do not cover a misfit of the model."
        )
        if facts["n_persons"] < _FEW_PERSONS:
            note += (
                f" With fewer than {_FEW_PERSONS} persons they can lie too high: 95% ones cover as "
                "little as 84%."
            )
    shares = 100 * table[[*DECISIONS, *chain(*intervals.values())]]
    return Section(
        "Decisions",
        _by_cut(facts, table, shares.join(table[["kappa", "csem"]])),
        note,
        len(table) + 1,
        headings=DECISIONS
        | {"kappa": "Kappa", "csem": "Scale CSEM" if "unscaled" in table else "CSEM"},
        decimals=PERCENT,
        own_decimals={"kappa": COEFFICIENT, "csem": point_decimals(table["csem"].min())},
        intervals=intervals,
        ci_level=facts["ci_level"],
    )


def _crossed(
    title: str, square: pd.DataFrame, names: tuple[str, str], rows: list[str], columns: list[str]
) -> Section:
    """`names` head the labels of the `rows`, and those of the `columns`."""
    table = 100 * square.set_axis(rows).set_axis(columns, axis=1).rename_axis(names[0])
    headings = {column: (names[1], column) for column in columns}
    return Section(title, table, "In percent of all persons.", headings=headings, decimals=PERCENT)


def _model(facts: Scalars) -> Section:
    beta = (f"{facts[f'beta_{name}']:.3f}" for name in ("alpha", "beta", "lower", "upper"))
    rows = {
        "Persons": facts["n_persons"],
        "Persons left out": facts["n_dropped"],
        "Possible totals": f"{facts['score_low']:g} to {facts['score_high']:g}",
        "Reliability": fixed(facts["reliability"], COEFFICIENT),
        "Effective test length": fixed(facts["effective_length"], 1),
        "Beta distribution of true scores": "shapes {} and {}, from {} to {}".format(*beta),
        "Moments fitted": facts["n_moments"],
    }
    if facts["method"] == "hanson_brennan":
        rows["Lord's k"] = fixed(facts["lords_k"], COEFFICIENT)
    return Section("Model", rows, "True scores are proportions of the range of the totals.")


def _answer(facts: Scalars, at_cuts: pd.DataFrame) -> list[str]:
    unit = "θ" if facts["method"] == "rudner" else "total scores"
    unit = "scale scores" if "unscaled" in at_cuts else unit
    return [
        f"With {unit} cut at {in_words(f'{cut:g}' for cut in at_cuts['cut'])}, "
        f"{facts['accuracy']:.1%} of persons are classified rightly, {facts['false_positive']:.1%} "
        f"too high and {facts['false_negative']:.1%} too low.",
        f"Two forms would agree on {facts['consistency']:.1%} (kappa {facts['kappa']:.2f}).",
        errors_at_cuts(at_cuts.set_index("cut")["csem"].dropna()),
    ]


def _unscaled(facts: Scalars, at_cuts: pd.DataFrame) -> str:
    if "unscaled" not in at_cuts:
        return ""
    what = "are values of θ" if facts["method"] == "rudner" else "take totals"
    unscaled = listing(at_cuts["unscaled"].round(3))
    return f"Scale scores of {listing(at_cuts['cut'])} {what} of {unscaled}."


def _methods(facts: Scalars) -> str:
    text = (
        "Classification accuracy and consistency were estimated by the method of "
        f"{_METHODS[facts['method']]}"
    )
    if facts["reliability"] is not None:
        text += (
            f", from {facts['n_persons']:,} totals with a reliability of "
            f"{facts['reliability']:.3f} and a beta distribution of true scores fitted to "
            f"{facts['n_moments']} moments"
        )
    if facts["n_resamples"]:
        text += f". Percentile intervals come from {facts['n_resamples']:,} resamples of persons"
        text += with_seed(facts["seed"])
    return f"{text}."


def classification(
    facts: Scalars,
    table: pd.DataFrame,
    true_cuts: Sequence[float],
    accuracy: pd.DataFrame,
    consistency: pd.DataFrame,
) -> Description:
    n_cuts = len(table) - 1
    table = table.iloc[1:] if n_cuts == 1 else table  # Overall is then the one cut.
    rows = _as_stated(table)
    at_cuts = rows.iloc[-n_cuts:]
    observed = facts["levels"] or between_cuts(at_cuts["cut"].tolist())
    true = facts["levels"] or between_cuts(true_cuts)
    names = "True category", "Observed category"
    forms = _crossed(
        "One form against another", consistency, ("First form", "Second form"), observed, observed
    )
    short = table.filter(["cut", "csem", "scale_cut", "scale_csem", *STATISTICS])
    return Description(
        f"Classification accuracy and consistency: {_METHODS[facts['method']]}",
        _answer(facts, at_cuts),
        [
            _decisions(facts, rows),
            _crossed("True against observed category", accuracy, names, true, observed),
        ],
        _methods(facts),
        [left_out(facts["n_dropped"]), _unscaled(facts, at_cuts)],
        lambda: [forms] if facts["reliability"] is None else [forms, _model(facts)],
        short_table=Section(
            "", short, decimals=COEFFICIENT, own_decimals={"cut": None, "scale_cut": None}
        ),
        random=bool(facts["n_resamples"]),
        headline={
            "Persons": format_value(facts["n_persons"]),
            "Accuracy (%)": fixed(100 * facts["accuracy"], PERCENT),
            "Consistency (%)": fixed(100 * facts["consistency"], PERCENT),
            "Kappa": fixed(facts["kappa"], COEFFICIENT),
        },
    )
