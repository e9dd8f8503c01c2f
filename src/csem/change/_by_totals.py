"""Change in a total alone: the reliable change index of Jacobson and Truax (1991)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from csem._backend import Place, precise
from csem._calls import About, DataError, Remedy, counted, doubt, hand_in, listing, quoted
from csem._calls import options as check
from csem._maths.intervals import normal_quantile, t_quantile
from csem.change import _kernels as k
from csem.change._doubts import of_drift, of_pairing, of_unequal_error
from csem.change._input import column, examined_totals, moments_of, require_sample
from csem.change._pairing import Paired
from csem.change._result import JACOBSON_TRUAX, ReliableChange

_FEW_FOR_AN_SD = 30


def for_each_score(
    option: str, value: Any, names: Sequence[str], **limits: float
) -> list[float | None]:
    """A manual's figure for each column of totals, in their order or by their names."""
    if value is None:
        return [None] * len(names)
    if hasattr(value, "keys"):
        by_name: Mapping[str, Any] = {str(name): x for name, x in value.items()}
        values = [by_name[name] for name in names if name in by_name]
    else:
        values = check.one_or_more(value) if getattr(value, "ndim", 1) else [value]
    if len(values) != len(names):
        raise DataError(About(option), f"give one number for each score: {listing(names)}.")
    return [check.number(option, x, **limits) for x in values]


def _sd_of_first(m: k.ScoreMoments, name: str) -> float:
    remedy = Remedy("Give the SD of the sample that the reliability is from, with {}.", sd=...)
    persons = counted(round(m.n), "person")
    if not m.var_first > 0:
        raise DataError(f"The first {quoted(name)} of {persons} has no SD.", remedy)
    if m.n < _FEW_FOR_AN_SD:
        doubt(f"The error rests on the SD of only {persons}.", remedy)
    return math.sqrt(m.var_first)


def change_of_totals(
    paired: Paired,
    name: str,
    reliability: float | None,
    sd: float | None,
    na_action: str,
    level: float,
) -> ReliableChange:
    """`paired` has one column. Without a `reliability`, it has stable persons."""
    paired = examined_totals(paired, name, na_action)
    if not (n := len(paired.kept)):
        raise DataError(f"Nobody has the score {quoted(name)} both times. Check the columns.")
    require_sample(paired, 1)
    first, second = column(paired.first), column(paired.second)
    m, n_stable = moments_of(first, second, paired.stable), 0
    if reliability is None:
        sem, n_stable = m.sem_agreement, round(m.n)
        if not sem > 0:
            raise DataError(
                f"Every stable person's {quoted(name)} is the same both times, so there is no "
                "error to estimate. Check that the occasions are not copies of each other."
            )
        hand_in(of_pairing(m.correlation, n_stable, ()))
        hand_in([*of_drift({name: m}, level), *of_unequal_error({name: m})])
    else:
        sd = sd or _sd_of_first(m, name)
        sem = sd * math.sqrt(1 - reliability)
    se, df = math.sqrt(2) * sem, n_stable or math.inf
    with precise(first):
        columns = k.jacobson_truax(first, second, se, t_quantile(df, level))
        xp = Place.of(first).xp
        n_down, n_up = (int(xp.count_nonzero(columns[-1] == sign)) for sign in (-1, 1))
    return ReliableChange(
        n_persons=n,
        n_dropped=paired.n_dropped,
        n_stable=n_stable,
        df=df,
        occasion_factor=None,
        n_up=n_up,
        n_down=n_down,
        drift=m.difference if n_stable else None,
        sem_agreement=sem if n_stable else None,
        sdc=normal_quantile(level) * se,
        n_items=None,
        ci_level=level,
        _columns=columns,
        _labels=range(n) if paired.first.rows is None else paired.first.rows,
        _model=None,
        _whole=False,
        _stable=paired.stable,
        _kept=paired.kept,
        score=name,
        method=JACOBSON_TRUAX,
        reliability=reliability,
        sd=sd,
    )
