"""Install csem into .venv and test it: python3 ci/run_tests.py [--lowest] [PYTEST OPTION ...]

With --lowest the tests run in .venv-lowest, on the lowest version of each dependency that
pyproject.toml allows.
"""

import re
import sys

from environment import ROOT, install, prepare, run


def lowest_versions():
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + extras["jax"] + extras["dask"] + extras["files"]
    return [re.sub(r"(\[.*\])?>=", "==", requirement) for requirement in wanted]


if __name__ == "__main__":
    options = [word for word in sys.argv[1:] if word != "--lowest"]
    extra = "dev" if "--all" in options else "test"
    if "--lowest" in sys.argv:
        python = prepare(extra, ".venv-lowest", lowest_versions())
    else:
        python = prepare(extra)
    if "--all" in options:
        install(python, "torch==2.13.0")
    run(python, "-m", "pytest", "-q", "-n", "2", "--dist", "loadgroup", *options)
