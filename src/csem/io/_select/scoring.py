"""From answers to scores: numbers, text labels and leading numbers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from csem._backend import Array
from csem._calls import Doubt, Remedy, Words, hand_in, listing, quoted
from csem._data.checks.codes import missing_remedy
from csem.io._cells.meaning import Parsed, distinct_cells, folded, leading_number, tidy
from csem.io._cells.source import Source
from csem.io._select.hints import points_among
from csem.io._select.layout import TableLayout

_ORDERED = (
    "strongly disagree|disagree strongly|never|none|not at all|very poor|"
    "very dissatisfied|no|incorrect|wrong|almost never|disagree|poor|dissatisfied|"
    "rarely|seldom|somewhat disagree|slightly disagree|a little|slightly|several days|"
    "mild|fair|neutral|neither agree nor disagree|undecided|sometimes|somewhat|moderate|"
    "moderately|slightly agree|somewhat agree|more than half the days|good|often|"
    "quite a bit|agree|satisfied|severe|yes|correct|right|very often|very good|"
    "very much|almost always|nearly every day|always|very severe|extremely|excellent|"
    "very satisfied|agree strongly|strongly agree"
)
_LOW_TO_HIGH = _ORDERED.split("|")
_MISSING_LABEL = re.compile(
    r"refus|do(n.?t| not) know|no (answer|response|opinion)"
    r"|not (applicable|answered|asked|reached|administered|stated|ascertained)"
    r"|^n/?a$|^dk$|missing|omitted|skipped|prefer not|can.?t (say|choose)|inapplicable"
    r"|wei(ß|ss) nicht|keine angabe"
)


def _texts(source: Source, name: str, is_text: Array) -> list[str]:
    return [tidy(cell) for cell in distinct_cells(source.table[name][is_text].iloc[:2000])[1]]


def _for_text_column(source: Source, parsed: Mapping[str, Parsed], name: str) -> Words:
    """How to score a column's text if it is answers, as other columns' is; else how to drop it."""
    own = {folded(text) for text in _texts(source, name, parsed[name].is_text)}
    worded = list(islice((n for n, p in parsed.items() if p.is_text.any()), 1000))
    found = (_texts(source, n, parsed[n].is_text) for n in worded)
    alike = [texts for texts in found if len(texts) <= 15 and own & set(map(folded, texts))]
    if len(alike) < min(2, len(parsed)) or len(own) > 15:
        return [
            "The column is mostly text.",
            Remedy("If it is no item, use {}.", exclude=[name]),
            Remedy("If it labels the persons, use {}.", id=name),
            Remedy("If a row holds one score, give {}.", person=..., item=..., score=...),
        ]
    answers = {folded(text): text for texts in alike for text in texts}
    if len(answers) == 1:
        ticks = dict.fromkeys(answers.values(), 1)
        return [
            Remedy("If it is a tick, score it with {}.", labels=ticks),
            Remedy("For the blanks, add {}.", na_action="zero"),
        ]
    if all(len(answer) == 1 for answer in answers) and not set(answers) <= set("yn"):
        return [
            "These look like multiple-choice answers or grades.",
            Remedy("Score answers with {} and a letter for each item, such as ABDC.", key=...),
            Remedy("If a row holds the key, name it with {}.", key_row=...),
            Remedy("Give grades their scores with {}.", labels=...),
        ]
    missing = [answers.pop(a) for a in list(answers) if _MISSING_LABEL.search(a)]
    if not all(answer in _LOW_TO_HIGH for answer in answers):
        return [
            f"The answers are {listing(sorted(answers.values()), 15)}, in an order that only you "
            "know.",
            Remedy("Give each its score with {}, written like Low=1,High=2.", labels=...),
        ]
    order = enumerate(sorted(answers, key=_LOW_TO_HIGH.index), int(len(answers) > 2))
    options = {"labels": {answers[a]: score for score, a in order}, "missing": missing}
    sentence = "Check the order of these text answers, and score them with {}."
    return [Remedy(sentence, **{name: value for name, value in options.items() if value})]


def _for_text_cell(source: Source, name: str, column: Parsed) -> Words:
    texts = _texts(source, name, column.is_text) if column.is_text.any() else []
    return [
        "Correct the cell.",
        Remedy("If it means missing, use {}.", missing=texts[:1] or ...),
        Remedy("If it is an answer, give it a score in {}.", labels=...),
        Remedy("Or leave out its line with {}.", skip_lines=...),
    ]


def _of_leading_numbers(source: Source, names: Sequence[str]) -> Iterator[Doubt]:
    head = source.table.iloc[:200][list(names)].select_dtypes(exclude=["number", "bool"])
    for cell in distinct_cells(head.to_numpy(object).ravel("F"))[1]:
        if (value := leading_number(cell, source.decimal)) is not None:
            yield Doubt(
                f"Answers such as {quoted(cell)} were read as their leading number, {value:g}."
            )
            return


def _of_labelled_codes(source: Source, scores: Mapping[str, Array]) -> Iterator[Doubt]:
    """SPSS and Stata files say which codes mean Refused or Don't know."""
    codes: dict[float, str] = {}
    names = []
    for name in (n for n in source.value_labels if n in scores):
        for code, text in source.value_labels[name].items():
            if _MISSING_LABEL.search(folded(text)) and np.any(scores[name] == code):
                codes[code] = text
                names.append(name)
    if codes:
        shown = ", ".join(f"{code:g} ({quoted(text)})" for code, text in codes.items())
        yield Doubt(
            f"The code {shown} in column {listing(dict.fromkeys(names))} was used as a score, but "
            "its label means no answer.",
            missing_remedy(codes),
            topic=f"codes {sorted(map(float, codes))}",
        )


def scores_of(
    source: Source, layout: TableLayout, columns: Sequence[str] | Mapping[str, Parsed]
) -> dict[str, Array]:
    """The columns, which may be parsed already, as scores. A cell that is none is an error."""
    parsed = columns if isinstance(columns, Mapping) else layout.parse(source, columns)
    odd = [name for name, p in parsed.items() if p.values.dtype != np.int8]
    for name in (n for n in odd if parsed[n].mostly_text):
        remedies = [*points_among(source, parsed), *_for_text_column(source, parsed, name)]
        source.numbers(name, parsed[name], remedies)
    for name in odd:
        source.numbers(name, parsed[name], _for_text_cell(source, name, parsed[name]))
    scores = {name: column.values for name, column in parsed.items()}
    hand_in([*_of_leading_numbers(source, list(parsed)), *_of_labelled_codes(source, scores)])
    return scores
