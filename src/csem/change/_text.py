"""What a test of change says. Without stable persons, it never calls a change reliable."""

from __future__ import annotations

from typing import TYPE_CHECKING

from csem._backend import Array
from csem._calls import counted
from csem._present import Description, Section
from csem._present.grid import under
from csem._present.numbers import PERCENT, fixed, point_decimals
from csem._present.sections import Scalars
from csem._present.words import in_digits, left_out, small_p, span

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "who": "Who",
    "persons": "Persons",
    "mean_change": "Mean change",
    **under("Verdict", fell="Fall", unclear="None", rose="Rise"),
    "percent_changed": "Changed (%)",
    "score": "First total",
    "fall": "Fall",
    "rise": "Rise",
    "person": "Person",
    "n_answered": "Items",
    **under("Total", first="First", second="Second"),
    "change": "Change",
    "se": "SE",
    "rci": "Change / SE",
    "p_value": "p",
}
_WHO = {"all": "All", "stable": "Stable", "others": "Others"}


def beyond(facts: Scalars) -> str:
    return "beyond error" if facts["n_stable"] else "beyond item noise"


def _counts(table: pd.DataFrame, stable: Array | None) -> pd.DataFrame:
    import pandas as pd

    who = {"all": table}
    if stable is not None and not stable.all():
        who = {"others": table[~stable], "stable": table[stable], **who}
    rows = [
        {
            "persons": len(rows),
            "mean_change": rows["change"].mean(),
            "fell": (rows["direction"] < 0).sum(),
            "unclear": (rows["direction"] == 0).sum(),
            "rose": (rows["direction"] > 0).sum(),
            "percent_changed": 100 * (rows["direction"] != 0).mean(),
        }
        for rows in who.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(who), name="who"))


def _answer(facts: Scalars, counts: pd.DataFrame, by_score: pd.DataFrame | None) -> list[str]:
    n, fell, rose = (int(counts[name].iloc[0]) for name in ("persons", "fell", "rose"))
    who = f"the {counted(n, 'person')}" + (" outside the stable sample" if len(counts) > 1 else "")
    how = "reliably" if facts["n_stable"] else "beyond item noise"
    answer = [f"Of {who}, {fell:,} fell and {rose:,} rose {how} ({(fell + rose) / n:.0%} in all)."]
    if by_score is not None and len(sizes := by_score.stack().dropna()):
        varies = ", depending on the first total" if sizes.nunique() > 1 else ""
        answer.append(f"That takes a change of {span(sizes, ',g')} points{varies}.")
    elif by_score is not None:
        answer.append("No change on this scale is large enough for that.")
    if not facts["n_stable"]:
        return [*answer, "Only item noise is counted here, not good and bad days."]
    flagged = counts.loc["stable" if len(counts) > 1 else "all", "percent_changed"]
    return [
        *answer,
        f"The error comes from {facts['n_stable']:,} stable persons, of whom {flagged:.0f}% are "
        f"flagged; their SEM of agreement is {in_digits(facts['sem_agreement'])} points.",
    ]


def _methods(facts: Scalars, missing_answers: bool) -> str:
    source = (
        f"from {facts['n_stable']:,} stable persons, and includes the effect of the occasion"
        if facts["n_stable"]
        else "from the items alone, and leaves out the effect of the occasion"
    )
    both = " Only items answered both times were used." if missing_answers else ""
    return (
        f"The change of each of {facts['n_persons']:,} persons in the total of "
        f"{facts['n_items']:,} items was tested, two-sided at {1 - facts['ci_level']:.3g}, against "
        "the error of an unchanged person midway between their two scores. That error was "
        f"estimated {source}.{both} Unlike the "
        "index of Jacobson and Truax (1991), it varies with the score. The method is csem's own, "
        "validated by simulation and on two retest studies, and is not peer reviewed."
    )


def _error(facts: Scalars, decimals: int) -> Section:
    rows = {
        "Stable persons": facts["n_stable"],
        "Their mean change (drift)": fixed(facts["drift"], decimals),
        "SEM of agreement": fixed(facts["sem_agreement"], decimals),
        "Smallest detectable change, for all scores alike": fixed(facts["sdc"], decimals),
        "Occasion factor": fixed(facts["occasion_factor"], 3),
    }
    return Section("The error", rows)


def _flagged(facts: Scalars, table: pd.DataFrame, decimals: int) -> list[Section]:
    flagged = table[table["direction"] != 0].sort_values("rci", key=abs, ascending=False)
    shown = flagged.loc[:, :"rci"].assign(p_value=flagged["p_value"].map(small_p).to_numpy())
    title, note = (
        f"Each change {beyond(facts)}",
        "Sorted by the change in standard errors, the largest first.",
    )
    whole = [name for name in shown.loc[:, :"change"] if not (shown[name] % 1).any()]
    digits = {**dict.fromkeys(whole), "rci": 2}
    section = Section(
        title,
        shown,
        note,
        max_rows=100,
        ranked=True,
        headings=_HEADINGS,
        decimals=decimals,
        own_decimals=digits,
    )
    return [section] if len(flagged) else []


def describe(
    facts: Scalars, table: pd.DataFrame, by_score: pd.DataFrame | None, stable: Array | None
) -> Description:
    counts, missing_answers = (
        _counts(table, stable),
        bool(table["n_answered"].min() < facts["n_items"]),
    )
    decimals = point_decimals(table["se"].mean())
    tables = [
        Section(
            f"Persons who changed {beyond(facts)}",
            counts,
            f"By chance alone, up to {1 - facts['ci_level']:.0%} are flagged."
            if stable is not None
            else "",
            headings=_HEADINGS,
            decimals=decimals,
            own_decimals={"percent_changed": PERCENT},
            labels=_WHO,
        )
    ]
    if by_score is not None:
        note = "In points. A dash means that no change within the scale is large enough."
        if missing_answers:
            note += f" For a person who answered all {facts['n_items']:,} items both times."
        sizes, title = by_score.stack().dropna(), f"Smallest change {beyond(facts)}"
        ends = [sizes.idxmin()[0], sizes.idxmax()[0]] if len(sizes) else []
        tables.append(Section(title, by_score, note, 201, headings=_HEADINGS, kept=ends))
    too_many = "In real retests of persons who had not changed, 13–30% passed this test."
    return Description(
        "Reliable change" if facts["n_stable"] else "Change beyond item noise",
        _answer(facts, counts, by_score),
        [*tables, _error(facts, decimals)] if facts["n_stable"] else tables,
        _methods(facts, missing_answers),
        ["" if facts["n_stable"] else too_many, left_out(facts["n_dropped"])],
        of_persons=lambda: _flagged(facts, table, decimals),
    )
