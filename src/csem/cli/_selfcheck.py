"""`csem selfcheck`."""

import click

import csem
from csem._backend import BACKENDS, BackendName
from csem.cli._help import Command


@click.command(cls=Command, examples=["--backend cupy"])
@click.option("--backend", type=click.Choice(BACKENDS), help="[default: all that work here]")
def selfcheck(backend: BackendName | None) -> int:
    """Check that this machine's backends agree with NumPy.

    It takes up to a minute, and exits with 1 if any analysis disagrees.
    """
    result = csem.selfcheck(backend)
    click.echo(repr(result))
    return 0 if result.passed else 1
