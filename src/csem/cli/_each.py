"""--each: a command's analysis for each combination of some columns' labels, as one output."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import pandas as pd

from csem._calls import (
    DataError,
    Doubt,
    Gravity,
    UnavailableError,
    doubt,
    gathering,
    hand_in,
    listing,
    spelt,
    words_of,
)
from csem._data.labels import spelling_key
from csem._data.names import as_text
from csem._present import Chapter, Description
from csem._present.overview import overview
from csem.cli._deliver import with_summary
from csem.cli._run import Output, Run
from csem.io import Source, TableLayout, in_parts

Analyse = Callable[[Run, dict[str, Any]], Output]
Labels = tuple[Any, ...]


class _Done(NamedTuple):
    """One part's output, with all of it made that will be shown."""

    output: Output
    told: Description | None
    tables: Mapping[str, pd.DataFrame]


class _Part(NamedTuple):
    labels: Labels
    name: str
    run: Run
    outcome: _Done | DataError


def _sources(run: Run) -> tuple[list[str], dict[Labels, dict[str, Source | None]]]:
    """The columns, and each part's files. A second file is parted only if it has the columns."""
    first, given = run.source("file"), run.given
    columns = first.names.expand(run.each, "each")
    if not columns:
        raise click.UsageError("--each is empty. Give it a column, as in --each site.")
    layout = TableLayout(
        where=run.where,
        all_rows=given["all_rows"],
        missing=given["missing"],
        key_row=given.get("key_row"),
    )
    parts = in_parts(first, columns, layout)
    run.facts |= {"File": first.name, "Rows": len(first.table)}
    sources: dict[Labels, dict[str, Source | None]] = {
        labels: {"file": part} for labels, part in parts.items()
    }
    if not given.get("second_file"):
        return columns, sources
    second = run.source("second_file")
    if not all(map(second.names.has, columns)):
        doubt(
            f"{second.name} lacks column {listing(columns)}, so each part takes from it the "
            f"persons that it has in {first.name}. Any others were left out."
        )
        return columns, {labels: own | {"second_file": second} for labels, own in sources.items()}
    spelling = {tuple(map(spelling_key, labels)): labels for labels in sources}
    for labels, part in in_parts(second, [second.find(n, "each") for n in columns], layout).items():
        own = sources.setdefault(spelling.get(tuple(map(spelling_key, labels)), labels), {})
        own["second_file"] = part
    return columns, {
        labels: {"file": None, "second_file": None} | own for labels, own in sources.items()
    }


def _analysed(analyse: Analyse, run: Run, options: dict[str, Any]) -> _Done | DataError:
    try:
        output = analyse(run, options)
        told = None if run.as_json and not run.out else output.describe()
        makers = with_summary(output, told) if told and run.out else {}
        return _Done(output, told, {name: make() for name, make in makers.items()})
    except UnavailableError:
        raise
    except DataError as error:
        return error
    finally:
        run.say_doubts()


def _say_doubts(run: Run, parts: Sequence[_Part]) -> list[list[Doubt]]:
    """What all parts have in common is said once, for the run. Each part's own are returned."""
    texts = [[each.spelt_for(run.reader) for each in part.run.said] for part in parts]
    done = [own for own, part in zip(texts, parts, strict=True) if isinstance(part.outcome, _Done)]
    common = set.intersection(*map(set, done or texts))
    found = []
    for part, own in zip(parts, texts, strict=True):
        pairs = list(zip(part.run.said, own, strict=True))
        hand_in(each for each, text in pairs if text in common)
        found.append([each for each, text in pairs if text not in common])
    run.say_doubts()
    for part, doubts in zip(parts, found, strict=True):
        for each in doubts:
            run.echo(each, f"{part.name}: ")
    return found


def _headings(columns: Sequence[str], done: Sequence[_Done]) -> list[str]:
    """The columns' names in the output, where no result may have one of them too."""
    taken = {"error", "format_version"}
    for output, _, tables in done:
        taken.update(output.scalars)
        taken.update(name for table in tables.values() for name in (*table.index.names, *table))
    if clashes := [name for name in columns if name in taken]:
        doubt(
            f"The results have a column {listing(clashes)} of their own, so yours is called "
            f"{listing(f'each_{name}' for name in clashes)} beside them.",
            gravity=Gravity.NOTE,
        )
    return [f"each_{name}" if name in taken else name for name in columns]


