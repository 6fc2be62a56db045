"""Laying out and drawing boxes and labelled arrows, from left to right, with Matplotlib alone.

Each label has a place in the layout as if it were a box, so that nothing overlaps it.
"""

from __future__ import annotations

import io
import itertools
import textwrap
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

_CHARACTER, _LINE, _GAP = 0.066, 0.15, 0.2  # inches
_BOX_HEIGHT, _INK = 0.42, "#444444"


@dataclass(frozen=True)
class Box:
    name: str
    colour: str


@dataclass(frozen=True)
class Arrow:
    source: str | None  # None is outside
    target: str | None
    lines: tuple[str, ...]


@dataclass(frozen=True)
class Chart:
    title: str
    boxes: tuple[Box, ...]
    arrows: tuple[Arrow, ...]


@dataclass(eq=False)
class _Spot:
    """A box, or a point that an arrow passes. Boxes have the even columns."""

    column: int
    lines: list[str] = field(default_factory=list)
    colour: str | None = None
    x: float = 0.0
    y: float = 0.0

    @property
    def width(self) -> float:
        letters = max(map(len, self.lines), default=0)
        return max(0.5, 0.11 * letters + 0.2) if self.colour else _CHARACTER * letters

    @property
    def height(self) -> float:
        return _BOX_HEIGHT if self.colour else _LINE * len(self.lines)


def _columns(chart: Chart) -> dict[str, int]:
    """Each box is right of all that lead to it, but for the arrows that close a cycle."""
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(box.name for box in chart.boxes)
    order = {name: i for i, name in enumerate(graph)}
    pairs = [(a.source, a.target) for a in chart.arrows if a.source and a.target]
    for source, target in sorted(pairs, key=lambda pair: order[pair[0]] > order[pair[1]]):
        if not nx.has_path(graph, target, source):
            graph.add_edge(source, target)
    layers = nx.topological_generations(graph)
    return {name: 2 * i for i, layer in enumerate(layers) for name in layer}


