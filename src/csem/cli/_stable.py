"""--stable: who is known not to have changed."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from csem._calls import About, DataError, Gravity, Remedy, doubt, listing, personal, quoted
from csem._data.names import as_text
from csem.cli._occasions import Occasion
from csem.io import Source, TableLayout, filter_rows, in_a_series

_YES_NO = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0}


class Stable(NamedTuple):
    """A column of yes and no, a condition, or all."""

    text: str | None

    def is_all(self, source: Source) -> bool:
        return self.text == "all" and not source.names.has("all")

    def columns(self, source: Source) -> list[str]:
        """The columns that the option names, if this file has them."""
        if self.text is None or self.is_all(source):
            return []
        if source.names.has(self.text):
            return [source.find(self.text, "stable")]
        with suppress(DataError):  # It is raised later, unless the other file has the columns.
            return filter_rows(source, self.text, "stable")[1]
        return []

    def aside(self, source: Source, layout: TableLayout) -> list[str]:
        """The option's columns that are no items. A condition may also use one of the items."""
        names = self.columns(source)
        if layout.score or source.names.has(str(self.text)):
            return names
        if layout.items is None:
            if numbered := in_a_series(source, names):
                doubt(
                    f"Column {listing(numbered)} tells who is stable, and was taken as no item.",
                    Remedy("If it is one, name the items with {}.", items=...),
                )
            return names
        excluded = source.names.expand(layout.exclude, "exclude")
        chosen = [
            name for name in source.names.expand(layout.items, "items") if name not in excluded
        ]
        if items := [name for name in dict.fromkeys(names) if name in chosen]:
            doubt(
                f"Column {listing(items)} is an item, and also tells who is stable.",
                gravity=Gravity.NOTE,
            )
        return [name for name in names if name not in items]

    def by_row(self, source: Source, used: pd.Index) -> pd.Series:
        """1, 0, or NaN where the row does not tell. Only the rows that are `used` can fail."""
        names, rows = self.columns(source), source.table.index
        if not source.names.has(str(self.text)):
            holds = rows.isin(filter_rows(source, str(self.text), "stable")[0].table.index)
            told = np.all([source.categories(name).notna() for name in names], axis=0)
            return pd.Series(np.where(told, holds, np.nan), rows)
        values, is_text = source.parse_all(names, answers=_YES_NO)[names[0]]
        odd = rows.isin(used) & (is_text | ~(np.isin(values, [0, 1]) | np.isnan(values)))
        if odd.any():
            (label,) = source.any_labels(names[0])[[int(odd.argmax())]].tolist()
            raise DataError(
                f"{source.place(int(odd.argmax()), names[0])} holds {quoted(label)}, but it takes "
                "1 or yes for a stable person, and 0 or no for another.",
                Remedy(
                    "Or say who is stable, as with {} instead.", stable=f"`{names[0]}` == {label!r}"
                ),
            )
        return pd.Series(values, rows, dtype=float)

    def of_persons(self, first: Occasion, second: Occasion) -> Any:
        """Whether each person of the first occasion is stable. Either occasion may tell it."""
        if self.text is None or self.is_all(first.source):
            return self.text and True
        persons, told = first.responses.index, []
        for source, selection in (first, second):
            if self.columns(source):
                marked = self.by_row(source, selection.person_of_row.index)
                own = selection.per_person(marked, self.text, "stable")
                told.append(own.groupby(selection.responses.index.map(as_text)).first())
        if not told:
            filter_rows(first.source, self.text, "stable")
            raise DataError(About("stable"), f"{self.text!r} names no column.")
        both = pd.concat(told, axis=1).reindex(persons.map(as_text))
        marks, answered = both.max(axis=1), second.responses.dropna(how="all").index.map(as_text)
        if (differs := marks > both.min(axis=1)).any():
            raise DataError(
                About("stable"),
                f"{self.text!r} differs between the occasions for person "
                f"{personal(listing(persons[differs].tolist()))}. Give each person one value.",
            )
        is_column = any(each.source.names.has(self.text) for each in (first, second))
        if is_column and (blank := marks.isna() & both.index.isin(answered)).any():
            raise DataError(
                About("stable"),
                f"{self.text!r} is empty for person {personal(listing(persons[blank].tolist()))}.",
                "Fill it in.",
                Remedy("If they are not stable, use {} instead.", stable=f"`{self.text}` == 1"),
            )
        return marks.to_numpy() == 1
