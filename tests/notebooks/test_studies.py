"""At their quick size, the notebooks of the published studies run and their assertions hold."""

import os
import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

STUDIES = ("travel", "commuting", "two_diseases", "two_cities", "growth_and_fates")


def read(study):
    return nbformat.read(ROOT / "notebooks" / f"{study}.ipynb", 4)


@pytest.mark.parametrize("study", STUDIES)
def test_the_study_is_reproduced(study):
    notebook = read(study)
    client = NotebookClient(notebook, resources={"metadata": {"path": ROOT / "notebooks"}})
    client.execute(env=os.environ | {"EPIDSL_FULL": ""})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)


def test_the_gallery_shows_each_figure_of_the_notebooks():
    drawn = {cell.metadata.get("gallery") for study in STUDIES for cell in read(study).cells}
    shown = re.findall(r"\(gallery/(.*?)\.png\)", (ROOT / "docs" / "gallery.md").read_text("utf-8"))
    assert set(shown) == drawn - {None} == {x.stem for x in (ROOT / "docs/gallery").glob("*.png")}
