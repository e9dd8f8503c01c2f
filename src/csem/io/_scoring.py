"""From answers to scores: text labels, an answer key, and response strings."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csem import _options as check
from csem._backend import Array
from csem._data.codes import missing_remedy
from csem._data.non_items import named_like_id
from csem._doubts import doubt
from csem._errors import DataError, listing, quoted
from csem.io._cells import Parsed, distinct_cells, folded, leading_number, tidy, to_number
from csem.io._source import Source, check_names, check_shape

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


def answer_scores(labels: str | Mapping[str, float] | None) -> dict[str, float]:
    """ "Disagree=1,Neutral=2" or a mapping, by `folded` label. A label may hold commas."""
    if isinstance(labels, str):
        pair = r"\s*(.+?)\s*=\s*(-?\d*\.?\d+)\s*(?:,|$)"
        pairs = [(name, float(value)) for name, value in re.findall(pair, labels)]
        if re.sub(pair, "", labels).strip() or not pairs or any("=" in name for name, _ in pairs):
            raise DataError(f'--labels: write {labels!r} like "Disagree=1,Neutral=2,Agree=3".')
    elif isinstance(labels, Mapping | None):
        pairs = list((labels or {}).items())
    else:
        raise DataError(f"labels must map each answer to its score; got {labels!r}.")
    scores: dict[str, float] = {}
    for name, value in pairs:
        if scores.setdefault(folded(name), check.number(f"The score of {name!r}", value)) != value:
            raise DataError(f"--labels gives {name!r} two scores. Keep one.")
    return scores


def _texts(source: Source, name: str, is_text: Array) -> list[str]:
    return [tidy(cell) for cell in distinct_cells(source.table[name][is_text].iloc[:2000])[1]]


def is_response_string(source: Source, name: str) -> bool:
    """Whether cells are equally long runs of a few digits or option letters."""
    cells = source.table[name].iloc[:200].tolist()
    cells = [cell if isinstance(cell, str) else tidy(cell) for cell in cells]
    lengths, signs = Counter(map(len, cells)), set("".join(cells)) - set(" .*-")
    length = max(lengths, default=0)
    if len(cells) < 5 or length < 5 or not signs or named_like_id(name):
        return False
    # A spreadsheet drops the leading zeros of 0/1 strings.
    even = lengths[length] >= (0.2 if signs == {"0", "1"} else 0.9) * len(cells)
    letters = {sign.upper() for sign in signs} <= set("ABCDETF")
    varying = sum(
        len(set(signs_at)) > 1 for signs_at in zip(*(c.rjust(length) for c in cells), strict=True)
    )
    return (
        even
        and varying >= 0.8 * length
        and (letters or (signs <= set("0123456789") and len(signs) <= 7))
    )


def remedy_for_text(source: Source, parsed: Mapping[str, Parsed], name: str) -> str | None:
    """How to score the text of column `name`, if it is answers that other columns share."""
    own = {folded(text) for text in _texts(source, name, parsed[name].is_text)}
    found = {n: _texts(source, n, p.is_text) for n, p in parsed.items() if p.is_text.any()}
    alike = [
        texts for texts in found.values() if len(texts) <= 15 and own & set(map(folded, texts))
    ]
    if len(alike) < 2 or len(own) > 15:
        return None
    answers = {folded(text): text for texts in alike for text in texts}
    if all(len(answer) == 1 for answer in answers) and not set(answers) <= set("yn"):
        return (
            "These look like multiple-choice answers. Score them with --key and one letter for "
            "each item (--key ABDC…), or with --key-row if a row holds the key."
        )
    gaps = [answers.pop(a) for a in list(answers) if _MISSING_LABEL.search(a)]
    known = all(answer in _LOW_TO_HIGH for answer in answers)
    order = sorted(answers, key=_LOW_TO_HIGH.index) if known else sorted(answers)
    offer = ",".join(f"{answers[a]}={i}" for i, a in enumerate(order, int(len(order) > 2)))
    offer = " ".join([shlex.quote(offer), *(f"--missing {shlex.quote(gap)}" for gap in gaps)])
    return f"Score text answers with --labels {offer}, after checking their order."


def doubt_leading_numbers(source: Source, names: Iterable[str]) -> None:
    for name in (n for n in names if source.table[n].dtype.kind == "O"):
        for cell in source.table[name].iloc[:200].unique():
            if (value := leading_number(cell, source.decimal)) is not None:
                return doubt(
                    f"Answers such as {quoted(cell)} were read as their leading number, {value:g}."
                )


def doubt_labelled_codes(source: Source, responses: pd.DataFrame) -> None:
    """SPSS and Stata files say which codes mean Refused or Don't know."""
    codes: dict[float, str] = {}
    names = []
    for name in (n for n in responses if n in source.value_labels):
        for code, text in source.value_labels[name].items():
            if _MISSING_LABEL.search(folded(text)) and (responses[name] == code).any():
                codes[code] = text
                names.append(name)
    if codes:
        shown = ", ".join(f"{code:g} ({quoted(text)})" for code, text in codes.items())
        doubt(
            f"The code {shown} in column {listing(dict.fromkeys(names))} was used as a score, but "
            f"its label means no answer. {missing_remedy(codes)}"
        )


