"""The options that all commands share. A command groups them in --help, and takes each once."""

import os
import re
import secrets
import sys
from collections.abc import Callable, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import click

from csem._backend import BACKENDS
from csem._data import NA_ACTIONS

_SHARED = {
    "Output": "each out format full as_json save generate plots name_persons replace",
    "Choosing and scoring columns": "items exclude id no_id missing na_action reverse scale person "
    "item score labels key key_row split",
    "Intervals and resampling": "bootstrap ci_level rng n_resamples ci_method keep_replicates "
    "semethod",
    "Reading the file": "where rows sheet encoding delimiter decimal header no_header "
    "skip_lines all_rows",
    "Computing": "backend device_rng batch progress scheduler",
}
"""Within a group, the commonest first."""
_GROUP_OF = {name: group for group, names in _SHARED.items() for name in names.split()}
_ORDER = list(_GROUP_OF)


class Command(click.Command):
    """An option stands under Analysis if it is required, or if no other group claims it."""

    def __init__(self, *args: Any, examples: Sequence[str], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.examples = examples

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Refuse two values for an option that takes one; click would keep the last."""
        single = [copy(p) for p in self.params if isinstance(p, click.Option) and not p.multiple]
        for option in single:
            option.multiple = True
        names = {option.name for option in single}
        others = [p for p in self.params if p.name not in names]
        parser = click.Command(self.name, params=[*single, *others]).make_parser(ctx)
        given, extra, _ = parser.parse_args(list(args))
        for option in single:
            values = given.get(str(option.name))
            if isinstance(values, list) and len(set(values)) > 1:
                flags = " or ".join([option.opts[0], *option.secondary_opts[:1]])
                raise click.UsageError(f"Give {flags} only once. Remove the one not meant.", ctx)
        if extra and all(map(os.path.isfile, extra)):
            raise click.UsageError(
                f"{extra[0]} is one file too many. To read several files as one table, give their "
                "folder, or put the pattern in quotes: 'data/*.csv'.",
                ctx,
            )
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[click.Parameter]] = {name: [] for name in ("Analysis", *_SHARED)}
        for option in (each for each in self.params if isinstance(each, click.Option)):
            shared = not option.required and option.name in _GROUP_OF
            groups[_GROUP_OF[str(option.name)] if shared else "Analysis"].append(option)
        for title, options in groups.items():
            if title in _SHARED:
                options.sort(key=lambda option: _ORDER.index(str(option.name)))
            if records := [r for option in options if (r := option.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  csem {self.name} {example}\n")


Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def comma_list(convert: Callable[[str], Any] = str) -> Callable[..., Any]:
    """A callback for an option that may be repeated and may hold commas."""

    def split(_: Any, __: Any, values: tuple[str, ...]) -> list[Any]:
        try:
            return [convert(v.strip()) for value in values for v in value.split(",") if v.strip()]
        except ValueError as error:
            raise click.BadParameter(f"give numbers separated by commas, not {values}") from error

    return split


def numbers(text: str) -> list[float]:
    """`1,2,4`, with `5-8` for a run of whole numbers."""
    found: list[float] = []
    for word in text.split(","):
        if run := re.fullmatch(r"\s*(\d{1,4})-(\d{1,4})\s*", word):
            found += range(int(run[1]), int(run[2]) + 1)
            continue
        try:
            found.append(float(word))
        except ValueError:
            raise click.BadParameter(
                f"give numbers or ranges, as in 1,2,5-8; not {word!r}"
            ) from None
    return found


def _codes(_: Any, __: Any, values: tuple[str, ...]) -> list[str]:
    """A code in words may have a comma of its own."""
    worded = [value for value in values if "," in value and any(map(str.isalpha, value))]
    return comma_list()(None, None, values) + worded


def _joined(between: str, each: str = "{}") -> Callable[..., Any]:
    """A callback for an option that adds to itself when it is repeated."""

    def join(_: Any, __: Any, values: tuple[str, ...]) -> str | None:
        return between.join(map(each.format, values)) if values[1:] else next(iter(values), None)

    return join


def shows_progress(flag: bool | None) -> bool:
    return sys.stderr.isatty() if flag is None else flag


def _seed(_: Any, __: Any, value: int | None) -> int:
    """Draw a seed if none is given, so that the output can always say how to repeat the run."""
    return secrets.randbelow(10**9) if value is None else value


file_options = together(
    click.option("--sheet", metavar="NAME", help="Sheet of a workbook, by name or number from 1."),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1252."),
    click.option("--delimiter", "--sep", metavar="CHAR", help="One character, tab or space."),
    click.option("--decimal", type=click.Choice([".", ","]), help="Decimal mark."),
    click.option("--header", type=click.IntRange(1), metavar="LINE", help="Line of the names."),
    click.option("--no-header", is_flag=True, help="The first line is data."),
    click.option(
        "--skip-lines",
        multiple=True,
        callback=comma_list(int),
        metavar="N,N",
        help="Lines to ignore.",
    ),
    click.option(
        "--if",
        "--where",
        "where",
        multiple=True,
        callback=_joined(" & ", "({})"),
        metavar="EXPR",
        help="Use only these rows, as in Stata: \"age >= 18 & site == 'north'\".",
    ),
    click.option("--in", "rows", metavar="FROM/TO", help="Use only these data rows, from 1."),
    click.option("--all-rows", is_flag=True, help="Keep rows that look like totals or a key."),
)


def _columns(name: str, help: str, **more: Any) -> Decorator:
    return click.option(name, multiple=True, metavar="COLUMNS", help=help, **more)


missing_option = click.option(
    "--missing", multiple=True, callback=_codes, metavar="CODES", help="Missing codes: 99,-9."
)


each_option = _columns("--each", "Run it for each value of a column, or combination of several.")


def scoring_options(na_action: str) -> Decorator:
    """What every command that reads scores has."""
    return together(
        click.argument("file"),
        each_option,
        _columns("--exclude", "Columns that are not items, or items to leave out."),
        missing_option,
        click.option(
            "--na-action",
            type=click.Choice(NA_ACTIONS),
            default=na_action,
            show_default=True,
            help="For a missing score: drop the person; stop; use the others; or score it 0.",
        ),
        _columns("--reverse", "Items to reverse."),
        click.option("--scale", nargs=2, type=float, metavar="LOW HIGH", help="Ends of the scale."),
        click.option(
            "--item",
            metavar="COLUMN",
            help="Long table: the item column. Shuffled quiz: the question columns.",
        ),
        click.option(
            "--labels",
            multiple=True,
            callback=_joined(","),
            metavar="PAIRS",
            help='Scores of text answers: "No=0,Yes=1".',
        ),
        file_options,
    )


OF_WIDE_FILES = ("items", "key", "key_row", "split")

layout_options = together(
    _columns("--items", "Names, ranges (q1-q9), globs."),
    _columns("--id", "Person labels: one column, or several together. [default: looked for]"),
    click.option("--no-id", is_flag=True, help="No column labels the persons."),
    click.option("--person", metavar="COLUMN", help="Long table: the person column."),
    _columns("--score", "Long table: the score column, or one for each criterion."),
    click.option("--key", metavar="ANSWERS", help="Score 0/1 by these right answers: ABDC."),
    click.option("--key-row", metavar="LABEL", help="Take that key from the row with this label."),
    click.option("--split", multiple=True, metavar="COLUMN", help="Make items of a string: 0110."),
)
response_options = together(scoring_options("listwise"), layout_options)


def cuts_option(help: str) -> Decorator:
    return click.option(
        "--cuts", multiple=True, callback=comma_list(float), metavar="SCORES", help=help
    )


levels_option = click.option(
    "--levels",
    multiple=True,
    callback=comma_list(),
    metavar="NAMES",
    help="Names of the levels that the cuts make, from the lowest: Basic,Proficient,Advanced.",
)

scale_options = together(
    click.option(
        "--transform",
        nargs=2,
        type=float,
        metavar="SLOPE INTERCEPT",
        help="From θ to the reported scale; 10 50 gives T-scores.",
    ),
    click.option(
        "--score-range",
        nargs=2,
        type=float,
        metavar="LOW HIGH",
        help="The lowest and the highest score that is reported.",
    ),
)

lowest_option = click.option(
    "--lowest", type=int, default=0, help="The lowest category, which is scored 0."
)

strata_option = click.option(
    "--strata",
    multiple=True,
    metavar="GROUPS",
    help="Sizes of consecutive blocks (13,12,6), or columns by group ('q1-q13; b=q14-q25').",
)
conversion_option = click.option(
    "--conversion", metavar="TABLE", help="A file with raw scores x and scale scores ss."
)


level_option = click.option(
    "--ci-level", type=float, default=0.95, show_default=True, help="Level of the intervals."
)

progress_option = click.option(
    "--progress/--no-progress",
    " /--nodots",
    default=None,
    help="Progress bar. [default: on in a terminal]",
)

resampling_options = together(
    click.option(
        "--n-resamples", "--bootb", type=int, default=1000, show_default=True, help="Replicates."
    ),
    click.option(
        "--seed",
        "--rng",
        "--bootseed",
        "rng",
        type=click.IntRange(0),
        callback=_seed,
        metavar="N",
        help="Seed. [default: drawn, and shown with the results]",
    ),
    click.option(
        "--device-rng",
        is_flag=True,
        help="With --backend jax, use JAX's own random numbers; a GPU draws by itself anyway.",
    ),
    click.option("--batch", type=int, help="Rows per block; changes speed and memory only."),
    progress_option,
)

backend_option = click.option(
    "--backend",
    type=click.Choice(BACKENDS),
    default="numpy",
    help="Array library. [default: numpy]",
)


def _formats(context: click.Context, option: click.Parameter, values: tuple[str, ...]) -> list[str]:
    known = click.Choice(["html", "docx", "parquet"], case_sensitive=False)
    return [known.convert(word, option, context) for word in comma_list()(None, None, values)]


output_options = together(
    backend_option,
    click.option("--json", "as_json", is_flag=True, help="Print the scalars as one JSON object."),
    click.option(
        "--out",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="DIR",
        help="Write the tables, the figures and report.html here.",
    ),
    click.option(
        "--format",
        multiple=True,
        callback=_formats,
        metavar="[html|docx|parquet]",
        help="With docx, --out also gets report.docx, for Word. With parquet, its per-person "
        "tables are Parquet, not CSV. Both may be given.",
    ),
    click.option("--full", is_flag=True, help="Print every table, not one screen."),
    click.option("--plots/--no-plots", default=True, help="Figures in --out. [default: plots]"),
    click.option("--name-persons", is_flag=True, help="Let the report list and name persons."),
    click.option("--replace", is_flag=True, help="Allow overwriting files and generated columns."),
)
