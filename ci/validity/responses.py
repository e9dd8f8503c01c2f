"""Kinds of responses. Each takes standard normal persons (N, 1) and items (J,)."""

from functools import partial

import numpy as np


def binary(rng, person, item, easiness=0.0):
    return 1.0 * (easiness + person - item > rng.logistic(size=(len(person), len(item))))


def continuous(rng, person, item, df=None):
    size = len(person), len(item)
    return person - 0.5 * item + (rng.standard_t(df, size) if df else rng.normal(size=size))


def likert(rng, person, item, mean=3.0):
    return np.clip(np.rint(mean + continuous(rng, 0.7 * person, 0.8 * item)), 1, 5)


def symptoms(rng, person, item):
    """0 to 3, with two thirds of the answers at 0."""
    return np.digitize(continuous(rng, person, 0.6 * item), [0.6, 1.6, 2.3]).astype(float)


def three_categories(rng, person, item):
    return np.digitize(continuous(rng, person, item), [-0.8, 0.6]).astype(float)


def sliders(rng, person, item):
    """0 to 100, with heaps at both ends."""
    return np.clip(np.rint(60 + 20 * continuous(rng, person, item)), 0, 100)


def unequal_variances(rng, person, item):
    """Persons' residual SDs are lognormal: a tenth are over 1.5 times the median."""
    sd = np.exp(0.35 * rng.normal(size=person.shape))
    return person - 0.5 * item + sd * rng.normal(size=(len(person), len(item)))


def lognormal(rng, person, item):
    return np.exp(0.5 * continuous(rng, person, item))


def mixed_formats(rng, person, item):
    """Every fifth item is an essay scored 0 to 6, and the others are 0/1."""
    essays = np.clip(np.rint(3 + continuous(rng, person, item)), 0, 6)
    return np.where(np.arange(len(item)) % 5 == 4, essays, binary(rng, person, item))


DEVELOPED_ON = {
    "0/1": binary,
    "0/1, easy": partial(binary, easiness=1.5),
    "Likert": likert,
    "Likert, skewed": partial(likert, mean=4.5),
    "Gaussian": continuous,
    "t(5)": partial(continuous, df=5),
}
"""The kinds on which the calibrated interval was developed."""
SCENARIOS = DEVELOPED_ON | {
    "symptoms 0–3": symptoms,
    "three categories": three_categories,
    "sliders": sliders,
    "unequal variances": unequal_variances,
    "lognormal": lognormal,
    "mixed formats": mixed_formats,
}
