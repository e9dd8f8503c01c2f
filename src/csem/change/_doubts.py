"""What the scores of two occasions leave in doubt."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from csem._calls import Doubt, Elsewhere, Gravity, Remedy, quoted
from csem._data import Responses
from csem._present.words import in_digits, some_of
from csem.change._kernels import ScoreMoments
from csem.change._pairing import TOTAL

_FEWEST_TO_CORRELATE = 20
_LEAST_DRIFT = 0.2
"""As a share of the SEM of agreement."""
_SURE, _LEAST_RATIO = 2.576, 1.2
"""A trend of the error counts if it passes this z, and the two halves' SEMs differ this much."""


def _the(name: str) -> str:
    return "the total" if name == TOTAL else quoted(name)


def _drifts(m: ScoreMoments, level: float) -> bool:
    return abs(m.difference) > max(m.margin(level), _LEAST_DRIFT * m.sem_agreement)


def of_drift(scores: Mapping[str, ScoreMoments], level: float) -> Iterator[Doubt]:
    """The mean change of persons who should not have changed."""
    moves = [
        f"{_the(name)} {'rose' if m.difference > 0 else 'fell'} by {in_digits(abs(m.difference))}"
        for name, m in scores.items()
        if _drifts(m, level)
    ]
    if moves:
        yield Doubt(
            f"The stable persons drift: on average, {some_of(moves, 8)} points. That was counted "
            "as error. Check that they were stable, and that practice did not move them all."
        )


def _has_unequal_error(m: ScoreMoments) -> bool:
    """Whether d² rises or falls with the score. Its correlation needs no normal errors."""
    least, most = sorted((m.square_below, m.square_above))
    return abs(m.trend) * math.sqrt(m.n) > _SURE and most > _LEAST_RATIO**2 * least


def of_unequal_error(scores: Mapping[str, ScoreMoments]) -> Iterator[Doubt]:
    sems = [
        f"{in_digits(math.sqrt(m.square_below / 2))} and "
        f"{in_digits(math.sqrt(m.square_above / 2))} for {_the(name)}"
        for name, m in scores.items()
        if _has_unequal_error(m)
    ]
    if sems:
        yield Doubt(
            "The error depends on the score, so one SEM fits nobody well. Below and above the "
            f"mean, it is {'; '.join(sems[:8])}{'; …' if sems[8:] else ''}.",
            Elsewhere(
                "From the items, {} gives an error for each score.",
                command="csem change",
                function="csem.reliable_change",
            ),
        )


def _lower_alpha(occasions: Sequence[Responses]) -> float:
    j = occasions[0].n_items
    with np.errstate(all="ignore"):
        shares = [r.moments.item_variances.sum() / r.moments.total_variance for r in occasions]
    return j / (j - 1) * (1 - float(np.max(shares)))


def of_pairing(r: float, n: int, occasions: Sequence[Responses]) -> Iterator[Doubt]:
    """Reliable totals hardly fail to correlate, unless mispaired. `occasions` has any items."""
    if r >= max(0.2, 2 / n**0.5):
        return
    finding = f"The paired totals barely correlate (r = {r:.2f})"
    cause = "The rows may be paired wrongly, as by a running number."
    remedy = Remedy("Check the column that labels the persons, and name it with {}.", id=...)
    if not occasions:
        if r < 0.2 and n >= _FEWEST_TO_CORRELATE:
            yield Doubt(f"{finding}.", cause, remedy)
    elif r < (alpha := _lower_alpha(occasions)) / 2 and alpha > 0.3:
        although = f"although alpha is {alpha:.2f} or more at each occasion"
        yield Doubt(f"{finding}, {although}.", cause, remedy, gravity=Gravity.GRAVE)
