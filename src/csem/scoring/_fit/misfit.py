"""How far each item's answers lie from its curve."""

from typing import NamedTuple

import numpy as np

from csem._backend import Array
from csem._maths.variances import ratio
from csem._models.bank import ItemBank
from csem.scoring import _grids

MISFIT = 0.1
"""An item with a larger RMSD does not fit."""


class ItemMeans(NamedTuple):
    """Each is (item, node). The means are of categories from 0."""

    persons: Array
    """The expected count of those who answered the item."""
    observed: Array
    expected: Array


def item_means(bank: ItemBank, theta: Array, counts: Array) -> ItemMeans:
    """`counts` are the expected counts of the outcomes."""
    counts = np.maximum(counts, 0)
    persons = bank.item_sums(counts)
    observed = ratio(bank.item_sums(bank.category_of_outcome[:, None] * counts), persons)
    return ItemMeans(persons, observed, _grids.expected_responses(bank, theta))


def rmsd(bank: ItemBank, means: ItemMeans) -> Array:
    """The root mean square of observed less expected means, as a share of the item's range."""
    mean_square = np.average((means.observed - means.expected) ** 2, weights=means.persons, axis=1)
    return np.sqrt(mean_square) / (bank.n_categories - 1)
