"""Which cell of a long or wide table has the value for which labels."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.readers.tables import Table

_CONTACT_WORDS = {"contact", "contactee", "contacted", "other", "alter", "to", "target"}


@dataclass(frozen=True)
class Axis:
    name: str
    labels: Sequence[str]


@dataclass(frozen=True)
class Layout:
    """A slot is a combination of labels, one of each axis, numbered as in a flattened array."""

    label_columns: list[int]
    value_columns: list[int]
    slots: NDArray[np.intp]  # by row and value column


def size_of(axes: Sequence[Axis]) -> int:
    return math.prod(len(axis.labels) for axis in axes)


def labels_of(slot: int, axes: Sequence[Axis]) -> list[str]:
    index = np.unravel_index(slot, [len(axis.labels) for axis in axes]) if axes else ()
    return [axis.labels[int(i)] for axis, i in zip(axes, index, strict=True)]


def locate(table: Table, name: str, axes: Sequence[Axis], taken: Sequence[int] = ()) -> Layout:
    """The values of a parameter. The columns that are `taken` hold neither labels nor values."""
    wide, across = _across(table, axes)
    if wide is None:
        labelled = label_columns(table, axes, taken)
        column = _value_column(table, name, [*taken, *labelled], axes[-1] if axes else None)
        return _layout(table, axes, dict(enumerate(labelled)), [column])
    if table.width == len(across) == table.height and len(axes) == 2 and axes[0] == axes[1]:
        # A square matrix with only a header: the rows go in the order of the columns.
        size = len(across)
        return Layout([], across, np.argsort(across)[:, None] * size + np.arange(size))
    return wide_layout(table, axes, wide, dict(enumerate(across)), taken)


def long_layout(
    table: Table, axes: Sequence[Axis], columns: list[int], taken: Sequence[int]
) -> Layout:
    """With a column of labels for every axis."""
    labelled = label_columns(table, axes, taken, columns)
    return _layout(table, axes, dict(enumerate(labelled)), columns)


def wide_layout(
    table: Table, axes: Sequence[Axis], wide: int, across: dict[int, int], taken: Sequence[int]
) -> Layout:
    """`across` gives the column for each position on the axis that is `wide`."""
    down, columns = [i for i in range(len(axes)) if i != wide], list(across.values())
    labelled = label_columns(table, [axes[i] for i in down], taken)
    if set(labelled) & set(columns):
        raise table.fault(f"the rows have no labels for {axes[down[0]].name}", None)
    found = _layout(table, axes, dict(zip(down, labelled, strict=True)), columns)
    return Layout(labelled, columns, found.slots + np.array([*across]) * size_of(axes[wide + 1 :]))


def _layout(
    table: Table, axes: Sequence[Axis], labelled: dict[int, int], columns: list[int]
) -> Layout:
    slots = np.zeros(table.height, dtype=np.intp)
    for i, column in labelled.items():
        slots += positions_on(table, column, axes[i]) * size_of(axes[i + 1 :])
    shape = table.height, len(columns)
    return Layout(list(labelled.values()), columns, np.broadcast_to(slots[:, None], shape))


def label_columns(
    table: Table, axes: Sequence[Axis], taken: Sequence[int] = (), values: Sequence[int] = ()
) -> list[int]:
    """For each axis, the column named after it, else the first that holds its labels."""
    names = [axis.name for axis in axes]
    chosen = [table.find(name) if names.count(name) == 1 else None for name in names]
    if axes and not taken and (label := table.option("label")) is not None:
        chosen[0] = label
    busy = {*chosen, *taken, *values, *table.fixed, table.option("column")}
    free = [column for column in range(table.width) if column not in busy]
    columns = []
    for axis, column in zip(axes, chosen, strict=True):
        if column is None and not free:
            message = f"{table.source.name} has no column of labels for {axis.name}"
            hint = "add one, since rows are matched by label"
            raise error(Code.BAD_TABLE, message, table.request.place, hint)
        if column is None:
            free.remove(column := table.best_for(set(axis.labels), free))
        columns.append(column)
    if "label" not in table.request.options:
        _check_own_first(
            table, [c for c, n in zip(columns, names, strict=True) if names.count(n) > 1]
        )
    return columns


def _check_own_first(table: Table, columns: Sequence[int]) -> None:
    """A long matrix whose contacts' column comes first would be transposed without a sign."""
    if len(columns) != 2 or table.header is None:
        return
    names = [table.header[column] for column in columns]
    is_contact = [_CONTACT_WORDS & set(re.findall("[a-z]+", name.lower())) for name in names]
    if is_contact[0] and not is_contact[1]:
        message = f"'{names[0]}' comes first, but the first column must be a person's own group"
        hint = f'name the column of the person\'s own group, as with label = "{names[1]}"'
        raise table.fault(message, None, columns[0], hint)


def _across(table: Table, axes: Sequence[Axis]) -> tuple[int | None, list[int]]:
    """In a wide table, the axis whose labels head the columns, and the column of each."""
    if "column" in table.request.options:
        return None, []
    # An axis that has a column named after it goes down, if another can go across.
    for i in sorted(range(len(axes)), key=lambda i: (table.find(axes[i].name) is not None, -i)):
        if len(axes[i].labels) <= table.width:
            columns = [c for label in axes[i].labels if (c := table.find(label)) is not None]
            if len(set(columns)) == len(axes[i].labels):
                return i, columns
    return None, []


def positions_on(table: Table, column: int, axis: Axis) -> NDArray[np.intp]:
    known = {label: position for position, label in enumerate(axis.labels)}
    labels, codes = table.distinct(column)
    for code, label in enumerate(labels):
        if label not in known:
            row = int((codes == code).argmax())
            absent = set(known).difference(labels)
            missing = [other for other in known if other in absent]
            hint = (
                f"the table lacks {listing(missing, 5)}"
                if missing
                else "remove the row, or use 'only'"
            )
            if row == 0 and table.header is None:
                hint = "if this row is a header, give read() the argument header = true"
            message = f"'{label}' is not a label of {axis.name}"
            raise table.fault(
                message, row, column, suggest(label, missing, hint), Code.LABEL_MISMATCH
            )
    return np.array([known[label] for label in labels], dtype=np.intp)[codes]


def _value_column(table: Table, name: str, taken: Sequence[int], axis: Axis | None) -> int:
    if (chosen := table.option("column")) is not None:
        return chosen
    busy = {*taken, *table.filtered, 0 if table.has_row_numbers else None}
    others = [i for i in range(table.width) if i not in busy]
    numeric = [i for i in others if table.holds_amounts(i)] or others
    if len(numeric) == 1:
        return numeric[0]
    if (named := table.find(name)) in numeric and named is not None:
        return named
    if not numeric:
        raise error(
            Code.BAD_TABLE, f"{table.source.name} has no column of values", table.request.place
        )
    if axis and table.header and set(axis.labels) & set(table.header):
        missing = [label for label in axis.labels if label not in table.header]
        message = f"there is no column for {listing(missing, 5)}"
        raise table.fault(message, None, code=Code.LABEL_MISMATCH)
    message = (
        f"{table.source.name} has several columns of numbers: {listing(map(table.title, numeric))}"
    )
    raise error(Code.BAD_TABLE, message, table.request.place, "choose one with column = ...")
