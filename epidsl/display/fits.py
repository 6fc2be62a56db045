"""The plot of a fit: data, curves, bands and forecast."""

import math
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epidsl.display.figures import Canvas, colours, count_ticks, literal, set_bottom, time_axis


def plot_fit(
    frame: pd.DataFrame, title: str, models: dict[str, str], last: float, canvas: Canvas
) -> Figure:
    """A panel for each series of a forecast. `last` is the time of the last row of data."""
    models = dict(canvas.chosen(list(models.items())))
    across = 1 if len(models) <= 2 else 2 if len(models) <= 8 else 3
    down = math.ceil(len(models) / across)
    with canvas.panels(len(models), across, 3 + 3.6 * across, 1.2 + 2.4 * down) as page:
        page.heading(title)
        for ax, (name, model) in zip(page.axes, models.items(), strict=True):
            _panel(ax, frame[frame["series"] == name], last)
            ax.set_title(literal(f"{name} ~ {model}"))
        handles, labels = page.axes[0].get_legend_handles_labels()
        page.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    return page.figure


def _panel(ax: Axes, rows: pd.DataFrame, last: float) -> None:
    x = "date" if "date" in rows else "time"
    past, future = rows[rows["time"] <= last], rows[rows["time"] >= last]
    blue, orange = colours(2, taken=len(ax.lines))
    dots: dict[str, Any] = {"color": "#222222", "markersize": 3.5, "zorder": 3, "clip_on": False}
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
    time_axis(ax, has_dates=x == "date")
