"""Options of `csem_gt` that do not go together, or do not suit the data."""

from __future__ import annotations

from csem._backend import (
    HOST,
    Place,
    require_memory,
)
from csem._data import Responses
from csem._doubts import doubt
from csem._errors import DataError
from csem._remedies import Elsewhere, Remedy
from csem.gt._pooled import PooledEstimates
from csem.gt._settings import Settings


def check_combinations(settings: Settings) -> None:
    if settings.needs_replicates and not settings.resamples:
        asked = "Keeping them" if settings.keep_replicates else f"A {settings.ci_method} interval"
        raise DataError(
            f"{asked} needs replicates, which only the item and the person bootstrap draw.",
            Remedy("Use {}.", bootstrap="item"),
        )


def doubt_misfit(responses: Responses, pooled: PooledEstimates) -> None:
    """Of options and data that the design does not suit."""
    if (cutpoint := pooled.settings.cutpoint) is not None and pooled.cutpoint is None:
        (low, high), n = pooled.total_range, responses.n_items
        is_total = low < cutpoint <= high
        doubt(
            f"The cutpoint {cutpoint:g} lies outside the responses ({low / n:g} to {high / n:g}), "
            "so the answer and the figure leave it out. It is read as a mean item score; a total "
            f"score must be divided by {n}.",
            Remedy("For a total, use {} instead.", cuts=[cutpoint] if is_total else ...),
            Elsewhere("The command {} takes totals.", function="csem gt --cuts"),
        )
    few = responses.holes.rows_by_count[:4].sum() if responses.holes else 0
    if responses.n_items < 4 or few > responses.n_persons / 10:
        who = (
            f"For the {few:,} persons with 2 or 3 responses"
            if few
            else f"With {responses.n_items} items"
        )
        doubt(
            f"{who}, the limits of a person's CSEM cannot be trusted: there is no kurtosis to "
            "estimate. Report curve_csem_absolute or the overall SEM instead."
        )


def check_resampling(responses: Responses, settings: Settings) -> None:
    if settings.bootstrap == "person":
        if responses.holes:
            raise DataError(
                "The person bootstrap needs complete rows: a score group would mix test lengths.",
                Remedy("Use {} instead.", bootstrap="item"),
                Remedy("Or drop incomplete rows, with {} instead.", na_action="listwise"),
            )
        responses.whole("The person bootstrap, unlike the item and the exact one,")
    units = responses.n_items if settings.bootstrap == "item" else responses.n_persons
    if settings.ci_method == "bca" and units < 3:
        raise DataError(
            f"The bca interval needs at least 3 {settings.bootstrap}s for its jackknife.",
            Remedy("Use {} instead.", ci_method="percentile"),
        )
    if settings.bootstrap == "item":
        lazy = responses.parts.lazy
        place = HOST if lazy else Place.of(responses.like)
        if settings.keep_replicates and not lazy:
            check_replicates_fit(place, responses.n_persons, settings)
        require_memory(
            place,
            5 * settings.n_resamples * responses.n_items,
            f"Drawing {settings.n_resamples:,} resamples",
            Remedy(
                "Lower {n_resamples}, or use their limit, {bootstrap}.",
                n_resamples=...,
                bootstrap="exact",
            ),
        )


def check_replicates_fit(place: Place, n_rows: int, settings: Settings) -> None:
    # Twice the result: the blocks and their concatenation exist together.
    asked = "keep_replicates" if settings.keep_replicates else f"A {settings.ci_method} interval"
    require_memory(
        place,
        2 * n_rows * settings.n_resamples * len(settings.estimators),
        f"{asked} with {n_rows:,} rows of {settings.n_resamples:,} replicates",
        "Leave it out, or ask for fewer replicates or estimators.",
    )
