"""Every column of `estimates` and `by_score`, declared once.

A declaration gives the name, the meaning, how the column is computed and what that needs. The
tables, the data dictionary and the list in the manual all follow from it.
"""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache, partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from csem._backend import Array, Place, kernel, namespace, sqrt
from csem._maths.intervals import normal_quantile
from csem._maths.variances import normal_limits, root, standard_error
from csem.gt import _kernels as k
from csem.gt._columns.intervals import IntervalFactors, calibrated_limits
from csem.gt._columns.shrinkage import Shrinkage, person_variances
from csem.gt._estimate.pooled import Constants
from csem.gt._estimate.rows import RowStatistics
from csem.gt._settings import Settings

Need: TypeAlias = Literal["groups", "smoother", "factors", "shrinkage", "bootstrap"]


class Lookups(NamedTuple):
    """What columns take from the whole sample. Only those that are needed are filled in."""

    constants: Constants
    scores: Array = None
    sizes: Array = None
    smoothed: dict[str, Array] | None = None
    factors: IntervalFactors | None = None
    shrinkage: Shrinkage | None = None


class ColumnBlock:
    """`block[name]` is a column for some persons, computed once."""

    def __init__(
        self,
        rows: RowStatistics,
        boot: dict[str, Array],
        codes: Array,
        lookups: Lookups,
        settings: Settings,
        two_valued: bool | Array,
    ) -> None:
        self.rows, self.boot, self.codes, self.lookups = rows, boot, codes, lookups
        self.settings, self.two_valued = settings, two_valued
        self.xp = namespace(rows.s2)
        self.z = normal_quantile(settings.ci_level)
        self.answered_items = lookups.constants.answered_items(rows.own)
        self.columns = catalogue(settings)
        self.length = self.answered_items.d / lookups.constants.complete.d
        """The person's D over the D that the smoother's curve is for."""
        self._known: dict[Hashable, Array] = {}

    def __getitem__(self, name: str) -> Array:
        column = self.columns[name]
        return self.once(column.compute, *column.arguments)

    def once(self, function: Callable[..., Array], *arguments: str) -> Array:
        if (function, arguments) not in self._known:
            self._known[function, arguments] = function(self, *arguments)
        return self._known[function, arguments]

    def of_group(self, table: Array) -> Array:
        """Each person's entry in a table by group. Without `codes`, each person is a group."""
        return table if self.codes is None else self.xp.take(table, self.codes)

    def in_fit(self, values: Array) -> Array:
        if not self.settings.exclude_extremes:
            return values
        return self.xp.where(self["extreme"], self.xp.nan, values)


class Column(NamedTuple):
    """`name` may hold {e} for an estimator, {t} for an error type and {s} for a source of SEs."""

    name: str
    meaning: str
    compute: Callable[..., Array]
    """Takes a `ColumnBlock` and the values of the name's placeholders."""
    needs: tuple[Need, ...] = ()
    at_score: Callable[..., Array] | None = None
    """Its values in `by_score`, from `Lookups`; by default the mean of those not missing."""
    role: Literal["shown", "pooled", "fitted"] = "shown"
    """A pooled column is in `by_score` only, as the root of its mean. A fitted one is private."""
    dtype: type | None = None
    """The column's type, unless it is the float type of the input."""
    arguments: tuple[str, ...] = ()


def _error_variance(b: ColumnBlock, e: str) -> Array:
    return k.error_variance(
        b.rows.s2, b.rows.c, b.answered_items.sigma2_i, b.answered_items.estimators[e]
    )


def _sampling_variance(b: ColumnBlock, s: str, e: str) -> Array:
    if s == "boot":
        return b.boot[f"sampling_var_boot_{e}"]
    x, residual = b.answered_items, b.lookups.constants.sigma2.residual
    t = k.gaussian_sampling_variance(residual, x.item_spread, x.n, x.estimators[e])
    return b.xp.zeros_like(b.rows.s2) + t


