"""The checkout's virtual environment, made when it is first needed. Standard library only."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(f"csem needs Python 3.11 or newer; this is {sys.version.split()[0]}.")


def run(*command, cwd=ROOT):
    """Run a command, and stop with its exit code if it fails."""
    if code := subprocess.call([str(word) for word in command], cwd=cwd):
        sys.exit(code)


def create(folder):
    """The Python of the environment in `folder`."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    return python


def install(python, *arguments):
    run(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *arguments)


def prepare(extra="", name=".venv", pins=()):
    """Install the checkout, unless that was done for this pyproject.toml. Returns the Python."""
    python, stamp = create(ROOT / name), ROOT / name / f"installed-{extra or 'base'}"
    wanted = os.fsencode(ROOT) + (ROOT / "pyproject.toml").read_bytes()
    if not stamp.exists() or stamp.read_bytes() != wanted:
        print(f"Installing csem into {name}. The first time takes a minute.", file=sys.stderr)
        install(python, "--editable", f".[{extra}]" if extra else ".", *pins)
        stamp.write_bytes(wanted)
    return python
