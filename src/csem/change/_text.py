"""What a test of change says. From items without stable persons, it calls no change reliable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from csem._backend import Array
from csem._calls import counted
from csem._maths.intervals import normal_quantile
from csem._present import Description, Section
from csem._present.grid import under
from csem._present.numbers import COEFFICIENT, PERCENT, fixed, point_decimals
from csem._present.sections import Scalars
from csem._present.words import in_digits, left_out, small_p, some_of, span

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {
    "subscale": "Score",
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


class Score(NamedTuple):
    """The total, or a subscale."""

    facts: Scalars
    table: pd.DataFrame
    by_score: pd.DataFrame | None
    stable: Array | None

    @property
    def decimals(self) -> int:
        return point_decimals(self.table["se"].mean())

    @property
    def has_missing_answers(self) -> bool:
        n_items = self.facts["n_items"]
        return bool(n_items and self.table["n_answered"].min() < n_items)


def _is_noise_alone(facts: Scalars) -> bool:
    return bool(facts["n_items"] and not facts["n_stable"])


def beyond(facts: Scalars) -> str:
    return "beyond item noise" if _is_noise_alone(facts) else "beyond error"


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


def _verdict(score: Score, counts: pd.DataFrame, named: bool) -> str:
    n, fell, rose = (int(counts[name].iloc[0]) for name in ("persons", "fell", "rose"))
    name = score.facts["score"]
    if len(score.table) == 1:
        first, second, rci = score.table[["first", "second", "rci"]].iloc[0]
        return (
            f"The change in {name} from {first:g} to {second:g} is "
            f"{'reliable' if fell + rose else 'within error'} (reliable change index {rci:.2f})."
        )
    who = f"the {counted(n, 'person')}" + (" outside the stable sample" if len(counts) > 1 else "")
    how = "beyond item noise" if _is_noise_alone(score.facts) else "reliably"
    how += f" on {'the total' if name == 'total' else name}" if named else ""
    return f"Of {who}, {fell:,} fell and {rose:,} rose {how} ({(fell + rose) / n:.0%} in all)."


def _smallest(score: Score) -> str:
    if not score.facts["n_items"]:
        return (
            f"It takes a change of more than {in_digits(score.facts['smallest_change'])} points, "
            "at any score; the answers to the items would allow an error for each score."
        )
    if score.by_score is None:
        return ""
    if (sizes := score.by_score.stack().dropna()).empty:
        return "No change on this scale is large enough for that."
    varies = ", depending on the first total" if sizes.nunique() > 1 else ""
    return f"That takes a change of {span(sizes, ',g')} points{varies}."


def _source(facts: Scalars, counts: pd.DataFrame) -> str:
    if _is_noise_alone(facts):
        return "Only item noise is counted here, not good and bad days."
    if not facts["n_stable"]:
        return (
            f"The error comes from a reliability of {facts['reliability']:.3g} and an SD of "
            f"{in_digits(facts['sd'])}."
        )
    flagged = counts.loc["stable" if len(counts) > 1 else "all", "percent_changed"]
    return (
        f"The error comes from {facts['n_stable']:,} stable persons, of whom {flagged:.0f}% are "
        f"flagged; their SEM of agreement is {in_digits(facts['sem_agreement'])} points."
    )


def _of_others(counts: dict[str, pd.DataFrame]) -> str:
    changed = (f"{own['percent_changed'].iloc[0]:.0f}% on {name}" for name, own in counts.items())
    return f"The share who changed is {some_of(changed)}." if counts else ""


def _methods_of_totals(facts: Scalars) -> str:
    error = (
        f"√2 times the SEM of agreement of {facts['n_stable']:,} stable persons, and it was "
        "referred to Student's t"
        if facts["n_stable"]
        else "√2 times the SEM, which is SD × √(1 − reliability), and it was referred to the "
        "normal distribution"
    )
    return (
        f"The change of {counted(facts['n_persons'], 'person')} was tested, two-sided at "
        f"{1 - facts['ci_level']:.3g}, by the reliable change index of Jacobson and Truax (1991). "
        f"The index is the change divided by {error}."
    )


def _methods_of_items(facts: Scalars, missing_answers: bool) -> str:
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


def _methods(main: Score, n_others: int) -> str:
    facts = main.facts
    of_items = facts["n_items"] and _methods_of_items(facts, main.has_missing_answers)
    sentences = [of_items or _methods_of_totals(facts)]
    if n_others:
        sentences.append(f"The same was done for {counted(n_others, 'further score')}.")
    if facts["n_stable"]:
        sentences.append(
            "The SEM of agreement is the root of half the mean squared change of the stable "
            "persons, so a drift that they share counts as error."
        )
    if facts["sdc"] is not None:
        sentences.append(
            f"The smallest detectable change is {normal_quantile(facts['ci_level']):.2f} × √2 "
            "times the SEM (de Vet et al., 2006)."
        )
    return " ".join(sentences)


def _error_rows(score: Score) -> dict[str, str]:
    facts, decimals = score.facts, score.decimals
    if facts["n_stable"]:
        rows = {
            "Stable persons": f"{facts['n_stable']:,}",
            "Their mean change (drift)": fixed(facts["drift"], decimals),
            "SEM of agreement": fixed(facts["sem_agreement"], decimals),
        }
    else:
        rows = {
            "Reliability": fixed(facts["reliability"], COEFFICIENT),
            "SD": fixed(facts["sd"], decimals),
            "SEM": fixed(score.table["se"].iloc[0] / 2**0.5, decimals),
        }
    rows["Smallest detectable change, for all scores alike"] = fixed(facts["sdc"], decimals)
    if facts["n_items"]:
        days = fixed(100 * facts["share_of_days"], 0)
        rows["Error variance from good and bad days, not items (%)"] = days
    elif facts["n_stable"]:
        rows["The same by Student's t, as it was used"] = fixed(facts["smallest_change"], decimals)
    return rows


def _error(scores: Sequence[Score]) -> Section:
    import pandas as pd

    if len(scores) == 1:
        return Section("The error", _error_rows(scores[0]))
    table = pd.DataFrame({score.facts["score"]: _error_rows(score) for score in scores})
    return Section("The error", table.rename_axis("Statistic"))


def _changed(scores: Sequence[Score], counts: dict[str, pd.DataFrame]) -> Section:
    import pandas as pd

    main = scores[0]
    chance = f"By chance alone, up to {1 - main.facts['ci_level']:.0%} are flagged."
    table = pd.concat(counts, names=["subscale"]).rename(index=_WHO, level="who")
    return Section(
        f"Persons who changed {beyond(main.facts)}",
        table if scores[1:] else counts[main.facts["score"]],
        "" if _is_noise_alone(main.facts) else chance,
        max_rows=len(table),
        headings=_HEADINGS,
        decimals=max(score.decimals for score in scores),
        own_decimals={"percent_changed": PERCENT},
        labels=None if scores[1:] else _WHO,
    )


def _by_first_total(score: Score, of: str) -> list[Section]:
    if score.by_score is None:
        return []
    note = "In points. A dash means that no change within the scale is large enough."
    if score.has_missing_answers:
        note += f" For a person who answered all {score.facts['n_items']:,} items both times."
    sizes = score.by_score.stack().dropna()
    ends = [sizes.idxmin()[0], sizes.idxmax()[0]] if len(sizes) else []
    title = f"Smallest change {beyond(score.facts)}{of}"
    return [Section(title, score.by_score, note, 201, headings=_HEADINGS, kept=ends)]


def _persons(title: str, rows: pd.DataFrame, decimals: int, note: str = "") -> Section:
    shown = rows.loc[:, :"rci"].assign(p_value=rows["p_value"].map(small_p).to_numpy())
    whole = [name for name in shown.loc[:, :"change"] if not (shown[name] % 1).any()]
    return Section(
        title,
        shown,
        note,
        max_rows=100,
        ranked=True,
        headings=_HEADINGS,
        decimals=decimals,
        own_decimals={**dict.fromkeys(whole), "rci": 2},
    )


def _flagged(score: Score, of: str) -> list[Section]:
    table = score.table
    flagged = table[table["direction"] != 0].sort_values("rci", key=abs, ascending=False)
    note = "Sorted by the change in standard errors, the largest first."
    title = f"Each change {beyond(score.facts)}{of}"
    return [_persons(title, flagged, score.decimals, note)] if len(flagged) else []


def _one_person(scores: Sequence[Score]) -> Section:
    import pandas as pd

    names = pd.Index([score.facts["score"] for score in scores], name="subscale")
    rows = pd.concat(score.table for score in scores).set_axis(names)
    return _persons("The change", rows, max(score.decimals for score in scores))


def _headline(main: Score, counts: pd.DataFrame) -> dict[str, str]:
    """Of the persons whom the answer is about."""
    judged, sdc = counts.iloc[0], main.facts["sdc"]
    return {
        "Persons judged": f"{judged['persons']:,.0f}",
        "Stable persons": f"{main.facts['n_stable']:,}",
        "Fell": f"{judged['fell']:,.0f}",
        "Rose": f"{judged['rose']:,.0f}",
        "Changed (%)": fixed(judged["percent_changed"], PERCENT),
        "Smallest detectable change": fixed(sdc, main.decimals),
    }


def describe(scores: Sequence[Score]) -> Description:
    """The answer is about the first of the `scores`."""
    main, *others = scores
    facts, is_one_person = main.facts, all(len(score.table) == 1 for score in scores)
    counts = {score.facts["score"]: _counts(score.table, score.stable) for score in scores}
    own, *of_others = counts.items()

    def of(score: Score) -> str:
        return f": {score.facts['score']}" if others else ""

    tables = [
        _one_person(scores) if is_one_person else _changed(scores, counts),
        *_by_first_total(main, of(main)),
        *([] if _is_noise_alone(facts) else [_error(scores)]),
    ]
    title, caution = "Reliable change", ""
    if _is_noise_alone(facts):
        title = "Change beyond item noise"
        caution = "In real retests of persons who had not changed, 13–30% passed this test."
    elif not facts["n_items"]:
        title = "Reliable change index (Jacobson and Truax)"
    if facts["reliability"] is not None:
        caution = "A reliability from one sitting, such as alpha, leaves out good and bad days."
    return Description(
        title,
        [
            _verdict(main, own[1], named=bool(others)),
            _smallest(main),
            _source(facts, own[1]),
            "" if is_one_person else _of_others(dict(of_others)),
        ],
        tables,
        _methods(main, len(others)),
        [caution, left_out(facts["n_dropped"])],
        lambda: [section for score in others for section in _by_first_total(score, of(score))],
        of_persons=lambda: [section for score in scores for section in _flagged(score, of(score))],
        headline=_headline(main, own[1]),
    )
