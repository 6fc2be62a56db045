"""Opening what was saved."""

import os

from epidsl.api.result import Result
from epidsl.api.sweep import Sweep
from epidsl.display.arguments import as_path
from epidsl.simulation import storage


def load_result(path: str | os.PathLike[str]) -> Result | Sweep:
    """A result or a sweep that this or an earlier release saved."""
    data = storage.restore(as_path(path))
    return Sweep(data) if "varied" in data.attrs else Result(data)
