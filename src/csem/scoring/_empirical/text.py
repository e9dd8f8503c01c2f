"""What the reliability of scores with standard errors says."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from csem._calls import counted
from csem._present import Description, Section
from csem._present.grid import COMMON, DECISIONS, interval
from csem._present.numbers import COEFFICIENT, PERCENT, fixed, point_decimals
from csem._present.sections import LIMITS, Scalars, with_interval
from csem._present.words import errors_at_cuts, in_digits, lowest_to_highest
from csem.scoring._estimators import SHRUNK

if TYPE_CHECKING:
    import pandas as pd

_MANY_PERSONS = 100
_EVERYBODY = "Everybody"
_OVERALL = ["n_persons", "mean", "sd", "sem", "reliability", "ci_low", "ci_up"]


class Breakdowns(NamedTuple):
    by_group: pd.DataFrame | None
    by_level: pd.DataFrame | None
    by_cut: pd.DataFrame | None
    by_decile: pd.DataFrame


def _plural(unit: str) -> str:
    return "estimates of θ" if unit == "θ" else f"{unit}s"


def _formula(estimator: str) -> str:
    if estimator in SHRUNK:
        return "the variance of the scores over that plus the mean error variance"
    return "1 less the mean error variance over the variance of the scores"


def _everybody_and_groups(facts: Scalars, by_group: pd.DataFrame | None) -> pd.DataFrame:
    import pandas as pd

    names = _OVERALL + ([] if facts["accuracy"] is None else ["accuracy", "consistency", "kappa"])
    table = pd.DataFrame([{name: facts[name] for name in names}], [_EVERYBODY])
    if by_group is not None:
        labels = [f"{variable}: {group}" for variable, group in by_group.index]
        table = pd.concat([table, by_group.set_axis(labels)])
    return table.rename_axis("group")


def _reliability(facts: Scalars, rows: pd.DataFrame, decimals: int) -> Section:
    note = (
        f"For {facts['estimator']} scores, the reliability is {_formula(facts['estimator'])}. The "
        "SEM is the root of that mean."
    )
    if len(rows) > 1:
        note += " A group with less spread has a lower reliability at the same SEM."
    if (rows["n_persons"].between(3, _MANY_PERSONS, "left")).any():
        note += f" With under {_MANY_PERSONS} persons, the interval is somewhat too narrow."
    return Section(
        f"Reliability of the {_plural(facts['unit'])}",
        rows[_OVERALL],
        note,
        max_rows=201,
        headings=COMMON | {"group": "Group", "sem": "SEM", "reliability": "Reliability"},
        intervals={"reliability": LIMITS},
        ci_level=facts["ci_level"],
        decimals=decimals,
        own_decimals=dict.fromkeys(["reliability", "ci_low", "ci_up"], COEFFICIENT),
    )


def _by_decile(table: pd.DataFrame, decimals: int) -> Section:
    return Section(
        "Precision from the lowest tenth of persons to the highest",
        table,
        "Equal scores stay in one decile." if len(table) < 10 else "",
        headings=COMMON | {"decile": "Decile", "n": "Persons", "sem": "SEM"},
        decimals=decimals,
    )


def _decisions(rows: pd.DataFrame, tables: Breakdowns, decimals: int) -> list[Section]:
    assert tables.by_level is not None
    assert tables.by_cut is not None
    digits = {"sem": decimals, "csem": decimals, "kappa": COEFFICIENT, "cut": None}
    headings = DECISIONS | {"group": "Group", "kappa": "Kappa", "csem": "CSEM", "cut": "Cut"}

    def section(title: str, table: pd.DataFrame, note: str, **own: str) -> Section:
        shares = {name: 100 * table[name] for name in (*DECISIONS, "share") if name in table}
        shown = table.assign(**shares)
        return Section(
            title, shown, note, 201, headings=headings | own, decimals=PERCENT, own_decimals=digits
        )

    return [
        section(
            "Levels",
            tables.by_level,
            "Accuracy is the share of the persons in a level whose true score lies there too.",
            level="Level",
            n="Persons",
            share="Share (%)",
            sem="SEM",
            accuracy="Accuracy (%)",
        ),
        section(
            "Pass against fail at each cut",
            tables.by_cut[["csem", *DECISIONS, "kappa"]],
            "A score at or above a cut passes it. The CSEM is that of the persons nearest to it.",
        ),
        section(
            "Classification into all levels",
            rows[["accuracy", "consistency", "kappa"]],
            "Accuracy is how often a person's level is the true one, and consistency how often two "
            "forms would agree.",
        ),
    ]


def _overall(facts: Scalars) -> str:
    persons = counted(facts["n_persons"], "person")
    whose = f"The {facts['estimator']} {_plural(facts['unit'])} of {persons}"
    if not facts["n_persons"]:
        return "Nobody has a finite score."
    if math.isnan(facts["reliability"]):
        return f"{whose} have an SEM of {in_digits(facts['sem'])}, and no spread for a reliability."
    limits = f" ({interval(facts['ci_level'])} {facts['ci_low']:.2f} to {facts['ci_up']:.2f})"
    kind = "an empirical" if facts["estimator"] in SHRUNK else "a marginal"
    return (
        f"{whose} have {kind} reliability of {facts['reliability']:.2f}"
        f"{'' if math.isnan(facts['ci_low']) else limits} and an SEM of {in_digits(facts['sem'])}."
    )


def _of_cuts(facts: Scalars, by_cut: pd.DataFrame) -> list[str]:
    return [
        f"{facts['accuracy']:.1%} of persons are in their true level, and two forms would agree on "
        f"{facts['consistency']:.1%} (kappa {facts['kappa']:.2f}).",
        errors_at_cuts(by_cut["csem"]),
    ]


def _answer(facts: Scalars, rows: pd.DataFrame, tables: Breakdowns) -> list[str]:
    answer = [_overall(facts)]
    if tables.by_cut is not None:
        answer += _of_cuts(facts, tables.by_cut)
    if len(reliabilities := rows["reliability"].iloc[1:].dropna()) > 1:
        answer.append(f"By group, reliability runs from {lowest_to_highest(reliabilities, '.2f')}.")
    if len(sems := tables.by_decile["sem"].rename(lambda decile: f"decile {decile}")) > 1:
        answer.append(f"Along the scale, the SEM runs from {lowest_to_highest(sems)}.")
    return answer


def _methods(facts: Scalars) -> str:
    text = (
        f"The reliability of the {facts['estimator']} {_plural(facts['unit'])} was estimated from "
        f"their standard errors, as {_formula(facts['estimator'])} (Green et al., 1984). Its "
        "interval comes from the delta method on the logarithm of the ratio of those variances; it "
        "is csem's own, validated by simulation."
    )
    if facts["accuracy"] is not None:
        text += (
            " Classification accuracy and consistency take each person's error to be normal, with "
            "their own standard error (Rudner, 2001)."
        )
    return text


def _headline(facts: Scalars, decimals: int) -> dict[str, str]:
    numbers = (facts[name] for name in ("reliability", *LIMITS))
    cells = {
        "Persons": f"{facts['n_persons']:,}",
        "Mean": fixed(facts["mean"], decimals),
        "SD": fixed(facts["sd"], decimals),
        "SEM": fixed(facts["sem"], decimals),
        **with_interval("Reliability", numbers, COEFFICIENT, facts["ci_level"]),
    }
    for name in ("accuracy", "consistency") if facts["accuracy"] is not None else ():
        cells[f"{name.capitalize()} (%)"] = fixed(100 * facts[name], PERCENT)
    return cells


def describe(facts: Scalars, tables: Breakdowns) -> Description:
    rows, decimals = _everybody_and_groups(facts, tables.by_group), point_decimals(facts["sem"])
    main = _reliability(facts, rows, decimals)
    decisions = [] if tables.by_cut is None else _decisions(rows, tables, decimals)
    n_dropped = facts["n_dropped"]
    return Description(
        f"Precision of the {_plural(facts['unit'])}",
        _answer(facts, rows, tables),
        [main, *decisions, _by_decile(tables.by_decile, decimals)],
        _methods(facts),
        [
            f"This leaves out {counted(n_dropped, 'person')} without a score." if n_dropped else "",
            "A negative reliability is not possible, so do not report it."
            if facts["reliability"] < 0
            else "",
        ],
        headline=_headline(facts, decimals),
    )
