"""`csem groups`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import click
import pandas as pd

import csem
from csem._calls import Gravity, doubt, listing, quoted
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._commands.decisions import cuts_option, raw_cuts_option, take_cuts
from csem.cli._run import Output, Run
from csem.decisions import score_tables
from csem.io import Selection, Source


def group_labels(source: Source, selection: Selection, by: str, codes: Sequence[Any]) -> pd.Series:
    """Each person's group in that column. The missing `codes` are no group."""
    by_row = source.categories(by, codes)
    if gone := [label for label in source.any_labels(by)[by_row.isna()].unique() if label != ""]:
        doubt(
            f"In column {quoted(by)}, {listing(gone)} was read as missing, and so as no group.",
            gravity=Gravity.NOTE,
        )
    return selection.per_person(by_row, by, "by").set_axis(selection.responses.index)


@click.command(
    cls=shared.Command,
    examples=[
        "scores.csv --by sex --items 'q1-q20' --out results",
        "scores.csv --by site --reference north --cuts 10",
    ],
)
@click.option("--by", required=True, metavar="COLUMN", help="The column with each person's group.")
@click.option("--reference", metavar="GROUP", help="To compare with. [default: everybody else]")
@cuts_option
@shared.levels_option
@shared.conversion_option
@raw_cuts_option
@shared.response_options
@shared.level_option
@shared.output_options
@analysis
def groups(run: Run, options: dict[str, Any]) -> Output:
    """Precision in each group, and at equal score.

    FILE has one row per person and one column per item, in any format that csem gt reads. --cuts
    adds each group's classification accuracy.
    """
    if (conversion := run.conversion()) is not None and not options["cuts"]:
        raise click.UsageError("--conversion goes with --cuts.")
    cuts = take_cuts(options, conversion)
    source = run.open()
    by = source.find(options.pop("by"), "by")
    layout = run.layout(aside=[by])
    selection = run.read_responses(source, layout)
    labels = group_labels(source, selection, by, layout.codes)
    run.facts["Groups"] = by
    result = csem.compare_groups(run.on_backend(selection.responses), labels, **cuts, **options)
    tables: dict[str, Any] = {
        name: partial(getattr, result, name) for name in ("ratios", "by_score")
    }
    tables |= {"groups": result.to_frame, "by_total": partial(score_tables, result.fits, "group")}
    if result.by_cut is not None:
        tables["by_cut"] = result.by_cut.copy
    return Output(result._describe, result.to_dict(), tables)
