"""What all plots share: their style, their colours, and saving them."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from epidsl.diagnostics import Code, error, printable
from epidsl.files import check_writable, replacing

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


@contextmanager
def new_figure(width: float, height: float, path: Path | None) -> Iterator[Figure]:
    """A figure to draw on. It is then saved to the path, or with none, left for pyplot to show."""
    if path is None:
        from matplotlib import pyplot

        # Starts the back end here, or the settings that it makes would be undone with the style.
        pyplot.draw_if_interactive()  # type: ignore[no-untyped-call]
        with mpl.rc_context(_STYLE):
            yield pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_Figure)
        return
    with mpl.rc_context(_STYLE):
        check_target(path)
        yield (figure := _Figure(figsize=(width, height), layout="constrained"))
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=200)


def set_heading(write: Callable[..., Any], text: str, **style: Any) -> None:
    """A title that wraps. Matplotlib's wrapping looks for mathematics even when told not to."""
    write(printable(text).replace("$", r"\$"), parse_math=True, wrap=True, **style)


def names_in(wanted: str | Sequence[str] | None, argument: str) -> list[str]:
    """The names that an argument gives, in a list or in one text with commas."""
    if wanted is None or isinstance(wanted, str):
        return [name.strip() for name in wanted.split(",")] if wanted else []
    names = list(wanted) if isinstance(wanted, Iterable) else [wanted]
    for name in names:
        if not isinstance(name, str):
            message = f"'{argument}' takes names, and {name!r} is not one"
            raise error(Code.BAD_OPTION, message, hint=f'say what to draw, as in {argument}="I"')
    return [name.strip() for name in names]


def colours(count: int, are_ordered: bool = False) -> list[Any]:
    if count <= (4 if are_ordered else len(_COLOURS)):
        return list(_COLOURS[:count])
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
