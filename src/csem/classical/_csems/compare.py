"""Every method that applies, side by side."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from csem._backend import Array, to_host
from csem._calls import DataError
from csem._calls import options as check
from csem._data import AllChoices, on_responses
from csem._data.column_groups import Grouping
from csem._data.score_scale import Conversion, load_conversion
from csem._data.tables import TableLike
from csem._maths.variances import root
from csem.classical._csems.binomial import csem_binomial, csem_compound_binomial, csem_lord_keats
from csem.classical._csems.by_score import ByScore
from csem.classical._csems.scale import cssem_polynomial, total_score_csem
from csem.classical._input import Scores
from csem.classical._result import CSEMComparison
from csem.gt import csem_gt


def _slopes(table: Conversion, totals: Array, degree: int | None) -> tuple[Array, int]:
    """The slope at each total, from the whole table, so that it does not depend on the sample."""
    if (totals % 1).any():
        raise DataError("A conversion table needs whole total scores, and these are not.")
    table.covering(int(totals[0]), int(totals[-1]))
    highest = min(10, len(table.raw) - 1) if degree is None else degree
    unit = cssem_polynomial(np.c_[table.raw, np.ones(len(table.raw))], np.c_[table], highest)
    degree = unit.degree if degree is None else len(unit.cssem)
    return unit.cssem[degree - 1][totals.astype(int) - table.raw[0]], degree


@on_responses
def compare_csem(
    data: TableLike,
    strata: Grouping | None = None,
    conversion: TableLike | None = None,
    *,
    n_parts: int | None = None,
    degree: int = 2,
    min_count: int = 20,
    scale_degree: int | None = None,
    **choices: Unpack[AllChoices],
) -> CSEMComparison:
    """The CSEM at each observed total score by every method that applies.

    Always gt_absolute, gt_relative (the full estimator), thorndike, feldt_qualls,
    mollenkopf_feldt and anova; for 0/1 data also lord, lord_keats and, given `strata`,
    compound_binomial.

    Parameters
    ----------
    data : DataFrame or array
        One row per person, and one column per item.
    strata : optional
        As in `stratified_alpha`.
    conversion : table or vector, optional
        As in `csem_binomial`. It adds the scale-score metric.
    n_parts, degree, min_count
        As in `csem_feldt_qualls` and `csem_mollenkopf_feldt`.
    scale_degree : int, optional
        Of the polynomial through the conversion table; by default chosen from 1 to 10 as
        `PolynomialCSSEM.degree` is.
    na_action, id, exclude, missing, reverse, scale : optional
        What to do with missing answers; which columns label the persons or are no items; codes for
        a missing answer; and items to reverse. See `csem_gt`.

    Returns
    -------
    CSEMComparison
        Its `table` has, for each total, the `count` and a column `csem_<method>` for each method;
        with a conversion table also `scale_score` and `cssem_<method>`.

    References
    ----------
    Brennan, R. L. (1998). Raw-score conditional standard errors of measurement in generalizability
    theory. Applied Psychological Measurement, 22(4), 307–331.
    https://doi.org/10.1177/014662169802200401

    Feldt, L. S., & Brennan, R. L. (1989). Reliability. In R. L. Linn (Ed.), Educational measurement
    (3rd ed., pp. 105–146). American Council on Education; Macmillan.

    Examples
    --------
    >>> import csem
    >>> result = csem.compare_csem(csem.datasets.iowa_like())
    >>> result.table.loc[20, ["csem_gt_relative", "csem_lord"]].round(2).tolist()
    [3.04, 3.2]
    """
    import pandas as pd

    table = None if conversion is None else load_conversion(conversion)
    scale_degree = check.optional_whole("scale_degree", scale_degree, 1, 50)
    degree = check.whole("degree", degree, 0, 50)
    scores = Scores(
        data,
        strata,
        why_listwise=[
            "The comparison needs complete rows, so that all methods see the same persons."
        ],
        scales="g-study",
        **choices,
    )
    if strata is not None:
        scores.require_binary("The compound binomial, which is what strata are for here,")
    by_score, responses = ByScore(scores, min_count), scores.checked
    totals = by_score.groups.scores
    fit = csem_gt(responses, method="full", smooth_degree=None)
    variances = {
        "thorndike": by_score.thorndike(),
        "feldt_qualls": by_score.feldt_qualls(n_parts),
        "mollenkopf_feldt": by_score.mollenkopf_feldt(n_parts, min(degree, len(totals) - 1)),
        "anova": by_score.anova(),
    }
    raw = {
        label: np.interp(totals, *total_score_csem(fit, estimator))
        for label, estimator in (("gt_absolute", "absolute"), ("gt_relative", "relative_full"))
    } | {name: root(variance, truncate=False) for name, variance in variances.items()}
    models = {}
    if scores.binary:
        models["lord"] = csem_binomial(scores.n_items, table and np.c_[table]).table
        models["lord_keats"] = csem_lord_keats(responses).table
    if strata is not None:
        models["compound_binomial"] = csem_compound_binomial(
            responses, strata, table and np.c_[table]
        ).by_score
    models = {name: model.loc[totals] for name, model in models.items()}
    raw |= {name: model["csem"].to_numpy() for name, model in models.items()}
    columns = {"count": by_score.groups.sizes} | {f"csem_{n}": to_host(v) for n, v in raw.items()}
    if table is not None:
        slopes, scale_degree = _slopes(table, totals, scale_degree)
        columns["scale_score"] = table.scale[totals.astype(int) - table.raw[0]]
        for name, csem in raw.items():
            exact = name in models and "cssem" in models[name]
            columns[f"cssem_{name}"] = models[name]["cssem"].to_numpy() if exact else slopes * csem
    return CSEMComparison(
        pd.DataFrame(columns, index=pd.Index(totals, name="score")),
        tuple(raw),
        None if table is None else scale_degree,
        responses.n_persons,
        responses.n_items,
        responses.n_dropped,
    )
