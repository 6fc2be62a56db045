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
    """The measures of a model over a grid of parameter values.

    Get one from `Model.sweep` or `epidsl.load_result`.

    Examples
    --------
    >>> sweep = epidsl.load("sir").sweep({"beta": [0.2, 0.3]})
    >>> round(sweep.data["size"].sel(beta=0.3).item(), 2), sweep.failures, sweep.notes
    (0.94, {}, [])
    """

    def __init__(self, data: xr.Dataset, model: Reproduction | None = None) -> None:
        self._data, self._model = table.restored(data), model

    @property
    def data(self) -> xr.Dataset:
        """The measures over the varied parameters. `attrs` records how they were made."""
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
        """Give the sweep as a table, with a row for each point.

        Returns
        -------
        pandas.DataFrame
            A stochastic engine gives the mean of each measure, and its standard error as `NAME_se`.

        Examples
        --------
        >>> list(epidsl.load("sir").sweep({"beta": [0.2, 0.3]}).to_dataframe())
        ['beta', 'size', 'worst', 'day']
        """
        return storage.to_frame(self._data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the sweep with a record of how it was made. `epidsl.load_result` opens it.

        Parameters
        ----------
        path : See `Result.save`

        Examples
        --------
        >>> epidsl.load("sir").sweep({"beta": [0.2, 0.3]}).save("sizes.csv")
        """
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
        """Draw the measures against the first varied parameter, in one panel for each measure.

        Parameters
        ----------
        measure : str or list of str, optional
            The measures to draw. The default is all of them.
        kind : {"curves", "map"}, optional
            A map shows two parameters. It is the default for two if the second has five values or
            more, or if there are contours.
        contours : list of float, optional
            Levels of the measure at which to draw lines.
        threshold : bool or dict, default False
            Draw where R0 is 1. A dict gives options for `Model.threshold`.
        path, log, ax : See `Result.plot`

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> sweep = epidsl.load("sir").sweep({"beta": "0.05:0.3:6"})
        >>> figure = sweep.plot("sizes.png", measure="size", threshold=True)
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
