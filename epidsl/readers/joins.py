"""Tables joined to a model's axes by label, in long or wide form."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.readers import cells, dates
from epidsl.readers.grids import looks_numeric
from epidsl.readers.request import TableRequest
from epidsl.readers.tables import Table, read_table

_LABEL_HEADERS = ("label", "labels", "name", "id", "group", "groups", "age", "age group")
_CONTACT_WORDS = {"contact", "contactee", "contacted", "other", "alter", "to", "target"}
_YEAR = re.compile(r"19[5-9]\d|20[0-4]\d")


@dataclass(frozen=True)
class Axis:
    name: str
    labels: Sequence[str]


@dataclass(frozen=True)
class Series:
    """Values over time, which is their last axis."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]


def read_labels(request: TableRequest, axis: str) -> tuple[str, ...]:
    """The distinct labels in a column, in their order."""
    table = read_table(request, (axis, *_LABEL_HEADERS))
    has_numbers = any(map(table.is_numeric, range(table.width)))
    if "header" not in request.options and _may_be_either(table, (axis, *_LABEL_HEADERS)):
        first, row = (table.header, None) if table.header else (table.row(0), 0)
        message = f"'{first[0]}' could be a label or the name of the column"
        hint = "give read() the argument header = true or header = false"
        raise table.fault(message, row, 0, hint)
    is_counted = table.has_row_numbers and table.width > 1 and not table.is_numeric(1)
    if (column := table.option("label")) is None:
        column = _label_columns(table, [Axis(axis, ())], [0] * is_counted)[0]
    labels = table.cells(column)
    if table.delimiter == " " and "separator" not in request.options:
        if not has_numbers or len(set(labels)) < len(labels):
            hint = 'give read() the argument separator = "space", or "," to keep the lines whole'
            raise table.fault("this could be one label or several columns", 0, hint=hint)
    table.refuse_total(column, anywhere=True)
    if "" in labels:
        raise table.fault("this row has no label", labels.index(""))
    return tuple(dict.fromkeys(labels))


def _may_be_either(table: Table, usual: Sequence[str]) -> bool:
    """Whether the first row could be a header as well as data, when any label is accepted."""
    if table.header is not None:
        is_plain = not table.header[0] or table.find(*usual) is not None
        numbers = {cell for cell in table.header if looks_numeric(cell)}
        return not is_plain and not numbers <= set(table.cells(0))
    numeric = [table.grid[:, i] for i in range(table.width) if table.is_numeric(i)]
    years = [cells for cells in numeric if _YEAR.fullmatch(cells[0])]
    return not numeric or any(not all(map(_YEAR.fullmatch, cells)) for cells in years)


def read_values(request: TableRequest, name: str, axes: Sequence[Axis]) -> NDArray[np.float64]:
    table = _read(request, name, axes)
    shape = tuple(len(axis.labels) for axis in axes)
    if table.header is None and not {"label", "column"} & request.options.keys():
        fits = (
            sorted([table.height, table.width]) == [1, *shape]
            or (table.height, table.width) == shape
        )
        if fits and all(map(looks_numeric, table.row(0))):
            _check_declared_order(table, axes)
            return cells.numbers(table, range(table.width)).reshape(shape)
        if len(axes) == 2 and table.width > 3 and all(map(looks_numeric, table.row(0))):
            message = (
                f"{table.source.name} has {table.height} rows of {table.width} numbers, "
                f"and '{name}' needs {shape[0]} rows of {shape[1]}"
            )
            raise error(Code.BAD_SHAPE, message, request.place)
    return _join(table, name, axes, {})


def _check_declared_order(table: Table, axes: Sequence[Axis]) -> None:
    """Patches from a file have no order that a table without labels could follow."""
    for axis in axes:
        if axis.name == "patch" and any(label != str(i) for i, label in enumerate(axis.labels)):
            message = f"{table.source.name} has no column of labels for the patches"
            hint = "add one, since rows are matched by label"
            raise error(Code.BAD_TABLE, message, table.request.place, hint)


def read_series(
    request: TableRequest, name: str, axes: Sequence[Axis], start: datetime.datetime | None
) -> Series:
    table = _read(request, name, axes, dates.TIME_HEADERS)
    column = table.option("label")
    if column is None:
        taken = {*(table.find(axis.name) for axis in axes), table.option("column"), *table.filtered}
        free = [i for i in range(table.width) if i not in taken]
        column = dates.time_column(table, free or [0], start)
    times, positions = np.unique(dates.times(table, column, start), return_inverse=True)
    spelled = dict(zip(positions.tolist(), table.cells(column), strict=True))
    clock = Axis("time", [spelled[i] for i in range(len(times))])
    return Series(times, _join(table, name, [*axes, clock], {len(axes): (column, positions)}))


