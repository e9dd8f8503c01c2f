"""The works that csem cites. references.txt lists them, for the reports and for the manual."""

from __future__ import annotations

import re
from functools import cache
from importlib.resources import files
from typing import NamedTuple


class Work(NamedTuple):
    entry: str
    """The reference, with asterisks around what is set in italics."""
    link: str

    @property
    def parts(self) -> list[tuple[str, bool]]:
        """The entry's pieces, and whether each is in italics."""
        return [(text, bool(i % 2)) for i, text in enumerate(self.entry.split("*"))]


@cache
def works() -> list[Work]:
    lines = files("csem.reports").joinpath("references.txt").read_text("utf-8").splitlines()
    found = (line.partition(" https://") for line in lines)
    return [Work(entry, rest and f"https://{rest}") for entry, _, rest in found]


def cited_in(text: str) -> list[Work]:
    """The works that `text` cites by first author and year, as in "Lord and Wingersky (1984)"."""

    def is_cited(work: Work) -> bool:
        author, year = work.entry.partition(",")[0], re.findall(r"\((\d{4})\)", work.entry)[0]
        return bool(re.search(rf"\b{author}[^\d;()]{{0,30}}\(?{year}", text))

    return list(filter(is_cited, works()))
