"""Figures of IRT results."""

from __future__ import annotations

from typing import TYPE_CHECKING

from csem._present.style import BLUE, VERMILION, finish, legend, new_axes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def plot_information(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = ax or new_axes()
    ax.plot(table.index, table["csem_mle"], color=BLUE, linewidth=2, label="MLE")
    ax.plot(table.index, table["csem_eap"], color=VERMILION, linewidth=2, ls="--", label="EAP")
    ax.set_ylim(0, max(1.2, 3 * table["csem_mle"].min()))
    finish(ax, "CSEM from test information", "Ability θ", "CSEM of θ")
    legend(ax)
    return ax
