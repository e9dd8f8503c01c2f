"""`csem g-study`."""

import re
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

import csem
from csem._calls import DataError, Remedy, hand_in, listing, quoted
from csem._data.checked import as_responses
from csem._data.checks.examine import examine
from csem._data.column_groups import column_groups, group_names
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._item_groups import item_groups
from csem.cli._run import Output, Run
from csem.designs import floored_d_study, parse, person_facet
from csem.io import Source, TableLayout, id_columns

_STRATIFIED = "person x (item:stratum)"


def _assignments(_: Any, __: Any, values: tuple[str, ...]) -> dict[str, list[float]]:
    """`rater=1,2,4` and `task=2-8`, in one option or in several."""
    parts = [part for value in values for part in re.split(r"[;,]\s*(?=[^=;,]+=)", value)]
    if not all("=" in part for part in parts):
        raise click.BadParameter("write NAME=NUMBER, as in rater=2")
    found: dict[str, list[float]] = {}
    for name, text in (part.split("=", 1) for part in parts):
        earlier = found.get(name.strip(), [])
        found[name.strip()] = list(dict.fromkeys(earlier + shared.numbers(text)))
    return found


def _single(values: dict[str, list[float]], option: str) -> dict[str, float] | None:
    if any(len(numbers) != 1 for numbers in values.values()):
        raise click.UsageError(f"{option} takes one number for each name.")
    return {name: numbers[0] for name, numbers in values.items()} or None


def _levels_by_pattern(columns: list[str], pattern: str) -> dict[str, list[str]]:
    pieces = re.split(r"\{([^{}]+)\}", pattern)
    expression, found = "(.+?)".join(map(re.escape, pieces[::2])), []
    for column in columns:
        if len(pieces) < 3 or not (match := re.fullmatch(expression, column, re.IGNORECASE)):
            raise DataError(
                f"Column {quoted(column)} does not fit --pattern {quoted(pattern)}. Write each "
                "facet in braces, as in '{task}_{rater}', and --exclude the other columns."
            )
        found.append(match.groups())
    return dict(zip(pieces[1::2], map(list, zip(*found, strict=True)), strict=True))


def _from_wide(run: Run, pattern: str | None, strata: Any, person: str) -> pd.DataFrame:
    selection = run.read_responses()
    wide = selection.responses
    names = list(map(str, wide.columns))
    # Here --reverse and --exclude name columns, so it is the columns that are examined.
    if len(answered := wide.dropna(how="all").dropna(axis=1, how="all")) > 1:
        responses = as_responses(answered.to_numpy(float), list(answered), answered.index)
        hand_in(examine(responses, keying=True, scales=None))
    run.say_doubts()
    run.withhold("keying")
    if pattern:
        levels = _levels_by_pattern(names, pattern)
    else:
        spec = item_groups(strata, selection, "--strata") or []
        groups = column_groups(spec, list(wide.columns), "--strata", sizes=True)
        labels = group_names(spec, names, groups) or range(1, len(groups) + 1)
        of = {j: str(label) for label, own in zip(labels, groups, strict=True) for j in own}
        if left := [name for j, name in enumerate(names) if j not in of]:
            raise DataError(f"Column {quoted(left[0])} is in no stratum. Add it, or --exclude it.")
        levels = {"item": names, "stratum": [of[j] for j in range(len(names))]}
    columns = {
        name: np.tile(np.array(labels, object), len(wide)) for name, labels in levels.items()
    }
    columns |= {person: wide.index.repeat(len(names)), "score": wide.to_numpy(float).ravel()}
    return pd.DataFrame(columns).set_axis(wide.index.repeat(len(names)).rename(None))


def _persons(source: Source, scores: list[str], facets: list[str], given_id: Any) -> Any:
    """Where the score columns are a facet and none is named like the persons: their labels."""
    layout = TableLayout(items=scores, id=None if given_id == () else given_id, aside=facets)
    if ids := id_columns(source, layout, scores, filtered=False):
        return source.joint_labels(ids).to_numpy()
    if facets:  # A person then has several rows.
        raise DataError(
            f"{source.name} has no column that is named like the persons of the design.",
            Remedy("Name the one that labels them, with {}.", id=...),
        )
    return source.table.index + 1


