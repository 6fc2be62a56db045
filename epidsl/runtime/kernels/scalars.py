"""The functions that a model's formulas call in a kernel."""

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import Record, inner
from epidsl.runtime.records import FAULTY


@inner
def is_within(value: float, low: float, high: float) -> bool:
    return (low <= value) & (value <= high * (1 + 1e-12)) & (abs(value) < np.inf)


@inner
def note_fault(
    run: Record, fault: int, t: float, value: float, low: float, high: float, where: int
) -> None:
    if run.status != FAULTY:
        run.status, run.fault, run.t, run.where = FAULTY, fault, t, where
        run.value, run.low, run.high = value, low, high


@inner
def scalar_nonzero(people: float) -> float:
    return people if people > 0 else np.inf


@inner
def scalar_unless_set(given: float, formula: float) -> float:
    return formula if np.isnan(given) else given


@inner
def scalar_hazard_of(chance: float) -> float:
    return -np.log1p(-chance) if chance < 1 else 750.0


@inner
def rows_until(times: Array, t: float) -> int:
    low, high = 0, len(times)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if times[middle] <= t else (low, middle)
    return low


@inner
def value_at(times: Array, values: Array, is_linear: bool, t: float) -> float:
    row = rows_until(times, t) - 1
    if row < 0 or row == len(times) - 1 or not is_linear:
        return values[max(row, 0)]
    part = (t - times[row]) / (times[row + 1] - times[row])
    return values[row] + part * (values[row + 1] - values[row])


@inner
def range_within(
    times: Array, values: Array, is_linear: bool, t: float, t_end: float
) -> tuple[float, float]:
    low = high = value_at(times, values, is_linear, t)
    for row in range(rows_until(times, t), rows_until(times, t_end)):
        low, high = min(low, values[row]), max(high, values[row])
    last = value_at(times, values, is_linear, t_end)
    return min(low, last), max(high, last)
