"""What a test of change says. Without stable persons, it never calls a change reliable."""

from __future__ import annotations

from typing import TYPE_CHECKING

from csem._backend import Array
from csem._errors import counted
from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import in_digits, in_points, left_out, span

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "score": "first total",
    "n_answered": "items",
    "se": "SE",
    "p_value": "p",
    "mean_change": "mean change",
    "unclear": "no clear change",
    "percent_changed": "changed %",
}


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
            "percent_changed": round(100 * (rows["direction"] != 0).mean(), 1),
        }
        for rows in who.values()
    ]
    return pd.DataFrame(rows, pd.Index(list(who), name="who"))


def _answer(facts: Scalars, counts: pd.DataFrame, by_score: pd.DataFrame | None) -> list[str]:
    n, fell, rose = (int(counts[name].iloc[0]) for name in ("persons", "fell", "rose"))
    who = f"the {counted(n, 'person')}" + " outside the stable sample" * (len(counts) > 1)
    how = "reliably" if facts["n_stable"] else "beyond item noise"
    answer = [f"Of {who}, {fell:,} fell and {rose:,} rose {how} ({(fell + rose) / n:.0%} in all)."]
    if by_score is not None and len(sizes := by_score.stack().dropna()):
        varies = ", depending on the first total" * (sizes.nunique() > 1)
        answer.append(f"That takes a change of {span(sizes)} points{varies}.")
    elif by_score is not None:
        answer.append("No change on this scale is large enough for that.")
    if not facts["n_stable"]:
        return [
            *answer,
            "Only item noise is counted here, not good and bad days: in real retests of persons "
            "who had not changed, 13–30% passed this test.",
        ]
    flagged = counts.loc["stable" if len(counts) > 1 else "all", "percent_changed"]
    return [
        *answer,
        f"The error comes from {facts['n_stable']:,} stable persons, of whom {flagged:.0f}% are "
        f"flagged; their SEM of agreement is {in_digits(facts['sem_agreement'])} points.",
    ]


def _methods(facts: Scalars, holes: bool) -> str:
    source = (
        f"from {facts['n_stable']:,} stable persons, and includes the effect of the occasion"
        if facts["n_stable"]
        else "from the items alone, and leaves out the effect of the occasion"
    )
    return (
        f"The change of each of {facts['n_persons']:,} persons in the total of "
        f"{facts['n_items']:,} items was tested, two-sided at {1 - facts['ci_level']:.3g}, against "
        "the error of an unchanged person midway between their two scores. That error was "
        f"estimated {source}.{' Only items answered both times were used.' * holes} Unlike the "
        "index of Jacobson and Truax (1991), it varies with the score. The method is csem's own, "
        "validated by simulation and on two retest studies, and is not peer reviewed."
    )


def lead(
    facts: Scalars, table: pd.DataFrame, by_score: pd.DataFrame | None, stable: Array | None
) -> Lead:
    counts, holes = _counts(table, stable), bool(table["n_answered"].min() < facts["n_items"])
    shown = in_points(counts, table["se"].mean())
    note = f"By chance alone, up to {1 - facts['ci_level']:.0%} are flagged." * (stable is not None)
    sections = [Section(f"Persons who changed {beyond(facts)}", shown, note, headings=_HEADINGS)]
    if by_score is not None:
        note = "In points. A dash means that the scale ends sooner."
        note += f" For a person who answered all {facts['n_items']:,} items both times." * holes
        title = f"Smallest change {beyond(facts)}"
        sections.append(Section(title, by_score, note, 201, headings=_HEADINGS))
    title = "Reliable change" if facts["n_stable"] else "Change beyond item noise"
    answer = [*_answer(facts, counts, by_score), left_out(facts["n_dropped"])]
    return Lead(title, answer, sections, _methods(facts, holes), counts)


def details(lead: Lead, facts: Scalars, table: pd.DataFrame) -> Summary:
    error = {"Degrees of freedom": facts["df"]}
    if facts["n_stable"]:
        error = {
            "Stable persons": facts["n_stable"],
            "Their mean change (drift)": facts["drift"],
            "SEM of agreement": facts["sem_agreement"],
            "Smallest detectable change, for all scores alike": facts["sdc"],
            "Occasion factor": facts["occasion_factor"],
        }
    flagged = table[table["direction"] != 0].sort_values("rci", key=abs, ascending=False)
    shown = in_points(flagged.loc[:, :"rci"], table["se"].mean()).assign(
        p_value=flagged["p_value"].round(4).to_numpy()
    )
    sections = [Section("The error", error)]
    if len(flagged):
        note = "The clearest first. rci is the change over its standard error."
        sections.append(Section(f"Each change {beyond(facts)}", shown, note, 100, True, _HEADINGS))
    return Summary(lead.title, [*lead.tables, *sections])
