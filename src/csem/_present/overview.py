"""Several results as one: a table with a row for each, and then their chapters."""

from collections.abc import Mapping, Sequence

from csem._present.description import Chapter, Description
from csem._present.numbers import MISSING
from csem._present.sections import Section
from csem._present.words import in_words

Labels = tuple[str, ...]


def _row(chapter: Chapter, are_alike: bool) -> dict[str, str]:
    told = chapter.told
    if are_alike:
        return dict(told.headline)
    return {"Analysis": told.title, "Answer": next(filter(None, told.answer), MISSING)}


def overview(
    by: Sequence[str], results: Mapping[Labels, Chapter | str], one_kind: bool = True
) -> Description:
    """`by` heads the labels of the `results`. One that failed is the text of its reason."""
    import pandas as pd

    chapters = {labels: each for labels, each in results.items() if isinstance(each, Chapter)}
    are_alike = one_kind and all(each.told.headline for each in chapters.values())
    rows = {labels: _row(each, are_alike) for labels, each in chapters.items()}
    note = ""
    if any(each.warnings for each in chapters.values()):
        note = "Where there are warnings, read them in that row's section."
        for labels, each in chapters.items():
            rows[labels]["Warnings"] = str(len(each.warnings))
    index = pd.MultiIndex.from_tuples(list(results), names=by)
    table = pd.DataFrame([rows.get(labels, {}) for labels in results], index).fillna(MISSING)
    tables = [Section("Overview", table, note, max_rows=len(table))]
    answer = ["The table has a row for each analysis, and each then has a section of its own."]
    if failed := {", ".join(labels): why for labels, why in results.items() if labels not in rows}:
        tables.append(Section("Not analysed, and why", failed))
        answer.append(f"Of {len(results):,}, {len(failed):,} could not be analysed.")
    titles = {each.told.title for each in chapters.values()}
    return Description(
        f"{titles.pop() if len(titles) == 1 else 'Results'}, by {in_words(by)}",
        answer,
        tables,
        "Each analysis was run by itself, by the methods that its section states.",
        random=any(each.told.random for each in chapters.values()),
        chapters=list(chapters.values()),
    )