def _from_long(run: Run, options: dict[str, Any], formula: Any, person: str | None) -> pd.DataFrame:
    run.refuse(shared.OF_WIDE_FILES, "is for wide files: add --pattern or --strata.")
    source = run.open_rows()
    facets = formula.names
    given_id = options.pop("id")
    if not (options["score"] or source.names.has("score")):
        raise DataError(
            f"{source.name} has no column 'score'. Its columns are {listing(source.columns, 12)}.",
            Remedy("Name the column of scores, or one for each rater, with {}.", score=...),
        )
    options["score"] = scores = source.names.expand(options["score"] or "score", "score")
    # Repeats, and the facet that the score columns make, have no column.
    own = {facet: source.find(facet, "design") for facet in facets if source.names.has(facet)}
    table = run.long_table(source, list(own.values()), scores)
    options["score"] = scores = [name for name in scores if name in table]
    table = table.rename(columns={name: facet for facet, name in own.items()})
    person = person_facet(formula, person)
    run.id_columns.add(person)
    if len(scores) > 1 and len(facets) - len(own) == 2 and person not in own:
        return table.assign(**{person: _persons(source, scores, [*own.values()], given_id)})
    if given_id:
        raise click.UsageError("--id is for wide files: add --pattern or --strata.")
    if len(own) < len(facets):  # If it is a slip, the message can then name the column meant.
        table = table.assign(**{name: 0 for name in source.columns if name not in table})
    return table


@click.command(
    "g-study",
    cls=shared.Command,
    examples=[
        "ratings.csv --design 'person x task x rater' --out results",
        "wide.xlsx --pattern '{task}_{rater}' --design 'person x task x rater'",
        "mixed.csv --strata 'choice=q1-q30; essay=essay*'",
    ],
)
@click.option("--design", metavar="FORMULA", help="Columns joined by x (crossed) or : (nested in).")
@click.option(
    "--fixed", multiple=True, callback=shared.comma_list(), metavar="FACETS", help="Not sampled."
)
@click.option(
    "--pattern", metavar="TEXT", help="Wide file: facets in column names, '{task}_{rater}'."
)
@shared.strata_option
@click.option(
    "--weights", multiple=True, callback=_assignments, metavar="STRATUM=W", help="Of stratum means."
)
@click.option(
    "--sizes-d",
    multiple=True,
    callback=_assignments,
    metavar="FACET=N",
    help="Give results for these sizes.",
)
@click.option(
    "--d-study",
    multiple=True,
    callback=_assignments,
    metavar="FACET=SIZES",
    help="To tabulate and plot: rater=1-4.",
)
@click.option("--d-design", metavar="FORMULA", help="The design of that table and plot.")
@click.option("--target", type=float, default=0.8, show_default=True, help="Coefficient to reach.")
@click.option("--cutpoint", type=float, help="Cut score for Phi(lambda), as a mean score.")
@click.option("--smooth-degree", type=int, default=2, show_default=True, help="Of the smoother.")
@click.option("--truncate-vc", is_flag=True, help="Set negative variance components to 0.")
@click.option("--bootstrap", type=click.Choice(["person"]), help="Add bootstrap SEs and intervals.")
@shared.scoring_options("available")
@shared.layout_options
@shared.level_option
@shared.resampling_options
@shared.output_options
@analysis
def g_study(run: Run, options: dict[str, Any]) -> Output:
    """Generalizability for raters, tasks, testlets and strata.

    FILE has a row for each score and a column for each facet; --person and --score name those
    columns if they are called otherwise. Several --score columns are the facet of --design that
    has no column. With --pattern or --strata it has a row for each person.
    """
    pattern, strata, design = (options.pop(name) for name in ("pattern", "strata", "design"))
    if strata and (pattern or design or options["fixed"]):
        raise click.UsageError(f"--strata sets the design to {_STRATIFIED}, with fixed strata.")
    if not (strata or design):
        raise click.UsageError("Give a --design, such as 'person x task x rater', or --strata.")
    design, options["fixed"] = design or _STRATIFIED, ["stratum"] if strata else options["fixed"]
    formula = parse(design)
    facets = formula.names
    if pattern or strata:
        rows = [name for name in facets if f"{{{name}}}" not in pattern] if pattern else facets[:1]
        if len(rows) != 1:
            raise click.UsageError("--pattern must name every facet of --design but the persons.")
        person = rows[0]
        data: Any = _from_wide(run, pattern, strata, person)
    else:
        person = options.pop("person")
        data = _from_long(run, options, formula, person)
    data = run.scores_on_backend(data, options.get("score", ["score"]))
    sizes, d_design, target = (options.pop(name) for name in ("d_study", "d_design", "target"))
    for name in ("weights", "sizes_d"):
        options[name] = _single(options[name], f"--{name.replace('_', '-')}")
    fit = csem.g_study(data, design, person=person, **options)
    d_study = fit.d_study(sizes, design=d_design) if sizes else floored_d_study(fit, None, d_design)
    names = [
        "estimates",
        "by_score",
        "anova",
        "coefficients",
        "smooth_fits",
        "strata",
        "universe_cov",
        "icc",
    ]
    tables = {name: getattr(fit, name).copy for name in names if getattr(fit, name) is not None}
    describe = partial(fit._describe, target, sizes or None, d_design)
    return Output(describe, fit.to_dict(), tables | {"d_study": d_study.copy})
