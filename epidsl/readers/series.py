"""A table over time that sets a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from epidsl.readers.joins import absence_fault, find_regrouping, open_table
from epidsl.readers.layout import Axis, labels_of, locate, long_layout, size_of
from epidsl.readers.records import Reading, read_records
from epidsl.readers.request import TableRequest
from epidsl.readers.summary import Summary
from epidsl.readers.tables import TIME_HEADERS
from epidsl.readers.time_columns import Start, time_column
from epidsl.readers.timeline import UNEVEN, find_timeline, usual_interval, window


@dataclass(frozen=True)
class Series:
    """Values over time, which is their last axis."""

    times: NDArray[np.float64]
    values: NDArray[np.float64]
    summary: Summary | None = None


def read_series(request: TableRequest, name: str, axes: Sequence[Axis], start: Start) -> Series:
    """The value for a week or a month holds from its first day."""
    table, warnings = open_table(request, name, axes, TIME_HEADERS)
    busy = {*(table.find(axis.name) for axis in axes), table.option("column"), *table.filtered}
    free = [column for column in range(table.width) if column not in busy]
    timeline = find_timeline(table, free or [0], start, time_column)
    taken = [] if timeline.is_across else timeline.columns
    grouping = find_regrouping(table, axes, taken)
    own_axes = grouping.axes if grouping else axes
    if timeline.is_across:
        layout = long_layout(table, own_axes, timeline.columns, taken)
    else:
        layout = locate(table, name, own_axes, taken)
    kept = window(table, timeline.times, timeline.times.first, start)
    reading = read_records(table, timeline, layout, axes, kept, grouping, may_be_missing=False)
    times = timeline.times.first[kept.start : kept.stop]
    values = _filled(_dense(reading, axes, kept), times, reading, axes)
    if table.request.options.get("cumulative"):
        times, values = _without_gaps(times, values)
    summary = replace(reading.summary, warnings=warnings + reading.summary.warnings)
    return Series(times, values.reshape(*(len(axis.labels) for axis in axes), -1), summary)


def _dense(reading: Reading, axes: Sequence[Axis], kept: range) -> NDArray[np.float64]:
    """By slot and time. Replicates give their mean."""
    records, size = reading.records, size_of(axes) * len(kept)
    keys = records.slots * len(kept) + (records.times - kept.start)
    counts, is_left_out = np.bincount(keys, minlength=size), np.isnan(records.values)
    options, is_absent = reading.table.request.options, counts == 0
    if options.get("regroup") and not {"negative", "missing"} & options.keys():
        is_absent[keys[is_left_out]] = True
    if is_absent.any() and not options.get("cumulative"):
        slot, time = divmod(int(is_absent.argmax()), len(kept))
        labels = [*labels_of(slot, axes), reading.times.texts[kept[time]]]
        raise absence_fault(
            reading.table, labels, "add one; every label needs a value at every time"
        )
    if len(keys) == size and not is_absent.any():
        return records.values.reshape(-1, len(kept))
    with np.errstate(invalid="ignore"):
        sums = np.bincount(keys, np.nan_to_num(records.values), size)
        means = sums / np.bincount(keys, ~is_left_out, size)
    return means.reshape(-1, len(kept))


def _filled(
    values: NDArray[np.float64], times: NDArray[np.float64], reading: Reading, axes: Sequence[Axis]
) -> NDArray[np.float64]:
    """Where a value was left out, the parameter is as if the table had no such row."""
    options = reading.table.request.options
    for slot in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
        known = np.flatnonzero(~np.isnan(values[slot]))
        if not len(known):
            raise absence_fault(reading.table, labels_of(slot, axes))
        if options.get("cumulative"):  # a total that did not rise, or whose rise comes later
            values[slot] = np.nan_to_num(values[slot])
        elif options.get("between") == "linear":
            values[slot] = np.interp(times, times[known], values[slot, known])
        else:
            latest = np.maximum(known.searchsorted(np.arange(len(times)), "right") - 1, 0)
            values[slot] = values[slot, known[latest]]
    return values


def _without_gaps(
    times: NDArray[np.float64], counts: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """With 0 where rows are absent. A count that held through the gap would exceed the total."""
    if len(times) < 3:
        return times, counts
    usual = usual_interval(times)
    after = np.flatnonzero(np.diff(times) > UNEVEN * usual) + 1
    return np.insert(times, after, times[after - 1] + usual), np.insert(counts, after, 0, axis=-1)
