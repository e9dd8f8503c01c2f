"""`curve_csem_<t>`: the error of a typical person with the same score and layout."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from csem._backend import Array, Place
from csem.designs import _kernels as k
from csem.designs._persons import ESTIMATORS
from csem.designs._strata_kernels import summed_curves
from csem.designs._stratify import Stratified
from csem.designs._study import Study

NAMES = tuple(f"curve_csem_{error}" for error in ESTIMATORS.values())


def _expected(study: Study, shares: Mapping[int, tuple[Array, Array]], n_persons: int) -> Array:
    """X, absolute and relative: the error components, floored at 0, by each person's weights."""
    model = study.model
    relative, absolute = model.weights(study.sizes)[1:, 0]
    sigma2 = np.maximum(model.sigma2, 0) * (absolute > 0)
    if study.sizes:
        return np.outer([absolute @ sigma2, relative @ sigma2], np.ones(n_persons))
    own, shared = (
        sum(value * shares[e][i] for e, value in zip(model.formula.effects(), sigma2, strict=True))
        for i in (0, 1)
    )
    return np.maximum([own, own - shared], 0)


def of_design(
    columns: Mapping[str, Array], study: Study, shares: Mapping[int, tuple[Array, Array]]
) -> dict[str, Array]:
    score = columns["observed_score"]
    own = tuple(columns[f"error_var_{name}"] for name in ESTIMATORS)
    expected = Place.of(score).floats(_expected(study, shares, score.shape[0]))
    return dict(zip(NAMES, k.curves(score, own, expected), strict=True))


def of_strata(test: Stratified, weights: Array) -> dict[str, Array]:
    """The strata's curves add up as their V do, with the same (person, stratum) `weights`."""
    each = tuple(part.one_item_curves() for part in test.parts)
    return dict(zip(NAMES, summed_curves(each, weights), strict=True))
