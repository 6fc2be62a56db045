"""The sweep that users hold."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from epidsl.diagnostics import Code, ModelError, error
from epidsl.display.arguments import as_path
from epidsl.display.sweep_summary import summarise_sweep
from epidsl.experiments import table
from epidsl.simulation import storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epidsl.api.reproduction import Reproduction
    from epidsl.display.phases import Threshold


class Sweep:
    """The measures over a grid. Get one from `Model.sweep` or `epidsl.load_result`."""

    def __init__(self, data: xr.Dataset, model: Reproduction | None = None) -> None:
        self._data, self._model = table.restored(data), model

    @property
    def data(self) -> xr.Dataset:
        """Over the varied parameters, and `direction`. Its `attrs` record how it was made."""
        return self._data

    @property
    def failures(self) -> dict[str, str]:
        """Each point that failed, with its error. The table has NaN there."""
        return json.loads(self._data.attrs["failures"])

    @property
    def notes(self) -> list[str]:
        """What a reader of the table should know, such as how many runs were left out."""
        return json.loads(self._data.attrs["notes"])

    def to_dataframe(self) -> pd.DataFrame:
        """The table that `epidsl sweep -o -` prints."""
        return storage.to_frame(self._data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As `.nc`, `.parquet`, or `.csv` with a `.csv.json` that says how it was made."""
        storage.save(self._data, as_path(path))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        measure: str | Sequence[str] | None = None,
        kind: str | None = None,
        contours: Sequence[float] = (),
        threshold: bool | Mapping[str, Any] = False,
        log: bool = False,
        ax: Any = None,
    ) -> Figure:
        """Against the first parameter: "curves" with error bars, or a "map" over two parameters.

        `contours` are levels of the measure. `threshold` draws where R0 is 1; a dict gives options
        for `Model.threshold`. With `log`, the measure is on a logarithmic scale.
        """
        from epidsl.display.figures import Canvas
        from epidsl.display.phases import Drawing, plot_sweep

        canvas, known = Canvas(path, ax), table.measures(self._data)
        measure = measure or canvas.chosen(known)
        drawing = Drawing.of(known, self._data.sizes, measure, kind, contours, log)
        found = self._threshold({} if threshold is True else threshold) if threshold else None
        return plot_sweep(self._data, canvas, drawing, found)

    def _threshold(self, options: Any) -> Threshold:
        if self._model is None:
            message = "a saved sweep has no model, so its threshold cannot be derived"
            raise error(Code.BAD_OPTION, message, hint="plot the sweep that Model.sweep returns")
        model, attrs = self._model, self._data.attrs
        options = {"engine": attrs["engine"], "seed": attrs.get("seed"), **options}

        def threshold(parameter: str, others: Mapping[str, float]) -> float:
            try:
                return float(model.with_parameters(**others).threshold(parameter, **options).value)
            except ModelError as fault:
                if fault.diagnostics[0].code is Code.NO_THRESHOLD:
                    return math.nan
                raise

        return threshold

    def __repr__(self) -> str:
        return summarise_sweep(self._data)
