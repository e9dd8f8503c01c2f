"""What the Rasch fit and the Martin-Löf test say."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._errors import listing
from csem._present import MISSING, Lead, Section, Summary
from csem._present.sections import Scalars, describe_holes

if TYPE_CHECKING:
    import pandas as pd


def fit(
    facts: Scalars, thresholds: pd.DataFrame, by_score: pd.DataFrame, answered: Array
) -> Summary:
    overall = {
        "Persons": facts["n_persons"],
        "Items": facts["n_items"],
        "Conditional log likelihood": facts["loglik"],
        "Converged": facts["converged"],
    }
    if facts["n_missing"]:
        overall["Missing"] = describe_holes(
            facts, (answered.min(), answered.max()), f"{facts['n_patterns']:,}"
        )
    note = "A threshold is the θ at which two neighbouring categories are equally likely."
    return Summary(
        "Rasch model, conditional maximum likelihood",
        [
            Section("Fit", overall),
            Section("Thresholds", thresholds, note, max_rows=100),
            Section("Warm's estimate by score", by_score, "se is the CSEM of θ."),
        ],
    )


def score_columns(n_subscales: int) -> list[str]:
    return [f"t{d + 1}" for d in range(n_subscales)]


def markdown(table: pd.DataFrame, shape: Sequence[int], facts: Scalars) -> str:
    shown = table["residual"].map(lambda r: MISSING if np.isnan(r) else f"{r:z.2f}")
    table = table.assign(residual=shown.where(~table["flagged"], "**" + shown + "**"))
    if len(shape) == 2:
        wide = table.pivot(index="t1", columns="t2", values="residual")
        wide = wide.reindex(index=range(shape[0]), columns=range(shape[1]))
        grid = wide.fillna(MISSING).rename_axis("t1 \\\\ t2").reset_index()
        where = "Rows are scores on subscale 1 and columns scores on subscale 2. "
    else:
        grid = table[[*score_columns(len(shape)), "total", "observed", "expected", "residual"]]
        grid, where = grid.assign(expected=grid["expected"].map("{:.2f}".format)), ""
    rows = [list(grid.columns), ["--:"] * grid.shape[1], *grid.to_numpy().tolist()]
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    caption = (
        f"Standardised residuals of {facts['n_persons']:,} persons. {where}Bold: beyond "
        f"±{facts['flag_threshold']:g}. {MISSING}: undefined."
    )
    return "\n".join([*lines, "", caption])


def residuals(
    table: pd.DataFrame,
    subscales: Sequence[Sequence[Hashable]],
    names: Sequence[str],
    flag_threshold: float,
) -> list[Section]:
    flagged = table[table["flagged"]].drop(columns="flagged")
    # The Poisson deviance. A residual is huge for one person in a cell that expects hardly any.
    seen, expected = flagged["observed"], flagged["expected"]
    evidence = seen * np.log(seen.clip(lower=1) / expected) - (seen - expected)
    largest = flagged.loc[evidence.nlargest(20).index]
    n_cells = int(table["residual"].notna().sum())
    note = (
        f"{len(flagged):,} of {n_cells:,} residuals lie beyond ±{flag_threshold:g}. Some "
        "do by chance in most data, above all where few persons are expected: look for a "
        "pattern, or at p_familywise from martin_lof."
    )
    rows = zip(score_columns(len(subscales)), names, subscales, strict=True)
    items = {column: f"{name}: {listing(own, 12)}" for column, name, own in rows}
    return [
        Section("Subscales", items),
        Section("Flagged cells, strongest evidence first", largest, note),
    ]


def test(facts: Scalars, correlations: pd.DataFrame, cells: Sequence[Section]) -> Summary:
    seed = "" if facts["seed"] is None else f", seed {facts['seed']}"
    p, stopped = facts["p_asymptotic"], " (stopped early)" * facts["stopped_early"]
    overall = {
        "Persons": facts["n_persons"],
        "Statistic": facts["statistic"],
        "Monte Carlo p": facts["p_value"],
        "Replicates": f"{facts['n_resamples']:,}{stopped}{seed}",
        "Chi-square p": f"{'< 0.0001' if p < 1e-4 else f'{p:.4f}'} on {facts['df']:,} df",
    }
    note = (
        "A small Monte Carlo p says that the subscales do not measure one thing. The "
        "chi-square p is unreliable when many cells of the joint table are nearly empty."
    )
    attenuated = "Measurement error keeps these below 1 even for a one-dimensional test."
    return Summary(
        "Martin-Löf test of one dimension",
        [
            Section("Test", overall, note),
            Section("Correlations of the subscale estimates", correlations, attenuated),
            *cells,
        ],
    )


def lead(
    facts: Scalars, names: Sequence[str], correlations: pd.DataFrame, sections: Sequence[Section]
) -> Lead:
    verdict = (
        "do not measure one thing"
        if facts["p_value"] <= 0.05
        else "may measure one thing: there is no clear evidence of more"
    )
    r = " to ".join(dict.fromkeys(f"{end:.2f}" for end in correlations["r"].agg(["min", "max"])))
    answer = [
        f"The subscales {' and '.join(names)} {verdict} (Monte Carlo p = {facts['p_value']:.3g}).",
        f"Their estimates correlate {r}; measurement error alone keeps that below 1.",
    ]
    methods = (
        f"Unidimensionality under the Rasch model was tested in {facts['n_persons']:,} persons "
        f"with the Martin-Löf test (Christensen et al., 2002): statistic {facts['statistic']:.1f}, "
        f"Monte Carlo p = {facts['p_value']:.3g} from {facts['n_resamples']:,} replicates."
    )
    return Lead(answer, [sections[1], sections[0], *sections[2:]], methods)
