"""Columns that are probably no items: ids, totals and background variables."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from csem._backend import Array
from csem._calls import Doubt, Gravity, Remedy, listing, quoted
from csem._data.checked import Responses
from csem._data.checks.keying import MOST_ITEMS_PAIRED, item_rest, sampled_covariances
from csem._data.ids import SAMPLE_ROWS, id_signs

_AN_ID = "looks like a person id"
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
_MARKS = re.compile(r".*(/ ?\d[\d.,]*|\d ?(marks?|points?|pts?|punkte)\b|\bout of \d+).*", re.I)
_QUESTION = re.compile(
    r"(q|qn|question|item|task|problem|exercise|essay|part|hw|aufgabe|frage)([ _.-]*\d.*)?", re.I
)


def _ids(responses: Responses) -> dict[int, str]:
    n, low, high = responses.n_persons, responses.low, responses.high
    # Only a column with room for a number for each person is worth a look at the rows.
    wide = (high - low >= n - 1) & (low % 1 + high % 1 == 0)
    if not wide.any():
        return {}
    signs = id_signs(responses.items, responses.rows_at(range(min(n, SAMPLE_ROWS))))
    return {j: _AN_ID for j in signs if wide[j]}


def _of_all_others(responses: Responses) -> dict[int, str]:
    """The sum or the mean of all other columns. This needs no more than the first pass."""
    m, n_items = responses.moments, responses.n_items
    if n_items < 3 or m.n < 4:
        return {}
    rest_mean = m.mean.sum() - m.mean
    rest_variance, correlation = item_rest(responses)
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
    m = responses.moments
    j = responses.n_items
    off_scale = _off_scale(responses)
    named = [bool(_TOTAL.fullmatch(str(n)) or _SCORE.fullmatch(str(n))) for n in responses.items]
    if not (off_scale.any() or any(named)) or j > MOST_ITEMS_PAIRED or m.n < j + 5:
        return {}
    s = sampled_covariances(responses).copy()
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
    off_scale = _off_scale(responses)
    low = responses.low
    high = responses.high
    found = {}
    unusual = (low != np.median(low)) | (high != np.median(high))
    far = responses.moments.mean > np.median(high) + 2 * np.median(high - low)
    correlation = np.nan_to_num(item_rest(responses).correlation)
    unrelated = np.abs(correlation) < max(0.2, 1.5 / responses.n_persons**0.5)
    # Where items earn marks, unlike on a rating scale from 1, a question may be worth more.
    marked = np.median(low) == 0 or (np.r_[low, high] % 1).any()
    for j, name in enumerate(map(str, responses.items)):
        if far[j] and (_MARKS.fullmatch(name) or (marked and _QUESTION.fullmatch(name))):
            continue
        if off_scale[j] and (_TOTAL.fullmatch(name) or _SCORE.fullmatch(name)):
            found[j] = "looks like a total score"
        elif (
            _BACKGROUND.fullmatch(name)
            or (unusual[j] and _PERHAPS_BACKGROUND.fullmatch(name))
            or (far[j] and unrelated[j])
        ):
            found[j] = "looks like a background variable"
    return found if 2 * len(found) <= responses.n_items else {}


def non_items(responses: Responses) -> dict[int, str]:
    """The positions of the columns that are probably no items, and what each looks like."""
    found = _by_name_and_range(responses) | _composites(responses) | _of_all_others(responses)
    return dict(sorted((found | _ids(responses)).items()))


def non_levels(responses: Responses) -> dict[int, str]:
    """A facet's `non_items`. Raters may overlap little, and a criterion may be called Progress."""
    if responses.answered.mean() < 0.8 * responses.n_persons:
        return {}
    off_scale = _off_scale(responses)
    found = non_items(responses) if off_scale.any() else {}
    return {j: why for j, why in found.items() if off_scale[j] and why != _AN_ID}


def of_non_items(responses: Responses, found: Mapping[int, str], **more: object) -> Iterator[Doubt]:
    """One doubt that names them all, with the options that leave them out."""
    names, low, high = responses.items, responses.low, responses.high
    reasons = [f"{quoted(names[j])} ({low[j]:g} to {high[j]:g}) {why}" for j, why in found.items()]
    ids = [names[j] for j, why in found.items() if why == _AN_ID][:1]
    if found:
        yield Doubt(
            "PROBABLY NOT ITEMS, but used as such, which distorts every result: "
            f"{'; '.join(reasons[:12])}.",
            Remedy("Leave them out with {}.", **more, exclude=[names[j] for j in found]),
            *(Remedy("To label the persons with the id, add {}.", id=name) for name in ids),
            gravity=Gravity.GRAVE,
        )
