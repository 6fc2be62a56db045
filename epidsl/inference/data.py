"""The data of a fit: series of values, each value with its time and the interval that it counts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epidsl.diagnostics import Code, Diagnostic, ModelError, Place, error, listing
from epidsl.inference.tables import read_tables
from epidsl.model.description import Distribution, Fit, Observation
from epidsl.model.references import Count, Tally, meanings
from epidsl.readers.dates import date_of
from epidsl.readers.layout import labels_of
from epidsl.readers.records import Reading, Records, negative_fault
from epidsl.readers.summary import Summary
from epidsl.readers.tables import Table
from epidsl.readers.timeline import UNEVEN, usual_interval
from epidsl.runtime.arrays import Array, tidy
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

_BREAK = 4  # times the usual interval: longer than a weekend, as between two seasons


@dataclass(frozen=True)
class Intervals:
    """Events are counted after each of `begins`, up to its end. All else is taken at the end."""

    begins: Array
    ends: Array

    def __getitem__(self, chosen: Array) -> "Intervals":
        return Intervals(self.begins[chosen], self.ends[chosen])


@dataclass(frozen=True)
class Series:
    name: str
    observation: Observation
    index: tuple[int, ...]  # on the observation's axes
    table: Table
    records: Records  # of the values
    values: Array
    rows: Intervals  # of all its rows, also those with no value
    is_filled: Array
    over: float | None
    is_monthly: bool

    @property
    def distribution(self) -> Distribution:
        return self.observation.distribution

    @property
    def is_incidence(self) -> bool:
        return self.observation.is_incidence

    @property
    def intervals(self) -> Intervals:
        """Of the values."""
        return self.rows[self.is_filled]

    def place(self, i: int) -> Place | None:
        return self.table.place(int(self.records.rows[i]), int(self.records.columns[i]))

    def fault(self, message: str, i: int, hint: str, code: Code) -> ModelError:
        row, column = int(self.records.rows[i]), int(self.records.columns[i])
        return self.table.fault(message, row, column, hint, code)


@dataclass(frozen=True)
class Data:
    series: tuple[Series, ...]
    notes: tuple[Diagnostic, ...]
    summaries: dict[str, Summary]  # by the name of the observation

    @property
    def size(self) -> int:
        return sum(len(series.values) for series in self.series)

    @property
    def end(self) -> float:
        """The time of the last row."""
        return max(float(series.rows.ends[-1]) for series in self.series)


def read_data(inputs: Inputs, fit: Fit, in_steps: bool) -> Data:
    readings, notes = read_tables(inputs, fit)
    series: list[Series] = []
    for observation in fit.observations:
        reading, over = readings[observation], _over(observation, inputs, in_steps)
        _check_times(reading, in_steps)
        own = list(_by_label(observation, reading, over, inputs, notes))
        # A fault of the table shows in each label's series, and one example of it is enough.
        found = {note.hint: note for x in own[::-1] for note in _warnings(x, reading)}
        notes += [*reading.summary.warnings, *found.values()]
        series += own
    summaries = {x.name: readings[x].summary for x in fit.observations}
    data = Data(tuple(series), tuple(dict.fromkeys(notes)), summaries)
    if data.end == 0:
        message = "the start is the only time in the data"
        raise series[0].fault(message, 0, "a fit needs rows after the start", Code.BAD_TABLE)
    return data


def _over(observation: Observation, inputs: Inputs, in_steps: bool) -> float | None:
    if observation.over is None:
        return None
    over = StartValues(inputs).number(observation.over)
    if not 0 < over < np.inf or (in_steps and over % 1):
        hint = "give a whole number of steps" if in_steps else "give a length of time above 0"
        raise error(
            Code.BAD_VALUE, f"'over' cannot be {over:g}", observation.distribution.place, hint
        )
    return over


def _check_times(reading: Reading, in_steps: bool) -> None:
    records = reading.records
    times = reading.times.last[records.times]

    def refuse(is_bad: Array, problem: str, hint: str) -> None:
        for i in np.flatnonzero(is_bad)[:1].tolist():
            message = f"'{reading.times.texts[records.times[i]]}' {problem}"
            raise reading.time_fault(message, i, hint)

    hint = "start the model earlier, or keep a window with from = ... in read()"
    refuse(times < 0, "is before the model starts", hint)
    refuse(in_steps & (times % 1 != 0), "is not a whole step", "the model's time is discrete")


def _by_label(
    observation: Observation,
    reading: Reading,
    over: float | None,
    inputs: Inputs,
    notes: list[Diagnostic],
) -> Iterator[Series]:
    axes, records, absent = inputs.axes(observation.axes), reading.records, []
    shape = inputs.shape(observation.axes)
    edges = records.slots.searchsorted(np.arange(np.prod(shape, dtype=int) + 1))
    is_partial, has_any = np.zeros(len(records), bool), False
    for slot, index in enumerate(np.ndindex(shape)):
        labels, span = labels_of(slot, axes), slice(*edges[slot : slot + 2])
        if not {*observation.labels} <= {*zip(observation.axes, labels, strict=True)}:
            continue
        name = f"{observation.name}[{', '.join(labels)}]" if labels else observation.name
        if np.isnan(records.values[span]).all():
            absent.append(name)
            continue
        own = records[span]
        rows = _intervals(reading, own, int(reading.before[slot]), over)
        is_used = rows.begins >= 0 if observation.is_incidence else np.ones(len(own), bool)
        is_partial[span] = ~is_used & ~np.isnan(own.values)
        if reading.table.request.options.get("cumulative"):  # the total at the start is no count
            is_used &= rows.ends > 0
            is_partial[span] &= rows.ends > 0
        own, rows = own[is_used], rows[is_used]
        if (is_filled := ~np.isnan(own.values)).any():
            has_any, filled, is_monthly = True, own[is_filled], reading.times.kind == "months"
            _refuse_negative(observation, reading.table, filled)
            yield Series(
                name,
                observation,
                index,
                reading.table,
                filled,
                filled.values,
                rows,
                is_filled,
                over,
                is_monthly,
            )
    if not has_any:
        message = f"the series '{observation.name}' has no values"
        hint = "start the model earlier" if is_partial.any() else "add its values"
        raise reading.table.fault(message, None, reading.table.find(observation.name), hint)
    if absent:
        message = f"{reading.table.source.name} has no values for {listing(absent, 5)}"
        notes.append(
            Diagnostic(
                Code.DATA_NOTE,
                message,
                observation.distribution.place,
                "they are left out of the fit",
            )
        )
    for i in np.flatnonzero(is_partial)[:1].tolist():
        message = "this value is left out, since it counts events from before the model starts"
        place = reading.table.place(int(records.rows[i]), int(records.columns[i]))
        notes.append(
            Diagnostic(Code.DATA_NOTE, message, place, "to use it, start the model earlier")
        )


def _intervals(reading: Reading, records: Records, before: int, over: float | None) -> Intervals:
    """A row counts its own week or month, or else the time since the row before it."""
    times, options = reading.times, reading.table.request.options
    ends, is_running = times.last[records.times], options.get("cumulative")
    distinct, positions = np.unique(ends, return_inverse=True)
    first = times.last[before] if before >= 0 else 0.0
    if "from" in options and not is_running and len(distinct) > 1:
        usual = usual_interval(distinct)
        if before < 0 or distinct[0] - first > _BREAK * usual:
            first = distinct[0] - usual
    begins = np.r_[first, distinct[:-1]][positions]
    if times.are_periods and not is_running:
        begins = times.first[records.times] - 1
    if over is not None and is_running and (abs(ends - begins - over)[1:] > 1e-9).any():
        message = f"these running totals are not {over:g} apart, as 'over' says"
        raise error(Code.BAD_TABLE, message, reading.table.request.place, "remove 'over'")
    return Intervals(begins if over is None or is_running else tidy(ends - over), ends)


def _refuse_negative(observation: Observation, table: Table, records: Records) -> None:
    """Normal noise may take a measurement below 0, but whole numbers of people are counts."""
    distribution, values = observation.distribution, records.values
    of_people = any(meanings(distribution.arguments[0], kind) for kind in (Count, Tally))
    is_count = distribution.family != "normal" or (of_people and not (values % 1).any())
    if is_count and (values < 0).any():
        raise negative_fault(table, records, int((values < 0).argmax()))


def _warnings(series: Series, reading: Reading) -> Iterator[Diagnostic]:
    def note(message: str, i: int, hint: str) -> Diagnostic:
        return series.fault(message, i, hint, Code.DATA_NOTE).diagnostics[0]

    family, intervals = series.distribution.family, series.intervals
    for i in np.flatnonzero(series.values % 1)[: int(family != "normal")].tolist():
        hint = "if these are averages or rates, the intervals will not be valid"
        yield note(f"{family}() is for whole counts, and this is not one", i, hint)
    if reading.table.request.options.get("cumulative"):
        if not series.is_incidence:
            message = f"'cumulative' gives new counts, but '{series.name}' uses no transition"
            hint = "compare them with a named transition, or remove 'cumulative'"
            yield Diagnostic(Code.DATA_NOTE, message, series.distribution.place, hint)
    elif series.is_incidence and series.over is None:
        if reading.times.kind == "dates" and _begin_months(reading.times.texts):
            message = "these dates are first days of months, and each counts the time up to it"
            yield note(message, 0, 'if each stands for its month, add dates = "months" to read()')
        spans, usual = intervals.ends - intervals.begins, usual_interval(series.rows.ends)
        for i in np.flatnonzero(spans > UNEVEN * usual)[:1].tolist():
            message = f"this row covers {spans[i]:g} units of time, but most rows cover {usual:g}"
            yield note(
                message, i, f"if it covers only {usual:g}, add 'over {usual:g}' to the series"
            )
        gaps, gap = np.diff(np.unique(intervals.ends)), usual_interval(intervals.ends)
        if len(gaps) and gap > UNEVEN * usual and np.mean(abs(gaps / gap - 1) < 0.15) > 0.7:
            message = (
                f"the values of '{series.name}' are {gap:g} apart, among empty cells,"
                f" and each counts the events of only {usual:g}"
            )
            hint = f"if each is the total since the last one, add 'over {gap:g}' to this line"
            yield Diagnostic(Code.DATA_NOTE, message, series.distribution.place, hint)


def _begin_months(texts: Sequence[str]) -> bool:
    orders = ("day_first", "month_first")
    return len(texts) > 2 and any(
        all((date := date_of(text, order)) and date.day == 1 for text in texts) for order in orders
    )
