"""A result by node: a heat map against time, a map, and the network coloured by state."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from epidsl.diagnostics import Code, error
from epidsl.display.curves import label_time
from epidsl.display.figures import Canvas, colours, count_ticks, literal, set_heading
from epidsl.simulation.storage import of_kind

if TYPE_CHECKING:
    from epidsl.structure.nodes import Nodes

_MOST_NAMED = 40
_MOST_ROWS = 2000
_MOST_LAID_OUT = 10_000
_MOST_EDGES = 30_000


def _by_node(data: xr.Dataset, name: str) -> xr.DataArray:
    """Summed over groups, as run, time and patch."""
    if "patch" not in data.dims:
        hint = 'run with --by patch, or in Python with by="patch"'
        raise error(Code.BAD_OPTION, "this plot needs a result for each node", hint=hint)
    others = [axis for axis in data[name].dims if axis not in ("run", "time", "patch")]
    if others and name in of_kind(data, "output"):
        raise error(
            Code.BAD_OPTION,
            f"'{name}' cannot be added up over groups",
            hint="run with --by patch alone",
        )
    values = data[name].sum(others) if others else data[name]
    return values if "run" in values.dims else values.expand_dims("run")


def _shown(data: xr.Dataset, name: str) -> tuple[Any, str, bool]:
    """The mean over runs by time and patch, what it is, and whether it is a share of the people."""
    values = _by_node(data, name)
    is_share = name not in of_kind(data, "output")
    if is_share:
        first = data[of_kind(data, "compartment")[0]].attrs.get("disease")
        everyone = sum(
            _by_node(data, x)
            for x in of_kind(data, "compartment")
            if data[x].attrs.get("disease") == first
        )
        values = values / np.maximum(everyone, 1e-300)
    runs = f"\nmean of {values.sizes['run']:,} runs" if values.sizes["run"] > 1 else ""
    return (
        values.mean("run").values,
        f"{name}{', as a share of the people' * is_share}{runs}",
        is_share,
    )


def _main_column(data: xr.Dataset) -> str:
    """The compartment that rises and falls the most, as those who are ill do."""
    names = of_kind(data, "compartment")
    totals = {
        name: _by_node(data, name).sum(["run", "patch"]).values for name in names[1:] or names
    }
    return max(
        totals, key=lambda x: (totals[x].max() - max(totals[x][0], totals[x][-1]), -names.index(x))
    )


def _scale(values: Any, log: bool) -> Normalize:
    top = float(np.nanmax(values, initial=0)) or 1.0
    return (
        LogNorm(top * 1e-5, top, clip=True)
        if log
        else Normalize(min(0.0, float(np.nanmin(values, initial=0))), top)
    )


def _colour_bar(image: Any, ax: Axes, label: str, is_share: bool) -> None:
    bar, percent = ax.figure.colorbar(image, ax=ax, label=label, aspect=30), literal("%")
    bar.ax.yaxis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{100 * x:.6g}{percent}") if is_share else count_ticks()
    )
    bar.ax.yaxis.set_minor_formatter("")


def _row_at(data: xr.Dataset, at: float | None, totals: Any) -> int:
    """The output nearest to a time; with none given, the one with the highest total."""
    if not isinstance(at, Real | None):
        raise error(Code.BAD_OPTION, f"'at' cannot be {at!r}", hint="give a time, as a number")
    if at is not None and not 0 <= at <= data["time"].values[-1]:
        raise error(
            Code.BAD_OPTION,
            f"the run has no time {at:g}",
            hint=f"it ends at {data.attrs['until']:g}",
        )
    return int(np.argmax(totals) if at is None else np.abs(data["time"].values - at).argmin())


def _when(data: xr.Dataset, row: int) -> str:
    return (
        f"on {str(data['date'].values[row])[:10]}"
        if "date" in data.coords
        else f"at time {data['time'].values[row]:g}"
    )


def plot_heat_map(data: xr.Dataset, canvas: Canvas, column: str | None, log: bool) -> Figure:
    values, label, is_share = _shown(data, column or _main_column(data))
    labels = data["patch"].values
    is_numbered = labels[0] == "0" and labels[-1] == str(len(labels) - 1)
    peaks = np.where(
        np.nanmax(values, axis=0) > 0, np.nan_to_num(values).argmax(axis=0), len(values)
    )
    is_line = is_numbered and np.abs(np.diff(values, axis=1)).mean() < 0.1 * values.std()
    order = np.arange(len(labels)) if is_line else np.argsort(peaks, kind="stable")
    order = order[np.unique(np.linspace(0, len(order) - 1, _MOST_ROWS).round().astype(int))]
    x = data["date" if "date" in data.coords else "time"].values
    with canvas.panels(
        1, 1, 7.5, max(3.8, min(0.17 * len(order), 6) if len(order) <= _MOST_NAMED else 4.6)
    ) as page:
        (ax,) = page.axes
        ax.grid(False)
        image = ax.pcolormesh(
            x,
            np.arange(len(order)),
            values[:, order].T,
            norm=_scale(values, log),
            cmap="magma_r",
            shading="nearest",
            rasterized=True,
        )
        ax.yaxis.set_inverted(True)
        if len(order) <= _MOST_NAMED:
            ax.set_yticks(range(len(order)), [literal(x) for x in labels[order]])
        else:
            shown = (
                f" ({len(order):,} of {len(labels):,} shown)" if len(order) < len(labels) else ""
            )
            ax.set_ylabel("patch" if is_line else f"patches, in the order of their peaks{shown}")
        label_time(ax, data)
        set_heading(ax.set_title, data.attrs["title"], fontweight="bold")
        _colour_bar(image, ax, label, is_share)
    return page.figure


def coordinates(nodes: Nodes | None) -> tuple[Any, bool] | None:
    """Each node's x and y, and whether they are longitude and latitude."""
    for names in (("longitude", "latitude"), ("x", "y")):
        for key, network in nodes.networks.items() if nodes else ():
            if nodes and {*names} <= {name.casefold() for name in network.value_names()}:
                return np.column_stack([nodes.node_values(key, name) for name in names]), names[
                    0
                ] == "longitude"
    return None


