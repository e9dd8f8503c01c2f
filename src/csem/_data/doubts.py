"""Warnings about tables that are valid but probably not what the user meant.

They work from the first pass's moments, so they cost no second look at the data, unless the
smallest or largest value looks like a missing code.
"""

from __future__ import annotations

import re
from functools import partial
from typing import Any

import numpy as np

from csem._backend import Array, Place, block_length, kernel, map_blocks, namespace, to_host
from csem._data.checked import Responses, Rows
from csem._errors import listing, quoted, warn

_HIGH_CODES = (8, 9, 66, 77, 88, 96, 97, 98, 99, 666, 777, 888, 997, 998, 999, 9998, 9999, 99999)
_MISSING_CODES = frozenset([*_HIGH_CODES, *(-code for code in _HIGH_CODES), -1, -7])

_PERSON = (
    "id|ids|pid|uid|sid|person|persons|subject|subj|participant|respondent|student|examinee"
    "|candidate|case|patient|user|pupil|record|row|rownames|index|obs|name|seqn|serial"
)
_ID_NAME = re.compile(
    rf"({_PERSON})[ _.-]*(id|no|nr|num|number|code|name)?\.?|.*[ _.-]id|id[ _.-].*"
)


def named_like_id(name: Any) -> bool:
    """`id`, `Person`, `student_no`, `ResponseId` and their kin."""
    text = str(name).strip()
    return bool(_ID_NAME.fullmatch(text.lower()) or re.search(r"[a-z](Id|ID)$", text))


@kernel
def _block_range_within(x: Array, low: float, high: float) -> tuple[Array, Array]:
    xp = namespace(x)
    x = Place.of(x).floats(x)
    inside = (x > low) & (x < high)
    return xp.min(xp.where(inside, x, xp.inf))[None], xp.max(xp.where(inside, x, -xp.inf))[None]


def _range_within(rows: Rows, *, low: float, high: float) -> tuple[float, float]:
    x = rows.values
    if not x.shape[0]:
        return np.inf, -np.inf
    length = block_length(Place.of(x), x.shape[1])
    lows, highs = to_host(map_blocks(lambda b: _block_range_within(b, low, high), x, length=length))
    return float(lows.min()), float(highs.max())


def _missing_codes(responses: Responses, items: Array) -> bool:
    """Warn if the outermost values are customary codes and stand well apart from the rest."""
    low, high = responses.low[items].min(), responses.high[items].max()
    # Codes come in families (97, 98, 99), so the next few values are set aside with them.
    above = high - (3.5 if high > 9 else 1.5) if high > 0 and high in _MISSING_CODES else high + 0.5
    below = low + (2.5 if low < -1 else 0.5) if low < 0 and low in _MISSING_CODES else low - 0.5
    if above > high and below < low:
        return False
    ranges = np.array(
        responses.parts.map(partial(_range_within, low=float(below), high=float(above))).collect()
    )
    least, most = ranges[:, 0].min(), ranges[:, 1].max()
    if not least < most:
        return False
    found = False
    for code, gap, ends in ((high, high - most, responses.high), (low, least - low, responses.low)):
        if gap >= max(2, 0.45 * (most - least)):
            columns = [responses.items[j] for j in np.flatnonzero(ends == code).tolist()]
            warn(
                f"The value {code:g} in column {listing(columns)} looks like a missing code: the "
                f"other responses run from {least:g} to {most:g}. It was used as a score. If it "
                f"means missing, set it to NaN (--missing {code:g})."
            )
            found = True
    return found


