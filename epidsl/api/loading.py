"""From a file, a bundled model's name, or text, to a model."""

import os
from pathlib import Path

from epidsl.api.model import Model
from epidsl.diagnostics import Code, Source, error, suggest
from epidsl.files import normalise, read_text
from epidsl.resources import bundled_models


def load(path: str | os.PathLike[str]) -> Model:
    """The model in a `.epi` file, or the bundled model of that name."""
    file, bundled = Path(path), bundled_models()
    if not os.path.isfile(file):  # noqa: PTH113 - Path.is_file() raises on a name that is too long
        if str(path) in bundled:
            file = bundled[str(path)]
        elif not os.path.exists(file):  # noqa: PTH110
            nearby = [*bundled, *map(str, file.parent.glob("*.epi"))]
            hint = suggest(str(path), nearby, "'epidsl models' lists the bundled ones")
            raise error(Code.UNREADABLE_FILE, f"there is no model '{path}'", hint=hint)
    return Model._from_source(Source(str(file), read_text(file)), file.parent)


def parse(text: str, folder: str | os.PathLike[str] = ".") -> Model:
    """The model in a text. Its paths start from `folder`."""
    return Model._from_source(Source("model", normalise(text.removeprefix("\ufeff"))), Path(folder))
