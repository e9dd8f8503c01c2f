"""The results of the IRT functions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

from csem._backend import Array, precise, to_host
from csem._calls import DataError
from csem._calls import options as check
from csem._models.bank import stored_models
from csem._models.curves import ItemModel, slopes
from csem._present import Description, Figure, Pytree, TableResult, frame_of
from csem._present.results import MaybeNone
from csem._present.style import plot_curve
from csem.irt import _kernels as k
from csem.irt import _plot, _text
from csem.irt._kernels import ScorePrecision
from csem.irt._theta import ESTIMATORS, marginal_reliability

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Quadrature(TableResult, Pytree):
    """A discrete standard normal distribution.

    Attributes
    ----------
    nodes, weights : array
        The values of θ, and their shares of the population.
    table : DataFrame
        Both as columns.
    """

    nodes: Array
    weights: Array

    @cached_property
    def table(self) -> pd.DataFrame:
        """Both arrays as columns."""
        return frame_of(self, ("nodes", "weights"))

    def to_dict(self) -> dict[str, Any]:
        """n_nodes."""
        return {"n_nodes": self.nodes.shape[-1]}

    def _describe(self) -> Description:
        return _text.quadrature(self.table)


@dataclass(frozen=True, repr=False, eq=False)
class IRTReliability(TableResult, Pytree):
    """What `rel_test` returns.

    Attributes
    ----------
    theta, weights : array
        The quadrature.
    probability : array, shape (highest total + 1,)
        The marginal distribution of the raw score.
    raw, scale
        Each has `expected` and `csem` by node, and `error_variance`, `true_variance`,
        `observed_variance` and `reliability`. `scale` is None without a conversion table.
    scale_score : array or None
        The scale score of each raw score.
    table : DataFrame
        By `theta`: the expected total and its CSEM, and the same for the scale score.
    by_score : DataFrame
        By total: its scale score and its probability.
    information : DataFrame
        By `theta`: the information, and the CSEM of θ.
    """

    theta: Array
    weights: Array
    probability: Array
    raw: ScorePrecision
    scale: ScorePrecision | MaybeNone
    scale_score: Array
    _items: dict[str, Array]
    _scaling: float | None = None
    _population: tuple[float, float] = (0.0, 1.0)
    _lowest_total: int = 0
    _STATIC = ("_scaling", "_population", "_lowest_total")

    @property
    def _models(self) -> tuple[ItemModel, ...]:
        return stored_models(self._items)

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
            table[f"{name}_expected"], table[f"{name}_csem"] = metric.expected, metric.csem
        return table.set_index("theta")

    @cached_property
    def by_score(self) -> pd.DataFrame:
        """By raw `score`: its scale_score, if any, and its marginal probability."""
        self._require_one_test()
        table = frame_of(self, ("scale_score", "probability"))
        return table.set_axis(table.index + self._lowest_total).rename_axis("score")

    @cached_property
    def information(self) -> pd.DataFrame:
        """By `theta`: info and csem of θ itself, for the estimators mle and eap."""
        self._require_one_test()
        table = frame_of(self, ("theta",))
        information = to_host(k.information(self.theta, self._models))
        for name, prior in (("mle", 0), ("eap", self._population[1] ** -2)):
            table[f"info_{name}"] = information + prior
            table[f"csem_{name}"] = table[f"info_{name}"] ** -0.5
        return table.set_index("theta")

    def _theta_reliability(self) -> dict[str, float]:
        with precise(self.theta):
            return {
                e: float(marginal_reliability(self._models, e, "information", *self._population))
                for e in ESTIMATORS
            }

    def to_dict(self) -> dict[str, Any]:
        """The scalars, as one flat dict: raw_reliability, …, and theta_reliability_mle and _eap."""
        flat = {
            f"{name}_{field}": float(getattr(metric, field))
            for name, metric in self._metrics().items()
            for field in ("error_variance", "true_variance", "observed_variance", "reliability")
        }
        flat |= {f"theta_reliability_{e.lower()}": r for e, r in self._theta_reliability().items()}
        return {
            "n_items": slopes(self._models).shape[-1],
            "max_score": self._lowest_total + self.probability.shape[-1] - 1,
            **flat,
        }

    @check.public
    def plot(
        self,
        *,
        kind: Literal["score", "theta"] = "score",
        scale: bool | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the CSEM of the "score" against its expected value, or the CSEM of "theta".

        `scale` is as in `ScoreCSEM.plot`.
        """
        if check.choice("kind", kind, ("score", "theta")) == "theta":
            return _plot.plot_information(self.information, ax)
        names = {"raw_expected": "score", "raw_csem": "csem"}
        names |= {"scale_expected": "scale_score", "scale_csem": "cssem"}
        return plot_curve(self.table.rename(columns=names), "IRT", scale, ax, expected=True)

    def _describe(self) -> Description:
        if self.probability.ndim > 1:
            metrics = {"raw": self.raw, "scale": self.scale}
            return _text.batch({name: to_host(m.reliability) for name, m in metrics.items() if m})
        caption = (
            "The conditional standard error of measurement (CSEM) at each true score: how far a "
            "person's {} would vary over parallel forms."
        )
        figures = {"csem": Figure(caption.format("score"), self.plot)}
        if self.scale:
            figures["csem_total"] = Figure(caption.format("total"), partial(self.plot, scale=False))
        caption = (
            "The standard error of the ability θ, from the test information. It is smallest near "
            "the difficulties of most items."
        )
        figures["information"] = Figure(caption, partial(self.plot, kind="theta"))
        table = self.table.assign(csem_mle=self.information["csem_mle"].to_numpy())
        told = _text.one_test(self.to_dict(), table, self._scaling, self._population)
        return replace(told, figures=figures)
