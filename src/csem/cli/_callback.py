"""What makes a command of an analysis."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click

from csem._backend import load_backend
from csem._calls import DataError, gathering, raise_if_out_of_memory, spelt, words_of
from csem._present import Description
from csem.cli._deliver import deliver
from csem.cli._each import Analyse, for_each
from csem.cli._run import Output, Run
from csem.io import check_target
from csem.reports import check_format


def _analysed(command: Analyse, run: Run, options: dict[str, Any]) -> Output:
    """The command's output, with what the run itself has to add."""
    output = command(run, options)

    def describe() -> Description:
        told = output.describe()
        return replace(told, cautions=[*told.cautions, *run.cautions])

    seed = {"seed": run.given["rng"]} if run.given.get("device_rng") else {}
    return replace(output, describe=describe, scalars=dict(output.scalars) | seed)


def analysis(command: Analyse) -> Callable[..., None]:
    """Make a click callback of `command(run, options)`.

    `run` removes from `options` the shared ones as it uses them; the rest are the analysis's own.
    """

    @functools.wraps(command)
    def callback(**options: Any) -> None:
        parameters = click.get_current_context().command.params
        flags = {word for each in parameters for word in each.opts + each.secondary_opts}
        with gathering() as doubts:
            run = Run(options, doubts, flags)
            try:
                load_backend(run.backend)
                for path in (run.out / name for name in run.reports) if run.out else ():
                    check_format(path)
                    check_target(path, run.replace)
                analyse = functools.partial(_analysed, command)
                output, failure = (
                    for_each(analyse, run, options) if run.each else (analyse(run, options), None)
                )
                run.say_doubts()
                deliver(run, output)
                if failure:
                    raise failure
            except DataError as error:
                error.args = (spelt(words_of(error), run.reader),)
                raise
            except Exception as error:
                raise_if_out_of_memory(error, run.reader)
                raise
            finally:
                run.say_doubts()

    return callback
