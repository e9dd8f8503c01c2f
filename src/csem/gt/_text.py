"""What a fit and its summary show."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from csem._display import Section, Summary
from csem.gt import _tables

if TYPE_CHECKING:
    import pandas as pd

    from csem.gt._result import GTFit

_TITLE = "Conditional SEMs: generalizability theory, persons × items"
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


def _design(fit: GTFit) -> Section:
    options = fit._study.model.options
    dropped = f" ({fit.n_dropped:,} incomplete dropped)" if fit.n_dropped else ""
    rows: dict[str, Any] = {
        "Persons": f"{fit.n_persons:,}{dropped}",
        "Items": f"{fit.n_items:,}"
        + (f" (results are for {fit.n_items_d:,})" if fit.n_items_d != fit.n_items else ""),
        "At floor, ceiling": f"{fit.n_floor:,}, {fit.n_ceiling:,}",
        "Estimators": ", ".join(fit.estimators),
        "Grouped by": "the given values" if options.custom_conditioning else "mean item score",
        "Bootstrap": options.bootstrap or "none",
    }
    if options.resamples:
        seed = "" if options.seed is None else f", seed {options.seed}"
        rows["Bootstrap"] += f", {options.n_resamples:,} resamples{seed}"
    if options.bootstrap:
        rows["Bootstrap"] += f", {options.ci_method} intervals"
    truncated = {
        "variance components": options.truncate_vc,
        "error variances": options.truncate_negative_error_var,
    }
    if any(truncated.values()):
        rows["Truncated at 0"] = " and ".join(name for name, on in truncated.items() if on)
    return Section("Design", rows, _BOOTSTRAP_NOTES.get(options.bootstrap or "", ""))


def _overall(fit: GTFit) -> Section:
    import pandas as pd

    rows = [
        ("absolute", fit.absolute_error_var, fit.absolute_sem, "dependability Φ", fit.phi),
        ("relative", fit.relative_error_var, fit.relative_sem, "generalizability Eρ²", fit.erho2),
    ]
    if fit.phi_lambda is not None:
        name = f"Φ(λ) at λ = {fit.cutpoint:g}"
        rows.append(("absolute", fit.absolute_error_var, fit.absolute_sem, name, fit.phi_lambda))
    return Section(
        f"Overall precision of a mean over {fit.n_items_d:,} items",
        pd.DataFrame(rows, columns=["error", "variance", "SEM", "coefficient", "value"]),
        "Absolute error counts against a fixed standard, relative error in ranking persons. "
        f"Multiply an SEM by {fit.n_items_d:,} for the total score.",
    )


def _sampling_variances(fit: GTFit) -> Section:
    import pandas as pd

    def mean(name: str) -> float:
        tally = fit._study.tally(name)
        if not (n := tally.count.sum()):
            return np.nan
        return float(np.nansum(tally.count * tally.mean) / n)

    sources = {"analytic": "analytical"} | (
        {"boot": "bootstrap"} if fit.settings["bootstrap"] else {}
    )
    columns = {"CSEM": "error_var"}
    columns |= {f"SE ({word})": f"se_{s}" for s, word in sources.items()}
    columns |= {f"T ({word})": f"sampling_var_{s}" for s, word in sources.items()}
    fit._study.tallies([f"{kind}_{e}" for kind in columns.values() for e in fit.estimators])
    table = pd.DataFrame(
        {label: [mean(f"{kind}_{e}") for e in fit.estimators] for label, kind in columns.items()},
        index=pd.Index(fit.estimators, name="estimator"),
    )
    return Section(
        "Means over persons",
        table.assign(CSEM=table["CSEM"].clip(lower=0) ** 0.5),
        "CSEM is the root of the mean error variance. "
        "SE is the standard error of a person's CSEM, and T the sampling variance of their error "
        "variance. The analytical ones assume Gaussian residuals.",
    )


def describe(fit: GTFit) -> Summary:
    sections = [
        _design(fit),
        Section(
            "Analysis of variance",
            fit.anova,
            "sigma2 is the variance component: persons are signal; items and residual are error.",
        ),
        _overall(fit),
    ]
    if fit.smooth_fits is not None:
        extremes = " Persons at the floor or ceiling are left out." * (fit.n_fit < fit.n_persons)
        sections.append(
            Section(
                "Smoother",
                fit.smooth_fits,
                f"Error variance = b0 + b1·score + …; its root is the smoothed CSEM.{extremes}",
            )
        )
    return Summary(_TITLE, [*sections, _sampling_variances(fit)])


def score_section(fit: GTFit) -> Section:
    """The CSEMs by score, each error type with its calibrated limits."""
    options, labels = fit._study.model.options, {"group_size": "n"}
    for error_type in sorted(options.error_type):
        for e in fit.estimators:
            if e.startswith(error_type):
                labels[f"pooled_csem_{e}"] = e.removeprefix("relative_")
        labels |= {f"ci_{s}_{error_type}": f"{error_type[:3]}. {s}" for s in ("low", "up")}
    table = _tables.by_score(fit._study, list(labels)).rename(columns=labels)
    table.insert(1, "cum. %", (100 * table["n"].cumsum() / fit.n_persons).round(1))
    return Section(
        "CSEM by score",
        table,
        "Each CSEM is the root of the mean error variance at that score. "
        f"low and up are the mean {100 * options.ci_level:g}% calibrated limits of one person's "
        "absolute or relative CSEM; full, large_a and uncorrelated estimate the relative one. "
        "A dash marks a negative error variance.",
        max_rows=101 if len(table) <= 101 else 41,
    )


def summarise(fit: GTFit) -> GTSummary:
    share = fit.by_score["group_size"].cumsum() / fit.n_persons
    return GTSummary(
        _TITLE,
        [_design(fit), _overall(fit), score_section(fit)],
        fit.by_score.assign(cum_freq=share, percentile=100 * share),
        {name: getattr(fit, name) for name in ("relative_sem", "erho2", "absolute_sem", "phi")},
    )
