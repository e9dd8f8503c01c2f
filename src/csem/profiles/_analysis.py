"""`subscores`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Unpack

from csem._backend import precise
from csem._calls import gathering
from csem._calls import options as check
from csem._data import NA_ACTIONS, Choices, NaAction, on_responses
from csem._data.column_groups import Grouping
from csem._data.tables import TableLike
from csem.gt import csem_gt
from csem.profiles._input import load_battery
from csem.profiles._overall import doubt_results, overall
from csem.profiles._persons import linked_errors, person_columns, unlinked_errors
from csem.profiles._result import Subscores


@on_responses
def subscores(
    data: TableLike,
    subscales: Grouping,
    *,
    composites: Mapping[str, Mapping[str, float]] | None = None,
    linked: bool = False,
    na_action: NaAction = "listwise",
    ci_level: float = 0.95,
    **choices: Unpack[Choices],
) -> Subscores:
    """The precision of each subscale, of their total, and of weighted sums and differences.

    It also tells whether a subscore is worth reporting beside the total. All results are in points
    of the totals.

    Parameters
    ----------
    data : array or DataFrame, shape (N, J)
        One row per person. Columns in no subscale are left out.
    subscales : dict or list
        Each subscale's name with its columns, as a list or a range: `{"mood": "q1-q5", …}`. Also
        lists of columns, one label per column, or the sizes of consecutive blocks.
    composites : dict, optional
        Further scores, each with its weights on the subscales' totals:
        `{"gap": {"verbal": 1, "maths": -1}}`. Their sum, "total", is always there.
    linked : bool
        Whether column j of every subscale is the same rater, task or item, so that their errors go
        together.
    na_action : {"listwise", "fail", "available", "zero"}
        As in `csem_gt`. "available" keeps those with two responses in every subscale; then only
        the subscales have bands. Linked subscales need complete rows.
    ci_level : float
        Level of the intervals and bands.
    id, exclude, missing : optional
        As in `csem_gt`.
    reverse : str or list, optional
        Items to reverse. Without `scale`, each is reversed within its own subscale's extremes.
    scale : (lowest, highest), optional
        The ends of the response scale.

    Returns
    -------
    Subscores
        `table` has a row for each score, with `erho2`, the SEMs, and `value_added`, which is above
        0 for a subscore that is worth reporting. `estimates` has each person's scores with their
        CSEMs and bands.

    Notes
    -----
    The overall figures follow chapters 9 and 10 of Brennan. The bands are csem's own method.

    References
    ----------
    Brennan, R. L. (2001). Generalizability theory. Springer.
    https://doi.org/10.1007/978-1-4757-3456-0

    Haberman, S. J. (2008). When can subscores have value? Journal of Educational and Behavioral
    Statistics, 33(2), 204–229. https://doi.org/10.3102/1076998607302636

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_stratified(500, (12, 8), rng=1)
    >>> result = csem.subscores(data, [12, 8])
    >>> result.table["erho2"].round(2).to_dict()
    {'subscale_1': 0.78, 'subscale_2': 0.67, 'total': 0.82}
    """
    level, linked = check.confidence(ci_level), check.flag("linked", linked)
    check.choice("na_action", na_action, NA_ACTIONS)
    battery = load_battery(data, subscales, composites, linked, {**choices, "na_action": na_action})
    responses = battery.responses
    with gathering(), precise(responses.like):  # The data have been examined, once.
        fits = [csem_gt(part, na_action=na_action, ci_level=level) for part in battery.parts]
        errors = (linked_errors if linked else unlinked_errors)(battery, fits)
        arrays = person_columns(battery, fits, errors, linked, level)
    doubt_results(found := overall(battery, errors, level))
    return Subscores(
        n_persons=responses.n_persons,
        n_dropped=responses.n_dropped,
        n_missing=responses.n_missing,
        linked=linked,
        ci_level=level,
        table=found.table,
        correlations=found.correlations,
        universe_cov=found.universe_cov,
        error_cov=found.error_cov,
        fits=dict(zip(battery.scores, fits, strict=False)),
        arrays=arrays,
        _labels=responses.whole("subscores").labels,
        _weights=battery.weights,
        _missing_answers=bool(responses.missing_answers),
        _kept=battery.kept,
    )
