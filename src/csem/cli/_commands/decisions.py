"""`csem classify`, and the cut scores of `csem irt`."""

from dataclasses import replace
from functools import partial
from typing import Any

import click
import pandas as pd

import csem
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._item_groups import item_groups
from csem.cli._run import Output, Run
from csem.decisions import complete_responses
from csem.io import id_columns, scores_of

_OF_RESPONSES = (*shared.OF_WIDE_FILES, "exclude", "reverse", "person", "item", "score")

cuts_option = shared.cuts_option(
    "The lowest passing totals (24,31); scale scores if there is a --conversion."
)
raw_cuts_option = click.option(
    "--raw-cuts", is_flag=True, help="Cuts are no scale scores, in spite of a --conversion."
)
cut_options = shared.together(
    cuts_option,
    click.option(
        "--true-cuts",
        multiple=True,
        callback=shared.comma_list(float),
        metavar="SCORES",
        help="For true scores.",
    ),
    shared.levels_option,
    shared.conversion_option,
    raw_cuts_option,
)


def take_cuts(options: dict[str, Any], conversion: pd.DataFrame | None) -> dict[str, Any]:
    """The options that state the cuts. They come with the conversion if they are scale scores."""
    names = [name for name in ("cuts", "true_cuts", "levels") if name in options]
    stated = {name: options.pop(name) or None for name in names}
    for name in names[1:]:
        if stated[name] and not stated["cuts"]:
            raise click.UsageError(f"--{name.replace('_', '-')} goes with --cuts.")
    are_totals = options.pop("raw_cuts") or not stated["cuts"]
    return stated | {"conversion": None if are_totals else conversion}


def output_of(result: csem.Classification) -> Output:
    tables = {"decisions": result.to_frame}
    for name in ("accuracy_table", "consistency_table", "by_true_score"):
        tables[name] = partial(getattr, result, name)
    return Output(result._describe, result.to_dict(), tables)


@click.command(
    cls=shared.Command,
    examples=[
        "scores.csv --cuts 24,31 --out results",
        "table.csv --cuts 24 --totals score --reliability 0.9 --score-range 0 40",
    ],
)
@cut_options
@click.option(
    "--method",
    type=click.Choice(["livingston_lewis", "hanson_brennan"]),
    default="livingston_lewis",
    help="The second is for 0/1 items. [default: livingston_lewis]",
)
@click.option("--totals", metavar="COLUMN", help="Use this column of total scores, not responses.")
@click.option("--counts", metavar="COLUMN", help="How many persons have each of those totals.")
@click.option("--reliability", type=float, help="[default: alpha for 0/1 items, else Feldt's]")
@click.option("--score-range", nargs=2, type=float, metavar="LOW HIGH", help="The possible totals.")
@click.option("--step", type=float, help="Spacing of scores. [default: that of the totals]")
@shared.strata_option
@shared.response_options
@shared.level_option
@shared.resampling_options
@shared.output_options
@analysis
def classify(run: Run, options: dict[str, Any]) -> Output:
    """How often cut scores classify rightly.

    FILE has one row per person and one column per item, in any format that csem gt reads. A score
    at or above a cut passes it. Items of several formats need --strata, for the true-score band.
    """
    conversion = run.conversion()
    cuts = take_cuts(options, conversion)
    totals = options.pop("totals")
    counts = options.pop("counts")
    if not cuts["cuts"] or (counts and not totals):
        raise click.UsageError(
            "--counts needs --totals." if cuts["cuts"] else "Give --cuts, as in --cuts 24,31."
        )
    if totals:
        run.refuse([*_OF_RESPONSES, "strata"], "is for a table of responses, not for --totals.")
        source = run.open_rows()
        layout, name = run.layout(), source.find(totals, "totals")
        ids = [] if counts else id_columns(source, replace(layout, items=[name]), [name], False)
        run.id_columns.update(ids)
        labels = (
            source.joint_labels(ids).rename(ids[-1]) if ids else source.lines[source.table.index]
        )
        data = run.on_backend(pd.Series(scores_of(source, layout, [name])[name], labels))
        counts = counts and source.numbers(source.find(counts, "counts"), complete=True)
    else:
        selection = run.read_responses()
        strata = item_groups(options.pop("strata"), selection, "--strata")
        choices: Any = {name: options.pop(name) for name in ("na_action", "scale")}
        data = complete_responses(run.on_backend(selection.responses), strata is not None, choices)
    result = csem.classification(data, counts=counts, **cuts, **options)
    output = output_of(result)
    output.tables["by_score"] = partial(getattr, result, "by_score")
    if counts is None:
        output.tables["persons"] = partial(getattr, result, "persons")
    if not totals:
        band = csem.true_score_band(data, conversion, strata=strata, ci_level=options["ci_level"])
        scaled = conversion is not None and not run.given["raw_cuts"]
        marks = {"cuts": run.given["cuts"], "scale": scaled}
        output.describe = lambda: result._describe().joined(band._describe(**marks))
        output.tables["bands"] = band.to_frame
    return output
