"""A table of specifications: persons × items within fixed strata (Brennan, 2001, ch. 9)."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from csem._backend import Array
from csem._calls import DataError, listing, quoted
from csem._calls import options as check
from csem._data.names import as_text
from csem._stored import stored
from csem.designs._intervals import Terms, overall_limits


def by_stratum(given: Any, names: list[Hashable], option: str, **limits: float) -> Array:
    given = given.to_dict() if hasattr(given, "to_dict") else given
    texts = {as_text(key): given[key] for key in given} if isinstance(given, Mapping) else {}
    if texts.keys() != set(map(as_text, names)):
        raise DataError(f"{option} must give a number for each stratum: {listing(names, 20)}.")
    return np.array(
        [check.number(f"{option} of {quoted(n)}", texts[as_text(n)], **limits) for n in names]
    )


class Blueprint(NamedTuple):
    """One test or several: arrays whose last axis is the stratum."""

    n_items: Array
    weights: Array
    answered: Array
    """The responses over which error averages: fewer than the items, where answers are missing."""


@stored
class Sampling(NamedTuple):
    """How much the data tell about each stratum."""

    answered: Array
    """The harmonic mean of the persons' numbers of responses."""
    residual_df: Array
    in_scores: Array
    """σ²_pi's weight in the variance of the scores. The next two are for item effects and mean."""
    in_items: Array
    in_mean: Array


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
    """The covariances of the persons' stratum means, adjusted for the items that they answered."""
    item: Array
    residual: Array
    missing_answers: Sampling | None = None
    scatter: Array | None = None
    """Two covariance matrices of the relative errors of the scores' variance and of each stratum's
    residual: what the persons show, and what the items add. Older stored results lack them."""

    @property
    def sampling(self) -> Sampling:
        n, j = self.n_persons, self.n_items
        return self.missing_answers or Sampling(
            j, (n - 1) * (j - 1), 1 / j, 1 / n + 0 * j, 1 / (n * j)
        )

    def blueprint(self, size: Any) -> Blueprint:
        """From a number for each stratum, or a total that is split as the items are.

        With no size, it is the test as it was answered.
        """
        n = self.n_items
        if isinstance(size, Mapping):
            n = by_stratum(size, self.names, "The size", above=0)
        elif size is not None:
            n = check.number("The number of items", size, above=0) * n / n.sum()
        weights = n / n.sum() if self.given_weights is None else self.given_weights
        return Blueprint(n, weights, self.sampling.answered if size is None else n)

    def components(self) -> Array:
        scores = np.diagonal(self.covariance, axis1=-2, axis2=-1)
        person = scores - self.residual * self.sampling.in_scores
        sigma2 = np.stack([person, self.item, self.residual])
        return np.maximum(sigma2, 0) if self.truncate else sigma2

    def universe_cov(self) -> Array:
        return np.where(np.eye(len(self.names)), self.components()[0][..., None], self.covariance)

    def variances(self, test: Blueprint) -> Array:
        """τ, δ and Δ."""
        omega = test.weights
        _, item, residual = self.components()
        true = np.einsum("...v,...vw,...w->...", omega, self.universe_cov(), omega)
        errors = [(omega**2 * v / test.answered).sum(-1) for v in (residual, item + residual)]
        return np.stack([np.maximum(true, 0) if self.truncate else true, *errors])

    def mean_and_its_variance(self, test: Blueprint) -> tuple[Array, Array]:
        omega = test.weights
        _, item, residual = self.components()
        sampling = omega**2 @ (item / self.n_items + residual * self.sampling.in_mean)
        return omega @ self.means, self.variances(test)[0] / self.n_persons + sampling

    def _terms(self, test: Blueprint) -> Array:
        """The terms: the scores' variance, and each stratum's item and residual mean square."""
        omega, lengths, seen = test.weights, test.answered, self.sampling
        scores = (omega @ self.covariance * omega).sum(-1, keepdims=True)
        items = omega**2 * np.maximum(self.item + self.residual * seen.in_items, 0) / lengths
        noise = omega**2 * self.residual
        t = [
            [scores, 0 * items, -noise * seen.in_scores],
            [0 * scores, 0 * items, noise / lengths],
            [0 * scores, items, noise / lengths * (1 - seen.in_items)],
        ]
        return np.stack([np.hstack(row) for row in t])

    def _df(self, t: Array) -> Array:
        """No more than the persons, and items that differ in more than difficulty, bear out."""
        terms = Terms(t, np.r_[self.n_persons - 1, self.n_items - 1, self.sampling.residual_df])
        if self.scatter is None:
            return terms.df + 0 * t
        among = np.r_[1, 0 * self.n_items, np.ones(len(self.names))]
        own = t[..., among > 0]
        persons, items = ((own @ matrix * own).sum(-1) for matrix in self.scatter)
        return terms.df_for(
            np.maximum(persons, terms.variance(among)) + np.maximum(items, 0), among
        )

    def limits(self, test: Blueprint, level: float, pooled: Array) -> Array:
        """Without a `scatter`, the variances take the design effects of the `pooled` analysis."""
        t = self._terms(test)
        terms = Terms(t, self._df(t))
        if self.scatter is None:
            terms = Terms(t, terms.df_for(pooled * terms.variance()))
        return overall_limits(t, terms, self._df, level)
