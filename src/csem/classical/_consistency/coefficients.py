"""Single reliability coefficients, and what a longer or shorter test would achieve.

Each coefficient takes one table, with the input handling of `csem_gt`, or a batch of complete
tables (..., N, n), and works under `jax.jit`.
"""

from __future__ import annotations

from typing import Unpack

from csem._backend import Array, Place, precise
from csem._calls import DataError
from csem._calls.options import public
from csem._data import AllChoices, Choices, NaAction, on_responses
from csem._data.column_groups import Grouping
from csem._data.tables import TableLike, VectorLike, as_numbers, require_values
from csem.classical import _kernels as k
from csem.classical._consistency.omega import estimate_omega
from csem.classical._input import ONE_LENGTH, Scores
from csem.classical._result import Alpha

_SEE_RELIABILITY = [
    'This function takes complete rows; reliability(data, na_action="available") keeps the others.'
]


@on_responses
def alpha(
    data: TableLike, *, na_action: NaAction = "listwise", **choices: Unpack[Choices]
) -> Alpha:
    """Cronbach's alpha, with the standard error of measurement (SEM) that follows from it.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    na_action : {"listwise", "fail", "available", "zero"}
        As in `csem_gt`. Under "available", each covariance comes from the persons who answered both
        items, and the results are for the whole test.
    id, exclude, missing, reverse, scale : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.

    Returns
    -------
    Alpha
        With `alpha`, and the `sem` in points of the total.

    Notes
    -----
    With n items whose total has the variance V, α = n/(n − 1)·(1 − Σ item variances/V), and the SEM
    is √(V(1 − α)). It also takes a batch of complete tables, of shape (..., persons, items), and
    works under `jax.jit`.

    References
    ----------
    Cronbach, L. J. (1951). Coefficient alpha and the internal structure of tests. Psychometrika,
    16(3), 297–334. https://doi.org/10.1007/BF02310555

    Examples
    --------
    >>> import csem
    >>> result = csem.alpha(csem.datasets.ipip_like())
    >>> round(float(result.alpha), 2), round(float(result.sem), 2)
    (0.81, 3.16)
    """
    scores = Scores(data, batches=True, na_action=na_action, **choices)
    v = scores.variances()
    value = k.alpha(v, scores.n_items)
    return Alpha(scores.coefficient(value), scores.result(k.sem(v.total, value)))


@on_responses
def feldt(data: TableLike, **choices: Unpack[AllChoices]) -> Array:
    """Feldt's coefficient, which lets items differ in how much they weigh in the total.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    scalar
        The coefficient, in the array library of `data`; an array for a batch of tables.

    Notes
    -----
    With T the sum of the item variances and c_j an item's covariance with the total, whose variance
    is V, it is V(V − T)/(V² − Σc_j²). It also takes a batch of complete tables, of shape (...,
    persons, items), and works under `jax.jit`.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> round(float(csem.feldt(csem.datasets.ipip_like())), 3)
    0.813
    """
    scores = Scores(data, batches=True, why_listwise=_SEE_RELIABILITY, **choices)
    return scores.coefficient(k.feldt(scores.variances()))


@on_responses
def omega(data: TableLike, **choices: Unpack[AllChoices]) -> Array:
    """McDonald's omega: the reliability of the total, from one factor.

    It needs three items. `reliability(data, omega=True)` adds an interval.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    scalar
        The coefficient, in the array library of `data`; an array for a batch of tables.

    Notes
    -----
    ω = (Σλ)²/((Σλ)² + Σψ), with loadings λ and unique variances ψ fitted by maximum likelihood.
    Each ψ stays at or above 0.005 times its item's variance, and a warning names an item that
    reaches that bound. It also takes a batch of complete tables, of shape (..., persons, items),
    and works under `jax.jit`.

    References
    ----------
    McDonald, R. P. (1999). Test theory: A unified treatment. Lawrence Erlbaum Associates.
    https://doi.org/10.4324/9781410601087

    Examples
    --------
    >>> import csem
    >>> round(float(csem.omega(csem.datasets.ipip_like())), 3)
    0.813
    """
    scores = Scores(data, batches=True, why_listwise=_SEE_RELIABILITY, **choices)
    return scores.coefficient(estimate_omega(scores))


