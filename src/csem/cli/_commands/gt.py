"""`csem gt`."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

import csem
from csem._backend import to_host
from csem._calls import Elsewhere, Words, listing
from csem._data import fewest_responses, load_responses
from csem._data.tables import partitions_on_backend
from csem._maths.intervals import CI_METHODS
from csem._present import Description
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._commands.decisions import cuts_option, raw_cuts_option, take_cuts
from csem.cli._item_groups import item_groups, typed_groups
from csem.cli._run import Output, Run
from csem.cli._save import in_rows, save_options
from csem.decisions import StatedCuts, cut_table
from csem.gt import BOOTSTRAPS, METHODS, TotalTable, is_column_name
from csem.io import Selection, connect, is_partitioned, read_partitioned

_OF_BAND = r"band_((total_|scale_)?(low|up)|scale_score)"


def _flag(*names: str, help: str) -> Any:
    return click.option(*names, is_flag=True, help=help)


@click.command(
    cls=shared.Command,
    examples=[
        "scores.csv --cuts 10,15 --out results",
        "scores.sav --items 'q1-q20' --missing 99 --na-action available",
        "scores.dta --generate sem --save scores_with_sem.dta",
    ],
)
@shared.response_options
@cuts_option
@shared.conversion_option
@raw_cuts_option
@shared.strata_option
@click.option(
    "--d-study", multiple=True, metavar="LENGTHS", help="Test lengths to tabulate and plot: 10-60."
)
@click.option("--n-items-d", "--nitemsd", type=int, help="Give results for a test of this length.")
@click.option("--cutpoint", type=float, help="One cut, as a mean item score; see --cuts.")
@click.option(
    "--method",
    multiple=True,
    callback=shared.comma_list(),
    metavar="NAMES",
    help="Relative estimators: full, large_a, uncorrelated or all. [default: all]",
)
@click.option(
    "--error-type",
    multiple=True,
    callback=shared.comma_list(),
    metavar="NAMES",
    help="absolute, relative or both. [default: both]",
)
@click.option("--conditioning", metavar="COLUMN", help="Group and smooth by this, not the score.")
@click.option("--bootstrap", type=click.Choice(BOOTSTRAPS), help="Add bootstrap SEs and intervals.")
@click.option(
    "--semethod",
    type=click.Choice(["analytical", "bootstrap", "both"]),
    help="As in gtcsem: bootstrap and both mean --bootstrap item.",
)
@click.option(
    "--ci-method",
    type=click.Choice(CI_METHODS),
    default="normal",
    show_default=True,
    help="Of the bootstrap's intervals.",
)
@shared.level_option
@shared.resampling_options
@_flag("--keep-replicates", help="Write the replicates to --out, as replicates.npz.")
@click.option("--smooth/--no-smooth", default=True, help="Fit the smoother. [default: smooth]")
@click.option("--smooth-degree", type=int, default=2, show_default=True, help="Of the smoother.")
@_flag("--exclude-extremes", "--excludeextremes", help="Smooth without floor and ceiling cases.")
@_flag("--truncate-vc", "--truncvc", help="Set negative variance components to 0.")
@_flag("--truncate-negative-error-var", "--truncneg", help="CSEM 0 for a negative variance.")
@save_options
@click.option("--scheduler", metavar="ADDRESS", help="Run Parquet parts on this Dask cluster.")
@shared.output_options
@analysis
def gt(run: Run, options: dict[str, Any]) -> Output:
    """Conditional SEMs from generalizability theory.

    FILE has one row per person and one column per item: text, Excel, OpenDocument, Stata, SPSS,
    Parquet or .npy, or - for standard input. A folder, or a quoted pattern such as 'data/*.csv', is
    read as one table; one of Parquet files is analysed out of core. Items of several formats need
    --strata, which shapes the true-score band alone; csem g-study --strata gives their CSEMs.
    """
    conversion, lengths = run.conversion(), options.pop("d_study")
    lengths = shared.numbers(",".join(lengths)) if lengths else None
    cuts = _totals_at(run, **take_cuts(options, conversion))
    _translate(options)
    if options["keep_replicates"] and not run.out:
        raise click.UsageError("--keep-replicates writes a file; say where with --out.")
    if (scheduler := options.pop("scheduler")) and run.each:
        raise click.UsageError("--each reads the table into memory; leave out --scheduler.")
    if scheduler or (is_partitioned(options["file"]) and not run.each):
        if run.saving.path or options["keep_replicates"]:
            raise click.UsageError("--save and --keep-replicates need a single file.")
        return _out_of_core(run, options, scheduler, conversion, lengths, cuts)
    selection = run.read_responses()
    strata = item_groups(options.pop("strata"), selection, "--strata")
    data = run.on_backend(selection.responses)
    fit, band = _fit_and_band(data, selection.conditioning, strata, conversion, options)
    by_row = partial(_by_input_row, selection, fit, band)
    return replace(_output(fit, band, lengths, cuts), by_row=by_row, generated=_generated)


def _totals_at(run: Run, cuts: Any, conversion: Any) -> Any:
    if conversion is None:
        return cuts
    totals = StatedCuts.checked(cuts, None, None, conversion).unscaled()[0]
    run.cautions.append(f"Scale scores of {listing(cuts)} take totals of {listing(totals)}.")
    return totals


def _fit_and_band(
    data: Any, conditioning: Any, strata: Any, conversion: Any, options: dict[str, Any]
) -> tuple[csem.GTFit, csem.TrueScoreBand]:
    if strata is not None:  # The band then needs the table, which is checked once for both.
        reading = {
            n: options[n]
            for n in ("na_action", "batch", "progress", "scale", "reverse")
            if n in options
        }
        why: Words = [
            "A band with strata needs complete rows.",
            Elsewhere("{} takes missing responses.", command="csem g-study --strata"),
        ]
        data = load_responses(data, why_listwise=why, scales="g-study", **reading)
    fit = csem.csem_gt(data, conditioning=conditioning, **options)
    scores = fit if strata is None else data
    return fit, csem.true_score_band(
        scores, conversion, strata=strata, ci_level=options["ci_level"]
    )


def _out_of_core(
    run: Run,
    options: dict[str, Any],
    scheduler: str | None,
    conversion: Any,
    lengths: Any,
    cuts: Any,
) -> Output:
    data, conditioning, facts = read_partitioned(options.pop("file"), layout := run.layout())
    options["reverse"] = layout.reverse
    if scheduler:
        click.get_current_context().with_resource(connect(scheduler))
    strata = typed_groups(options.pop("strata"), list(data.columns), "--strata")
    if run.backend != "numpy":
        data = partitions_on_backend(data, run.backend)
    fit, band = _fit_and_band(data, conditioning, strata, conversion, options)
    run.facts |= facts | {"Persons": fit.n_persons + fit.n_dropped, "Incomplete": fit.n_dropped}
    output = _output(fit, band, lengths, cuts)
    output.tables = {
        name: table for name, table in output.tables.items() if name not in ("estimates", "bands")
    }
    # The workers write the parts, so they need the whole path.
    output.other_files = {
        "estimates": lambda path: fit.estimates.to_parquet(path.resolve()),
        "bands": lambda path: band.table.to_parquet(path.resolve()),
    }
    return output


def _translate(options: dict[str, Any]) -> None:
    """From the command line's and gtcsem's spellings to those of `csem_gt`."""
    if options.pop("semethod") in ("bootstrap", "both"):
        options["bootstrap"] = options["bootstrap"] or "item"
    if not options.pop("smooth"):
        options["smooth_degree"] = None
    if options["method"] in ([], ["all"]):
        options["method"] = METHODS
    if options["error_type"] in ([], ["both"]):
        del options["error_type"]


def _by_input_row(selection: Selection, fit: csem.GTFit, band: csem.TrueScoreBand) -> pd.DataFrame:
    least = fewest_responses(fit.settings["na_action"], fit.n_items)
    kept = np.flatnonzero(selection.responses.notna().sum(axis=1) >= least)
    limits = band.table.filter(regex="low|up|scale").add_prefix("band_")
    return in_rows(
        fit.estimates.set_axis(kept).join(limits.set_axis(kept)), selection.person_of_row
    )


def _generated(names: Collection[str]) -> list[str]:
    return [name for name in names if is_column_name(name) or re.fullmatch(_OF_BAND, name)]


def _describe(
    fit: csem.GTFit, band: csem.TrueScoreBand, at_cuts: pd.DataFrame | None, lengths: Any
) -> Description:
    totals = TotalTable(csem.score_table(fit, band=band), band.ci_level, band._n_strata)
    told = fit._describe(totals, at_cuts, lengths)
    return replace(told, figures={**told.figures, **band._figures()})


def _output(fit: csem.GTFit, band: csem.TrueScoreBand, lengths: Any, cuts: Any) -> Output:
    settings = fit.settings
    scalars = fit.to_dict() | {name: settings[name] for name in ("bootstrap", "ci_level")}
    drawn = settings["bootstrap"] in ("item", "person")
    scalars |= {name: settings[name] if drawn else None for name in ("n_resamples", "seed")}
    tables: dict[str, Any] = {
        name: partial(getattr, fit, name) for name in ("estimates", "by_score", "anova")
    }
    if settings["smooth_degree"] is not None:
        tables["smooth_fits"] = partial(getattr, fit, "smooth_fits")
    if settings["na_action"] == "available":
        tables["item_effects"] = partial(getattr, fit, "item_effects")
    tables["d_study"] = partial(
        fit.d_study, lengths or range(1, 2 * max(fit.n_items, round(fit.n_items_d)) + 1)
    )
    tables["bands"] = partial(getattr, band, "table")
    if settings["custom_conditioning"]:  # summary.csv is then by conditioning value.
        tables["by_total"] = partial(csem.score_table, fit, band=band)
    at_cuts = cuts and cut_table(fit, cuts, band)
    if cuts:
        tables["cuts"] = at_cuts.copy
        for i, (total, row) in enumerate(at_cuts.iterrows(), 1):
            scalars[f"cut_{i}"], scalars[f"cut_{i}_csem"] = total, row["curve_csem_absolute"]
            scalars[f"cut_{i}_phi_lambda"] = row["phi_lambda"]
    other = {}
    if settings["keep_replicates"]:
        other["replicates.npz"] = lambda path: np.savez(path, **to_host(fit.replicates))
    return Output(
        partial(_describe, fit, band, at_cuts, lengths), scalars, tables, other, fit.data_dictionary
    )
