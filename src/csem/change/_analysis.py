"""`reliable_change`."""

from __future__ import annotations

import math
from typing import Unpack

import numpy as np

from csem._backend import Array, Place, block_length, map_rows, precise, to_host
from csem._calls import DataError, Gravity, Remedy, doubt
from csem._calls import options as check
from csem._data import NA_ACTIONS, Choices, NaAction, on_responses
from csem._data.checks.scales import unequal_scales
from csem._data.tables import TableLike, VectorLike
from csem._maths.bands import decile_edges, decile_shares
from csem._maths.intervals import normal_quantile, t_quantile
from csem.change import _kernels as k
from csem.change._input import Occasions, load_occasions
from csem.change._result import ReliableChange

_ROWS_SAMPLED = 1000


def _step(x: Array, y: Array, low: float, noise: float, whole: bool) -> float:
    """Among whole numbers no gap is below 1, so a few rows nearly always settle it."""
    head = min(_ROWS_SAMPLED, x.shape[0])
    if whole and float(k.smallest_gap(x[:head, :], y[:head, :], low, noise)) == 1:
        return 1.0
    return float(k.smallest_gap(x, y, low, noise))


def _doubt_pairing(occasions: Occasions, r: float) -> None:
    """Totals that are reliable at each occasion hardly fail to correlate, unless mispaired."""
    one = occasions.first
    if r >= max(0.2, 2 / one.n_persons**0.5):
        return
    moments, j = (one.moments, occasions.second.moments), one.n_items
    with np.errstate(all="ignore"):
        alpha = min(j / (j - 1) * (1 - m.item_variances.sum() / m.total_variance) for m in moments)
    if r < alpha / 2 and alpha > 0.3:
        doubt(
            f"The paired totals barely correlate (r = {r:.2f}), although alpha is {alpha:.2f} or "
            "more at each occasion. The rows may be paired wrongly, as by a running number.",
            Remedy("Check the column that labels the persons, and name it with {}.", id=...),
            gravity=Gravity.GRAVE,
        )


def _doubt_method(occasions: Occasions) -> None:
    if occasions.first.missing_answers or occasions.second.missing_answers:
        doubt(
            "Some responses are missing. Each person was scored on the items that they answered "
            "both times.",
            gravity=Gravity.NOTE,
        )
    if occasions.stable is None:
        doubt(
            "Without a stable sample only item noise is counted, not good and bad days. That "
            "flagged 13–30% of real retests, so a flag does not show that a person has changed.",
            Remedy("Mark persons who are known not to have changed with {}.", stable=...),
        )
    if scales := unequal_scales(occasions.first.spread, occasions.first.items):
        doubt(
            f"Items are on different scales: {scales}. The error rate of this test is known only "
            "for items of one format; analyse each kind by itself."
        )


@on_responses
def reliable_change(
    first: TableLike,
    second: TableLike,
    *,
    stable: VectorLike | TableLike | bool | str | None = None,
    ci_level: float = 0.95,
    na_action: NaAction = "available",
    **choices: Unpack[Choices],
) -> ReliableChange:
    """Whether each person has changed by more than error, with an error that fits their score.

    Parameters
    ----------
    first, second : array or DataFrame, shape (N, J)
        The same items at two occasions. Rows pair by label, and columns by name, or by position if
        no name is shared. Arrays pair by position.
    stable : vector, True or str, optional
        True or 1 for each row of `first` that is known not to have changed: a retest sample, or
        controls. Also the name of such a column, or True for all rows. It takes 30 of them.
        Without it only item noise counts, and 13–30% of real retests were flagged.
    ci_level : float
        A change is reliable if its p-value is below 1 − ci_level.
    na_action : {"available", "listwise", "fail", "zero"}
        By default each person is scored on the items that they answered both times.
    id, exclude, missing, reverse, scale : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.

    Returns
    -------
    ReliableChange
        `estimates` has each person's `first` and `second` total, the `change`, its `se`, their
        ratio `rci`, a `p_value`, and the `direction`: −1 or 1 for a fall or a rise beyond error,
        and else 0. `by_score` has the smallest such change from each total.

    Notes
    -----
    Unlike the index of Jacobson and Truax, the error varies with the score. The method is csem's
    own, validated by simulation and on two retest studies.

    References
    ----------
    Jacobson, N. S., & Truax, P. (1991). Clinical significance: A statistical approach to defining
    meaningful change in psychotherapy research. Journal of Consulting and Clinical Psychology,
    59(1), 12–19. https://doi.org/10.1037/0022-006X.59.1.12

    Examples
    --------
    >>> import csem
    >>> first, second = csem.datasets.simulate_retest(400, 10, rng=1)
    >>> result = csem.reliable_change(first, second, stable=True)
    >>> result.n_up, result.n_down
    (8, 6)
    """
    level = check.confidence(ci_level)
    check.choice("na_action", na_action, NA_ACTIONS)
    occasions = load_occasions(first, second, stable, {**choices, "na_action": na_action})
    one, two, marked = occasions[:3]
    rows, y = one.whole("reliable_change"), two.whole("reliable_change").values
    x, j, n = rows.values, one.n_items, one.n_persons
    low, high = float(np.min([one.low, two.low])), float(np.max([one.high, two.high]))
    place, noise = Place.of(x), 4 * one.epsilon * max(-low, high)
    with precise(x):
        pairs, fractional = map_rows(k.paired, x, y, length=block_length(place, j))
        weight = place.floats(np.ones(n) if marked is None else marked)
        mean, sd, drift, square, s2, df = to_host(k.moments(pairs, weight)).astype(float).tolist()
        if s2 <= noise**2:
            raise DataError(
                f"Every {'' if marked is None else 'stable '}person's responses are the same both "
                "times, or all moved by one amount, so there is no error to estimate. Check that "
                "the occasions are not copies of each other."
            )
        _doubt_pairing(occasions, float(to_host(k.correlations(pairs, weight)).max()))
        sums = k.share_sums(pairs, weight, place.floats(decile_edges(mean, sd)), low, high)
        whole = not place.xp.any(fractional)
        step = _step(x, y, low, noise, whole)
        model = k.ErrorModel(low, high, step, *decile_shares(to_host(sums).astype(float)))
        n_stable = 0 if marked is None else int(marked.sum())
        tau = float(k.occasion_factor(pairs, weight, place.put(model))) if n_stable else 0.0
        df = n_stable or round(n * df)
        model = model._replace(tau=tau, critical=t_quantile(df, level))
        columns = k.person_columns(pairs, place.put(model), j=j)
        n_down, n_up = (int(place.xp.count_nonzero(columns[-1] == sign)) for sign in (-1, 1))
    _doubt_method(occasions)
    sem = j * math.sqrt(square / 2)
    sdc = normal_quantile(level) * math.sqrt(2) * sem
    return ReliableChange(
        n_persons=n,
        n_dropped=occasions.n_dropped,
        n_stable=n_stable,
        df=df,
        occasion_factor=tau,
        n_up=n_up,
        n_down=n_down,
        drift=j * drift if n_stable else None,
        sem_agreement=sem if n_stable else None,
        sdc=sdc if n_stable else None,
        n_items=j,
        ci_level=level,
        _columns=columns,
        _labels=rows.labels,
        _model=model,
        _whole=whole,
        _stable=marked,
        _kept=occasions.kept,
    )
