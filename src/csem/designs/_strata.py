"""A table of specifications: persons × items within fixed strata (Brennan, 2001, ch. 9)."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from csem import _options as check
from csem._backend import Array
from csem._errors import DataError, listing, quoted
from csem._stored import stored
from csem.designs._formula import members
from csem.designs._intervals import Terms
from csem.designs._layout import Layout


def is_table(layout: Layout, person: int, fixed: int) -> bool:
    """Whether every person took every item, and the one other facet, if any, is a fixed parent."""
    items = layout.effects[-1] & ~person
    inner = members(items & ~fixed)
    return (
        person.bit_count() == len(inner) == 1
        and fixed.bit_count() <= 1
        and layout.formula.parents[inner[0]] == fixed
        and layout.count(person) * layout.count(items) == layout.n
    )


def as_table(layout: Layout, x: Array, person: int) -> Array:
    items, place = layout.effects[-1] & ~person, layout.place
    order = np.empty(layout.n, np.intp)
    order[layout[person].codes * layout.count(items) + layout[items].codes] = np.arange(layout.n)
    return place.xp.reshape(place.xp.take(x, place.indices(order)), (layout.count(person), -1))


def by_stratum(given: Any, names: list[Hashable], option: str, **limits: float) -> Array:
    given = given.to_dict() if hasattr(given, "to_dict") else given
    if not isinstance(given, Mapping) or set(given) != set(names):
        raise DataError(f"{option} must give a number for each stratum: {listing(names, 20)}.")
    return np.array([check.number(f"{option} of {quoted(n)}", given[n], **limits) for n in names])


@stored
@dataclass(frozen=True, eq=False)
class Strata:
    """Arrays are by stratum. The moments may have a first axis of replicates."""

    names: list[Hashable]
    n_items: Array
    n_persons: int
    given_weights: Array | None
    truncate: bool
    means: Array
    covariance: Array
    """Of the persons' stratum means."""
    item: Array
    residual: Array

    def lengths(self, size: Any) -> Array:
        """From a number for each stratum, or from a total that is split as the items are."""
        if isinstance(size, Mapping):
            return by_stratum(size, self.names, "The size", above=0)
        return (
            check.number("The number of items", size, above=0) * self.n_items / self.n_items.sum()
        )

    def weights(self, lengths: Array) -> Array:
        if self.given_weights is None:
            return lengths / lengths.sum(-1, keepdims=True)
        return np.broadcast_to(self.given_weights, lengths.shape)

    def components(self) -> Array:
        person = np.diagonal(self.covariance, axis1=-2, axis2=-1) - self.residual / self.n_items
        sigma2 = np.stack([person, self.item, self.residual])
        return np.maximum(sigma2, 0) if self.truncate else sigma2

    def universe_cov(self) -> Array:
        return np.where(np.eye(len(self.names)), self.components()[0][..., None], self.covariance)

    def variances(self, lengths: Array) -> Array:
        """τ, δ and Δ."""
        omega, (_, item, residual) = self.weights(lengths), self.components()
        true = np.einsum("...v,...vw,...w->...", omega, self.universe_cov(), omega)
        errors = [(omega**2 * v / lengths).sum(-1) for v in (residual, item + residual)]
        return np.stack([true, *errors])

    def mean_and_its_variance(self, lengths: Array) -> tuple[Array, Array]:
        omega, (_, item, residual), n = self.weights(lengths), self.components(), self.n_persons
        sampling = omega**2 @ ((item + residual / n) / self.n_items)
        return omega @ self.means, self.variances(lengths)[0] / n + sampling

    def terms(self, lengths: Array) -> Terms:
        """Of the scores' variance, each stratum's item mean square, and each one's residual."""
        omega, n = self.weights(lengths), self.n_persons
        scores = (omega @ self.covariance * omega).sum(-1, keepdims=True)
        items = omega**2 * np.maximum(self.item + self.residual / n, 0) / lengths
        noise = omega**2 * self.residual
        t = [
            [scores, 0 * items, -noise / self.n_items],
            [0 * scores, 0 * items, noise / lengths],
            [0 * scores, items, noise / lengths * (1 - 1 / n)],
        ]
        df = np.r_[n - 1, self.n_items - 1, (n - 1) * (self.n_items - 1)]
        return Terms(np.stack([np.hstack(row) for row in t]), df)
