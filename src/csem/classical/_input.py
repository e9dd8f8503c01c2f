"""A table as the classical analyses need it: its variances, strata and stratum scores."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Unpack

import numpy as np

from csem._backend import (
    Array,
    Place,
    block_length,
    is_traced,
    kernel,
    map_blocks,
    namespace,
    precise,
    to_host,
)
from csem._backend.parts import is_dask
from csem._calls import DataError, Elsewhere, Remedy, Words, counted, doubt, listing
from csem._calls.options import choice
from csem._data import NA_ACTIONS, AllChoices, Responses, load_responses
from csem._data.checks.examine import Stratified
from csem._data.column_groups import Grouping, membership_of
from csem._data.missing import PairwiseMoments, pairwise_moments
from csem._data.tables import TableLike, as_numbers, require_values
from csem._maths.moments import Moments, table_moments
from csem._maths.variances import possible
from csem.classical import _kernels as k

ONE_LENGTH = [
    "This method needs complete rows, because its formula is for totals of one test length."
]


@kernel
def is_binary(x: Array) -> Array:
    if namespace(x).isdtype(x.dtype, "bool"):
        return x == x
    return (x == 0) | (x == 1)


@kernel
def _block_scores(x: Array, membership: Array) -> Array:
    return Place.of(membership).floats(x) @ membership


def _all_pairs(responses: Responses) -> PairwiseMoments:
    items, values = responses.items, responses.parts.map(attrgetter("values"))
    if rare := np.flatnonzero(responses.answered < 2).tolist():
        raise DataError(
            f"Column {listing(items[j] for j in rare)} has only one response, and so no variance.",
            Remedy("Leave it out with {}.", exclude=[items[j] for j in rare]),
        )
    moments = pairwise_moments(values, responses.n_persons, responses.moments.mean, sampled=False)
    if len(unseen := np.argwhere(np.triu(moments.pair_counts < 2))):
        if 2 * len(unseen) == len(items) * (len(items) - 1):
            raise DataError(
                "No two persons answered the same two items, so there is no covariance."
            )
        doubt(
            f"{counted(len(unseen), 'pair')} of items, such as "
            f"{listing(items[j] for j in unseen[0])}, were answered together by fewer than 2 "
            "persons. Each got the mean of the other covariances."
        )
    return moments


class Scores:
    """One checked table, or a batch of tables (..., N, n), or a table under `jax.jit`."""

    def __init__(
        self,
        data: TableLike | Responses,
        strata: Grouping | None = None,
        *,
        batches: bool = False,
        why_listwise: Words = (),
        scales: Stratified = "reliability",
        **choices: Unpack[AllChoices],
    ) -> None:
        choice("na_action", choices.get("na_action", "listwise"), NA_ACTIONS)
        self.responses: Responses | None = None
        chosen = any(value is not None for name, value in choices.items() if name != "na_action")
        as_it_is = chosen or is_dask(data) or isinstance(data, Responses)
        table = None if as_it_is else as_numbers(data, "data")
        if batches and table and (table.values.ndim > 2 or is_traced(table.values)):
            self.place = Place.of(table.values)
            self._x = Place.of(table.values).floats(table.values)
            if self._x.ndim < 2 or min(self._x.shape[-2:]) < 2:
                raise DataError(f"At least 2 persons and 2 items are needed; got {self._x.shape}.")
            need = "A batch of tables must be complete and finite."
            require_values(self._x, self.place.xp.isfinite(self._x), "data", need)
            self.moments: Moments | PairwiseMoments = table_moments(self._x)
            self.items: Sequence[Hashable] = range(self._x.shape[-1])
        else:
            scales = scales if strata is None else None
            self.responses = load_responses(
                table or data, why_listwise=why_listwise, scales=scales, **choices
            )
            self.place, self.items = Place.of(self.responses.like), self.responses.items
            self.moments = (
                _all_pairs(self.responses)
                if self.responses.missing_answers
                else self.responses.moments
            )
        self.n_items, self.membership = len(self.items), membership_of(strata, self.items)

    @property
    def checked(self) -> Responses:
        assert self.responses is not None
        return self.responses

    @property
    def x(self) -> Array:
        return self._x if self.responses is None else self.responses.whole("This analysis").values

    @cached_property
    def binary(self) -> bool:
        if self.checked.low.min() < 0 or self.checked.high.max() > 1:
            return False
        return self.checked.first_offence(is_binary) is None

    def require_binary(self, what: str) -> Scores:
        need = (
            f"{what} needs items scored 0/1. Rescore them, or use alpha or the CSEMs of G theory."
        )
        if self.responses is None:
            require_values(self._x, is_binary(self._x), "data", need)
        elif not self.binary:
            self.responses.require(is_binary, need)
        return self

    @cached_property
    def stratum_scores(self) -> Array:
        """(..., N, H)"""
        with precise(self.x):
            membership = self.place.floats(self.membership)
            length = block_length(self.place, self.n_items)
            return map_blocks(lambda x: _block_scores(x, membership), self.x, length=length)

    def variances(self, stratified: bool = False) -> k.Variances:
        """Where the moments are: on the host in float64 for one checked table."""
        m, place = self.moments, Place.of(self.moments.mean)
        need = "Reliability is undefined when total scores do not vary."
        require_values(m.total_variance, m.total_variance > 0, "The total score variance", need)
        if isinstance(m, PairwiseMoments):
            return k.variances_from(m.covariances, self.membership)
        with precise(m.mean):
            items = m.item_variances @ place.floats(self.membership)
            mean = place.xp.sum(m.mean, axis=-1)
            v = k.Variances(m.n, mean, m.total_variance, m.total_covariances, items)
            if not stratified:
                return v
            with precise(self.x):
                strata = table_moments(self.stratum_scores)
                variances, means = place.floats(strata.item_variances), place.floats(strata.mean)
            sizes = place.floats(self.membership.sum(0))
            # mean X(n − X) = m(n − m) − the variance with divisor N
            spread = variances * ((m.n - 1) / m.n)[..., None] / (sizes - 1)
            binomial = place.xp.sum(k.binomial_variance(means, sizes) - spread, axis=-1)
            return v._replace(strata=variances, binomial=binomial)

    def doubt_impossible(self, coefficients: Array) -> None:
        if is_traced(coefficients):
            return
        values = np.ravel(to_host(coefficients))
        if isinstance(self.moments, PairwiseMoments) and values.max() > 1:
            doubt(
                f"A coefficient of {values.max():.3f} is impossible: covariances from "
                "different persons need not fit together.",
                Elsewhere(
                    "Use Eρ² instead, from {}.",
                    command=f"csem gt --na-action available --n-items-d {self.n_items}",
                    function=f'csem_gt(data, na_action="available", n_items_d={self.n_items})',
                ),
            )
        elif len(outside := values[~possible(values, 1.0)]):
            doubt(
                f"Not a possible result: a reliability of {outside[0]:.3g}. The items have too "
                "little in common to estimate it, or some are keyed the other way.",
                Remedy("Reverse those with {}.", reverse=...),
            )

    def coefficient(self, value: Array) -> Array:
        """A reliability as a `result`."""
        self.doubt_impossible(value)
        return self.result(value)

    def result(self, value: Array) -> Array:
        """`value` in the library and on the device of the input."""
        with precise(self._x if self.responses is None else self.responses.like):
            return self.place.scalar(value)
