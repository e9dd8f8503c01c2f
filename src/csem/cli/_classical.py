"""`csem reliability`, `csem compare` and `csem irt`."""

from __future__ import annotations

from functools import partial
from typing import Any

import click
import pandas as pd

import csem
from csem.classical import RELIABILITY_INTERVALS
from csem.cli import _options as shared
from csem.cli._run import Output, Run, analysis

_strata_option = click.option(
    "--strata",
    multiple=True,
    metavar="GROUPS",
    help="Sizes of consecutive blocks (13,12,6), or columns by group ('q1-q13; q14-q25').",
)
_conversion_option = click.option(
    "--conversion", metavar="TABLE", help="A file with raw scores x and scale scores ss."
)


def _conversion(run: Run, path: str | None) -> pd.DataFrame | None:
    if path is None:
        return None
    run.facts["Conversion table"] = path
    return csem.read_table(path)


@click.command()
@shared.response_options
@_strata_option
@click.option(
    "--ci-method", type=click.Choice(RELIABILITY_INTERVALS), default="percentile", show_default=True
)
@shared.level_option
@shared.resampling_options
@shared.na_option
@shared.output_options
@analysis
def reliability(run: Run, options: dict[str, Any]) -> Output:
    """Reliability coefficients with bootstrap intervals.

    FILE has one row per person and one column per item, in any format that csem gt reads.
    """
    data = run.read_responses().responses
    strata = shared.column_groups(options.pop("strata"), data, "--strata")
    result = csem.reliability(run.on_backend(data), strata, **options)
    caption = "Each coefficient, and how far it could move in another sample of persons."
    figures = {"reliability": (caption, result.plot)}
    return Output(result, result.to_dict(), {"reliability": result.to_frame}, figures)


@click.command()
@shared.response_options
@_strata_option
@_conversion_option
@click.option("--n-parts", type=int, help="Parts for Feldt-Qualls. [default: one per item]")
@click.option("--degree", type=int, default=2, show_default=True, help="For Mollenkopf-Feldt.")
@click.option("--min-count", type=int, default=20, show_default=True, help="Pool rarer scores.")
@click.option("--scale-degree", type=int, help="Of the polynomial through the conversion table.")
@shared.output_options
@analysis
def compare(run: Run, options: dict[str, Any]) -> Output:
    """Every CSEM method, on the total and the scale score.

    FILE has one row per person and one column per item, in any format that csem gt reads.
    """
    data = run.read_responses().responses
    strata = shared.column_groups(options.pop("strata"), data, "--strata")
    conversion = _conversion(run, options.pop("conversion"))
    result = csem.compare_csem(run.on_backend(data), strata, conversion, **options)
    caption = "Each method's CSEM by total score. Jagged curves rest on few persons per score."
    figures = {"comparison": (caption, partial(result.plot, scale=False))}
    if conversion is not None:
        caption = "The same on the reported scale, where a steep conversion magnifies the error."
        figures["comparison_scale"] = caption, partial(result.plot, scale=True)
    return Output(result, result.to_dict(), {"comparison": result.to_frame}, figures)


@click.command()
@click.argument("file", metavar="ITEMS")
@shared.file_options
@_conversion_option
@click.option("--n-nodes", type=int, default=101, show_default=True, help="Quadrature nodes.")
@click.option("--scaling", type=float, default=1.702, show_default=True, help="1 for logits.")
@shared.output_options
@analysis
def irt(run: Run, options: dict[str, Any]) -> Output:
    """IRT reliability and CSEMs from item parameters.

    ITEMS has one row per item, and the columns b and, if the model has them, a and c.
    """
    source = run.open_rows()
    items = source.typed()
    for name in source.columns:
        if name.lower() in ("a", "b", "c", "g", "a1", "d"):
            items[name] = source.numbers(name, complete=True)
    if run.backend != "numpy":
        numeric = items.select_dtypes("number")
        items = {name: run.on_backend(column).values for name, column in numeric.items()}
    result = csem.rel_test(items, _conversion(run, options.pop("conversion")), **options)
    tables = {
        "by_theta": result.to_frame,
        "by_score": result.by_score.copy,
        "information": lambda: result.information,
    }
    figures: dict[str, Any] = {
        "csem": ("The SD of a person's score over parallel forms, by true score.", result.plot),
        "information": (
            "The precision of θ itself. It is best where the test has most of its items.",
            partial(result.plot, kind="theta"),
        ),
    }
    return Output(result, result.to_dict(), tables, figures)
