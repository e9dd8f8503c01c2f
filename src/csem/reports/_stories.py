"""What a report says when it draws on more than one result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from csem._present import Lead, Result, Section, Summary
from csem._present.lead import where_largest
from csem._present.sections import printable
from csem.decisions import TrueScoreBand, true_score_band
from csem.gt import TITLE, GTFit

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Story(Result):
    title: str
    lead: Lead
    details: Callable[[], Summary]
    """Called only if they are shown: for a large fit they take another pass."""

    def _describe(self) -> Summary:
        return self.details()

    def _lead(self) -> Lead:
        return self.lead

    @property
    def rest(self) -> list[Section]:
        """The details that the lead has not shown."""
        shown = {section.title for section in self.lead.tables}
        return [section for section in self.details().sections if section.title not in shown]

    def text(self, full: bool) -> str:
        if not full:
            last = "--full prints every table; --out DIR writes them with a report."
            return self.lead.screen(self.title, last)
        sections = (section.text() for section in (*self.lead.tables, *self.rest))
        return printable("\n\n".join(["\n".join(self.lead.opening(self.title)), *sections]))


def story_of(result: Result) -> Story:
    if isinstance(result, GTFit):
        return gt_story(result)
    if isinstance(result, Story):
        return result
    details = result._report()
    return Story(details.title, result._lead(), lambda: details)


def joined(first: Result, second: Result) -> Story:
    """Both answers and both main tables, under the first one's title."""
    a, b, details = first._lead(), second._lead(), first._report()
    tables = [*a.tables[:1], *b.tables[:1], *a.tables[1:]]
    both = Summary(details.title, [*details.sections, *second._report().sections])
    lead = Lead([*a.answer, *b.answer], tables, f"{a.methods} {b.methods}")
    return Story(both.title, lead, lambda: both)


def _by_total(fit: GTFit, band: TrueScoreBand) -> pd.DataFrame:
    """The table for a technical manual."""
    bands, settings = band.by_score, fit.settings
    table = bands[["count"]].rename_axis("total")
    if not settings["custom_conditioning"]:
        kind = "pooled" if settings["smooth_degree"] is None else "smoothed"
        first = {e.partition("_")[0]: e for e in reversed(fit.estimators)}
        csems = fit._by_score([f"{kind}_csem_{first[error]}" for error in sorted(first)])
        for error, column in zip(sorted(first), csems, strict=True):
            curve = np.interp(bands["observed_score"], csems.index, csems[column])
            table[f"csem_{error}"] = fit.n_items * curve
    names = {"total_low": "band_low", "total_up": "band_up"}
    return table.join(bands.filter(regex="total_|scale_").rename(columns=names))


def gt_story(fit: GTFit, band: TrueScoreBand | None = None) -> Story:
    band, lead = band or true_score_band(fit, ci_level=fit.settings["ci_level"]), fit._lead()
    table = _by_total(fit, band)
    note = (
        f"A total is {fit.n_items} times the mean item score, and so are the CSEMs. The band holds "
        f"the true total with {100 * band.ci_level:g}% confidence."
    )
    if fit.n_missing and fit.settings["na_action"] == "available":
        note += " With holes, totals are prorated, and the band is the mean of the persons' own."
    elif fit.n_items_d != fit.n_items:
        note += f" The CSEMs are for a test of {fit.n_items_d:g} items; the band is not."
    curves = table.filter(like="csem_")
    if curves.isna().to_numpy().any():
        note += " A dash marks a negative error variance, as at an end of the scale: use the band."
    extremes = where_largest(curves.iloc[:, 0], "a total") if curves.shape[1] else ""
    main = Section(
        "Precision by total score",
        table.round(2).rename(index=lambda total: round(total, 3)),
        note,
        max_rows=201,
    )
    methods = f"{lead.methods} {band._lead().methods}"
    return Story(TITLE, Lead([*lead.answer, extremes], [main, *lead.tables], methods), fit._report)
