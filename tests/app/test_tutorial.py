"""The tutorial runs in a real kernel, and its results are those that its text describes."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[2] / "examples/tutorial.ipynb"
CLAIMS = """
def over_bound(result, name):
    mode = result.summary.modes[name]
    return mode.position_rmse_m / mode.position_bound_m

assert all(over_bound(first, name) < 1.15 for name in modes)
assert over_bound(low, "plf") > 5 and low.summary.warnings and over_bound(low, "plf-top4") < 1.5
assert over_bound(mine, "slf") < over_bound(mine, "quadrants")
assert mine.summary.modes["quadrants"].position_median_m < 3
assert set(study["status"]) == {"ok"}
"""


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_it_says(tmp_path):
    notebook = nbformat.read(TUTORIAL, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [kind for output in outputs for kind in output.get("data", ())]
    assert shown.count("image/png") == 3 and shown.count("text/html") == 5
    assert not any("Warning" in output.get("text", "") for output in outputs)  # Python's own
    assert b"/Type3" not in (tmp_path / "rmse.pdf").read_bytes()
