"""Tables of labels, and tables of values joined to a model's axes by label."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, Diagnostic, ModelError, error
from epidsl.readers import cells
from epidsl.readers.grids import looks_numeric
from epidsl.readers.layout import Axis, label_columns, labels_of, locate, size_of
from epidsl.readers.regrouping import Regrouping, age_axis, own_bands, regrouping
from epidsl.readers.request import TableRequest
from epidsl.readers.summary import Summary, summary_of
from epidsl.readers.tables import Table, read_table

_LABEL_HEADERS = ("label", "labels", "name", "id", "group", "groups", "age", "age group")
_YEAR = re.compile(r"19[5-9]\d|20[0-4]\d")


@dataclass(frozen=True)
class Values:
    values: NDArray[np.float64]
    summary: Summary | None = None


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
        column = label_columns(table, [Axis(axis, ())], [0] * is_counted)[0]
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


def open_table(
    request: TableRequest, name: str, axes: Sequence[Axis], usual: Sequence[str] = ()
) -> tuple[Table, tuple[Diagnostic, ...]]:
    """The table of a parameter. Data that replace its file serve only if they have its column."""
    table, wanted = _with_labels(request, name, axes, usual), request.options.get("column", name)
    if request.original and isinstance(wanted, str) and table.find(wanted) is None:
        own = replace(request, path=request.original, frame=None, original=None)
        old = _with_labels(own, name, axes, usual) if own.path.is_file() else table
        if old.find(wanted) is not None:
            message = f"{table.source.name} has no column '{wanted}', so it comes from {own.path}"
            return old, (Diagnostic(Code.DATA_NOTE, message, request.place, "add it to the data"),)
    return table, ()


def _with_labels(
    request: TableRequest, name: str, axes: Sequence[Axis], usual: Sequence[str]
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


def find_regrouping(
    table: Table, axes: Sequence[Axis], taken: Sequence[int] = ()
) -> Regrouping | None:
    """What 'regroup' asks for: true, or a table of the population to weight by."""
    if not (given := table.request.options.get("regroup")):
        return None
    name = age_axis(table, axes).name
    labels = [] if _is_bare_matrix(table, axes) else own_bands(table, name, taken)
    if given is not True and not labels:  # then it has the bands of the population
        labels = own_bands(read_table(given, (name, "population")), name)
    if not labels:
        message = f"{table.source.name} has no ages for 'regroup' to add up"
        raise error(Code.BAD_TABLE, message, table.request.place, "name their column with 'label'")

    def sizes(axis: Axis) -> NDArray[np.float64]:
        request = replace(given, options={**given.options, "regroup": True})
        if ((people := read_values(request, "population", [axis]).values) < 0).any():
            raise error(Code.BAD_TABLE, f"{request.path} has a negative population", request.place)
        return people

    return regrouping(table, axes, labels, None if given is True else sizes)


def _is_bare_matrix(table: Table, axes: Sequence[Axis]) -> bool:
    is_bare = table.header is None and all(map(looks_numeric, table.row(0)))
    return is_bare and len(axes) == 2 and table.height == table.width


def read_values(request: TableRequest, name: str, axes: Sequence[Axis]) -> Values:
    table, warnings = open_table(request, name, axes)
    if (grouping := find_regrouping(table, axes)) is None:
        values, summary = _values(table, name, axes)
    else:
        values, summary = _values(table, name, grouping.axes)
        values = np.bincount(grouping.targets, values * grouping.weights).astype(float)
        summary = replace(summary, notes=(*summary.notes, grouping.note))
    shape = [len(axis.labels) for axis in axes]
    return Values(values.reshape(shape), replace(summary, warnings=warnings + summary.warnings))


def _values(table: Table, name: str, axes: Sequence[Axis]) -> tuple[NDArray[np.float64], Summary]:
    """One for each slot."""
    if _has_no_labels(table, name, axes):
        _check_declared_order(table, axes)
        columns = list(range(table.width))
        summary = replace(summary_of(table, values=columns), notes=("taken in declared order",))
        return cells.numbers(table, columns).ravel(), summary
    layout, adds = locate(table, name, axes), table.request.options.get("add")
    slots, width = layout.slots.ravel(), len(layout.value_columns)
    counts = np.bincount(slots, minlength=size_of(axes))
    if counts.max() > 1 and not adds:
        first, second = earliest_repeat(slots)
        hint = "remove one, pick rows with only = { column: value }, or give add = true"
        raise repeat_fault(
            table, first // width, second // width, labels_of(slots[first], axes), hint
        )
    if not counts.all():
        raise absence_fault(table, labels_of(int(counts.argmin()), axes))
    values = cells.numbers(table, layout.value_columns).ravel()
    summary = summary_of(table, labels=layout.label_columns, values=layout.value_columns)
    if adds:
        warnings = summary.warnings + warnings_of_sums(table, slots, values)
        summary = replace(summary, notes=("rows added",), warnings=warnings)
    return np.bincount(slots, values).astype(float), summary


def earliest_repeat(keys: NDArray[np.intp]) -> tuple[int, int]:
    """The positions of the first two entries that have the same key."""
    is_first = np.zeros(len(keys), bool)
    is_first[np.unique(keys, return_index=True)[1]] = True
    second = int(is_first.argmin())
    return int((keys == keys[second]).argmax()), second


def _quoted(labels: Sequence[str]) -> str:
    return ", ".join(f"'{label}'" for label in labels) or "it"


def repeat_fault(
    table: Table, first: int, row: int, labels: Sequence[str], hint: str
) -> ModelError:
    message = f"{_quoted(labels)} appears twice: line {table.lines[first]} has it already"
    return table.fault(message, row, hint=hint, code=Code.LABEL_MISMATCH)


def absence_fault(table: Table, labels: Sequence[str], hint: str = "") -> ModelError:
    message = f"{table.source.name} has no row for {_quoted(labels)}"
    return error(Code.LABEL_MISMATCH, message, table.request.place, hint)


def warnings_of_sums(
    table: Table, keys: NDArray[np.intp], values: NDArray[np.float64]
) -> tuple[Diagnostic, ...]:
    """Where the largest of the rows that are added is always the sum of the others."""
    sums, counts = np.bincount(keys, values), np.bincount(keys)
    largest = np.zeros(len(sums))
    np.fmax.at(largest, keys, values)
    is_telling = (sums > 0) & (counts > 2)
    if not is_telling.any() or not np.allclose(2 * largest[is_telling], sums[is_telling], 1e-3):
        return ()
    message = f"one of the rows that are added in {table.source.name} looks like their total"
    return (Diagnostic(Code.DATA_NOTE, message, table.request.place, "leave it out with 'only'"),)


def _has_no_labels(table: Table, name: str, axes: Sequence[Axis]) -> bool:
    if table.header is not None or {"label", "column"} & table.request.options.keys():
        return False
    shape, found = tuple(len(axis.labels) for axis in axes), (table.height, table.width)
    if not all(map(looks_numeric, table.row(0))):
        return False
    if sorted(found) == [1, *shape] or found == shape:
        return True
    if len(axes) == 2 and table.width > 3:
        message = (
            f"{table.source.name} has {table.height} rows of {table.width} numbers, "
            f"and '{name}' needs {shape[0]} rows of {shape[1]}"
        )
        raise error(Code.BAD_SHAPE, message, table.request.place)
    return False


def _check_declared_order(table: Table, axes: Sequence[Axis]) -> None:
    """Patches from a file have no order that a table without labels could follow."""
    for axis in axes:
        if axis.name == "patch" and any(label != str(i) for i, label in enumerate(axis.labels)):
            message = f"{table.source.name} has no column of labels for the patches"
            hint = "add one, since rows are matched by label"
            raise error(Code.BAD_TABLE, message, table.request.place, hint)
