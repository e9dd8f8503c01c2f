"""--save: the user's own table, with each person's results appended."""

import math
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd

import csem
from csem._calls import DataError, Gravity, doubt, listing
from csem.cli import _options as shared
from csem.cli._folder import Files
from csem.io import Dialect, Source, check_format, check_target, is_several_files, whole_table

save_options = shared.together(
    click.option(
        "--save",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Write your table with the new columns appended: .csv, .xlsx, .dta or .parquet.",
    ),
    click.option("--generate", "--prefix", metavar="PREFIX", help="For --save. [default: csem]"),
)


Generated = Callable[[Collection[str]], list[str]] | None
"""Picks the names, without their prefix, that some run of a command could have generated."""


def in_rows(persons: pd.DataFrame, person_of_row: pd.Series) -> pd.DataFrame:
    """For each data row, its person's row of the table, or blanks."""
    whole = dict.fromkeys(persons.select_dtypes("integer"), "Int32")
    persons = persons.astype(whole | dict.fromkeys(persons.select_dtypes(bool), "Int8"))
    return persons.reindex(person_of_row).set_axis(person_of_row.index)


class Saving:
    """Whatever can stop the saving does so before the analysis runs. It may have no `path`."""

    def __init__(self, path: Path | None, prefix: str | None, replace: bool) -> None:
        if prefix and not path:
            raise click.UsageError(
                "--generate names the new columns; say where they go with --save."
            )
        self.path, self._replace = path, replace
        self._prefix = f"{(prefix or 'csem').removesuffix('_')}_"

    def check_target(self, other_inputs: Sequence[Any]) -> None:
        if not (path := self.path):
            return
        check_format(path)
        check_target(path, self._replace)
        if path in Files(other_inputs):
            raise DataError(f"--save would write over {path}, an input. Save under another name.")

    def take(self, source: Source, file: str, dialect: Dialect) -> None:
        """The table to append to, which was read from `file`."""
        if not (path := self.path):
            return
        in_place = path in Files([file])
        if in_place and is_several_files(file):
            raise DataError(f"--save would write over {path}, one of the inputs. Save elsewhere.")
        self._source = source
        self._own = whole_table(path, source, dialect) if in_place else source.typed()

    def _full_name(self, column: str) -> str:
        """A Stata file has a generated name that is too long as the variable's label."""
        label = self._source.variable_labels.get(column) or ""
        return label if label.startswith(self._prefix) else column

    def write(self, new: pd.DataFrame, others: Generated) -> None:
        """Every row of the file, with its row of `new` or with blanks.

        If that replaces an earlier run's columns, its `others` go too.
        """
        assert self.path
        source, own, replace = self._source, self._own, self._replace
        if self.path.suffix.lower() == ".dta" and new.isin([math.inf, -math.inf]).any(axis=None):
            doubt("Stata has no infinity, so infinite results were saved as missing.")
            new = new.replace([math.inf, -math.inf], math.nan)
        names = {
            full.removeprefix(self._prefix): column
            for column in source.columns
            if (full := self._full_name(column)).startswith(self._prefix)
        }
        clashes = [column for name, column in names.items() if name in new]
        if clashes and not replace:
            raise DataError(
                f"{source.name} already has column {listing(clashes, 3)}. Choose another prefix "
                "with --generate, or allow --replace."
            )
        earlier = others(names.keys()) if clashes and others else []
        if stale := [names[name] for name in earlier if name not in new]:
            doubt(f"Removed column {listing(stale, 3)} of the earlier run.", gravity=Gravity.NOTE)
        table = own.drop(columns=clashes + stale).join(new.add_prefix(self._prefix))
        table.attrs = {
            "variable_labels": {n: text for n, text in source.variable_labels.items() if text},
            "value_labels": dict(source.value_labels),
        } | own.attrs
        csem.write_table(table, self.path, replace=replace)
        click.echo(f"Wrote {self.path}.", err=True)
