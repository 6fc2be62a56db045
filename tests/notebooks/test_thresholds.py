"""The notebook runs, its own assertions hold, and a model shows as it should."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]


def test_the_notebook_runs():
    notebook = nbformat.read(ROOT / "notebooks" / "thresholds.ipynb", 4)
    notebook.cells.append(
        nbformat.v4.new_code_cell("%%epi\ncompartments", metadata={"tags": ["raises-exception"]})
    )
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": ROOT}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [
        output.data["text/markdown"]
        for output in outputs
        if "text/markdown" in output.get("data", ())
    ]
    assert all(part in shown[0] for part in ("image/svg+xml", "<table>", r"\frac{d{S}}{dt}"))
    assert r"R_{0} &= \frac{\beta" in shown[1]
    assert "error[E101]" in outputs[-1].text
