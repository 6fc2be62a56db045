"""The mixing among strata, as tables and as a picture."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epidsl.display.formulas import Formulas, Label, readable
from epidsl.symbolic.analysis.answers import Answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_WRITTEN = 8  # strata whose shares fit into their squares
_TITLES = {"contacts": "Contacts", "infections": "Infections"}


class Mixing(Formulas):
    """`["contacts"]["a"]["b"]`, `["infections"]["a"]["b"]` and `["social_distance"]`: numbers."""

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
        from epidsl.display.formulas import present
        from epidsl.symbolic.analysis.vocabulary import Quantity

        def numbers(entry: Any) -> Any:
            if isinstance(entry, float):
                return Quantity(None, entry)
            return {key: numbers(inner) for key, inner in entry.items()}

        return list(present(Answer(numbers(self)))._latex_rows())

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Each group's contacts by whom they are with, and its cases by who caused them."""
        from epidsl.display.figures import new_figure

        shown = [key for key in _TITLES if self._matrix(key).any()]
        with new_figure(
            3.7 * len(shown) + 0.9, 4.2, None if path is None else Path(path)
        ) as figure:
            panels = figure.subplots(1, len(shown), squeeze=False)[0]
            images = [self._draw(axes, key) for axes, key in zip(panels, shown, strict=True)]
            figure.colorbar(images[0], ax=panels, shrink=0.8, label="share of the row")
            distance = f"Social distance {self['social_distance']:.3f}"
            figure.suptitle(distance, x=0.01, ha="left")
        return figure

    def _draw(self, axes: Any, key: str) -> Any:
        counts, names = self._matrix(key), list(self[key])
        totals = counts.sum(axis=1, keepdims=True)
        shares = counts / np.where(totals > 0, totals, np.nan)
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        ticks = range(0, len(names), -(-len(names) // 16))
        labels = [names[i] for i in ticks]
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