def _needed(nodes: Nodes | None) -> Nodes:
    if nodes is None:
        raise error(
            Code.BAD_OPTION,
            "this plot needs the model's network",
            hint="a saved result does not hold the network, so run the model again",
        )
    return nodes


def plot_map(
    data: xr.Dataset,
    nodes: Nodes | None,
    canvas: Canvas,
    column: str | None,
    log: bool,
    at: float | None,
) -> Figure:
    values, label, is_share = _shown(data, column or _main_column(data))
    if (found := coordinates(_needed(nodes))) is None:
        hint = "give the network a 'nodes' table with x and y, or latitude and longitude"
        raise error(Code.BAD_OPTION, "the nodes have no coordinates", hint=hint)
    (points, on_earth), row = found, _row_at(data, at, np.nansum(values, axis=1))
    order = np.argsort(values[row])
    spans = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    with canvas.panels(
        1, 1, 7.5, float(np.clip(6.2 * (spans[1] + 1e-9) / (spans[0] + 1e-9) + 0.9, 3.4, 7))
    ) as page:
        (ax,) = page.axes
        size = float(np.clip(9e4 / len(points) / (8 if on_earth else 1), 4, 110))
        outline = 0.4 if len(points) <= 500 else 0.08 if on_earth else 0
        image = ax.scatter(
            points[order, 0],
            points[order, 1],
            c=values[row, order],
            s=size,
            norm=_scale(values[row], log),
            cmap="magma_r",
            edgecolors="#555555",
            linewidths=outline,
        )
        for name, point in (
            zip(data["patch"].values, points, strict=True) if len(points) <= _MOST_NAMED else ()
        ):
            above: Any = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
            ax.annotate(literal(name), point, fontsize=6.5, **above)
        ax.margins(0.07 if len(points) <= _MOST_NAMED else 0.02)
        ax.set_aspect(
            1 / max(np.cos(np.radians(np.nanmean(points[:, 1]))), 0.3) if on_earth else 1, "datalim"
        )
        ax.grid(False)
        ax.set(xlabel="longitude" if on_earth else "x", ylabel="latitude" if on_earth else "y")
        set_heading(ax.set_title, f"{data.attrs['title']}, {_when(data, row)}", fontweight="bold")
        _colour_bar(image, ax, label, is_share)
    return page.figure


