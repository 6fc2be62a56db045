"""Which table of a fit holds each observation, and in which of its cells."""

import re
from collections.abc import Iterator, Sequence

from epidsl.diagnostics import Code, Diagnostic, ModelError, error, listing, suggest
from epidsl.model.description import Fit, Observation
from epidsl.readers import ages
from epidsl.readers.grids import header_key
from epidsl.readers.joins import find_regrouping
from epidsl.readers.layout import Axis, Layout, locate, long_layout, wide_layout
from epidsl.readers.records import Reading, read_records
from epidsl.readers.tables import Table, read_table
from epidsl.readers.time_columns import date_headings, time_column_of_data
from epidsl.readers.timeline import Timeline, find_timeline, window
from epidsl.structure.inputs import Inputs


def read_tables(inputs: Inputs, fit: Fit) -> tuple[dict[Observation, Reading], list[Diagnostic]]:
    """With a warning for each table that is not used."""
    if not fit.data:
        hint = 'add data = read("cases.csv") to the fit, or give --data'
        raise error(Code.INCOMPLETE, "there are no data to fit", fit.estimates[0].place, hint)
    axes = inputs.axes(list(dict.fromkeys(axis for x in fit.observations for axis in x.axes)))
    names = [*(x.name for x in fit.observations), *(axis.name for axis in axes)]
    tables = [read_table(request, names, [axis.labels for axis in axes]) for request in fit.data]
    homes = _assign(tables, fit.observations, inputs)
    readings, unused = dict[Observation, Reading](), []
    for table in tables:
        if own := [x for x in fit.observations if homes[x.name] is table]:
            readings |= dict(_read(table, own, inputs))
        else:
            message = f"no series of the fit comes from {table.source.name}"
            unused.append(Diagnostic(Code.DATA_NOTE, message, table.request.place, "remove it"))
    return readings, unused


def _assign(
    tables: list[Table], observations: Sequence[Observation], inputs: Inputs
) -> dict[str, Table]:
    """By name. A table that has no name for its values serves one series that is left over."""
    homes: dict[str, Table] = {}
    by_name = {x.name: x for x in observations}
    for name, observation in by_name.items():
        if found := [table for table in tables if _names(table, observation, inputs)]:
            homes[name] = _the_one(found, observation)
    left = [x for name, x in by_name.items() if name not in homes]
    spare = [x for x in tables if x not in homes.values() and "series" not in x.request.options]
    for observation in left:
        if not (found := [x for x in spare if _is_nameless(x, observation, inputs)]):
            raise _no_column(tables, observation)
        table = _the_one(found, observation)
        for other in (name for name, home in homes.items() if home is table):
            message = (
                f"{table.source.name} is one series, and could be '{other}' or '{observation.name}'"
            )
            hint = f'give read() the argument series = "{other}", and add a table for the other'
            raise error(Code.BAD_TABLE, message, table.request.place, hint)
        homes[observation.name] = table
    return homes


def _names(table: Table, observation: Observation, inputs: Inputs) -> bool:
    if (series := table.request.options.get("series")) is not None:
        return observation.name in series
    column, chosen = table.find(observation.name), table.option("column")
    if chosen is not None:
        return chosen == column
    axes = inputs.axes(observation.axes)
    return column is not None or any(_by_label(table, x, observation.name) for x in axes)


def _is_nameless(table: Table, observation: Observation, inputs: Inputs) -> bool:
    options, axes = table.request.options, inputs.axes(observation.axes)
    is_wide = any(_by_label(table, axis) for axis in axes) or (axes and options.get("regroup"))
    return bool("column" in options or is_wide or date_headings(table, inputs.model.start))


def _the_one(tables: list[Table], observation: Observation) -> Table:
    if len(tables) > 1:
        files, name = listing(table.source.name for table in tables), observation.name
        hint = f'give each read() the name of its series, as in series = "{name}"'
        message = f"'{name}' could come from more than one table: {files}"
        raise error(Code.BAD_TABLE, message, observation.distribution.place, hint)
    return tables[0]


def _no_column(tables: list[Table], observation: Observation) -> ModelError:
    name, headers = observation.name, [cell for table in tables for cell in table.header or ()]
    hint = suggest(
        name, headers, f"its columns are {listing(headers)}" if headers else "add a header"
    )
    if any(table.find(name) is not None for table in tables):
        message = f"the table that has '{name}' is kept for another series by 'column' or 'series'"
        hint = "give this series a 'data' line of its own"
        return error(Code.BAD_TABLE, message, observation.distribution.place, hint)
    if len(tables) == 1:
        return tables[0].fault(f"{tables[0].source.name} has no column '{name}'", None, hint=hint)
    message = f"none of {listing(x.source.name for x in tables)} has a column '{name}'"
    return error(
        Code.BAD_TABLE, message, observation.distribution.place, hint.replace("its", "their", 1)
    )


def _by_label(table: Table, axis: Axis, name: str = "") -> dict[int, int]:
    """The column for each position on an axis: as 'child', or with a `name` as 'cases_child'."""

    def words(text: str) -> str:
        return header_key(re.sub(r"[.:\[\]()]", " ", text) if name else text)

    columns = {words(cell): column for column, cell in enumerate(table.header or ())}
    found = {}
    for i, label in enumerate(axis.labels):
        for key in map(words, (f"{name} {label}", f"{label} {name}")):
            if key in columns:
                found[i] = table.column(table.header[columns[key]] if table.header else "")
    return found


def _read(
    table: Table, observations: list[Observation], inputs: Inputs
) -> Iterator[tuple[Observation, Reading]]:
    start, values = inputs.model.start, {table.option("column")}
    for x in observations:
        values.add(table.find(x.name))
        for axis in inputs.axes(x.axes):
            values |= {*_by_label(table, axis).values(), *_by_label(table, axis, x.name).values()}
    if table.request.options.get("regroup"):
        values |= {i for i, cell in enumerate(table.header or ()) if ages.band_of(cell)}
    labels = {table.find(axis) for x in observations for axis in x.axes}
    free = [i for i in range(table.width) if i not in values | labels | table.filtered]
    timeline = find_timeline(table, free, start, time_column_of_data)
    kept = window(table, timeline.times, timeline.times.last, start)
    taken = [] if timeline.is_across else timeline.columns
    others = [column for x in observations if (column := table.find(x.name)) is not None]
    for observation in observations:
        axes = inputs.axes(observation.axes)
        grouping = find_regrouping(table, axes, [*taken, *others]) if axes else None
        layout = _layout(table, timeline, observation, grouping.axes if grouping else axes, others)
        yield observation, read_records(table, timeline, layout, axes, kept, grouping, True)


def _layout(
    table: Table, timeline: Timeline, observation: Observation, axes: list[Axis], others: list[int]
) -> Layout:
    """`others` are the columns of the table's series, which hold no labels."""
    if timeline.is_across:
        return long_layout(table, axes, timeline.columns, [])
    name, taken = observation.name, [*timeline.columns, *others]
    if (column := table.option("column")) is not None or (column := table.find(name)) is not None:
        return long_layout(table, axes, [column], taken)
    for prefix in (name, ""):
        across = [_by_label(table, axis, prefix) for axis in axes]
        if any(across):
            wide = across.index(max(across, key=len))
            return wide_layout(table, axes, wide, across[wide], taken)
    return locate(table, name, axes, taken)
