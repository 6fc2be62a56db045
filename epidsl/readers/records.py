"""A table's values over time: windows, sums of rows, running totals and negative counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, Diagnostic, ModelError
from epidsl.readers import cells
from epidsl.readers.dates import Times
from epidsl.readers.joins import earliest_repeat, repeat_fault, warnings_of_sums
from epidsl.readers.layout import Axis, Layout, labels_of, size_of
from epidsl.readers.regrouping import Regrouping
from epidsl.readers.summary import Summary, summary_of
from epidsl.readers.tables import Table
from epidsl.readers.timeline import Timeline

_REPEATS = (
    "pick rows with only = { %s }, or sum them with add = true;"
    " for repeated measurements, give replicates = true"
)


@dataclass(frozen=True)
class Records:
    """An entry for each value, sorted by slot and then by time. A value that is left out is NaN."""

    slots: NDArray[np.intp]
    times: NDArray[np.intp]  # positions on the timeline
    rows: NDArray[np.intp]  # of its cell, or of the first of those that were added
    columns: NDArray[np.intp]
    values: NDArray[np.float64]

    def __getitem__(self, chosen: Any) -> Records:
        return Records(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.values)


@dataclass(frozen=True)
class Reading:
    table: Table  # with the rows that the records refer to
    timeline: Timeline
    records: Records
    before: NDArray[np.intp]  # by slot, the last time ahead of the window that has a row, or -1
    summary: Summary

    @property
    def times(self) -> Times:
        return self.timeline.times

    def time_fault(self, message: str, i: int, hint: str) -> ModelError:
        """At the cell that gives the time of a record."""
        if self.timeline.is_across:
            return self.table.fault(message, None, int(self.records.columns[i]), hint)
        return self.table.fault(message, int(self.records.rows[i]), self.timeline.columns[-1], hint)


def read_records(
    table: Table,
    timeline: Timeline,
    layout: Layout,
    axes: Sequence[Axis],
    kept: range,
    grouping: Regrouping | None,
    may_be_missing: bool,
) -> Reading:
    """`layout` is on the axes of the `grouping`, if there is one. `kept` is the window."""
    return _Reader(table, timeline, kept).read(layout, axes, grouping, may_be_missing)


def negative_fault(table: Table, records: Records, i: int) -> ModelError:
    value, is_running = records.values[i], table.request.options.get("cumulative")
    message = f"the count {value:.12g} is negative"
    if is_running:
        message = f"the running total falls by {-value:.12g} here, so the new count is negative"
    hint = 'correct it, or give read() the argument negative = "skip" to leave it out'
    return table.fault(message, int(records.rows[i]), int(records.columns[i]), hint)


class _Reader:
    def __init__(self, table: Table, timeline: Timeline, kept: range) -> None:
        self._table, self._timeline, self._kept = table, timeline, kept
        self._options, self._times = table.request.options, timeline.times
        self._notes: list[str] = []
        self._warnings = [*table.warnings, *timeline.warnings]

    def read(
        self, layout: Layout, axes: Sequence[Axis], grouping: Regrouping | None, lenient: bool
    ) -> Reading:
        whole, is_running = self._table, bool(self._options.get("cumulative"))
        own_axes = grouping.axes if grouping else axes
        before = self._before(layout, size_of(axes), grouping)
        # A running total needs those before the window, where a cell may be empty.
        records = self._cells(layout, 0 if is_running else self._kept.start, lenient or is_running)
        records = self._without_repeats(records, own_axes)
        if grouping:
            records = self._regrouped(records, grouping)
        is_empty = np.isnan(records.values)
        skipped = {"with no value": int((is_empty & (records.times >= self._kept.start)).sum())}
        if is_running:
            before, records = self._new_counts(records[~is_empty], size_of(axes))
        is_negative = records.values < 0
        if self._options.get("negative") == "skip":
            records.values[is_negative], skipped["negative"] = np.nan, int(is_negative.sum())
        elif is_running and is_negative.any():
            raise negative_fault(self._table, records, int(is_negative.argmax()))
        summary = self._summary(whole, layout, skipped)
        return Reading(self._table, self._timeline, records, before, summary)

    def _positions(self) -> NDArray[np.intp]:
        """Shaped to go with an array by row and value column."""
        positions = self._timeline.positions
        return positions[None, :] if self._timeline.is_across else positions[:, None]

    def _before(self, layout: Layout, size: int, grouping: Regrouping | None) -> NDArray[np.intp]:
        before = np.full(size, -1)
        if self._kept.start:
            times = np.broadcast_to(self._positions(), layout.slots.shape)
            slots = layout.slots[is_early := times < self._kept.start]
            np.maximum.at(before, grouping.targets[slots] if grouping else slots, times[is_early])
        return before

    def _cells(self, layout: Layout, first: int, may_be_missing: bool) -> Records:
        """Those from the time `first` to the end of the window. No other cell is read."""
        times, slots, columns = self._positions(), layout.slots, np.array(layout.value_columns)
        if first or self._kept.stop < len(self._times.texts):
            used = np.flatnonzero((first <= times) & (times < self._kept.stop))
            if self._timeline.is_across:
                times, slots, columns = times[:, used], slots[:, used], columns[used]
            else:
                times, slots, self._table = times[used], slots[used], self._table.with_rows(used)
        values = cells.numbers(self._table, columns.tolist(), may_be_missing, is_over_time=True)
        parts = np.broadcast_arrays(slots, times, np.arange(len(values))[:, None], columns)
        slots, times, rows, columns = (part.ravel() for part in parts)
        return Records(slots, times, rows, columns, values.ravel())

    def _keys(self, records: Records) -> NDArray[np.intp]:
        return records.slots * len(self._times.texts) + records.times

    def _sorted(self, records: Records) -> tuple[Records, NDArray[np.intp]]:
        """With the positions at which another slot or time begins."""
        keys = self._keys(records)
        if (keys[1:] < keys[:-1]).any():
            order = np.argsort(keys, kind="stable")
            records, keys = records[order], keys[order]
        return records, np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])

    def _without_repeats(self, written: Records, axes: Sequence[Axis]) -> Records:
        records, starts = self._sorted(written)
        if len(starts) == len(records):
            return records
        if self._options.get("replicates"):
            self._notes.append("rows for the same time are replicates")
            return records
        if not self._options.get("add"):
            first, second = earliest_repeat(self._keys(written))
            one, other = written[first], written[second]
            labels = [*labels_of(int(one.slots), axes), self._times.texts[int(one.times)]]
            if one.rows == other.rows:
                message = f"{self._table.title(int(other.columns))} repeats an earlier heading"
                raise self._table.fault(message, None, int(other.columns), "remove one")
            rows = int(one.rows), int(other.rows)
            hint = _REPEATS % self._difference(
                *rows, {*written.columns[[first]].tolist(), *self._timeline.columns}
            )
            raise repeat_fault(self._table, *rows, labels, hint)
        counts = np.diff(starts, append=len(records))
        sums = replace(records[starts], values=np.add.reduceat(records.values, starts))
        groups = np.repeat(np.arange(len(starts)), counts)
        self._warnings += warnings_of_sums(self._table, groups, records.values)
        self._warn_of_uneven(sums, counts)
        self._notes.append(f"up to {counts.max():,} rows added for each time")
        return sums

    def _difference(self, one: int, other: int, ignored: set[int]) -> str:
        """A condition for 'only' that tells two rows apart, by text if there is any."""
        table, first = self._table, self._table.row(one)
        pairs = enumerate(zip(first, table.row(other), strict=True))
        columns = [i for i, (a, b) in pairs if a != b and i not in ignored]
        for column in sorted(columns, key=table.is_numeric)[: bool(table.header)]:
            return f'"{table.title(column)[1:-1]}": "{first[column]}"'
        return "column: value"

    def _warn(self, message: str, records: Records, i: int, hint: str) -> None:
        place = self._table.place(int(records.rows[i]), int(records.columns[i]))
        self._warnings.append(Diagnostic(Code.DATA_NOTE, message, place, hint))

    def _warn_of_uneven(self, sums: Records, counts: NDArray[np.intp]) -> None:
        most = np.zeros(sums.slots.max() + 1, np.intp)
        np.maximum.at(most, sums.slots, counts)
        is_short = (counts < most[sums.slots]) & (sums.times >= self._kept.start)
        for i in np.flatnonzero(is_short)[:1].tolist():
            message = (
                f"the sum for {self._times.texts[sums.times[i]]} has {counts[i]} of the"
                f" {most[sums.slots[i]]} rows that other times have"
            )
            hint = "a row that is absent counts as 0; add it with an empty cell if it is unknown"
            self._warn(message, sums, i, hint)

    def _regrouped(self, narrow: Records, grouping: Regrouping) -> Records:
        """A band that lacks one of its parts has no value, unless 'add' counts that part as 0."""
        weighted = narrow.values * grouping.weights[narrow.slots]
        wide = replace(narrow, slots=grouping.targets[narrow.slots], values=weighted)
        records, starts = self._sorted(wide)
        is_whole = (
            np.diff(starts, append=len(records))
            == np.bincount(grouping.targets)[records.slots[starts]]
        )
        is_whole |= bool(self._options.get("add"))
        self._notes.append(grouping.note)
        sums = np.where(is_whole, np.add.reduceat(records.values, starts), np.nan)
        return replace(records[starts], values=sums)

    def _new_counts(self, totals: Records, size: int) -> tuple[NDArray[np.intp], Records]:
        """With the time of each slot's last total ahead of the window. The first rises from 0."""
        follows = np.diff(totals.slots, prepend=-1) == 0
        new = totals.values - np.where(follows, np.roll(totals.values, 1), 0)
        new[abs(new) < 1e-13 * abs(totals.values)] = 0  # the rounding of sums
        before, is_early = np.full(size, -1), totals.times < self._kept.start
        np.maximum.at(before, totals.slots[is_early], totals.times[is_early])
        self._notes.append("running totals turned into new counts")
        counts = replace(totals, values=new)[~is_early]
        self._warn_of_spikes(counts, follows[~is_early])
        return before, counts

    def _warn_of_spikes(self, counts: Records, follows: NDArray[np.bool_]) -> None:
        """Of counts that hold far more than their own period."""
        new, is_dip = counts.values, np.zeros(len(counts), bool)
        most = np.zeros(counts.slots.max(initial=0) + 1)
        is_dip[:-1] = follows[1:] & (new[1:] >= -new[:-1]) & (-2 * new[:-1] > new[1:])
        for i in np.flatnonzero(is_dip & (new < 0))[:1].tolist():
            message = "this total dips and comes back, so the next count is too large"
            self._warn(message, counts, i, "if it is a mistake, leave its cell empty")
        np.maximum.at(most, counts.slots[follows], new[follows])
        is_backlog = ~follows & (new > 10 * most[counts.slots]) & (most[counts.slots] > 0)
        for i in np.flatnonzero(is_backlog & (self._times.last[counts.times] > 0))[:1].tolist():
            message = "this first total is taken as one new count, and is far above all the others"
            self._warn(message, counts, i, "if it is from earlier times, begin later with 'from'")

    def _summary(self, table: Table, layout: Layout, skipped: dict[str, int]) -> Summary:
        timeline, kept, is_across = self._timeline, self._kept, self._timeline.is_across
        summary = summary_of(
            table,
            times=[] if is_across else timeline.columns,
            labels=layout.label_columns,
            values=layout.value_columns,
        )
        outside = int(((timeline.positions < kept.start) | (timeline.positions >= kept.stop)).sum())
        skipped = {f"{'columns ' * is_across}outside 'from' and 'until'": outside} | skipped
        return replace(
            summary,
            kept=table.height - outside * (not is_across),
            skipped=summary.skipped | {reason: count for reason, count in skipped.items() if count},
            times=self._times.kind,
            first=self._times.texts[kept[0]],
            last=self._times.texts[kept[-1]],
            notes=tuple(self._notes),
            warnings=tuple(self._warnings),
        )
