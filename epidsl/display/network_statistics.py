"""The statistics of networks as text, and their degrees and robustness as a plot."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epidsl.diagnostics import printable
from epidsl.display.summaries import table
from epidsl.structure.networks import Network
from epidsl.structure.networks.statistics import Statistics, robustness

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEAVY_TAIL = 6  # the largest degree over the mean, from which logarithmic axes show more
_MOST_POINTS = 2000


def summarise_network(name: str, network: Network, found: Statistics) -> str:
    degree = "out-degree" if found.directed else "degree"
    threshold = found.percolation_threshold
    rows = [
        ("nodes", f"{found.nodes:,}", ""),
        (
            "edges",
            f"{found.edges:,}",
            f"besides {found.self_loops:,} self-loops" * bool(found.self_loops),
        ),
        (
            "components",
            f"{found.components:,}",
            f"the largest has {found.largest_component:,} nodes" * (found.components > 1),
        ),
        ("k_mean", f"{found.k_mean:.6g}", f"mean {degree}"),
        ("k2_mean", f"{found.k2_mean:.6g}", f"mean squared {degree}"),
        ("k_max", f"{found.k_max:,}", f"largest {degree}"),
        (
            "Lambda_max",
            f"{found.Lambda_max:.6g}",
            "largest eigenvalue" + ", with weights" * found.weighted,
        ),
        ("clustering", f"{found.clustering:.6g}", "mean over nodes"),
        ("transitivity", f"{found.transitivity:.6g}", "share of two-edge paths that close"),
        (
            "percolation threshold",
            f"{threshold:.6g}" if math.isfinite(threshold) else "none",
            "of edges, at random with these degrees",
        ),
    ]
    heading = f"{name}: {'; '.join(network.notes)}" if network.notes else name
    return f"{printable(heading)}\n\n{table(rows, left=(0, 2))}"


def plot_networks(networks: Mapping[str, Network], path: Path | None, seed: int) -> Figure:
    """For each network, its degree distribution and its robustness to failure and attack."""
    from epidsl.display.figures import Canvas, colours

    blue, red = colours(2)
    with Canvas(path).panels(2 * len(networks), 2, 8, 3.2 * len(networks)) as page:
        for i, (name, network) in enumerate(networks.items()):
            left, right = page.axes[2 * i : 2 * i + 2]
            left.set_title(f"Degrees of {printable(name)}")
            _draw_degrees(left, network, blue)
            _draw_robustness(right, network, seed, (blue, red))
    return page.figure


def _draw_degrees(axes: Axes, network: Network, colour: str) -> None:
    from matplotlib.ticker import MaxNLocator, NullFormatter

    degrees = np.diff(network.without_loops().indptr)
    values, counts = np.unique(degrees, return_counts=True)
    word = "out-degree" if network.is_directed else "degree"
    axes.set_xlabel(f"{word} k")
    if values[-1] >= 20 and values[-1] > _HEAVY_TAIL * degrees.mean():
        # Cumulative, since the counts in a heavy tail are mostly 0 or 1.
        tail = np.cumsum(counts[::-1])[::-1] / len(degrees)
        axes.loglog(values[values > 0], tail[values > 0], "o", markersize=3, color=colour)
        axes.set_ylabel(f"share of nodes with {word} k or more")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        axes.set_xlim(10 ** math.floor(math.log10(values[values > 0][0])) / 1.2, values[-1] * 1.3)
        return
    axes.bar(values, counts / len(degrees), color=colour)
    axes.set_xlim(max(values[0] - 2, 0) - 0.6, values[-1] + 2.6)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylabel("share of nodes")


def _draw_robustness(axes: Axes, network: Network, seed: int, colours: tuple[str, str]) -> None:
    curves = robustness(network, np.random.default_rng(seed))
    n = len(network.labels)
    removed = np.linspace(0, n, min(n + 1, _MOST_POINTS)).round().astype(int)
    labels = ("failure: at random", "attack: best connected first")
    for curve, label, colour, line in zip(curves, labels, colours, ("-", "--"), strict=True):
        axes.plot(removed / n, curve[removed], line, label=label, color=colour)
    axes.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="share of nodes removed")
    axes.set_ylabel("share of nodes in the largest component")
    axes.set_title("Robustness")
    axes.legend(loc="upper right")
