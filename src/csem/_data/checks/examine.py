"""Examining a table that is valid, but perhaps not what the user meant.

The checks start from the first pass's moments, and look at the data again only where those give
cause. They change nothing.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, Literal, TypeAlias

import numpy as np

from csem._calls import Doubt, Elsewhere, Gravity, Remedy, listing, personal, quoted
from csem._data.checked import Responses
from csem._data.checks.codes import of_codes
from csem._data.checks.keying import of_keying
from csem._data.checks.non_items import non_items, of_non_items
from csem._data.checks.scales import on_a_shorter_scale, unequal_scales
from csem._data.checks.summaries import Sums, edges_of, hint_among, labelled_rows, summary_rows
from csem._data.ids import of_repeats
from csem._data.tables import is_pandas

Stratified: TypeAlias = Literal["g-study", "reliability"] | None
"""The analysis to offer for items on different scales; None where those do no harm."""


def _of_summary_rows(responses: Responses) -> Iterator[Doubt]:
    n, m, count = responses.n_persons, responses.moments, responses.answered
    labels, total = responses.labels, m.mean * count
    worded = labels is not None and labels.nlevels == 1 and labels.dtype.kind in "OU"
    rows = labelled_rows(labels) if worded else []
    # Rows are fetched from afar only for cause: a Total makes a column's top half its sum.
    halves = np.abs(total / 2 - responses.high) <= 1e-4 * np.abs(responses.high)
    if responses.at_hand or (halves.mean() >= 0.8 and np.median(responses.high) >= 3):
        hints = {i: hint_among([labels[i]]) for i in edges_of(n)} if worded else {}  # type: ignore[index]
        sums = Sums(count, total, m.item_variances * (count - 1) + total * m.mean)
        rows = summary_rows(n, responses.rows_at, lambda: (n, sums), rows, hints)
    if rows:
        names = rows if labels is None else labels[rows].tolist()
        yield Doubt(
            f"Row {personal(listing(names))} is the sum of the other rows, or looks like another "
            "summary of them, and was used as a person. Drop it.",
            Elsewhere("{} does so for a file.", function="csem.read_responses"),
            gravity=Gravity.GRAVE,
            topic="summary rows",
        )


def repeated_persons(labels: Any) -> Iterator[Doubt]:
    # Tables that were joined repeat their row numbers, which name nobody.
    named = is_pandas(labels, "Index") and (any(labels.names) or labels.dtype.kind not in "iu")
    if named and not labels.is_unique:
        yield of_repeats("The row labels", labels[labels.duplicated()].tolist())


def _of_constants(responses: Responses) -> Iterator[Doubt]:
    names, low = responses.items, responses.low
    if (constant := np.flatnonzero(low == responses.high)).size:
        shown = ", ".join(f"{quoted(names[j])} (always {low[j]:g})" for j in constant[:8])
        more = f" and {constant.size - 8:,} more" if constant.size > 8 else ""
        yield Doubt(f"Constant item {shown}{more}: it tells no persons apart, and was kept.")


def _of_scales(responses: Responses, instead: str) -> Iterator[Doubt]:
    if not (scales := unequal_scales(responses.spread, responses.items)):
        return
    shorter = on_a_shorter_scale(responses.spread)
    sizes = [len(list(run)) for _, run in groupby(shorter)]
    strata = sizes if len(sizes) == 2 else (1 + (shorter != shorter[0])).tolist()
    harm = "tends to overstate error"
    function = f"csem.reliability(data, strata={strata})"
    if instead == "g-study":
        harm = "overstates absolute error and spoils its limits"
        function = 'csem.g_study with the design "p x (i:h)" and fixed="h"'
    remedy: str | Remedy = Elsewhere(
        "Use a stratified analysis with a stratum for each scale: {}.",
        command=f"csem {instead} --strata {','.join(map(str, strata))}",
        function=function,
    )
    if min(shorter.sum(), (~shorter).sum()) < 2:
        remedy = "A stratified analysis needs two items on each scale; split or rescale that one."
    prorated = "A prorated total can also pass the highest possible one."
    yield Doubt(
        f"Items are on different scales: {scales}. They were treated as draws from one pool, which "
        f"{harm}.",
        prorated if responses.missing_answers else "",
        remedy,
        topic="scales",
    )


def examine(responses: Responses, keying: bool, scales: Stratified) -> Iterator[Doubt]:
    """Ids, totals, repeated persons, missing codes, and items that are unlike the others."""
    odd = list(_of_summary_rows(responses))
    # A row of totals makes every column look like one.
    not_items = {} if odd else non_items(responses)
    if not odd and (items := np.delete(np.arange(responses.n_items), list(not_items))).size:
        odd += of_codes(responses, items)
    odd += of_non_items(responses, not_items)
    yield from odd
    yield from repeated_persons(responses.labels)
    yield from _of_constants(responses)
    if keying and not not_items:
        yield from of_keying(responses)
    if scales and not odd:  # With values that are no responses, ranges mean nothing.
        yield from _of_scales(responses, scales)
