"""`csem calibrate`, `csem score` and `csem empirical`."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

import csem
from csem._calls import Elsewhere, doubt
from csem.cli import _options as shared
from csem.cli._callback import analysis
from csem.cli._commands.groups import group_labels
from csem.cli._run import Output, Run
from csem.cli._save import in_rows, save_options
from csem.io import Selection, Source, id_columns, is_long, select_long, used_rows
from csem.scoring import ESTIMATORS

_GENERATED = re.compile(
    r"n_answered|total|theta|se|calibration_se|scale_(score|se)|band_(low|up)|level|p_correct"
)
_LONG = {"person": "person", "item": "item", "score": "score"}


def _estimator_option(help: str, default: str | None) -> shared.Decorator:
    return click.option(
        "--estimator",
        type=click.Choice(ESTIMATORS, case_sensitive=False),
        default=default,
        metavar=f"[{'|'.join(ESTIMATORS)}]",
        help=help,
    )


_chapter_options = shared.together(
    click.option("--by", multiple=True, metavar="COLUMNS", help="Columns with groups: sex,grade."),
    shared.cuts_option("The lowest score of each level but the first, on the reported scale."),
    shared.levels_option,
    shared.level_option,
    save_options,
)
_score_options = shared.together(
    _estimator_option("Of each person's θ. [default: EAP]", "EAP"),
    shared.scale_options,
    click.option("--lowest", type=int, help="The response that stands for the lowest category."),
    _chapter_options,
    shared.scoring_options("available"),
    shared.layout_options,
)


def _generated(names: Collection[str]) -> list[str]:
    return list(filter(_GENERATED.fullmatch, names))


def _take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: options.pop(name) for name in names}


class _Chapter:
    """The options that lead from scores to the tables of a report."""

    def __init__(self, run: Run, options: dict[str, Any]) -> None:
        self._run = run
        self._options: dict[str, Any] = {
            name: options.pop(name) or None for name in ("cuts", "levels")
        }
        self._options["ci_level"] = options.pop("ci_level")
        if self._options["levels"] and not self._options["cuts"]:
            raise click.UsageError("--levels goes with --cuts.")
        self.source: Source = run.open()
        self.by: list[str] = self.source.names.expand(options.pop("by"), "by")
        self.layout = run.layout(aside=self.by)

    def precision(
        self, selection: Selection, positions: Any, scores: Any, **more: Any
    ) -> csem.EmpiricalReliability:
        """`positions` are those of the scored persons in the `selection`."""
        groups = {
            by: group_labels(self.source, selection, by, self.layout.codes).array[positions]
            for by in self.by
        }
        if groups:
            self._run.facts["Groups"] = ", ".join(groups)
        return csem.empirical_reliability(scores, groups=groups or None, **self._options, **more)


def _tables(precision: csem.EmpiricalReliability) -> dict[str, Callable[[], Any]]:
    tables = {name: getattr(precision, name) for name in ("by_group", "by_level", "by_cut")}
    found = {name: table.copy for name, table in tables.items() if table is not None}
    return found | {"by_decile": lambda: precision.by_decile}


class _Answers(NamedTuple):
    """The responses as `fit_irt` and `score_irt` take them, and where they are in the file."""

    data: Any
    options: dict[str, Any]
    selection: Selection


def _read_answers(run: Run, options: dict[str, Any], chapter: _Chapter) -> _Answers:
    """A long file stays long, since an adaptive test would make a huge table of gaps."""
    source, layout, reading = chapter.source, chapter.layout, _take(options, "na_action", "scale")
    if not is_long(source, layout):
        selection = run.read_responses(source, layout)
        return _Answers(run.on_backend(selection.responses), reading, selection)
    table, selection = select_long(source, layout)
    run.facts |= {"Persons": len(selection.responses), "Responses": int(table["score"].count())}
    run.note_unmet(selection)
    reading |= _LONG | {"reverse": selection.met(layout.reverse, "reverse")}
    return _Answers(run.scores_on_backend(table, ["score"]), reading, selection)


def _scored(answers: _Answers, scores: csem.IRTScores, chapter: _Chapter) -> Output:
    everyone, kept = answers.selection.responses.index, scores._persons["kept"]
    if "person" in answers.options:
        kept = everyone.get_indexer(scores.estimates.index)
    positions = np.arange(len(everyone)) if kept is None else kept
    precision = chapter.precision(answers.selection, positions, scores)

    def estimates() -> pd.DataFrame:
        finite = np.flatnonzero(np.isfinite(scores.estimates[["theta", "se"]]).all(axis=1))
        more = precision.estimates.drop(columns=["score", "se"]).set_axis(finite)
        return scores.estimates.reset_index(drop=True).join(more).set_axis(scores.estimates.index)

    tables = {"estimates": estimates} | _tables(precision)
    if scores._by_total is not None:
        tables["by_total"] = lambda: scores.by_total
    return Output(
        lambda: scores._describe(precision._describe()),
        precision.to_dict() | scores._scalars(),
        tables,
        by_row=lambda: in_rows(estimates().set_axis(positions), answers.selection.person_of_row),
        generated=_generated,
    )


def _models(values: tuple[str, ...]) -> str | dict[str, str] | None:
    """One model for all, or MODEL=ITEMS for some."""
    texts = [text.strip() for value in values for text in value.split(";") if text.strip()]
    if len(texts) <= 1 and "=" not in "".join(texts):
        return next(iter(texts), None)
    if not all("=" in text for text in texts):
        raise click.UsageError(
            "Give --model one model, or the items of each: '3pl=q1-q30; gpcm=q31'."
        )
    return {text.partition("=")[2]: text.partition("=")[0].strip() for text in texts}


@click.command(
    cls=shared.Command,
    examples=[
        "survey.csv --model graded --transform 10 50 --out results",
        "exam.csv --model '3pl=mc*; gpcm=essay*' --by sex --cuts -0.5,0.8 --save scored.csv",
        "log.csv --person id --item item --score correct --slope-prior 0 0.5",
    ],
)
@click.option(
    "--model",
    multiple=True,
    metavar="MODEL",
    help="2pl, 3pl, graded, gpcm or rasch; or for some items, as in 3pl=q1-q30. [default: 2pl for "
    "0/1 items; for others graded, or gpcm beside 0/1 items]",
)
@click.option(
    "--guessing-prior",
    nargs=2,
    type=float,
    default=(-1.4, 0.5),
    metavar="MEAN SD",
    help="A normal prior on logit c. [default: -1.4 0.5]",
)
@click.option("--slope-prior", nargs=2, type=float, metavar="MEAN SD", help="One on ln a: 0 0.5.")
@click.option("--n-nodes", type=int, help="Values of θ. [default: as many as the items need]")
@click.option("--batch", type=int, help="Rows per block; changes speed and memory only.")
@_score_options
@shared.progress_option
@shared.output_options
@analysis
def calibrate(run: Run, options: dict[str, Any]) -> Output:
    """IRT item parameters and fit, and each person's θ.

    FILE has one row per person and one column per item, in any format that csem gt reads, or a row
    for each response. --out writes items.csv, which csem score and csem irt read.
    """
    model, chapter = _models(options.pop("model")), _Chapter(run, options)
    of_scores = _take(options, "estimator", "transform", "score_range")
    answers = _read_answers(run, options, chapter)
    if run.each:
        doubt(
            "Each part has a scale of its own, on which its persons have the same mean. Do not "
            "compare scores, cuts or item parameters between the parts.",
            Elsewhere("For one scale, calibrate them together, and use {}.", command="--by"),
        )
    if isinstance(model, dict) and answers.selection.unmet:
        met = answers.selection.met
        model = {item: name for items, name in model.items() for item in met(items, "model")}
    fit = csem.fit_irt(answers.data, model, **answers.options, **options)
    scores = csem.score_irt(answers.data, fit, **answers.options, **of_scores)
    output = _scored(answers, scores, chapter)
    return replace(
        output,
        describe=lambda: fit._describe(output.describe()),
        scalars=fit.to_dict() | dict(output.scalars),
        tables={"items": lambda: fit.items} | output.tables,
    )


@click.command(
    cls=shared.Command,
    examples=[
        "survey.csv --parameters items.csv --transform 10 50 --save scored.csv",
        "log.csv --person id --item item --score correct --parameters pool.csv --scaling 1.702",
    ],
)
@click.option(
    "--parameters",
    required=True,
    metavar="TABLE",
    help="The item parameters: from csem calibrate, or any file that csem irt reads.",
)
@click.option("--scaling", type=float, help="1 for logits, or 1.702. Needed unless the file tells.")
@click.option("--model", type=click.Choice(["graded", "gpcm"]), help="If that table names none.")
@click.option("--mean", type=float, help="Of the prior of θ. [default: the file's, or 0]")
@click.option("--sd", type=float, help="Of the prior of θ. [default: the file's, or 1]")
@_score_options
@shared.output_options
@analysis
def score(run: Run, options: dict[str, Any]) -> Output:
    """Each person's θ or scale score, and its error.

    FILE has one row per person and one column per item, in any format that csem gt reads, or a row
    for each response. Items are matched to the parameters by name.
    """
    path, model = options.pop("parameters"), options.pop("model")
    items = run.side_table(path, partial(csem.read_items, model=model))
    run.facts["Item parameters"] = path
    chapter = _Chapter(run, options)
    answers = _read_answers(run, options, chapter)
    scores = csem.score_irt(answers.data, items, **answers.options, **options)
    return _scored(answers, scores, chapter)


@click.command(
    cls=shared.Command,
    examples=[
        "scored.csv --score ss --se ss_se --by sex --by grade --out results",
        "scored.csv --score ss --se ss_se --cuts 450,475 --levels Basic,Proficient,Advanced",
    ],
)
@click.argument("file")
@click.option("--score", required=True, metavar="COLUMN", help="Each person's θ or scale score.")
@click.option("--se", required=True, metavar="COLUMN", help="Its standard error.")
@_estimator_option("How the scores were estimated, which decides the formula. [default: ML]", None)
@_chapter_options
@click.option("--id", multiple=True, metavar="COLUMNS", help="Person labels. [default: looked for]")
@shared.missing_option
@shared.each_option
@shared.file_options
@shared.output_options
@analysis
def empirical(run: Run, options: dict[str, Any]) -> Output:
    """Reliability from scores and their standard errors.

    FILE has one row per person, in any format that csem gt reads. The report has the reliability
    overall and by group, and with --cuts the precision of each level and at each cut.
    """
    columns, all_rows = _take(options, "score", "se"), options["all_rows"]
    chapter = _Chapter(run, options)
    source, layout = used_rows(chapter.source, run.where, all_rows), chapter.layout
    names = [source.find(name, option) for option, name in columns.items()]
    if names[0] == names[1]:
        raise click.UsageError("--score and --se name the same column.")
    ids = id_columns(source, replace(layout, items=names), names, False)
    run.id_columns.update(ids)
    labels = source.joint_labels(ids) if ids else pd.Index(source.table.index + 1)
    table = pd.DataFrame(
        {name: source.numbers(name, source.parse(name, layout.codes)) for name in names},
        labels.rename("person"),
    )
    run.facts |= {"Rows used": len(table), "Score": names[0], "Standard error": names[1]}
    positions = np.arange(len(table))
    selection = Selection(table, pd.Series(positions, source.table.index))
    result = chapter.precision(
        selection, positions, table[names[0]], se=table[names[1]], estimator=options["estimator"]
    )
    used = np.flatnonzero(table.notna().all(axis=1))

    def by_row() -> pd.DataFrame:
        persons = result.estimates.drop(columns=["score", "se"]).set_axis(used)
        return in_rows(persons, selection.person_of_row)

    tables = {"estimates": lambda: result.estimates} | _tables(result)
    return Output(result._describe, result.to_dict(), tables, by_row=by_row, generated=_generated)
