"""A result over time: lines, and for an ensemble its median with bands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.display.arguments import names_in
from epidsl.display.figures import (
    Canvas,
    Panels,
    colours,
    count_ticks,
    literal,
    plain_ticks,
    set_bottom,
    time_axis,
)
from epidsl.display.statistics import quantiles
from epidsl.simulation.storage import columns_of, of_kind

_KINDS = ("curves", "heatmap", "map", "network")
_MOST_LINES = 24
_FEW_LINES = 6


@dataclass(frozen=True)
class _Panel:
    title: str
    unit: str
    lines: dict[str, xr.DataArray]


def choose_kind(kind: str | None, is_crowded: bool = False) -> str:
    if kind is not None and kind not in _KINDS:
        hint = suggest(str(kind), _KINDS, f"choose from {listing(_KINDS)}")
        raise error(Code.BAD_OPTION, f"there is no plot of the kind '{kind}'", hint=hint)
    return kind or ("heatmap" if is_crowded else "curves")


def choose_columns(known: Sequence[str], wanted: str | Sequence[str] | None) -> list[str]:
    """Those that are wanted, which may be none."""
    names = names_in(wanted, "columns")
    for name in names:
        if name not in known:
            hint = suggest(name, known, f"choose from {listing(known)}")
            raise error(Code.BAD_OPTION, f"the result has no column '{name}'", hint=hint)
    return names


def plot_curves(
    data: xr.Dataset, canvas: Canvas, columns: str | Sequence[str] | None, log: bool
) -> Figure:
    names = choose_columns(columns_of(data), columns) or columns_of(data)
    axes = [str(axis) for axis in data[names[0]].dims if axis not in ("run", "time")]
    panels: Sequence[_Panel] = _by_label(data, names, axes) if axes else _by_kind(data, names)
    if not columns:
        panels = canvas.chosen(panels)
    elif len(canvas.axes) == 1 < len(panels):
        panels = [_merged(panels, bool(axes))]
    across = min(len(panels), 2 if len(panels) == 4 or not axes else 3)
    down = math.ceil(len(panels) / across)
    width = 6.4 if across == 1 else 9.6 if across == 2 else 12
    height = max(3.3 if across > 1 else 3.9, 3 * down + 0.5)
    with canvas.panels(len(panels), across, width, height) as page:
        for ax, panel in zip(page.axes, panels, strict=True):
            _draw(ax, data, panel, bool(axes), log)
            if panel.title and (axes or page.is_ours):  # or else the legend names the lines
                ax.set_title(panel.title)
            if not axes and len(ax.lines) > 1 and page.is_ours:
                beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
                ax.legend(ax.lines, panel.lines, handlelength=1.2, **beside)
        labels, title = list(panels[0].lines), ", ".join(axes)
        if axes and len(labels) <= _MOST_LINES:
            ncols = math.ceil(len(labels) / (14 if down == 1 else _MOST_LINES))
            lines = ax.lines[-len(labels) :]
            page.legend(lines, labels, title, loc="outside right center", ncols=ncols)
        elif axes:
            _colour_bar(page, labels, title)
        elif not page.is_ours:
            page.legend((), ())
        page.heading(data.attrs["title"], fontweight="bold")
        if (runs := data.sizes.get("run", 1)) > 1:
            bands = "95%" if axes and len(labels) > _FEW_LINES else "50% and 95%"
            page.caption(f"Median of {runs:,} runs, with the central {bands} shaded.")
    return page.figure


def _merged(panels: Sequence[_Panel], is_by_label: bool) -> _Panel:
    lines = {
        f"{panel.title}, {label}" if is_by_label else label: values
        for panel in panels
        for label, values in panel.lines.items()
    }
    return _Panel("", panels[0].unit if len({x.unit for x in panels}) == 1 else "", lines)


def unit_of(data: xr.Dataset, name: str) -> str:
    every = data.attrs["every"]
    span = ("day" if every == 1 else f"{every:g} days") if "date" in data.coords else None
    per = span or ("unit of time" if every == 1 else f"{every:g} units of time")
    return {"compartment": "people", "transition": f"events per {per}"}.get(
        data[name].attrs["kind"], ""
    )


def series_of(data: xr.Dataset, name: str) -> xr.DataArray:
    """A transition's first row, and a last one that is cut short, count no whole interval."""
    if data[name].attrs["kind"] != "transition":
        return data[name]
    is_whole = np.isclose(np.diff(data["time"], prepend=np.nan), data.attrs["every"])
    return data[name].where(xr.DataArray(is_whole, dims="time")) if is_whole.any() else data[name]


