"""What a calibration cannot take, and what is doubtful about one."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Doubt, Elsewhere, Gravity, Remedy, counted, listing, quoted
from csem._calls import options as check
from csem._models.bank import ItemBank
from csem.scoring._answers import CodedAnswers
from csem.scoring._fit.maximise import Calibration, held, nodes_needed
from csem.scoring._fit.misfit import MISFIT
from csem.scoring._input import Given

MOST_CATEGORIES = 51
MOST_PARAMETERS = 10_000
"""The standard errors take memory for every pair of them."""
MOST_CELLS = 20_000
"""Items × the categories of the item that has most."""
_PERSONS_A_PARAMETER = 5
USUAL_SLOPE_PRIOR = (0, 0.5)
_MISSING_CODE = Remedy("If it is a missing code, use {}.", missing=...)


def _named(items: Sequence[Hashable], marked: Array) -> list[Hashable]:
    return [items[j] for j in np.flatnonzero(marked).tolist()]


def _to_paste(names: list[Hashable]) -> object:
    return names if len(names) <= 100 else ...


def _check_start(given: Given, lowest: int | None) -> None:
    start = given.low.min()
    if lowest is None and start < 0:
        raise DataError(
            f"Item {listing(_named(given.items, given.low == start))} has the response {start:g}.",
            Remedy("If it is a missing code, use {}.", missing=[start]),
            Remedy("If it is the lowest category, use {}.", lowest=start),
        )
    if lowest is not None and start != check.whole("lowest", lowest, -1000, 1000):
        raise DataError(
            f"The responses start at {start:g}, but the categories were said to start at {lowest}.",
            Remedy("If that is the lowest category, use {} instead.", lowest=start),
            _MISSING_CODE if start < lowest else "",
        )


def categories_of(given: Given, lowest: int | None) -> tuple[Array, Array]:
    """Each item's lowest response, and its number of categories."""
    items = given.items
    if len(items) < 3:
        raise DataError(f"A calibration needs at least 3 items; the data have {len(items)}.")
    if found := given.first_offence(given.low, given.high):
        raise DataError(
            f"data holds {found[2]:g} in {found[0]}. Responses must be whole numbers: rescore it, "
            "and double half points.",
            Remedy("If the column is no item, use {}.", exclude=[items[found[1]]]),
        )
    _check_start(given, lowest)
    n_categories = given.high - given.low + 1
    if constant := _named(items, n_categories == 1):
        raise DataError(
            f"Item {listing(constant)} has only one category among those who answered it, so it "
            "has no parameters.",
            Remedy("Leave it out with {}.", exclude=_to_paste(constant)),
        )
    if n_categories[widest := int(n_categories.argmax())] > MOST_CATEGORIES:
        raise DataError(
            f"Item {quoted(items[widest])} runs from {given.low[widest]:g} to "
            f"{given.high[widest]:g}, and the limit is {MOST_CATEGORIES} categories. Merge them.",
            Remedy("If its highest value is a missing code, use {}.", missing=[given.high[widest]]),
            Remedy("If it is no item, use {}.", exclude=[items[widest]]),
        )
    if n_categories.sum() > MOST_PARAMETERS or n_categories.max() * len(items) > MOST_CELLS:
        raise DataError(
            f"{len(items):,} items with up to {n_categories.max():g} categories are too many. The "
            f"limits are {MOST_PARAMETERS:,} categories in all, and {MOST_CELLS:,} for the items "
            "times the most categories. Calibrate fewer items, or merge categories."
        )
    return given.low.astype(int), n_categories.astype(int)


def require_every_category(
    items: Sequence[Hashable], lowest: Array, n_categories: Array, counts: Array
) -> None:
    """`counts` are those of the outcomes."""
    if counts.all():
        return
    by_item = np.split(counts, np.cumsum(n_categories)[:-1])
    j, *others = (j for j, own in enumerate(by_item) if not own.all())
    used, unused = (lowest[j] + np.flatnonzero(mask) for mask in (by_item[j], by_item[j] == 0))
    new = {int(old): int(lowest[j] + i) for i, old in enumerate(used) if old != lowest[j] + i}
    recoding = ", ".join(f"{old} as {value}" for old, value in new.items())
    column = f"data[{quoted(items[j])}]"
    raise DataError(
        f"Nobody chose category {listing(unused.tolist())} of item {quoted(items[j])}, which runs "
        f"from {used[0]} to {used[-1]}, so its thresholds cannot be estimated. To close the gap, "
        f"recode {recoding} in that item, here and wherever it is scored.",
        Elsewhere("For a DataFrame: {}", function=f"{column} = {column}.replace({new})."),
        f"Item {listing(items[i] for i in others)} has a gap too." if others else "",
        Remedy("If the highest value is a missing code, use {}.", missing=[used[-1]])
        if used[-1] - used[-2] > 2
        else "",
        Remedy("Or leave it out with {}.", exclude=_to_paste([items[i] for i in (j, *others)])),
    )


