"""What the Rasch fit and the Martin-Löf test say."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from csem._backend import Array
from csem._present import MISSING, Description, Section
from csem._present.grid import COMMON, under
from csem._present.numbers import COEFFICIENT, fixed, format_value
from csem._present.sections import LIMITS, Scalars
from csem._present.words import (
    describe_missing,
    in_sentence,
    in_words,
    left_out,
    p_value_text,
    small_p,
    some_of,
    span,
    with_seed,
)

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_NAME = 20
_MISFIT = 1.5
_FIT_METHODS = (
    "The separation reliability and the items' infit and outfit follow Wright and Masters (1982)."
)
_LOGITS = 3
"""Decimals; near its minimum, the CSEMs of neighbouring totals differ only in the third."""


def _fit_table(facts: Scalars, population: tuple[float, float], answered: Array) -> Section:
    rows = {
        "Persons": facts["n_persons"],
        "Items": facts["n_items"],
        "Mean of the measures": fixed(population[0], _LOGITS),
        "True SD of the measures": fixed(population[1], _LOGITS),
        "Separation reliability": fixed(facts["reliability"], COEFFICIENT),
        "Conditional log likelihood": fixed(facts["loglik"], 2),
        "Converged": facts["converged"],
    }
    if facts["n_missing"]:
        ends = answered.min(), answered.max()
        rows["Missing"] = describe_missing(facts, ends, f"{facts['n_patterns']:,}")
    return Section("Fit", rows)


def _of_measures(
    sizes: str,
    population: tuple[float, float],
    se: pd.Series,
    own_se: Array | None,
    reliability: float,
) -> list[str]:
    """`se` is by total on the whole test. `own_se` are the persons', if some lack answers."""
    if se.empty:
        return ["The responses vary too little to measure anybody."]
    precision = (
        f"A measure is most precise at a total of {se.idxmin()}, where its standard error is "
        f"{se.min():.2f}, and least at {se.idxmax()}, where it is {se.max():.2f}."
    )
    if own_se is not None:
        low, middle, high = np.nanpercentile(own_se, [0, 50, 100])
        precision = (
            f"On the items that each answered, their standard errors run from {low:.2f} to "
            f"{high:.2f}, with a median of {middle:.2f}."
        )
    return [
        f"The measures of {sizes} have a mean of {population[0]:z.2f} and a true SD of "
        f"{population[1]:.2f} logits, with the items centred on zero.",
        f"Their separation reliability is {in_sentence(reliability, '.2f')}.",
        precision,
    ]


def _of_items(item_fit: pd.DataFrame) -> str:
    if (known := item_fit.dropna()).empty:
        return ""
    worst = known[["infit", "outfit"]].max(axis=1).sort_values(ascending=False)
    misfits = worst.index[worst > _MISFIT]
    infit, outfit = (span(known[name], ".2f") for name in ("infit", "outfit"))
    ranges = f"Infit runs from {infit}, and outfit from {outfit}"
    return f"{ranges}; item {some_of(misfits)} fits poorly." if len(misfits) else f"{ranges}."


def _item_fit(item_fit: pd.DataFrame | None) -> list[Section]:
    note = (
        f"Mean squares, without the persons who have a zero or a perfect score. Above {_MISFIT}, "
        "an item's answers are noisier than the model allows. On a short test, both lie below 1 "
        "even if it fits."
    )
    headings = COMMON | {"n": "Persons", "infit": "Infit", "outfit": "Outfit"}
    if item_fit is None:
        return []
    known = item_fit[["infit", "outfit"]].dropna()
    ends = [*known.idxmin(), *known.idxmax()] if len(known) else []
    return [Section("Item fit", item_fit, note, 100, headings=headings, decimals=2, kept=ends)]


