"""Opening what was saved."""

import os

from epidsl.api.result import Result
from epidsl.api.sweep import Sweep
from epidsl.display.arguments import as_path
from epidsl.simulation import storage


def load_result(path: str | os.PathLike[str]) -> Result | Sweep:
    """Open a result or a sweep that this or an earlier release saved.

    Parameters
    ----------
    path : str or Path
        A `.nc`, `.parquet` or `.csv` file. A CSV needs its `.csv.json` file beside it.

    Returns
    -------
    Result or Sweep

    Examples
    --------
    >>> epidsl.load("sir").run().save("sir.nc")
    >>> epidsl.load_result("sir.nc").data.attrs["engine"]
    'ode'
    """
    data = storage.restore(as_path(path))
    return Sweep(data) if "varied" in data.attrs else Result(data)
