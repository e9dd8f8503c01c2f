"""Ways out of an error or a doubt, spelt for whoever reads them.

A remedy that its reader cannot reach, such as a flag that this command lacks, is not printed.
Nor are the labels of persons, for the readers of a report.
"""

import re
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

_FLAGS = {"where": "--if", "rng": "--seed"}
NOT_NAMED = "[not named]"
_OPENS, _CLOSES = "\x02", "\x03"
"""They mark personal text. No quoted label holds them, since quoting spells them out."""
_PERSONAL = f"{_OPENS}[^{_CLOSES}]*{_CLOSES}"


class Reader(NamedTuple):
    """Who reads a message: the caller of a function, or the user of a command."""

    of_command: bool = False
    options: Collection[str] | None = None
    """The arguments, or the flags, that they can give; None for any."""
    given: Mapping[str, Any] = {}
    """A function's arguments so far. Unlike a flag, an argument cannot be given twice."""
    sees_persons: bool = True

    def has(self, name: str, value: Any) -> bool:
        word = _flag(name, value) if self.of_command else name
        return self.options is None or word in self.options

    def spelling(self, name: str, value: Any) -> str:
        if self.of_command:
            return _as_flag(name, value)
        if value is ...:
            return f"`{name}=`"
        earlier = self.given.get(name)
        if isinstance(value, list) and earlier is not None and name != "score":
            listed = isinstance(earlier, Iterable) and not isinstance(earlier, str)
            value = list(dict.fromkeys([*(earlier if listed else [earlier]), *value]))
        elif name == "where" and earlier:
            value = f"({earlier}) & ({value})"
        return f"{name}={_literal(value)}"


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _literal(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        inner = ", ".join(map(_literal, value))
        return f"[{inner}]" if isinstance(value, list) else f"({inner})"
    text = repr(value := _plain(value))
    return f'"{text[1:-1]}"' if isinstance(value, str) and not {'"', "'"} & set(value) else text


def _flag(name: str, value: Any) -> str:
    prefix = "--no-" if value is False else "--"
    return _FLAGS.get(name) or prefix + name.replace("_", "-")


def _as_flag(name: str, value: Any) -> str:
    flag = _flag(name, value)
    if value is ... or isinstance(value, bool):
        return flag
    if isinstance(value, tuple):
        return " ".join([flag, *(str(_plain(end)) for end in value)])
    if isinstance(value, Mapping):
        words = [",".join(f"{key}={_plain(score)}" for key, score in value.items())]
    else:
        words = [str(_plain(each)) for each in (value if isinstance(value, list) else [value])]
        words = words if any("," in word for word in words) else [",".join(words)]
    return " ".join(f"{flag} {shlex.quote(word)}" for word in words)


class Remedy:
    """A sentence that offers options: `Remedy("If it means missing, use {}.", missing=[99])`.

    `{}` stands for all the options together, and `{name}` for one. The value `...` leaves the
    choice to the reader.
    """

    def __init__(self, sentence: str, **options: Any) -> None:
        self.sentence, self.options = sentence, options

    def spelt_for(self, reader: Reader) -> str:
        if not all(reader.has(*option) for option in self.options.items()):
            return ""
        words = {name: reader.spelling(name, value) for name, value in self.options.items()}
        words[""] = (" " if reader.of_command else ", ").join(words.values())
        valued = not all(v is ... or isinstance(v, bool) for v in self.options.values())
        return self._filled(words, reader.of_command and valued)

    def _filled(self, words: Mapping[str, str], pasted: bool) -> str:
        """A full stop after a flag's value would be `pasted` with it, so the line ends there."""
        sentence = (
            re.sub(rf"\}}\.(?={_CLOSES}?$)", "}\n", self.sentence) if pasted else self.sentence
        )
        return re.sub(r"\{(\w*)\}", lambda found: words.get(found[1], found[0]), sentence)


class Elsewhere(Remedy):
    """A sentence whose `{}` is another analysis: a command, a function, or one of the two."""

    def __init__(self, sentence: str, *, command: str = "", function: str = "") -> None:
        super().__init__(sentence)
        self.command, self.function = command, function

    def spelt_for(self, reader: Reader) -> str:
        way = self.command if reader.of_command else self.function
        return way and self._filled({"": way}, reader.of_command and " --" in way)


Words: TypeAlias = Sequence[str | Remedy]
"""The sentences of a message, or of a part of one."""


def personal(text: str) -> str:
    """Mark the part of a message that names persons, or a whole sentence that does."""
    return f"{_OPENS}{text}{_CLOSES}"


def _as_seen_by(reader: Reader, sentence: str) -> str:
    if not reader.sees_persons:
        sentence = re.sub(f"^{_PERSONAL}$|: {_PERSONAL}(?=\\.)", "", sentence)
        sentence = re.sub(_PERSONAL, NOT_NAMED, sentence)
    return sentence.replace(_OPENS, "").replace(_CLOSES, "")


def spelt(words: Words, reader: Reader) -> str:
    """Sentences and remedies as one message."""
    sentences = (each if isinstance(each, str) else each.spelt_for(reader) for each in words)
    return " ".join(filter(None, (_as_seen_by(reader, each) for each in sentences))).rstrip("\n")


class About(Remedy):
    """The option that an error is about, as its opening."""

    def __init__(self, name: str) -> None:
        super().__init__("{}:", **{name: ...})

    def spelt_for(self, reader: Reader) -> str:
        return super().spelt_for(reader).replace("=`", "").lstrip("`")