def _by_kind(data: xr.Dataset, names: list[str]) -> list[_Panel]:
    groups = [
        ("Compartments", [name for name in names if name in of_kind(data, "compartment")]),
        ("Transitions", [name for name in names if name in of_kind(data, "transition")]),
        *((name, [name]) for name in names if name in of_kind(data, "output")),
    ]
    return [
        _Panel(
            title if len(members) > 1 else members[0],
            unit_of(data, members[0]),
            {m: series_of(data, m) for m in members},
        )
        for title, members in groups
        if members
    ]


def _by_label(data: xr.Dataset, names: list[str], axes: list[str]) -> list[_Panel]:
    positions = [
        dict(zip(axes, index, strict=True))
        for index in np.ndindex(*(data.sizes[axis] for axis in axes))
    ]
    labels = [
        ", ".join(str(data[axis].values[i]) for axis, i in position.items())
        for position in positions
    ]
    series = {name: series_of(data, name) for name in names}
    return [
        _Panel(
            name,
            unit_of(data, name),
            {label: values.isel(at) for label, at in zip(labels, positions, strict=True)},
        )
        for name, values in series.items()
    ]


def _draw(ax: Axes, data: xr.Dataset, panel: _Panel, is_by_label: bool, log: bool) -> None:
    x: Any = data["date" if "date" in data.coords else "time"].values
    is_crowded = is_by_label and len(panel.lines) > _FEW_LINES
    palette = colours(len(panel.lines), is_by_label, taken=len(ax.lines))
    for (label, values), colour in zip(panel.lines.items(), palette, strict=True):
        low, lower, median, upper, high = quantiles(values, (0.025, 0.25, 0.5, 0.75, 0.975))
        if values.sizes.get("run", 1) > 1:
            ax.fill_between(
                x, low, high, color=colour, alpha=0.12 if is_crowded else 0.16, linewidth=0
            )
            if not is_crowded:
                ax.fill_between(x, lower, upper, color=colour, alpha=0.26, linewidth=0)
        ax.plot(
            x,
            visible(ax, median, log),
            label=literal(label),
            color=colour,
            linewidth=1.1 if is_crowded else None,
            marker="o" if len(x) == 1 else "",
        )
    label_values(ax, panel.unit, log)
    label_time(ax, data)


def visible(ax: Axes, line: Any, log: bool) -> Any:
    """On a logarithmic axis a line has a gap where it is 0, while a band goes to the bottom."""
    return np.where(line > 0, line, np.nan) if log or ax.get_yscale() == "log" else line


def label_values(ax: Axes, unit: str, log: bool) -> None:
    ax.set_ylabel(unit)
    if log or ax.get_yscale() == "log":
        ax.set_yscale("log")
        set_bottom(ax, max(ax.get_ylim()[0], ax.get_ylim()[1] * 1e-9))
        plain_ticks(ax.yaxis)
    elif all(x.dataLim.y0 >= 0 for x in ax.get_shared_y_axes().get_siblings(ax)):
        set_bottom(ax, 0)
    ax.yaxis.set_major_formatter(count_ticks())


def label_time(ax: Axes, data: xr.Dataset) -> None:
    time_axis(ax, has_dates="date" in data.coords)


def _colour_bar(page: Panels, labels: list[str], title: str) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    scale = ScalarMappable(
        Normalize(-0.5, len(labels) - 0.5), ListedColormap(colours(len(labels), True))
    )
    bar = page.axes[0].figure.colorbar(scale, ax=page.axes, label=title, aspect=40)
    ticks = np.unique(np.linspace(0, len(labels) - 1, 8).round().astype(int))
    bar.set_ticks(ticks.tolist(), labels=[literal(labels[i]) for i in ticks])
