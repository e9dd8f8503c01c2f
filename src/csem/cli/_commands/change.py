"""`csem change`."""

from dataclasses import replace
from typing import Any

import click
import pandas as pd

import csem
from csem._data.names import as_text
from csem.change import by_input_row
from csem.cli import _options as shared
from csem.cli._occasions import Occasion, by_visit, in_two_files, side_by_side
from csem.cli._run import Output, Run, analysis
from csem.cli._save import Saving, save_options
from csem.cli._stable import Stable
from csem.io import open_source


def _rows_of_both(first: Occasion, second: Occasion) -> pd.Series:
    """The position at the first visit of the person in each row of either visit."""
    labels = (each.responses.index.map(as_text) for each in (first, second))
    at_first = next(labels).get_indexer(next(labels))
    later = second.selection.person_of_row
    return pd.concat([first.selection.person_of_row, pd.Series(at_first[later], later.index)])


@click.command(
    cls=shared.Command,
    examples=[
        "trial.csv --first 'pre_*' --second 'post_*' --stable control --out results",
        "before.csv after.csv --id patient --stable all",
        "redcap.csv --occasion redcap_event_name --items 'phq*' --stable 'arm == 0'",
    ],
)
@click.option(
    "--first", multiple=True, metavar="COLUMNS", help="Its items; with --occasion, its value there."
)
@click.option(
    "--second", multiple=True, metavar="COLUMNS", help="The same for the second occasion."
)
@click.option("--occasion", metavar="COLUMN", help="Each visit has a row, and this tells which.")
@click.option(
    "--stable",
    metavar="COLUMN",
    help="Who has not changed: a column of 1 and 0, a condition as for --if, or all.",
)
@shared.scoring_options("available")
@click.argument("second_file", required=False)
@shared.layout_options
@shared.level_option
@save_options
@shared.output_options
@analysis
def change(run: Run, options: dict[str, Any]) -> Output:
    """Has each person changed by more than error?

    FILE has the same items at two occasions: side by side (--first and --second), or in a row for
    each person and visit (--occasion). Or SECOND_FILE has the second occasion, and an id column
    pairs the rows. Without --stable only item noise counts, not good and bad days.
    """
    saving = Saving(run, options)
    stable = Stable(options.pop("stable"))
    other, column = options.pop("second_file"), options.pop("occasion")
    chosen = options.pop("first"), options.pop("second")
    if other and column:
        raise click.UsageError("Give a second file or --occasion, not both.")
    source, given = saving.open(), run.layout()
    layout = replace(given, reverse=None)  # The analysis reverses an item at both occasions.
    if other:
        sources = source, open_source(other, run.dialect)
        first, second = in_two_files(run, sources, layout, stable.aside, *chosen)
        run.facts |= {"Second file": sources[1].name}
    elif column:
        first, second = by_visit(run, source, layout, stable.aside, column, *chosen)
    else:
        first, second = side_by_side(run, source, layout, stable.aside, *chosen)
    tables = (run.on_backend(each.responses) for each in (first, second))
    result = csem.reliable_change(
        *tables, stable=stable.of_persons(first, second), reverse=given.reverse, **options
    )
    if saving.path:
        rows = _rows_of_both(first, second) if column else first.selection.person_of_row
        saving.write(by_input_row(result), rows)
    found: dict[str, Any] = {"persons": result.to_frame}
    if result.by_score is not None:
        found["smallest_change"] = result.by_score.copy
    return Output(result._describe, result.to_dict(), found)
