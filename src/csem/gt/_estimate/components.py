"""The item effects, the analysis of variance and its components.

With missing answers, the item effects take a pass of their own: least squares, b = Kq.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    column_major,
    cross_product,
    invert,
    kernel,
    namespace,
    row_sums,
    sum_blocks,
    to_host,
)
from csem._backend.parts import Parts
from csem._calls import DataError, Remedy, doubt
from csem._data import Responses, Rows
from csem._data.checks.scales import mixed_range
from csem._data.missing import centred_responses, require_links
from csem.gt import _kernels as k
from csem.gt._estimate.pooled import Incompleteness, PooledEstimates
from csem.gt._estimate.rows import ItemBasis, RowStatistics
from csem.gt._settings import Settings


class Links(NamedTuple):
    """How the items are linked, on the host. w is a person's mask over their number of answers."""

    effects: Array
    inverse: Array
    """K, the pseudo-inverse of C = Σ(diag m − mwᵀ)."""
    item_ss: float
    gram: Array
    """G = Σwwᵀ"""
    item_means: Array
    within_items_ss: float


@kernel
def _block_sums(x: Array, centre: Array) -> tuple[Array, ...]:
    z, m = centred_responses(x, centre)
    n = row_sums(m)
    w, ones = m / n[:, None], namespace(m).ones_like(n)
    return cross_product(m, w), cross_product(w, w), ones @ z, row_sums(z) @ w, ones @ (z * z)


def _part_sums(rows: Rows, *, centre: Array, batch: int | None) -> list[Array]:
    place, j = Place.of(rows.values), len(centre)
    centre = place.floats(centre)
    length = block_length(place, j, batch, least=j)
    sums = sum_blocks(lambda x: _block_sums(column_major(x), centre), rows.values, length=length)
    return [array.astype(float, copy=False) for array in to_host(sums)]


def link_items(responses: Responses, batch: int | None) -> Links:
    n, j, centre = responses.n_persons, responses.n_items, responses.moments.mean
    centre = centre.astype(to_host(responses.like).dtype).astype(float)
    by_part = responses.parts.map(partial(_part_sums, centre=centre, batch=batch)).collect()
    shared, gram, total, in_rows, squares = (
        reduce(np.add, sums) for sums in zip(*by_part, strict=True)
    )
    require_links(shared, responses.items)
    if responses.answered.sum() - n - j + 1 < 1:
        raise DataError(
            f"{responses.answered.sum():,.0f} responses by {n:,} persons to {j} items leave no "
            "degrees of freedom for the residual. Add persons, or leave out rarely answered items."
        )
    shared = (shared + shared.T) / 2
    c = np.diag(shared.sum(axis=1)) - shared
    inverse = invert(c + n / j) - 1 / (n * j)
    # The sums are of x less the centre, whose own share of q = Σu is C·centre.
    q = total - in_rows + c @ (centre - centre[0])
    effects, shift = inverse @ q, total / responses.answered
    within = (squares - total * shift).sum()
    return Links(effects, inverse, float(effects @ q), gram, centre + shift, float(within))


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
    missing_answers: Incompleteness | None = None
    link_noise: float = 0.0
    """L: what error in the item effects adds to 1/H, σ²_pi's weight in the scores' variance."""


def of_complete_table(responses: Responses) -> Decomposition:
    m = responses.complete_moments
    df, ss = k.anova(m)
    mean = float(m.mean.mean())
    sd = float(np.sqrt(m.person_ss / m.n))
    variance = sum(ss) / (m.n * responses.n_items)
    sigma2 = k.Effects(*map(float, k.components(m, responses.epsilon)))
    return Decomposition(
        df=df,
        ss=ss,
        sigma2=sigma2,
        score_mean=mean,
        score_sd=sd,
        response_mean=mean,
        response_variance=variance,
        length=responses.n_items,
    )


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


def of_incomplete_table(
    responses: Responses, links: Links, rows: Parts[RowStatistics], own_length: bool
) -> Decomposition:
    """All three components are unbiased under the additive model; see docs/methods/missing.md."""
    assert responses.missing_answers is not None
    n = responses.n_persons
    j = responses.n_items
    answered, by_count = responses.missing_answers
    counts = np.flatnonzero(by_count)
    b = links.effects
    inverse = links.inverse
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
        df=df,
        ss=k.Effects(links.within_items_ss - residual_ss, links.item_ss, residual_ss),
        sigma2=k.Effects(float(person), float(item), float(residual)),
        score_mean=float(mean + score / n),
        score_sd=float(np.sqrt(max(squares / n - (score / n) ** 2, 0))),
        response_mean=mean,
        response_variance=total_ss / answered.sum(),
        length=float(harmonic),
        missing_answers=Incompleteness(
            own_length, counts, answered, links.item_means, float(mean + adjusted / n), noise
        ),
        link_noise=float(link_noise),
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
    sigma2 = found.sigma2
    negative = {"sigma2_p": sigma2.person, "sigma2_i": sigma2.item}
    if settings.truncate_vc:
        sigma2 = k.Effects(*(max(value, 0.0) for value in sigma2))
    elif negative := {name: value for name, value in negative.items() if value < 0}:
        shown = " and ".join(f"{name} = {value:.3g}" for name, value in negative.items())
        doubt(
            f"Negative variance component: {shown}. It was used as is.",
            Remedy("{} sets it to 0.", truncate_vc=True),
        )
    two_valued = k.is_two_valued(
        found.response_mean, found.response_variance, basis.low, basis.high
    )
    return PooledEstimates(
        settings=settings,
        n_persons=responses.n_persons,
        n_items_d=n_items_d or found.length,
        item_effects=basis.effects,
        grand_mean=found.score_mean,
        score_sd=found.score_sd,
        sigma2=sigma2,
        low=basis.low,
        high=basis.high,
        two_valued=bool(two_valued),
        epsilon=responses.epsilon,
        missing_answers=found.missing_answers,
        mixed_range=mixed_range(responses.spread),
    )