def _read(
    request: TableRequest, name: str, axes: Sequence[Axis], usual: Sequence[str] = ()
) -> Table:
    labels = [axis.labels for axis in axes]
    table = read_table(request, (name, *usual, *(axis.name for axis in axes)), labels)
    if table.header is None and "header" not in request.options and table.height > 1:
        # Labels that are numbers do not stand out from the values beneath them.
        first = set(table.row(0))
        if any(len(axis.labels) > 1 and first.issuperset(axis.labels) for axis in axes):
            if table.height != len(axes[0].labels) or len(axes) == 1:
                return read_table(request, table.row(0), labels)
    return table


def _label_columns(table: Table, axes: Sequence[Axis], taken: Sequence[int] = ()) -> list[int]:
    """For each axis, the column named after it, else the first that holds its labels."""
    names = [axis.name for axis in axes]
    chosen = [table.find(name) if names.count(name) == 1 else None for name in names]
    if axes and not taken and (label := table.option("label")) is not None:
        chosen[0] = label
    busy = {*chosen, *taken, *table.filtered, table.option("column")}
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


def _across(
    table: Table, axes: Sequence[Axis], free: Sequence[int]
) -> tuple[int | None, list[int]]:
    """In a wide table, the axis whose labels head the columns, and the column of each."""
    if "column" in table.request.options:
        return None, []
    # An axis that has a column named after it goes down, if another can go across.
    for i in sorted(free, key=lambda i: (table.find(axes[i].name) is not None, -i)):
        if len(axes[i].labels) <= table.width:
            columns = [c for label in axes[i].labels if (c := table.find(label)) is not None]
            if len(set(columns)) == len(axes[i].labels):
                return i, columns
    return None, []


def _join(
    table: Table, name: str, axes: Sequence[Axis], known: dict[int, tuple[int, NDArray[np.intp]]]
) -> NDArray[np.float64]:
    """`known` gives some axes' column, and each row's position on them."""
    open_axes = [i for i in range(len(axes)) if i not in known]
    wide, across = _across(table, axes, open_axes)
    down = [i for i in open_axes if i != wide]
    positions = {i: found for i, (_, found) in known.items()}
    taken = [column for column, _ in known.values()]

    if (
        wide is not None
        and table.width == len(across) == table.height
        and len(axes) == 2
        and axes[0] == axes[1]
    ):
        # A square matrix with only a header: the rows go in the order of the columns.
        positions[0] = np.argsort(across)
    else:
        columns = _label_columns(table, [axes[i] for i in down], taken)
        if set(columns) & set(across):
            raise table.fault(f"the rows have no labels for {axes[down[0]].name}", None)
        positions |= {
            i: positions_on(table, c, axes[i]) for i, c in zip(down, columns, strict=True)
        }
        taken += columns
    if wide is None:
        across = [_value_column(table, name, taken, axes[open_axes[-1]] if open_axes else None)]

    order = sorted(positions)
    shape = [len(axes[i].labels) for i in order]
    slots = np.zeros(table.height, dtype=np.intp)
    for i, size in zip(order, shape, strict=True):
        slots = slots * size + positions[i]
    _check_each_once(table, slots, [axes[i] for i in order])
    values = cells.numbers(table, across)[np.argsort(slots)].reshape(*shape, len(across))
    return values[..., 0] if wide is None else np.ascontiguousarray(np.moveaxis(values, -1, wide))


def positions_on(table: Table, column: int, axis: Axis) -> NDArray[np.intp]:
    known = {label: position for position, label in enumerate(axis.labels)}
    labels = table.cells(column)
    for row, label in enumerate(labels):
        if label not in known:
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
    return np.array([known[label] for label in labels], dtype=np.intp)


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


def _check_each_once(table: Table, slots: NDArray[np.intp], axes: Sequence[Axis]) -> None:
    shape = [len(axis.labels) for axis in axes]

    def spelled(slot: int) -> str:
        index = np.unravel_index(slot, shape) if shape else ()
        return (
            ", ".join(f"'{axis.labels[int(i)]}'" for axis, i in zip(axes, index, strict=True))
            or "it"
        )

    first: dict[int, int] = {}
    for row, slot in enumerate(slots.tolist()):
        if first.setdefault(slot, row) != row:
            message = f"line {table.lines[first[slot]]} has a row for {spelled(slot)} already"
            hint = "remove one, or pick rows with only = { column: value }"
            raise table.fault(message, row, hint=hint, code=Code.LABEL_MISMATCH)
    if len(first) < np.prod(shape):
        slot = next(slot for slot in range(len(first) + 1) if slot not in first)
        message = f"{table.source.name} has no row for {spelled(slot)}"
        raise error(Code.LABEL_MISMATCH, message, table.request.place)
