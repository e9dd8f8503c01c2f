"""`classification` and `classification_irt`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_slices,
    draws_from,
    join,
    map_tasks,
    precise,
    rows_of,
    to_host,
)
from csem._calls import DataError, Remedy, counted, doubt, listing
from csem._calls import options as check
from csem._calls.options import Rng
from csem._data import AllChoices, on_responses
from csem._data.tables import TableLike, VectorLike, as_numbers, require_values
from csem._maths.resampling import (
    MOST_RESAMPLES,
    BootstrapCounts,
    Columns,
    FeatureRows,
    Statistic,
    resample,
)
from csem.decisions import _beta, _cuts, _doubts, _items, _kernels
from csem.decisions._kernels import COARSE, FINE
from csem.decisions._result import Classification, Decisions, Observed
from csem.decisions._totals import Totals, load_totals
from csem.irt import (
    SCALING,
    load_bank,
    lowest_total,
    origin_of,
    population_of,
    require_few_totals,
    source_of,
)


def _overall(a: Array, b: Array) -> dict[str, Any]:
    if (empty := np.flatnonzero(a.sum(axis=1) < 1e-12)).size:
        doubt(
            f"Under the model nobody's true score lies in category {listing(empty.tolist())}, so "
            "everyone observed there is misclassified. Check the cuts."
        )
    return dict(zip(_kernels.STATISTICS, _kernels.statistics(a, b)[0].tolist(), strict=True))


def _resampled(
    totals: Totals, centre: float, counts: BootstrapCounts, batch: int | None, progress: bool
) -> tuple[Array, Array]:
    """Each replicate's moments about `centre`, and its reliability."""
    columns = None
    if totals.counts is not None:
        n_totals = len(totals.counts)
        columns = Columns(np.repeat(np.arange(n_totals), totals.counts), n_totals)
    z = (totals.values - totals.low) / (totals.high - totals.low) - centre
    powers = FeatureRows(_kernels.powers, z[:, None], 4, columns)
    statistics = [Statistic(powers, lambda sums, n: sums)]
    if totals.resampled_rho:
        statistics.append(totals.resampled_rho)
    label = "Person bootstrap" if progress else None
    blocks = resample(statistics, counts, batch=batch, progress=label)
    sums, *rho = (np.asarray(a, float) for a in to_host(join(list(blocks))))
    return sums.T / powers.n_persons, rho[0][:, 0] if rho else np.full(len(sums), totals.rho)


