"""What a fit and its summary show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from csem._present import Section, Summary
from csem._present.sections import Scalars
from csem._present.words import describe_holes, with_seed
from csem.gt._census import MOST_PATTERNS
from csem.gt._settings import Settings

if TYPE_CHECKING:
    import pandas as pd

TITLE = "Conditional SEMs: generalizability theory, persons × items"
_BOOTSTRAP_NOTES = {
    "item": "All persons share one set of item resamples, so their Monte Carlo errors are related.",
    "person": "The person bootstrap describes the mean of a score group, not a person; "
    "on 0/1 data its absolute SE is 0.",
}


@dataclass(frozen=True, repr=False, eq=False)
class GTSummary(Summary):
    """What `GTFit.summary` returns.

    Attributes
    ----------
    table : DataFrame
        `by_score`, with `cum_freq` (the share of persons at or below the score) and `percentile`.
    global_stats : dict
        relative_sem, erho2, absolute_sem and phi.
    """

    table: pd.DataFrame = None
    global_stats: dict[str, float] = field(default_factory=dict)


def design(
    facts: Scalars, options: Settings, answered: tuple[int, int], n_patterns: int
) -> Section:
    dropped = f" ({facts['n_dropped']:,} incomplete dropped)" if facts["n_dropped"] else ""
    rows: dict[str, Any] = {
        "Persons": f"{facts['n_persons']:,}{dropped}",
        "Items": f"{facts['n_items']:,}"
        + (
            f" (results are for {round(facts['n_items_d'], 1):,})"
            if facts["n_items_d"] != facts["n_items"]
            else ""
        ),
        "At floor, ceiling": f"{facts['n_floor']:,}, {facts['n_ceiling']:,}",
        "Estimators": ", ".join(options.estimators),
        "Grouped by": "the given values" if options.custom_conditioning else "mean item score",
        "Bootstrap": options.bootstrap or "none",
    }
    if facts["n_missing"]:
        patterns = f"{n_patterns:,}{' or more' * (n_patterns == MOST_PATTERNS)}"
        rows["Missing"] = describe_holes(facts, answered, patterns)
    if options.resamples:
        rows["Bootstrap"] += f", {options.n_resamples:,} resamples{with_seed(options.seed)}"
    if options.bootstrap:
        rows["Bootstrap"] += f", {options.ci_method} intervals"
    truncated = {
        "variance components": options.truncate_vc,
        "error variances": options.truncate_negative_error_var,
    }
    if any(truncated.values()):
        rows["Truncated at 0"] = " and ".join(name for name, on in truncated.items() if on)
    return Section("Design", rows, _BOOTSTRAP_NOTES.get(options.bootstrap or "", ""))


def overall(facts: Scalars) -> Section:
    import pandas as pd

    coefficients = [
        ("absolute", "dependability Φ", "phi"),
        ("relative", "generalizability Eρ²", "erho2"),
    ]
    if facts["cutpoint"] is not None:
        coefficients.append(("absolute", f"Φ(λ) at λ = {facts['cutpoint']:g}", "phi_lambda"))
    rows = [
        (error, facts[f"{error}_error_var"], facts[f"{error}_sem"], name, facts[key])
        for error, name, key in coefficients
    ]
    items = round(facts["n_items_d"], 1)
    return Section(
        f"Overall precision of a mean over {items:,g} items"
        + " (a projection)" * facts["projected"],
        pd.DataFrame(rows, columns=["error", "variance", "SEM", "coefficient", "value"]),
        "The errors at one score differ: absolute error counts the luck of easy or hard items, as "
        "a fixed standard must; relative error, for ranking, does not; and a classification gives "
        "the error at a true score, not at an observed one. "
        f"Multiply an SEM by {items:,g} for a total over that many.",
    )


def mean_labels(settings: Settings) -> dict[str, str]:
    """Heading → column, for the means over persons."""
    sources = {"analytic": "analytical"} | ({"boot": "bootstrap"} if settings.bootstrap else {})
    labels = {"CSEM": "error_var_{e}"}
    labels |= {f"SE ({word})": f"se_{s}_{{e}}" for s, word in sources.items()}
    return labels | {f"T ({word})": f"sampling_var_{s}_{{e}}" for s, word in sources.items()}


def describe(
    headline: Sequence[Section],
    anova: pd.DataFrame,
    smooth_fits: pd.DataFrame | None,
    without_extremes: bool,
    means: pd.DataFrame,
    by_score: Section,
) -> Summary:
    note = "sigma2 is the variance component: persons are signal; items and residual are error."
    sections = [headline[0], Section("Analysis of variance", anova, note), *headline[1:]]
    if smooth_fits is not None:
        note = "Error variance = b0 + b1·score + …; its root is smoothed_csem."
        note += " Persons at the floor or ceiling are left out." * without_extremes
        sections.append(Section("Smoother", smooth_fits, note))
    note = (
        "CSEM is the root of the mean error variance. SE is the standard error of a person's CSEM, "
        "and T the sampling variance of their error variance. The analytical ones assume Gaussian "
        "residuals."
    )
    means = means.assign(CSEM=means["CSEM"].clip(lower=0) ** 0.5)
    return Summary(TITLE, [*sections, Section("Means over persons", means, note), by_score])


def score_labels(settings: Settings) -> dict[str, str]:
    """Column of `by_score` → heading: each error type's CSEMs with their calibrated limits."""
    labels = {"group_size": "n"}
    for t in sorted(settings.error_type):
        own = [e for e in settings.estimators if e.startswith(t)]
        labels |= {f"pooled_csem_{e}": e.removeprefix("relative_") for e in own}
        labels |= {f"ci_{side}_{t}": f"{t[:3]}. {side}" for side in ("low", "up")}
    return labels


def score_section(table: pd.DataFrame, level: float) -> Section:
    table.insert(1, "cum. %", (100 * table["n"].cumsum() / table["n"].sum()).round(1))
    return Section(
        "Persons' own CSEMs by score",
        table,
        "Each CSEM is the root of the mean error variance at that score. "
        f"low and up are the mean {100 * level:g}% calibrated limits of one person's "
        "absolute or relative CSEM; full, large_a and uncorrelated estimate the relative one. "
        "A dash marks a negative error variance.",
        max_rows=101 if len(table) <= 101 else 41,
    )


def summarise(sections: Sequence[Section], by_score: pd.DataFrame, facts: Scalars) -> GTSummary:
    below = by_score["group_size"].cumsum() / facts["n_persons"]
    return GTSummary(
        TITLE,
        sections,
        by_score.assign(cum_freq=below, percentile=100 * below),
        {name: facts[name] for name in ("relative_sem", "erho2", "absolute_sem", "phi")},
    )
