"""Writing Stata's .dta."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from csem._calls import doubt, listing, quoted
from csem.io._write.storable import as_text, exceeds, is_plain_time, is_text, refuse, refuse_text

_SHORT_WORDS = {
    "relative": "rel",
    "absolute": "abs",
    "uncorrelated": "unc",
    "large_a": "la",
    "sampling_var": "var",
    "analytic": "an",
    "smoothed": "sm",
    "error_var": "ev",
}
# Above these, Stata keeps its codes for missing values.
_LARGEST_LONG, _LARGEST_FLOAT, _LARGEST_DOUBLE = 2_147_483_620, 1.7e38, 8.98e307


def _name(name: str, taken: set[str]) -> str:
    """Stata allows 32 letters, digits and underscores, and reserves some words."""
    from pandas.io.stata import StataParser

    short = re.sub(r"^(?=\d|$)|\W|[\x80-\xbf]", "_", name)
    short = f"_{short}" if short in StataParser().RESERVED_WORDS else short
    if len(short) > 32:
        short = re.sub("|".join(_SHORT_WORDS), lambda word: _SHORT_WORDS[word[0]], short)
    short, count = short[:32], 1
    while short != name and short in taken:
        count += 1
        short = f"{short[:28]}_{count}"
    taken.add(short)
    return short


def _stored(column: pd.Series, file: str) -> pd.Series:
    """The column in a type of Stata's that holds all of it."""
    kind = column.dtype.kind
    odd_time = kind == "m" or (kind == "M" and not is_plain_time(column, 1700))
    odd_time = odd_time or (kind == "M" and bool((column.dt.year > 2200).any()))
    if is_text(column) or odd_time or exceeds(column, 2**53 - 1):
        column = as_text(column).fillna("").rename(column.name)
        refuse_text(column, lambda text: "\0" in text, file, "it has a NUL. Write .parquet.")
        return column
    if kind == "M" or (kind != "f" and not column.hasnans and not exceeds(column, 32_740)):
        return column
    values = column.to_numpy(dtype=float, na_value=np.nan)
    why = "Stata has no infinity and no number so large. Set it to NaN, or write .csv or .parquet."
    refuse(column, np.abs(values) > _LARGEST_DOUBLE, file, why)
    if kind != "f" and not column.hasnans and not exceeds(column, _LARGEST_LONG):
        return column.astype(np.int32)
    single = column.dtype == np.float32 and not (np.abs(values) > _LARGEST_FLOAT).any()
    return column if single else pd.Series(values, index=column.index)


def _value_labels(codes: Mapping[Any, str], column: pd.Series) -> dict[int, str]:
    def fits(code: Any) -> bool:
        return column.dtype.kind in "iuf" and code % 1 == 0 and abs(code) <= _LARGEST_LONG

    kept = {code: text for code, text in codes.items() if not isinstance(code, str) and fits(code)}
    if left := [code for code in codes if code not in kept]:
        doubt(
            f"Stata labels only whole numbers up to {_LARGEST_LONG:,}, so code {listing(left)} of "
            f"column {quoted(column.name)} was written without its label."
        )
    return {int(code): text for code, text in kept.items()}


def write_dta(table: pd.DataFrame, path: Path, file: str) -> None:
    columns = {name: _stored(column, file).rename(name) for name, column in table.items()}
    taken = set(table.columns)
    names = {name: _name(name, taken) for name in table.columns}
    if changed := [name for name, new in names.items() if name != new]:
        doubt(
            f"Stata does not allow the name {listing(changed, 3)}; {quoted(changed[0])} became "
            f"{quoted(names[changed[0]])}. Each variable's label has its full name."
        )
    labels = {name: name for name in changed} | dict(table.attrs.get("variable_labels", {}))
    value_labels = {
        names[name]: _value_labels(codes, columns[name])
        for name, codes in table.attrs.get("value_labels", {}).items()
        if name in names
    }
    pd.DataFrame(columns).rename(columns=names).to_stata(
        path,
        write_index=False,
        version=118,
        variable_labels={names[name]: text[:80] for name, text in labels.items() if name in names},
        value_labels={name: codes for name, codes in value_labels.items() if codes},
    )
