"""`martin_lof_residuals`: where the subscale scores depart from one dimension."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from csem import _options as check
from csem._backend import Array, namespace, to_host
from csem._display import MISSING, Section, Summary, TableResult
from csem._errors import listing
from csem.rasch._subscales import Layout, Subscales, expectations, load_subscales

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class MartinLofResiduals(TableResult):
    """Standardised residuals of the joint table of subscale scores.

    Attributes
    ----------
    arrays : dict
        `observed`, `expected` and `residual`, with one axis per subscale, on the input's device.
    subscales : list of lists
        The items of each subscale.
    n_persons, n_dropped : int
    flag_threshold : float
    min_expected : float or None
    """

    arrays: dict[str, Array]
    subscales: list[list[Any]]
    n_persons: int
    n_dropped: int
    flag_threshold: float
    min_expected: float | None
    _layout: Layout
    _null_largest: Array = None

    @property
    def _scores(self) -> list[str]:
        return [f"t{d + 1}" for d in range(len(self.subscales))]

    @cached_property
    def table(self) -> pd.DataFrame:
        """t1 … tD, total, observed, expected, residual and flagged, for every observed total.

        From `martin_lof` it also has p_familywise: how often the largest residual of a null
        replicate is at least as large.
        """
        import pandas as pd

        cells, arrays = self._layout.cells(), to_host(self.arrays)
        table = pd.DataFrame(dict(zip(self._scores, cells, strict=True)) | {"total": cells.sum(0)})
        table = table.assign(**{name: array.ravel() for name, array in arrays.items()})
        size = table["residual"].abs().to_numpy()
        table = table.astype({"observed": int}).assign(flagged=size > self.flag_threshold)
        if self._null_largest is not None:
            null = np.sort(to_host(self._null_largest))
            exceeding = len(null) - np.searchsorted(null, size * (1 - 1e-6))
            table["p_familywise"] = np.where(size >= 0, (exceeding + 1) / (len(null) + 1), np.nan)
        table = table[table.groupby("total")["observed"].transform("sum") > 0]
        return table.sort_values(["total", *self._scores], ignore_index=True)

    def to_markdown(self) -> str:
        """A pipe table with flagged residuals in bold: t1 by t2, or long for more subscales."""
        table = self.table
        shown = table["residual"].map(lambda r: MISSING if np.isnan(r) else f"{r:z.2f}")
        table = table.assign(residual=shown.where(~table["flagged"], "**" + shown + "**"))
        if len(self.subscales) == 2:
            wide = table.pivot(index="t1", columns="t2", values="residual")
            wide = wide.reindex(
                index=range(self._layout.shape[0]), columns=range(self._layout.shape[1])
            )
            grid = wide.fillna(MISSING).rename_axis("t1 \\\\ t2").reset_index()
            where = "Rows are scores on subscale 1 and columns scores on subscale 2. "
        else:
            grid = table[[*self._scores, "total", "observed", "expected", "residual"]]
            grid, where = grid.assign(expected=grid["expected"].map("{:.2f}".format)), ""
        rows = [list(grid.columns), ["--:"] * grid.shape[1], *grid.to_numpy().tolist()]
        lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
        caption = (
            f"Standardised residuals of {self.n_persons:,} persons. {where}Bold: beyond "
            f"±{self.flag_threshold:g}. {MISSING}: undefined."
        )
        return "\n".join([*lines, "", caption])

    @check.public
    def plot(
        self,
        color_by: str = "residual",
        color_limits: tuple[float, float] | None = None,
        *,
        ax: Any = None,
    ) -> Any:
        """A heatmap of t1 by t2, with a panel for each t3 if there are three subscales.

        Parameters
        ----------
        color_by : {"residual", "n"}
            Colour by the residual or by the observed count. Cells show the residual either way.
        color_limits : (low, high), optional
            The ends of the colour scale: ±5 for residuals and the range of the counts by default.
        ax : Axes, or one for each panel, optional

        Returns
        -------
        Axes
            An array of them for three subscales.
        """
        from csem.plot._rasch import plot_residuals

        return plot_residuals(self, color_by, color_limits, ax)

    def _sections(self) -> list[Section]:
        flagged = self.table[self.table["flagged"]].drop(columns="flagged")
        largest = flagged.loc[flagged["residual"].abs().nlargest(20).index]
        n_cells = int(self.table["residual"].notna().sum())
        note = (
            f"{len(flagged):,} of {n_cells:,} residuals lie beyond ±{self.flag_threshold:g}. Some "
            "do by chance in most data, above all where few persons are expected: look for a "
            "pattern, or at p_familywise from martin_lof."
        )
        names = dict(zip(self._scores, (listing(s, 12) for s in self.subscales), strict=True))
        return [Section("Subscales", names), Section("Largest flagged cells", largest, note)]

    def _describe(self) -> Summary:
        return Summary(f"Martin-Löf residuals: {self.n_persons:,} persons", self._sections())


def check_flags(flag_threshold: float, min_expected: float | None) -> tuple[float, float | None]:
    least = None if min_expected is None else check.number("min_expected", min_expected, least=0)
    return check.number("flag_threshold", flag_threshold, least=0), least


def residuals_of(
    s: Subscales, flag_threshold: float, min_expected: float | None
) -> MartinLofResiduals:
    responses, layout = s.table.responses, s.layout
    results = expectations(s.null.beta, s.joint, s.cells, min_expected or 0.0, layout=layout)
    names, xp = ("observed", "expected", "residual"), namespace(s.joint)
    arrays = {
        n: xp.reshape(a, layout.shape) for n, a in zip(names, (s.joint, *results), strict=True)
    }
    counts = responses.n_persons, responses.n_dropped
    return MartinLofResiduals(arrays, s.names, *counts, flag_threshold, min_expected, layout)


@check.public
def martin_lof_residuals(
    data: Any, partition: Any, *, flag_threshold: float = 2, min_expected: float | None = None
) -> MartinLofResiduals:
    """Observed against expected counts for every combination of subscale scores.

    Parameters
    ----------
    data : table, shape (N, J)
        Whole numbers from 0.
    partition
        Lists of column names or positions from 0, or one label per column: at least 2 subscales
        of at least 2 items. Other columns are left out before incomplete rows are.
    flag_threshold : float
        Residuals beyond ± this are flagged.
    min_expected : float, optional
        Cells that expect fewer persons get no residual.
    """
    flags = check_flags(flag_threshold, min_expected)
    return residuals_of(load_subscales(data, partition), *flags)
