"""What the IRT results say."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._present import Section, Summary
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
