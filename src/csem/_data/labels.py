"""Labels of persons, items and raters that differ only in how they were typed."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from csem._doubts import doubt
from csem._errors import listing, quoted

if TYPE_CHECKING:
    import pandas as pd

_READS_AS_MISSING = frozenset(["na", "n/a", "nan", "null", "none", ".", "#n/a", "<na>"])


def spelling_key(label: Hashable) -> Hashable:
    """The same whatever the case, the spacing and the encoding of accents; "1 2" is not "12"."""
    if not isinstance(label, str):
        return label
    text = " ".join(unicodedata.normalize("NFC", label).casefold().split())
    return re.sub(r"(?<!\d) | (?!\d)", "", text) if " " in text else text


def merged_labels(labels: pd.Index, column: Hashable) -> pd.Index:
    """The labels with each in its commonest spelling. What was merged or looks missing is named."""
    import pandas as pd

    if labels.dtype.kind in "biufM":
        return labels
    codes, distinct = pd.factorize(labels, use_na_sentinel=False)
    names, counts = distinct.tolist(), np.bincount(codes)
    commonest: dict[Hashable, Hashable] = {}
    keys = list(map(spelling_key, names))
    for i in np.argsort(-counts, kind="stable").tolist():
        commonest.setdefault(keys[i], names[i])
    if odd := [commonest[key] for key in _READS_AS_MISSING if key in commonest]:
        doubt(
            f"Column {quoted(column)} has the label {listing(sorted(map(str, odd)))}, which was "
            "used as one level like any other. If it means unknown, leave those rows out (--if)."
        )
    if len(commonest) == len(names):
        return labels
    merged = [commonest[key] for key in keys]
    pairs = [
        f"{old!r} as {new!r}" for old, new in zip(names, merged, strict=True) if old is not new
    ]
    doubt(
        f"Column {quoted(column)} spells some labels in several ways, and they were merged: "
        f"{', '.join(pairs[:8])}{', …' * (len(pairs) > 8)}. If they are different, rename them."
    )
    return pd.Index(np.fromiter(merged, object)[codes], dtype=object)
