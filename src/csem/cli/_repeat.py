"""What a report says of the run that wrote it: its options, and the command that repeats it."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any

import click
import numpy as np

_OF_OUTPUT = {"out", "format", "full", "as_json", "plots", "replace", "progress"}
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
    """Without those options and their values."""
    return [
        word
        for before, word in zip(["", *words], words, strict=False)
        if before not in flags and word.partition("=")[0] not in flags
    ]


def _command(context: click.Context, given: Mapping[str, Any], random: bool) -> str:
    """The command that repeats this run, with its seed if that mattered, and with --replace."""
    typed = list(context.obj or [])
    end = typed.index("--") if "--" in typed else len(typed)
    seeds = [flag for each in context.command.params if each.name == "rng" for flag in each.opts]
    words = ["csem", *_without(typed[:end], seeds)]
    if random:
        words += ["--seed", str(given["rng"])]
    if not given["replace"]:
        words.append("--replace")
    words += typed[end:]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def settings(given: Mapping[str, Any], random: bool) -> dict[str, str]:
    """`random` tells whether the run drew anything."""
    context, options = click.get_current_context(), {}
    idle = _OF_OUTPUT | (set() if random else _OF_RESAMPLING)
    for each in context.command.params:
        value = given.get(str(each.name))
        unset = (
            value is None or value in ((), [], {}) or (value is False and not each.secondary_opts)
        )
        if isinstance(each, click.Option) and each.name not in idle and not unset:
            options[each.opts[0].lstrip("-")] = _shown(value)
    return {"NumPy version": np.__version__, **options, "Command": _command(context, given, random)}
