"""--strata, --subscales and --partition: groups of items, as they are typed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import click

from csem._calls import DataError
from csem._data.column_groups import column_groups, group_names, numbered_subscales
from csem._data.names import Names
from csem.io import Selection


def _named_group(text: str, columns: Names, option: str) -> tuple[str | None, list[Any]]:
    """The name before an `=`, if any, and the columns. A column's own name may hold one too."""
    name, sign, rest = text.partition("=")
    if sign and any("=" in column for column in columns.texts):
        with suppress(DataError):
            return None, columns.expand(text, option)
    return (
        (name.strip(), columns.expand(rest, option))
        if sign
        else (None, columns.expand(text, option))
    )


def typed_groups(
    values: tuple[str, ...], items: Sequence[Any], option: str, as_typed: bool = False
) -> Any:
    """--strata or --partition for the library: groups of columns, or a flat list; None if absent.

    Groups are parted by `;` or `|`, or by repeating the option. A single list is sizes or labels,
    unless it is made of ranges and globs, each of which is then a group. `name=` before a group
    names it; with `as_typed`, so does its own text if that is short.
    """
    if not values:
        return None
    texts = [g.strip() for value in values for g in re.split(r"[;|]", value) if g.strip()]
    if not texts:
        raise click.UsageError(f"{option} is empty. Write it like 'mood=q1-q5; sleep=q6-q9'.")
    if len(texts) == 1:
        texts = [word.strip() for word in texts[0].split(",")]
        if all(word.isdecimal() for word in texts):
            return [int(word) for word in texts]
        if len(texts) == len(items):
            return texts
    known = Names(items, "The choice of items")
    given, columns = zip(*(_named_group(t, known, option.lstrip("-")) for t in texts), strict=True)
    names = [name or text for name, text in zip(given, texts, strict=True)]
    if any(given) and len(set(names)) < len(names):
        raise click.UsageError(f"{option} gives two groups one name.")
    short = as_typed and max(map(len, names)) <= 24 and len(set(names)) == len(names)
    return dict(zip(names, columns, strict=True)) if any(given) or short else list(columns)


def item_groups(
    values: tuple[str, ...], selection: Selection, option: str, as_typed: bool = False
) -> Any:
    """The `typed_groups` of a selection, without the items that it never met."""
    items = list(selection.offered or selection.responses.columns)
    spec = typed_groups(values, items, option, as_typed)
    if spec is None or not selection.unmet:
        return spec
    groups = column_groups(spec, items, option.lstrip("-"), sizes=True)
    names = group_names(spec, items, groups)
    if names is None and option == "--subscales":  # They keep their numbers if one is lost.
        names = numbered_subscales(len(groups))
    met = [[items[j] for j in group if items[j] not in selection.unmet] for group in groups]
    if names is None:
        return list(filter(None, met))
    return {name: group for name, group in zip(names, met, strict=True) if group}
