"""One run of a command: its shared options, its input and its warnings."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import csem
from csem._backend import BackendName, device_generator
from csem._calls import (
    DataError,
    Doubt,
    Gravity,
    Reader,
    doubt,
    gathering,
    hand_in,
    in_order,
    listing,
    spelt,
    words_of,
)
from csem._data.names import Names
from csem._present import Description
from csem._present.words import some_of
from csem.cli._folder import REPORT
from csem.cli._options import shows_progress
from csem.cli._save import Generated, Saving
from csem.io import (
    Dialect,
    Selection,
    Source,
    TableLayout,
    open_source,
    scores_of,
    select,
    used_rows,
)

_NO_FLAGS = Reader(True, ())


@dataclass
class Output:
    """What a command has to show. Each part is made only if it is shown or written."""

    describe: Callable[[], Description]
    scalars: Mapping[str, Any]
    tables: dict[str, Callable[[], Any]]
    other_files: Mapping[str, Callable[[Path], Any]] = field(default_factory=dict)
    own_columns: Callable[[], pd.DataFrame] | None = None
    """Meanings of columns that the result knows best."""
    by_row: Callable[[], pd.DataFrame] | None = None
    """What --save appends, by the data rows of the file."""
    generated: Generated = None
    records: Sequence[Mapping[str, Any]] = ()
    labels: Sequence[str] = ()
    """For several analyses: the scalars of each, and the columns that tell them apart."""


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
        self.said: list[Doubt] = []
        self.cautions: list[str] = []
        """Sentences to add to those of the result."""
        self._topics: set[str] = set()
        self.each: Sequence[str] = options.pop("each", ())
        self.is_part = False
        self._sources: dict[str, Source | None] = {}
        """The files that are open, by the argument that names them."""
        self.saving = Saving(options.pop("save", None), options.pop("generate", None), self.replace)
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

    def part(
        self,
        options: dict[str, Any],
        doubts: list[Doubt],
        sources: Mapping[str, Source | None],
        each: Sequence[str],
    ) -> "Run":
        """This run on a part of its files, by the columns `each`. It prints no doubt itself."""
        part = copy(self)
        part._options, part._doubts, part._sources, part.each = options, doubts, dict(sources), each
        part._topics, part.is_part = set(), True
        part.facts, part.said, part.cautions = {}, [], []
        return part

    def say_doubts(self) -> None:
        """Print the new doubts. They are held until now so that the gravest can stand first."""
        for each in in_order(self._doubts):
            if each.topic not in self._topics:
                self._topics.add(each.topic)
                self.said.append(each)
                if not self.is_part:
                    self.echo(each)

    def echo(self, doubt: Doubt, whose: str = "") -> None:
        kind = "note" if doubt.gravity == Gravity.NOTE else "warning"
        click.echo(f"{kind}: {whose}{doubt.spelt_for(self.reader)}", err=True)

    def for_report(self, doubts: Iterable[Doubt]) -> list[str]:
        return [
            each.spelt_for(self.report_reader) for each in doubts if each.gravity > Gravity.NOTE
        ]

    def paths(self) -> dict[str, Any]:
        """What the command reads, by the argument or option that names it."""
        return {
            str(each.name): self.given[str(each.name)]
            for each in click.get_current_context().command.params
            if isinstance(each, click.Argument) or each.metavar == "TABLE"
        }

    def source(self, argument: str) -> Source:
        """The file that an argument names. It is read once."""
        if argument not in self._sources:
            path, is_main = self.given[argument], argument == "file"
            others = [other for name, other in self.paths().items() if name != argument]
            if is_main:
                self.saving.check_target(others)
            self._sources[argument] = opened = open_source(path, self.dialect)
            if is_main:
                self.saving.take(opened, path, self.dialect)
        if (source := self._sources[argument]) is None:
            raise DataError(f"{self.given[argument]} has no row for it.")
        return source

    def open(self) -> Source:
        del self._options["file"]
        source = self.source("file")
        self.facts |= {"File": source.name, "Rows": len(source.table)}
        return source

    def open_rows(self) -> Source:
        """The file without its blank rows and those that the filter leaves out."""
        source = used_rows(self.open(), self.where, self._options.pop("all_rows"))
        self.facts["Rows used"] = len(source.table)
        return source

    def layout(self, aside: Sequence[str] = ()) -> TableLayout:
        """The analysis gets --scale too, which also tells whether 0 is a score."""
        taken = {k: v for k, v in self._take(TableLayout).items() if v != ()}
        self._options["scale"] = taken.get("scale")
        return TableLayout(**taken, where=self.where, aside=[*aside, *self.each])

    def long_table(self, source: Source, facets: Sequence[str], scores: Sequence[str]) -> Any:
        """Take these columns, and apply --missing and --labels. The analysis does the rest.

        A part lacks the score columns that it never met.
        """
        layout = TableLayout(
            missing=self._options.pop("missing"), labels=self._options.pop("labels")
        )
        columns = scores_of(source, layout, scores)
        if source.whole:
            answered = [name for name in scores if not np.isnan(columns[name]).all()] or scores
            self._narrow_levels(source, facets, scores, answered)
            columns, scores = {name: columns[name] for name in answered}, answered
        for name in facets:
            declared = source.declared and source.table[name].dtype == "category"
            columns[name] = source.table[name].array if declared else source.labels(name)
        # Errors then name a score by its line in the file.
        table = pd.DataFrame(columns).set_axis(source.lines[source.table.index])
        self.facts["Rows used"] = int(table[list(scores)].notna().any(axis=1).sum())
        return table

    def _narrow_levels(
        self, source: Source, facets: Sequence[str], scores: Sequence[str], answered: Sequence[str]
    ) -> None:
        """Take the levels that this part never met out of --reverse and --exclude."""
        assert source.whole
        for option in filter(self._options.get, ("reverse", "exclude")):
            levels = [(scores, answered)] + [
                (source.whole.distinct_labels(name), source.distinct_labels(name))
                for name in facets
                if self._options["item"] in (None, name)
            ]
            for every, own in sorted(levels, key=lambda pair: len(pair[0])):  # The persons last.
                with suppress(DataError):
                    named = Names(every, "").expand(self._options[option], option)
                    self._options[option] = [level for level in named if level in own]
                    break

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
        self.note_unmet(selection)
        return selection

    def note_unmet(self, selection: Selection) -> None:
        if unmet := selection.unmet:
            self.facts["Items never met"] = f"{len(unmet)}: {some_of(unmet, 61)}"
            doubt(
                f"Item {listing(unmet)} has no answer here, and was left out.", gravity=Gravity.NOTE
            )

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
        self._topics.add(topic)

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
