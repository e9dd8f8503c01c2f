"""The results for everybody, with their limits, and the doubts about them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from csem._backend import in_float64, to_host
from csem._calls import doubt, listing
from csem._maths.jackknife import jackknife, limit_columns
from csem._maths.variances import doubt_impossible, root
from csem.profiles import _kernels as k
from csem.profiles._input import Battery
from csem.profiles._persons import Errors

if TYPE_CHECKING:
    import pandas as pd

_OF_SUBSCALES = ("prmse_own", "prmse_total", "prmse_both", "value_added")
_ROUNDING = 1e-9


class Overall(NamedTuple):
    table: pd.DataFrame
    correlations: pd.DataFrame
    universe_cov: pd.DataFrame
    error_cov: pd.DataFrame


def overall(battery: Battery, errors: Errors, level: float) -> Overall:
    import pandas as pd

    weights = battery.weights
    names = pd.Index(battery.scores[: len(weights)], name="subscale")
    first, second = np.triu_indices(len(names), 1)
    rows, moments = k.person_terms(in_float64(errors.totals), in_float64(errors.relative))
    mean, observed, error = to_host(moments)
    known = k.Everybody(observed, error, battery.responses.n_persons, weights, (first, second))
    found = jackknife(
        k.overall(known), k.overall_without, rows, known, width=observed.size, level=level
    )
    columns = {
        "n_items": (battery.lengths @ (weights != 0)).astype(int),
        "mean": mean @ weights,
        "sd": root(k.of_scores(observed, weights), truncate=True),
        "erho2": found["erho2"].value,
        "relative_sem": found["relative_sem"].value,
        "absolute_sem": root(k.of_scores(errors.absolute, weights), truncate=True),
        **{name: found[name].value for name in _OF_SUBSCALES},
        **limit_columns("erho2", found["erho2"].coefficient_limits()),
        **limit_columns("relative_sem", found["relative_sem"].positive_limits()),
        **limit_columns("value_added", found["value_added"].limits()),
    }
    table = pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})
    pairs = pd.MultiIndex.from_arrays([names[first], names[second]], names=["first", "second"])
    corrected = found["disattenuated"]
    between = {
        "observed": k.correlations(observed)[first, second],
        "disattenuated": corrected.value,
        **dict(zip(("ci_low", "ci_up"), corrected.limits(), strict=True)),
    }
    return Overall(
        table.set_axis(pd.Index(battery.scores, name="score")),
        pd.DataFrame(between, pairs),
        pd.DataFrame(observed - error, names, list(names)),
        pd.DataFrame(error, names, list(names)),
    )


def doubt_results(found: Overall) -> None:
    table, n_subscales = found.table, len(found.universe_cov)
    if flat := found.universe_cov.index[np.diag(found.universe_cov) <= 0].tolist():
        doubt(
            f"Not a possible result: the universe-score variance of the subscale {listing(flat)} "
            "is not positive. Its scores differ no more than error explains, so its disattenuated "
            "correlations, PRMSEs and value_added are NaN. Check how its items are keyed."
        )
    for name, value in table["erho2"].iloc[n_subscales:].items():
        doubt_impossible({"erho2": value}, np.inf, f"the score {name!r}")
    beyond = found.correlations["disattenuated"].abs() > 1 + _ROUNDING
    pairs = [f"{first} and {second}" for first, second in beyond.index[beyond]]
    shares = table.index[(table.filter(like="prmse") > 1 + _ROUNDING).any(axis=1)].tolist()
    faults = [f"the disattenuated correlation of {listing(pairs, 4)}"] if pairs else []
    if shares:
        faults.append(f"a PRMSE of {listing(shares)}")
    if faults:
        doubt(
            f"Not a possible result: {' and '.join(faults)} is above 1. It was kept. That happens "
            "by chance where subscales measure the same thing, and where they share errors, as "
            "with the same raters or items."
        )