def _limits(b: ColumnBlock, s: str, e: str) -> tuple[Array, ...]:
    xp, csem = b.xp, b[f"csem_{e}"]
    if s == "analytic" or b.settings.ci_method == "normal":
        return normal_limits(csem, b[f"se_{s}_{e}"], b.z)
    limits = b.boot[f"low_{e}"], b.boot[f"up_{e}"]
    return tuple(xp.where(xp.isnan(csem), xp.nan, xp.maximum(limit, 0.0)) for limit in limits)


def _calibrated(b: ColumnBlock, t: str) -> tuple[Array, Array]:
    assert b.lookups.factors is not None
    limits = partial(
        calibrated_limits,
        b.rows,
        b.answered_items,
        b.lookups.factors,
        b.lookups.constants,
        z=b.z,
        relative=t == "relative",
    )
    if isinstance(b.two_valued, bool):
        return limits(two_valued=b.two_valued)
    # Under a trace, or in a batch, it is not known which rule holds.
    either = zip(limits(two_valued=True), limits(two_valued=False), strict=True)
    low, up = (b.xp.where(b.two_valued, *ends) for ends in either)
    return low, up


def _shrunk_variances(b: ColumnBlock) -> tuple[Array, Array]:
    assert b.lookups.shrinkage is not None
    return person_variances(b.rows, b.lookups.shrinkage)


def _shrunk_csem(b: ColumnBlock, t: str, own: bool) -> Array:
    curve, shrunk = b.once(_shrunk_variances)
    one_item = (shrunk if own else curve)[..., k.ERROR_TYPES.index(t), :]
    return sqrt(one_item / b.answered_items.d)


_GENERAL = (
    Column("observed_score", "the person's mean item score", lambda b: b.rows.score),
    Column(
        "conditioning_value",
        "the value that groups persons: their mean item score, unless conditioning is given",
        lambda b: b.of_group(b.lookups.scores),
        ("groups",),
        lambda lookups: lookups.scores,
    ),
    Column(
        "group_size",
        "how many persons share that value",
        lambda b: b.of_group(b.lookups.sizes),
        ("groups",),
        lambda lookups: lookups.sizes,
        dtype=np.int64,
    ),
    Column(
        "extreme",
        "every response is the lowest in the data, or every one the highest",
        lambda b: b.rows.floor | b.rows.ceiling,
        dtype=bool,
    ),
    Column("cov_xim", "the covariance of the responses with the item effects", lambda b: b.rows.c),
)
_AVAILABLE = (
    Column(
        "n_answered",
        'under na_action="available": the number of responses',
        lambda b: Place.of(b.rows.s2).indices(b.xp.zeros_like(b.rows.s2) + b.answered_items.n),
        dtype=np.int64,
    ),
    Column(
        "adjusted_score",
        'under "available" too: the mean that the person would be expected to get over all items',
        lambda b: b.rows.score - (b.rows.own.effect if b.rows.own else 0.0),
    ),
)
_ESTIMATES = (
    Column("error_var_{e}", "the error variance V of the mean item score", _error_variance),
    Column(
        "csem_{e}",
        "the CSEM from the person's own responses alone, √V; missing where V is negative. In the "
        "table by total (summary.csv), csem_absolute and csem_relative are the smoother's instead",
        lambda b, e: root(b[f"error_var_{e}"], truncate=b.settings.truncate_negative_error_var),
    ),
)
_UNCERTAINTY = (
    Column("sampling_var_{s}_{e}", "the sampling variance T of V", _sampling_variance),
    Column(
        "se_{s}_{e}",
        "the standard error of the CSEM, √(T/(4V)); missing unless V is positive",
        lambda b, s, e: standard_error(b[f"sampling_var_{s}_{e}"], b[f"error_var_{e}"]),
    ),
    Column(
        "ci_low_{s}_{e}",
        "the CSEM less z standard errors, or the lower limit by ci_method; at least 0",
        lambda b, s, e: b.once(_limits, s, e)[0],
    ),
    Column(
        "ci_up_{s}_{e}",
        "the upper limit of that interval",
        lambda b, s, e: b.once(_limits, s, e)[1],
    ),
)
_SMOOTHED = (
    Column(
        "smoothed_error_var_{e}",
        "the smoother's error variance at the person's score and test length",
        lambda b, e: b.in_fit(b.of_group(b.lookups.smoothed[e]) / b.length),
        ("groups", "smoother"),
        lambda lookups, e: lookups.smoothed[e],
    ),
    Column(
        "smoothed_csem_{e}",
        "its root: by default Brennan's quadratic; missing where that is negative",
        lambda b, e: root(b[f"smoothed_error_var_{e}"], truncate=False),
        ("groups", "smoother"),
        lambda lookups, e: root(lookups.smoothed[e], truncate=False),
    ),
    Column(
        "fitted_error_var_{e}",
        "V of the persons in the smoother's sample",
        lambda b, e: b.in_fit(b[f"error_var_{e}"] * b.length),
        role="fitted",
    ),
)
_CALIBRATED = (
    Column(
        "ci_low_{t}",
        "the calibrated lower limit of the CSEM: the one to report",
        lambda b, t: b.once(_calibrated, t)[0],
        ("factors",),
    ),
    Column(
        "ci_up_{t}",
        "the calibrated upper limit",
        lambda b, t: b.once(_calibrated, t)[1],
        ("factors",),
    ),
)
_SHRUNK = (
    Column(
        "shrunk_csem_{t}",
        "the CSEM to report for a person, given their score and how consistently they answered",
        lambda b, t: _shrunk_csem(b, t, own=True),
        ("shrinkage",),
    ),
    Column(
        "curve_csem_{t}",
        "the CSEM to report for a score: that of a typical person who has it",
        lambda b, t: _shrunk_csem(b, t, own=False),
        ("shrinkage",),
    ),
)
_POOLED = (
    Column(
        "pooled_csem_{e}",
        "in by_score only: the root of the mean V at that score",
        _error_variance,
        role="pooled",
    ),
)
_BY_ESTIMATOR = (*_ESTIMATES, *_UNCERTAINTY, *_SMOOTHED)
DECLARED = (*_GENERAL, *_AVAILABLE, *_BY_ESTIMATOR, *_CALIBRATED, *_POOLED, *_SHRUNK)
_WORDS = {"analytic": "analytical", "boot": "bootstrap"}


