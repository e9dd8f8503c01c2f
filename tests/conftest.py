import json
import os
import shlex
import sys
from importlib.metadata import version
from pathlib import Path

# Before JAX starts: four devices for the sharding tests, and quick compiling.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "4")
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=0"
    # XLA aborts on a flag that it no longer knows.
    + " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10."),
)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The tests run side by side already.
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from support import BACKENDS, open_backend


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow tests")


def is_slow(item):
    """Marked so, or a run on JAX or CuPy, where compiling is most of the time.

    The reference cases are many, so the quick tests run them on NumPy alone.
    """
    values = item.callspec.params.values() if hasattr(item, "callspec") else ()
    named = {value for value in values if isinstance(value, str)}
    compiles = named & {"jax", "jax32", "jax64", "gt_jax", "gt_jax.built", "cupy"}
    of_jax = item.path.parent.name == "autodiff" or item.path.name == "test_sharding.py"
    again = item.path.name == "test_reference.py" and "numpy" not in named
    return bool(compiles or of_jax or again or item.get_closest_marker("slow"))


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all"):
        config.hook.pytest_deselected(items=list(filter(is_slow, items)))
        items[:] = [item for item in items if not is_slow(item)]


# Compiling is most of JAX's time here. With each float type on one worker, it happens once.
@pytest.fixture(
    params=[
        pytest.param(name, marks=[pytest.mark.xdist_group(name)] * name.startswith("jax"))
        for name in BACKENDS
    ]
)
def backend(request):
    with open_backend(request.param) as opened:
        yield opened


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_programs():
    """Each holds memory maps, and Linux allows a process 65,530 of those by default."""
    yield
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        sys.modules["jax"].clear_caches()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in an empty folder: exit code, standard output, standard error."""
    from csem.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def run(cli):
    """Runs a command as it is typed, with --json: its scalars or None, and its messages."""

    def scalars(line, *more):
        code, out, err = cli(*shlex.split(line), *more, "--json")
        return json.loads(out) if code == 0 else None, err

    return scalars