def _route(arrow: Arrow, boxes: dict[str, _Spot]) -> list[_Spot]:
    lines = [
        part for line in arrow.lines for part in textwrap.wrap(line, 22, break_long_words=False)
    ]
    if arrow.source is None or arrow.target is None:
        box = boxes[arrow.source or arrow.target or ""]
        return (
            [_Spot(box.column - 1, lines), box]
            if arrow.target
            else [box, _Spot(box.column + 1, lines)]
        )
    source, target = boxes[arrow.source], boxes[arrow.target]
    way = 1 if target.column > source.column else -1
    between = [_Spot(column) for column in range(source.column + way, target.column, way)]
    between = between or [_Spot(source.column + 1)]
    between[len(between) // 4 * 2].lines = lines
    return [source, *between, target]


def _place(spots: list[_Spot], routes: list[list[_Spot]]) -> None:
    """Each spot moves towards its neighbours, over and over, and then out of the others' way."""
    near: dict[_Spot, list[tuple[_Spot, float]]] = {spot: [(spot, 1e-6)] for spot in spots}
    for route in routes:
        # Arrows between neighbouring boxes are kept straight, and the others give way.
        pull = 1.0 if len(route) == 3 else 1e-3
        for a, b in itertools.pairwise(route):
            near[a].append((b, pull))
            near[b].append((a, pull))
    columns = [[s for s in spots if s.column == i] for i in sorted({s.column for s in spots})]
    x = 0.0
    for column in columns:
        width = max(spot.width for spot in column)
        for row, spot in enumerate(column):
            spot.x, spot.y = x + width / 2, -row
        x += width + 0.3
    for column in [*columns, *reversed(columns)] * 30:
        pulls = {spot: [pull for _, pull in near[spot]] for spot in column}
        wanted = {spot: fmean([x.y for x, _ in near[spot]], pulls[spot]) for spot in column}
        column.sort(key=lambda spot: -round(wanted[spot], 6))
        _stack(column, [wanted[spot] for spot in column], [sum(pulls[spot]) for spot in column])


def _stack(column: list[_Spot], wanted: list[float], weights: list[float]) -> None:
    """As near the wanted heights as the order and the sizes allow."""
    from scipy.optimize import isotonic_regression

    def extent(spot: _Spot) -> tuple[float, float]:
        """Above and below its height. A label sits on its arrow."""
        return (spot.height / 2, spot.height / 2) if spot.colour else (spot.height, 0.0)

    gaps = (extent(a)[1] + _GAP + extent(b)[0] for a, b in itertools.pairwise(column))
    offsets = list(itertools.accumulate(gaps, initial=0.0))
    packed = [y + offset for y, offset in zip(wanted, offsets, strict=True)]
    for spot, y, offset in zip(
        column,
        isotonic_regression(packed, weights=weights, increasing=False).x,
        offsets,
        strict=True,
    ):
        spot.y = y - offset


def _curve(route: list[_Spot], is_backward: bool) -> Any:
    """Level through each spot, and smooth between them."""
    from matplotlib.path import Path

    way, points = -1 if is_backward else 1, []
    for i, spot in enumerate(route):
        y = spot.y
        if spot.colour:  # arrows meet a box on the side from which they come
            y += max(-0.15, min(0.15, 0.3 * (route[1 if i == 0 else -2].y - spot.y)))
        left, right = ((spot.x + side * way * spot.width / 2, y) for side in (-1, 1))
        points.append(
            (right, right) if spot.colour and i == 0 else (left, left if spot.colour else right)
        )
    vertices, codes = [*points[0]], [Path.MOVETO, Path.LINETO]
    for (_, (x0, y0)), ((x1, y1), end) in itertools.pairwise(points):
        x1 -= way * 0.09 * (end == points[-1][1] and bool(route[-1].colour))  # level for the head
        vertices += [((x0 + x1) / 2, y0), ((x0 + x1) / 2, y1), (x1, y1), end]
        codes += [Path.CURVE4] * 3 + [Path.LINETO]
    return Path(vertices, codes)


def draw(chart: Chart, kind: str) -> bytes:
    """As svg, png or pdf."""
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon

    from epidsl.display.figures import PLAIN_TEXT

    columns = _columns(chart)
    boxes = {box.name: _Spot(columns[box.name], [box.name], box.colour) for box in chart.boxes}
    routes = [_route(arrow, boxes) for arrow in chart.arrows]
    spots = list(dict.fromkeys([*boxes.values(), *itertools.chain(*routes)]))
    _place(spots, routes)
    left, right = min(s.x - s.width / 2 for s in spots), max(s.x + s.width / 2 for s in spots)
    low, high = min(s.y for s in spots) - 0.3, max(s.y + s.height for s in spots)
    with mpl.rc_context(PLAIN_TEXT | {"svg.hashsalt": "epidsl"}):
        figure = Figure(figsize=(right - left + 0.2, high - low))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(left - 0.1, right + 0.1), ylim=(low, high))
        axes.set_axis_off()
        for route in routes:
            way = 1 if route[1].column > route[0].column else -1
            curve = _curve(route, way < 0)
            axes.add_patch(PathPatch(curve, fill=False, edgecolor=_INK, linewidth=0.9))
            x, y = curve.vertices[-1]
            head = [(x, y), (x - way * 0.09, y + 0.03), (x - way * 0.09, y - 0.03)]
            axes.add_patch(Polygon(head, color=_INK, linewidth=0.5))
        for spot in spots:
            text = "\n".join(spot.lines)
            if spot.colour:
                corner, size = (
                    (spot.x - spot.width / 2, spot.y - spot.height / 2),
                    (spot.width, spot.height),
                )
                style = "round,pad=0,rounding_size=0.06"
                axes.add_patch(FancyBboxPatch(corner, *size, style, fc=spot.colour, ec=_INK))
                axes.text(spot.x, spot.y, text, ha="center", va="center_baseline", size=12)
            elif text:
                axes.text(spot.x, spot.y + 0.02, text, ha="center", va="bottom", size=8)
        picture = io.BytesIO()
        figure.savefig(picture, format=kind, dpi=min(200, 30_000 / (right - left)))
    return picture.getvalue()
