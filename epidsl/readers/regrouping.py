"""Adding a table's single years or narrow bands of age into the model's bands."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, ModelError, error
from epidsl.readers import ages
from epidsl.readers.grids import SAMPLE
from epidsl.readers.layout import Axis, size_of
from epidsl.readers.tables import Table

Sizes = Callable[[Axis], NDArray[np.float64]]
"""The population in each band of an axis."""


@dataclass(frozen=True)
class Regrouping:
    """For each slot on the table's own axes: the model's slot that it adds to, and its weight."""

    axes: list[Axis]
    targets: NDArray[np.intp]
    weights: NDArray[np.float64]
    note: str


def age_axis(table: Table, axes: Sequence[Axis]) -> Axis:
    banded = {x.name: x for x in axes if x.name != "patch" and all(map(ages.band_of, x.labels))}
    found = [x for x in banded.values() if len(banded) == 1 or not "".join(x.labels).isdecimal()]
    if len(found) != 1:
        message = "'regroup' needs one index whose labels are bands of age"
        hint = 'declare it as in groups age: "0-19", "20-64", "65+"'
        raise error(Code.BAD_CALL, message, table.request.place, hint)
    return found[0]


def own_bands(table: Table, name: str, taken: Sequence[int] = ()) -> list[str]:
    """The ages in a table's column of labels, or in its header. None if it has no such labels."""
    column = table.find(name)
    if column is None and not taken:
        column = table.option("label")
    headings = [cell for cell in table.header or () if ages.band_of(cell)]
    if column is None and len(headings) > 1:
        return headings
    busy = {*taken, *table.fixed, table.option("column"), 0 if table.has_row_numbers else None}
    for free in (i for i in range(table.width) if i not in busy and column is None):
        sample = table.grid[:SAMPLE, free].tolist()
        if table.width > 1 and 2 * sum(map(bool, map(ages.band_of, sample))) > len(sample):
            return table.distinct(free)[0]
    return [] if column is None else table.distinct(column)[0]


def regrouping(
    table: Table, axes: Sequence[Axis], labels: Sequence[str], sizes: Sizes | None
) -> Regrouping:
    """`labels` are the table's bands. With `sizes`, a person's own bands are averaged by them."""
    wide = age_axis(table, axes)

    def fault(message: str, label: str) -> ModelError:
        hint = "'regroup' needs bands that nest in the model's; 'only' can pick rows"
        if label in (table.header or ()):
            return table.fault(message, None, table.find(label), hint, Code.LABEL_MISMATCH)
        for row, column in np.argwhere(table.grid[:, :] == label)[:1].tolist() if label else ():
            return table.fault(message, row, column, hint, Code.LABEL_MISMATCH)
        message = f"in {table.source.name}, {message}"
        return error(Code.LABEL_MISMATCH, message, table.request.place, hint)

    def in_model(message: str, _: str) -> ModelError:
        return error(Code.LABEL_MISMATCH, message, table.request.place, "check the model's groups")

    holders = ages.nesting(
        ages.bands_of(labels, fault), ages.bands_of(wide.labels, in_model), fault
    )
    narrow = Axis(wide.name, list(holders))
    positions = np.array([list(wide.labels).index(label) for label in holders.values()])
    own = [narrow if axis.name == wide.name else axis for axis in axes]
    shares = np.ones(len(positions))
    if sizes:
        people = sizes(narrow)
        people = np.where(np.bincount(positions, people)[positions] > 0, people, 1)
        shares = people / np.bincount(positions, people)[positions]
    index = np.indices([len(axis.labels) for axis in own]).reshape(len(own), -1)
    targets = sum(
        (positions[at] if axis is narrow else at) * size_of(axes[i + 1 :])
        for i, (axis, at) in enumerate(zip(own, index, strict=True))
    )
    # The second index of a matrix is the contact's, and contacts add up.
    weights = shares[index[own.index(narrow)]]
    verb = "averaged by population" if sizes else "added"
    note = f"{len(narrow.labels)} bands of {wide.name} {verb} into {len(wide.labels)}"
    return Regrouping(own, np.asarray(targets), weights, note)
