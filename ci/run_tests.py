"""Install csem into .venv and test it: python3 ci/run_tests.py [--lowest] [PYTEST OPTION ...]

With --lowest the tests run in .venv-lowest, on the lowest version of each dependency that
pyproject.toml allows.
"""

import re
import sys

from environment import ROOT, prepare, run


def lowest_versions():
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = project["dependencies"] + extras["jax"] + extras["dask"] + extras["files"]
    return [re.sub(r"(\[.*\])?>=", "==", requirement) for requirement in wanted]


if __name__ == "__main__":
    options = [word for word in sys.argv[1:] if word != "--lowest"]
    if "--lowest" in sys.argv:
        python = prepare("dev", ".venv-lowest", lowest_versions())
    else:
        python = prepare("dev")
    run(python, "-m", "pytest", "-q", "-n", "2", "--dist", "loadgroup", *options)
