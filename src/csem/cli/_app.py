"""The command group, and how errors become messages and exit codes."""

import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from csem._calls import DataError, UnavailableError
from csem._version import __version__

COMMANDS = {
    "gt": "gt:gt",
    "g-study": "designs:g_study",
    "classify": "decisions:classify",
    "subscores": "profiles:subscores",
    "groups": "groups:groups",
    "change": "change:change",
    "retest": "change:retest",
    "reliability": "classical:reliability",
    "compare": "classical:compare",
    "calibrate": "scoring:calibrate",
    "score": "scoring:score",
    "empirical": "scoring:empirical",
    "irt": "irt:irt",
    "rasch": "rasch:rasch",
    "martin-lof": "rasch:martin_lof",
    "fair-average": "facets:fair_average",
    "selfcheck": "selfcheck:selfcheck",
}
"""Name → module and function. A module is imported only when its command is wanted."""

BAD_INPUT, BAD_USAGE, MACHINE, INTERRUPTED = 1, 2, 3, 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> Any:
        if name not in COMMANDS:
            return None
        module, function = COMMANDS[name].split(":")
        return getattr(importlib.import_module(f"csem.cli._commands.{module}"), function)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="csem", message="%(prog)s %(version)s")
def app() -> None:
    """How precise is each person's test score?

    \b
    Results go to standard output and messages to standard error. Exit codes:
      0  done
      1  a problem with the data, a file or an option's value
      2  a mistake in the command line
      3  the machine lacks a library, a device, memory or the right to write
    """


def _fail(message: object, code: int) -> NoReturn:
    click.echo(f"error: {message}", err=True)
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. A user's mistake gives a message and an exit code, no traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack Greek letters
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        code = app.main(arguments, "csem", standalone_mode=False, obj=arguments)
        sys.stdout.flush()
    except click.ClickException as error:
        error.show()
        sys.exit(BAD_USAGE)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(0)
    except (ImportError, MemoryError, OSError, UnavailableError) as error:
        _fail(error, MACHINE)
    except DataError as error:
        _fail(error, BAD_INPUT)
    sys.exit(code or 0)
