"""What a fit and its summary show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from csem._present import Lead, Section, Summary
from csem._present.sections import Scalars
from csem._present.words import as_given, describe_holes, in_digits, left_out, with_seed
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
    if facts["phi_lambda"] is not None:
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
        "Absolute error counts against a fixed standard, relative error in ranking persons. "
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
) -> Summary:
    note = "sigma2 is the variance component: persons are signal; items and residual are error."
    sections = [headline[0], Section("Analysis of variance", anova, note), *headline[1:]]
    if smooth_fits is not None:
        note = "Error variance = b0 + b1·score + …; its root is the smoothed CSEM."
        note += " Persons at the floor or ceiling are left out." * without_extremes
        sections.append(Section("Smoother", smooth_fits, note))
    note = (
        "CSEM is the root of the mean error variance. SE is the standard error of a person's CSEM, "
        "and T the sampling variance of their error variance. The analytical ones assume Gaussian "
        "residuals."
    )
    means = means.assign(CSEM=means["CSEM"].clip(lower=0) ** 0.5)
    return Summary(TITLE, [*sections, Section("Means over persons", means, note)])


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
        "CSEM by score",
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


def _answer(facts: Scalars, holes: bool) -> list[str]:
    n, planned, sem = facts["n_items"], facts["n_items_d"], facts["absolute_sem"]
    length = f"{round(planned, 1):,g} items"
    projected = facts["projected"]
    total_sem = in_digits(n * sem)
    if projected:
        error = (
            f"Its total would have an absolute standard error of {in_digits(planned * sem)} "
            f"points. On the scale of the {n:,} items given, that is {total_sem}"
        )
    elif holes:
        part = "nearly all" if n - 0.05 < planned < n else f"{round(planned, 1):,g} of"
        length = f"{part} {n:,} items answered" if planned < n else length
        error = f"A total prorated to {n:,} items has an absolute standard error of {total_sem}"
    else:
        error = f"The total score has an absolute standard error of {total_sem}"
    be = "would be" if projected else "is"
    if not facts["sigma2_p"] > 0:
        reliable = "Scores differ no more than error explains, so they do not tell persons apart."
    else:
        reliable = (
            f"With {length}, generalizability {be} {facts['erho2']:.2f} for ranking persons, and "
            f"dependability {be} {facts['phi']:.2f} for comparing them with a standard."
        )
    opening = f"These figures are a projection to a test of {length}. " * projected
    return [opening + reliable, f"{error} points ({in_digits(sem)} as a mean item score)."]


def _methods(facts: Scalars, options: Settings) -> str:
    text = (
        f"The responses of {facts['n_persons']:,} persons to {facts['n_items']:,} items were "
        "analysed as a persons × items design in generalizability theory (Brennan, 2001)."
    )
    if facts["n_dropped"]:
        text += f" Another {facts['n_dropped']:,} were left out for missing responses."
    if facts["n_missing"]:
        treated = "scored 0" if options.na_action == "zero" else "treated as not observed"
        text += f" The {facts['n_missing']:,} missing responses were {treated}."
    text += " Conditional SEMs follow Brennan (1998)"
    if facts["n_missing"] and options.na_action == "available":
        text += ", in csem's own extension to incomplete tables"
    if options.smooth_degree is not None:
        text += f"; their squares were smoothed by a polynomial of degree {options.smooth_degree}"
    if options.resamples:
        text += (
            f". Their sampling error comes from {options.n_resamples:,} {options.bootstrap} "
            f"resamples{with_seed(options.seed)}"
        )
    if facts["projected"]:
        text += (
            f". Coefficients and SEMs are a projection (a D study) to {facts['n_items_d']:,} items"
        )
    return text + "."


def lead(facts: Scalars, options: Settings) -> Lead:
    """The answer's first two sentences say how reliable the test is, and how large its error."""
    holes = bool(facts["n_missing"]) and options.na_action == "available"
    answer = _answer(facts, holes)
    if facts["phi_lambda"] is not None:
        answer.append(
            f"At the cutpoint, a mean item score of {facts['cutpoint']:g}, dependability is "
            f"{facts['phi_lambda']:.2f}."
        )
    if facts["projected"] and facts["sigma2_p"] > 0 and not holes:
        answer.append(as_given(**facts["whole_test"]))
    answer.append(left_out(facts["n_dropped"]))
    return Lead(TITLE, answer, [overall(facts)], _methods(facts, options))
