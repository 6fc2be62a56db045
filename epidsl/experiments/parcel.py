"""A laboratory as bytes, for a worker that may share no disk with us."""

import atexit
import io
import pickle
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any

from epidsl.diagnostics import ModelError
from epidsl.experiments.laboratory import Laboratory, Task
from epidsl.files import read_bytes
from epidsl.simulation.workers import Arrays
from epidsl.structure.inputs import Inputs


def pack(laboratory: Laboratory) -> bytes:
    """What was read goes as arrays. A file goes too only if some point has to read it again."""
    inputs = laboratory.inputs
    with suppress(ModelError):  # which each point will report
        for tables in (inputs.tables, inputs.series):
            list(tables.values())  # reads those that were waiting to be needed
    packer = _Packer(stream := io.BytesIO())
    packer.enclosed = set(_read_again(inputs))
    packer.dump(laboratory)
    return stream.getvalue()


def _read_again(inputs: Inputs) -> Iterator[Path]:
    for name, spec in inputs.model.networks.items():
        may_change = spec.is_random or any(expr.free_symbols for expr in spec.expressions)
        if may_change and name not in inputs.given_networks:
            yield from (x.path for recipe in spec.recipe.walk() for x in recipe.tables.values())


class _Packer(pickle.Pickler):
    enclosed: set[Path]

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Path) and value in self.enclosed:
            return _unpacked_file, (value.name, read_bytes(value))
        if isinstance(value, PurePath):  # the worker may have another kind of path
            return Path, (value.as_posix(),)
        return NotImplemented


def _unpacked_file(name: str, content: bytes) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="epidsl-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    (folder / name).write_bytes(content)
    return folder / name


def unpack(parcel: bytes) -> Laboratory:
    return pickle.loads(parcel)


@lru_cache(maxsize=1)
def _opened(path: Path) -> Laboratory:
    return unpack(path.read_bytes())


def perform_from(path: Path, task: Task) -> Arrays:
    """In a process on this machine, which opens each parcel once."""
    return _opened(path).perform(task)
