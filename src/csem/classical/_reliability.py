"""Every coefficient that applies, with person-bootstrap intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from csem import _options as check
from csem._backend import (
    Array,
    Place,
    block_length,
    join,
    kernel,
    map_blocks,
    namespace,
    precise,
    require_memory,
    to_host,
)
from csem._backend.intervals import CI_METHODS, acceleration, replicate_interval
from csem._backend.resampling import MOST_RESAMPLES, count_blocks, replicates_per_block
from csem._display import Section, Summary, TableResult
from csem._errors import warn
from csem.classical import _kernels as k
from csem.classical._input import Scores

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(TableResult):
    """What `reliability` returns.

    Attributes
    ----------
    table : DataFrame
        By `coefficient`: estimate, sem (of the total score), and the bootstrap se, ci_low, ci_up.
    n_persons, n_items, n_dropped, n_resamples : int
    ci_method : str
    ci_level : float
    seed : int or None
    """

    table: pd.DataFrame
    n_persons: int
    n_items: int
    n_dropped: int
    n_resamples: int
    ci_method: str
    ci_level: float
    seed: int | None

    def to_dict(self) -> dict[str, Any]:
        """The scalars and the table as one flat dict: alpha, alpha_sem, alpha_ci_low, …"""
        flat = self._scalars()
        for (name, column), value in self.table.stack().items():
            flat[name if column == "estimate" else f"{name}_{column}"] = float(value)
        return flat

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot each coefficient with its interval."""
        from csem.plot._classical import plot_reliability

        return plot_reliability(self, ax)

    def _describe(self) -> Summary:
        seed = "" if self.seed is None else f", seed {self.seed}"
        note = (
            f"{100 * self.ci_level:g}% {self.ci_method} intervals from {self.n_resamples:,} "
            f"resamples of persons{seed}. sem is the standard error of measurement of the total "
            "score; se is the standard error of the coefficient."
        )
        title = f"{self.n_persons:,} persons, {self.n_items:,} items"
        return Summary("Reliability of the total score", [Section(title, self.table, note)])


@kernel
def _features(x: Array, mean: Array, membership: Array) -> Array:
    """Per-person terms whose sums give every coefficient; z is x about the item means."""
    xp, x = namespace(mean), Place.of(mean).floats(x)
    z, sizes = x - mean, xp.sum(membership, axis=0)
    strata = z @ membership
    binomial = k.compound_variance(x @ membership, sizes, xp.ones_like(sizes))[:, None]
    total = xp.sum(strata, axis=1, keepdims=True)
    return xp.concat([z, z * total, (z * z) @ membership, strata**2, binomial], axis=1)


def _coefficient(name: str, v: k.Variances, sizes: Array) -> Array:
    n = v.covariances.shape[-1]
    if name in ("alpha", "kr20"):
        return k.alpha(v, n)
    if name == "stratified_alpha":
        return k.stratified_alpha(v, sizes)
    return k.kr21(v, n) if name == "kr21" else {"feldt": k.feldt}.get(name, k.stratified_feldt)(v)


@kernel
def _from_sums(
    sums: Array, mean: Array, membership: Array, *, n_persons: int, names: tuple[str, ...]
) -> Array:
    """The coefficients, (replicate, coefficient), from sums of features over resampled persons."""
    xp, (j, h), n = namespace(sums), membership.shape, n_persons
    z, cross = sums[:, :j] / n, sums[:, j : 2 * j]
    squares, strata = sums[:, 2 * j : 2 * j + h], sums[:, 2 * j + h : 2 * j + 2 * h]
    shift = xp.sum(z, axis=1)
    covariances = (cross - n * z * shift[:, None]) / (n - 1)
    total = xp.sum(covariances, axis=1)
    varies = total * (n - 1) > 100 * xp.finfo(sums.dtype).eps * xp.sum(squares, axis=1)
    v = k.Variances(
        n,
        xp.sum(mean) + shift,
        xp.where(varies, total, xp.nan),
        covariances,
        (squares - n * (z * z) @ membership) / (n - 1),
        (strata - n * (z @ membership) ** 2) / (n - 1),
        sums[:, -1] / n,
    )
    return xp.stack([_coefficient(name, v, xp.sum(membership, axis=0)) for name in names], axis=1)


