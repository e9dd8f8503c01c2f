"""Reliability and CSEMs of raw and scale scores under an IRT model (Kolen, Zeng, Hanson, 1996)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from csem import _options as check
from csem._backend import Array, kernel, namespace, precise, to_host
from csem._data.conversion import load_conversion
from csem._display import Section, Summary, TableResult
from csem.classical._kernels import mean_and_variance
from csem.classical._results import frame_of
from csem.gt._kernels import share
from csem.irt import _kernels as k
from csem.irt._information import SCALING, quadrature
from csem.irt._items import load_items, place_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class ScorePrecision(NamedTuple):
    """One kind of score: its mean and CSEM at each node, and its variances over the population."""

    expected: Array
    csem: Array
    error_variance: Array
    true_variance: Array
    observed_variance: Array
    reliability: Array


@kernel
def _precision(conditional: Array, weights: Array, scores: Array) -> ScorePrecision:
    xp = namespace(conditional)
    expected, variance = mean_and_variance(conditional, scores)
    error, true = variance @ weights, mean_and_variance(weights, expected)[1]
    # The inner where keeps the derivative finite at a variance of 0.
    csem = xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1.0)), 0.0)
    return ScorePrecision(expected, csem, error, true, true + error, share(true, error))


@dataclass(frozen=True, repr=False, eq=False)
class IRTReliability(TableResult):
    """What `rel_test` returns.

    Attributes
    ----------
    theta, weights : array
        The quadrature.
    probability : array, shape (n + 1,)
        The marginal distribution of the raw score.
    raw, scale
        Each has `expected` and `csem` by node, and `error_variance`, `true_variance`,
        `observed_variance` and `reliability`. `scale` is None without a conversion table.
    scale_score : array or None
        The scale score of each raw score.
    """

    theta: Array
    weights: Array
    probability: Array
    raw: ScorePrecision
    scale: ScorePrecision | None
    scale_score: Array

    def _metrics(self) -> dict[str, ScorePrecision]:
        return to_host({"raw": self.raw} | ({"scale": self.scale} if self.scale else {}))

    @cached_property
    def table(self) -> pd.DataFrame:
        """By `theta`: weights, raw_expected, raw_csem, and the same for the scale score."""
        table = frame_of(self, ("theta", "weights"))
        for name, metric in self._metrics().items():
            table[f"{name}_expected"], table[f"{name}_csem"] = metric[:2]
        return table.set_index("theta")

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """By raw `score`: its scale_score, if any, and its marginal probability."""
        return frame_of(self, ("scale_score", "probability")).rename_axis("score")

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict: raw_reliability, scale_error_variance, …"""
        return {
            f"{name}_{field}": float(getattr(metric, field))
            for name, metric in self._metrics().items()
            for field in ScorePrecision._fields[2:]
        }

    @check.public
    def plot(self, *, scale: bool | None = None, ax: Axes | None = None) -> Axes:
        """Plot the CSEM against the expected score; `scale` is as in `ScoreCSEM.plot`."""
        from csem.plot._classical import plot_curve

        names = {"raw_expected": "score", "raw_csem": "csem"}
        names |= {"scale_expected": "scale_score", "scale_csem": "cssem"}
        return plot_curve(self.table.rename(columns=names), "IRT", scale, ax, expected=True)

    def _describe(self) -> Summary:
        import pandas as pd

        title = "IRT reliability of test scores"
        if self.probability.ndim > 1:
            reliability = {name: m.reliability for name, m in self._metrics().items()}
            return Summary(title, [Section("Reliability of each test in the batch", reliability)])
        overall = pd.DataFrame(
            [np.array(metric[2:]) for metric in self._metrics().values()],
            index=pd.Index(list(self._metrics()), name="score"),
            columns=ScorePrecision._fields[2:],
        )
        note = "The expected score at each θ, and the SD of scores around it."
        return Summary(
            title,
            [
                Section("In a standard normal population", overall),
                Section("By ability", self.table, note, max_rows=21),
            ],
        )


@check.public
def rel_test(
    items: Any, conversion: Any = None, *, n_nodes: int = 101, scaling: float = SCALING
) -> IRTReliability:
    """Reliability and CSEMs of the raw score and, with a conversion table, the scale score.

    Parameters
    ----------
    items, scaling
        As in `info`.
    conversion : table or vector, optional
        As in `csem_binomial`.
    n_nodes : int
        Quadrature nodes on ±5.
    """
    place = place_of(items)
    with precise(items):
        parameters, grid = load_items(items, scaling, place), quadrature(place, n_nodes, 5)
        n = parameters.b.shape[-1]
        scale = None if conversion is None else place.floats(load_conversion(conversion).exactly(n))
        conditional = k.conditional_distribution(grid.nodes, parameters)
        return IRTReliability(
            grid.nodes,
            grid.weights,
            grid.weights @ conditional,
            _precision(conditional, grid.weights, place.arange(n + 1)),
            None if scale is None else _precision(conditional, grid.weights, scale),
            scale,
        )
