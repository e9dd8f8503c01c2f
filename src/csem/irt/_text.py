"""What the IRT results say."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import in_digits, where_largest
from csem.irt._kernels import ScorePrecision

if TYPE_CHECKING:
    import pandas as pd

_TITLE = "IRT reliability of test scores"
_HEADINGS = {
    "theta": "θ",
    "csem_mle": "CSEM of θ",
    "raw_expected": "true total",
    "raw_csem": "its CSEM",
    "scale_expected": "true scale score",
    "scale_csem": "its CSEM",
}


def batch(reliabilities: Mapping[str, Array]) -> Summary:
    return Summary(_TITLE, [Section("Reliability of each test in the batch", reliabilities)])


def _overall(metrics: Mapping[str, ScorePrecision], population: tuple[float, float]) -> Section:
    import pandas as pd

    table = pd.DataFrame(
        [np.array(metric[2:]) for metric in metrics.values()],
        index=pd.Index(list(metrics), name="score"),
        columns=ScorePrecision._fields[2:],
    )
    title = "In a normal population with mean {:.3g} and SD {:.3g}".format(*population)
    return Section(title, table, headings={name: name.replace("_", " ") for name in table})


def one_test(
    n_items: int,
    scaling: float | None,
    population: tuple[float, float],
    metrics: Mapping[str, ScorePrecision],
    of_theta: Mapping[str, float],
    table: pd.DataFrame,
) -> Summary:
    optimistic = "The MLE value averages information, which is optimistic."
    note = "The expected score at each θ, and the SD of scores around it."
    return Summary(
        _TITLE,
        [
            Section("Test", {"Items": n_items, "Scaling": scaling and f"{scaling:g}"}),
            _overall(metrics, population),
            Section("Reliability of θ", of_theta, optimistic),
            Section("By ability", table, note, max_rows=21),
        ],
    )


def lead(
    facts: Scalars,
    table: pd.DataFrame,
    metrics: Mapping[str, ScorePrecision],
    scaling: float | None,
    population: tuple[float, float],
) -> Lead:
    """`table` is by θ, on ±5 SDs."""
    answer = []
    for key, name, true in (("raw", "total", "total"), ("scale", "scale", "scale score")):
        if key in metrics:
            answer += [
                f"The {name} score has a reliability of {facts[f'{key}_reliability']:.2f} and a "
                f"standard error of {in_digits(facts[f'{key}_error_variance'] ** 0.5)} points.",
                where_largest(table.set_index(f"{key}_expected")[f"{key}_csem"], f"a true {true}"),
            ]
    mean, sd = population
    metric = "parameters in logits" if scaling == 1 else f"a scaling constant of {scaling}"
    assumed = f"This assumes normal abilities with mean {mean:.3g} and SD {sd:.3g}"
    answer.append(f"{assumed}, and {metric}." if scaling else f"{assumed}.")
    within_3_sds = np.unique(np.rint((len(table) - 1) * np.linspace(0.2, 0.8, 13)).astype(int))
    shown = table.iloc[within_3_sds][[name for name in _HEADINGS if name in table]]
    main = Section(
        "Precision by ability",
        shown.round(2).rename(index=lambda theta: round(theta, 2)),
        "The CSEM of θ is that of its maximum likelihood estimate.",
        headings=_HEADINGS,
    )
    constant = f", with a scaling constant of {scaling:g}" if scaling else ""
    methods = (
        "Reliability and conditional SEMs were computed from the IRT parameters of "
        f"{facts['n_items']:,} items{constant} (Kolen, Zeng and Hanson, 1996), for a normal "
        f"population with mean {mean:.3g} and SD {sd:.3g}."
    )
    return Lead(_TITLE, answer, [main, _overall(metrics, population)], methods)
