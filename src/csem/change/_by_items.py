"""Change in a total of items, against an error that fits the person's score."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from csem._backend import Array, Place, block_length, map_rows, precise, to_host
from csem._calls import DataError, Gravity, Remedy, doubt, hand_in, quoted
from csem._data import AllChoices, Responses
from csem._data.checks.scales import unequal_scales
from csem._data.loading import Needs
from csem._maths.bands import decile_edges, decile_shares
from csem._maths.intervals import normal_quantile, t_quantile
from csem.change import _kernels as k
from csem.change._doubts import of_drift, of_pairing
from csem.change._input import among, answered, checked, examine_items, moments_of, require_sample
from csem.change._pairing import TOTAL, Paired
from csem.change._result import ReliableChange

_ROWS_SAMPLED = 1000
_FEWEST_PERSONS = 20


def _step(x: Array, y: Array, low: float, noise: float, whole: bool) -> float:
    """Among whole numbers no gap is below 1, so a few rows nearly always settle it."""
    head = min(_ROWS_SAMPLED, x.shape[0])
    if whole and float(k.smallest_gap(x[:head, :], y[:head, :], low, noise)) == 1:
        return 1.0
    return float(k.smallest_gap(x, y, low, noise))


def _usable(paired: Paired, name: str, na_action: str) -> Paired:
    if na_action == "fail":
        return paired
    at_first, at_second, both = answered(paired)
    usable, lack = {
        "zero": ((at_first > 0) & (at_second > 0), "an empty occasion"),
        "listwise": (both == paired.first.values.shape[1], "missing responses"),
        "available": (both >= 2, "fewer than 2 items answered both times"),
    }[na_action]
    return among(paired, usable, lack if name == TOTAL else f"{lack} in {quoted(name)}")


def _doubt_method(first: Responses, second: Responses, has_stable: bool) -> None:
    if first.missing_answers or second.missing_answers:
        doubt(
            "Some responses are missing. Each person was scored on the items that they answered "
            "both times.",
            gravity=Gravity.NOTE,
        )
    if not has_stable:
        doubt(
            "Without a stable sample only item noise is counted, not good and bad days. That "
            "flagged 13–30% of real retests, so a flag does not show that a person has changed.",
            Remedy("Mark persons who are known not to have changed with {}.", stable=...),
        )
    if scales := unequal_scales(first.spread, first.items):
        doubt(
            f"Items are on different scales: {scales}. The error rate of this test is known only "
            "for items of one format; analyse each kind by itself."
        )


def change_of_items(
    paired: Paired, name: str, subscales: Mapping[str, list[int]], choices: AllChoices, level: float
) -> ReliableChange:
    """The items are examined once, for the total, with an eye to the `subscales`."""
    paired = _usable(paired, name, choices["na_action"])
    require_sample(paired, _FEWEST_PERSONS)
    one, two = checked(paired, choices, Needs())
    if name == TOTAL:
        examine_items(one, two, subscales)
    marked = paired.stable
    rows, y = one.whole("reliable_change"), two.whole("reliable_change").values
    x, j, n = rows.values, one.n_items, one.n_persons
    low, high = float(np.min([one.low, two.low])), float(np.max([one.high, two.high]))
    place, noise = Place.of(x), 4 * one.epsilon * max(-low, high)
    with precise(x):
        pairs, fractional = map_rows(k.paired, x, y, length=block_length(place, j))
        weight = place.floats(np.ones(n) if marked is None else marked)
        mean, sd, drift, square, s2, df = to_host(k.moments(pairs, weight)).astype(float).tolist()
        if s2 <= noise**2:
            whose = f"{'' if marked is None else 'stable '}person's responses"
            raise DataError(
                f"Every {whose}{'' if name == TOTAL else f' in {quoted(name)}'} are the same both "
                "times, or all moved by one amount, so there is no error to estimate. Check that "
                "the occasions are not copies of each other."
            )
        if name == TOTAL:
            r = float(to_host(k.correlations(pairs, weight)).max())
            hand_in(of_pairing(r, n, (one, two)))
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
    _doubt_method(one, two, has_stable=bool(n_stable))
    if n_stable:
        moments = moments_of(columns[1], columns[2], marked)
        hand_in(of_drift({name: moments}, level))
    sem = j * math.sqrt(square / 2)
    sdc = normal_quantile(level) * math.sqrt(2) * sem
    return ReliableChange(
        n_persons=n,
        n_dropped=paired.n_dropped,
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
        _kept=paired.kept,
        score=name,
    )