def _stacked(tables: Mapping[Labels, pd.DataFrame], headings: Sequence[str]) -> pd.DataFrame:
    flat = [table.reset_index(drop=not any(table.index.names)) for table in tables.values()]
    labels = pd.DataFrame(list(tables), columns=headings)
    in_front = labels.loc[labels.index.repeat(list(map(len, flat)))].reset_index(drop=True)
    return in_front.join(pd.concat(flat, ignore_index=True))


def _file_name(name: str, number: int, labels: Labels) -> str:
    """csem for the second part, north, is csem_2_north."""
    words = re.sub(r"[\W_]+", "_", "_".join(map(as_text, labels)))[:40].strip("_")
    return "_".join(filter(None, [Path(name).stem, str(number), words])) + Path(name).suffix


def _overview(
    run: Run, columns: Sequence[str], parts: Sequence[_Part], doubts: Sequence[list[Doubt]]
) -> Description:
    results: dict[tuple[str, ...], Chapter | str] = {}
    for number, (part, own) in enumerate(zip(parts, doubts, strict=True), 1):
        labels = tuple(map(as_text, part.labels))
        if isinstance(part.outcome, DataError):
            results[labels] = spelt(words_of(part.outcome), run.report_reader)
        elif told := part.outcome.told:
            figures = {_file_name(n, number, labels): each for n, each in told.figures.items()}
            told = replace(told, figures=figures)
            results[labels] = Chapter(part.name, told, part.run.facts, run.for_report(own))
    return overview(columns, results)


def _as_one(
    run: Run, columns: Sequence[str], parts: Sequence[_Part], doubts: Sequence[list[Doubt]]
) -> Output:
    done = {part.labels: part.outcome for part in parts if isinstance(part.outcome, _Done)}
    headings, records, other_files = _headings(columns, list(done.values())), [], {}
    for number, (labels, _, _, outcome) in enumerate(parts, 1):
        record = dict(zip(headings, labels, strict=True))
        if isinstance(outcome, DataError):
            records.append(record | {"error": spelt(words_of(outcome), run.report_reader)})
        else:
            records.append(record | dict(outcome.output.scalars))
            for name, write in outcome.output.other_files.items():
                other_files[_file_name(name, number, labels)] = write
    tables: dict[str, Callable[[], Any]] = {
        "overview": lambda: pd.DataFrame(records).convert_dtypes()
    }
    for name in dict.fromkeys(name for each in done.values() for name in each.tables):
        own = {labels: each.tables[name] for labels, each in done.items() if name in each.tables}
        tables[name] = partial(_stacked, own, headings)
    outputs = [each.output for each in done.values()]
    return replace(
        outputs[0],
        describe=partial(_overview, run, columns, parts, doubts),
        records=records,
        tables=tables,
        other_files=other_files,
        by_row=lambda: pd.concat(output.by_row() for output in outputs if output.by_row),
        labels=headings,
    )


def for_each(
    analyse: Analyse, run: Run, options: dict[str, Any]
) -> tuple[Output, DataError | None]:
    """The parts' outputs as one, and an error that names each part that failed."""
    columns, sources = _sources(run)
    run.say_doubts()
    parts = []
    for labels, own in sources.items():
        name = ", ".join(
            f"{column} {as_text(x)}" for column, x in zip(columns, labels, strict=True)
        )
        with gathering() as doubts:
            part = run.part(own_options := dict(options), doubts, own, columns)
            parts.append(_Part(labels, name, part, _analysed(analyse, part, own_options)))
    own_doubts = _say_doubts(run, parts)
    errors = {part.name: part.outcome for part in parts if isinstance(part.outcome, DataError)}
    failures = [f"{name}: {spelt(words_of(error), run.reader)}" for name, error in errors.items()]
    failure = DataError("\nerror: ".join(failures))
    if len(errors) < len(parts):
        return _as_one(run, columns, parts, own_doubts), failure if errors else None
    if len(set(map(str, errors.values()))) == 1 < len(errors):  # As with a misspelt option.
        raise next(iter(errors.values()))
    raise failure
