"""What goes wrong in users' tables, and how to follow the remedy that a message prints."""

import re
import shlex
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import csem

CLEAN = (
    (csem.datasets.simulate_likert(150, 6, rng=3) - 1)
    .set_axis([f"q{j}" for j in range(1, 7)], axis=1)
    .set_axis(pd.Index([f"P{i:03}" for i in range(150)], name="person"))
    .astype(float)
)
"""Scored 0 to 4."""
_SOME = np.zeros(CLEAN.shape, bool)
_SOME[[10, 30, 50, 70], [0, 2, 2, 5]] = True
HOLES = CLEAN.mask(_SOME)
_WIDE_ITEMS = CLEAN[["q5", "q6"]] * 5 + np.random.default_rng(1).integers(0, 5, (150, 2))


def long(table):
    return table.reset_index().melt("person", var_name="item", value_name="score")


class Situation(NamedTuple):
    """A spoilt table draws a message with those `words`, or none. The `option` gives `meant`."""

    table: pd.DataFrame
    words: str = ""
    option: str = ""
    """Its value is taken from the message, unless it is `given`."""
    meant: pd.DataFrame | None = None
    given: str = ""


SITUATIONS = {
    "missing code": Situation(HOLES.fillna(99), "missing code", "missing", HOLES),
    "negative code": Situation(HOLES.fillna(-9), "missing code", "missing", HOLES),
    "reversed item": Situation(CLEAN.assign(q2=4 - CLEAN.q2), "negatively", "reverse", CLEAN),
    "two reversed items": Situation(
        CLEAN.assign(q1=4 - CLEAN.q1, q5=4 - CLEAN.q5), "negatively", "reverse", CLEAN
    ),
    "omits are 0": Situation(HOLES, "missing", "na_action", HOLES.fillna(0), "zero"),
    "incomplete persons go": Situation(HOLES, "missing", "na_action", HOLES.dropna(), "listwise"),
    "total column": Situation(CLEAN.assign(total=CLEAN.sum(axis=1)), "total", "exclude", CLEAN),
    "repeated person": Situation(pd.concat([CLEAN, CLEAN[7:8]]), "'P007'"),
    "unequal scales": Situation(CLEAN.assign(**_WIDE_ITEMS), "different scales"),
    "total row": Situation(
        pd.concat([CLEAN, CLEAN.sum().to_frame("Total").T.rename_axis("person")]), "'Total'"
    ),
}


def flags_after(message, flag):
    """The flags on offer, from `flag` to the end of its line, as a shell reads them."""
    line = next(line for line in message.splitlines() if re.search(f" {flag} [^a]?", line + " "))
    start = re.search(rf"(--[a-z-]+ (?:'[^']*'|\S+) )*{flag} ", line).start()
    return shlex.split(line[start:].removesuffix(" instead."))


def arguments_after(message, name):
    """The keyword arguments that a message offers together with `name`, as Python reads them."""
    value = r"""(?:\[[^\]]*\]|\{[^}]*\}|\([^)]*\)|"[^"]*"|-?\d+|True|False)"""
    text = re.search(rf"(?:\w+={value}, )*{name}={value}(?:, \w+={value})*", message)[0]
    return eval(f"dict({text})")


def heard(function, *args, **options):
    """The result, or None after an error, and all that was said."""
    with warnings.catch_warnings(record=True, action="always", category=csem.CsemWarning) as caught:
        try:
            result, errors = function(*args, **options), []
        except csem.DataError as error:
            result, errors = None, [str(error)]
    return result, [str(warning.message) for warning in caught] + errors
