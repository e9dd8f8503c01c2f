"""What a many-facet fit and its fair averages say."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from csem._calls import counted
from csem._present import Description, Section
from csem._present.grid import Heading, under
from csem._present.numbers import COEFFICIENT, LOGITS, fixed, format_value
from csem._present.sections import Scalars
from csem._present.words import in_words, lowest_to_highest, some_of, where_largest
from csem.facets._ratings import Ratings

if TYPE_CHECKING:
    import pandas as pd

_MODELS = {"RSM": "rating scale", "PCM": "partial credit", "GPCM": "generalized partial credit"}
_MISFIT, _MOST_PERSONS = 1.5, 30
_SHORT_COLUMNS = ["facet", "level", "count", "observed_average", "fair_m", "measure", "model_se"]
_OF_A_LEVEL = {
    "count": "Ratings",
    **under("Average", observed_average="Observed", fair_m="Fair(M)"),
    **under("Average", fair_m_se="Fair(M) SE", fair_z="Fair(Z)"),
    **under("Measure", measure="Estimate", model_se="SE"),
    "infit": "Infit",
    "outfit": "Outfit",
    "status": "Status",
}
_HEADINGS = _OF_A_LEVEL | {
    "facet": "Facet",
    "level": "Level",
    "levels": "Levels",
    "se": ("Measure", "SE"),
    "step": "From score to score",
    "threshold": "Threshold",
    "slope": "Slope",
    **under("Measures", sd="SD", error="Error (RMSE)"),
    "separation": "Separation",
    "reliability": "Reliability",
    **under("Adjustment", mean_change="Mean", largest_change="Largest", largest_for="For"),
}
_LEVEL_NOTE = (
    "The harshest level comes first. Fair(M) is the average rating expected if all else were "
    "average; Fair(Z) sets all other measures to 0. The SE is that of the measure, not of a fair "
    "average. Infit and outfit should be near 1."
)


def _fit_table(facts: Scalars, ratings: Ratings) -> Section:
    sizes = zip(ratings.facets, ratings.sizes, strict=True)
    rows = {
        "Model": f"{_MODELS[facts['model']]}, by {_likelihood(facts)}",
        "Ratings": f"{facts['n_ratings']:,}, scored {ratings.low} to {ratings.high}",
        "Levels": ", ".join(f"{facet} {size:,}" for facet, size in sizes),
        "Extreme levels left out of the fit": facts["n_extreme"],
        "Log likelihood": fixed(facts["loglik"], 2),
        "Converged": "yes" if facts["converged"] else "NO: do not rely on these results",
    }
    if facts["population_sd"] is not None:
        rows["Population mean"] = fixed(facts["population_mean"], LOGITS)
        rows["Population SD"] = fixed(facts["population_sd"], LOGITS)
    return Section("Fit", rows)


def _likelihood(facts: Scalars) -> str:
    return f"{'joint' if facts['method'] == 'JML' else 'marginal'} maximum likelihood"


def _methods(facts: Scalars, ratings: Ratings) -> str:
    return (
        f"A many-facet {_MODELS[facts['model']]} model (Linacre, 1989) for "
        f"{in_words(ratings.facets)} was fitted to {facts['n_ratings']:,} ratings of "
        f"{facts['n_persons']:,} persons by {_likelihood(facts)}."
    )


def _unconverged(facts: Scalars) -> str:
    return "" if facts["converged"] else "The fit did not converge: do not rely on it."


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
            f"Thresholds are disordered: at no ability is a score of {some_of(scores)} the most "
            "likely one. Consider merging it with a neighbour."
        )
    steps = steps.assign(step=[f"{low + k - 1} to {low + k}" for k in steps["step"]])
    table, headings = steps[["step", "threshold"]], dict[str, Heading](_HEADINGS)
    if len(levels) > 1:
        table = steps.pivot(index="level", columns="step", values="threshold")
        table = table.loc[levels, steps["step"].unique()]
        headings |= {step: ("From score to score", step) for step in table}
    title = "Category thresholds"
    return Section(
        title,
        table,
        "In logits.",
        max_rows=len(table),
        ranked=True,
        headings=headings,
        decimals=LOGITS,
    ), disorder


def fit(
    facts: Scalars,
    ratings: Ratings,
    measures: pd.DataFrame,
    steps: pd.DataFrame,
    slopes: pd.DataFrame,
) -> Description:
    """`measures` are those of the facets other than the persons."""
    by_facet = measures.groupby("facet", sort=False)["measure"]
    spans = [
        f"from {low:z.2f} to {high:z.2f} logits for {facet}"
        for facet, (low, high) in by_facet.agg(["min", "max"]).iterrows()
    ]
    (thresholds, disorder), table = (
        _thresholds(steps, ratings.low),
        measures.set_index(["facet", "level"]),
    )
    note = "In logits. A higher measure is a harsher rater or a harder task."
    tables = [
        _fit_table(facts, ratings),
        Section("Measures", table, note, len(table), headings=_HEADINGS, decimals=LOGITS),
        thresholds,
    ]
    if facts["model"] == "GPCM":
        table = slopes.set_index("level")
        tables.append(Section("Slopes", table, headings=_HEADINGS, decimals=COEFFICIENT))
    answer = [
        _unconverged(facts),
        f"From the most lenient to the harshest, measures run {in_words(spans)}." if spans else "",
        "The fair averages are the ratings adjusted for that.",
    ]
    return Description("Many-facet model", answer, tables, _methods(facts, ratings), [disorder])


def _levels(facet: Hashable, table: pd.DataFrame, decimals: int) -> Section:
    shown = table.set_index("level").filter(_OF_A_LEVEL).dropna(axis=1, how="all")
    if shown["status"].eq("measured").all():
        shown = shown.drop(columns="status")
    return Section(
        f"Each level of {facet}",
        shown,
        max_rows=len(table),
        headings=_HEADINGS,
        decimals=decimals,
        own_decimals={"count": None},
    )


def _adjustments(
    facets: Mapping[Hashable, pd.DataFrame], person: Hashable, decimals: int
) -> Section:
    import pandas as pd

    rows = {}
    for facet, table in facets.items():
        change = (table["fair_m"] - table["observed_average"]).abs()
        most_changed = str(table["level"][change.fillna(-1).idxmax()])
        rows[facet] = {
            "levels": len(table),
            **table[["observed_average", "fair_m"]].mean(),
            "Fair(M) SD": table["fair_m"].std(),
            "mean_change": change.mean(),
            "largest_change": change.max(),
            "largest_for": None if facet == person else most_changed,
        }
    return Section(
        "What adjustment changes",
        pd.DataFrame(rows.values(), pd.Index(list(rows), name="facet")),
        "The adjustment is the distance between a level's observed average and its Fair(M).",
        headings=_HEADINGS,
        decimals=decimals,
    )


def _of_persons(
    adjusted: pd.Series, spread: pd.Series, errors: pd.Series, unit: str
) -> tuple[list[str], Section]:
    """`errors` are the SEs of the persons' average ratings, indexed by those averages."""
    import pandas as pd

    squares = (errors**2).groupby((2 * errors.index.to_numpy()).round() / 2)
    by_half_point, overall = squares.mean() ** 0.5, (errors**2).mean() ** 0.5
    table = pd.DataFrame(
        {"Persons": [*squares.size(), len(errors)], "Standard error": [*by_half_point, overall]},
        pd.Index([*(f"{x:.1f}" for x in by_half_point.index), "All"], name="Average rating"),
    )
    sentences = [
        f"Persons are measured with a reliability of {spread['reliability']:.2f}; the standard "
        f"error is {overall:.2f} points for an average rating, and {spread['error']:.2f} {unit} "
        "for a measure.",
        where_largest(by_half_point.round(2), "an average", "In points it", ".2f"),
        f"Adjustment moves a person's average by {adjusted['mean_change']:.2f} points in the mean, "
        f"and by {adjusted['largest_change']:.2f} at most.",
    ]
    return sentences, Section("Precision of a person's average rating", table, "", 201, decimals=2)


