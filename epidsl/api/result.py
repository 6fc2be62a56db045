"""The result that users hold."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from epidsl.diagnostics import Code, error
from epidsl.display.arguments import as_path
from epidsl.display.summaries import summarise_result
from epidsl.simulation import storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epidsl.structure.nodes import Nodes


class Result:
    """The counts over time that a simulation gave.

    Get one from `Model.run` or `epidsl.load_result`.

    Examples
    --------
    >>> result = epidsl.load("sir").run()
    >>> round(result.data["I"].sel(time=0).item()), round(result.measures["size"].item(), 2)
    (10, 0.94)
    """

    def __init__(
        self, data: xr.Dataset, tree: pd.DataFrame | None = None, nodes: Nodes | None = None
    ) -> None:
        self._data, self._tree, self._nodes = data, tree, nodes

    @property
    def tree(self) -> pd.DataFrame:
        """Who infected whom, with the run, time, transition and layer. It needs `tree=True`."""
        if self._tree is None:
            raise error(Code.BAD_OPTION, "this result has no tree", hint="run with tree=True")
        return self._tree

    @property
    def data(self) -> xr.Dataset:
        """The columns over `run`, `time` and the `by` axes. `attrs` records how they were made."""
        return self._data

    @property
    def measures(self) -> xr.Dataset:
        """The model's measures: one number for each run."""
        keys = storage.of_kind(self._data, "measure")
        return xr.Dataset({self._data[key].attrs["measure"]: self._data[key] for key in keys})

    def to_dataframe(self) -> pd.DataFrame:
        """Give the result as a table, with a row for each run, time and group.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> list(epidsl.load("sir").run().to_dataframe())
        ['time', 'S', 'I', 'R', 'infection', 'recovery']
        """
        return storage.to_frame(self._data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the result with a record of how it was made. `epidsl.load_result` opens it.

        Parameters
        ----------
        path : str or Path
            A `.nc`, `.parquet` or `.csv` file. The record of a CSV goes into a `.csv.json` file.

        Examples
        --------
        >>> epidsl.load("sir").run().save("sir.csv")
        """
        storage.save(self._data, as_path(path))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str | None = None,
        columns: str | Sequence[str] | None = None,
        log: bool = False,
        at: float | None = None,
        beside: Sequence[Result] | Mapping[str, Result] = (),
        ax: Any = None,
    ) -> Figure:
        """Draw the result. The curves of many runs are shown as their median, with bands.

        Parameters
        ----------
        path : str or Path, optional
            A file, such as a `.png`, `.pdf` or `.svg`, in which to save the whole figure.
        kind : {"curves", "heatmap", "map", "network"}, optional
            The last three need `run(by="patch")`. The default is "curves", or "heatmap" for more
            than 24 patches.
        columns : str or list of str, optional
            The columns to draw. A heat map or a map takes only one.
        log : bool, default False
            Show the values on a logarithmic scale.
        at : float, optional
            The time that a map or a network shows. The default is the peak.
        beside : list or dict of Result, optional
            Other results to draw over these curves. The keys of a dict go into the legend. Many
            runs are then shown as their mean.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw, in place of a new figure: one Axes for each panel. A single Axes gets
            what you name, or else the first panel.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> figure, ax = plt.subplots()
        >>> epidsl.load("sir").run().plot(columns="I", ax=ax) is figure
        True
        """
        from epidsl.display import comparison, curves, maps
        from epidsl.display.figures import Canvas

        if not isinstance(beside, Mapping):
            beside = [beside] if isinstance(beside, Result) else list(beside or ())
        given = beside.values() if isinstance(beside, Mapping) else beside
        if not all(isinstance(other, Result) for other in given):
            hint = 'run the model again, as in beside=[model.run(engine="leap")]'
            raise error(Code.BAD_OPTION, "'beside' takes results", hint=hint)
        data, canvas = self._data, Canvas(path, ax)
        kind = curves.choose_kind(kind, is_crowded=data.sizes.get("patch", 0) > 24 and not beside)
        known = storage.columns_of(data)
        chosen = curves.choose_columns(known, columns)
        if kind == "curves" and beside:
            others = beside if isinstance(beside, Mapping) else _by_engine([self, *beside])
            results = {str(data.attrs["engine"]): data} if self not in others.values() else {}
            results |= {label: other.data for label, other in others.items()}
            shown = chosen or canvas.chosen(storage.of_kind(data, "compartment", "output"))
            return comparison.plot_comparison(results, shown, canvas, log)
        if kind == "curves":
            return curves.plot_curves(data, canvas, chosen, log)
        if kind == "network":
            return maps.plot_network(data, self._nodes, canvas, chosen, at)
        if beside or (chosen and len(chosen) > 1):
            hint = "name a single column, and leave out 'beside'"
            raise error(Code.BAD_OPTION, f"a {kind} shows one column of one result", hint=hint)
        column = chosen[0] if chosen else None
        if kind == "map":
            return maps.plot_map(data, self._nodes, canvas, column, log, at)
        return maps.plot_heat_map(data, canvas, column, log)

    def __repr__(self) -> str:
        return summarise_result(self._data)


def _by_engine(results: Sequence[Result]) -> dict[str, Result]:
    engines = [str(result.data.attrs["engine"]) for result in results]
    are_distinct = len(set(engines)) == len(engines)
    return {
        name if are_distinct else f"{i + 1}: {name}": results[i] for i, name in enumerate(engines)
    }