def is_column_name(name: str) -> bool:
    """Whether a fit with some settings has this column."""
    parts = {"e": r"(absolute|relative_\w+)", "t": "(absolute|relative)", "s": "(analytic|boot)"}
    return any(re.fullmatch(column.name.format(**parts), name) for column in DECLARED)


def _filled(columns: Iterable[Column], **values: str) -> Iterator[Column]:
    which = ", ".join(_WORDS.get(value, value) for value in values.values())
    for column in columns:
        yield column._replace(
            name=column.name.format(**values),
            meaning=f"{column.meaning} ({which})",
            needs=("bootstrap",) if values.get("s") == "boot" else column.needs,
            arguments=tuple(values.values()),
        )


@lru_cache(maxsize=64)
def catalogue(settings: Settings) -> dict[str, Column]:
    """The columns of a fit with these settings, in the order of its tables."""
    columns = list(_GENERAL)
    if settings.na_action == "available":
        columns += _AVAILABLE
    for e in settings.estimators:
        columns += _filled(_ESTIMATES, e=e)
        for s in settings.se_sources:
            columns += _filled(_UNCERTAINTY, s=s, e=e)
        if settings.smooth_degree is not None:
            columns += _filled(_SMOOTHED, e=e)
    for t in sorted(settings.error_type):
        columns += _filled(_CALIBRATED, t=t)
    for e in settings.estimators:
        columns += _filled(_POOLED, e=e)
    for t in sorted(settings.error_type):
        columns += _filled(_SHRUNK, t=t)
    return {column.name: column for column in columns}


class Inputs(NamedTuple):
    """What columns take from the persons of one part."""

    rows: RowStatistics
    boot: dict[str, Array]
    codes: Array


@kernel
def derive(
    inputs: Inputs,
    lookups: Lookups,
    *,
    names: tuple[str, ...],
    settings: Settings,
    two_valued: bool,
) -> tuple[Array, ...]:
    """The columns `names` for some persons."""
    block = ColumnBlock(inputs.rows, inputs.boot, inputs.codes, lookups, settings, two_valued)
    return tuple(block[name] for name in names)
