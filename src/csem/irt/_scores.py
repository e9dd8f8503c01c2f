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
from csem._errors import DataError
from csem.classical._kernels import mean_and_variance
from csem.classical._results import frame_of
from csem.gt._kernels import share
from csem.irt import _kernels as k
from csem.irt._information import ESTIMATORS, SCALING, csem_info, info, quadrature, rel_info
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
    _items: dict[str, Array]
    """b, a and c, with the scaling constant inside a."""

    def _require_one_test(self) -> None:
        if self.probability.ndim > 1:
            raise DataError(
                "Tables and plots show one test, and this is a batch. Use the arrays in .raw and "
                ".scale, or call rel_test on one table of items."
            )

    def _metrics(self) -> dict[str, ScorePrecision]:
        self._require_one_test()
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
        self._require_one_test()
        return frame_of(self, ("scale_score", "probability")).rename_axis("score")

    @cached_property
    def information(self) -> pd.DataFrame:
        """By `theta`: info and csem of θ itself, for the estimators mle and eap."""
        self._require_one_test()
        table = frame_of(self, ("theta",))
        for estimator in ESTIMATORS:
            for name, function in (("info", info), ("csem", csem_info)):
                values = function(self.theta, self._items, estimator=estimator, scaling=1)
                table[f"{name}_{estimator.lower()}"] = to_host(values)
        return table.set_index("theta")

    def _theta_reliability(self) -> dict[str, float]:
        return {e: float(rel_info(self._items, estimator=e, scaling=1)) for e in ESTIMATORS}

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict: raw_reliability, …, and theta_reliability_mle and _eap."""
        flat = {
            f"{name}_{field}": float(getattr(metric, field))
            for name, metric in self._metrics().items()
            for field in ScorePrecision._fields[2:]
        }
        flat |= {f"theta_reliability_{e.lower()}": r for e, r in self._theta_reliability().items()}
        return {"n_items": self.probability.shape[-1] - 1, **flat}

    @check.public
    def plot(
        self, *, kind: str = "score", scale: bool | None = None, ax: Axes | None = None
    ) -> Axes:
        """Plot the CSEM of the "score" against its expected value, or the CSEM of "theta".

        `scale` is as in `ScoreCSEM.plot`.
        """
        from csem.plot._classical import plot_curve, plot_information

        if check.choice("kind", kind, ("score", "theta")) == "theta":
            return plot_information(self.information, ax)
        names = {"raw_expected": "score", "raw_csem": "csem"}
        names |= {"scale_expected": "scale_score", "scale_csem": "cssem"}
        return plot_curve(self.table.rename(columns=names), "IRT", scale, ax, expected=True)

    def _describe(self) -> Summary:
        import pandas as pd

        title = "IRT reliability of test scores"
        if self.probability.ndim > 1:
            metrics = {"raw": self.raw, "scale": self.scale}
            reliability = {name: to_host(m.reliability) for name, m in metrics.items() if m}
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
                Section(
                    "Reliability of θ",
                    self._theta_reliability(),
                    "The MLE value averages information, which is optimistic.",
                ),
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
            parameters._asdict(),
        )
