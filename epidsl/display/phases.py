"""Plots of a sweep: curves with error bars, and phase diagrams."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.display.arguments import names_in
from epidsl.display.figures import Canvas, colours, plain_ticks
from epidsl.experiments.grid import UP, described
from epidsl.experiments.table import DIRECTION, error_name, varied

Threshold = Callable[[str, Mapping[str, float]], float]
"""The value of a parameter at which R0 is 1, given those of others. NaN if there is none."""

_KINDS = ("curves", "map")
_MOST_CURVES = 24
_LEAST_MAP_SIDE = 5
_THRESHOLD_POINTS = 25
_OUTLINED = [withStroke(linewidth=2.6, foreground="#222222")]


@dataclass(frozen=True)
class Drawing:
    """What to draw. It can be checked before the sweep is run."""

    measures: tuple[str, ...]
    is_map: bool
    contours: tuple[float, ...]
    log: bool

    @staticmethod
    def of(
        known: Sequence[str],
        sizes: Mapping[Any, int],
        measure: str | Sequence[str] | None,
        kind: str | None,
        contours: Sequence[float],
        log: bool,
    ) -> Drawing:
        names = names_in(measure, "measure") or known
        for name in names:
            if name not in known:
                hint = suggest(name, known, f"choose from {listing(known)}")
                raise error(Code.UNKNOWN_NAME, f"unknown measure '{name}'", hint=hint)
        if kind not in (None, *_KINDS):
            raise error(Code.BAD_OPTION, f"unknown plot '{kind}'", hint="choose 'curves' or 'map'")
        try:
            levels = tuple(np.unique(np.asarray(contours, float)).tolist())
        except (TypeError, ValueError):
            hint = "give levels of the measure, as in contours=[0.1, 0.5]"
            raise error(Code.BAD_OPTION, "'contours' takes numbers", hint=hint) from None
        sides = [size for name, size in sizes.items() if name != DIRECTION]
        can_map = len(sides) == 2 and min(sides) > 1
        is_fine = can_map and (bool(levels) or sides[1] >= _LEAST_MAP_SIDE)
        is_map = kind == "map" or (kind is None and is_fine)
        if is_map and not can_map:
            hint = "vary exactly two parameters, each over two values or more"
            raise error(Code.BAD_OPTION, "a map needs a sweep over two parameters", hint=hint)
        if not is_map and (count := math.prod(sides[1:])) > _MOST_CURVES:
            hint = "plot a part of the table yourself, or draw a map of two parameters"
            raise error(Code.BAD_OPTION, f"{count:,} curves are too many to read", hint=hint)
        return Drawing(tuple(names), is_map, levels, log)


def plot_sweep(
    data: xr.Dataset, canvas: Canvas, drawing: Drawing, threshold: Threshold | None
) -> Figure:
    data = data.sortby(varied(data))
    directions = list(data[DIRECTION].values) if drawing.is_map and DIRECTION in data.dims else [""]
    panels = list(itertools.product(drawing.measures, directions))
    marks = _thresholds(data, drawing.is_map, threshold) if threshold else []
    columns = min(len(panels), 2)
    rows = math.ceil(len(panels) / columns)
    size = 6.4 if columns == 1 else 9.6, 3.9 if rows == 1 else 3.2 * rows
    with canvas.panels(len(panels), columns, *size) as page:
        for axes, (measure, direction) in zip(page.axes, panels, strict=True):
            if drawing.is_map:
                _map(axes, data, measure, direction, drawing, marks)
            else:
                has_legend = axes is page.axes[0] or not page.is_ours
                _curves(axes, data, measure, drawing, marks, has_legend)
        if drawing.is_map and (marks or drawing.contours):
            lines = {x.get_label(): x for panel in page.axes for x in panel.lines}
            page.legend([*lines.values()], [*lines], loc="outside lower center", ncols=3)
        page.heading(data.attrs["title"], fontsize=10)
    return page.figure


def _is_geometric(values: Any) -> bool:
    """Whether the values are spread more evenly on a logarithmic scale, and span a decade."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())


def _set_scale(axes: Axes, which: str, is_log: bool) -> None:
    if is_log:
        axes.set(**{f"{which}scale": "log"})
        plain_ticks(axes.xaxis if which == "x" else axes.yaxis)


def _selections(data: xr.Dataset) -> list[dict[str, float]]:
    """The values of the other parameters along each curve."""
    _, *others = varied(data)
    combinations = itertools.product(*(data[name].values.tolist() for name in others))
    return [dict(zip(others, values, strict=True)) for values in combinations]


def _thresholds(data: xr.Dataset, is_map: bool, threshold: Threshold) -> list[Any]:
    """For curves, a value for each. For a map, the points of a line."""
    x, *others = varied(data)
    if is_map:
        marks = _edge(data, x, others[0], threshold)
        if np.isnan(marks).any(axis=1).all():  # R0 may depend on the second parameter alone
            marks = [point[::-1] for point in _edge(data, others[0], x, threshold)]
    else:
        marks = [[threshold(x, selection)] for selection in _selections(data)]
    if np.isnan(marks).any(axis=1).all():
        raise error(Code.NO_THRESHOLD, f"R0 does not pass through 1 with {listing(varied(data))}")
    return marks


