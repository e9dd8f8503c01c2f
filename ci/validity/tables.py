"""Rates, the ranges that they must lie in, and the warnings that excuse a miss."""

import warnings
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import csem

COVERS, AT_LEAST_90, REJECTS = (0.92, 0.985), (0.9, 1.0), (0.02, 0.08)


def rate(value, allowed=COVERS):
    text = f"{100 * value:.1f}"
    return text if allowed[0] <= round(value, 3) <= allowed[1] else f"**{text}**"


def share(value):
    return f"{100 * value:.0f}"


def holds(low, true, up):
    """An undefined interval is a miss."""
    return np.asarray((low <= true) & (true <= up))


@contextmanager
def quietly():
    """Also a decorator."""
    with warnings.catch_warnings(action="ignore", category=csem.CsemWarning):
        yield


@contextmanager
def listening(words):
    """Yields a list that, at the end, holds whether a warning with these words came."""
    heard = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", csem.CsemWarning)
        yield heard
    heard.append(any(words in str(warning.message) for warning in caught))


@dataclass
class Table:
    header: list
    rows: list

    def __str__(self):
        lines = ["| " + " | ".join(map(str, row)) + " |" for row in (self.header, *self.rows)]
        return "\n".join([lines[0], "|---" * len(self.header) + "|", *lines[1:]])