def split_strings(source: Source, names: Sequence[str]) -> tuple[Source, list[str]]:
    """The source with a column for each character of those columns, and the new columns' names."""
    table, new = source.table.drop(columns=list(names)), {}
    for name, column in source.written(names).items():
        cells = [
            c if isinstance(c, str) and c == c.strip('="') else tidy(c) for c in column.tolist()
        ]
        if len({len(cell) for cell in cells if cell.strip()}) > 1:
            cells = [cell.strip() for cell in cells]
        length = max(map(len, cells))
        short = [i for i, cell in enumerate(cells) if 0 < len(cell) < length]
        if short and all(not isinstance(column.iloc[i], str) for i in short):
            doubt(
                f"Column {quoted(name)} is stored as numbers; its strings got their leading zeros "
                f"back."
            )
            cells = [cell and cell.zfill(length) for cell in cells]
        elif short:
            raise DataError(
                f"{source.place(short[0], name)}: {quoted(cells[short[0]])} has "
                f"{len(cells[short[0]])} characters and the longest string {length}, so its "
                f"responses have no sure place. "
                'Mark omitted items with ".", and restore any leading zeros.'
            )
        check_shape(source.name, len(cells), length)
        signs = np.array([cell.ljust(length) for cell in cells]).view("U1").reshape(-1, length)
        # A column of blanks at either end is padding.
        used = np.flatnonzero((signs != " ").any(axis=0))
        for i, j in enumerate(range(used[0], used[-1] + 1) if len(used) else (), 1):
            new[f"{name}_{i}"] = pd.Series(pd.Categorical(signs[:, j].astype(object)), table.index)
    source = replace(source, table=pd.concat([table, pd.DataFrame(new)], axis=1))
    check_names(source)
    return source, list(new)


def take_key_row(source: Source, label: str) -> tuple[Source, dict[str, Any]]:
    """The source without the row that has this label, and that row's other cells by column."""
    for name in source.columns:
        codes, cells = distinct_cells(source.table[name])
        rows = np.flatnonzero(np.array([folded(cell) == folded(label) for cell in cells])[codes])
        if len(rows) > 1:
            raise DataError(
                f"--key-row: {quoted(label)} labels {source.line(rows[0])} and "
                f"{source.line(rows[1])}. Analyse one form at a time (--if)."
            )
        if len(rows):
            key = source.table.iloc[rows[0]].items()
            rest = source.keep(np.arange(len(codes)) != rows[0])
            return rest, {n: cell for n, cell in key if folded(cell) not in ("", folded(label))}
    raise DataError(f"--key-row: no row of {source.name} is labelled {quoted(label)}.")


def key_by_item(key: str | Sequence[object], names: Sequence[str]) -> dict[str, object]:
    answers: Sequence[object] = key
    if isinstance(key, str):
        words = re.split(r"[,;\s]+", key.strip())
        answers = words if len(words) == len(names) else list("".join(words))
    if len(answers) != len(names):
        raise DataError(
            f"--key has {len(answers)} answers for {len(names)} items ({listing(names)}). Give one "
            "for each, or choose the items with --items."
        )
    return dict(zip(names, answers, strict=True))


def scored(source: Source, key: Mapping[str, object], missing: Sequence[Any]) -> dict[str, Array]:
    """1 for the key's answer, 0 for any other, and NaN for none."""
    columns, never = {}, []
    for name, right in key.items():
        values, is_text = source.parse(name, missing)
        if (number := to_number(right, source.decimal)) is None:
            codes, cells = distinct_cells(source.table[name])
            correct = np.array([folded(cell) == folded(right) for cell in cells])[codes]
        else:
            correct = values == number
        columns[name] = np.where(np.isnan(values) & ~is_text, np.nan, correct)
        never += [name] * (not correct.any())
    if len(never) == len(key):
        raise DataError(
            f"No answer matches the key ({listing(map(tidy, key.values()))}). Write it as the "
            "answers are written: letters for letters, and numbers for option numbers."
        )
    if never:
        doubt(f"Nobody gave the key's answer to item {listing(never)}. Check the key.")
    return columns
