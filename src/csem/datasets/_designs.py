"""Scores from any G-theory design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import host_generator
from csem._calls import DataError, listing
from csem._calls import options as check
from csem._calls.options import Rng
from csem.datasets._frames import simulated
from csem.designs import parse

if TYPE_CHECKING:
    import pandas as pd


@check.public
def simulate_design(
    design: str = "person x task x rater",
    sizes: Mapping[str, int] | None = None,
    variances: Mapping[str, float] | None = None,
    *,
    mean: float = 0.0,
    rng: Rng = None,
) -> pd.DataFrame:
    """Simulated normal scores of a balanced design, as a long table for `csem.g_study`.

    Parameters
    ----------
    design : str
        As in `csem.g_study`.
    sizes : dict, optional
        Each facet's levels, within a parent if it is nested. By default 100 for p or person, and 4
        for the others.
    variances : dict, optional
        Components, by their names in `GStudy.anova`. By default 1 for the persons, 0.5 for the
        residual and 0.1 for the rest.
    mean : float
        The grand mean.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        A column for each facet, and `score`. `attrs["variances"]` has the true components.

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_design("person x rater", {"rater": 3}, rng=1).shape
    (300, 3)
    """
    formula, rng = parse(design), host_generator(rng)
    persons = [f for f, name in enumerate(formula.names) if name.lower() in ("p", "person")]
    levels = {name: 100 if f in persons else 4 for f, name in enumerate(formula.names)}
    effects = {formula.label(effect): effect for effect in formula.effects()}
    true = dict.fromkeys(effects, 0.1) | {list(effects)[-1]: 0.5}
    true |= {formula.label(formula.closed(1 << f)): 1.0 for f in persons}
    for given, known in ((sizes or {}, levels), (variances or {}, true)):
        if unknown := set(given) - set(known):
            raise DataError(f"The design has no {listing(unknown)}; it has {listing(known, 63)}.")
    shape = [check.whole(f"The size of {f}", n, 1) for f, n in {**levels, **(sizes or {})}.items()]
    true |= {name: check.number(name, v, least=0) for name, v in (variances or {}).items()}
    score = np.full(shape, check.number("mean", mean))
    for name, effect in effects.items():
        score += rng.normal(
            0, true[name] ** 0.5, [n if effect >> f & 1 else 1 for f, n in enumerate(shape)]
        )
    columns = dict(zip(formula.names, 1 + np.indices(shape).reshape(len(shape), -1), strict=True))
    return simulated(columns | {"score": score.ravel()}, f"the design {design}", variances=true)
