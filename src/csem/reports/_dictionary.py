"""What each column of the files in --out means."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@cache
def _glossary() -> list[list[str]]:
    lines = files("csem.reports").joinpath("columns.txt").read_text("utf-8").splitlines()
    return [line.split(" = ") for line in lines if line and not line.startswith("#")]


def _meaning(table: str, column: str) -> str:
    for pattern, meaning in _glossary():
        if match := re.fullmatch(
            pattern if ":" in pattern else f".*?:(?:{pattern})", f"{table}:{column}"
        ):
            return match.expand(meaning)
    return ""


def dictionary(
    columns: Mapping[str, Sequence[Hashable]], known: Mapping[str, str], labels: Sequence[str] = ()
) -> pd.DataFrame:
    """file, column and meaning. `known` has the meanings that a result gives its own columns.

    The `labels` tell several analyses apart.
    """
    import pandas as pd

    rows = []
    for file, names in columns.items():
        table = file.rpartition(".")[0]
        own = dict.fromkeys(labels, "The part of the data that the row is for, by --each")
        own |= known if table in ("estimates", "by_score") else {}
        rows += [(file, name, own.get(name) or _meaning(table, name)) for name in map(str, names)]
    return pd.DataFrame(rows, columns=["file", "column", "meaning"])
