"""Warnings about tables that are valid but probably not what the user meant.

They start from the first pass's moments, and look at the data again only where those give cause.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from csem._backend import Array, Place
from csem._data.checked import Responses
from csem._data.codes import doubt_codes
from csem._data.non_items import doubt_non_items, item_rest
from csem._doubts import doubt
from csem._errors import quoted


def _total_row(responses: Responses) -> bool:
    """Where one row is the sum of the others, each column's largest value is half its sum."""
    n, high = responses.n_persons, responses.high
    halves = np.abs(responses.moments.mean * responses.answered / 2 - high) <= 1e-4 * np.abs(high)
    if n < 6 or halves.mean() < 0.8 or np.median(high) < 3:
        return False
    place = responses.first_offence(partial(_is_below, float(high[halves].max())))
    doubt(
        f"Row {quoted(place[0] if place else '?')} is the sum of the other rows, and was used as a "
        "person. Drop it; csem.read_responses does so for a file."
    )
    return True


def _is_below(value: float, x: Array) -> Array:
    return Place.of(x).floats(x) < value


def doubt_keying(names: Sequence[Hashable], correlation: Array, rest: str = "the rest") -> None:
    if (negative := np.flatnonzero(correlation < -0.005)).size:
        negative = negative[np.argsort(correlation[negative])]
        shown = ", ".join(f"{quoted(names[j])} (r = {correlation[j]:.2f})" for j in negative[:8])
        more = f" and {negative.size - 8} more" if negative.size > 8 else ""
        doubt(
            f"Item {shown}{more} correlates negatively with {rest}. It was used as it is; "
            "if it is keyed the other way, reverse it (--reverse)."
        )


def examine(responses: Responses, keying: bool) -> bool:
    """Warn of ids, totals, missing codes, constant items and items keyed the wrong way.

    Returns whether some values are probably no responses, so that their ranges mean nothing.
    """
    names, low = responses.items, responses.low
    not_items = doubt_non_items(responses)
    items = np.delete(np.arange(responses.n_items), not_items)
    coded = bool(items.size) and (_total_row(responses) or doubt_codes(responses, items))
    if (constant := np.flatnonzero(low == responses.high)).size:
        shown = ", ".join(f"{quoted(names[j])} (always {low[j]:g})" for j in constant[:8])
        more = f" and {constant.size - 8} more" if constant.size > 8 else ""
        doubt(f"Constant item {shown}{more}: it tells no persons apart, and was kept.")
    if keying and not not_items:
        doubt_keying(names, item_rest(responses).correlation)
    return coded or bool(not_items)
