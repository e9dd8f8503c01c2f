"""Each person's scores, errors and bands, where the data are."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from csem._backend import Array, Place, block_length, in_float64, join, map_blocks, to_host
from csem._data.loading import checked_table
from csem._maths.bands import (
    BandModel,
    band_df,
    band_limits,
    decile_edges,
    decile_shares,
    decile_sums,
)
from csem._maths.intervals import t_quantile
from csem.decisions import total_limits
from csem.gt import GTFit, RowSpread, columns_together, csem_gt, row_spread
from csem.profiles import _kernels as k
from csem.profiles._input import Battery

_COLUMNS = ("total", "csem_absolute", "csem_relative_full", "shrunk_csem_absolute")


class Errors(NamedTuple):
    totals: Array
    """X: (person, subscale)."""
    variances: list[Array]
    """Absolute, relative and shrunk: (person, score)."""
    relative: Array
    """Each person's E; if it is diagonal, only that."""
    absolute: Array
    """The mean of A, on the host."""


def _in_totals(
    fits: Sequence[GTFit], place: Place, missing_answers: bool = False
) -> tuple[Array, ...]:
    names = "error_var_absolute", "error_var_relative_full", "shrunk_csem_absolute"
    score = "adjusted_score" if missing_answers else "observed_score"
    columns = [columns_together(fit, [score, *names]) for fit in fits]
    return k.in_totals(columns, place.floats([fit.n_items for fit in fits]))


def _moments(columns: Array) -> tuple[Array, Array]:
    return to_host(k.column_moments(in_float64(columns)))


def unlinked_errors(battery: Battery, fits: Sequence[GTFit]) -> Errors:
    place = Place.of(battery.responses.like)
    totals, *own = _in_totals(fits, place, bool(battery.responses.missing_answers))
    variances = [k.independent_sum(v, place.floats(battery.weights)) for v in own]
    return Errors(totals, variances, own[1], np.diag(_moments(own[0])[0]))


def linked_errors(battery: Battery, fits: Sequence[GTFit]) -> Errors:
    """A composite's errors are those of a fit to its combined columns."""
    x, n = battery.responses.whole("subscores").values, battery.responses.n_persons
    place, b = Place.of(x), np.array([row_spread(fit)[0].item_means for fit in fits])
    length = block_length(place, max(x.shape[1], len(b) ** 2))

    def fit_of(w: Array) -> GTFit:
        columns = map_blocks(lambda block: k.combined_columns(block, w), x, length=length)
        return csem_gt(checked_table(columns, "listwise")[0])

    composites = [fit_of(place.floats(w)) for w in battery.weights.T[len(fits) :]]
    totals, *variances = _in_totals([*fits, *composites], place)
    placed, j = place.floats(b), b.shape[1]
    sums, relative = map_blocks(lambda block: k.linked_errors(block, placed, n=n), x, length=length)
    absolute = to_host(sums).sum(axis=0, dtype=float) / n
    relative = relative + place.floats(j * k.item_covariances(absolute / j, b, n))
    return Errors(totals[:, : len(fits)], variances, relative, absolute)


def _df(spreads: Sequence[RowSpread], w: Array, variance: float, linked: bool) -> float:
    """ν of a composite's band. It is infinite if all its responses have the same two values."""
    used = [spread for spread, weight in zip(spreads, w, strict=True) if weight]
    same_ends = len({(spread.low, spread.high) for spread in used}) == 1
    if variance <= 0 or (same_ends and all(spread.two_valued for spread in used)):
        return math.inf
    effects = [weight * spread.item_means for weight, spread in zip(w[w != 0], used, strict=True)]
    effects = [np.sum(effects, axis=0)] if linked else effects
    sizes = np.array([len(b) for b in effects])
    shares = sizes * np.array([b.var(ddof=1) for b in effects]) / variance
    return band_df(shares, sizes, sum(used[0].sizes) * (sizes - 1).sum())


def _band_of_sum(
    spreads: Sequence[RowSpread], z: Array, v: Array, of_means: Array, t: float, edges: Array
) -> tuple[Array, Array]:
    """The true-score band in totals, for weights that are not negative."""
    place, ends = Place.of(z), [(spread.low, spread.high) for spread in spreads]
    reachable = [spread.mixed_range or own for spread, own in zip(spreads, ends, strict=True)]
    (low, high), possible = ((of_means @ each).tolist() for each in (ends, reachable))
    sums = to_host(decile_sums(z, v, 1.0, place.floats(edges), low, high)).astype(float)
    return band_limits(
        z, 1.0, place.put(BandModel(low, high, t, *decile_shares(sums), tuple(possible)))
    )


def person_columns(
    battery: Battery, fits: Sequence[GTFit], errors: Errors, linked: bool, level: float
) -> dict[str, Array]:
    """Each is (person, score). With missing responses, only the subscales have bands."""
    place = Place.of(errors.totals)
    found = k.scores_and_csems(errors.totals, errors.variances, place.floats(battery.weights))
    means, variances = _moments(found[0][:, len(fits) :])
    limits = [(low[:, None], up[:, None]) for low, up in (total_limits(f, level) for f in fits)]
    own, r = join(limits, axis=1), place.floats(k.correlations(errors.absolute))
    spreads = [row_spread(fit)[0] for fit in fits]
    for composite, w in enumerate(battery.weights.T[len(fits) :]):
        score = len(fits) + composite
        if battery.responses.missing_answers:
            low = up = place.full((battery.responses.n_persons,), math.nan)
        elif w.min() < 0:
            low, up = k.joined_limits(errors.totals, own[0], own[1], place.floats(w), r)
        else:
            t = t_quantile(_df(spreads, w, w @ errors.absolute @ w, linked), level)
            z, v = found[0][:, score], errors.variances[0][:, score]
            edges = decile_edges(means[composite], np.sqrt(variances[composite]))
            low, up = _band_of_sum(spreads, z, v, w * battery.lengths, t, edges)
        limits.append((low[:, None], up[:, None]))
    return dict(zip((*_COLUMNS, "total_low", "total_up"), (*found, *join(limits, 1)), strict=True))
