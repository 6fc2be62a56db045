"""What all plots share: their style, their colours, and saving them."""

import io
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import matplotlib as mpl
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from epidsl.diagnostics import Code, error, printable
from epidsl.display.arguments import as_path
from epidsl.files import check_writable, replacing

Panel = TypeVar("Panel")

_ENDINGS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
# Okabe and Ito's colours, which stay distinct under colour blindness, and three more.
_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#333333",
    "#882255",
    "#999933",
    "#999999",
)
# A title is text, whatever signs it has, and whatever the user's own settings are.
PLAIN_TEXT: Any = {
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
}
_STYLE: Any = PLAIN_TEXT | {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,  # text that journals can edit
}


class _Figure(Figure):
    def draw(self, renderer: Any) -> None:
        """Ticks are made as a figure is drawn, which may be after its style has ended."""
        with mpl.rc_context(PLAIN_TEXT):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(PLAIN_TEXT):  # PostScript asks the settings, and not each text
            super().savefig(*arguments, **options)

    def _ipython_display_(self) -> None:
        """Once, though a notebook shows both a cell's open figures and its value."""
        from IPython.display import display
        from matplotlib import pyplot

        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        pyplot.close(self)
        display({"image/png": image.getvalue(), "text/plain": repr(self)}, raw=True)


def check_target(path: Path) -> None:
    if path.suffix.lower() not in _ENDINGS:
        raise error(
            Code.BAD_OPTION,
            f"'{path}' is not a kind of picture",
            hint="end it in .png, .pdf or .svg",
        )
    check_writable(path)


@dataclass(frozen=True)
class Panels:
    """Axes to draw on. The user's figure gets no heading, caption or legend of its own."""

    figure: Any
    axes: list[Axes]
    is_ours: bool

    def heading(self, text: str, **style: Any) -> None:
        if self.is_ours:
            set_heading(self.figure.suptitle, text, x=0.01, ha="left", **style)

    def caption(self, text: str) -> None:
        if self.is_ours:
            self.figure.supxlabel(text, x=0.01, ha="left", fontsize=8, color="#555555")

    def legend(self, handles: Any, labels: Any, title: str | None = None, **layout: Any) -> None:
        if self.is_ours:
            self.figure.legend(handles, labels, title=title, **layout)
            return
        keys = [[(x.get_label(), str(x.get_color())) for x in ax.lines] for ax in self.axes]
        for i, ax in enumerate(self.axes):
            if keys[i] not in keys[:i]:  # one legend serves the panels that have the same lines
                ax.legend(title=title, fontsize="small")


class Canvas:
    """Where a plot goes: on the user's axes or a new figure, and to a file if there is a path."""

    def __init__(self, path: str | os.PathLike[str] | None, ax: Any = None) -> None:
        self._path = None if path is None else as_path(path, hint="to draw on Axes, write ax=...")
        self.axes: list[Axes] = [] if ax is None else list(np.ravel(ax))
        if not all(isinstance(x, Axes) for x in self.axes):
            hint = "give Matplotlib axes, as from plt.subplots()"
            raise error(Code.BAD_OPTION, f"'ax' cannot be {ax!r:.60}", hint=hint)
        if self._path:
            check_target(self._path)

    def chosen(self, panels: Sequence[Panel]) -> Sequence[Panel]:
        """Of the panels that a plot has by default, a single Axes gets the first."""
        return panels[:1] if len(self.axes) == 1 else panels

    @contextmanager
    def panels(self, count: int, across: int, width: float, height: float) -> Iterator[Panels]:
        """A new figure with no path is left for pyplot to show. The user's keeps its style."""
        if not (self._path or self.axes):
            from matplotlib import pyplot

            # Starts the back end here, or its settings would be undone with the style.
            pyplot.draw_if_interactive()  # type: ignore[no-untyped-call]
        with mpl.rc_context({} if self.axes else _STYLE):
            panels = self._given(count) if self.axes else self._new(count, across, (width, height))
            yield panels
            if self._path:
                with replacing(self._path) as scratch:
                    panels.figure.savefig(scratch, dpi=200)

    def _new(self, count: int, across: int, size: tuple[float, float]) -> Panels:
        figure: Figure
        if self._path:
            figure = _Figure(figsize=size, layout="constrained")
        else:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=_Figure)
        down = math.ceil(count / across)
        return Panels(figure, [figure.add_subplot(down, across, i + 1) for i in range(count)], True)

    def _given(self, count: int) -> Panels:
        if len(self.axes) != count:
            message = f"this plot needs {count} Axes, but 'ax' has {len(self.axes)}"
            hint = "give one Axes for each panel, or name fewer columns or measures"
            raise error(Code.BAD_OPTION, message, hint=hint)
        figure: Any = self.axes[0].figure
        return Panels(figure.figure, self.axes, False)  # the whole figure, even from a subfigure


def literal(text: str) -> str:
    """Escaped as the present settings need, so that it is drawn as it is written."""
    if mpl.rcParams["text.usetex"]:
        return re.sub(r"[$%&#_{}^~]", r"\\\g<0>{}", text)
    return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text


def set_heading(write: Callable[..., Any], text: str, **style: Any) -> None:
    """A title that wraps. Matplotlib's wrapping looks for mathematics even when told not to."""
    with mpl.rc_context({"text.parse_math": True}):
        write(literal(printable(text)), parse_math=True, wrap=True, **style)


def set_bottom(ax: Axes, bottom: float) -> None:
    """Limits that the user fixed stay. Others can still grow for a later plot or a shared axis."""
    if ax.get_autoscaley_on():
        ax.set_ylim(bottom=bottom, auto=None)


def colours(count: int, are_ordered: bool = False, taken: int = 0) -> list[Any]:
    """`taken` is how many lines the axes have already."""
    if count <= (4 if are_ordered else len(_COLOURS)):
        return [_COLOURS[(taken + i) % len(_COLOURS)] for i in range(count)]
    return list(
        mpl.colormaps["viridis" if are_ordered else "turbo"](np.linspace(0.02, 0.93, count))
    )


def count_ticks() -> FuncFormatter:
    """Whole numbers with separators, and never an offset in the corner."""
    return FuncFormatter(lambda value, _: f"{value:,.12g}" if abs(value) < 1e10 else f"{value:.3g}")


def plain_ticks(axis: Any) -> None:
    """Matplotlib writes powers as mathematics, which the style turns off."""
    low, high = axis.get_view_interval()
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    axis.set_major_formatter(plain)
    sparse = FuncFormatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "25" else "")
    minor = plain if high < 5 * low else sparse if high < 100 * low else NullFormatter()
    axis.set_minor_formatter(minor)


def time_axis(ax: Axes, has_dates: bool) -> None:
    if not has_dates:
        ax.set_xlabel("time")
        return
    dates: Any = matplotlib.dates
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
