"""`csem subscores`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import click

import csem
from csem._data.subsets import doubt_left_out
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._item_groups import item_groups, typed_groups
from csem.cli._run import Output, Run
from csem.cli._save import in_rows, save_options
from csem.decisions import score_tables
from csem.io import Selection, Source, TableLayout
from csem.profiles import by_input_row

_NUMBER = r"(?:\d+\.?\d*|\.\d+)"


def _weights(formula: str, names: Sequence[str]) -> dict[str, float]:
    """Parse a formula such as `2*mood - sleep`. A name may itself hold a sign, as q1-q5 does."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    term = re.compile(
        rf"\s*([-+−]?)\s*(?:({_NUMBER})\s*[*×]\s*)?({known}|[^-+−*×/,:]+?)\s*(?=[-+−]|$)"
    )
    weights: dict[str, float] = {}
    position = 0
    while position < len(formula) or not weights:
        if not (found := term.match(formula, position)):
            raise click.UsageError(
                f"--composite: cannot read {formula!r}. Write it like 'gap = {names[0]} - "
                f"{names[-1]}', or 'overall = 2*{names[0]} + {names[-1]}'."
            )
        sign, size, name = found.groups()
        weight = float(size or 1) * (1 if sign in ("", "+") else -1)
        weights[name], position = weights.get(name, 0) + weight, found.end()
    return weights


def _composites(values: Sequence[str], subscales: Any) -> dict[str, dict[str, float]]:
    """One without a name is called by its formula."""
    names = list(subscales) if isinstance(subscales, dict) else ["subscale_1", "subscale_2"]
    texts = [text.strip() for value in values for text in value.split(";") if text.strip()]
    pairs = [text.split("=", 1) if "=" in text else [text, text] for text in texts]
    composites = {name.strip(): _weights(formula.strip(), names) for name, formula in pairs}
    if len(composites) < len(pairs):
        raise click.UsageError("--composite gives two scores one name.")
    return composites


def _read(run: Run, source: Source, layout: TableLayout, subscales: tuple[str, ...]) -> Selection:
    """Where the subscales name their columns, no other column is read, and so none can fail."""
    settled = layout.items, layout.score, layout.key, layout.key_row, layout.split
    if any(settled) or not re.search(r"[;|=]", ";".join(subscales)):
        return run.read_responses(source, layout)
    groups = typed_groups(subscales, source.columns, "--subscales")
    named = [
        name
        for group in (groups.values() if isinstance(groups, dict) else groups)
        for name in group
    ]
    selection = run.read_responses(source, replace(layout, items=named))
    used = {*named, *selection.ids, *layout.aside, *source.names.expand(layout.exclude, "exclude")}
    doubt_left_out([name for name in source.columns if name not in used])
    return selection


def _generated(result: csem.Subscores, names: Collection[str]) -> list[str]:
    """The columns of every score that has them all."""
    scores = (name.removesuffix("_total") for name in names if name.endswith("_total"))
    each = ([f"{score}_{column}" for column in result.arrays] for score in scores)
    return [name for own in each if all(name in names for name in own) for name in own]


@click.command(
    cls=shared.Command,
    examples=[
        "scores.csv --subscales 'mood=q1-q5; sleep=q6-q9' --out results",
        "scores.csv --subscales 'verbal=v*; maths=m*' --composite 'gap = verbal - maths'",
    ],
)
@click.option(
    "--subscales",
    multiple=True,
    required=True,
    metavar="GROUPS",
    help="Columns by subscale ('mood=q1-q5; sleep=q6-q9'), or sizes of consecutive blocks (5,4).",
)
@click.option(
    "--composite",
    multiple=True,
    metavar="FORMULA",
    help="A further score, from the totals: 'gap = mood - sleep', 'sum = 2*mood + sleep'.",
)
@click.option("--linked", is_flag=True, help="The subscales have the same raters, tasks or items.")
@click.option("--profile", multiple=True, metavar="PERSON", help="Draw this person's, in --out.")
@shared.response_options
@shared.level_option
@save_options
@shared.output_options
@analysis
def subscores(run: Run, options: dict[str, Any]) -> Output:
    """Precision of subscales, composites and differences.

    FILE has one row per person and one column per item, in any format that csem gt reads. With
    --linked, every subscale has its columns in the same order.
    """
    groups = options.pop("subscales")
    persons = options.pop("profile")
    if persons and not (run.out and run.plots):
        raise click.UsageError("--profile draws a figure; say where with --out.")
    source, layout = run.open(), run.layout()
    selection = _read(run, source, replace(layout, reverse=None), groups)
    subscales = item_groups(groups, selection, "--subscales", as_typed=True)
    composites = _composites(options.pop("composite"), subscales)
    data = run.on_backend(selection.responses)
    result = csem.subscores(
        data,
        subscales,
        composites=composites,
        reverse=selection.met(layout.reverse, "reverse"),
        **options,
    )
    names = "estimates", "correlations", "universe_cov", "error_cov"
    tables: dict[str, Any] = {name: partial(getattr, result, name) for name in names}
    tables |= {
        "scores": result.to_frame,
        "by_total": partial(score_tables, result.fits, "subscale"),
    }
    return Output(
        partial(result._describe, persons),
        result.to_dict(),
        tables,
        by_row=lambda: in_rows(by_input_row(result), selection.person_of_row),
        generated=partial(_generated, result),
    )
