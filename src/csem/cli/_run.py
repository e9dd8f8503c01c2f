"""One run of a command: its input, its warnings, its output, and the line that repeats it."""

import functools
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import click
import pandas as pd

import csem
from csem._backend import BackendName, device_generator, load_backend, meanwhile
from csem._calls import (
    DataError,
    Doubt,
    Gravity,
    Reader,
    Remedy,
    doubt,
    gathering,
    hand_in,
    in_order,
    raise_if_out_of_memory,
    spelt,
    words_of,
)
from csem._present import Description, Figure
from csem._present.words import in_words, some_of
from csem.cli._folder import REPORT, Files, results_folder
from csem.cli._options import shows_progress
from csem.cli._settings import settings
from csem.io import (
    Dialect,
    Selection,
    Source,
    TableLayout,
    check_target,
    open_source,
    scores_of,
    select,
    used_rows,
)
from csem.reports import DPI, Picture, check_format, compose, dictionary, drawn, picture_of, save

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


_NO_FLAGS = Reader(True, ())
FORMAT_VERSION = 1
"""The version of the files in --out and of --json. Adding a column or a key does not change it."""


@dataclass
class Output:
    """What a command has to show. Each part is made only if it is shown or written."""

    describe: Callable[[], Description]
    scalars: Mapping[str, Any]
    tables: dict[str, Callable[[], Any]]
    other_files: Mapping[str, Callable[[Path], Any]] = field(default_factory=dict)
    own_columns: Callable[[], pd.DataFrame] | None = None
    """Meanings of columns that the result knows best."""


