"""From a file, a bundled model's name, or text, to a model."""

import os
from collections.abc import Sequence
from pathlib import Path

from epidsl.api.model import Model
from epidsl.diagnostics import Code, Source, error, suggest
from epidsl.display.arguments import as_path
from epidsl.files import normalise, read_text
from epidsl.resources import bundled_models

_PATHS = 'give a file or a bundled model, as in load("flu.epi") or load("sir")'


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model from a file, or take one that comes with epidsl.

    Parameters
    ----------
    path : str or Path
        A `.epi` file. If there is no such file, the name of a bundled model.

    Returns
    -------
    Model

    Raises
    ------
    ModelError
        If the file cannot be read, or the model has mistakes.

    Examples
    --------
    >>> epidsl.load("sir")
    <epidsl.Model 'SIR': S, I, R>
    """
    return load_with_data(path, None)


def load_with_data(path: str | os.PathLike[str], data: Sequence[Path] | None) -> Model:
    """The files that the `data` replace need not exist."""
    file, bundled = as_path(path, hint=_PATHS), bundled_models()
    if not os.path.isfile(file):  # noqa: PTH113 - Path.is_file() raises on a name that is too long
        if str(path) in bundled:
            file = bundled[str(path)]
        elif "\n" in str(path) and not os.path.exists(file):  # noqa: PTH110
            hint = "use epidsl.parse() for the text of a model"
            raise error(Code.UNREADABLE_FILE, "load() takes the name of a file", hint=hint)
        elif not os.path.exists(file):  # noqa: PTH110
            nearby = [*bundled, *map(str, file.parent.glob("*.epi"))]
            hint = suggest(str(path), nearby, "'epidsl models' lists the bundled ones")
            raise error(Code.UNREADABLE_FILE, f"there is no model '{path}'", hint=hint)
    return Model._from_source(Source(str(file), read_text(file)), file.parent, data)


def parse(text: str, folder: str | os.PathLike[str] = ".") -> Model:
    """Read a model from text.

    Parameters
    ----------
    text : str
        What a `.epi` file would hold.
    folder : str or Path, default "."
        Where to look for the data files that the model reads.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = epidsl.parse("compartments I, R; transitions { I -> R at 0.1 }; population = 50")
    >>> model.compartments
    ('I', 'R')
    """
    if not isinstance(text, str):
        message = f"the text of a model must be a str, not {type(text).__name__}"
        is_bytes = isinstance(text, bytes | bytearray)
        hint = "call .decode() on it first" if is_bytes else "use epidsl.load() to read a file"
        raise error(Code.BAD_OPTION, message, hint=hint)
    source = Source("model", normalise(text.removeprefix("\ufeff")))
    return Model._from_source(source, as_path(folder, "folder"))