def _edge(data: xr.Dataset, solved: str, given: str, threshold: Threshold) -> list[Any]:
    values = data[given].values
    if (values % 1).any():  # a parameter that is given whole values may need them
        space = np.geomspace if _is_geometric(values) else np.linspace
        values = space(values[0], values[-1], _THRESHOLD_POINTS)
    return [[threshold(solved, {given: value}), value] for value in values.tolist()]


def _curves(
    axes: Axes, data: xr.Dataset, measure: str, drawing: Drawing, marks: list[Any], has_legend: bool
) -> None:
    x, selections = varied(data)[0], _selections(data)
    directions = list(data[DIRECTION].values) if DIRECTION in data.dims else [""]
    taken = len(axes.containers)  # the curves of earlier sweeps
    palette = colours(len(selections), are_ordered=True, taken=taken)
    for selection, colour in zip(selections, palette, strict=True):
        for direction in directions:
            part = data.sel(selection | ({DIRECTION: direction} if direction else {}))
            is_back = direction not in ("", UP)
            axes.errorbar(
                part[x],
                part[measure],
                part.get(error_name(measure)),
                color=colours(2, taken=taken)[1] if is_back and not selection else colour,
                linestyle="--" if is_back else "-",
                marker=("<" if is_back else ">" if direction else "o") * (part.sizes[x] <= 60),
                markersize=4,
                elinewidth=1,
                label=", ".join(filter(None, [described(selection), direction])),
            )
    for i, ((value,), colour) in enumerate(zip(marks, palette, strict=False)):
        axes.axvline(value, color=colour, linestyle=":", label="" if i else "derived threshold")
    for level in drawing.contours:
        axes.axhline(level, color="#999999", linewidth=0.8)
    axes.margins(x=0.03)
    _set_scale(axes, "x", _is_geometric(data[x].values))
    _set_scale(axes, "y", drawing.log and bool((data[measure] > 0).any()))
    axes.set(xlabel=x, ylabel=measure + " (± standard error)" * (error_name(measure) in data))
    if has_legend and axes.get_legend_handles_labels()[0]:
        axes.legend(ncols=1 + len(selections) * len(directions) // 10)


def _cell_edges(values: Any) -> Any:
    is_log = _is_geometric(values)
    x = np.log(values) if is_log else values
    edges = np.convolve(np.pad(x, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    return np.exp(edges) if is_log else edges


def _map(
    axes: Axes, data: xr.Dataset, measure: str, direction: str, drawing: Drawing, marks: list[Any]
) -> None:
    x, y = varied(data)
    xs, ys = data[x].values, data[y].values
    part = data[measure].sel({DIRECTION: direction} if direction else {})
    heights = np.ma.masked_invalid(part.transpose(y, x).values)
    is_log = drawing.log and bool((part > 0).any())
    axes.grid(False)
    mesh = axes.pcolormesh(
        _cell_edges(xs), _cell_edges(ys), heights, norm="log" if is_log else None, rasterized=True
    )
    bar = axes.figure.colorbar(mesh, ax=axes, label=measure)
    if is_log:
        plain_ticks(bar.ax.yaxis)
    _set_scale(axes, "x", _is_geometric(xs))
    _set_scale(axes, "y", _is_geometric(ys))
    axes.set(xlim=xs[[0, -1]], ylim=ys[[0, -1]])
    axes.set(xlabel=x, ylabel=y, title=direction)
    styles = itertools.cycle(["-", "--", "-.", ":"])
    for level, style in zip(drawing.contours, styles, strict=False):
        line = _contour(xs, ys, heights, level)
        label = f"{measure} = {level:g}" + " (not reached)" * (not len(line))
        axes.plot(*line.T, style, color="white", path_effects=_OUTLINED, label=label)
    if marks:
        axes.plot(*np.transpose(marks), color="#ff5a36", linewidth=2, label="derived threshold")


def _contour(xs: Any, ys: Any, heights: Any, level: float) -> Any:
    """Its points, with NaN between its pieces. It is interpolated on the scales that are shown."""
    from contourpy import contour_generator

    are_log = [_is_geometric(xs), _is_geometric(ys)]
    x, y = (np.log(v) if is_log else v for v, is_log in zip((xs, ys), are_log, strict=True))
    pieces: Any = contour_generator(x, y, heights, line_type="Separate").lines(level)
    gap = np.full((1, 2), np.nan)
    points = np.concatenate([gap[:0], *(np.append(piece, gap, axis=0) for piece in pieces)])
    points[:, are_log] = np.exp(points[:, are_log])
    return points
