"""The `csem` command. Each analysis has a module here, and one line in `_app.COMMANDS`."""

from csem.cli._app import main

__all__ = ["main"]
