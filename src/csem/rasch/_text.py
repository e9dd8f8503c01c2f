"""What the Rasch fit and the Martin-Löf test say."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._present import MISSING, Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import describe_holes, in_words, left_out, p_value_text, span, with_seed

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_NAME = 20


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


def fit_lead(
    facts: Scalars, summary: Summary, by_score: pd.DataFrame, population: tuple[float, float]
) -> Lead:
    se, (overall, thresholds, scores) = by_score["se"].dropna(), summary.sections
    sizes = f"{facts['n_persons']:,} persons on {facts['n_items']:,} items"
    answer = [
        f"The measures of {sizes} have a mean of {population[0]:z.2f} and a true SD of "
        f"{population[1]:.2f} logits, with the items centred on 0.",
        f"A measure is most precise at a total of {se.idxmin()}, where its standard error is "
        f"{se.min():.2f}, and least at {se.idxmax()}, where it is {se.max():.2f}.",
        "Persons with missing responses have their own, larger errors." * bool(facts["n_missing"]),
        left_out(facts["n_dropped"]),
        "The fit did not converge, so do not rely on it." * (not facts["converged"]),
    ]
    model = "Rasch" if len(by_score) <= facts["n_items"] + 1 else "partial credit"
    methods = (
        f"The {model} model was fitted to {sizes} by conditional maximum likelihood. Persons were "
        "measured by weighted likelihood (Warm, 1989)."
    )
    return Lead(summary.title, answer, [scores, thresholds, overall], methods)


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


def default_name(items: Sequence[Hashable]) -> str:
    """A subscale as the sum of its items, as many as are short to write."""
    names = list(map(str, items))
    if len(whole := "+".join(names)) <= _LONGEST_NAME:
        return whole
    fitting = [n for n in range(2, len(names)) if len("+".join(names[:n])) < _LONGEST_NAME - 1]
    return "+".join([*names[: max(fitting, default=1)], "…"])


def _by_evidence(table: pd.DataFrame) -> pd.DataFrame:
    """The flagged cells by their exact binomial tail. A surplus of one person comes last.

    One person in a cell that expects hardly any has a huge residual, but says little of the test.
    """
    from scipy.special import bdtr, bdtrc

    at_total = table.groupby("total")["observed"].transform("sum")[table["flagged"]]
    cells = table[table["flagged"]].drop(columns="flagged")
    seen, p = cells["observed"], (cells["expected"] / at_total).clip(0, 1)
    surplus = cells["residual"] > 0
    chance = np.where(surplus, bdtrc(seen - 1, at_total, p), bdtr(seen, at_total, p))
    return cells.assign(chance=chance).iloc[np.lexsort((chance, surplus & (seen == 1)))]


def _members(name: str, items: Sequence[Hashable]) -> str:
    names = list(map(str, items))
    return ("" if re.split(r"\s*[,+]\s*", name) == names else f"{name}: ") + ", ".join(names)


def residuals(
    table: pd.DataFrame,
    subscales: Sequence[Sequence[Hashable]],
    names: Sequence[str],
    flag_threshold: float,
) -> list[Section]:
    flagged, columns = _by_evidence(table), score_columns(len(subscales))
    note = (
        f"{len(flagged):,} of {table['residual'].count():,} residuals lie beyond "
        f"±{flag_threshold:g}, as some do by chance in most data: look for a pattern. Chance is "
        "that of so extreme a count in this one cell. Cells of one person come last."
    )
    rows = zip(columns, names, subscales, strict=True)
    items = {column: _members(name, own) for column, name, own in rows}
    shown = flagged.round({"expected": 2, "residual": 1, "p_familywise": 3})
    shown["chance"] = shown["chance"].map("{:.1g}".format)
    headings = dict(zip(columns, names, strict=True)) | {"p_familywise": "family-wise p"}
    return [
        Section("Subscales", items),
        Section("Flagged cells, strongest evidence first", shown, note, 20, True, headings),
    ]


def _correlations(correlations: pd.DataFrame, names: Sequence[str]) -> Section:
    pairs = {c: [names[d - 1] for d in correlations[c]] for c in ("subscale_a", "subscale_b")}
    return Section(
        "Correlations of the subscale estimates",
        correlations.assign(**pairs).round(2),
        "Measurement error keeps these below 1 even for a one-dimensional test.",
        headings={
            "subscale_a": "subscale",
            "subscale_b": "with",
            "ci_low": "95% from",
            "ci_up": "to",
        },
    )


def test(
    facts: Scalars, correlations: pd.DataFrame, names: Sequence[str], cells: Sequence[Section]
) -> Summary:
    p, stopped = facts["p_asymptotic"], " (stopped early)" if facts["stopped_early"] else ""
    overall = {
        "Persons": facts["n_persons"],
        "Statistic": f"{facts['statistic']:.1f}",
        "Monte Carlo p": p_value_text(facts["p_value"]),
        "Replicates": f"{facts['n_resamples']:,}{stopped}{with_seed(facts['seed'])}",
        "Chi-square p": f"{'< 0.0001' if p < 1e-4 else f'{p:.4f}'} on {facts['df']:,} df",
    }
    note = (
        "A small Monte Carlo p says that the subscales do not measure one thing. The "
        "chi-square p is unreliable when many cells of the joint table are nearly empty."
    )
    sections = [Section("Test", overall, note), _correlations(correlations, names), *cells]
    return Summary("Martin-Löf test of one dimension", sections)


def lead(
    facts: Scalars, names: Sequence[str], correlations: pd.DataFrame, summary: Summary
) -> Lead:
    import pandas as pd

    p, n = facts["p_value"], facts["n_resamples"]
    evidence = f"Monte Carlo p = {p_value_text(p)}"
    if p * (n + 1) < 1.5:
        evidence += f", the least that {n:,} replicates can show"
    if p <= 0.05:
        verdict = f"do not measure one thing ({evidence}). Consider a score for each."
    elif n < 19 and not facts["stopped_early"]:
        verdict = f"cannot be judged from so few replicates ({evidence}). Draw 1,000."
    else:
        verdict = f"may measure one thing: there is no clear evidence of more ({evidence})."
    r = span(correlations["r"], ".2f")
    answer = [
        f"The subscales {in_words(names)} {verdict}",
        f"Their estimates correlate {r}; measurement error alone keeps that below 1.",
        "" if facts["converged"] else "A fit did not converge: do not rely on this.",
        left_out(facts["n_dropped"]),
    ]
    methods = (
        f"Unidimensionality under the Rasch model was tested in {facts['n_persons']:,} persons "
        f"against {len(names)} subscales with the Martin-Löf test (Christensen et al., 2002): "
        f"statistic {facts['statistic']:.1f}, Monte Carlo p = {p_value_text(p)} from {n:,} "
        f"replicates{with_seed(facts['seed'])}."
    )
    keys = ["n_persons", "statistic", "p_value", "n_resamples", "df", "p_asymptotic"]
    short = pd.DataFrame([{key: facts[key] for key in keys}])
    return Lead(summary.title, answer, summary.sections, methods, short)
