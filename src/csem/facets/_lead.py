"""What a report on fair averages opens with."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

from csem._errors import counted
from csem._present import Lead, Section
from csem._present.sections import Scalars
from csem._present.words import in_words, where_largest
from csem.facets._ratings import Ratings
from csem.facets._text import TITLE, facet_sections

if TYPE_CHECKING:
    import pandas as pd

_MODELS = {
    "RSM": "rating scale",
    "PCM": "partial credit",
    "GPCM": "generalized partial credit",
}
_MISFIT = 1.5
_SHORT_COLUMNS = ["facet", "level", "count", "observed_average", "fair_m", "measure", "model_se"]


def _some(names: Sequence[object]) -> str:
    return in_words(names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} more"])


def _of_persons(table: pd.DataFrame, spread: pd.Series, errors: pd.Series, unit: str) -> list[str]:
    """`errors` are the SEs of the persons' average ratings, indexed by those averages."""
    change = (table["fair_m"] - table["observed_average"]).abs()
    by_half_point = (errors**2).groupby((2 * errors.index.to_numpy()).round() / 2).mean() ** 0.5
    return [
        f"Persons are measured with a reliability of {spread['reliability']:.2f}. The standard "
        f"error is {(errors**2).mean() ** 0.5:.2f} points for an average rating, and "
        f"{spread['error']:.2f} {unit} for a measure.",
        where_largest(by_half_point.round(2), "an average", "In points it"),
        f"Adjustment moves a person's average by {change.mean():.2f} points in the mean, and by "
        f"{change.max():.2f} at most.",
    ]


def _of_facet(facet: Hashable, table: pd.DataFrame, spread: pd.Series) -> list[str]:
    fair = table.set_index("level")["fair_m"]
    if not spread["separation"] > 0:
        sentence = f"The levels of {facet} differ no more than their error explains."
    else:
        sentence = (
            f"For {facet}, fair averages run from {fair.min():.2f} ({fair.idxmin()}) to "
            f"{fair.max():.2f} ({fair.idxmax()}), with a separation of {spread['separation']:.1f}."
        )
    erratic = (
        table[table["infit"] > _MISFIT].sort_values("infit", ascending=False)["level"].tolist()
    )
    return [sentence, f"Infit is above {_MISFIT} for {facet} {_some(erratic)}." if erratic else ""]


def _thresholds(steps: pd.DataFrame, low: int) -> tuple[Section, str]:
    """The table, and a sentence if some are disordered."""
    known, levels = steps.dropna(), steps["level"].unique()
    falls = known[known.groupby("level", sort=False)["threshold"].diff() < 0]
    scores = [
        f"{low + step - 1}" + (f" ({level})" if len(levels) > 1 else "")
        for level, step in zip(falls["level"], falls["step"], strict=True)
    ]
    disorder = ""
    if scores:
        disorder = (
            f"Thresholds are disordered: at no ability is a score of {_some(scores)} the most "
            "likely one. Consider merging it with a neighbour."
        )
    steps = steps.assign(step=[f"{low + k - 1} to {low + k}" for k in steps["step"]])
    table = steps[["step", "threshold"]]
    if len(levels) > 1:
        table = steps.pivot(index="level", columns="step", values="threshold")
        table = table.loc[levels, steps["step"].unique()].rename(index=str)
    note = f"In logits. {disorder}".strip()
    return Section("Category thresholds", table.round(2), note, len(table), ranked=True), disorder


def lead(
    facts: Scalars,
    ratings: Ratings,
    facets: Mapping[Hashable, pd.DataFrame],
    settings: Scalars,
    separation: pd.DataFrame,
    steps: pd.DataFrame,
    person_errors: pd.Series,
) -> Lead:
    import pandas as pd

    person, unit = ratings.facets[0], "logits" if settings["uscale"] == 1 else "units"
    answer = [] if facts["converged"] else ["The fit did not converge: do not rely on it."]
    for facet, spread in separation.dropna().iterrows():
        if facet == person:
            answer += _of_persons(facets[facet], spread, person_errors, unit)
        else:
            answer += _of_facet(facet, facets[facet], spread)
    thresholds, disorder = _thresholds(steps, ratings.low)
    note = (
        "Separation is the true spread of the measures in units of their error: high is good for "
        "persons, low for raters."
    )
    if facts["n_extreme"]:
        note += f" It leaves out {counted(facts['n_extreme'], 'extreme element')}."
    sections = facet_sections(facets, settings, person)
    tables = [
        Section("Separation", separation.round(2), note, headings={"sd": "SD", "error": "RMSE"}),
        *(section for facet, section in sections.items() if facet != person),
        thresholds,
    ]
    methods = (
        f"A many-facet {_MODELS[facts['model']]} model (Linacre, 1989) for "
        f"{in_words(ratings.facets)} was fitted to {facts['n_ratings']:,} ratings of "
        f"{facts['n_persons']:,} persons by {'joint' if facts['method'] == 'JML' else 'marginal'} "
        "maximum likelihood. A fair average is the expected rating with the other facets at their "
        "means."
    )
    short = pd.concat(facets.values(), ignore_index=True)[_SHORT_COLUMNS]
    return Lead(TITLE, [*answer, disorder], tables, methods, short.round(settings["udecimals"]))
