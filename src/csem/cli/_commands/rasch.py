"""`csem rasch` and `csem martin-lof`."""

from functools import partial
from typing import Any

import click
import pandas as pd

import csem
from csem._backend import to_host
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._item_groups import item_groups
from csem.cli._run import Output, Run


@click.command(
    cls=shared.Command,
    examples=["scores.csv --out results", "survey.csv --lowest 1 --na-action available"],
)
@shared.response_options
@shared.lowest_option
@shared.output_options
@analysis
def rasch(run: Run, options: dict[str, Any]) -> Output:
    """Rasch or partial credit measures, with their CSEMs and item fit.

    FILE has one row per person and one column per item, in any format that csem gt reads.
    """
    fit = csem.fit_rasch(run.on_backend(run.read_responses().responses), **options)
    if lowest := options["lowest"]:
        run.cautions.append(f"Totals count an answer of {lowest} as 0.")
    tables: dict[str, Any] = {
        name: partial(getattr, fit, name)
        for name in ("estimates", "by_score", "thresholds", "item_fit")
    }
    scalars = fit.to_dict() | {
        n: getattr(fit, n) for n in ("population_mean", "population_sd", "reliability")
    }
    return Output(fit._describe, scalars, tables)


@click.command(
    "martin-lof",
    cls=shared.Command,
    examples=["scores.csv --partition 'mood=q1-q5; sleep=q6-q9' --out results"],
)
@shared.response_options
@click.option(
    "--partition",
    multiple=True,
    required=True,
    metavar="GROUPS",
    help="Columns by subscale ('q1-q5; sleep=q6,q8'), or one label per item (1,1,2,2).",
)
@shared.lowest_option
@click.option("--stop-after", type=int, help="Stop when this many replicates reach the statistic.")
@click.option("--flag-threshold", type=float, default=2, show_default=True, help="For residuals.")
@click.option("--min-expected", type=float, help="No residual where fewer persons are expected.")
@click.option(
    "--color-by", type=click.Choice(["residual", "n"]), default="residual", help="Heatmap."
)
@click.option("--color-limits", nargs=2, type=float, metavar="LOW HIGH", help="Its colour scale.")
@shared.resampling_options
@shared.output_options
@analysis
def martin_lof(run: Run, options: dict[str, Any]) -> Output:
    """Test whether the subscales measure one thing.

    FILE has one row per person and one column per item, in any format that csem gt reads.
    """
    selection = run.read_responses()
    partition = item_groups(options.pop("partition"), selection, "--partition", as_typed=True)
    colors = options.pop("color_by"), options.pop("color_limits")
    result = csem.martin_lof(run.on_backend(selection.responses), partition, **options)
    residuals = result.residuals
    tables = {
        "residuals": residuals.to_frame,
        "correlations": lambda: result.correlations,
        "null_statistics": lambda: pd.DataFrame({"statistic": to_host(result.null_statistics)}),
    }
    markdown = {"residuals.md": lambda path: path.write_text(residuals.to_markdown(), "utf-8")}
    return Output(partial(result._describe, *colors), result.to_dict(), tables, markdown)
