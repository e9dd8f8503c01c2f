"""`csem change` and `csem retest`."""

from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

import csem
from csem._calls import About, DataError
from csem._data.names import as_text
from csem.change import by_input_row
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._item_groups import item_groups
from csem.cli._occasions import Occasion, by_visit, in_two_files, side_by_side
from csem.cli._run import Output, Run
from csem.cli._save import in_rows, save_options
from csem.cli._stable import Stable


def _rows_of_both(first: Occasion, second: Occasion) -> pd.Series:
    """The position at the first visit of the person in each row of either visit."""
    labels = (each.responses.index.map(as_text) for each in (first, second))
    at_first = next(labels).get_indexer(next(labels))
    later = second.selection.person_of_row
    return pd.concat([first.selection.person_of_row, pd.Series(at_first[later], later.index)])


def _occasion_options(stable_help: str, na_action: str) -> shared.Decorator:
    return shared.together(
        click.option(
            "--first",
            multiple=True,
            metavar="COLUMNS",
            help="Its items; with --occasion, its value there.",
        ),
        click.option(
            "--second", multiple=True, metavar="COLUMNS", help="The same for the second occasion."
        ),
        click.option(
            "--occasion", metavar="COLUMN", help="Each visit has a row, and this tells which."
        ),
        click.option("--totals", is_flag=True, help="Each column is a score already, and no item."),
        click.option(
            "--subscales",
            multiple=True,
            metavar="GROUPS",
            help="Further scores, by the first occasion's columns: 'mood=q1-q5; sleep=q6-q9'.",
        ),
        click.option("--stable", metavar="COLUMN", help=stable_help),
        shared.scoring_options(na_action),
        click.argument("second_file", required=False),
        shared.layout_options,
        shared.level_option,
    )


def _read(run: Run, options: dict[str, Any]) -> tuple[Occasion, Occasion]:
    """Both occasions. `options` get the analysis's `stable`, `subscales` and `reverse`."""
    stable = Stable(options["stable"])
    other, column = options.pop("second_file"), options.pop("occasion")
    chosen = options.pop("first"), options.pop("second")
    if other and column:
        raise click.UsageError("Give a second file or --occasion, not both.")
    source, given = run.open(), run.layout()
    # The analysis reverses an item at both occasions.
    layout = replace(given, reverse=None, are_totals=options["totals"])
    if other:
        sources = source, run.source("second_file")
        first, second = in_two_files(run, sources, layout, stable.aside, *chosen)
        run.facts |= {"Second file": sources[1].name}
    elif column:
        first, second = by_visit(run, source, layout, stable.aside, column, *chosen)
    else:
        first, second = side_by_side(run, source, layout, stable.aside, *chosen)
    options["stable"] = stable.of_persons(first, second)
    either = [*first.selection.offered, *second.selection.offered]
    unmet = {*first.selection.unmet, *second.selection.unmet}
    options["reverse"] = first.selection._replace(offered=either, unmet=unmet).met(
        given.reverse, "reverse"
    )
    options["subscales"] = item_groups(
        options["subscales"], first.selection, "--subscales", as_typed=True
    )
    return first, second


def _of_subscales(result: csem.ReliableChange, table: str) -> dict[str, pd.DataFrame]:
    tables = {name: getattr(each, table) for name, each in result.subscales.items()}
    return {name: table for name, table in tables.items() if table is not None}


def _numbers_option(name: str, help: str) -> shared.Decorator:
    return click.option(
        name, multiple=True, callback=shared.comma_list(float), metavar="NUMBERS", help=help
    )


@click.command(
    cls=shared.Command,
    examples=[
        "trial.csv --first 'pre_*' --second 'post_*' --stable control --out results",
        "before.csv after.csv --id patient --stable all",
        "redcap.csv --occasion redcap_event_name --items 'phq*' --stable 'arm == 0'",
        "clinic.csv --totals --first intake --second discharge --reliability 0.84 --sd 6.1",
    ],
)
@_occasion_options(
    "Who has not changed: a column of 1 and 0, a condition as for --if, or all.", "available"
)
@_numbers_option("--reliability", "With --totals and no --stable: a manual's, for each score.")
@_numbers_option("--sd", "The SD that goes with it. [default: that of the first occasion]")
@save_options
@shared.output_options
@analysis
def change(run: Run, options: dict[str, Any]) -> Output:
    """Has each person changed by more than error?

    FILE has the same items at two occasions: side by side (--first and --second), or in a row for
    each person and visit (--occasion). Or SECOND_FILE has the second occasion, and an id column
    pairs the rows. Without --stable only item noise counts, not good and bad days. With --totals,
    this is the reliable change index of Jacobson and Truax.
    """
    first, second = _read(run, options)
    options |= {name: options[name] or None for name in ("reliability", "sd")}
    result = csem.reliable_change(
        *(run.on_backend(each.responses) for each in (first, second)), **options
    )

    def by_row() -> pd.DataFrame:
        rows = (
            _rows_of_both(first, second) if run.given["occasion"] else first.selection.person_of_row
        )
        return in_rows(by_input_row(result), rows)

    found: dict[str, Any] = {"persons": result.to_frame}
    if result.by_score is not None:
        found["smallest_change"] = result.by_score.copy
    for name, table in (("persons", "table"), ("smallest_change", "by_score")):
        if tables := _of_subscales(result, table):
            found[f"{name}_by_subscale"] = partial(pd.concat, tables, names=["subscale"])
    return Output(result._describe, result.to_dict(), found, by_row=by_row)


@click.command(
    cls=shared.Command,
    examples=[
        "retest.csv --first 't1_*' --second 't2_*' --subscales 'mood=t1_q1-t1_q5' --out results",
        "week0.csv week2.csv --id patient --scale 0 3",
        "scores.csv --totals --first total_1,mood_1 --second total_2,mood_2",
    ],
)
@_occasion_options("Use only these persons: a column of 1 and 0, or a condition.", "listwise")
@shared.output_options
@analysis
def retest(run: Run, options: dict[str, Any]) -> Output:
    """Test-retest reliability: ICCs, SEM and smallest detectable change.

    FILE has the same items at two occasions: side by side (--first and --second), or in a row for
    each person and visit (--occasion). Or SECOND_FILE has the second occasion, and an id column
    pairs the rows. With --totals, the scores alone are enough.
    """
    first, second = (each.responses for each in _read(run, options))
    if isinstance(stable := options.pop("stable"), np.ndarray):
        if not stable.any():
            raise DataError(About("stable"), f"{run.given['stable']!r} holds for nobody.")
        others = first.index[~stable].map(as_text)
        first, second = first[stable], second[~second.index.map(as_text).isin(others)]
        run.facts["Stable persons"] = len(first)
    result = csem.retest(run.on_backend(first), run.on_backend(second), **options)
    tables = {"retest": result.to_frame, "persons": lambda: result.estimates}
    return Output(result._describe, result.to_dict(), tables)