def _replicates(model: _beta.BetaModel, boundaries: Array, true_cuts: Array) -> Array:
    """(replicate, decision, statistic), of the replicates that have a fit."""
    if lost := int(np.isnan(model.alpha).sum()):
        doubt(f"Left out {counted(lost, 'resample')} that no beta distribution fits.")
    model = _beta.BetaModel(*(field[~np.isnan(model.alpha)] for field in model))

    def block(rows: slice) -> Array:
        tables = _beta.agreement(rows_of(model, rows), boundaries, true_cuts, COARSE)
        return _kernels.statistics(*tables)

    blocks = block_slices(len(model.n), max(1, 1000 // (len(true_cuts) + 1) ** 2))
    return np.concatenate(map_tasks(Place.of(), block, blocks))


@on_responses
def classification(
    data: TableLike | VectorLike,
    cuts: float | VectorLike,
    *,
    method: Literal["livingston_lewis", "hanson_brennan"] = "livingston_lewis",
    reliability: float | None = None,
    score_range: Sequence[float] | None = None,
    step: float | None = None,
    counts: VectorLike | None = None,
    true_cuts: float | VectorLike | None = None,
    conversion: TableLike | None = None,
    levels: Sequence[str] | None = None,
    n_resamples: int = 1000,
    ci_level: float = 0.95,
    rng: Rng = None,
    batch: int | None = None,
    progress: bool = False,
    **choices: Unpack[AllChoices],
) -> Classification:
    """How often cuts on the total score classify rightly, and alike on two forms.

    Parameters
    ----------
    data : table or vector
        Responses, or total scores.
    cuts : number or list
        A total at or above a cut passes it.
    method : {"livingston_lewis", "hanson_brennan"}
        The second is for 0/1 items, or their number right.
    reliability : float, optional
        By default alpha for 0/1 items and `feldt` for others. Totals need it.
    score_range : (low, high), optional
        The possible totals; by default from each item's extremes. Totals need it.
    step : float, optional
        The spacing of scores, such as 0.5 for half points. By default it is the one that the totals
        and the ends of the range share; failing that, 1 if all totals are whole, else 0.
    counts : vector, optional
        How many persons have each total.
    true_cuts : number or list, optional
        Cuts on the true score, if they differ.
    conversion : table or vector, optional
        Totals `x` and their scale scores `ss`. The cuts are then scale scores, and the result shows
        them, and the CSEM at each, on that scale.
    levels : list of str, optional
        The names of the levels, from the lowest: one more than there are cuts.
    n_resamples : int
        0 for no intervals.
    ci_level, rng, batch, progress
        As in `reliability`.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    Classification
        `accuracy` is the share of persons in the right category, and `consistency` the share on
        whom two forms agree. `table` has both for each cut, with `kappa`, `false_positive` and
        `false_negative`.

    References
    ----------
    Hanson, B. A., & Brennan, R. L. (1990). An investigation of classification consistency indexes
    estimated under alternative strong true score models. Journal of Educational Measurement, 27(4),
    345–359. https://doi.org/10.1111/j.1745-3984.1990.tb00753.x

    Livingston, S. A., & Lewis, C. (1995). Estimating the consistency and accuracy of
    classifications based on test scores. Journal of Educational Measurement, 32(2), 179–197.
    https://doi.org/10.1111/j.1745-3984.1995.tb00462.x

    Examples
    --------
    >>> import csem
    >>> result = csem.classification(csem.datasets.iowa_like(), cuts=24, rng=1)
    >>> round(result.accuracy, 2), round(result.consistency, 2)
    (0.9, 0.86)
    """
    lord = (
        check.choice("method", method, ("livingston_lewis", "hanson_brennan")) == "hanson_brennan"
    )
    n_resamples = check.whole("n_resamples", n_resamples, 0, MOST_RESAMPLES)
    level = check.confidence(ci_level)
    batch, progress = check.optional_whole("batch", batch, 1), check.flag("progress", progress)
    totals = load_totals(data, counts, reliability, score_range, choices)
    low, width, groups = totals.low, totals.high - totals.low, totals.groups
    if lord and not (totals.number_right and totals.whole and low % 1 == width % 1 == 0):
        raise DataError(
            "Hanson and Brennan's method needs 0/1 items, or whole totals.",
            Remedy("Use {} instead.", method="livingston_lewis"),
        )
    stated = _cuts.StatedCuts.checked(cuts, true_cuts, levels, conversion)
    cuts, true_cuts = _cuts.both(*stated.unscaled(), low, totals.high)
    if step is None:
        step = _cuts.default_step(groups.scores, low, totals.high, totals.whole)
        passing = _cuts.unrounded(cuts, groups.scores, low, step)
    else:
        step, passing = check.number("step", step, least=0, below=width), cuts
    boundaries, true = _cuts.boundaries(passing, low, step) / width, (true_cuts - low) / width
    p, share = (groups.scores - low) / width, groups.sizes / groups.sizes.sum()
    centre = float(share @ p)
    fit = partial(_beta.fit, centre, n_items=width if lord else None)
    model = fit(
        np.array([[share @ (p - centre) ** r] for r in range(1, 5)]), np.array([totals.rho])
    )
    _doubts.require_fit(model)
    a, b = (table[0] for table in _beta.agreement(model, boundaries, true, FINE))
    replicates = None
    if n_resamples:
        _doubts.doubt_rare_outcomes(groups, cuts)
        with precise(totals.values):
            weights = BootstrapCounts(draws_from(rng), n_resamples)
            drawn = _resampled(totals, centre, weights, batch, progress)
        replicates = _replicates(fit(*drawn), boundaries, true)
    grid, length = np.linspace(0, 1, 101), float(model.length[0])
    chances = _beta.chances(model, grid[None, None], boundaries)[0, 0]
    csem = width * np.sqrt(np.maximum(true * (1 - true), 0) / length)
    persons = None if totals.counts is not None else (totals.values, totals.labels)
    return Classification(
        **_overall(a, b),
        method=method,
        _decisions=Decisions(
            cuts=cuts,
            true_cuts=true_cuts,
            csem=csem,
            a=a,
            b=b,
            true_scores=low + width * grid,
            chances=chances,
        ),
        _observed=Observed(groups, model, p, true, persons),
        n_persons=int(groups.sizes.sum()),
        n_dropped=totals.n_dropped,
        reliability=totals.rho,
        score_range=(low, totals.high),
        effective_length=length,
        lords_k=float(model.k[0]),
        beta_parameters=tuple(float(field[0]) for field in model[3:7]),
        n_moments=int(model.n_moments[0]),
        n_resamples=n_resamples,
        ci_level=level,
        seed=check.seed_of(rng),
        _replicates=replicates,
        _levels=stated.levels,
        _on_scale=stated.conversion
        and stated.on_scale(stated.conversion.scale_csem(true_cuts, csem)),
    )


@check.public
def classification_irt(
    items: Any,
    cuts: float | VectorLike,
    *,
    method: Literal["lee", "rudner"] = "lee",
    theta: VectorLike | None = None,
    true_cuts: float | VectorLike | None = None,
    mean: float | None = None,
    sd: float | None = None,
    scaling: float = SCALING,
    lowest: int | None = None,
    conversion: TableLike | None = None,
    transform: Sequence[float] | None = None,
    levels: Sequence[str] | None = None,
) -> Classification:
    """Classification accuracy and consistency under an IRT model.

    Parameters
    ----------
    items, scaling
        As in `info`.
    cuts, true_cuts : number or list
        Total scores for "lee", values of θ for "rudner". A score at or above a cut passes it.
    method : {"lee", "rudner"}
        Rudner's chance of reaching a cut tends to ½ wherever the test has no information; a
        warning says when that matters.
    theta : vector, optional
        The persons' abilities, in place of a normal population.
    mean, sd : float, optional
        As in `rel_info`.
    lowest : int, optional
        The score of an item's lowest category; 0 by default.
    conversion, levels : optional
        As in `classification`. A conversion is for "lee".
    transform : (slope, intercept), optional
        For "rudner": the cuts are scale scores, slope·θ + intercept, and are shown as such.

    Returns
    -------
    Classification
        `accuracy` is the share of persons in the right category, and `consistency` the share on
        whom two forms agree. `table` has both for each cut, with `kappa`, `false_positive` and
        `false_negative`.

    References
    ----------
    Lee, W.-C. (2010). Classification consistency and accuracy for complex assessments using item
    response theory. Journal of Educational Measurement, 47(1), 1–17.
    https://doi.org/10.1111/j.1745-3984.2009.00096.x

    Rudner, L. M. (2001). Computing the expected proportions of misclassified examinees. Practical
    Assessment, Research & Evaluation, 7(14). https://doi.org/10.7275/an9m-2035

    Examples
    --------
    >>> import csem
    >>> items = csem.datasets.simulate_items(40, rng=1)
    >>> round(csem.classification_irt(items, cuts=24).accuracy, 2)
    0.92
    """
    from scipy.special import ndtr, ndtri

    by_total = check.choice("method", method, ("lee", "rudner")) == "lee"
    if (transform if by_total else conversion) is not None:
        raise DataError(
            "Lee's method classifies totals, so it takes a conversion. Rudner's classifies θ, so "
            "it takes a transform. Give the one that goes with the method."
        )
    stated = _cuts.StatedCuts.checked(cuts, true_cuts, levels, conversion, transform)
    given = None if theta is None else as_numbers(theta, "theta")
    mean, sd = population_of(items, mean, sd)
    with precise(*source_of(items), given and given.values):
        bank = load_bank(items, scaling, given and given.values)
        if bank.is_batch:
            raise DataError("Classification takes one table of items, not a batch.")
        require_few_totals(bank)
        low = lowest_total(bank, lowest, stated.conversion)
        ends = (low, low + bank.highest_total) if by_total else ()
        unscaled = _cuts.both(*stated.unscaled(), *ends)
        cuts, true_cuts = (each - low for each in unscaled) if by_total else unscaled
        if by_total:
            _cuts.boundaries(unscaled[0], low, 1)
            if lowest is None and not low and origin_of(items).counts_from_one:
                doubt(
                    "The cuts were read as totals of items that count from 0, but PROMIS answers "
                    "usually count from 1.",
                    Remedy("If yours do, use {}.", lowest=1),
                )
        at = partial(_items.lee if by_total else _items.rudner, bank, cuts)
        edges = _items.theta_of(bank, true_cuts, mean, sd) if by_total else true_cuts
        at_edges = np.nan_to_num(edges, posinf=0, neginf=0)
        csem = np.where(np.isfinite(edges), at(at_edges).csem, np.nan)
        on_scale = stated.transform and stated.on_scale(stated.transform[0] * csem)
        if stated.conversion:
            scale = stated.conversion.exactly(low + bank.highest_total, low)
            errors = _items.lee(bank, cuts, at_edges, scale).csem
            on_scale = stated.on_scale(np.where(np.isfinite(edges), errors, np.nan))
        sides, persons = np.eye(len(cuts) + 1), None
        if given is None:
            probability, mass = _kernels.nodes(ndtr((edges - mean) / sd), FINE)
            points = mean + sd * ndtri(probability).ravel()
            found, weights = at(points), np.repeat(sides, mass.shape[1], axis=1) * mass.ravel()
        else:
            points = np.atleast_1d(to_host(given.values)).astype(float)
            if points.ndim > 1 or not len(points):
                raise DataError(
                    f"theta must be a vector of 1 or more values; got shape {points.shape}."
                )
            require_values(points, np.isfinite(points), "theta", "Give a finite number.")
            found = at(points)
            own = _cuts.level_of(found.true_score, true_cuts)
            weights, right = sides[own].T / len(own), found.chances[np.arange(len(own)), own]
            labels = range(len(own)) if given.rows is None else given.rows
            persons = {"theta": points, "category": own, "p_correct": right}, labels
        a, b = weights @ found.chances, found.chances.T * weights.sum(axis=0) @ found.chances
        curve = at(grid := mean + sd * np.linspace(-5, 5, 101))
        if not by_total:
            centre, spread = (mean, sd) if given is None else (points.mean(), max(points.std(), sd))
            _doubts.doubt_remote_cuts(cuts, centre, spread)
            _doubts.doubt_lost_information(found, weights.sum(axis=0), curve, cuts)
        expected = curve.true_score if by_total else _items.lee(bank, cuts, grid).true_score
        joint = _items.joint(bank, points, weights) if by_total else None
    return Classification(
        **_overall(a, b),
        method=method,
        _decisions=Decisions(
            cuts=unscaled[0],
            true_cuts=unscaled[1],
            csem=csem,
            a=a,
            b=b,
            true_scores=low + expected,
            chances=curve.chances,
            theta=grid,
            joint=joint,
            persons=persons,
            lowest_total=low,
        ),
        _levels=stated.levels,
        _on_scale=on_scale,
    )
