"""What the IRT results say."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._present import Description, Section
from csem._present.grid import under
from csem._present.numbers import COEFFICIENT, LOGITS, fixed, point_decimals
from csem._present.sections import Scalars
from csem._present.words import in_digits, peak_rows, where_largest

if TYPE_CHECKING:
    import pandas as pd

_TITLE = "IRT reliability of test scores"
_SCORES = {"raw": "Total", "scale": "Scale score"}
_BY_ABILITY = {
    "theta": "θ",
    "csem_mle": "CSEM of θ",
    **under("Total score", raw_expected="True score", raw_csem="CSEM"),
    **under("Scale score", scale_expected="True score", scale_csem="CSEM"),
}
_VARIANCES = under("Variance", true="True", error="Error", observed="Observed")


def quadrature(table: pd.DataFrame) -> Description:
    headings = {"nodes": "Node", "weights": "Weight"}
    section = Section("Nodes and weights", table, headings=headings, own_decimals={"weights": 6})
    return Description("Normal quadrature", [], [section])


def batch(reliabilities: Mapping[str, Array]) -> Description:
    import pandas as pd

    table = pd.DataFrame({_SCORES[name]: r.ravel() for name, r in reliabilities.items()})
    title = "Reliability of each test in the batch"
    return Description(_TITLE, [], [Section(title, table, decimals=COEFFICIENT)])


def _overall(facts: Scalars, curves: Mapping[str, pd.Series], decimals: int) -> Section:
    import pandas as pd

    rows = {}
    for name, csem in curves.items():
        variances = {kind: facts[f"{name}_{kind}_variance"] for kind in _VARIANCES}
        peaks = dict.fromkeys(fixed(score, decimals) for score in peak_rows(csem))
        row = {"Reliability": facts[f"{name}_reliability"], "SEM": variances["error"] ** 0.5}
        rows[name] = row | variances | {"peak": csem.max(), "at": ", ".join(peaks)}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Score")
    return Section(
        "Overall precision",
        table,
        headings=_VARIANCES | under("Largest CSEM", peak="Value", at="At"),
        decimals=decimals,
        own_decimals={"Reliability": COEFFICIENT},
        labels=_SCORES,
    )


def _by_ability(table: pd.DataFrame, decimals: int) -> Section:
    """`table` spans ±5 SDs, of which this shows ±3."""
    rows = np.unique(np.rint((len(table) - 1) * np.linspace(0.2, 0.8, 13)).astype(int))
    shown = table.iloc[rows][[name for name in _BY_ABILITY if name in table]]
    return Section(
        "Precision by ability",
        shown.rename(index=lambda theta: round(theta, LOGITS)),
        "The CSEM of θ is that of its maximum likelihood estimate.",
        headings=_BY_ABILITY,
        decimals=decimals,
        own_decimals={"csem_mle": LOGITS},
    )


def one_test(
    facts: Scalars, table: pd.DataFrame, scaling: float | None, population: tuple[float, float]
) -> Description:
    """`table` is by θ."""
    scores = [name for name in _SCORES if f"{name}_csem" in table]
    curves = {name: table.set_index(f"{name}_expected")[f"{name}_csem"] for name in scores}
    sems = {name: facts[f"{name}_error_variance"] ** 0.5 for name in scores}
    precision = (
        f"The total score has a reliability of {facts['raw_reliability']:.2f} and a standard error "
        f"of {in_digits(sems['raw'])} points"
    )
    peaks = [where_largest(curves["raw"], "a true total")]
    if "scale" in scores:
        precision += (
            f"; the scale score has {facts['scale_reliability']:.2f} and "
            f"{in_digits(sems['scale'])} points"
        )
        peaks.append(where_largest(curves["scale"], "a true scale score", "On the scale it"))
    mean, sd = (f"{value:z.3g}" for value in population)
    metric = "parameters in logits" if scaling == 1 else f"a scaling constant of {scaling}"
    assumed = f"This assumes normal abilities with mean {mean} and SD {sd}"
    test = {"Items": facts["n_items"], "Mean ability": mean, "SD of ability": sd}
    test |= {"Scaling constant": f"{scaling:g}"} if scaling else {}
    of_theta = {
        "Maximum likelihood": fixed(facts["theta_reliability_mle"], COEFFICIENT),
        "Expected a posteriori": fixed(facts["theta_reliability_eap"], COEFFICIENT),
    }
    optimistic = "The first row averages the information, which overstates it."
    constant = f", with a scaling constant of {scaling:g}" if scaling else ""
    decimals = point_decimals(min(sems.values()))
    return Description(
        _TITLE,
        [f"{precision}.", f"{assumed}, and {metric}." if scaling else f"{assumed}.", *peaks],
        [_by_ability(table, decimals), _overall(facts, curves, decimals), Section("Test", test)],
        "Reliability and conditional SEMs were computed from the IRT parameters of "
        f"{facts['n_items']:,} items{constant} (Kolen, Zeng and Hanson, 1996), for a normal "
        f"population with mean {mean} and SD {sd}.",
        details=lambda: [Section("Reliability of θ", of_theta, optimistic)],
        headline={
            "Items": f"{facts['n_items']:,}",
            "Reliability": fixed(facts["raw_reliability"], COEFFICIENT),
            "SEM": fixed(sems["raw"], decimals),
        },
    )
