"""Total scores with their reliability and range, from responses or as given."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array, Place, precise, to_host
from csem._calls import About, DataError, Remedy, hand_in
from csem._calls import options as check
from csem._data import AllChoices, Responses, load_responses
from csem._data.checks.examine import repeated_persons
from csem._data.choosing import chosen_columns
from csem._data.labels import Levels
from csem._data.long import Long, LongChoices, chosen, host_scores
from csem._data.matching import in_row_order
from csem._data.tables import RowLabels, Table, as_numbers, as_vector, require_values
from csem._maths.resampling import FeatureRows, Statistic
from csem._maths.score_groups import Groups, distinct, form_groups
from csem.classical import Scores, alpha, coefficients_of_complete_table, feldt

MOST_PERSONS = 10**8


class Totals(NamedTuple):
    values: Array
    counts: Array | None
    labels: RowLabels | None
    groups: Groups
    n_dropped: int
    low: float
    high: float
    rho: float
    resampled_rho: Statistic[FeatureRows] | None
    """What gives each replicate its own reliability."""
    number_right: bool
    """Whether the totals can be counts of right answers."""

    @property
    def whole(self) -> bool:
        return bool(np.all(np.abs(self.groups.scores - self.groups.scores.round()) < 1e-9))


def _counts(counts: Any, n: int) -> Array:
    values = to_host(as_vector(counts, "counts")).astype(float)
    if len(values) != n:
        raise DataError(f"There are {n} totals and {len(values)} counts. Give one for each.")
    need = "It must be a whole number of persons, 0 or more."
    require_values(values, (values >= 0) & (np.floor(values) == values), "counts", need)
    if not 2 <= values.sum() <= MOST_PERSONS:
        raise DataError(f"counts must add up to between 2 and {MOST_PERSONS:,} persons.")
    return values.astype(np.int64)


def complete_responses(data: Any, stratified: bool, choices: AllChoices) -> Responses:
    """The table, checked once for a classification and a band."""
    why = ["Classification needs totals of one test length."]
    return load_responses(
        data, why_listwise=why, scales=None if stratified else "reliability", **choices
    )


def possible_totals(responses: Responses) -> tuple[float, float]:
    """The sums of the items' extremes. A 0/1 item may be 0 or 1, whatever was seen."""
    if Scores(responses).binary:
        return 0.0, float(responses.n_items)
    return float(responses.low.sum()), float(responses.high.sum())


def _given_totals(table: Table, counts: Any, choices: AllChoices) -> Long:
    """Deal with missing codes and missing totals, as for a table with one item."""
    import pandas as pd

    if choices.get("reverse") is not None:
        raise DataError(About("reverse"), "this is for a table of responses, not for totals.")
    values, like = host_scores([Place.of(table.values).xp.reshape(table.values, (-1,))])
    labels = pd.RangeIndex(len(values)) if table.rows is None else table.rows
    weights = None if counts is None else _counts(counts, len(values))
    long = Long(values, [Levels("person", np.arange(len(values)), labels)], labels, like, weights)
    given: Any = dict.fromkeys(LongChoices.__annotations__) | {"na_action": "listwise"} | choices
    long = chosen(long, 0, given | {"exclude": None})
    hand_in(repeated_persons(table.rows))
    return long


def load_totals(
    data: Any, counts: Any, reliability: float | None, score_range: Any, choices: AllChoices
) -> Totals:
    checked = data if isinstance(data, Responses) else None
    if checked:
        table = Table(checked.whole("Classification").values)
    else:
        counts = in_row_order(counts, data, choices.get("id"), "counts")
        data = chosen_columns(data, choices.pop("id", None), choices.pop("exclude", None))
        table = as_numbers(data, "data")
    place, resampled_rho, n_dropped = Place.of(table.values), None, 0
    with precise(table.values):
        if table.values.ndim == 1 or table.values.shape[1:] == (1,):
            if reliability is None or score_range is None:
                raise DataError(
                    "Total scores alone need reliability and range to be stated.",
                    Remedy(
                        "Give {reliability} and {score_range}.", reliability=..., score_range=...
                    ),
                )
            long = _given_totals(table, counts, choices)
            values, counts, number_right = place.floats(long.scores), long.weights, True
            labels, n_dropped = long.rows, long.n_dropped
        elif counts is not None:
            raise DataError("counts go with a vector of totals, not with a table of responses.")
        else:
            scores = Scores(complete_responses(checked or table, False, choices))
            responses, number_right = scores.checked, scores.binary
            values, n_dropped = scores.stratum_scores[:, 0], responses.n_dropped
            labels = responses.whole("Classification").labels
            score_range = possible_totals(responses) if score_range is None else score_range
            if reliability is None:
                reliability = float(alpha(responses).alpha if number_right else feldt(responses))
                name = "alpha" if number_right else "feldt"
                if not 0 < reliability < 1:
                    raise DataError(
                        f"The reliability of these scores ({name}) is {reliability:.3g}, and a "
                        "classification needs one between 0 and 1. Look for items that are keyed "
                        "the other way.",
                        Remedy(
                            "Reverse them with {reverse}, or give {reliability}.",
                            reverse=...,
                            reliability=...,
                        ),
                    )
                resampled_rho = coefficients_of_complete_table(
                    scores.x, scores.moments.mean, scores.membership, (name,)
                )
        found = (
            distinct(values)
            if counts is None
            else (to_host(values)[counts > 0].astype(float), counts[counts > 0])
        )
    if len(ends := check.one_or_more(score_range)) != 2:
        raise DataError("score_range must be the lowest and the highest possible total.")
    low = check.number("The low end of score_range", ends[0])
    high = check.number("The high end of score_range", ends[1], above=low)
    groups = form_groups([found], max(-low, high), place.epsilon)
    if len(groups.scores) < 2:
        raise DataError("The total scores do not vary, so there is nothing to classify.")
    slack = 64 * place.epsilon * max(-low, high)
    if groups.scores[0] < low - slack or groups.scores[-1] > high + slack:
        raise DataError(
            f"The totals run from {groups.scores[0]:g} to {groups.scores[-1]:g}, outside "
            f"their possible range, {low:g} to {high:g}.",
            Remedy(
                "Correct {score_range}, or declare missing codes with {missing}.",
                score_range=...,
                missing=...,
            ),
        )
    rho = check.number("The reliability", reliability, above=0, below=1)
    return Totals(
        values=values,
        counts=counts,
        labels=labels,
        groups=groups,
        n_dropped=n_dropped,
        low=low,
        high=high,
        rho=rho,
        resampled_rho=resampled_rho,
        number_right=number_right,
    )