@on_responses
def kr20(data: TableLike, **choices: Unpack[AllChoices]) -> Array:
    """KR-20: alpha for 0/1 items.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item scored 0 or 1.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    scalar
        The coefficient, in the array library of `data`; an array for a batch of tables.

    Notes
    -----
    It also takes a batch of complete tables, of shape (..., persons, items), and works under
    `jax.jit`.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> round(float(csem.kr20(csem.datasets.iowa_like())), 3)
    0.892
    """
    scores = Scores(data, batches=True, why_listwise=_SEE_RELIABILITY, **choices).require_binary(
        "KR-20"
    )
    return scores.coefficient(k.alpha(scores.variances(), scores.n_items))


@on_responses
def kr21(data: TableLike, **choices: Unpack[AllChoices]) -> Array:
    """KR-21, for 0/1 items: KR-20 as if all items were equally hard.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item scored 0 or 1.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    scalar
        The coefficient, in the array library of `data`; an array for a batch of tables.

    Notes
    -----
    It also takes a batch of complete tables, of shape (..., persons, items), and works under
    `jax.jit`.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> round(float(csem.kr21(csem.datasets.iowa_like())), 3)
    0.883
    """
    scores = Scores(data, batches=True, why_listwise=ONE_LENGTH, **choices).require_binary("KR-21")
    return scores.coefficient(k.kr21(scores.variances(), scores.n_items))


@on_responses
def stratified_alpha(data: TableLike, strata: Grouping, **choices: Unpack[AllChoices]) -> Array:
    """Alpha for a test that is made of content strata, each with its own true score.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    strata : list or dict
        Which items belong together: the sizes of consecutive blocks, such as `[10, 30]`; a label
        for each column; or columns by name, as in `{"algebra": "q1-q10", "geometry": "q11-q40"}`.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    scalar
        The coefficient, in the array library of `data`; an array for a batch of tables.

    Notes
    -----
    It is 1 − Σ Var(X_h)(1 − α_h)/V, with the total X_h and the alpha α_h of each stratum, and the
    variance V of the whole total. It also takes a batch of complete tables, of shape (..., persons,
    items), and works under `jax.jit`.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_stratified(1000, (13, 12, 6), rng=1)
    >>> round(float(csem.stratified_alpha(data, [13, 12, 6])), 3)
    0.885
    """
    scores = Scores(data, strata, batches=True, why_listwise=_SEE_RELIABILITY, **choices)
    v = scores.variances(stratified=True)
    return scores.coefficient(
        k.stratified_alpha(v, Place.of(v.total).floats(scores.membership.sum(0)))
    )


@on_responses
def stratified_feldt(data: TableLike, strata: Grouping, **choices: Unpack[AllChoices]) -> Array:
    """The reliability of a stratified test of 0/1 items, under the compound binomial model.

    It is close to a stratified KR-21, and unrelated to `feldt`.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item scored 0 or 1.
    strata : list or dict
        Which items belong together: the sizes of consecutive blocks, such as `[10, 30]`; a label
        for each column; or columns by name, as in `{"algebra": "q1-q10", "geometry": "q11-q40"}`.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    scalar
        The coefficient, in the array library of `data`; an array for a batch of tables.

    Notes
    -----
    It is 1 − mean Σ X_h(n_h − X_h)/(n_h − 1) over V, where a person has X_h of the n_h items of a
    stratum right and V is the variance of the totals. It also takes a batch of complete tables, of
    shape (..., persons, items), and works under `jax.jit`.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_stratified(1000, (13, 12, 6), rng=1)
    >>> round(float(csem.stratified_feldt(data, [13, 12, 6])), 3)
    0.85
    """
    scores = Scores(data, strata, batches=True, why_listwise=ONE_LENGTH, **choices).require_binary(
        "stratified_feldt"
    )
    return scores.coefficient(k.stratified_feldt(scores.variances(stratified=True)))


@public
def spearman_brown(
    reliability: VectorLike, *, ratio: VectorLike | None = None, target: VectorLike | None = None
) -> Array:
    """The reliability of a longer or shorter test, or the length that reaches a target.

    Give either `ratio` or `target`. Numbers and arrays broadcast.

    Parameters
    ----------
    reliability : number or array
        Of the test as it is.
    ratio : number or array, optional
        The new length over the present one.
    target : number or array, optional
        The reliability to reach.

    Returns
    -------
    scalar or array
        With `ratio`, the new reliability. With `target`, the ratio that it takes.

    References
    ----------
    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> round(float(csem.spearman_brown(0.7, ratio=2)), 2)
    0.82
    >>> round(float(csem.spearman_brown(0.7, target=0.9)), 2)
    3.86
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
