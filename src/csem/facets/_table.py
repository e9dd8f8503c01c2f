"""The result of `fair_average_table`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from csem import _options as check
from csem._display import Section, Summary, TableResult
from csem.facets._result import MFRMFit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

REFERENCES = ("both", "mean", "zero")
LABEL_STYLES = ("both", "native", "legacy")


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
    "Fair(M) is the average rating expected if all else were average; Fair(Z) sets all else to 0. "
    "The measure SE belongs to the measure and is no margin for a fair average. Infit and outfit "
    "should be near 1."
)


def check_format(udecimals: Any, reference: Any, label_style: Any) -> dict[str, Any]:
    return {
        "udecimals": check.whole("udecimals", udecimals, 0, 15),
        "reference": check.choice("reference", reference, REFERENCES),
        "label_style": check.choice("label_style", label_style, LABEL_STYLES),
    }


@dataclass(frozen=True, repr=False, eq=False)
class FairAverageTable(TableResult):
    """Fair averages for every element.

    Attributes
    ----------
    table : DataFrame
        Unrounded; persons first, then each facet by descending measure. model_se and real_se
        belong to the measure; fair_m_se and fair_z_se to the fair averages. status is measured,
        anchored, minimum, maximum, unmeasured or unobserved.
    settings : dict
        The options of the call.
    fit : MFRMFit
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    fit: MFRMFit

    @cached_property
    def by_facet(self) -> dict[Any, pd.DataFrame]:
        """Facet → its rows of `table`."""
        groups = self.table.groupby("facet", sort=False)
        return {facet: rows.reset_index(drop=True) for facet, rows in groups}

    @check.public
    def formatted(
        self,
        udecimals: int | None = None,
        reference: str | None = None,
        label_style: str | None = None,
    ) -> pd.DataFrame:
        """The table rounded, under the labels of FACETS ("legacy"), mfrmr ("native") or "both".

        `reference` keeps Fair(M) ("mean"), Fair(Z) ("zero") or "both". The defaults are those
        given to `fair_average_table`: 2, "both" and "both" unless changed there.
        """
        import pandas as pd

        given = {"udecimals": udecimals, "reference": reference, "label_style": label_style}
        style = check_format(**{n: self.settings[n] if v is None else v for n, v in given.items()})
        hidden = {"both": (), "mean": ("fair_z",), "zero": ("fair_m",)}[style["reference"]]
        names = [name for name in _LABELS if name in self.table and not name.startswith(hidden)]
        picks = {"legacy": [0], "native": [-1], "both": [0, -1]}[style["label_style"]]
        columns = {_LABELS[name][pick]: self.table[name] for pick in picks for name in names}
        if style["label_style"] == "both":
            columns["SE"] = self.table["model_se"]
        return pd.DataFrame(columns).round(style["udecimals"])

    def summary(self) -> Summary:
        """For each facet, how its averages spread and how far adjustment moves them."""
        import pandas as pd

        rows = {}
        for facet, table in self.by_facet.items():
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
        overview = pd.DataFrame.from_dict(rows, orient="index").rename_axis("facet")
        note = "The change is the distance between an element's observed average and its Fair(M)."
        return Summary(
            "Fair averages", [self.fit._fit_section(), Section("By facet", overview, note)]
        )

    @check.public
    def plot(
        self,
        *,
        kind: str = "observed",
        facet: Any = None,
        reference: str = "mean",
        ax: Axes | None = None,
    ) -> Axes:
        """Plot fair against observed averages, or fair averages with their limits.

        Parameters
        ----------
        kind : {"observed", "limits"}
            "limits" needs `fair_se=True` and an MML fit.
        facet : optional
            One facet; by default all that have something to show.
        reference : {"mean", "zero"}
            Fair(M) or Fair(Z).
        ax : Axes, optional
        """
        from csem.plot import _facets

        name = (
            "fair_m" if check.choice("reference", reference, REFERENCES[1:]) == "mean" else "fair_z"
        )
        facets = self.by_facet
        if facet is not None:
            facets = {facet: facets[check.choice("facet", facet, list(facets))]}
        limits = check.choice("kind", kind, ("observed", "limits")) == "limits"
        if limits:
            return _facets.plot_limits(facets, name, self.settings["ci_level"], ax)
        return _facets.plot_observed(facets, name, ax)

    def _describe(self) -> Summary:
        summary, sections = self.summary(), []
        for facet, table in self.by_facet.items():
            table = table[[name for name in _SHOWN if name in table]].dropna(axis=1, how="all")
            table = table.assign(level=table["level"].map(str)).rename(columns=_SHOWN)
            note = _NOTE if facet == self.settings["facets"][-1] else ""
            rounded = table.round(self.settings["udecimals"])
            sections.append(Section(str(facet), rounded, note, max_rows=30))
        return Summary(summary.title, [*summary.sections, *sections])
