"""What a calibration says, and how persons were scored."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from csem._calls import counted
from csem._present import Description, Section
from csem._present.grid import COMMON, Heading, under
from csem._present.numbers import COEFFICIENT, LOGITS, fixed, format_value, point_decimals
from csem._present.sections import Scalars
from csem._present.words import in_words, missing_methods, percent_missing, some_of
from csem.scoring._fit.misfit import MISFIT

if TYPE_CHECKING:
    import pandas as pd

_MODELS = {
    "2pl": ("2PL", "two-parameter logistic model (Lord, 1980)"),
    "3pl": ("3PL", "three-parameter logistic model (Lord, 1980)"),
    "graded": ("graded", "graded response model (Samejima, 1969)"),
    "gpcm": ("GPCM", "generalized partial credit model (Muraki, 1992)"),
    "rasch": ("Rasch", "Rasch or partial credit model"),
}
_ESTIMATORS = {
    "EAP": "the mean of their posterior (EAP; Bock and Mislevy, 1982)",
    "MAP": "the mode of their posterior (MAP)",
    "WLE": "weighted likelihood (WLE; Warm, 1989)",
    "ML": "maximum likelihood (ML)",
}
_BY_TOTAL = {
    "EAP": (
        "The mean and SD of θ among the persons with that total.",
        "the posterior mean and SD given the total (Thissen et al., 1995)",
    ),
    "TCC": (
        "The θ at which that total is expected.",
        "inverting the test characteristic curve (Lord, 1980)",
    ),
}
"""The note under the table, and its method."""
_PARAMETERS = {"a": "Slope", "b": "Difficulty", "c": "Guessing"}


def _items(items: pd.DataFrame) -> Section:
    present = items.dropna(axis=1, how="all")
    estimates = [name for name in present if re.fullmatch(r"[abc]|b\d+", name)]
    metric = "In logits."
    if (items["model"] == "rasch").all():
        estimates.remove("a")
        metric = "In logits, with slopes of 1."
    headings: dict[str, Heading] = COMMON | {"model": "Model", "n": "Persons", "rmsd": "RMSD"}
    for name in estimates:
        title = _PARAMETERS.get(name) or f"Threshold {name[1:]}"
        headings |= under(title, **{name: name, f"se_{name}": "SE"})
    first = ["model"] if items["model"].nunique() > 1 else []
    last = ["n", "rmsd"] if items["n"].nunique() > 1 else ["rmsd"]
    shown = items.assign(model=[_MODELS[name][0] for name in items["model"]])
    with_errors = [column for name in estimates for column in (name, f"se_{name}")]
    whole = Section(
        "Item parameters",
        shown[[*first, *with_errors, *last]],
        f"{metric} The RMSD is how far the answers lie from the model's curve, as a share of the "
        f"item's range. Above {MISFIT}, the item does not fit.",
        max_rows=201,
        headings=headings,
        decimals=LOGITS,
        own_decimals={"rmsd": COEFFICIENT, "c": COEFFICIENT, "se_c": COEFFICIENT},
        kept=[items["rmsd"].idxmax()],
    )
    plain = headings | {name: name for name in estimates}
    return replace(
        whole, narrow=replace(whole, body=shown[[*first, *estimates, *last]], headings=plain)
    )


def _fit(facts: Scalars, is_rasch: bool) -> Section:
    rows = {
        "Persons": facts["n_persons"],
        "Items": facts["n_items"],
        **({"Missing responses": f"{percent_missing(facts):.1f}%"} if facts["n_missing"] else {}),
        "Parameters": facts["n_parameters"],
        **({"SD of θ": fixed(facts["population_sd"], COEFFICIENT)} if is_rasch else {}),
        "Log likelihood": fixed(facts["loglik"], 2),
        "AIC": fixed(facts["aic"], 2),
        "BIC": fixed(facts["bic"], 2),
        "Converged": facts["converged"],
        "Error of θ from the calibration": fixed(facts["calibration_sem"], COEFFICIENT),
    }
    note = (
        "Of two models for the same data, the one with the lower AIC and BIC is preferred. The "
        "error from the calibration is a root mean square over the persons' EAP estimates, and is "
        "not part of their SEM."
    )
    return Section("Calibration", rows, note)


def _of_fit(items: pd.DataFrame) -> str:
    rmsd = items["rmsd"]
    worst = f"{rmsd.max():.3f} (item {rmsd.idxmax()})"
    if len(misfits := rmsd[rmsd > MISFIT].sort_values(ascending=False)):
        return f"The model does not fit item {some_of(misfits.index)}; the largest RMSD is {worst}."
    return f"No item stands out as a misfit; the largest RMSD is {worst}."


def _calibration_methods(facts: Scalars, models: list[str]) -> str:
    text = (
        f"The responses of {facts['n_persons']:,} persons to {facts['n_items']:,} items were "
        f"calibrated under the {' and the '.join(_MODELS[name][1] for name in models)}, by "
        "marginal maximum likelihood (Bock and Aitkin, 1981) with a normal θ on "
        f"{facts['n_nodes']} nodes."
    )
    priors = {"the logit of c": facts["guessing"] if "3pl" in models else None}
    for name, prior in (priors | {"the logarithm of a": facts["slope"]}).items():
        if prior:
            text += f" A normal prior with mean {prior[0]:g} and SD {prior[1]:g} was put on {name}."
    text += missing_methods(facts["n_missing"], scored_zero=False)
    return text + " Standard errors come from the observed information (Louis, 1982)."


def calibration(facts: Scalars, items: pd.DataFrame, precision: Description) -> Description:
    """`precision` describes the persons' scores."""
    models = [name for name in _MODELS if (items["model"] == name).any()]
    failed = "" if facts["converged"] else "The calibration found no maximum, so do not rely on it."
    first, *others = precision.answer
    return Description(
        f"IRT calibration: {in_words(_MODELS[name][0] for name in models)} items",
        [failed, first, _of_fit(items), *others],
        [
            _items(items),
            *precision.tables[:-1],
            _fit(facts, models == ["rasch"]),
            *precision.tables[-1:],
        ],
        f"{_calibration_methods(facts, models)} {precision.methods}",
        precision.cautions,
        precision.details,
        headline={
            **{n: cell for n, cell in precision.headline.items() if n != "Mean"},  # That is set.
            "Items": f"{len(items):,}",
            "Converged": format_value(bool(facts["converged"])),
        },
    )


