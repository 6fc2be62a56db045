"""A workload as bytes, for a worker that may share no disk with us."""

import atexit
import io
import pickle
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any

from epidsl.files import read_bytes


def dumps(value: Any, files: Iterable[Path] = ()) -> bytes:
    """Those of its paths that are among `files` go with their contents."""
    pickler = _Pickler(stream := io.BytesIO())
    pickler.enclosed = set(files)
    pickler.dump(value)
    return stream.getvalue()


def loads(content: bytes) -> Any:
    return pickle.loads(content)


class _Pickler(pickle.Pickler):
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