def _total_columns(responses: Responses) -> list[int]:
    """Warn of a column that is the sum or the mean of the others."""
    m, n_items = responses.moments, responses.n_items
    if n_items < 3 or m.n < 4:
        return []
    rest_mean = m.mean.sum() - m.mean
    _, rest_variance, correlation = _item_rest(responses)
    found = []
    for word, k in (("sum", 1), ("mean", n_items - 1)):
        # Loose enough for a mean that was rounded; tight enough that no real item passes.
        same = (
            (correlation > (0.9999 if k == 1 else 0.995))
            & np.isclose(m.item_variances * k**2, rest_variance, rtol=0.02, atol=0)
            & (np.abs(m.mean * k - rest_mean) < 0.03 * np.sqrt(np.abs(rest_variance)))
        )
        # Where many columns match, they are copies of each other and none is a total.
        if np.count_nonzero(same) <= 2:
            for j in np.flatnonzero(same).tolist():
                found.append(j)
                warn(
                    f"Column {quoted(responses.items[j])} (up to {responses.high[j]:g}) looks like "
                    f"a total score: it is the {word} of the other columns. It was used as an "
                    "item; leave it out (--items)."
                )
    named = re.compile(r"(.*[ _.-])?(total|sum|sumscore|totalscore)([ _.-].*)?", re.IGNORECASE)
    for j, name in enumerate(responses.items):
        if j not in found and named.fullmatch(str(name)) and _stands_out(responses, j):
            found.append(j)
            warn(
                f"Column {quoted(name)} (up to {responses.high[j]:g}) looks like a total score. "
                "It was used as an item; leave it out (--items)."
            )
    return found


def _stands_out(responses: Responses, j: int) -> bool:
    width = responses.high - responses.low
    return bool(width[j] > 1.5 * np.median(np.delete(width, j)))


def _item_rest(responses: Responses) -> tuple[Array, Array, Array]:
    """Each item's covariance with the sum of the others, that sum's variance, their correlation."""
    m = responses.moments
    covariance = m.total_covariances - m.item_variances
    rest = m.total_variance - 2 * m.total_covariances + m.item_variances
    varies = (
        (m.item_variances > 0)
        & (responses.high > responses.low)
        & (rest > 1e3 * responses.epsilon * m.item_variances)
    )
    with np.errstate(all="ignore"):
        return covariance, rest, np.where(varies, covariance / np.sqrt(m.item_variances * rest), 0)


def _id_columns(responses: Responses) -> list[int]:
    n = responses.moments.n
    found = [
        j
        for j, name in enumerate(responses.items)
        if (named_like_id(name) or str(name).startswith("Unnamed: 0"))
        and responses.high[j] - responses.low[j] >= n - 1
    ]
    for j in found:
        warn(
            f"Column {quoted(responses.items[j])} ({responses.low[j]:g} to {responses.high[j]:g}) "
            "looks like a person id. It was used as an item; make it the index (--id)."
        )
    return found


def warn_of_doubts(responses: Responses) -> bool:
    """Warn of ids, totals, missing codes, constant items and items keyed the wrong way.

    Returns whether some values are probably no responses, so that their ranges mean nothing.
    """
    names, low = responses.items, responses.low
    not_items = _id_columns(responses) + _total_columns(responses)
    items = np.delete(np.arange(responses.n_items), not_items)
    coded = bool(items.size) and _missing_codes(responses, items)
    if (constant := np.flatnonzero(low == responses.high)).size:
        shown = ", ".join(f"{quoted(names[j])} (always {low[j]:g})" for j in constant[:8])
        more = f" and {constant.size - 8} more" if constant.size > 8 else ""
        warn(f"Constant item {shown}{more}: it tells no persons apart, and was kept.")
    correlation = _item_rest(responses)[2]
    if not not_items and (negative := np.flatnonzero(correlation < -0.005)).size:
        negative = negative[np.argsort(correlation[negative])]
        shown = ", ".join(f"{quoted(names[j])} (r = {correlation[j]:.2f})" for j in negative[:8])
        more = f" and {negative.size - 8} more" if negative.size > 8 else ""
        warn(
            f"Item {shown}{more} correlates negatively with the rest. It was used as it is; "
            "if it is keyed the other way, reverse it (--reverse)."
        )
    return coded or bool(not_items)
