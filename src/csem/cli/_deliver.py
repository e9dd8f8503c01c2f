"""What a command prints, and what it writes under --out."""

import functools
import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

import csem
from csem._backend import meanwhile
from csem._calls import Gravity, Remedy, doubt
from csem._present import Description, Figure
from csem._present.words import in_words
from csem.cli._folder import Files, results_folder
from csem.cli._run import Output, Run
from csem.cli._settings import settings
from csem.reports import DPI, Picture, compose, dictionary, drawn, picture_of, save

FORMAT_VERSION = 1
"""The version of the files in --out and of --json. Adding a column or a key does not change it."""
_PER_PERSON = {
    "estimates",
    "bands",
    "persons",
    "persons_by_subscale",
    "fair_averages",
    "formatted",
    "measures",
}
"""The tables with a row for each person, in any command."""
_MANY_PERSONS = 100_000


def _drawn(
    figures: Mapping[str, Figure], place: Mapping[str, Path], for_print: bool
) -> dict[str, Picture]:
    """Write each figure's two files. The pictures are for the report."""
    if figures:
        import matplotlib.pyplot as plt

        plt.switch_backend("agg")  # This process only writes files, and may have no screen.
    pictures = {}
    for name, (caption, draw, _) in figures.items():
        with drawn(draw) as figure:
            pictures[name] = picture_of(caption, figure, for_print)
            place[f"{name}.png"].write_bytes(pictures[name].png)
            figure.set_layout_engine("none")  # It has just been laid out.
            figure.savefig(place[f"{name}.pdf"], dpi=DPI)
    return pictures


def with_summary(output: Output, told: Description) -> dict[str, Callable[[], Any]]:
    """The tables of one analysis."""
    return output.tables | {"summary": (told.short_table or told.tables[0]).rounded}


def _write(run: Run, output: Output, told: Description, scalars: str, out: Path) -> None:
    figures = told.every_figure() if run.plots else {}
    tables = output.tables if told.chapters else with_summary(output, told)
    files = {
        name: f"{name}.parquet" if run.as_parquet and name in _PER_PERSON else f"{name}.csv"
        for name in tables
    }
    names = [*run.reports[1:], *files.values(), *output.other_files]
    names += [f"{name}.{ending}" for name in figures for ending in ("png", "pdf")]
    names += ["dictionary.csv", "scalars.json"]
    spared = Files([*run.paths().values(), run.given.get("save")])
    n_persons = sum(record.get("n_persons") or 0 for record in output.records or [output.scalars])
    if n_persons > _MANY_PERSONS and not run.as_parquet and _PER_PERSON & tables.keys():
        doubt(
            f"The tables of {n_persons:,} persons are written as CSV.",
            Remedy("They are smaller and written sooner with {}.", format="parquet"),
            gravity=Gravity.NOTE,
        )
        run.say_doubts()
    with results_folder(out, names, run.replace, spared) as place:
        columns, later = {}, []
        for name, make in tables.items():
            table, file = make(), files[name]
            columns[file] = [*filter(None, table.index.names), *table.columns]
            if file.endswith(".parquet"):  # Arrow writes it on one core, beside the figures.
                later.append(functools.partial(csem.write_table, table, place[file]))
            else:
                csem.write_table(table, place[file])
        own = output.own_columns()["meaning"].to_dict() if output.own_columns else {}
        csem.write_table(dictionary(columns, own, output.labels), place["dictionary.csv"])
        for name, write in output.other_files.items():
            write(place[name])
        place["scalars.json"].write_text(scalars + "\n", encoding="utf-8")
        with meanwhile(later):
            pictures = _drawn(figures, place, for_print=len(run.reports) > 1)
        run.say_doubts()
        how = settings(run.given, told.random, run.options_naming_persons())
        report = compose(told, pictures, run.facts, run.for_report(run.said), how, run.name_persons)
        for name in run.reports:
            save(report, place[name])
    more = f"{len(names) + 1 - len(run.reports)} more files"
    click.echo(f"Wrote {in_words([*(out / name for name in run.reports), more])}.", err=True)


def _plain(value: Any) -> Any:
    """JSON has no NaN, and knows no array types."""
    if value is None or isinstance(value, str | bool | int):
        return value
    return float(value) if math.isfinite(value) else None


def deliver(run: Run, output: Output) -> None:
    if run.saving.path and output.by_row:
        run.saving.write(output.by_row(), output.generated)
        run.say_doubts()
    records = [
        {name: _plain(value) for name, value in record.items()} | {"format_version": FORMAT_VERSION}
        for record in output.records or [output.scalars]
    ]
    scalars = json.dumps(records if output.records else records[0], indent=2)
    if run.as_json and not run.out:
        return click.echo(scalars)
    told = output.describe()
    if run.out:
        _write(run, output, told, scalars, run.out)
    more = "--full prints every table"
    if not run.out:
        more += "; --out DIR writes a report"
    text = scalars if run.as_json else told.in_full() if run.full else told.screen(f"{more}.")
    run.say_doubts()
    click.echo(text)
