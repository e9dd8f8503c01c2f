"""The options of a run, and the line that repeats it, as a report states them."""

import os
import shlex
import subprocess
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import click
import numpy as np

from csem._calls.remedies import NOT_NAMED

_OF_OUTPUT = {"out", "format", "full", "as_json", "plots", "replace", "progress", "name_persons"}
_OF_RESAMPLING = {"rng", "n_resamples", "device_rng", "ci_method"}


def _shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {_shown(each)}" for name, each in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _without(words: Sequence[str], flags: Sequence[str]) -> list[str]:
    """Take those options and their values out of the words."""
    return [
        word
        for before, word in zip(["", *words], words, strict=False)
        if before not in flags and word.partition("=")[0] not in flags
    ]


def _command(
    context: click.Context, given: Mapping[str, Any], random: bool, withheld: Collection[str]
) -> str:
    """The command that repeats this run, with its seed if that mattered, and with --replace."""
    typed = list(context.obj or [])
    end = typed.index("--") if "--" in typed else len(typed)
    flags = {each.name: each.opts for each in context.command.params}
    left_out = [flag for name in ("rng", *withheld) for flag in flags.get(name, [])]
    words = ["csem", *_without(typed[:end], left_out)]
    words += [word for name in withheld for word in (flags[name][0], NOT_NAMED)]
    if random:
        words += ["--seed", str(given["rng"])]
    if not given["replace"]:
        words.append("--replace")
    words += typed[end:]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def settings(given: Mapping[str, Any], random: bool, withheld: Collection[str]) -> dict[str, str]:
    """`random` tells whether the run drew anything. The `withheld` options name persons."""
    context, options = click.get_current_context(), {}
    idle = _OF_OUTPUT | (set() if random else _OF_RESAMPLING)
    for each in context.command.params:
        value = NOT_NAMED if each.name in withheld else given.get(str(each.name))
        unset = (
            value is None or value in ((), [], {}) or (value is False and not each.secondary_opts)
        )
        if isinstance(each, click.Option) and each.name not in idle and not unset:
            options[each.opts[0].lstrip("-")] = _shown(value)
    command = _command(context, given, random, withheld)
    return {"NumPy version": np.__version__, **options, "Command": command}
