"""The mixing among strata, as tables and as a picture."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from epidsl.analysis.formulas.answers import Answer
from epidsl.display.formulas import Formulas, Label, readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_WRITTEN = 8  # strata whose shares fit into their squares
_TITLES = {"contacts": "Contacts", "infections": "Infections"}


class Mixing(Formulas):
    """How much the groups meet and infect one another. Get one from `Model.mixing`.

    It works like a dict of plain numbers. `["contacts"][a][b]` is the people of group a times
    those of group b, added over the patches. `["infections"][a][b]` is the new cases in a that b
    causes in a unit of time, at the endemic state. `["social_distance"]` is 0 if the groups mix
    evenly, and 1 if they never meet.

    Examples
    --------
    >>> mixing = epidsl.load("multiplex_commuting").mixing()
    >>> list(mixing["contacts"]), round(mixing["social_distance"], 1)
    (['low', 'high'], 0.0)
    """

    def __init__(self, answer: Answer) -> None:
        super().__init__(answer.content, Label.of(""), tuple(answer.notes))

    def _matrix(self, key: str) -> Any:
        return np.array([list(row.values()) for row in self[key].values()])

    def _lines(self, skip_zeros: bool = False) -> list[str]:
        lines = []
        for key in _TITLES:
            rows = [[key, *self[key]]]
            rows += [[name, *map(readable, row.values())] for name, row in self[key].items()]
            first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
            for name, *cells in rows:
                lines.append("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]))
            lines.append("")
        return [*lines, f"social_distance = {readable(self['social_distance'])}"]

    def _latex_rows(self) -> list[str]:
        from epidsl.analysis.formulas.symbols import Quantity
        from epidsl.display.formulas import present

        def numbers(entry: Any) -> Any:
            if isinstance(entry, float):
                return Quantity(None, entry)
            return {key: numbers(inner) for key, inner in entry.items()}

        return list(present(Answer(numbers(self)))._latex_rows())

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Figure:
        """Draw the contacts, and the infections if there are any, as shares of each row.

        Parameters
        ----------
        path, ax : See `Result.plot`

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = epidsl.load("multiplex_commuting").mixing().plot("mixing.png")
        """
        from epidsl.display.figures import Canvas

        canvas = Canvas(path, ax)
        shown = canvas.chosen([key for key in _TITLES if self._matrix(key).any()])
        with canvas.panels(len(shown), len(shown), 3.7 * len(shown) + 0.9, 4.2) as page:
            images = [self._draw(axes, key) for axes, key in zip(page.axes, shown, strict=True)]
            figure = page.axes[0].figure  # which may be a subfigure
            figure.colorbar(images[0], ax=page.axes, shrink=0.8, label="share of the row")
            page.heading(f"Social distance {self['social_distance']:.3f}")
        return page.figure

    def _draw(self, axes: Any, key: str) -> Any:
        from epidsl.display.figures import literal

        counts, names = self._matrix(key), list(self[key])
        totals = counts.sum(axis=1, keepdims=True)
        shares = counts / np.where(totals > 0, totals, np.nan)
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        ticks = range(0, len(names), -(-len(names) // 16))
        labels = [literal(names[i]) for i in ticks]
        is_crowded = sum(map(len, labels)) > 36
        axes.set_xticks(ticks, labels, rotation=90 * is_crowded)
        axes.set_yticks(ticks, labels)
        axes.grid(False)
        axes.spines[:].set_visible(False)
        other = "met" if key == "contacts" else "that infects"
        axes.set(title=_TITLES[key], xlabel=f"group {other}", ylabel="own group")
        for (i, j), share in np.ndenumerate(shares) if len(names) <= _MOST_WRITTEN else ():
            colour = "white" if share > 0.55 else "black"
            text = "" if np.isnan(share) else f"{share:.2f}"
            axes.text(j, i, text, ha="center", va="center", color=colour)
        return image
