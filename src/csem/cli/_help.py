"""--help with its options in groups."""

from __future__ import annotations

import click

_SHARED = {
    "Output": "out as_json full save generate plots replace",
    "Choosing and scoring columns": "items exclude id no_id missing na_action reverse scale person "
    "item score labels key key_row split",
    "Intervals and resampling": "bootstrap semethod ci_method ci_level n_resamples rng "
    "keep_replicates",
    "Reading the file": "sheet encoding delimiter decimal header no_header skip_lines where rows "
    "all_rows",
    "Computing": "backend device_rng batch progress scheduler help",
}
_GROUP_OF = {name: group for group, names in _SHARED.items() for name in names.split()}


class Command(click.Command):
    """An option stands under Analysis if it is required, or if no other group claims it."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Analysis", *_SHARED)}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                groups[
                    _GROUP_OF.get("" if option.required else option.name or "", "Analysis")
                ].append(record)
        for title, records in groups.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
