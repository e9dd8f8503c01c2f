"""Install csem with no extras, from a wheel and from a git URL, and run it outside the checkout."""

import tempfile
from pathlib import Path

from environment import ROOT, create, install, run

PROBE = """
import importlib.util, pathlib, sys, csem
assert not {"pandas", "matplotlib"} & set(sys.modules)
assert not any(importlib.util.find_spec(name) for name in ("jax", "dask", "cupy", "pyreadstat"))
assert pathlib.Path(csem.__file__).is_relative_to(sys.prefix)
assert pathlib.Path(csem.__file__).with_name("py.typed").exists()
assert round(csem.csem_gt(csem.datasets.iowa_like()).absolute_error_var, 5) == 0.00514
"""


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        python, pip = create(folder / "venv"), ("-m", "pip", "--disable-pip-version-check")
        run(python, *pip, "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT)
        sources = {"a wheel": next(folder.glob("*.whl")), "a git URL": f"git+{ROOT.as_uri()}"}
        for kind, source in sources.items():
            install(python, "--no-compile", source)
            run(python, "-c", PROBE, cwd=folder)
            command = [python.with_name("csem"), "gt", ROOT / "examples/likert.csv", "--id", "id"]
            run(*command, "--bootstrap", "item", "--json", "--out", folder / kind, cwd=folder)
            run(python, *pip, "uninstall", "--quiet", "--yes", "csem")
            print(f"csem installs from {kind} and runs.")


if __name__ == "__main__":
    main()
