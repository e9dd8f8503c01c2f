"""The items of a test: their parameters by model, and each one's name, position and categories."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from csem._backend import Array, Place
from csem._maths.polynomials import LOG_ZERO
from csem._models.curves import Graded, ItemModel, PartialCredit, ThreeParameter

_STORED_KEYS: dict[type[ItemModel], tuple[str, ...]] = {
    ThreeParameter: ("b", "a", "c"),
    Graded: ("graded_a", "graded_b", "graded_used"),
    PartialCredit: ("gpcm_a", "gpcm_w"),
}
"""The names of each model's fields in a stored result. They can never change."""


@dataclass(frozen=True)
class ItemBank:
    """Kernels take only the `models`. The rest is on the host."""

    models: tuple[ItemModel, ...]
    positions: tuple[Array, ...]
    """For each model, where its items stand in the test."""
    names: Sequence[Hashable]
    n_categories: Array
    """The number of each item's categories. Like the names, these are in the test's order."""

    @classmethod
    def of_one_model(
        cls, model: ItemModel, names: Sequence[Hashable], n_categories: Array
    ) -> ItemBank:
        return cls((model,), (np.arange(len(names)),), names, n_categories)

    @property
    def place(self) -> Place:
        return Place.of(self.models[0].a)

    @property
    def n_items(self) -> int:
        return len(self.names)

    @property
    def highest_total(self) -> int:
        """The top score of the test, where every item counts from 0."""
        return int(self.n_categories.sum()) - self.n_items

    @property
    def is_batch(self) -> bool:
        return self.models[0].a.ndim > 1

    def log_probabilities(self, theta: Array) -> Array:
        """(..., nodes, item, category), in the test's order and padded with `LOG_ZERO`."""
        place = self.place
        each = [model.log_probabilities(theta) for model in self.models]
        width = max(logs.shape[-1] for logs in each)
        padded = []
        for logs in each:
            padding = place.full((*logs.shape[:-1], width - logs.shape[-1]), LOG_ZERO)
            padded.append(place.xp.concat([logs, padding], axis=-1))
        by_model = place.xp.concat(padded, axis=-2)
        order = place.indices(np.argsort(np.concatenate(self.positions)))
        return place.xp.take(by_model, order, axis=by_model.ndim - 2)


def stored_form(models: Sequence[ItemModel]) -> dict[str, Array]:
    """The parameters as a result keeps them, which names no class."""
    return {
        key: values
        for model in models
        for key, values in zip(_STORED_KEYS[type(model)], model, strict=True)
    }


def stored_models(stored: Mapping[str, Array]) -> tuple[ItemModel, ...]:
    """The reverse of `stored_form`."""
    return tuple(
        kind(*(stored[key] for key in keys))
        for kind, keys in _STORED_KEYS.items()
        if keys[0] in stored
    )
