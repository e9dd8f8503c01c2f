"""--help with its options in groups, and examples."""

from __future__ import annotations

from collections.abc import Sequence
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
