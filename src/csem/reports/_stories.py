"""What a command or a report says: a lead, and details that are made only if they are shown."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from csem._present import Lead, Result, Section, Summary

_MOST_ROWS_PRINTED = 2000


@dataclass(frozen=True, repr=False, eq=False)
class Story(Result):
    lead: Lead
    details: Callable[[], Summary]

    def _describe(self) -> Summary:
        return self.details()

    def _lead(self) -> Lead:
        return self.lead

    @property
    def rest(self) -> list[Section]:
        """The details that the lead has not shown."""
        shown = {section.title for section in self.lead.tables}
        return [section for section in self.details().sections if section.title not in shown]

    def with_remarks(self, sentences: Sequence[str]) -> Story:
        return replace(self, lead=self.lead._replace(answer=[*self.lead.answer, *sentences]))

    def text(self, full: bool) -> str:
        if not full:
            return self.lead.screen("--full prints every table; --out DIR writes a report.")
        every = (*self.lead.tables, *self.rest)
        return self.lead.text(
            [replace(s, max_rows=max(s.max_rows, _MOST_ROWS_PRINTED)) for s in every]
        )


def story_of(result: Result) -> Story:
    return result if isinstance(result, Story) else Story(result._lead(), result._describe)


def joined(first: Result, second: Result) -> Story:
    """Both answers and both main tables, under the first one's title."""
    a, b = first._lead(), second._lead()
    tables = [*a.tables[:1], *b.tables[:1], *a.tables[1:]]
    return Story(
        Lead(a.title, [*a.answer, *b.answer], tables, f"{a.methods} {b.methods}"),
        lambda: Summary(a.title, [*first._describe().sections, *second._describe().sections]),
    )
