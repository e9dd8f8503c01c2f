"""The columns of the fair-average table under the labels of other programs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

from csem._calls import options as check
from csem._present.sections import Scalars

if TYPE_CHECKING:
    import pandas as pd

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


def check_format(udecimals: Any, reference: Any, label_style: Any) -> dict[str, Any]:
    return {
        "udecimals": check.whole("udecimals", udecimals, 0, 15),
        "reference": check.choice("reference", reference, REFERENCES),
        "label_style": check.choice("label_style", label_style, LABEL_STYLES),
    }


def formatted(table: pd.DataFrame, style: Scalars) -> pd.DataFrame:
    import pandas as pd

    hidden = {"both": (), "mean": ("fair_z",), "zero": ("fair_m",)}[style["reference"]]
    names = [name for name in _LABELS if name in table and not name.startswith(hidden)]
    picks = {"legacy": [0], "native": [-1], "both": [0, -1]}[style["label_style"]]
    columns = {_LABELS[name][pick]: table[name] for pick in picks for name in names}
    if style["label_style"] == "both":
        columns["SE"] = table["model_se"]
    return pd.DataFrame(columns).round(style["udecimals"])
