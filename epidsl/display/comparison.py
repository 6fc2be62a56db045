"""Several results of one model laid over one another, a panel for each column."""

import math
from collections.abc import Mapping

import xarray as xr
from matplotlib.figure import Figure

from epidsl.diagnostics import Code, error
from epidsl.display.curves import label_time, label_values, series_of, unit_of
from epidsl.display.figures import Canvas, colours
from epidsl.display.statistics import quantiles

_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))


def _total(data: xr.Dataset, name: str) -> xr.DataArray:
    if name not in data:
        raise error(
            Code.BAD_OPTION, f"not every result has the column '{name}'", hint="choose the columns"
        )
    axes = [axis for axis in data[name].dims if axis not in ("run", "time")]
    if axes and data[name].attrs["kind"] == "output":
        raise error(
            Code.BAD_OPTION, f"'{name}' cannot be added up over groups", hint="run without 'by'"
        )
    return series_of(data, name).sum(axes, skipna=False)


def plot_comparison(
    results: Mapping[str, xr.Dataset], names: list[str], canvas: Canvas, log: bool
) -> Figure:
    """Ensembles show their mean, which is what a mean field approximates, and their central 95%."""
    first = next(iter(results.values()))
    across = min(len(names), 2 if len(names) == 4 else 3)
    down = math.ceil(len(names) / across)
    has_dates = all("date" in data.coords for data in results.values())
    with canvas.panels(len(names), across, 3.2 + 3.2 * across, 0.9 + 3 * down) as page:
        for ax, name in zip(page.axes, names, strict=True):
            for i, (data, colour) in enumerate(
                zip(results.values(), colours(len(results)), strict=True)
            ):
                values, x = _total(data, name), data["date" if has_dates else "time"].values
                if values.sizes.get("run", 1) > 1:
                    ax.fill_between(
                        x, *quantiles(values, (0.025, 0.975)), color=colour, alpha=0.18, linewidth=0
                    )
                mean = values.mean("run", skipna=False) if "run" in values.dims else values
                ax.plot(x, mean, color=colour, linestyle=_DASHES[i % len(_DASHES)])
            ax.set_title(name)
            label_values(ax, unit_of(first, name), log)
            label_time(ax, first if has_dates else first.drop_vars("date", errors="ignore"))
        runs = [data.sizes.get("run", 1) for data in results.values()]
        labels = [
            label + f" (mean and 95% of {n:,} runs)" * (n > 1)
            for label, n in zip(results, runs, strict=True)
        ]
        page.legend(
            ax.lines[-len(labels) :],
            labels,
            loc="outside lower center",
            ncols=min(len(labels), 1 + 2 * across),
        )
        page.heading(first.attrs["title"], fontweight="bold")
    return page.figure
