"""`reliable_change`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, Unpack

from csem._calls import About, DataError, Remedy
from csem._calls import options as check
from csem._data import NA_ACTIONS, AllChoices, Choices, NaAction, on_responses
from csem._data.column_groups import Grouping
from csem._data.tables import TableLike, VectorLike
from csem.change._by_items import change_of_items
from csem.change._by_totals import change_of_totals, for_each_score
from csem.change._input import main_score, names_of_totals, subscales_of
from csem.change._pairing import TOTAL, Paired, load_paired
from csem.change._result import ReliableChange

ByScore: TypeAlias = float | Sequence[float] | Mapping[str, float] | None


def _check_source_of_error(paired: Paired, reliability: Any, sd: Any) -> None:
    """It is the items, the stable persons, or a manual."""
    option = "sd" if reliability is None else "reliability"
    is_given = reliability is not None or sd is not None
    if is_given and not paired.are_totals:
        raise DataError(
            About(option),
            "this is for totals. With items, the error is estimated from their answers.",
            Remedy("If the columns are totals, say so with {}.", totals=True),
        )
    if is_given and paired.stable is not None:
        raise DataError(About(option), "the stable persons give the error. Leave one of them out.")
    if paired.are_totals and paired.stable is None and reliability is None:
        raise DataError(
            "Totals alone do not tell their error.",
            Remedy("Mark persons who are known not to have changed with {}.", stable=...),
            Remedy("Or give a manual's {reliability}, and its {sd}.", reliability=..., sd=...),
        )


@on_responses
def reliable_change(
    first: TableLike | VectorLike,
    second: TableLike | VectorLike,
    *,
    stable: VectorLike | TableLike | bool | str | None = None,
    subscales: Grouping | None = None,
    totals: bool = False,
    reliability: ByScore = None,
    sd: ByScore = None,
    ci_level: float = 0.95,
    na_action: NaAction = "available",
    **choices: Unpack[Choices],
) -> ReliableChange:
    """Whether each person has changed by more than error, with an error that fits their score.

    Parameters
    ----------
    first, second : array or DataFrame, shape (N, J), or vectors
        The same items at two occasions. Rows pair by label, and columns by name, or by position if
        no name is shared. Arrays pair by position. Vectors and single numbers are totals.
    stable : vector, True or str, optional
        True or 1 for each row of `first` that is known not to have changed: a retest sample, or
        controls. Also the name of such a column, or True for all rows. It takes 30 of them.
        Without it only item noise counts, and 13–30% of real retests were flagged.
    subscales : dict or list, optional
        The columns of `first` in each subscale, as in `subscores`. Each is judged like the total.
    totals : bool
        Each column is a score already, and no item. One error then serves all its persons.
    reliability, sd : float, optional
        For totals without stable persons: a manual's figures, in a list or a dict if there are
        several scores. The SD is by default that of the first occasion. One person is then enough.
    ci_level : float
        A change is reliable if its p-value is below 1 − ci_level.
    na_action : {"available", "listwise", "fail", "zero"}
        By default each person is scored on the items that they answered both times.
    id, exclude, missing, reverse, scale : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.

    Returns
    -------
    ReliableChange
        `estimates` has each person's `first` and `second` total, the `change`, its `se`, their
        ratio `rci`, a `p_value`, and the `direction`: −1 or 1 for a fall or a rise beyond error,
        and else 0. `by_score` has the smallest such change from each total, and `subscales` a
        result for each further score.

    Notes
    -----
    From items, the error varies with the score. That method is csem's own, validated by simulation
    and on two retest studies. From totals, this is the reliable change index of Jacobson and Truax.

    References
    ----------
    Jacobson, N. S., & Truax, P. (1991). Clinical significance: A statistical approach to defining
    meaningful change in psychotherapy research. Journal of Consulting and Clinical Psychology,
    59(1), 12–19. https://doi.org/10.1037/0022-006X.59.1.12

    Examples
    --------
    >>> import csem
    >>> first, second = csem.datasets.simulate_retest(400, 10, rng=1)
    >>> result = csem.reliable_change(first, second, stable=True)
    >>> result.n_up, result.n_down
    (8, 6)
    >>> patient = csem.reliable_change([14], [4], reliability=0.84, sd=6.1)
    >>> patient.table["rci"].round(2).tolist()
    [-2.9]
    """
    level = check.confidence(ci_level)
    chosen: AllChoices = {**choices, "na_action": check.choice("na_action", na_action, NA_ACTIONS)}
    paired = load_paired(first, second, stable, totals, chosen, "reliable_change")
    _check_source_of_error(paired, reliability, sd)
    groups = subscales_of(paired, subscales)
    if paired.are_totals:
        names = names_of_totals(paired)
        reliabilities = for_each_score("reliability", reliability, names, least=0, below=1)
        sds = for_each_score("sd", sd, names, above=0)
        results = {
            name: change_of_totals(
                paired.in_columns([j]), name, reliabilities[j], sds[j], na_action, level
            )
            for j, name in enumerate(names)
        }
    else:
        results = {TOTAL: change_of_items(paired, TOTAL, groups, chosen, level)}
        for name, group in groups.items():
            results[name] = change_of_items(paired.in_columns(group), name, {}, chosen, level)
    main = results.pop(main_score(list(results)))
    return replace(main, subscales=results)
