"""`csem selfcheck`."""

import click

import csem
from csem._backend import BACKENDS, BackendName
from csem.cli._options import Command, progress_option, shows_progress


@click.command(cls=Command, examples=["--backend cupy"])
@click.option("--backend", type=click.Choice(BACKENDS), help="[default: all that work here]")
@progress_option
def selfcheck(backend: BackendName | None, progress: bool | None) -> int:
    """Check that this machine's backends agree with NumPy.

    It takes a minute or two, and exits with 1 if any analysis disagrees.
    """
    result = csem.selfcheck(backend, progress=shows_progress(progress))
    click.echo(repr(result))
    return 0 if result.passed else 1
