"""`csem fair-average`."""

import inspect
from collections.abc import Sequence
from functools import partial
from typing import Any

import click

import csem
from csem._data.names import Names
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._run import Output, Run
from csem.facets import LABEL_STYLES, LINKS, METHODS, MODELS, POOLINGS, POPULATIONS, REFERENCES
from csem.io import Source

_RATING = "(rating)"


def _facet_of_columns(
    source: Source, person: str, facets: Sequence[str], scores: Sequence[str]
) -> str | None:
    """The one facet, if it has no column, and each person has one row with several scores."""
    if len(scores) < 2 or len(facets) > 1 or not facets[0].isidentifier():
        return None
    return None if source.names.has(facets[0]) or not source.labels(person).is_unique else facets[0]


def _choice(name: str, values: tuple[str, ...], help: str) -> Any:
    kind = click.Choice(values, case_sensitive=False)
    return click.option(name, type=kind, default=values[0], show_default=True, help=help)


@click.command(
    "fair-average",
    cls=shared.Command,
    examples=[
        "ratings.csv --person id --facets rater,task --score score --out results",
        "ratings.csv --person id --facets rater --score 'c1-c4' --method MML --fair-se",
    ],
)
@click.option("--person", required=True, metavar="COLUMN", help="Who is rated.")
@click.option("--facets", required=True, multiple=True, metavar="COLUMNS", help="Rater, task, ...")
@click.option(
    "--score",
    required=True,
    multiple=True,
    metavar="COLUMNS",
    help="The rating, or one for each criterion.",
)
@click.option("--weight", metavar="COLUMN", help="Weights of the ratings.")
@shared.scoring_options("available")
@_choice("--model", MODELS, "Rating scale, partial credit or generalized partial credit.")
@_choice("--method", METHODS, "Joint or marginal maximum likelihood.")
@click.option("--step-facet", metavar="COLUMN", help="Whose levels have their own thresholds.")
@_choice("--population", POPULATIONS, "Under MML.")
@click.option(
    "--n-nodes", type=int, help="Gauss-Hermite nodes. [default: a grid as fine as needed]"
)
@_choice("--link", LINKS, "What connects the raters.")
@click.option("--anchors", metavar="TABLE", help="A file with facet, level and measure.")
@click.option("--step-anchors", metavar="TABLE", help="A file with level, step and threshold.")
@click.option("--show", multiple=True, metavar="COLUMNS", help="Facets to list. [default: all]")
@click.option(
    "--totalscore/--no-totalscore", default=True, help="Count ratings of extreme elements."
)
@click.option("--umean", type=float, default=0, help="Added to the measures.")
@click.option("--uscale", type=float, default=1, help="Units per logit.")
@click.option("--udecimals", type=int, default=2, show_default=True, help="For formatted output.")
@_choice("--reference", REFERENCES, "Fair averages in formatted.csv.")
@_choice("--label-style", LABEL_STYLES, "Labels in formatted.csv.")
@click.option("--xtreme", type=float, default=0.3, show_default=True, help="For extreme totals.")
@_choice("--pooling", POOLINGS, "Under PCM and GPCM: as mfrmr does, or as FACETS does.")
@click.option("--omit-unobserved", is_flag=True, help="Leave out levels with no ratings.")
@click.option("--fair-se", is_flag=True, help="SEs and limits of the fair averages, under MML.")
@shared.level_option
@shared.progress_option
@shared.output_options
@analysis
def fair_average(run: Run, options: dict[str, Any]) -> Output:
    """Averages adjusted for rater severity and task difficulty.

    FILE has one row per rating, in any format that csem gt reads. Or it has a row for each person
    and a --score column for each rater; --facets then gives those a name.
    """
    source = run.open_rows()
    person = source.find(options.pop("person"), "person")
    scores = source.names.expand(options.pop("score"), "score")
    facets = options.pop("facets")
    of_columns = _facet_of_columns(source, person, facets, scores)
    facets = [] if of_columns else source.names.expand(facets, "facets")
    made = [of_columns or "criterion"] if len(scores) > 1 else []
    for name in ("weight", "step_facet"):
        if options[name] not in (None, *made):
            options[name] = source.find(options[name], name)
    table = run.long_table(source, [person, *facets], scores)
    scores = [name for name in scores if name in table]
    table = table.assign(**{name: source.numbers(name) for name in [options["weight"]] if name})
    if of_columns:
        others = [name for name in table if name not in scores]
        table = table.melt(others, var_name=of_columns, value_name=_RATING, ignore_index=False)
        scores, facets = [_RATING], made
    data = run.scores_on_backend(table, scores)
    for name in ("anchors", "step_anchors"):
        options[name] = options[name] and run.side_table(options[name])
    shown = Names([*source.columns, *made], source.name).expand(options.pop("show"), "show") or None
    of_fit = {
        n: options.pop(n) for n in inspect.signature(csem.fit_mfrm).parameters if n in options
    }
    fit = csem.fit_mfrm(data, person, facets, list(scores), **of_fit)
    run.facts["Ratings used"] = fit.n_ratings
    result = csem.fair_average_table(fit, facets=shown, **options)
    tables = {"fair_averages": result.to_frame, "formatted": result.formatted}
    tables["separation"] = result.separation.copy
    tables |= {name: partial(getattr, fit, name) for name in ("measures", "steps", "slopes")}
    return Output(result._describe, fit.to_dict(), tables)