def fit(
    facts: Scalars,
    thresholds: pd.DataFrame,
    item_fit: pd.DataFrame | None,
    by_score: pd.DataFrame,
    population: tuple[float, float],
    answered: Array,
    own_se: Array | None,
) -> Description:
    se = by_score["se"].dropna()
    sizes = f"{facts['n_persons']:,} persons on {facts['n_items']:,} items"
    model = "Rasch" if len(by_score) <= facts["n_items"] + 1 else "partial credit"
    scores = Section(
        "Warm's estimate by score",
        by_score,
        "In logits."
        if own_se is None
        else "In logits, for a person who answered every item. Others have larger errors.",
        201,
        headings=COMMON | {"score": "Total", "theta": "Measure θ", "se": "CSEM"},
        decimals=_LOGITS,
        kept=[se.idxmin(), se.idxmax()] if len(se) else [],
    )
    steps = Section(
        "Thresholds",
        thresholds.set_index(["item", "threshold"]),
        "A threshold is the θ at which two neighbouring categories are equally likely.",
        100,
        headings=COMMON | {"threshold": "Threshold"},
        decimals=_LOGITS,
    )
    return Description(
        "Rasch model, conditional maximum likelihood",
        [
            "" if facts["converged"] else "The fit did not converge, so do not rely on it.",
            *_of_measures(sizes, population, se, own_se, facts["reliability"]),
            "" if item_fit is None else _of_items(item_fit),
        ],
        [scores, _fit_table(facts, population, answered), *_item_fit(item_fit), steps],
        f"The {model} model was fitted to {sizes} by conditional maximum likelihood. Persons were "
        "measured by weighted likelihood (Warm, 1989)."
        + ("" if item_fit is None else f" {_FIT_METHODS}"),
        [left_out(facts["n_dropped"])],
        headline={
            "Persons": f"{facts['n_persons']:,}",
            "Items": f"{facts['n_items']:,}",
            "Separation reliability": fixed(facts["reliability"], COEFFICIENT),
            "Converged": format_value(bool(facts["converged"])),
        },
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


def residual_tables(
    table: pd.DataFrame,
    subscales: Sequence[Sequence[Hashable]],
    names: Sequence[str],
    flag_threshold: float,
) -> list[Section]:
    flagged, columns = _by_evidence(table), score_columns(len(subscales))
    rows = enumerate(zip(names, subscales, strict=True), 1)
    cells = {"Combinations of scores": table["residual"].count(), "Flagged": len(flagged)}
    headings = {
        **under("Score on", **dict(zip(columns, names, strict=True))),
        "total": "Total",
        **under("Persons", observed="Observed", expected="Expected"),
        "residual": "Residual",
        "p_familywise": "Family-wise p",
        "chance": "Chance",
    }
    return [
        Section("Subscales", {f"Subscale {i}": _members(*row) for i, row in rows} | cells),
        Section(
            "Flagged cells, strongest evidence first",
            flagged.assign(chance=flagged["chance"].map(small_p)),
            f"Their residuals lie beyond ±{flag_threshold:g}, as some do by chance in most data: "
            "look for a pattern. Chance is that of so extreme a count in this one cell. Cells of "
            "one person come last.",
            20,
            True,
            headings,
            own_decimals={"expected": 2, "residual": 1, "p_familywise": 3},
        ),
    ]


def residuals(n_persons: int, table: pd.DataFrame, tables: Sequence[Section]) -> Description:
    flagged, cells = table["flagged"].sum(), table["residual"].count()
    return Description(
        f"Martin-Löf residuals: {n_persons:,} persons",
        [
            f"{flagged:,} of {cells:,} combinations of subscale scores are flagged.",
            "Only the Martin-Löf test tells whether that is more than chance.",
        ],
        tables,
        f"The joint subscale scores of {n_persons:,} persons were compared with those that a "
        "unidimensional Rasch model expects (Christensen et al., 2002).",
    )


def _correlations(correlations: pd.DataFrame, names: Sequence[str]) -> Section:
    pairs = {c: [names[d - 1] for d in correlations[c]] for c in ("subscale_a", "subscale_b")}
    return Section(
        "Correlations of the subscale estimates",
        correlations.assign(**pairs),
        "Measurement error keeps these below 1 even for a one-dimensional test.",
        headings={"subscale_a": "Subscale", "subscale_b": "With", "n": "Persons"},
        intervals={"r": LIMITS},
        decimals=COEFFICIENT,
    )


def _test_table(facts: Scalars) -> Section:
    stopped = " (stopped early)" if facts["stopped_early"] else ""
    rows = {
        "Persons": facts["n_persons"],
        "Statistic": f"{facts['statistic']:.1f}",
        "Monte Carlo p": p_value_text(facts["p_value"]),
        "Replicates": f"{facts['n_resamples']:,}{stopped}{with_seed(facts['seed'])}",
        "Chi-square p": f"{small_p(facts['p_asymptotic'])} on {max(facts['df'], 0):,} df",
    }
    note = (
        "A small Monte Carlo p says that the subscales do not measure one thing. The "
        "chi-square p is unreliable when many cells of the joint table are nearly empty."
    )
    return Section("Test", rows, note)


def _verdict(facts: Scalars, names: Sequence[str]) -> list[str]:
    p, n, subject = facts["p_value"], facts["n_resamples"], f"The subscales {in_words(names)}"
    evidence = f"Monte Carlo p = {p_value_text(p)}"
    if p * (n + 1) < 1.5:
        evidence += f", the least that {n:,} replicates can show"
    if p <= 0.05:
        return [f"{subject} do not measure one thing ({evidence}).", "Consider a score for each."]
    if n < 19 and not facts["stopped_early"]:
        return [f"{subject} cannot be judged from so few replicates ({evidence}).", "Draw more."]
    return [f"{subject} may measure one thing: there is no clear evidence of more ({evidence})."]


def test(
    facts: Scalars, names: Sequence[str], correlations: pd.DataFrame, cells: Sequence[Section]
) -> Description:
    import pandas as pd

    keys = ["n_persons", "statistic", "p_value", "n_resamples", "df", "p_asymptotic"]
    short = pd.DataFrame([{key: facts[key] for key in keys}])
    return Description(
        "Martin-Löf test of one dimension",
        [
            "" if facts["converged"] else "A fit did not converge: do not rely on this.",
            *_verdict(facts, names),
            f"Their estimates correlate {span(correlations['r'], '.2f')}; measurement error alone "
            "keeps that from being perfect."
            if correlations["r"].notna().any()
            else "",
        ],
        [_test_table(facts), _correlations(correlations, names), *cells],
        f"Unidimensionality under the Rasch model was tested in {facts['n_persons']:,} persons "
        f"against {len(names)} subscales with the Martin-Löf test (Christensen et al., 2002): "
        f"statistic {facts['statistic']:.1f}, Monte Carlo p = {p_value_text(facts['p_value'])} "
        f"from {facts['n_resamples']:,} replicates{with_seed(facts['seed'])}.",
        [left_out(facts["n_dropped"])],
        short_table=Section("", short, own_decimals={"statistic": 1}),
        random=True,
        headline={
            "Persons": f"{facts['n_persons']:,}",
            "Statistic": fixed(facts["statistic"], 1),
            "Monte Carlo p": p_value_text(facts["p_value"]),
            "Correlation": span(correlations["r"], ".2f"),
        },
    )