def _layout(nodes: Nodes, matrix: Any) -> Any:
    import networkx as nx

    if found := coordinates(nodes):
        return found[0]
    if len(nodes) > _MOST_LAID_OUT:
        message = f"there are {len(nodes):,} nodes, and at most {_MOST_LAID_OUT:,} can be drawn"
        raise error(Code.TOO_LARGE, message, hint="use the heat map, or a smaller network")
    graph = nx.from_scipy_sparse_array(1.0 * (matrix + matrix.T > 0))
    rounds = int(np.clip(3e8 / len(nodes) ** 2, 8, 100))
    points = np.array(list(nx.spring_layout(graph, seed=0, iterations=rounds).values()))
    # Springs fling lone nodes far out, which would leave the rest a small blot.
    points -= np.median(points, axis=0)
    radius = np.maximum(np.hypot(*points.T), 1e-12)
    return (
        points * np.minimum(1, 1.25 * np.quantile(radius, 0.9) / radius)[:, None]
        if len(points) > 100
        else points
    )


def plot_network(
    data: xr.Dataset,
    nodes: Nodes | None,
    canvas: Canvas,
    names: list[str] | None,
    at: float | None,
) -> Figure:
    """The first run, with each node in the colour of its likeliest compartment."""
    nodes, compartments = _needed(nodes), of_kind(data, "compartment")
    names = names or [
        x
        for x in compartments
        if data[x].attrs.get("disease") == data[compartments[0]].attrs.get("disease")
    ]
    row = _row_at(data, at, _by_node(data, _main_column(data))[0].sum("patch").values)
    counts = np.array([_by_node(data, name).values[0, row] for name in names])
    matrix: Any = sum(m for name in nodes.networks for m in nodes.matrices(name))
    points, edges = _layout(nodes, matrix), matrix.tocoo()
    kept = np.flatnonzero(edges.row != edges.col)[:: 1 + edges.nnz // _MOST_EDGES]
    palette = ["#c9d3dc", *colours(len(names))[1:]]  # most are in the first, which should recede
    state, is_there = counts.argmax(axis=0), counts.sum(axis=0) > 0
    size = np.clip(2e4 / len(points), 4, 90) * np.sqrt(
        (nodes.degree + 1) / (nodes.degree.mean() + 1)
    )
    with canvas.panels(1, 1, 6.6, 6) as page:
        (ax,) = page.axes
        lines: Any = np.stack([points[edges.row[kept]], points[edges.col[kept]]], axis=1)
        ax.add_collection(
            LineCollection(
                lines,
                colors="#888888",
                linewidths=0.4,
                alpha=float(np.clip(20 / np.sqrt(len(kept) + 1), 0.06, 0.6)),
                zorder=1,
            )
        )
        for position, colour in enumerate(palette):
            chosen = is_there & (state == position)
            ax.scatter(
                points[chosen, 0],
                points[chosen, 1],
                s=size[chosen],
                color=colour,
                edgecolors="white",
                linewidths=0.3,
                zorder=2,
            )
        handles = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in palette]
        totals = [
            f"{name} ({total:,.0f})" for name, total in zip(names, counts.sum(axis=1), strict=True)
        ]
        if page.is_ours:
            page.legend(handles, totals, loc="outside lower center", ncols=min(len(names), 6))
        else:
            below: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False}
            ax.legend(handles, totals, ncols=3, fontsize="small", **below)
        ax.margins(0.03)
        ax.set_axis_off()
        which = (
            ", first run"
            if data.sizes.get("run", 1) > 1
            else ""
            if "run" in data.dims
            else ", likeliest states"
        )
        title = f"{data.attrs['title']}, {_when(data, row)}{which}"
        set_heading(ax.set_title, title, fontweight="bold")
    return page.figure
