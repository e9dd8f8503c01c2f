"""What a many-facet fit and its fair averages say, and the labels of other programs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

from csem import _options as check
from csem._present import Section, Summary
from csem._present.sections import Scalars
from csem._present.words import in_words
from csem.facets._ratings import Ratings

if TYPE_CHECKING:
    import pandas as pd

TITLE = "Fair averages"
Reference: TypeAlias = Literal["both", "mean", "zero"]
REFERENCES = get_args(Reference)
LabelStyle: TypeAlias = Literal["both", "native", "legacy"]
LABEL_STYLES = get_args(LabelStyle)


def _fair_labels(name: str, legacy: str, native: str) -> dict[str, tuple[str, str]]:
    return {
        f"{name}_se": (f"{legacy} S.E.", f"{native}SE"),
        f"{name}_low": (f"{legacy} CI Lower", f"{native}CI_Lower"),
        f"{name}_up": (f"{legacy} CI Upper", f"{native}CI_Upper"),
    }


# Our column → its legacy (FACETS) and native (mfrmr) label, or the one label of both.
_LABELS: dict[str, tuple[str, ...]] = {
    "facet": ("Facet",),
    "level": ("Level",),
    "total_score": ("Total Score",),
    "count": ("Total Count",),
    "observed_average": ("Obsvd Average", "ObservedAverage"),
    "fair_m": ("Fair(M) Average", "AdjustedAverage"),
    **_fair_labels("fair_m", "Fair(M)", "AdjustedAverage"),
    "fair_z": ("Fair(Z) Average", "StandardizedAdjustedAverage"),
    **_fair_labels("fair_z", "Fair(Z)", "StandardizedAdjustedAverage"),
    "measure": ("Measure",),
    "model_se": ("Model S.E.", "ModelBasedSE"),
    "real_se": ("Real S.E.", "FitAdjustedSE"),
    "infit": ("Infit MnSq",),
    "infit_zstd": ("Infit ZStd",),
    "outfit": ("Outfit MnSq",),
    "outfit_zstd": ("Outfit ZStd",),
    "ptmea": ("PtMea Corr",),
    "status": ("Status",),
}
_SHOWN = {
    "level": "level",
    "count": "n",
    "observed_average": "observed",
    "fair_m": "Fair(M)",
    "fair_m_se": "Fair(M) SE",
    "fair_z": "Fair(Z)",
    "measure": "measure",
    "model_se": "measure SE",
    "infit": "infit",
    "outfit": "outfit",
    "status": "status",
}
_NOTE = (
    "The harshest level comes first. Fair(M) is the average rating expected if all else were "
    "average; Fair(Z) sets all else to 0. The measure SE belongs to the measure and is no margin "
    "for a fair average. Infit and outfit should be near 1."
)


def check_format(udecimals: Any, reference: Any, label_style: Any) -> dict[str, Any]:
    return {
        "udecimals": check.whole("udecimals", udecimals, 0, 15),
        "reference": check.choice("reference", reference, REFERENCES),
        "label_style": check.choice("label_style", label_style, LABEL_STYLES),
    }


def fit_section(facts: Scalars, ratings: Ratings) -> Section:
    sizes = zip(ratings.facets, ratings.sizes, strict=True)
    rows = {
        "Model": f"{facts['model']} by {facts['method']}",
        "Ratings": f"{facts['n_ratings']:,}, scored {ratings.low} to {ratings.high}",
        "Levels": ", ".join(f"{facet} {size:,}" for facet, size in sizes),
        "Extreme elements": facts["n_extreme"],
        "Log likelihood": facts["loglik"],
        "Converged": "yes" if facts["converged"] else "NO: do not rely on these results",
    }
    if facts["population_sd"] is not None:
        mean, sd = facts["population_mean"], facts["population_sd"]
        rows["Population mean, SD"] = f"{mean:z.4f}, {sd:.4f}"
    return Section("Fit", rows)


def fit_answer(facts: Scalars, measures: pd.DataFrame) -> list[str]:
    """`measures` are those of the facets other than the persons."""
    ends = measures.groupby("facet", sort=False)["measure"].agg(["min", "max"])
    spans = [f"{high - low:.2f} logits for {facet}" for facet, (low, high) in ends.iterrows()]
    return [
        "" if facts["converged"] else "The fit did not converge: do not rely on it.",
        f"From the most lenient level to the harshest, measures span {in_words(spans)}."
        if spans
        else "",
        "fair_average_table gives the ratings adjusted for that.",
    ]


def fit(
    overall: Section, measures: pd.DataFrame, steps: pd.DataFrame, slopes: pd.DataFrame | None
) -> Summary:
    note = "In logits. A higher measure is a harsher rater or a harder task."
    sections = [overall, Section("Measures", measures, note), Section("Thresholds", steps)]
    return Summary(
        "Many-facet model", sections + ([] if slopes is None else [Section("Slopes", slopes)])
    )


def formatted(table: pd.DataFrame, style: Scalars) -> pd.DataFrame:
    import pandas as pd

    hidden = {"both": (), "mean": ("fair_z",), "zero": ("fair_m",)}[style["reference"]]
    names = [name for name in _LABELS if name in table and not name.startswith(hidden)]
    picks = {"legacy": [0], "native": [-1], "both": [0, -1]}[style["label_style"]]
    columns = {_LABELS[name][pick]: table[name] for pick in picks for name in names}
    if style["label_style"] == "both":
        columns["SE"] = table["model_se"]
    return pd.DataFrame(columns).round(style["udecimals"])


def overview(overall: Section, facets: Mapping[Hashable, pd.DataFrame]) -> Summary:
    import pandas as pd

    rows = {}
    for facet, table in facets.items():
        change = (table["fair_m"] - table["observed_average"]).abs()
        rows[facet] = {
            "levels": len(table),
            "observed": table["observed_average"].mean(),
            "Fair(M)": table["fair_m"].mean(),
            "Fair(M) SD": table["fair_m"].std(),
            "mean change": change.mean(),
            "largest change": change.max(),
            "for": str(table["level"][change.fillna(-1).idxmax()]),
        }
    spread = pd.DataFrame.from_dict(rows, orient="index").rename_axis("facet")
    note = "The change is the distance between an element's observed average and its Fair(M)."
    return Summary(TITLE, [overall, Section("By facet", spread, note)])


def _shown(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    table = table[[name for name in _SHOWN if name in table]].dropna(axis=1, how="all")
    if table["status"].eq("measured").all():
        table = table.drop(columns="status")
    return table.assign(level=table["level"].map(str)).round(decimals)


def facet_sections(
    facets: Mapping[Hashable, pd.DataFrame], settings: Scalars, person: Hashable
) -> dict[Hashable, Section]:
    """Of persons a sample; of other facets every level, from the harshest."""
    return {
        facet: Section(
            str(facet),
            _shown(table, settings["udecimals"]),
            _NOTE if facet == settings["facets"][-1] else "",
            max_rows=30 if facet == person else len(table),
            headings=_SHOWN,
        )
        for facet, table in facets.items()
    }
