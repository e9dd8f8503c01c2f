"""Rated performances."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from csem._backend import host_generator
from csem._calls import options as check
from csem._calls.options import Rng
from csem.datasets._frames import draw_categories, numbered, simulated
from csem.facets import MODELS, RatingModel

if TYPE_CHECKING:
    import pandas as pd


@check.public
def simulate_ratings(
    n_persons: int = 200,
    n_raters: int = 8,
    n_criteria: int = 4,
    *,
    raters_per_person: int = 2,
    n_categories: int = 5,
    model: RatingModel = "RSM",
    mean: float = 0.0,
    sd: float = 1.0,
    rng: Rng = None,
) -> pd.DataFrame:
    """Simulated ratings, in which a few random raters score each person on every criterion.

    Parameters
    ----------
    n_persons : int
        Persons who are rated.
    n_raters : int
        Raters in all.
    n_criteria : int
        Criteria on which each is rated.
    raters_per_person : int
        Raters who score one person.
    n_categories : int
        The scale runs from 1 to this.
    model : {"RSM", "PCM", "GPCM"}
        As in `csem.fit_mfrm`. Thresholds and slopes belong to the criteria.
    mean : float
        Of the persons' normal abilities, in logits.
    sd : float
        Their SD.
    rng : int or numpy.random.Generator, optional
        A seed makes the result repeatable.

    Returns
    -------
    DataFrame
        One row per rating: Person, Rater, Criterion and Score. `attrs` has the true `Rater` and
        `Criterion` measures, `thresholds` and `slopes`.

    Examples
    --------
    >>> import csem
    >>> csem.datasets.simulate_ratings(50, 4, 3, rng=1).shape
    (300, 4)
    """
    rng, n = host_generator(rng), check.whole("n_persons", n_persons, 1)
    n_raters = check.whole("n_raters", n_raters, 1)
    n_criteria = check.whole("n_criteria", n_criteria, 1)
    each = check.whole("raters_per_person", raters_per_person, 1, n_raters)
    n_steps = check.whole("n_categories", n_categories, 2) - 1
    free = MODELS.index(check.choice("model", model, MODELS))

    def centred(spread: float, *shape: int) -> Any:
        values = rng.normal(0, spread, shape)
        return values - values.mean(axis=-1, keepdims=True)

    severity, difficulty = centred(0.5, n_raters), centred(0.4, n_criteria)
    thresholds = np.linspace(-2, 2, n_steps + 2)[1:-1] + centred(
        0.3 * (free > 0), n_criteria, n_steps
    )
    slopes = np.exp(centred(0.25 * (free > 1), n_criteria))
    theta = rng.normal(check.number("mean", mean), check.number("sd", sd, least=0), n)
    panels = np.sort([rng.choice(n_raters, each, replace=False) for _ in range(n)])
    person, seat, criterion = np.indices((n, each, n_criteria)).reshape(3, -1)
    rater = panels[person, seat]
    eta = theta[person] - severity[rater] - difficulty[criterion]
    steps = slopes[criterion, None] * (eta[:, None] - thresholds[criterion])
    columns = {
        "Person": np.array(numbered("P", n), dtype=object)[person],
        "Rater": np.array(numbered("R", n_raters), dtype=object)[rater],
        "Criterion": np.array(numbered("C", n_criteria), dtype=object)[criterion],
        "Score": 1 + draw_categories(rng, np.cumsum(np.c_[0 * eta, steps], axis=1)),
    }
    truth = {"Rater": severity, "Criterion": difficulty, "thresholds": thresholds, "slopes": slopes}
    return simulated(columns, f"{model} ratings", **{k: v.tolist() for k, v in truth.items()})
