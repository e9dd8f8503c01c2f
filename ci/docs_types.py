"""Runs pyright on the code of the manual and the README, as a reader's editor would.

Each page becomes a script in which every line of code keeps its number. `py` blocks, which need a
GPU and so are never run, are checked too.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ALLOWED = "# pyright: reportUnusedExpression=false"
"""An example shows a value by naming it."""


def code_of(markdown):
    lines, kind = [], None
    for line in markdown.splitlines():
        if line.startswith("```"):
            line, kind = "", line[3:]
        elif kind == "pycon":
            line = line[4:] if re.match(r">>> |\.\.\. ", line) else ""
        lines.append(line if kind in ("python", "py", "pycon") else "")
    return "\n".join([ALLOWED, *lines[1:]]) + "\n"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
            script = Path(folder, "_".join(page.relative_to(ROOT).parts)).with_suffix(".py")
            script.write_text(code_of(page.read_text(encoding="utf-8")), encoding="utf-8")
        command = [sys.executable, "-m", "pyright", "--pythonpath", sys.executable, folder]
        sys.exit(subprocess.run(command, cwd=folder).returncode)
