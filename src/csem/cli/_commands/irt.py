"""`csem irt`."""

from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import click
import pandas as pd

import csem
from csem._calls import DataError, Gravity, Remedy, doubt, hand_in, listing
from csem._data.names import Names
from csem._data.score_scale import load_conversion
from csem._present import Description
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._commands.decisions import cut_options, output_of, take_cuts
from csem.cli._run import Output, Run
from csem.irt import SCALING, of_metric, origin_of, population_of
from csem.scoring import LONGEST_FORM, with_totals


def _items(run: Run, options: dict[str, Any]) -> Any:
    """The parameters. What their file tells of the metric and the population goes to `options`."""
    path = options.pop("file")
    reading = {n: options.pop(n) for n in ("model", "all_rows")}
    items = csem.read_items(path, where=run.where, **reading, **asdict(run.dialect))
    unused = Names(items.columns, Path(path).name).expand(options.pop("exclude"), "exclude")
    items, origin = items.drop(columns=unused), origin_of(items)
    run.facts |= {
        "File": Path(path).name,
        "Layout": origin.program or "a table",
        "Rows used": len(items),
    }
    if options["scaling"] is None:
        options["scaling"] = 1.0 if origin.logits else SCALING
        if origin.logits:
            words = f"This is the layout of {origin.program}, in logits, so the scaling is 1."
            doubt(words, gravity=Gravity.NOTE)
        else:
            doubt(
                f"The file does not tell its metric, so a scaling of {SCALING} was assumed. For "
                "parameters in logits, that overstates the reliability.",
                Remedy("If they are in logits, use {}.", scaling=1),
                Remedy("If not, confirm it with {}.", scaling=SCALING),
            )
    if run.backend == "numpy":
        return items
    hand_in(of_metric(origin, options["scaling"]))
    options["mean"], options["sd"] = population_of(items, options["mean"], options["sd"])
    numeric = items.select_dtypes("number")
    return dict(items) | {name: run.on_backend(column).values for name, column in numeric.items()}


def _check_theta_cuts(
    cuts: list[float], conversion: Any, items: Any, options: dict[str, Any]
) -> None:
    """With a conversion, cuts are scale scores for every method but Rudner's, which takes θ."""
    scale = load_conversion(conversion).scale
    if not all(scale.min() <= cut <= scale.max() for cut in cuts):
        return
    mean, sd = population_of(items, options["mean"], options["sd"])
    words = (
        f"The cut {listing(cuts)} looks like a scale score, but Rudner's method takes values of θ.",
        Remedy("For scale scores, use {} instead.", method="lee"),
        Remedy("If it is a value of θ, say so with {}.", raw_cuts=True),
    )
    if any(abs(cut - mean) > 3 * sd for cut in cuts):
        raise DataError(*words)
    doubt(*words)


def _as_conversion(by_total: pd.DataFrame) -> pd.DataFrame:
    if len(without := by_total.index[by_total["scale_score"].isna()]):
        raise DataError(
            f"The total {listing(without)} has no scale score: it is expected at no θ.",
            Remedy("Give the ends of the scale with {}.", score_range=...),
        )
    return pd.DataFrame({"x": by_total.index, "ss": by_total["scale_score"].to_numpy()})


@click.command(
    cls=shared.Command,
    examples=[
        "items.csv --scaling 1 --cuts 24,31 --out results",
        "items.csv --transform 10 50 --cuts 55,65 --levels None,Mild,Severe --full",
        "form1-prm.txt --method rudner --cuts 0.5",
    ],
)
@click.argument("file", metavar="ITEMS")
@click.option("--scaling", type=float, help="[default: 1 for a layout in logits, else 1.702]")
@click.option("--model", type=click.Choice(["graded", "gpcm"]), help="If the table names none.")
@click.option("--exclude", multiple=True, metavar="COLUMNS", help="Columns that are no parameters.")
@click.option("--lowest", type=int, help="The score of an item's lowest category. [default: 0]")
@click.option(
    "--method",
    type=click.Choice(["lee", "rudner"]),
    default="lee",
    help="For --cuts: on the total score, or on θ. [default: lee]",
)
@cut_options
@shared.scale_options
@click.option(
    "--estimator",
    type=click.Choice(["EAP", "TCC"], case_sensitive=False),
    default="EAP",
    metavar="[EAP|TCC]",
    help="Of the θ that goes with each total. [default: EAP]",
)
@click.option("--mean", type=float, help="Of ability in the population. [default: 0]")
@click.option("--sd", type=float, help="Of ability in the population. [default: 1]")
@click.option("--n-nodes", type=int, default=101, show_default=True, help="Quadrature nodes.")
@shared.file_options
@shared.output_options
@analysis
def irt(run: Run, options: dict[str, Any]) -> Output:
    """IRT reliability and CSEMs from item parameters.

    ITEMS is a parameter file of csem calibrate, flexMIRT, Winsteps, mirt, ltm, TAM, PROMIS, irtQ or
    TestDesign. Or it has a row for each item, with b and perhaps a and c, or with a, thresholds b1,
    b2, ... and a model (graded or gpcm). --cuts adds classification accuracy. With --transform,
    each total gets a scale score from its θ, and cuts are scale scores.
    """
    items = _items(run, options)
    conversion, n_nodes, method = run.conversion(), options.pop("n_nodes"), options.pop("method")
    scale = {name: options.pop(name) for name in ("estimator", "transform", "score_range")}
    if conversion is not None and scale["transform"]:
        raise click.UsageError("Give --conversion or --transform: each defines the scale.")
    if method == "rudner" and not options["cuts"]:
        raise click.UsageError("--method rudner needs --cuts, as values of θ.")
    of_items = {name: options[name] for name in ("scaling", "mean", "sd", "lowest")}
    by_total = cache(lambda: csem.sum_score_table(items, **scale, **of_items))
    if scale["transform"]:
        conversion = _as_conversion(by_total())
    are_scaled = not options["raw_cuts"]
    cuts = take_cuts(options, conversion if method == "lee" else None)
    if method == "rudner" and are_scaled and scale["transform"]:
        cuts["transform"] = scale["transform"]
    elif method == "rudner" and are_scaled and conversion is not None:
        _check_theta_cuts(cuts["cuts"], conversion, items, options)
    result = csem.rel_test(items, conversion, n_nodes=n_nodes, **of_items)
    if conversion is not None and "lowest" not in items:  # It may have shown where items start.
        of_items["lowest"] = result.by_score.index[0] // result.to_dict()["n_items"]
    tables = {
        "by_theta": result.to_frame,
        "by_score": result.by_score.copy,
        "information": lambda: result.information,
    }
    if len(result.by_score) <= LONGEST_FORM + 1 or scale["transform"]:
        tables["by_total"] = by_total

    def describe() -> Description:
        told = result._describe()
        return with_totals(told, by_total, scale["estimator"]) if "by_total" in tables else told

    if not cuts["cuts"]:
        return Output(describe, result.to_dict(), tables)
    decisions = csem.classification_irt(items, method=method, **cuts, **of_items)
    more = output_of(decisions)
    tables |= more.tables
    if method == "lee":
        tables["decisions_by_score"] = lambda: decisions.by_score
    scalars = {name: value for name, value in more.scalars.items() if value is not None}
    return Output(
        lambda: describe().joined(decisions._describe()), result.to_dict() | scalars, tables
    )
