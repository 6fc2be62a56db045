"""Run notebooks at full size, print their numbers and save their figures here.

python docs/gallery/build.py [NOTEBOOK ...]
"""

import base64
import io
import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).resolve().parent
NOTEBOOKS = HERE.parents[1] / "notebooks"
STUDIES = ("travel", "commuting", "two_diseases", "two_cities", "growth_and_fates")


def keep(cell, **_):
    """A cell names its figure in the metadata key 'gallery'."""
    for output in cell.outputs:
        data = output.get("data", {})
        if "image/png" in data and "gallery" in cell.metadata:
            image = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).convert("RGB")
            small = image.quantize(256, Image.Quantize.MAXCOVERAGE)
            small.save(HERE / f"{cell.metadata.gallery}.png", optimize=True)
        elif output.get("name") != "stderr":
            print(output.get("text") or data.get("text/plain", ""), flush=True)


def build(name, **options):
    notebook = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4)
    folder = {"metadata": {"path": NOTEBOOKS}}
    client = NotebookClient(notebook, resources=folder, on_cell_executed=keep, **options)
    client.execute(env=os.environ | {"EPIDSL_FULL": "1"})
    return notebook


if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        build(study)
