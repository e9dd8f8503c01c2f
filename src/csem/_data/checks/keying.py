"""Items that are keyed the other way."""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from csem._backend import Array
from csem._calls import Doubt, Remedy, quoted
from csem._data.checked import Responses
from csem._data.missing import PairwiseMoments, pairwise_moments

MOST_ITEMS_PAIRED = 500
_NEGATIVE = -0.005
_MOST_BY_CHANCE = 0.2
"""Chance may account for this share of the items that are named as reversed."""
_MOST_CELLS = 4_000_000


class ItemRest(NamedTuple):
    """Each item against the sum of the others."""

    variance: Array
    """The variance of the sum of the others."""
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


def sampled_covariances(responses: Responses) -> Array:
    m = responses.moments
    values = responses.parts.map(attrgetter("values"))
    if not isinstance(m, PairwiseMoments):
        m = pairwise_moments(values, int(m.n), m.mean, sampled=True)
    return m.covariances


def against_majority(s: Array) -> Array:
    """Each item's correlation with the items that run the way that most do, from covariances.

    Where many items are reversed, each correlates with the plain rest at about 0, so the first
    principal component sorts them. No item of the majority is given less than 0.
    """
    sd = np.sqrt(np.where(s.diagonal() > 0, s.diagonal(), np.inf))
    loadings = np.linalg.eigh(s / np.outer(sd, sd))[1][:, -1]
    side = np.sign(loadings) * np.isfinite(sd)
    most = side == (np.sign(side.sum()) or side[np.abs(side).argmax()])
    covariance = s @ most - most * s.diagonal()
    variance = most @ s @ most - most * (2 * covariance + s.diagonal())
    with np.errstate(all="ignore"):
        correlation = np.where(np.isfinite(sd), covariance / sd / np.sqrt(variance), np.nan)
    return np.where(most, np.maximum(correlation, 0), correlation)


def _beyond_chance(correlation: Array, answered: Array) -> Array:
    """The items with the lowest correlations, as long as chance explains few of them.

    Among thousands of weak items, many fall below 0. How many is judged from the items themselves,
    as if each had its observed correlation, or 0 where that is negative.
    """
    z = correlation * np.sqrt(answered)
    negative = np.flatnonzero(correlation < _NEGATIVE)
    if not negative.size:
        return negative
    from scipy.special import ndtr

    negative = negative[np.argsort(z[negative])]
    true_z, counts = np.unique(np.clip(z[~np.isnan(z)], 0, 8).round(1), return_counts=True)
    by_chance = ndtr(z[negative, None] - true_z) @ counts
    (enough,) = np.nonzero(by_chance <= _MOST_BY_CHANCE * np.arange(1, negative.size + 1))
    return np.sort(negative[: enough.max(initial=-1) + 1])


def _keying_doubts(
    responses: Responses, correlation: Array, rest: str, **more: object
) -> Iterator[Doubt]:
    if not (negative := _beyond_chance(correlation, responses.answered)).size:
        return
    names = responses.items
    worst = negative[np.argsort(correlation[negative])][:8]
    noun = "Item" if responses.nouns[1] == "column" else f"The {responses.nouns[1]}"
    r = np.maximum(correlation, -1)  # With missing answers, covariances need not fit together.
    shown = ", ".join(f"{quoted(names[j])} (r = {r[j]:.2f})" for j in worst)
    others = f" and {negative.size - 8:,} more" if negative.size > 8 else ""
    reverse = [names[j] for j in negative.tolist()] if negative.size <= 100 else ...
    yield Doubt(
        f"{noun} {shown}{others} correlates negatively with {rest}. It was used as it is.",
        Remedy("If it is keyed the other way, reverse it with {}.", **more, reverse=reverse),
        topic="keying",
    )


def surely_reversed(responses: Responses) -> Array:
    """The correlation of each item that runs against the others beyond chance; else NaN.

    Covariances only name the suspects: raters may share so few persons that theirs do not fit
    together. Each suspect is then held against the same rows' mean on the other items.
    """
    if responses.n_items <= MOST_ITEMS_PAIRED:
        suspect = against_majority(sampled_covariances(responses)) < 0
    else:
        suspect = item_rest(responses).correlation < 0
    found = np.full(responses.n_items, np.nan)
    if suspect.any():
        step = 1 + responses.n_persons * responses.n_items // _MOST_CELLS
        rows = responses.rows_at(range(0, responses.n_persons, step)) - responses.moments.mean
        x = np.ma.masked_invalid(rows)
        own = x[:, suspect]
        rest = x[:, ~suspect].mean(axis=1, keepdims=True)
        own, rest = own + 0 * rest, rest + 0 * own  # Masked alike.
        own, rest = own - own.mean(axis=0), rest - rest.mean(axis=0)
        r = (own * rest).sum(axis=0) / ((own**2).sum(axis=0) * (rest**2).sum(axis=0)) ** 0.5
        found[suspect] = np.where((r * own.count(axis=0) ** 0.5).filled(0) < -3, r, np.nan)
    return found


def _keying_correlations(responses: Responses) -> Array:
    correlation = item_rest(responses).correlation
    if (correlation < _NEGATIVE).any() and responses.n_items <= MOST_ITEMS_PAIRED:
        turned = against_majority(sampled_covariances(responses))
        return turned if (turned < _NEGATIVE).any() else correlation
    return correlation


def of_keying(responses: Responses, surely: bool = False, **more: object) -> Iterator[Doubt]:
    """`surely` asks for stronger evidence. `more` are options that the remedy needs too."""
    correlation = surely_reversed(responses) if surely else _keying_correlations(responses)
    return _keying_doubts(responses, correlation, "the rest", **more)


def of_keying_by_subscale(responses: Responses, parts: Sequence[Responses]) -> Iterator[Doubt]:
    """Subscales may correlate negatively, so each item is held against its own."""
    correlation = np.concatenate([_keying_correlations(part) for part in parts])
    return _keying_doubts(responses, correlation, "the rest of its subscale")
