"""The analysis of variance and its components, from a complete table or from one with holes."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from csem._backend import Array, kernel, namespace, to_host
from csem._backend.parts import Parts
from csem._data import Responses
from csem._data.scales import mixed_range
from csem._doubts import doubt
from csem._remedies import Remedy
from csem.gt import _kernels as k
from csem.gt._linking import Links
from csem.gt._pooled import Incompleteness, PooledEstimates
from csem.gt._rows import ItemBasis, RowStatistics
from csem.gt._settings import Settings


class Decomposition(NamedTuple):
    df: k.Effects
    ss: k.Effects
    sigma2: k.Effects
    score_mean: float
    score_sd: float
    response_mean: float
    response_variance: float
    length: float
    """The harmonic mean H of the persons' numbers of responses."""
    holes: Incompleteness | None = None
    link_noise: float = 0.0
    """L: what error in the item effects adds to 1/H, σ²_pi's weight in the scores' variance."""


def of_complete_table(responses: Responses) -> Decomposition:
    m = responses.complete_moments
    (df, ss), mean = k.anova(m), float(m.mean.mean())
    sd, variance = float(np.sqrt(m.person_ss / m.n)), sum(ss) / (m.n * responses.n_items)
    sigma2 = k.Effects(*map(float, k.components(m, responses.epsilon)))
    return Decomposition(df, ss, sigma2, mean, sd, mean, variance, responses.n_items)


@kernel
def _row_sums(rows: RowStatistics, centre: float) -> Array:
    assert rows.own is not None
    xp, score = namespace(rows.s2), rows.score - centre
    adjusted = score - rows.own.effect
    terms = (
        score,
        score * score,
        adjusted,
        adjusted * adjusted,
        xp.where(rows.own.n > 1, (rows.own.n - 1) * rows.residual_s2, 0.0),
    )
    return xp.stack([xp.sum(term) for term in terms])


def of_table_with_holes(
    responses: Responses, links: Links, rows: Parts[RowStatistics], own_length: bool
) -> Decomposition:
    """All three components are unbiased under the additive model; see docs/methods/missing.md."""
    assert responses.holes is not None
    n, j, (answered, by_count) = responses.n_persons, responses.n_items, responses.holes
    counts, b, inverse = np.flatnonzero(by_count), links.effects, links.inverse
    mean = float(answered @ links.item_means / answered.sum())
    sums = rows.map(partial(_row_sums, centre=mean)).map(to_host).collect()
    score, squares, adjusted, adjusted_squares, residual_ss = np.sum(sums, axis=0, dtype=float)
    harmonic, mean_w = n / (by_count[counts] / counts).sum(), links.gram.sum(axis=1) / n
    df = k.Effects(n - 1, j - 1, answered.sum() - n - j + 1)
    residual, of_mean = residual_ss / df.residual, mean_w @ inverse @ mean_w
    link_noise = ((inverse * links.gram).sum() - n * of_mean) / (n - 1)
    person = (adjusted_squares - adjusted**2 / n) / (n - 1) - residual * (1 / harmonic + link_noise)
    item = (b @ b - residual * inverse.trace()) / (j - 1)
    _doubt_design(links, n, harmonic, link_noise, item + residual)
    total_ss = links.within_items_ss + answered @ (links.item_means - mean) ** 2
    noise = float(1 / (n * harmonic) + of_mean)
    return Decomposition(
        df,
        k.Effects(links.within_items_ss - residual_ss, links.item_ss, residual_ss),
        k.Effects(float(person), float(item), float(residual)),
        float(mean + score / n),
        float(np.sqrt(max(squares / n - (score / n) ** 2, 0))),
        mean,
        total_ss / answered.sum(),
        float(harmonic),
        Incompleteness(
            own_length, counts, answered, links.item_means, float(mean + adjusted / n), noise
        ),
        float(link_noise),
    )


def _doubt_design(links: Links, n: int, harmonic: float, link_noise: float, error: float) -> None:
    if link_noise * harmonic > 0.05:
        doubt(
            "The item sets are weakly linked: error in the item effects adds "
            f"{100 * link_noise * harmonic:.0f}% to the error variance of adjusted scores, which "
            "the CSEMs leave out. More persons, or more common items, would strengthen the links."
        )
    b, j = links.effects, len(links.effects)
    offsets = b @ links.gram @ b / n - b @ b * (1 / harmonic - 1 / j) / (j - 1)
    if offsets > error / (4 * harmonic) > 0:
        doubt(
            f"The persons' item sets differ in difficulty, by about {offsets**0.5:.2g} points an "
            "item beyond chance. The absolute CSEM cannot see that offset. Compare persons by "
            "adjusted_score, not by observed_score."
        )


def pooled_estimates(
    responses: Responses,
    found: Decomposition,
    basis: ItemBasis,
    settings: Settings,
    n_items_d: int | None,
) -> PooledEstimates:
    sigma2, (effects, low, high, _) = found.sigma2, basis
    negative = {"sigma2_p": sigma2.person, "sigma2_i": sigma2.item}
    if settings.truncate_vc:
        sigma2 = k.Effects(*(max(value, 0.0) for value in sigma2))
    elif negative := {name: value for name, value in negative.items() if value < 0}:
        shown = " and ".join(f"{name} = {value:.3g}" for name, value in negative.items())
        doubt(
            f"Negative variance component: {shown}. It was used as is.",
            Remedy("{} sets it to 0.", truncate_vc=True),
        )
    return PooledEstimates(
        settings,
        responses.n_persons,
        n_items_d or found.length,
        effects,
        found.score_mean,
        found.score_sd,
        sigma2,
        low,
        high,
        bool(k.is_two_valued(found.response_mean, found.response_variance, low, high)),
        responses.epsilon,
        found.holes,
        mixed_range(responses.spread),
    )
