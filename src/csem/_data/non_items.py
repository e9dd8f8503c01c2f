"""Columns that are probably no items: ids, totals and background variables."""

from __future__ import annotations

import re
import shlex
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array
from csem._data.checked import Responses
from csem._data.holes import PairwiseMoments, pairwise_moments
from csem._doubts import Gravity, doubt
from csem._errors import listing, quoted

NOT_ITEMS = "PROBABLY NOT ITEMS"
"""How the gravest warning begins, which the commands put first."""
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


class ItemRest(NamedTuple):
    """Each item against the sum of the others."""

    variance: Array
    """Of that sum."""
    correlation: Array
    """NaN where either does not vary."""


def item_rest(responses: Responses) -> ItemRest:
    m = responses.moments
    covariance = m.total_covariances - m.item_variances
    rest = m.total_variance - 2 * m.total_covariances + m.item_variances
    varies = (
        (m.item_variances > 0)
        & (responses.high > responses.low)
        & (rest > 1e3 * responses.epsilon * m.item_variances)
    )
    with np.errstate(all="ignore"):
        correlation = covariance / np.sqrt(m.item_variances * rest)
    return ItemRest(rest, np.where(varies, correlation, np.nan))


_TOTAL = re.compile(r"(.*[ _.-])?(total|sum|sumscore|totalscore|summe|gesamt)([ _.-].*)?", re.I)
_SCORE = re.compile(
    r"(.*[ _.-])?(score|points|percent(age)?|pct|%|mean|average|avg|grade|rank)( ?\(.*\))?", re.I
)
_BACKGROUND = re.compile(
    r"age|alter|gender|sex|geschlecht|filter_\$|duration( ?\(.*\))?|progress|finished|birth.*|yob"
    r"|ethnicity|timestamp|(.*[ _.-])(age|gender|duration|seconds|secs)|age[ _.-].*",
    re.I,
)
_PERHAPS_BACKGROUND = re.compile(
    r"education|income|year|class|group|school|site|country|race|weight|time|status|wave|form|booklet",
    re.I,
)
_MOST_ITEMS_SWEPT = 500


def _ids(responses: Responses) -> dict[int, str]:
    wide = responses.high - responses.low >= responses.moments.n - 1
    return {
        j: "looks like a person id, which --id makes the label"
        for j, name in enumerate(responses.items)
        if wide[j] and (named_like_id(name) or str(name).startswith("Unnamed: 0"))
    }


def _of_all_others(responses: Responses) -> dict[int, str]:
    """The sum or the mean of all other columns. This needs no more than the first pass."""
    m, n_items = responses.moments, responses.n_items
    if n_items < 3 or m.n < 4:
        return {}
    rest_mean, (rest_variance, correlation) = m.mean.sum() - m.mean, item_rest(responses)
    found: dict[int, str] = {}
    for word, k in (("sum", 1), ("mean", n_items - 1)):
        # Loose enough for a mean that was rounded; tight enough that no real item passes.
        same = np.flatnonzero(
            (correlation > (0.9999 if k == 1 else 0.995))
            & (abs(m.item_variances * k**2 - rest_variance) <= 0.02 * abs(rest_variance))
            & (abs(m.mean * k - rest_mean) < 0.03 * np.sqrt(abs(rest_variance)))
        )
        # Where many columns match, they are copies of each other and none is a total.
        if len(same) <= 2:
            found |= dict.fromkeys(
                same.tolist(), f"looks like a total: it is the {word} of the other columns"
            )
    return found


def _off_scale(responses: Responses) -> Array:
    """Columns whose range is unlike the typical one."""
    low, high = responses.low, responses.high
    width = np.median(high - low)
    return (
        (high - low > 1.5 * width)
        | (high > np.median(high) + width)
        | ((low % 1 + high % 1 > 0) & (np.median(high % 1) == 0))
    )


def _composites(responses: Responses) -> dict[int, str]:
    """Columns that are an equally weighted sum of others, such as a subscale or a percentage."""
    m, j, off_scale = responses.moments, responses.n_items, _off_scale(responses)
    named = [bool(_TOTAL.fullmatch(str(n)) or _SCORE.fullmatch(str(n))) for n in responses.items]
    if not (off_scale.any() or any(named)) or j > _MOST_ITEMS_SWEPT or m.n < j + 5:
        return {}
    if not isinstance(m, PairwiseMoments):
        m = pairwise_moments(
            responses.parts.map(attrgetter("values")), int(m.n), m.mean, sampled=True
        )
    s = m.covariances.copy()
    sd = np.sqrt(np.maximum(s.diagonal(), 1e-300))
    # Likely items go first, so that a composite is the one that the earlier columns explain.
    order = np.lexsort((np.abs(s / sd).mean(axis=1) / sd, named, off_scale))
    loadings: Array = np.eye(j)
    kept: list[int] = []
    left, found = [1.0], {}
    for i in order[responses.high[order] > responses.low[order]].tolist():
        share, weights = s[i, i] / sd[i] ** 2, -loadings[i, kept]
        terms = np.abs(weights) > 0.3 * np.abs(weights).max(initial=0)
        if (
            share < 0.03 * np.median(left)
            and terms.sum() > 1
            and np.ptp(np.abs(weights[terms])) < 0.3 * np.abs(weights).max()
        ):
            parts = sorted(np.array(kept)[terms].tolist())
            found[i] = f"is computed from {listing((responses.items[p] for p in parts), 3)}"
        elif share > 1e-6:
            slopes = s[:, i] / s[i, i]
            s, loadings = s - np.outer(slopes, s[i]), loadings - np.outer(slopes, loadings[i])
            kept.append(i)
            left.append(share)
    return found


def _by_name_and_range(responses: Responses) -> dict[int, str]:
    off_scale, low, high, found = _off_scale(responses), responses.low, responses.high, {}
    unusual = (low != np.median(low)) | (high != np.median(high))
    far = responses.moments.mean > np.median(high) + 2 * np.median(high - low)
    correlation = np.nan_to_num(item_rest(responses).correlation)
    unrelated = np.abs(correlation) < max(0.2, 1.5 / responses.n_persons**0.5)
    for j, name in enumerate(map(str, responses.items)):
        if off_scale[j] and (_TOTAL.fullmatch(name) or _SCORE.fullmatch(name)):
            found[j] = "looks like a total score"
        elif (
            _BACKGROUND.fullmatch(name)
            or (unusual[j] and _PERHAPS_BACKGROUND.fullmatch(name))
            or (far[j] and unrelated[j])
        ):
            found[j] = "looks like a background variable"
    return found if 2 * len(found) <= responses.n_items else {}


def doubt_non_items(responses: Responses) -> list[int]:
    """One warning that names them all, with the option that leaves them out."""
    found = (
        _by_name_and_range(responses)
        | _composites(responses)
        | _of_all_others(responses)
        | _ids(responses)
    )
    if found:
        names = [responses.items[j] for j in sorted(found)]
        reasons = (
            f"{quoted(responses.items[j])} ({responses.low[j]:g} to {responses.high[j]:g}) "
            f"{found[j]}"
            for j in sorted(found)[:12]
        )
        texts = list(map(str, names))
        lists = texts if any("," in text for text in texts) else [",".join(texts)]
        doubt(
            f"{NOT_ITEMS}, but used as such, which distorts every result: {'; '.join(reasons)}. "
            f"Leave them out with {' '.join(f'--exclude {shlex.quote(text)}' for text in lists)} "
            f"(in Python, data.drop(columns={names!r})).",
            gravity=Gravity.GRAVE,
        )
    return sorted(found)
