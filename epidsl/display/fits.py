"""The plot of a fit: data, curves, bands and forecast."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidsl.display.figures import Canvas, colours, count_ticks, literal, set_bottom, time_axis


def plot_fit(
    frame: pd.DataFrame,
    title: str,
    series: Mapping[str, tuple[str, float]],
    steps: Mapping[str, pd.DataFrame],
    rt: pd.DataFrame | None,
    canvas: Canvas,
) -> Figure:
    """A panel for each series of a forecast, for each parameter with periods, and for Rt.

    `series` gives the distribution of each, and the time of its last row of data.
    """
    rows = dict(list(frame.groupby("series")))
    panels: list[tuple[str, Callable[[Axes], None]]] = [
        (
            f"{name} ~ {text}" if len(series) <= 8 else name,
            partial(_panel, rows=rows[name], last=last),
        )
        for name, (text, last) in series.items()
    ]
    panels += [(f"{x}, with its 95% interval", partial(_steps, rows=y)) for x, y in steps.items()]
    panels += (
        [] if rt is None else [("Rt, the effective reproduction number", partial(_rt, rows=rt))]
    )
    count = len(chosen := canvas.chosen(panels))
    across = 1 if count <= 2 + bool(steps) else 2 if count <= 8 else max(3, round(count**0.5 / 1.3))
    down = math.ceil(count / across)
    with canvas.panels(count, across, 3 + 3.6 * across, 1.2 + 2.4 * down) as page:
        page.heading(title)
        for ax, (name, draw) in zip(page.axes, chosen, strict=True):
            draw(ax)
            ax.set_title(literal(name))
            time_axis(ax, has_dates="date" in frame)
            for times in [_times(rows) for rows in steps.values()][: page.is_ours]:
                ax.set_xlim(times.iloc[0], times.iloc[-1])  # the same in every panel
        handles, labels = page.axes[0].get_legend_handles_labels()
        page.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    return page.figure


def _times(rows: pd.DataFrame) -> pd.Series:
    return rows["date" if "date" in rows else "time"]


def _steps(ax: Axes, rows: pd.DataFrame) -> None:
    (blue,), x = colours(1, taken=len(ax.lines)), _times(rows)
    ax.step(x, rows["value"], where="post", color=blue)
    ax.fill_between(x, rows["low"], rows["high"], step="post", color=blue, alpha=0.2, linewidth=0)


def _rt(ax: Axes, rows: pd.DataFrame) -> None:
    diseases = list(rows.groupby("disease", sort=False))
    for (name, own), colour in zip(
        diseases, colours(len(diseases), taken=len(ax.lines)), strict=True
    ):
        ax.plot(_times(own), own["value"], color=colour, label=literal(str(name)))
    ax.axhline(1, color="#555555", linewidth=0.8, linestyle=":")
    if len(diseases) > 1:
        ax.legend()


def _panel(ax: Axes, rows: pd.DataFrame, last: float) -> None:
    x = "date" if "date" in rows else "time"
    past, future = rows[rows["time"] <= last], rows[rows["time"] >= last]
    blue, orange = colours(2, taken=len(ax.lines))
    size = 3.5 if rows["observed"].count() <= 100 else 1.5
    dots: dict[str, Any] = {"color": "#222222", "markersize": size, "zorder": 3, "clip_on": False}
    ax.plot(rows[x], rows["observed"], "o", label="data", **dots)
    ax.plot(past[x], past["fit"], color=blue, label="fit")
    band: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
    label = literal("95% of new data")
    ax.fill_between(past[x], past["low"], past["high"], color=blue, label=label, **band)
    if len(future) > 1:
        ax.plot(future[x], future["fit"], "--", color=orange, label="forecast")
        ax.fill_between(future[x], future["low"], future["high"], color=orange, **band)
    if min(rows["observed"].min(), rows["fit"].min()) >= 0 and ax.get_yscale() != "log":
        set_bottom(ax, 0)
    ax.yaxis.set_major_formatter(count_ticks())
