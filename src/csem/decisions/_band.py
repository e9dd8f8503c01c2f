"""`true_score_band`."""

from __future__ import annotations

import math
from functools import partial
from operator import attrgetter
from typing import Unpack

import numpy as np

from csem._backend import Array, Place, block_length, epsilon, map_blocks, to_host
from csem._calls import DataError, Elsewhere, doubt
from csem._calls import options as check
from csem._data import AllChoices, Rows, load_responses, on_responses
from csem._data.checks.scales import mixed_range
from csem._data.column_groups import Grouping, membership_of
from csem._data.score_scale import Conversion, load_conversion
from csem._data.tables import TableLike
from csem._maths.bands import BandModel, band_model, decile_edges, decile_sums
from csem._maths.score_groups import Groups, distinct, form_groups
from csem.decisions import _kernels as k
from csem.decisions._band_result import TrueScoreBand, person_limits
from csem.gt import GTFit, RowSpread, row_spread, score_groups

_FROM_A_FIT = ['For a band from incomplete rows, pass csem_gt(data, na_action="available").']


def _row_statistics(rows: Rows, *, member: Array) -> tuple[Array, Array, float]:
    place = Place.of(rows.values)
    placed, length = place.floats(member), block_length(place, len(member))
    m, s2 = map_blocks(lambda x: k.stratified_rows(x, placed), rows.values, length=length)
    return m, s2, float(len(member))


def _at_an_end(x: Array, *, low: float, high: float) -> Array:
    x = Place.of(x).floats(x)
    return (x == low) | (x == high)


def _from_responses(
    data: TableLike, strata: Grouping | None, choices: AllChoices
) -> tuple[RowSpread, Array]:
    responses = load_responses(data, why_listwise=_FROM_A_FIT, **choices)
    member, moments = membership_of(strata, responses.items), responses.complete_moments
    low, high = (
        float(np.mean(member @ [end(values[own > 0]) for own in member.T]))
        for end, values in ((np.min, responses.low), (np.max, responses.high))
    )
    n = responses.n_persons
    ends = {"low": float(responses.low.min()), "high": float(responses.high.max())}
    spread = RowSpread(
        rows=responses.parts.map(partial(_row_statistics, member=member)),
        labels=responses.parts.map(attrgetter("labels")),
        sizes=responses.sizes,
        like=responses.like,
        item_means=moments.mean,
        mean=float(moments.mean.mean()),
        sd=math.sqrt(max(moments.total_variance, 0) * (n - 1) / n) / responses.n_items,
        low=low,
        high=high,
        two_valued=responses.first_offence(partial(_at_an_end, **ends)) is None,
        mixed_range=mixed_range(responses.spread),
    )
    return spread, member


def _tally(
    rows: tuple[Array, ...], *, edges: Array, low: float, high: float
) -> tuple[Array, Array]:
    m, s2, n = rows
    sums = decile_sums(m, s2, n, Place.of(m).floats(edges), low, high)
    return to_host(sums).astype(float), distinct(m)


def _counted(spread: RowSpread) -> tuple[Array, Groups]:
    """The decile sums, and the distinct mean scores."""
    edges = decile_edges(spread.mean, spread.sd)
    tally = partial(_tally, edges=edges, low=spread.low, high=spread.high)
    sums, found = zip(*spread.rows.map(tally).collect(), strict=True)
    return sum(sums), form_groups(found, max(-spread.low, spread.high), epsilon(spread.like))


def _model_of(
    spread: RowSpread, sums: Array, member: Array, level: float
) -> tuple[BandModel, float]:
    scale = spread.low, spread.high, spread.two_valued, spread.mixed_range
    return band_model(sums, spread.item_means, member, scale, level)


def total_limits(fit: GTFit, level: float) -> tuple[Array, Array]:
    """The band of a fit in one part, in totals and without grouping the persons by score."""
    spread, sums = row_spread(fit)
    model, _ = _model_of(spread, sums, np.ones((fit.n_items, 1)), level)
    _, low, up = person_limits(*spread.rows.collect(), model=model)
    return fit.n_items * low, fit.n_items * up


def covering_conversion(conversion: TableLike, totals: Array) -> Conversion:
    """It must have a scale score for each of these ascending totals."""
    table, (least, most) = load_conversion(conversion), totals[[0, -1]].round(3)
    table.covering(math.floor(least), math.ceil(most))
    return table


@on_responses
def true_score_band(
    data: GTFit | TableLike,
    conversion: TableLike | None = None,
    *,
    strata: Grouping | None = None,
    ci_level: float = 0.95,
    **choices: Unpack[AllChoices],
) -> TrueScoreBand:
    """A band for each person's true score that stays inside the scale and covers at its ends.

    Use it in place of score ± 2 SEM, which can leave the scale and is too narrow near its ends.

    Parameters
    ----------
    data : GTFit or table
        Responses, or the fit of them. A fit with missing answers gives each person a band for their
        own number of answers; its `n_items_d` and `conditioning` play no part.
    conversion : table or vector, optional
        The scale score of each total: columns x and ss in any row order, or a list from a total of
        0 up.
    strata : optional
        As in `stratified_alpha`, for a test with a fixed number of items of each kind. Items
        on different scales need them.
    ci_level : float
        How often the band is to hold the true score.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    TrueScoreBand
        `estimates` has each person's `total` with `total_low` and `total_up`; the same as means
        (`observed_score`, `low`, `up`); and with a conversion table `scale_score`, `scale_low` and
        `scale_up`.

    Notes
    -----
    The method is csem's own, validated by simulation. On 0/1 items it is Wilson's interval.

    References
    ----------
    Wilson, E. B. (1927). Probable inference, the law of succession, and statistical inference.
    Journal of the American Statistical Association, 22(158), 209–212.
    https://doi.org/10.1080/01621459.1927.10502953

    Examples
    --------
    >>> import csem
    >>> band = csem.true_score_band(csem.datasets.iowa_like())
    >>> band.by_score.loc[[20, 40], ["total_low", "total_up"]].round(1)
           total_low  total_up
    score
    20.0        14.1      25.9
    40.0        36.5      40.0
    """
    level = check.confidence(ci_level)
    if isinstance(data, GTFit):
        if strata is not None or choices:
            raise DataError(
                "A fit keeps no responses to stratify or recode; pass the table itself."
            )
        spread, sums = row_spread(data)
        groups, member = score_groups(data), np.ones((data.n_items, 1))
    else:
        spread, member = _from_responses(data, strata, choices)
        sums, groups = _counted(spread)
    n_items = len(member)
    if spread.mixed_range and member.shape[1] == 1:
        least, most = (n_items * end for end in spread.mixed_range)
        doubt(
            "The true-score band takes items on different scales as draws from one pool, so it is "
            f"too wide; it was cut to the possible totals, {least:g} to {most:g}.",
            Elsewhere(
                "Give a stratum for each scale: {}.",
                command="--strata",
                function="true_score_band(table, strata=…)",
            ),
        )
    table = None if conversion is None else covering_conversion(conversion, n_items * groups.scores)
    model, nu = _model_of(spread, sums, member, level)
    return TrueScoreBand(
        n_persons=sum(spread.sizes),
        n_items=n_items,
        df=nu,
        ci_level=level,
        _spread=spread,
        _model=model,
        _groups=groups,
        _conversion=table,
        _n_strata=member.shape[1],
    )
