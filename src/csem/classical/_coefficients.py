"""Reliability coefficients.

Each takes one table, with the input handling of `csem_gt`, or a batch of complete tables
(..., N, n), and works under `jax.jit`.
"""

from __future__ import annotations

from typing import Unpack

from csem._backend import Array, Place, precise
from csem._data import AllChoices, Choices, NaAction, on_responses
from csem._data.column_groups import Grouping
from csem._data.tables import TableLike, VectorLike, as_numbers, require_values
from csem._errors import DataError
from csem._options import public
from csem.classical import _kernels as k
from csem.classical._input import ONE_LENGTH, Scores
from csem.classical._omega import estimate_omega
from csem.classical._result import Alpha

_SEE_RELIABILITY = [
    'This function takes complete rows; reliability(data, na_action="available") keeps the others.'
]


@on_responses
def alpha(
    data: TableLike, *, na_action: NaAction = "listwise", **choices: Unpack[Choices]
) -> Alpha:
    """Cronbach's alpha, n/(n − 1)·(1 − Σ item variances/V), with the SEM √(V(1 − α)).

    `na_action` is as in `csem_gt`. Under "available", each covariance comes from the persons who
    answered both items, and the results are for the whole test.
    """
    scores = Scores(data, batches=True, na_action=na_action, **choices)
    v = scores.variances()
    value = k.alpha(v, scores.n_items)
    return Alpha(scores.coefficient(value), scores.result(k.sem(v.total, value)))


@on_responses
def feldt(data: TableLike, **choices: Unpack[AllChoices]) -> Array:
    """Feldt's coefficient, which lets items differ in how much they weigh in the total."""
    scores = Scores(data, batches=True, why_listwise=_SEE_RELIABILITY, **choices)
    return scores.coefficient(k.feldt(scores.variances()))


@on_responses
def omega(data: TableLike, **choices: Unpack[AllChoices]) -> Array:
    """McDonald's (1999) omega, (Σλ)²/((Σλ)² + Σψ), from one factor fitted by maximum likelihood.

    It needs three items. Each unique variance ψ stays at or above 0.005 times its item's variance,
    and a warning names an item that reaches that bound. `reliability(omega=True)` adds an interval.
    """
    scores = Scores(data, batches=True, why_listwise=_SEE_RELIABILITY, **choices)
    return scores.coefficient(estimate_omega(scores))


@on_responses
def kr20(data: TableLike, **choices: Unpack[AllChoices]) -> Array:
    """KR-20: alpha for 0/1 items."""
    scores = Scores(data, batches=True, why_listwise=_SEE_RELIABILITY, **choices).require_binary(
        "KR-20"
    )
    return scores.coefficient(k.alpha(scores.variances(), scores.n_items))


@on_responses
def kr21(data: TableLike, **choices: Unpack[AllChoices]) -> Array:
    """KR-21, for 0/1 items: KR-20 as if all items were equally hard."""
    scores = Scores(data, batches=True, why_listwise=ONE_LENGTH, **choices).require_binary("KR-21")
    return scores.coefficient(k.kr21(scores.variances(), scores.n_items))


@on_responses
def stratified_alpha(data: TableLike, strata: Grouping, **choices: Unpack[AllChoices]) -> Array:
    """1 − Σ Var(X_h)(1 − α_h)/V, for a test made of content strata.

    `strata` gives the sizes of consecutive blocks of columns, one label per column, or lists of
    column names or positions.
    """
    scores = Scores(data, strata, batches=True, why_listwise=_SEE_RELIABILITY, **choices)
    v = scores.variances(stratified=True)
    return scores.coefficient(
        k.stratified_alpha(v, Place.of(v.total).floats(scores.membership.sum(0)))
    )


@on_responses
def stratified_feldt(data: TableLike, strata: Grouping, **choices: Unpack[AllChoices]) -> Array:
    """1 − mean Σ X_h(n_h − X_h)/(n_h − 1) over V, for 0/1 items.

    It is close to a stratified KR-21, and unrelated to `feldt`. `strata` is as in
    `stratified_alpha`.
    """
    scores = Scores(data, strata, batches=True, why_listwise=ONE_LENGTH, **choices).require_binary(
        "stratified_feldt"
    )
    return scores.coefficient(k.stratified_feldt(scores.variances(stratified=True)))


@public
def spearman_brown(
    reliability: VectorLike, *, ratio: VectorLike | None = None, target: VectorLike | None = None
) -> Array:
    """The reliability of a test `ratio` times as long, or the ratio that reaches `target`.

    Give one of the two. Numbers and arrays broadcast.
    """
    if (ratio is None) == (target is None):
        raise DataError("Give either ratio (new length over old) or target (a reliability).")
    name, given = ("ratio", ratio) if target is None else ("target", target)
    place = Place.of(reliability, given)
    with precise(reliability, given):
        rho, other = (
            place.floats(as_numbers(value, label).values)
            for value, label in ((reliability, "reliability"), (given, name))
        )
        between = "It must lie between 0 and 1, both excluded."
        require_values(rho, (rho > 0) & (rho < 1), "reliability", between)
        if target is None:
            allowed = (other > 0) & place.xp.isfinite(other)
            require_values(other, allowed, name, "It must be positive.")
            return other * rho / (1 + (other - 1) * rho)
        require_values(other, (other > 0) & (other < 1), name, between)
        return other * (1 - rho) / (rho * (1 - other))
