"""`sum_score_table`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np

from csem._backend import HOST, Array, block_length, map_blocks
from csem._calls import doubt, listing
from csem._calls import options as check
from csem._data.tables import TableLike
from csem._maths.roots import falling_root
from csem._maths.variances import mean_and_variance
from csem._models.bank import FittedItems, ItemBank
from csem._models.curves import Softmax, ThreeParameter
from csem.irt import conditional_distribution, information, require_few_totals
from csem.scoring import _grids
from csem.scoring._estimators import ReportedScale, Scoring, checked_estimator
from csem.scoring._known import load_scoring

if TYPE_CHECKING:
    import pandas as pd

LONGEST_FORM = 1000
"""Items with a higher top score are taken for a pool, and get no table by total unasked."""
_INWARDS = 0.3


def _posterior_means(scoring: Scoring) -> tuple[Array, Array]:
    """The mean and SD of θ, given the total alone (Thissen and others, 1995)."""
    bank = scoring.bank
    theta, log_prior = _grids.posterior_grid(bank, bank.n_items, scoring.mean, scoring.sd)
    likelihood = map_blocks(
        lambda nodes: conditional_distribution(nodes, bank.models, highest=bank.highest_total),
        theta,
        length=block_length(HOST, bank.highest_total, least=8),
    )
    with np.errstate(all="ignore"):
        posterior = Softmax(np.log(likelihood.T) + log_prior, axis=1).probabilities
        mean, variance = mean_and_variance(posterior, theta)
    return mean, np.sqrt(variance)


def _expected_totals(bank: ItemBank, theta: Array) -> Array:
    return map_blocks(
        lambda nodes: _grids.expected_responses(bank, nodes).sum(axis=0),
        theta,
        length=block_length(HOST, int(bank.n_categories.sum()), least=8),
    )


def _inverse_curve(scoring: Scoring) -> Array:
    """Where the test characteristic curve reaches each total; infinite if it never does."""
    bank, grid = scoring.bank, _grids.search_grid(scoring.bank, scoring.mean, scoring.sd)
    totals = np.arange(bank.highest_total + 1)
    targets = np.clip(totals, _INWARDS, totals[-1] - _INWARDS)
    is_above = _expected_totals(bank, grid) > targets[:, None]
    after = np.maximum(is_above.argmax(axis=1), 1)
    theta = falling_root(
        lambda at: targets - _expected_totals(bank, at), grid[after - 1], grid[after], 8
    )
    theta[is_above.all(axis=1)], theta[~is_above.any(axis=1)] = -np.inf, np.inf
    if (falls := (is_above[:, :-1] & ~is_above[:, 1:]).any(axis=1)).any():
        doubt(
            f"The total {listing((bank.lowest.sum() + totals[falls]).tolist())} has no single θ, "
            "because items with negative slopes make the expected total fall there. Reverse those "
            "items, or leave them out."
        )
        theta[falls] = np.nan
    if guessing := sum(model.c.sum() for model in bank.models if isinstance(model, ThreeParameter)):
        theta[totals <= guessing + 1e-9] = -np.inf
    return theta


def by_total(scoring: Scoring, estimator: str) -> pd.DataFrame:
    import pandas as pd

    bank = scoring.bank
    require_few_totals(bank)
    if estimator == "EAP":
        (theta, se), prior_information = _posterior_means(scoring), scoring.sd**-2
    else:
        theta, prior_information = _inverse_curve(scoring), 0.0
        at_theta = map_blocks(
            lambda nodes: information(nodes, bank.models),
            np.where(np.isfinite(theta), theta, np.nan),
            length=block_length(HOST, int(bank.n_categories.sum()), least=8),
        )
        se = at_theta**-0.5
    at_ends = scoring.scale.information_at_ends(bank).sum(axis=0, keepdims=True)
    columns = {"theta": theta, "se": se, "information_at_ends": at_ends}
    index = pd.Index(bank.lowest.sum() + np.arange(len(theta)), name="total")
    table = pd.DataFrame(scoring.scale.apply(columns, prior_information), index)
    return table.where(np.isfinite(table["theta"]), axis=0)


@check.public
def sum_score_table(
    items: TableLike | FittedItems,
    *,
    estimator: Literal["EAP", "TCC"] = "EAP",
    scaling: float | None = None,
    mean: float | None = None,
    sd: float | None = None,
    transform: Sequence[float] | None = None,
    score_range: Sequence[float] | None = None,
    lowest: int | None = None,
) -> pd.DataFrame:
    """The θ, the scale score and the CSEM that go with each total: a table to score by hand.

    Parameters
    ----------
    items, scaling, mean, sd, transform, score_range, lowest
        As in `score_irt`. The table holds for a person who answered all of these items.
    estimator : {"EAP", "TCC"}
        "EAP" is the mean of θ among the persons with that total, as in the PROMIS tables. "TCC" is
        the θ at which that total is expected, as in most programmes of achievement tests.

    Returns
    -------
    DataFrame
        By `total`: `theta` and its `se`, and with a `transform`, `scale_score` and `scale_se`.

    Notes
    -----
    Under "TCC", `se` is 1/√I, and the lowest and highest totals are moved 0.3 inwards. A total that
    guessing alone would reach has no θ: it gets the lower end of `score_range`, or NaN.

    References
    ----------
    Thissen, D., Pommerich, M., Billeaud, K., & Williams, V. S. L. (1995). Item response theory for
    scores on tests including polytomous items with ordered responses. Applied Psychological
    Measurement, 19(1), 39–49. https://doi.org/10.1177/014662169501900105

    Examples
    --------
    >>> import csem
    >>> items = {"a": [2.1, 1.6], "b1": [-0.5, 0.0], "b2": [0.8, 1.4], "model": "graded"}
    >>> table = csem.sum_score_table(items, scaling=1, transform=(10, 50))
    >>> table["scale_score"].round(1).tolist()
    [39.9, 47.5, 52.7, 57.7, 64.0]
    """
    name = checked_estimator(estimator, ("EAP", "TCC"))
    scale = ReportedScale.checked(transform, score_range)
    return by_total(load_scoring(items, scaling, mean, sd, scale, lowest), name)