def of_links(answers: CodedAnswers, bank: ItemBank, answered: Array) -> Iterator[Doubt]:
    """Persons link the items that they answered. This follows them out from the commonest item."""
    reached, before = np.arange(bank.n_items) == answered.argmax(), 0
    while before < reached.sum() < bank.n_items:
        before = reached.sum()
        reached = bank.item_sums(answers.counts_among(reached[bank.item_of_outcome])) > 0
    if not reached.all():
        yield Doubt(
            f"No person links item {listing(_named(bank.names, ~reached), 5)} to item "
            f"{listing(_named(bank.names, reached), 5)}. They were put on one scale by assuming "
            "that their persons are equally able, which holds only if the booklets were given out "
            "at random. If they were not, calibrate each set apart.",
            Remedy("Leave a set out with {}.", exclude=_to_paste(_named(bank.names, ~reached))),
        )


def _with_values(names: Sequence[Hashable], values: Array, marked: Array) -> str:
    """The marked items, the largest value first."""
    order = np.flatnonzero(marked)[np.argsort(-np.abs(values[marked]))].tolist()
    shown = ", ".join(f"{quoted(names[j])} ({values[j]:.2f})" for j in order[:8])
    return shown + (f" and {len(order) - 8:,} more" if order[8:] else "")


def _of_slopes(found: Calibration) -> Iterator[Doubt]:
    parameters = found.parameters
    names, a, runs_away = parameters.names, parameters.values[:, 0], held(parameters)[:, 0]
    if parameters.is_rasch and (runs_away.any() or a[0] < 0.05):
        why = (
            "has no finite estimate: the totals all but decide every answer"
            if runs_away.any()
            else "is about 0: the items have nothing in common, or some are keyed the other way"
        )
        yield Doubt(f"The SD of θ {why}. Do not rely on the fit.", gravity=Gravity.GRAVE)
    elif runs_away.any():
        yield Doubt(
            f"The slope of item {listing(_named(names, runs_away))} runs away: it has no finite "
            "estimate, and was stopped. That makes θ look far more precise than it is. Items that "
            "repeat or depend on each other do this, as do items that few persons answered. Merge "
            "them, or leave one out.",
            Remedy("Or hold the slopes back with {}.", slope_prior=USUAL_SLOPE_PRIOR),
            gravity=Gravity.GRAVE,
        )
    if (a < 0).any():
        yield Doubt(
            f"The slope of item {_with_values(names, a, a < 0)} is below 0: it correlates "
            "negatively with θ. It was used as it is. Near 0, it adds only noise.",
            Remedy(
                "If it is keyed the other way, reverse it with {}.",
                reverse=_to_paste(_named(names, a < 0)),
            ),
            topic="negative slopes",
        )


def of_calibration(
    found: Calibration, rmsd: Array, n_persons: int, most_answered: int
) -> Iterator[Doubt]:
    parameters, n_nodes = found.parameters, len(found.grid.theta)
    steadier = "" if parameters.is_rasch else Remedy("Or use {}.", slope_prior=USUAL_SLOPE_PRIOR)
    if not found.converged:
        yield Doubt(
            f"The calibration did not converge in {found.n_passes:,} passes, so do not rely on it. "
            "Fit a simpler model, or leave out items that few persons answered.",
            steadier,
            gravity=Gravity.GRAVE,
        )
    yield from _of_slopes(found)
    if (rmsd > MISFIT).any():
        yield Doubt(
            f"Item {_with_values(parameters.names, rmsd, rmsd > MISFIT)} has an RMSD above "
            f"{MISFIT}, so the model does not fit it. Look at its curve, and check its key.",
            Remedy("Try another {}.", model=...),
            Remedy(
                "Or leave it out with {}.",
                exclude=_to_paste(_named(parameters.names, rmsd > MISFIT)),
            ),
        )
    if n_persons < _PERSONS_A_PARAMETER * (n_parameters := parameters.free_numbers.max() + 1):
        yield Doubt(
            f"{counted(n_persons, 'person')} are few for {n_parameters:,} parameters: under "
            f"{_PERSONS_A_PARAMETER} for each. The parameters are rough, and se understates the "
            "error of θ; add calibration_se to it, as √(se² + calibration_se²).",
            "" if parameters.is_rasch else Remedy("Fewer are needed with {}.", model="rasch"),
            steadier,
        )
    if n_nodes < 0.7 * (needed := nodes_needed(parameters, most_answered)):
        yield Doubt(
            f"{n_nodes} nodes are too few for items this informative, so the parameters and the "
            "standard errors may be off.",
            Remedy("Use {} instead.", n_nodes=needed),
        )
