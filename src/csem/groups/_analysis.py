"""`compare_groups`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np

from csem._backend import Array, Place, in_float64, precise, to_host
from csem._calls import (
    DataError,
    Doubt,
    Reader,
    Remedy,
    doubt,
    gathering,
    hand_in,
    listing,
    quoted,
    spelt,
    words_of,
)
from csem._calls import options as check
from csem._data import Choices, Responses, on_responses
from csem._data.score_scale import checked_cuts
from csem._data.subsets import in_rows
from csem._data.tables import TableLike, VectorLike
from csem._maths.intervals import normal_quantile
from csem._maths.jackknife import Estimate, jackknife, limit_columns
from csem._maths.variances import doubt_impossible
from csem.decisions import Classification, StatedCuts, classification, possible_totals
from csem.groups import _kernels as k
from csem.groups._input import EVERYBODY, Grouped, load_groups
from csem.groups._result import GroupComparison
from csem.gt import GTFit, columns_together, csem_gt, score_groups

if TYPE_CHECKING:
    import pandas as pd

FEWEST_PERSONS, FEW_PERSONS = 10, 30
_DECISIONS = ["accuracy", "consistency", "kappa"]


def _precision(fit: GTFit, level: float) -> dict[str, float]:
    """A row of the table, in totals."""
    columns = columns_together(fit, ["observed_score", "error_var_absolute", "cov_xim"])
    score, variance, c = map(in_float64, columns)
    n, j = float(fit.n_persons), fit.n_items
    rows, moments = k.person_terms(score, variance, c, j)
    mean, *others = to_host(moments)
    means = k.Means(*others)
    row = {"mean": j * mean, "sd": j * np.sqrt((means.m2 - means.m**2) * n / (n - 1))}
    known = k.Means(*map(float, means)), n, float(j)
    found = jackknife(
        k.precision(means, n, j), k.precision_without, rows, known, width=8, level=level
    )
    limits = {}
    for name in ("erho2", "phi"):
        own = Estimate(np.float64(getattr(fit, name)), found[name].half_width)
        row[name], limits[name] = own.value, own.coefficient_limits()
    for name in ("relative_sem", "absolute_sem"):
        own = Estimate(np.float64(j * getattr(fit, name)), j * found[name].half_width)
        row[name], limits[name] = own.value, own.positive_limits()
    for name, pair in limits.items():
        row |= limit_columns(name, pair)
    return {name: float(value) for name, value in row.items()}


def _decisions(
    label: Hashable, persons: Responses, stated: StatedCuts, ends: tuple[float, float]
) -> Classification | None:
    whose = "everybody" if label == EVERYBODY else f"group {quoted(label)}"
    conversion = stated.conversion and np.c_[stated.conversion]
    try:
        with gathering() as doubts:
            result = classification(
                persons, stated.cuts, conversion=conversion, score_range=ends, n_resamples=0
            )
    except DataError as error:
        why = spelt(words_of(error), Reader(options=()))
        doubt(f"The classification of {whose} has no fit, and is NaN. {why}")
        return None
    hand_in(Doubt(f"For {whose}:", each.spelt_for(Reader(options=()))) for each in doubts)
    return result


def _by_cut(decided: Mapping[Hashable, Classification], stated: StatedCuts) -> pd.DataFrame | None:
    import pandas as pd

    tables = {}
    for label, result in decided.items():
        table = result.table.iloc[1:].filter(
            ["cut", "csem", "scale_cut", "scale_csem", *_DECISIONS]
        )
        by_level = np.bincount(
            result.by_score["category"], result.by_score["count"], len(table) + 1
        )
        table["passed"] = 1 - np.cumsum(by_level)[:-1] / by_level.sum()
        if stated.levels:
            table["level"] = stated.levels[1:]
        tables[label] = table.set_index("cut")
    return pd.concat(tables, names=["group"]) if tables else None


def _level_sums(grouped: Grouped, everybody: GTFit) -> Array:
    columns = columns_together(everybody, ["observed_score", "error_var_relative_full"])
    score, v = map(in_float64, columns)
    levels = k.score_levels(score_groups(everybody))
    shape = len(grouped.labels), len(levels.scores)
    with precise(v):
        place = Place.of(v)
        groups = place.asarray(grouped.codes.astype(np.uint8), place.xp.uint8)
        return to_host(k.level_sums(v, groups, levels.codes(score), shape=shape))


def _ratios(grouped: Grouped, everybody: GTFit, level: float) -> pd.DataFrame:
    import pandas as pd

    sums, reference = _level_sums(grouped, everybody), grouped.reference
    # Summing the others, not subtracting the group, keeps an exact 0 exact.
    everyone = np.eye(len(grouped.labels))
    others = 1 - everyone if reference is None else everyone[[reference]]
    n_own, n_other, *found = k.ratio_at_equal_score(sums, others @ sums, normal_quantile(level))
    shown = np.where(np.minimum(n_own, n_other) >= FEWEST_PERSONS, found, np.nan)
    columns = dict(zip(("ratio", "ci_low", "ci_up"), shown, strict=True))
    table = pd.DataFrame({"n_compared": n_own.astype(int), **columns}, _index(grouped.labels))
    return table if reference is None else table.iloc[np.arange(len(table)) != reference]


def _index(labels: Sequence[Hashable]) -> pd.Index:
    import pandas as pd

    return pd.Index(labels, name="group", tupleize_cols=False)


def _doubt_groups(sizes: Mapping[Hashable, int], fits: Mapping[Hashable, GTFit]) -> None:
    if tiny := [label for label, n in sizes.items() if n < FEWEST_PERSONS]:
        doubt(
            f"Group {listing(tiny)} has fewer than {FEWEST_PERSONS} persons, too few for any "
            "result of its own. Merge it with another."
        )
    if small := [label for label, n in sizes.items() if FEWEST_PERSONS <= n < FEW_PERSONS]:
        doubt(
            f"Group {listing(small)} has fewer than {FEW_PERSONS} persons, so its results are "
            "rough, and its intervals may be too narrow."
        )
    for label, fit in fits.items():
        doubt_impossible({"erho2": fit.erho2, "phi": fit.phi}, np.inf, f"group {quoted(label)}")


@on_responses
def compare_groups(
    data: TableLike,
    groups: VectorLike | TableLike | str,
    *,
    reference: Hashable | None = None,
    cuts: float | VectorLike | None = None,
    na_action: Literal["listwise", "fail", "zero"] = "listwise",
    ci_level: float = 0.95,
    conversion: TableLike | None = None,
    levels: Sequence[str] | None = None,
    **choices: Unpack[Choices],
) -> GroupComparison:
    """The precision of the total score in each group, and between groups at equal score.

    Parameters
    ----------
    data : array or DataFrame, shape (N, J)
        One row per person.
    groups : vector or str
        A label for each row, or the name of the column that has them. Rows without one are dropped.
    reference : label, optional
        The group that each other is compared with; by default everybody else.
    cuts : number or list, optional
        The lowest passing totals. They add each group's classification accuracy.
    na_action : {"listwise", "fail", "zero"}
        As in `csem_gt`.
    ci_level : float
        Level of the intervals.
    conversion, levels : optional
        As in `classification`: the cuts are then scale scores, and the levels have names.
    id, exclude, missing, reverse, scale : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.

    Returns
    -------
    GroupComparison
        `table` has each group's coefficients and SEMs with their limits. `ratios` compares the
        groups' errors at equal totals; above 1, the test is less precise in that group.

    Notes
    -----
    The ratio at equal score is Mantel and Haenszel's. Its use on error variances, and its interval,
    are csem's own.

    References
    ----------
    Brennan, R. L. (1998). Raw-score conditional standard errors of measurement in generalizability
    theory. Applied Psychological Measurement, 22(4), 307–331.
    https://doi.org/10.1177/014662169802200401

    Mantel, N., & Haenszel, W. (1959). Statistical aspects of the analysis of data from
    retrospective studies of disease. Journal of the National Cancer Institute, 22(4), 719–748.
    https://doi.org/10.1093/jnci/22.4.719

    Examples
    --------
    >>> import csem
    >>> data = csem.datasets.simulate_likert(600, 10, rng=1)
    >>> result = csem.compare_groups(data, ["north", "south"] * 300)
    >>> result.ratios["ratio"].round(2).to_dict()
    {'north': 1.01, 'south': 0.99}
    """
    import pandas as pd

    level = check.confidence(ci_level)
    grouped = load_groups(data, groups, reference, {**choices, "na_action": na_action})
    everybody, counts = grouped.responses, np.bincount(grouped.codes)
    ends = possible_totals(everybody)
    if cuts is None and not (levels is None and conversion is None):
        raise DataError("A conversion and levels go with cuts.", Remedy("Add {}.", cuts=...))
    stated = None if cuts is None else StatedCuts.checked(cuts, None, levels, conversion)
    if stated:
        checked_cuts(stated.unscaled()[0], "cuts", *ends)
    sizes: dict[Hashable, int] = {EVERYBODY: everybody.n_persons}
    sizes |= zip(grouped.labels, counts.tolist(), strict=True)
    order = np.argsort(grouped.codes.astype(np.uint8), kind="stable")  # Bytes sort in linear time.
    members = [None, *np.split(order, np.cumsum(counts)[:-1])]
    fits, decided, rows = {}, {}, []
    for (label, n), positions in zip(sizes.items(), members, strict=True):
        row: dict[str, Any] = {"n_persons": n}
        if n >= FEWEST_PERSONS or positions is None:
            persons = everybody if positions is None else in_rows(everybody, positions)
            with gathering():  # The data have been examined, once.
                fits[label] = csem_gt(persons, na_action=na_action, ci_level=level)
            row |= _precision(fits[label], level)
            if stated:
                if result := _decisions(label, persons, stated, ends):
                    decided[label] = result
                row |= {name: getattr(result, name, np.nan) for name in _DECISIONS}
        rows.append(row)
    _doubt_groups(dict(list(sizes.items())[1:]), fits)
    return GroupComparison(
        n_persons=everybody.n_persons,
        n_dropped=everybody.n_dropped,
        n_groups=len(grouped.labels),
        n_missing=everybody.n_missing,
        ci_level=level,
        table=pd.DataFrame(rows, _index(list(sizes))),
        ratios=_ratios(grouped, fits[EVERYBODY], level),
        fits=fits,
        _codes=grouped.codes,
        _reference=grouped.reference,
        _cuts=stated.cuts.tolist() if stated else [],
        by_cut=_by_cut(decided, stated) if stated else None,
    )
