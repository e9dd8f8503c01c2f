import runpy

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

EXAMPLES = ROOT / "examples"
PRINTS = {
    "dimensions": "Traits correlate at 0.7: p = 0.001",
    "gt": "Precision by total score",
    "raters": "Fair(M) SE",
    "scale_scores": "cssem_lord",
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_a_script_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(script)
    assert PRINTS[script.stem] in capsys.readouterr().out


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(EXAMPLES / "jax.ipynb", as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert "standard errors: passed" in notebook.cells[-1].outputs[0].data["text/html"]


def test_the_notebook_is_stored_with_its_outputs_and_without_warnings():
    cells = nbformat.read(EXAMPLES / "jax.ipynb", as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
