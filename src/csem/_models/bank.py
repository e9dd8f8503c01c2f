"""The items of a test: their parameters by model, and each one's name, position and categories."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from csem._backend import HOST, Array, Place, map_arrays, to_host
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
    lowest: Array = None
    """The response that stands for each item's lowest category, if a calibration has shown it."""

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

    @property
    def first_outcomes(self) -> Array:
        """An outcome is one category of one item. They are numbered through the test."""
        return np.cumsum(self.n_categories) - self.n_categories

    @property
    def item_of_outcome(self) -> Array:
        return np.repeat(np.arange(self.n_items), self.n_categories)

    @property
    def category_of_outcome(self) -> Array:
        return np.arange(self.n_categories.sum()) - self.first_outcomes[self.item_of_outcome]

    def by_outcome(self, of_model: Callable[[ItemModel], Array]) -> Array:
        """On the host: each model's (nodes, item, category, ...) as one (outcome, ..., nodes).

        A further axis is padded with 0 to that of the model with the longest.
        """
        each = [np.moveaxis(of_model(model), 0, -1) for model in self.models]
        table = np.zeros((self.n_categories.sum(), *np.max([v.shape[2:] for v in each], axis=0)))
        for values, items in zip(each, self.positions, strict=True):
            item, category = np.nonzero(np.arange(values.shape[1]) < self.n_categories[items, None])
            rows = self.first_outcomes[items][item] + category
            table[rows, : values.shape[2]] = values[item, category]
        return table

    def item_sums(self, by_outcome: Array) -> Array:
        """Sum the first axis over each item's categories."""
        return np.add.reduceat(by_outcome, self.first_outcomes, axis=0)

    def on_host(self) -> ItemBank:
        """In float64."""
        return replace(self, models=HOST.put(to_host(self.models)))

    def take(self, items: Array) -> ItemBank:
        """These items of a bank on the host, in this order."""
        new_position = np.full(self.n_items, -1)
        new_position[items] = np.arange(len(items))
        models, positions = [], []
        for model, own in zip(self.models, self.positions, strict=True):
            if (kept := new_position[own] >= 0).any():
                models.append(map_arrays(itemgetter(kept), model))
                positions.append(new_position[own][kept])
        return ItemBank(
            models=tuple(models),
            positions=tuple(positions),
            names=[self.names[j] for j in items.tolist()],
            n_categories=self.n_categories[items],
            lowest=None if self.lowest is None else self.lowest[items],
        )


class FittedItems:
    """A fit that can stand for a table of items. It is in logits, and knows its population."""

    def _item_bank(self, place: Place | None = None) -> ItemBank:
        """By default on the fit's own device."""
        raise NotImplementedError

    def _mean_and_sd(self) -> tuple[float, float]:
        raise NotImplementedError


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