@kernel
def _resampled_sums(counts: Array, features: Array) -> Array:
    return counts @ features


@check.public
def reliability(
    data: Any,
    strata: Any = None,
    *,
    n_resamples: int = 1000,
    ci_method: str = "percentile",
    ci_level: float = 0.95,
    rng: Any = None,
    batch: int | None = None,
    progress: bool = False,
) -> Reliability:
    """Every reliability coefficient that applies, with its SEM and a bootstrap interval.

    Always alpha and feldt; kr20 and kr21 for 0/1 data; stratified_alpha, and for 0/1 data
    stratified_feldt, given `strata` (as in `stratified_alpha`). The other options are those of
    `csem_gt`, and one seed draws the same persons as its person bootstrap.
    """
    import pandas as pd

    n_resamples = check.whole("n_resamples", n_resamples, 2, MOST_RESAMPLES)
    level = check.confidence(ci_level)
    check.choice("ci_method", ci_method, CI_METHODS)
    batch, generator = check.optional_whole("batch", batch, 1), check.generator(rng)
    label = "Person bootstrap" if check.flag("progress", progress) else None
    scores = Scores(data, strata)
    names: tuple[str, ...] = ("alpha", "feldt", *(["kr20", "kr21"] * scores.binary))
    if strata is not None:
        names += ("stratified_alpha", *(["stratified_feldt"] * scores.binary))
    v, x, place = scores.variances(strata is not None), scores.x, scores.place
    estimate = np.array([_coefficient(name, v, scores.membership.sum(0)) for name in names])
    require_memory(
        place, 6 * scores.n_items * n_resamples, f"n_resamples={n_resamples:,}", "Lower it."
    )
    n, skew = x.shape[0], np.zeros(len(names))
    with precise(x):
        fixed = place.floats(scores.moments.mean), place.floats(scores.membership)
        rows = block_length(place, 2 * scores.n_items)
        features = map_blocks(lambda block: _features(block, *fixed), x, length=rows)
        length = replicates_per_block(place, n, batch)
        blocks = count_blocks(generator, n_resamples, n, length, place, label)
        sums = join([_resampled_sums(counts, features) for counts in blocks])
        replicates = to_host(_from_sums(sums, *fixed, n_persons=n, names=names)).T.astype(float)
        if ci_method == "bca":
            total = place.xp.sum(features, axis=0)
            left_out = map_blocks(
                lambda own: _from_sums(total - own, *fixed, n_persons=n - 1, names=names),
                features,
                length=rows,
            )
            change = left_out - place.floats(estimate)
            skew = to_host(acceleration(n, *(place.xp.sum(change**p, axis=0) for p in (1, 2, 3))))
    se, low, up = _uncertainty(replicates, estimate, skew, ci_method, level)
    table = pd.DataFrame(
        {
            "estimate": estimate,
            "sem": k.sem(v.total, estimate),
            "se": se,
            "ci_low": low,
            "ci_up": up,
        },
        index=pd.Index(names, name="coefficient"),
    )
    counts = n, scores.n_items, scores.checked.n_dropped, n_resamples
    return Reliability(table, *counts, ci_method, level, check.seed_of(rng))


def _uncertainty(
    replicates: Array, estimate: Array, skew: Array, method: str, level: float
) -> tuple[Array, Array, Array]:
    replicates = np.where(np.isfinite(replicates), replicates, np.nan)
    if lost := int(np.isnan(replicates).any(axis=0).sum()):
        warn(f"{lost:,} resamples gave no coefficient, for lack of variance, and were left out.")
    se = np.ma.masked_invalid(replicates).std(axis=1, ddof=1).filled(np.nan)
    if method == "normal":
        half = check.normal_quantile(level) * se
        low, up = estimate - half, estimate + half
    else:
        low, up = replicate_interval(replicates, estimate, skew, method=method, level=level)
    return se, low, np.minimum(up, 1.0)
