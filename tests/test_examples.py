import json

import nbformat
import pytest
from nbclient import NotebookClient


@pytest.mark.slow
def test_the_own_model_example_learns_its_digits_and_builds_exact_firmware(cli, repository, tmp_path):
    lines = cli("python", repository / "examples/own_model.py").stdout.splitlines()
    accuracies = [float(line.partition(": ")[2].partition("%")[0]) for line in lines if "test images" in line]
    assert len(accuracies) == 2 and min(accuracies) > 93
    report = json.loads((tmp_path / "hls_projects/digits/report.json").read_text())
    assert report["mismatches"] == 0 and report["tracks_checked"] >= 450


@pytest.mark.slow
def test_the_tutorial_runs_and_is_stored_without_outputs(repository, tmp_path):
    notebook = nbformat.read(repository / "examples/tutorial.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=None, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
    assert "".join(output.get("text", "") for output in outputs).count(": 0 mismatches") == 2