class Run:
    """The shared options of a command, and what it has read and warned of so far."""

    def __init__(self, options: dict[str, Any], doubts: list[Doubt], flags: set[str]) -> None:
        self._options, self.given = options, dict(options)
        self._doubts = doubts
        self._flags = flags
        self.reader = Reader(True, flags)
        self.backend: BackendName = options.pop("backend")
        self.as_json: bool = options.pop("as_json")
        self.full: bool = options.pop("full")
        self.out: Path | None = options.pop("out")
        formats = options.pop("format")
        self.reports = [REPORT, "report.docx"] if "docx" in formats else [REPORT]
        self.as_parquet = "parquet" in formats
        if (self.reports[1:] or self.as_parquet) and not self.out:
            raise click.UsageError("--format writes a file; say where with --out.")
        self.plots: bool = options.pop("plots")
        self.replace: bool = options.pop("replace")
        self.name_persons: bool = options.pop("name_persons")
        self.report_reader = self.reader._replace(sees_persons=self.name_persons)
        self.id_columns: set[str] = set()
        """The columns that are known to label the persons."""
        self.facts: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.cautions: list[str] = []
        """Sentences to add to those of the result."""
        self._said: set[str] = set()
        if options.pop("device_rng", False):
            if self.backend == "numpy":
                raise click.UsageError("--device-rng needs --backend jax or cupy.")
            options["rng"] = device_generator(self.backend, options["rng"])
        if "progress" in options:
            options["progress"] = shows_progress(options["progress"])
        self.where = self._row_filter(options.pop("where"), options.pop("rows"))
        for name in ("header", "id"):
            if options.pop(f"no_{name}", False):
                if options[name]:
                    raise click.UsageError(f"Give --{name} or --no-{name}, not both.")
                options[name] = False
        self.dialect = Dialect(**self._take(Dialect))

    def _take(self, kind: Any) -> dict[str, Any]:
        names = [f.name for f in fields(kind) if f.name in self._options]
        return {name: self._options.pop(name) for name in names}

    @staticmethod
    def _row_filter(where: str | None, rows: str | None) -> str | None:
        if rows is None:
            return where
        ends = ["_N" if end in ("l", "L") else end for end in rows.split("/")]
        if len(ends) > 2 or not all(end == "_N" or end.isdecimal() for end in ends):
            raise click.BadParameter("write it as 1/100, or 5/l for 5 to last", param_hint="--in")
        return f"inrange(_n, {ends[0]}, {ends[-1]})" + (f" & ({where})" if where else "")

    def say_doubts(self) -> None:
        """Print the new doubts. They are held until now so that the gravest can stand first."""
        for each in in_order(self._doubts):
            if each.topic not in self._said:
                self._said.add(each.topic)
                text = each.spelt_for(self.reader)
                quiet = each.gravity == Gravity.NOTE
                self.warnings += [] if quiet else [each.spelt_for(self.report_reader)]
                click.echo(f"{'note' if quiet else 'warning'}: {text}", err=True)

    def paths(self) -> dict[str, Any]:
        """What the command reads, by the argument or option that names it."""
        return {
            str(each.name): self.given[str(each.name)]
            for each in click.get_current_context().command.params
            if isinstance(each, click.Argument) or each.metavar == "TABLE"
        }

    def open(self) -> Source:
        source = open_source(self._options.pop("file"), self.dialect)
        self.facts |= {"File": source.name, "Rows": len(source.table)}
        return source

    def open_rows(self) -> Source:
        """The file without its blank rows and those that the filter leaves out."""
        source = used_rows(self.open(), self.where, self._options.pop("all_rows"))
        self.facts["Rows used"] = len(source.table)
        return source

    def layout(self) -> TableLayout:
        """The analysis gets --scale too, which also tells whether 0 is a score."""
        taken = {k: v for k, v in self._take(TableLayout).items() if v != ()}
        self._options["scale"] = taken.get("scale")
        return TableLayout(**taken, where=self.where)

    def long_table(self, source: Source, facets: Sequence[str], scores: Sequence[str]) -> Any:
        """Take these columns, and apply --missing and --labels. The analysis does the rest."""
        layout = TableLayout(
            missing=self._options.pop("missing"), labels=self._options.pop("labels")
        )
        columns = scores_of(source, layout, scores)
        for name in facets:
            declared = source.declared and source.table[name].dtype == "category"
            columns[name] = source.table[name].array if declared else source.labels(name)
        # Errors then name a score by its line in the file.
        table = pd.DataFrame(columns).set_axis(source.lines[source.table.index])
        self.facts["Rows used"] = int(table[list(scores)].notna().any(axis=1).sum())
        return table

    def scores_on_backend(self, table: pd.DataFrame, scores: Sequence[str]) -> Any:
        if self.backend == "numpy":
            return table
        return dict(table) | {name: self.on_backend(table[name]).values for name in scores}

    def read_responses(
        self, source: Source | None = None, layout: TableLayout | None = None
    ) -> Selection:
        source = source or self.open()
        selection = select(source, layout or self.layout())
        responses = selection.responses
        self.id_columns.update(selection.ids)
        self.facts |= {
            "Rows filtered out or blank": len(source.table) - len(selection.person_of_row),
            "Person labels": ", ".join(selection.ids) or "row numbers",
            "Persons": len(responses),
            "Persons with missing responses": int(responses.isna().to_numpy().any(axis=1).sum()),
            "Items": f"{responses.shape[1]}: {some_of(responses.columns, 61)}",
        }
        return selection

    def side_table(
        self, path: str, read: Callable[[str], pd.DataFrame] | None = None
    ) -> pd.DataFrame:
        """A second file. The flags of the main one do not reach it, so none is offered."""
        with gathering() as found:
            try:
                table = (read or csem.read_table)(path)
            except DataError as error:
                plain = "Save it as plain CSV in UTF-8, with decimal points."
                raise DataError(spelt(words_of(error), _NO_FLAGS), "" if read else plain) from error
        hand_in(Doubt(each.spelt_for(_NO_FLAGS), gravity=each.gravity) for each in found)
        return table

    def conversion(self) -> pd.DataFrame | None:
        if (path := self._options.pop("conversion")) is None:
            return None
        self.facts["Conversion table"] = path
        return self.side_table(path)

    def refuse(self, names: Sequence[str], why: str) -> None:
        """Stop at any of these options, which this run would not heed, and offer none of them."""
        for name in names:
            flag = f"--{name.replace('_', '-')}"
            self._flags.discard(flag)
            if self._options.pop(name):
                raise click.UsageError(f"{flag} {why}")

    def withhold(self, topic: str) -> None:
        """Say no doubt on this topic, which does not apply to this run."""
        self._said.add(topic)

    def on_backend(self, table: Any) -> Any:
        return table if self.backend == "numpy" else csem.to_backend(table, self.backend)

    def options_naming_persons(self) -> list[str]:
        """The options that a report must not repeat: a person's label, or a condition on one."""
        if self.name_persons:
            return []
        columns = [*self.id_columns, *(self.given.get("id") or ()), self.given.get("person") or ""]
        names = [re.escape(name.strip()) for text in columns for name in text.split(",") if name]
        mentions = re.compile(rf"(?<!\w)({'|'.join(names)})(?!\w)", re.IGNORECASE).search
        conditions = [n for n in ("where", "stable") if names and mentions(self.given.get(n) or "")]
        return [*conditions, *filter(self.given.get, ["profile"])]

    def _write(self, output: Output, told: Description, scalars: str, out: Path) -> None:
        figures = told.figures if self.plots else {}
        tables = output.tables | {"summary": (told.short_table or told.tables[0]).rounded}
        files = {
            name: f"{name}.parquet" if self.as_parquet and name in _PER_PERSON else f"{name}.csv"
            for name in tables
        }
        names = [*self.reports[1:], *files.values(), *output.other_files]
        names += [f"{name}.{ending}" for name in figures for ending in ("png", "pdf")]
        names += ["dictionary.csv", "scalars.json"]
        spared = Files([*self.paths().values(), self.given.get("save")])
        n_persons = output.scalars.get("n_persons") or 0
        if n_persons > _MANY_PERSONS and not self.as_parquet and _PER_PERSON & tables.keys():
            doubt(
                f"The tables of {n_persons:,} persons are written as CSV.",
                Remedy("They are smaller and written sooner with {}.", format="parquet"),
                gravity=Gravity.NOTE,
            )
            self.say_doubts()
        with results_folder(out, names, self.replace, spared) as place:
            columns, later = {}, []
            for name, make in tables.items():
                table, file = make(), files[name]
                columns[file] = [*filter(None, table.index.names), *table.columns]
                if file.endswith(".parquet"):  # Arrow writes it on one core, beside the figures.
                    later.append(functools.partial(csem.write_table, table, place[file]))
                else:
                    csem.write_table(table, place[file])
            own = output.own_columns()["meaning"].to_dict() if output.own_columns else {}
            csem.write_table(dictionary(columns, own), place["dictionary.csv"])
            for name, write in output.other_files.items():
                write(place[name])
            place["scalars.json"].write_text(scalars + "\n", encoding="utf-8")
            with meanwhile(later):
                pictures = self._drawn(figures, place)
            self.say_doubts()
            how = settings(self.given, told.random, self.options_naming_persons())
            report = compose(told, pictures, self.facts, self.warnings, how, self.name_persons)
            for name in self.reports:
                save(report, place[name])
        more = f"{len(names) + 1 - len(self.reports)} more files"
        click.echo(f"Wrote {in_words([*(out / name for name in self.reports), more])}.", err=True)

    def _drawn(self, figures: Mapping[str, Figure], place: Mapping[str, Path]) -> list[Picture]:
        """Write each figure's two files. The pictures are for the report."""
        if figures:
            import matplotlib.pyplot as plt

            plt.switch_backend("agg")  # This process only writes files, and may have no screen.
        pictures = []
        for name, (caption, draw, names_a_person) in figures.items():
            with drawn(draw) as figure:
                picture = picture_of(caption, figure, for_print=len(self.reports) > 1)
                place[f"{name}.png"].write_bytes(picture.png)
                figure.set_layout_engine("none")  # It has just been laid out.
                figure.savefig(place[f"{name}.pdf"], dpi=DPI)
            if self.name_persons or not names_a_person:
                pictures.append(picture)
        return pictures

    def deliver(self, output: Output) -> None:
        if self.given.get("device_rng"):
            output.scalars = {**output.scalars, "seed": self.given["rng"]}
        plain = {name: _plain(value) for name, value in output.scalars.items()}
        scalars = json.dumps(plain | {"format_version": FORMAT_VERSION}, indent=2)
        if self.as_json and not self.out:
            return click.echo(scalars)
        told = output.describe()
        told = replace(told, cautions=[*told.cautions, *self.cautions])
        if self.out:
            self._write(output, told, scalars, self.out)
        more = "--full prints every table"
        if not self.out:
            more += "; --out DIR writes a report"
        text = scalars if self.as_json else told.in_full() if self.full else told.screen(f"{more}.")
        self.say_doubts()
        click.echo(text)


def _plain(value: Any) -> Any:
    """JSON has no NaN, and knows no array types."""
    if value is None or isinstance(value, str | bool | int):
        return value
    return float(value) if math.isfinite(value) else None


def analysis(command: Callable[[Run, dict[str, Any]], Output]) -> Callable[..., None]:
    """Make a click callback of `command(run, options)`.

    `run` removes from `options` the shared ones as it uses them; the rest are the analysis's own.
    """

    @functools.wraps(command)
    def callback(**options: Any) -> None:
        parameters = click.get_current_context().command.params
        flags = {word for each in parameters for word in each.opts + each.secondary_opts}
        with gathering() as doubts:
            run = Run(options, doubts, flags)
            try:
                load_backend(run.backend)
                for path in (run.out / name for name in run.reports) if run.out else ():
                    check_format(path)
                    check_target(path, run.replace)
                output = command(run, options)
                run.say_doubts()
                run.deliver(output)
            except DataError as error:
                error.args = (spelt(words_of(error), run.reader),)
                raise
            except Exception as error:
                raise_if_out_of_memory(error, run.reader)
                raise
            finally:
                run.say_doubts()

    return callback
