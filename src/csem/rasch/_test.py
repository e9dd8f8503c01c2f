"""`martin_lof`: the test of one dimension against one per subscale."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from csem import _options as check
from csem._backend import Array, Place, join, precise, to_host
from csem._backend.resampling import MOST_RESAMPLES
from csem._display import Result, Section, Summary
from csem._errors import warn
from csem.rasch import _kernels as k
from csem.rasch._fit import warm_by_score
from csem.rasch._null import Replicates, null_blocks, statistic
from csem.rasch._residuals import MartinLofResiduals, check_flags, residuals_of
from csem.rasch._subscales import Subscales, load_subscales, solve_or_warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class MartinLofTest(Result):
    """What `martin_lof` returns.

    Attributes
    ----------
    statistic : float
    p_value : float
        The Monte Carlo p: the one to report.
    df, p_asymptotic : int, float
        The chi-square approximation, which fails when the joint table is sparse.
    null_statistics : array
        One per replicate, on the input's device.
    n_resamples : int
        Replicates used: fewer than asked for if `stopped_early`.
    stopped_early, converged : bool
    seed : int or None
    residuals : MartinLofResiduals
        With a family-wise p for each cell.
    """

    statistic: float
    p_value: float
    df: int
    p_asymptotic: float
    n_resamples: int
    stopped_early: bool
    converged: bool
    seed: int | None
    null_statistics: Array
    residuals: MartinLofResiduals
    _subscale_weights: Sequence[Array]

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict."""
        counts = {name: getattr(self.residuals, name) for name in ("n_persons", "n_dropped")}
        return counts | self._scalars()

    @cached_property
    def correlations(self) -> pd.DataFrame:
        """r between the Warm estimates of each pair of subscales, with Fisher's 95% interval."""
        import pandas as pd

        joint, n, rows = to_host(self.residuals.arrays["observed"]), self.residuals.n_persons, []
        cells = np.nonzero(joint)
        thetas = [
            to_host(warm_by_score(beta, size)[0])[scores]
            for beta, size, scores in zip(self._subscale_weights, joint.shape, cells, strict=True)
        ]
        half = check.normal_quantile(0.95) / math.sqrt(n - 3) if n > 3 else np.nan
        with np.errstate(all="ignore"):
            r = np.corrcoef(np.repeat(thetas, joint[cells].astype(int), axis=1))
            for a, b in combinations(range(joint.ndim), 2):
                low, up = np.tanh(np.arctanh(r[a, b]) + np.array([-half, half]))
                rows.append((a + 1, b + 1, r[a, b], low, up, n))
        return pd.DataFrame(rows, columns=["subscale_a", "subscale_b", "r", "ci_low", "ci_up", "n"])

    @check.public
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the null distribution with the observed statistic."""
        from csem.plot._rasch import plot_null

        return plot_null(self, ax)

    def _describe(self) -> Summary:
        seed = "" if self.seed is None else f", seed {self.seed}"
        asymptotic = "< 0.0001" if self.p_asymptotic < 1e-4 else f"{self.p_asymptotic:.4f}"
        facts = {
            "Persons": self.residuals.n_persons,
            "Statistic": self.statistic,
            "Monte Carlo p": self.p_value,
            "Replicates": f"{self.n_resamples:,}{' (stopped early)' * self.stopped_early}{seed}",
            "Chi-square p": f"{asymptotic} on {self.df:,} df",
        }
        note = (
            "A small Monte Carlo p says that the subscales do not measure one thing. The "
            "chi-square p is unreliable when many cells of the joint table are nearly empty."
        )
        attenuated = "Measurement error keeps these below 1 even for a one-dimensional test."
        return Summary(
            "Martin-Löf test of one dimension",
            [
                Section("Test", facts, note),
                Section("Correlations of the subscale estimates", self.correlations, attenuated),
                *self.residuals._sections(),
            ],
        )


def _degrees_of_freedom(s: Subscales) -> int:
    """Π(M_d + 1) − M − D, counting only the scores that unused categories leave possible."""

    def n_scores(beta: Array, size: int) -> int:
        return int(to_host(k.is_possible(k.gamma(beta, size)[0])).sum())

    layout, beta = s.layout, s.null.beta
    sizes = [n_scores(beta[layout.items(d), :], size) for d, size in enumerate(layout.shape)]
    varying = max(sum(size > 1 for size in sizes), 1)
    return math.prod(sizes) - n_scores(beta, layout.n_totals) - varying + 1


def _until(
    blocks: Iterable[Replicates], bar: float, stop_after: int | None
) -> tuple[Replicates, bool]:
    """The replicates up to the `stop_after`-th that reaches `bar`, and whether there is one."""
    if stop_after is None:
        return join(list(blocks)), False
    kept: list[Replicates] = []
    for block in blocks:
        reached = np.flatnonzero(to_host(block.statistic) >= bar)
        if len(reached) >= stop_after:
            end = int(reached[stop_after - 1]) + 1
            return join([*kept, Replicates(*(values[:end] for values in block))]), True
        kept.append(block)
        stop_after -= len(reached)
    return join(kept), False


@check.public
def martin_lof(
    data: Any,
    partition: Any,
    *,
    n_resamples: int = 1000,
    stop_after: int | None = None,
    rng: Any = None,
    flag_threshold: float = 2,
    min_expected: float | None = None,
    batch: int | None = None,
    progress: bool = False,
) -> MartinLofTest:
    """Test whether subscales measure one thing (Christensen, Bjorner, Kreiner, Petersen, 2002).

    Parameters
    ----------
    data, partition, flag_threshold, min_expected
        As in `martin_lof_residuals`.
    n_resamples : int
        Null data sets to sample and refit. With b at or above the statistic, p = (b + 1)/(B + 1).
    stop_after : int, optional
        Stop once this many have reached the statistic; then p = that number over the replicates
        used (Besag and Clifford, 1991).
    rng : int or numpy.random.Generator, optional
    batch : int, optional
        Replicates per block. It changes speed and memory only.
    progress : bool
    """
    from scipy.special import chdtrc

    n_resamples = check.whole("n_resamples", n_resamples, 1, MOST_RESAMPLES)
    stop_after = check.optional_whole("stop_after", stop_after, 1)
    batch, generator = check.optional_whole("batch", batch, 1), check.generator(rng)
    label = "Null replicates" if check.flag("progress", progress) else None
    flags = check_flags(flag_threshold, min_expected)
    s = load_subscales(data, partition)
    with precise(s.joint):
        place = Place.of(s.joint)
        alone = [
            solve_or_warn(counts, items, f"Subscale {d}")
            for d, (counts, items) in enumerate(zip(s.parts, s.names, strict=True), 1)
        ]
        logliks = [fit.loglik for fit in alone]
        observed = float(statistic(s.joint, s.whole.totals, s.null.loglik, logliks))
        # Small tables give the same statistic again and again; rounding must not break the tie.
        bar = observed - 1e-7 - 8 * place.epsilon * abs(s.null.loglik)
        blocks = null_blocks(s, n_resamples, generator, flags[1] or 0.0, batch, label)
        null, stopped = _until(blocks, bar, stop_after)
        n_used, df = null.statistic.shape[0], _degrees_of_freedom(s)
        n_reached = int(place.xp.count_nonzero(null.statistic >= bar))
        if n_failed := int(place.xp.count_nonzero(~null.converged)):
            warn(f"{n_failed} of {n_used} replicates did not converge; they were kept.")
        residuals = replace(residuals_of(s, *flags), _null_largest=null.largest_residual)
    return MartinLofTest(
        observed,
        n_reached / n_used if stopped else (n_reached + 1) / (n_used + 1),
        df,
        float(chdtrc(df, observed)) if df > 0 else math.nan,
        n_used,
        stopped,
        all(fit.converged for fit in (s.null, *alone)),
        check.seed_of(rng),
        null.statistic,
        residuals,
        [fit.beta for fit in alone],
    )
