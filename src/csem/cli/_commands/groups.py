"""`csem groups`."""

from dataclasses import replace
from functools import partial
from typing import Any

import click

import csem
from csem._calls import Gravity, doubt, listing, quoted
from csem.cli import _options as shared
from csem.cli._run import Output, Run, analysis
from csem.decisions import score_tables


@click.command(
    cls=shared.Command,
    examples=[
        "scores.csv --by sex --items 'q1-q20' --out results",
        "scores.csv --by site --reference north --cuts 10",
    ],
)
@click.option("--by", required=True, metavar="COLUMN", help="The column with each person's group.")
@click.option("--reference", metavar="GROUP", help="To compare with. [default: everybody else]")
@shared.cuts_option("The lowest passing totals (24,31), for each group's classification accuracy.")
@shared.response_options
@shared.level_option
@shared.output_options
@analysis
def groups(run: Run, options: dict[str, Any]) -> Output:
    """Precision in each group, and at equal score.

    FILE has one row per person and one column per item, in any format that csem gt reads.
    """
    source = run.open()
    by = source.find(options.pop("by"), "by")
    layout = replace(run.layout(), aside=[by])
    selection = run.read_responses(source, layout)
    by_row = source.categories(by, layout.codes)
    if gone := [label for label in source.any_labels(by)[by_row.isna()].unique() if label != ""]:
        doubt(
            f"In column {quoted(by)}, {listing(gone)} was read as missing, and so as no group.",
            gravity=Gravity.NOTE,
        )
    labels = selection.per_person(by_row, by, "by")
    run.facts["Groups"] = by
    options["cuts"] = options["cuts"] or None
    result = csem.compare_groups(
        run.on_backend(selection.responses), labels.set_axis(selection.responses.index), **options
    )
    tables: dict[str, Any] = {
        name: partial(getattr, result, name) for name in ("ratios", "by_score")
    }
    tables |= {"groups": result.to_frame, "by_total": partial(score_tables, result.fits, "group")}
    return Output(result._describe, result.to_dict(), tables)
