"""Several results of one model laid over one another, a panel for each column."""

import math
from collections.abc import Mapping, Sequence

import xarray as xr
from matplotlib.figure import Figure

from epidsl.diagnostics import Code, error
from epidsl.display.curves import label_time, label_values, series_of, unit_of, visible
from epidsl.display.figures import Canvas, colours, literal
from epidsl.display.statistics import quantiles

_DASHES = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)))


def _total(data: xr.Dataset, name: str) -> xr.DataArray:
    if name not in data:
        hint = "name only columns that all the results have"
        raise error(Code.BAD_OPTION, f"not every result has the column '{name}'", hint=hint)
    axes = [axis for axis in data[name].dims if axis not in ("run", "time")]
    if axes and data[name].attrs["kind"] == "output":
        raise error(
            Code.BAD_OPTION, f"'{name}' cannot be added up over groups", hint="run without 'by'"
        )
    return series_of(data, name).sum(axes, skipna=False)


def _label(name: str, data: xr.Dataset) -> str:
    runs = data.sizes.get("run", 1)
    return str(name) + f" (mean and 95% of {runs:,} runs)" * (runs > 1)


def plot_comparison(
    results: Mapping[str, xr.Dataset], names: Sequence[str], canvas: Canvas, log: bool
) -> Figure:
    """Ensembles show their mean, which is what a mean field approximates, and their central 95%."""
    first = next(iter(results.values()))
    across = min(len(names), 2 if len(names) == 4 else 3)
    down = math.ceil(len(names) / across)
    has_dates = all("date" in data.coords for data in results.values())
    with canvas.panels(len(names), across, 3.2 + 3.2 * across, 0.9 + 3 * down) as page:
        labels = [literal(_label(name, data)) for name, data in results.items()]
        for ax, name in zip(page.axes, names, strict=True):
            palette = colours(len(results), taken=len(ax.lines))
            for i, (data, colour) in enumerate(zip(results.values(), palette, strict=True)):
                values, x = _total(data, name), data["date" if has_dates else "time"].values
                if values.sizes.get("run", 1) > 1:
                    ax.fill_between(
                        x, *quantiles(values, (0.025, 0.975)), color=colour, alpha=0.18, linewidth=0
                    )
                mean = values.mean("run", skipna=False) if "run" in values.dims else values
                line, dashes = visible(ax, mean.values, log), _DASHES[i % len(_DASHES)]
                ax.plot(x, line, color=colour, linestyle=dashes, label=labels[i])
            ax.set_title(name)
            label_values(ax, unit_of(first, name), log)
            label_time(ax, first if has_dates else first.drop_vars("date", errors="ignore"))
        page.legend(
            ax.lines[-len(labels) :],
            labels,
            loc="outside lower center",
            ncols=min(len(labels), 1 + 2 * across),
        )
        page.heading(first.attrs["title"], fontweight="bold")
    return page.figure
