"""`retest`."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from csem._backend import Place, precise
from csem._calls import DataError, doubt, hand_in, listing
from csem._calls import options as check
from csem._data import NA_ACTIONS, AllChoices, Choices, NaAction, on_responses
from csem._data.column_groups import Grouping
from csem._data.tables import TableLike, VectorLike
from csem.change._doubts import of_drift, of_pairing, of_unequal_error
from csem.change._input import main_score, moments_of, subscales_of
from csem.change._kernels import ScoreMoments
from csem.change._pairing import load_paired
from csem.change._retest.kernels import statistics
from csem.change._retest.result import Retest
from csem.change._retest.scores import RetestScores, from_items, given_totals

_FEW_PERSONS = 30
_OF_ITEMS = ["floor", "ceiling", "alpha"]


def _examine(scores: RetestScores, moments: dict[str, ScoreMoments], level: float) -> None:
    same = [name for name, m in moments.items() if not m.square > 0]
    if len(same) == len(moments):
        raise DataError(
            "Every person's scores are the same both times, so there is no error to estimate. "
            "Check that the occasions are not copies of each other."
        )
    if same:
        doubt(
            f"Everybody's score {listing(same)} is the same both times. Check that it is no copy."
        )
    main = moments[main_score(scores.names)]
    hand_in(of_pairing(main.correlation, round(main.n), scores.occasions))
    if (fewest := min(round(m.n) for m in moments.values())) < _FEW_PERSONS:
        doubt(f"With {fewest} persons, the estimates are rough and their limits are unchecked.")
    hand_in([*of_drift(moments, level), *of_unequal_error(moments)])


@on_responses
def retest(
    first: TableLike | VectorLike,
    second: TableLike | VectorLike,
    subscales: Grouping | None = None,
    *,
    totals: bool = False,
    ci_level: float = 0.95,
    na_action: NaAction = "listwise",
    **choices: Unpack[Choices],
) -> Retest:
    """Test-retest reliability and measurement error, of a total and its subscales.

    Use it for persons who answered twice, and should not have changed in between.

    Parameters
    ----------
    first, second : array or DataFrame, shape (N, J), or vectors
        The same items at two occasions, paired as in `reliable_change`. Vectors are totals.
    subscales : dict or list, optional
        The columns of `first` in each subscale, as in `subscores`. The total has all items.
    totals : bool
        Each column is a score already, and no item.
    ci_level : float
        Level of the intervals, the smallest detectable change and the limits of agreement.
    na_action : {"listwise", "available", "fail", "zero"}
        Each score uses the persons who have it both times. By default that takes all of its items.
        Under "available", a score is prorated if at least half of them were answered.
    id, exclude, missing, reverse : optional
        Which columns label the persons or are no items; codes for a missing answer; and items to
        reverse. See `csem_gt`.
    scale : (lowest, highest), optional
        The possible answers, for the floor, the ceiling and `reverse`. By default those that occur.

    Returns
    -------
    Retest
        `table` has a row for each score, with the ICCs, the SEM, the smallest detectable change
        `sdc`, the limits of agreement, the floor, the ceiling and alpha. `plot` draws Bland and
        Altman's figure.

    Notes
    -----
    The ICCs are ICC(A,1) and ICC(C,1), for one sitting, with the limits that SPSS and psych give.
    Those are too narrow if many scores lie at the floor, or if a few persons change a lot. The
    limits of the SEM allow for that, and are csem's own.

    References
    ----------
    Bland, J. M., & Altman, D. G. (1986). Statistical methods for assessing agreement between two
    methods of clinical measurement. The Lancet, 327(8476), 307–310.

    de Vet, H. C. W., Terwee, C. B., Knol, D. L., & Bouter, L. M. (2006). When to use agreement
    versus reliability measures. Journal of Clinical Epidemiology, 59(10), 1033–1039.
    https://doi.org/10.1016/j.jclinepi.2005.10.015

    McGraw, K. O., & Wong, S. P. (1996). Forming inferences about some intraclass correlation
    coefficients. Psychological Methods, 1(1), 30–46. https://doi.org/10.1037/1082-989X.1.1.30

    Examples
    --------
    >>> import csem
    >>> first, second = csem.datasets.simulate_retest(60, 10, rng=1)
    >>> result = csem.retest(first, second, {"body": "item01-item04", "mood": "item05-item10"})
    >>> result.table[["icc_agreement", "sem_agreement", "sdc"]].round(2)
           icc_agreement  sem_agreement   sdc
    score
    total           0.77           2.96  8.21
    body            0.65           1.58  4.38
    mood            0.72           2.09  5.80
    """
    import pandas as pd

    level = check.confidence(ci_level)
    chosen: AllChoices = {**choices, "na_action": check.choice("na_action", na_action, NA_ACTIONS)}
    paired = load_paired(first, second, None, totals, chosen, "retest")
    groups = subscales_of(paired, subscales)
    scores = (
        given_totals(paired, na_action) if paired.are_totals else from_items(paired, groups, chosen)
    )
    with precise(scores.first):
        xp = Place.of(scores.first).xp
        arrays = {"first": scores.first, "second": scores.second}
        arrays = {name: xp.asarray(values, copy=True) for name, values in arrays.items()}
        arrays["difference"] = scores.second - scores.first
        n_used = int(xp.count_nonzero(~xp.all(xp.isnan(arrays["difference"]), axis=1)))
        moments = {
            name: moments_of(scores.first[:, j], scores.second[:, j])
            for j, name in enumerate(scores.names)
        }
    _examine(scores, moments, level)
    index = pd.Index(scores.names, name="score")
    table = pd.DataFrame([statistics(m, level) for m in moments.values()], index)
    items, labels = scores.of_items, scores.paired.first.rows
    table[_OF_ITEMS] = np.nan if items is None else items[_OF_ITEMS]
    coefficients = table[
        ["icc_agreement", "icc_consistency", *([] if items is None else ["alpha"])]
    ]
    if impossible := table.index[~(coefficients >= 0).all(axis=1)].tolist():
        doubt(
            f"Not a possible result: an ICC or alpha of {listing(impossible)} is negative or "
            "undefined. Its scores do not tell these persons apart."
        )
    return Retest(
        n_persons=n_used,
        n_dropped=paired.n_given - n_used,
        ci_level=level,
        na_action=na_action,
        table=table,
        scales=None if items is None else items.drop(columns=_OF_ITEMS).set_axis(index),
        arrays=arrays,
        _labels=range(len(scores.paired.kept)) if labels is None else labels,
    )