def scoring_methods(facts: Scalars) -> str:
    text = (
        f"Persons were scored on {counted(facts['n_items'], 'item')} by "
        f"{_ESTIMATORS[facts['estimator']]}"
    )
    if facts["estimator"] in ("EAP", "MAP"):
        text += (
            f", with a normal prior of mean {facts['population_mean']:z.3g} and SD "
            f"{facts['population_sd']:.3g}"
        )
    text += ", from the items that each answered." if facts["n_missing"] else "."
    if line := facts["transform"]:
        sign = "−" if math.copysign(1, line[1]) < 0 else "+"
        text += f" A scale score is {line[0]:g}θ {sign} {abs(line[1]):g}."
    if ends := facts["score_range"]:
        text += f" Scores were held between {ends[0]:g} and {ends[1]:g}."
    return text


def _by_total(table: pd.DataFrame, estimator: str) -> Section:
    is_scaled = "scale_se" in table
    note = f"{_BY_TOTAL[estimator][0]} It holds for a person who answered every item."
    if table["theta"].isna().any():
        note += " A dash marks a total that has no θ, such as one that guessing alone would reach."
    return Section(
        "From total to θ and scale score" if is_scaled else "From total to θ",
        table,
        note,
        max_rows=201,
        headings=COMMON
        | under("θ", theta="Estimate", se="CSEM")
        | under("Scale score", scale_score="Estimate", scale_se="CSEM"),
        decimals=point_decimals(table["scale_se"].min()) if is_scaled else LOGITS,
        own_decimals=dict.fromkeys(["theta", "se"], COEFFICIENT),
    )


def with_totals(
    told: Description, table: Callable[[], pd.DataFrame], estimator: str
) -> Description:
    """A description with a `sum_score_table` among its details."""
    return replace(
        told,
        methods=f"{told.methods} The table by total was made by {_BY_TOTAL[estimator][1]}.",
        details=lambda: [*(told.details() if told.details else ()), _by_total(table(), estimator)],
    )