def _of_facets(facets: Mapping[Hashable, pd.DataFrame], separation: pd.Series) -> str:
    runs, alike = [], []
    for facet, table in facets.items():
        fair = table.set_index("level")["fair_m"]
        if separation[facet] > 0:
            runs.append(f"from {lowest_to_highest(fair, '.2f')} for {facet}")
        else:
            alike.append(facet)
    clauses = [f"fair averages run {in_words(runs)}"] if runs else []
    if alike:
        clauses.append(f"the levels of {in_words(alike)} differ no more than their error explains")
    text = "; ".join(clauses)
    return text and f"{text[0].upper()}{text[1:]}."


def _erratic(facet: Hashable, table: pd.DataFrame) -> str:
    levels = table[table["infit"] > _MISFIT].sort_values("infit", ascending=False)["level"]
    return f"Infit is above {_MISFIT} for {facet} {some_of(levels)}." if len(levels) else ""


def fair_averages(
    facts: Scalars,
    ratings: Ratings,
    facets: Mapping[Hashable, pd.DataFrame],
    settings: Scalars,
    separation: pd.DataFrame,
    steps: pd.DataFrame,
    person_errors: pd.Series,
) -> Description:
    import pandas as pd

    person, unit = ratings.facets[0], "logits" if settings["uscale"] == 1 else "units"
    decimals, measured = settings["udecimals"], separation.dropna().index
    others = {facet: table for facet, table in facets.items() if facet != person}
    adjustments = _adjustments(facets, person, max(decimals, 2))
    of_persons, errors = list[str](), []
    if person in measured:
        adjusted = adjustments.body.loc[person]  # type: ignore[union-attr]
        of_persons, precision = _of_persons(adjusted, separation.loc[person], person_errors, unit)
        errors = [precision]
    spreading = {facet: table for facet, table in others.items() if facet in measured}
    thresholds, disorder = _thresholds(steps, ratings.low)
    note = (
        "Separation is the true spread of the measures in units of their error: high is good for "
        "persons, low for raters."
    )
    if n := sum(table["status"].isin(["minimum", "maximum"]).sum() for table in facets.values()):
        note += f" It leaves out {counted(int(n), 'level')} with only lowest or highest scores."
    digits = {"reliability": COEFFICIENT}
    spread = Section(
        "Separation",
        separation,
        note,
        max_rows=60,
        headings=_HEADINGS,
        decimals=LOGITS,
        own_decimals=digits,
    )
    levels = [_levels(facet, table, decimals) for facet, table in others.items()]
    levels[:1] = [replace(first, note=_LEVEL_NOTE) for first in levels[:1]]
    persons = [_levels(person, facets[person], decimals)] if person in facets else []
    short = pd.concat(facets.values(), ignore_index=True)[_SHORT_COLUMNS]
    return Description(
        "Fair averages",
        [
            _unconverged(facts),
            *of_persons[:2],
            _of_facets(spreading, separation["separation"]),
            *of_persons[2:],
        ],
        [spread, *levels, *errors, adjustments, thresholds],
        f"{_methods(facts, ratings)} A fair average is the expected rating with the other facets "
        "at their means.",
        [*(_erratic(facet, table) for facet, table in spreading.items()), disorder],
        lambda: [_fit_table(facts, ratings)],
        of_persons=lambda: [replace(section, max_rows=_MOST_PERSONS) for section in persons],
        short_table=Section(
            "", short, decimals=decimals, own_decimals={"count": None, "level": None}
        ),
        headline={
            "Persons": f"{facts['n_persons']:,}",
            "Ratings": f"{facts['n_ratings']:,}",
            **{
                f"Reliability, {facet}": fixed(x, COEFFICIENT)
                for facet, x in separation["reliability"].items()
            },
            "Converged": format_value(bool(facts["converged"])),
        },
    )
