"""A row filter like Stata's `if`. The expression is interpreted here and never executed."""

import ast
import operator
import re
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from csem._backend import Array
from csem._calls import About, DataError
from csem.io._cells.meaning import distinct_cells, kind, tidy
from csem.io._cells.source import Source

_TOKEN = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`|(~=|[<>!=]=|&+|\|+|[!~=^])|(\.?[\w.]+|\.)""")
_SPELLINGS = {
    "~=": "!=",
    "=": "==",
    "&": " and ",
    "|": " or ",
    "!": " not ",
    "~": " not ",
    "^": "**",
}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_WORDS = {"and", "or", "not", "in", "missing", "mi", "inlist", "inrange", "_n", "_N"}
_HELP = "Write it like: age >= 18 & (site == 'north' | !missing(wave2))"


class _Filter:
    def __init__(self, source: Source, option: str) -> None:
        self.source, self.option = source, option
        self.used: list[str] = []

    def _python(self, token: re.Match[str]) -> str:
        text, ticked, sign, word = token.groups()
        if sign:
            return _SPELLINGS.get(sign, _SPELLINGS.get(sign[0], sign) if sign[0] in "&|" else sign)
        if word == ".":
            return "None"
        is_number = word and re.fullmatch(r"(\d+\.?\d*|\.\d+)(e\d*)?", word)
        if text or is_number or (word in _WORDS and word not in self.source.columns):
            return token[0]
        self.used.append(self.source.find(word or ticked, self.option))
        return f"c{len(self.used) - 1}"

    def evaluate(self, expression: str) -> Array:
        tree = ast.parse(_TOKEN.sub(self._python, expression).strip(), mode="eval")
        return np.broadcast_to(self._truth(tree.body), len(self.source.table))

    def _truth(self, node: ast.expr) -> Array:
        value = np.asarray(self._value(node), dtype=float)
        return (value != 0) & ~np.isnan(value)

    def _column(self, name: str, beside_text: bool = False) -> Array:
        """A column's values: text if most of it is, or if some is and it is compared with text."""
        parsed = self.source.parse(name)
        if beside_text and not parsed.is_text.any():  # The NA of a column of labels is one too.
            cells = distinct_cells(self.source.table[name])[1]
            beside_text = any(tidy(cell) and kind(cell) == "missing" for cell in cells)
        if not (parsed.mostly_text or beside_text):
            return self.source.numbers(name, parsed)
        codes, cells = distinct_cells(self.source.table[name])
        return np.array(list(map(tidy, cells)), dtype=object)[codes]

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str(text)):
                return np.array(text, dtype=object)
            case ast.Constant(value=None | int() | float() as number):
                return np.float64(np.nan if number is None else number)
            case ast.Name(id="_n"):
                return np.arange(len(self.source.table)) + 1.0
            case ast.Name(id="_N"):
                return np.float64(len(self.source.table))
            case ast.Name(id=name):
                return self._column(self.used[int(name[1:])])
            case ast.BoolOp(op=op, values=values):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return reduce(join, map(self._truth, values))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ~self._truth(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self._value(operand)
            case ast.BinOp(left=left, op=op, right=right):
                sides = (np.asarray(self._value(side), dtype=float) for side in (left, right))
                return _OPERATORS[type(op)](*sides)
            case ast.Compare(left=left, ops=ops, comparators=rights):
                return reduce(np.logical_and, map(self._compare, [left, *rights], ops, rights))
            case ast.Call(func=ast.Name(id="missing" | "mi"), args=[_, *_] as args):
                return reduce(np.logical_or, (_is_missing(self._value(arg)) for arg in args))
            case ast.Call(func=ast.Name(id="inlist"), args=[left, *options]):
                return self._compare(left, ast.In(), ast.Tuple(options))
            case ast.Call(func=ast.Name(id="inrange"), args=[middle, low, high]):
                return self._value(ast.Compare(low, [ast.LtE(), ast.LtE()], [middle, high]))
        raise ValueError("it uses something that filters do not have")

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Array:
        if isinstance(op, ast.NotEq | ast.NotIn):
            return ~self._compare(left, ast.Eq() if isinstance(op, ast.NotEq) else ast.In(), right)
        if isinstance(op, ast.In) and isinstance(right, ast.Tuple | ast.List):
            return reduce(np.logical_or, (self._compare(left, ast.Eq(), r) for r in right.elts))
        b = self._value(right)
        named = isinstance(left, ast.Name) and left.id[0] == "c" and self.used[int(left.id[1:])]
        a = self._column(named, b.dtype == object) if named else self._value(left)
        if isinstance(right, ast.Constant) and right.value is None:
            # As in Stata, a missing value ranks above every number: x < . means present.
            compare = operator.eq if isinstance(op, ast.Eq) else _OPERATORS[type(op)]
            return np.asarray(compare(_is_missing(a), True))
        if (a.dtype == object) != (b.dtype == object):
            raise ValueError("it compares text with a number")
        return np.asarray(a == b if isinstance(op, ast.Eq) else _OPERATORS[type(op)](a, b))


def _is_missing(values: Array) -> Array:
    return np.asarray(values == "" if values.dtype == object else pd.isna(values))


def filter_rows(source: Source, expression: str, option: str = "where") -> tuple[Source, list[str]]:
    """The rows for which `expression` holds, and the columns that it names."""
    interpreter = _Filter(source, option)
    try:
        with np.errstate(all="ignore"):
            keep = interpreter.evaluate(expression)
    except DataError:
        raise
    except (
        SyntaxError,
        ValueError,
        TypeError,
        LookupError,
        RecursionError,
        MemoryError,  # Python's parser raises this one for deep nesting.
        OverflowError,
    ) as error:
        reason = f": {error}" if type(error) is ValueError else ""
        raise DataError(
            About(option), f"cannot use {expression[:200]!r}{reason}. {_HELP}"
        ) from error
    return source.keep(keep), interpreter.used
