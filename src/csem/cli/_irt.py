"""`csem irt`."""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import click

import csem
from csem.cli import _options as shared
from csem.cli._decisions import cut_options, output_of, take_cuts
from csem.cli._run import Output, Run, analysis
from csem.reports import joined


def _items(run: Run) -> Any:
    source = run.open_rows()
    items = source.typed()
    stepped = any(re.fullmatch(r"[bd]\d+", name.lower()) for name in source.columns)
    for name in source.columns:
        if re.fullmatch(r"[acg]|a1|[bd]\d*", name.lower()):
            items[name] = source.numbers(name, complete=not stepped)
    if run.backend == "numpy":
        return items
    numeric = items.select_dtypes("number")
    return dict(items) | {name: run.on_backend(column).values for name, column in numeric.items()}


@click.command(cls=shared.Command, examples=["items.csv --scaling 1 --cuts 24,31 --out results"])
@click.argument("file", metavar="ITEMS")
@click.option("--scaling", type=float, default=1.702, show_default=True, help="1 for logits.")
@cut_options
@click.option("--mean", type=float, help="Of ability in the population. [default: 0]")
@click.option("--sd", type=float, help="Of ability in the population. [default: 1]")
@click.option("--n-nodes", type=int, default=101, show_default=True, help="Quadrature nodes.")
@shared.file_options
@shared.output_options
@analysis
def irt(run: Run, options: dict[str, Any]) -> Output:
    """IRT reliability and CSEMs from item parameters.

    ITEMS has one row per item, with b and, if the model has them, a and c; or with a, thresholds
    b1, b2, ... and a model (graded or gpcm). --cuts adds Lee's classification accuracy.
    """
    items, conversion, n_nodes = _items(run), run.conversion(), options.pop("n_nodes")
    cuts = take_cuts(run, options, conversion)
    result = csem.rel_test(items, conversion, n_nodes=n_nodes, **options)
    tables = {
        "by_theta": result.to_frame,
        "by_score": result.by_score.copy,
        "information": lambda: result.information,
    }
    caption = "The SD of a person's score over parallel forms, by true score."
    figures: dict[str, Any] = {"csem": (caption, result.plot)}
    if conversion is not None:
        figures["csem_total"] = "The same for the total score.", partial(result.plot, scale=False)
    caption = "The precision of θ itself. It is best where the test has most of its items."
    figures["information"] = caption, partial(result.plot, kind="theta")
    if not cuts["cuts"]:
        return Output(lambda: result, result.to_dict(), tables, figures)
    decisions = csem.classification_irt(items, **cuts, **options)
    more = output_of(decisions)
    tables |= more.tables | {"decisions_by_score": lambda: decisions.by_score}
    scalars = {name: value for name, value in more.scalars.items() if value is not None}
    return Output(
        partial(joined, result, decisions),
        result.to_dict() | scalars,
        tables,
        figures | more.figures,
    )
