"""`empirical_reliability`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from csem._backend import Array
from csem._calls import DataError, Doubt, Elsewhere, Remedy, counted, hand_in, listing
from csem._calls import options as check
from csem._data.checks.examine import repeated_persons
from csem._data.labels import Levels
from csem._data.score_scale import checked_cuts, checked_levels
from csem._data.tables import TableLike, VectorLike
from csem._present import Result
from csem.scoring._empirical import statistics
from csem.scoring._empirical.result import EmpiricalReliability
from csem.scoring._empirical.scores import PersonScores, doubts_of, load_groups, load_scores
from csem.scoring._estimators import SHRUNK, ScoreEstimator

FEW_PERSONS = 30
_TOO_GOOD = 0.995
_FAR_CUT = 25
"""In standard errors."""
_WIDE_GAP = 3
"""In interquartile ranges: four SDs of a normal distribution."""


def precision_of(
    scores: PersonScores,
    groups: Sequence[Levels] = (),
    cuts: Array = None,
    levels: list[str] | None = None,
    ci_level: float = 0.95,
) -> EmpiricalReliability:
    """The result, without its doubts."""
    finite, labels = scores.is_finite, scores.persons.labels
    score, se = (values[finite].astype(float) for values in (scores.score, scores.se))
    if not finite.all():
        labels = np.flatnonzero(finite) if isinstance(labels, range) else labels[finite]
    overall: dict[str, Any] = dict.fromkeys(statistics.OF_DECISIONS)
    overall |= statistics.overall(score, se, scores.estimator in SHRUNK, ci_level, cuts)
    return EmpiricalReliability(
        n_dropped=scores.persons.n_dropped + len(finite) - len(score),
        **overall,
        estimator=scores.estimator,
        ci_level=ci_level,
        _score=score,
        _se=se,
        _labels=labels,
        _unit=scores.unit,
        _groups=[[each.name, each.codes, each.labels] for each in groups],
        _cuts=cuts,
        _levels=levels,
    )


def _check_cuts(cuts: Array, scores: PersonScores) -> Iterator[Doubt]:
    """A few persons may well all be in one level. A cut far beyond them is in other units."""
    score, se = scores.score[scores.is_finite], scores.se[scores.is_finite]
    low, high = score.min(), score.max()
    outside = cuts[(cuts <= low) | (cuts > high)]
    words = (
        f"The cut {listing(outside.tolist())} lies outside the scores, which run from {low:.4g} to "
        f"{high:.4g}, so everybody is on one side of it. Give cuts in the units of the scores.",
        Remedy("For scale scores, use {}.", transform=...) if scores.unit == "θ" else "",
    )
    if (np.maximum(low - cuts, cuts - high) > max(high - low, _FAR_CUT * np.median(se))).any():
        raise DataError(*words)
    if len(outside) and len(score) >= FEW_PERSONS:
        yield Doubt(*words)


def _of_outliers(score: Array) -> Iterator[Doubt]:
    """Scores beyond a wide gap, as missing codes are. They would pass for true variance."""
    low, high = np.quantile(score, [0.25, 0.75])
    if len(score) < FEW_PERSONS or low == high:
        return
    values = np.unique(score)
    cluster = np.r_[0, np.cumsum(np.diff(values) > _WIDE_GAP * (high - low))]
    is_usual = cluster == cluster[np.searchsorted(values, np.median(score))]
    if len(apart := values[~is_usual]):
        yield Doubt(
            f"The score {listing(apart.tolist())} lies far from the others, which run from "
            f"{values[is_usual][0]:.4g} to {values[is_usual][-1]:.4g}. It was used as it is, which "
            "raises the reliability.",
            Remedy("If it is a missing code, use {}.", missing=apart[:8].tolist()),
            Elsewhere("If it is a missing code, set it to {}.", function="NaN"),
        )


def impossible(result: EmpiricalReliability, whom: list[str]) -> Doubt:
    words: list[str | Remedy] = [
        f"Not a possible result for {listing(whom)}: the reliability is negative or undefined, "
        "since the scores vary less than their errors alone would make them. Huge errors at an end "
        "of the scale can do this, so report the SEM by decile or level instead."
    ]
    if result._unit == "score":
        words.append("Check that the standard errors are in the units of the scores.")
        advice = "If the scores are posterior means, use {}."
    else:
        words.append(Remedy("A narrower {} limits those errors.", score_range=...))
        advice = "Or score with {} instead."
    return Doubt(*words, "" if result.estimator in SHRUNK else Remedy(advice, estimator="EAP"))


def _of_result(result: EmpiricalReliability) -> Iterator[Doubt]:
    if result.n_persons == 1:
        return
    if result.n_persons < FEW_PERSONS:
        yield Doubt(
            f"With {counted(result.n_persons, 'person')}, the reliability is rough, and its "
            "interval may be too narrow."
        )
    if result._unit == "score" and result.reliability > _TOO_GOOD:
        yield Doubt(
            f"A reliability of {result.reliability:.4f} is hardly possible. Check that the "
            "standard errors are in the units of the scores, and not those of θ."
        )
    if not result.reliability >= 0:
        yield impossible(result, ["everybody"])
    if (table := result.by_group) is not None:
        names = np.array([f"{variable} {group}" for variable, group in table.index])
        if len(small := names[table["n_persons"] < FEW_PERSONS]):
            yield Doubt(
                f"Group {listing(small.tolist())} has fewer than {FEW_PERSONS} persons, so its "
                "results are rough, and its interval may be too narrow."
            )
        if len(negative := names[~(table["reliability"] >= 0) & (table["n_persons"] > 1)]):
            yield impossible(result, negative.tolist())


@check.public
def empirical_reliability(
    scores: VectorLike | Result,
    se: VectorLike | None = None,
    *,
    estimator: ScoreEstimator | None = None,
    groups: VectorLike | TableLike | Sequence[object] | None = None,
    cuts: float | VectorLike | None = None,
    levels: Sequence[str] | None = None,
    ci_level: float = 0.95,
) -> EmpiricalReliability:
    """The reliability of scores with standard errors: overall, by group, by level and at each cut.

    Parameters
    ----------
    scores : vector, IRTFit, IRTScores or RaschFit
        Each person's θ or scale score. A result brings its own standard errors and estimator, and
        its scale scores if it has any.
    se : vector, optional
        The standard error of each score in a vector, in the same units.
    estimator : {"ML", "WLE", "EAP", "MAP"}, optional
        How a vector of scores was estimated, which decides the formula; "ML" by default.
    groups : vector or table, optional
        A label for each person, or a table with a column for each variable, such as sex and grade.
    cuts : number or list, optional
        The lowest score of each level but the first, in the units of the scores.
    levels : list of str, optional
        The names of the levels, from the lowest: one more than there are cuts.
    ci_level : float
        Level of the intervals, and of each person's band.

    Returns
    -------
    EmpiricalReliability
        `reliability` with its limits, and `sem`; with cuts, `accuracy` and `consistency`.
        `by_group`, `by_level`, `by_cut` and `by_decile` are the tables of a technical report.

    Notes
    -----
    With v the variance of the scores and m the mean of se², the reliability is 1 − m/v for "ML" and
    "WLE": the marginal reliability of technical reports, and the separation reliability of Rasch
    programs. For "EAP" and "MAP", which are drawn towards the mean, it is v/(v + m). Its interval
    is csem's own.

    References
    ----------
    Green, B. F., Bock, R. D., Humphreys, L. G., Linn, R. L., & Reckase, M. D. (1984). Technical
    guidelines for assessing computerized adaptive tests. Journal of Educational Measurement, 21(4),
    347–360. https://doi.org/10.1111/j.1745-3984.1984.tb01039.x

    Rudner, L. M. (2001). Computing the expected proportions of misclassified examinees. Practical
    Assessment, Research & Evaluation, 7(14). https://doi.org/10.7275/an9m-2035

    Examples
    --------
    >>> import csem
    >>> fit = csem.fit_irt(csem.datasets.iowa_like())
    >>> result = csem.empirical_reliability(fit, cuts=[-1, 0.5], levels=["Low", "Middle", "High"])
    >>> round(result.reliability, 2), round(result.accuracy, 2)
    (0.89, 0.85)
    >>> result.by_level["n"].to_dict()
    {'Low': 461, 'Middle': 1648, 'High': 891}
    """
    level = check.confidence(ci_level)
    marks = None if cuts is None else checked_cuts(cuts, "cuts")
    names = checked_levels(levels, marks)
    found = load_scores(scores, se, estimator)
    hand_in([*repeated_persons(found.persons.labels), *doubts_of(found)])
    # A single person who has been scored can still be put in a level.
    if (n := int(found.is_finite.sum())) < (1 if se is None else 2):
        raise DataError(
            f"A reliability needs at least 2 persons with finite scores; there are {n}."
        )
    if se is not None:
        hand_in(_of_outliers(found.score[found.is_finite]))
    if marks is not None:
        hand_in(_check_cuts(marks, found))
    variables = [] if groups is None else load_groups(groups, found)
    result = precision_of(found, variables, marks, names, level)
    hand_in(_of_result(result))
    return result
