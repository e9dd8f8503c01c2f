"""`csem reliability` and `csem compare`."""

from typing import Any

import click

import csem
from csem.classical import RELIABILITY_INTERVALS
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._item_groups import item_groups
from csem.cli._run import Output, Run


@click.command(cls=shared.Command, examples=["scores.csv --out results"])
@shared.response_options
@shared.strata_option
@click.option("--omega", is_flag=True, help="Add McDonald's omega.")
@click.option(
    "--ci-method",
    type=click.Choice(RELIABILITY_INTERVALS),
    default="percentile",
    show_default=True,
    help="On skewed totals, studentized covers best.",
)
@shared.level_option
@shared.resampling_options
@shared.output_options
@analysis
def reliability(run: Run, options: dict[str, Any]) -> Output:
    """Reliability coefficients with bootstrap intervals.

    FILE has one row per person and one column per item, in any format that csem gt reads.
    """
    selection = run.read_responses()
    strata = item_groups(options.pop("strata"), selection, "--strata")
    result = csem.reliability(run.on_backend(selection.responses), strata, **options)
    tables = {"reliability": result.to_frame, "items": result.items.copy}
    return Output(result._describe, result.to_dict(), tables)


@click.command(cls=shared.Command, examples=["scores.csv --conversion ss.csv --out results"])
@shared.response_options
@shared.strata_option
@shared.conversion_option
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
    selection = run.read_responses()
    strata = item_groups(options.pop("strata"), selection, "--strata")
    conversion = run.conversion()
    result = csem.compare_csem(run.on_backend(selection.responses), strata, conversion, **options)
    return Output(result._describe, result.to_dict(), {"comparison": result.to_frame})
