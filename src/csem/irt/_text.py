"""What the IRT results say."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._present import Lead, Section, Summary
from csem._present.lead import where_largest
from csem._present.sections import Scalars
from csem.irt._kernels import ScorePrecision

if TYPE_CHECKING:
    import pandas as pd

_TITLE = "IRT reliability of test scores"


def batch(reliabilities: Mapping[str, Array]) -> Summary:
    return Summary(_TITLE, [Section("Reliability of each test in the batch", reliabilities)])


def one_test(
    n_items: int,
    scaling: float | None,
    population: tuple[float, float],
    metrics: Mapping[str, ScorePrecision],
    of_theta: Mapping[str, float],
    table: pd.DataFrame,
) -> Summary:
    import pandas as pd

    overall = pd.DataFrame(
        [np.array(metric[2:]) for metric in metrics.values()],
        index=pd.Index(list(metrics), name="score"),
        columns=ScorePrecision._fields[2:],
    )
    optimistic = "The MLE value averages information, which is optimistic."
    note = "The expected score at each θ, and the SD of scores around it."
    return Summary(
        _TITLE,
        [
            Section("Test", {"Items": n_items, "Scaling": scaling and f"{scaling:g}"}),
            Section(
                "In a normal population with mean {:.3g} and SD {:.3g}".format(*population), overall
            ),
            Section("Reliability of θ", of_theta, optimistic),
            Section("By ability", table, note, max_rows=21),
        ],
    )


def lead(
    facts: Scalars,
    table: pd.DataFrame,
    sections: Sequence[Section],
    population: tuple[float, float],
) -> Lead:
    answer = [
        f"The {name} score has a reliability of {facts[f'{key}_reliability']:.2f} and a standard "
        f"error of {facts[f'{key}_error_variance'] ** 0.5:.3g} points."
        for key, name in (("raw", "total"), ("scale", "scale"))
        if f"{key}_reliability" in facts
    ]
    answer.insert(1, where_largest(table.set_index("raw_expected")["raw_csem"], "a true total"))
    methods = (
        f"Reliability and conditional SEMs were computed from the IRT parameters of "
        f"{facts['n_items']:,} items (Kolen, Zeng and Hanson, 1996), for a normal population with "
        f"mean {population[0]:.3g} and SD {population[1]:.3g}."
    )
    return Lead(answer, [sections[-1], sections[1]], methods)
