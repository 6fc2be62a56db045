"""The result that users hold."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from epidsl.diagnostics import Code, error
from epidsl.display.summaries import summarise_result
from epidsl.simulation import storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epidsl.structure.places import Places


class Result:
    """What a run gave. Get one from `Model.run` or `epidsl.load_result`."""

    def __init__(
        self, data: xr.Dataset, tree: pd.DataFrame | None = None, places: Places | None = None
    ) -> None:
        self._data, self._tree, self._places = data, tree, places

    @property
    def tree(self) -> pd.DataFrame:
        """Who infected whom: run, time, source, target, transition and layer."""
        if self._tree is None:
            raise error(Code.BAD_OPTION, "this result has no tree", hint="run with tree=True")
        return self._tree

    @property
    def data(self) -> xr.Dataset:
        """Over run, time and any `by` axes. Its `attrs` record how it was made."""
        return self._data

    @property
    def measures(self) -> xr.Dataset:
        """The model's measures: one number for each run."""
        keys = storage.of_kind(self._data, "measure")
        return xr.Dataset({self._data[key].attrs["measure"]: self._data[key] for key in keys})

    def to_dataframe(self) -> pd.DataFrame:
        """The table that `epidsl run -o -` prints."""
        return storage.to_frame(self._data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As `.nc`, `.parquet`, or `.csv` with a `.csv.json` that says how it was made."""
        storage.save(self._data, Path(path))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        columns: str | Sequence[str] | None = None,
        log: bool = False,
    ) -> Figure:
        """The curves; for many runs, their median with bands. With a path, the figure is saved."""
        from epidsl.display.curves import plot_curves

        return plot_curves(self._data, None if path is None else Path(path), columns, log)

    def __repr__(self) -> str:
        return summarise_result(self._data)


def load_result(path: str | os.PathLike[str]) -> Result:
    """A result that this or an earlier release saved."""
    return Result(storage.restore(Path(path)))
