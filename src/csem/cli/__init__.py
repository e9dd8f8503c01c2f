"""The `csem` command. Each analysis has a module in `_commands`."""

from csem.cli._app import main

__all__ = ["main"]
