"""What every command does with its options: it groups them in --help, and takes each once."""

from __future__ import annotations

import os
from collections.abc import Sequence
from copy import copy
from typing import Any

import click

_SHARED = {
    "Output": "out format full as_json save generate plots replace",
    "Choosing and scoring columns": "items exclude id no_id missing na_action reverse scale person "
    "item score labels key key_row split",
    "Intervals and resampling": "bootstrap ci_level rng n_resamples ci_method keep_replicates "
    "semethod",
    "Reading the file": "where rows sheet encoding delimiter decimal header no_header skip_lines "
    "all_rows",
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
