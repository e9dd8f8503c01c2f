"""What readers see over the columns that several analyses have."""

from __future__ import annotations

from csem._present.grid import Heading, interval, limits, under

COMMON: dict[str, Heading] = {
    "total": "Total",
    "count": "Persons",
    "n_persons": "Persons",
    "n_items": "Items",
    "item": "Item",
    "mean": "Mean",
    "sd": "SD",
    "estimate": "Estimate",
    "se": "SE",
    "erho2": "Eρ²",
    "phi": "Φ",
    "source": "Source",
    "ss": "Sum of squares",
    "ms": "Mean square",
    "sigma2": "Variance",
    "scale_score": "Scale score",
    **under("SEM", relative_sem="Relative", absolute_sem="Absolute"),
    **under("CSEM", curve_csem_absolute="Absolute", curve_csem_relative="Relative"),
}


def with_level(level: float) -> dict[str, Heading]:
    """`COMMON`, and the limits of the row's one estimate."""
    return COMMON | limits(interval(level))


def with_interval(column: str, name: str, level: float) -> dict[str, Heading]:
    """An estimate and its limits under one heading, in a table that has several."""
    span = f"{name}, {interval(level)}"
    return {column: (span, "Estimate"), **limits(span, f"ci_low_{column}", f"ci_up_{column}")}
