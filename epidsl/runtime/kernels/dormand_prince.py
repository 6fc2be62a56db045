"""Differential equations by an explicit Runge-Kutta method with adaptive steps."""

from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import (
    INSIDE,
    Record,
    entry,
    hot,
    inner,
    njit,
    vectorised,
)
from epidsl.runtime.kernels.model import (
    HAS_CHECKS,
    SIZE,
    WHENS,
    check_rates,
    fill_derivatives,
    when_conditions,
)
from epidsl.runtime.records import (
    CLIPPED,
    FAULTY,
    FINISHED,
    GOING,
    NEW,
    OLD,
    TERMS,
)

# fmt: off
# The Dormand-Prince 5(4) pair, with its fourth-order interpolant.
FRACTIONS = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
WEIGHTS = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
DENSE = np.array([
    -12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
])
# fmt: on
IS_WATCHED = HAS_CHECKS or WHENS > 0
merged = njit(**INSIDE, fastmath={"contract", "reassoc"}, forceinline=True)  # into its callers


@entry
def call_derivatives(
    t: float, states: Array, constants: Array, s: Any, work: Array, out: Array
) -> None:
    fill_derivatives(t, states[0], constants[0], s, work[0], out[0])


@entry
def call_checks(
    runs: Array, t: float, states: Array, constants: Array, s: Any, work: Array
) -> None:
    check_rates(runs[0], t, states[0], constants[0], s, work[0])


@njit(cache=True, nogil=True, _nrt=False)
def solve_runs(
    runs: Array,
    flat: Array,
    constants: Array,
    s: Any,
    work: Array,
    space: Array,
    records: Array,
    task: Any,
) -> None:
    """Take each run on to the end, to a moment that needs attention, or for 20,000 steps.

    The rates are taken at times from `low` to `high`, which keeps them on this side of a switch.
    """
    (end, low, high), times, history, rtol, atol, held, floor = task
    size = SIZE or space.shape[1]
    for i in range(len(runs)):
        run, model = runs[i], (records, constants[i % len(constants)], s, work[0])
        t, row, h, status = run.t, run.position, run.width, GOING
        for cell in range(size):
            space[OLD, cell], space[CLIPPED, cell] = flat[i, cell], max(flat[i, cell], 0.0)
        if HAS_CHECKS and is_faulty(run, t, model):
            continue
        fill_derivatives(min(max(t, low), high), records[CLIPPED], model[1], s, work[0], records[0])
        for _ in range(20_000 // (1 + size // 2000)):
            is_last = t + h >= end
            h = end - t if is_last else h
            error = try_step(t, h, low, high, space, model, rtol, atol[i])
            if not error <= 1:
                h *= max(0.2, 0.9 * error**-0.2) if error < np.inf else 0.2
                if h < 1e-20 * t:  # where a source runs dry, steps are shorter than t can show
                    break
                continue
            t_new, status = (end, FINISHED) if is_last else (t + h, GOING)
            prepare_interpolant(h, space)
            if IS_WATCHED:
                alarm = first_interruption(run, t, h, t_new, times[row:], space, model, held[:, i])
                if alarm <= t_new:
                    t_new, status = alarm, FINISHED
                    interpolate((alarm - t) / h, space, space[NEW])
            while row < len(times) and times[row] < t_new:
                interpolate((times[row] - t) / h, space, history[i, row])
                for cell in range(size):
                    history[i, row, cell] = max(history[i, row, cell], floor[cell])
                row += 1
            for cell in range(size):
                space[OLD, cell], space[0, cell] = space[NEW, cell], space[6, cell]
            t, h = t_new, h * min(10.0, 0.9 * max(error, 1e-10) ** -0.2)
            if status == FINISHED:
                break
        run.t, run.position, run.width, run.status = t, row, h, status
        for cell in range(size):
            flat[i, cell] = space[OLD, cell]


@vectorised
def try_step(
    t: float, h: float, low: float, high: float, space: Array, model: Any, rtol: float, atol: Array
) -> float:
    """Fill the slopes and the new state, and return the error in units of the tolerance."""
    size, error, times = SIZE or space.shape[1], 0.0, (t, h, low, high)
    # Written out, so that each stage is compiled for its number of weights, and vectorised.
    fill_stage(WEIGHTS[0], times, space, model)
    fill_stage(WEIGHTS[1], times, space, model)
    fill_stage(WEIGHTS[2], times, space, model)
    fill_stage(WEIGHTS[3], times, space, model)
    fill_stage(WEIGHTS[4], times, space, model)
    fill_stage(WEIGHTS[5], times, space, model)
    for cell in range(size):
        difference = weighted_slope(ERRORS, space, cell)
        old, new = abs(space[OLD, cell]), abs(space[NEW, cell])
        error += (difference / (atol[cell] + rtol * (old if old > new else new))) ** 2
    return h * np.sqrt(error / size)


@merged
def weighted_slope(w: Array, k: Array, cell: int) -> float:
    """Of the seven stages, without a loop, so that the loop over the cells is vectorised."""
    early = w[0] * k[0, cell] + w[2] * k[2, cell] + w[3] * k[3, cell]  # w[1] is always 0
    return early + w[4] * k[4, cell] + w[5] * k[5, cell] + w[6] * k[6, cell]


@merged
def fill_stage(weights: tuple[float, ...], times: Any, space: Array, model: Any) -> None:
    (t, h, low, high), (records, p, s, w), stage = times, model, len(weights)
    for cell in range(SIZE or space.shape[1]):
        slope = weights[0] * space[0, cell]
        for k in range(1, stage):
            slope += weights[k] * space[k, cell]
        value = space[OLD, cell] + h * slope
        space[CLIPPED, cell] = value if value > 0 else 0.0
        if stage == 6:
            space[NEW, cell] = value
    inside = min(max(t + FRACTIONS[stage] * h, low), high)
    fill_derivatives(inside, records[CLIPPED], p, s, w, records[stage])


@vectorised
def prepare_interpolant(h: float, space: Array) -> None:
    for cell in range(SIZE or space.shape[1]):
        rise, curve = space[NEW, cell] - space[OLD, cell], weighted_slope(DENSE, space, cell)
        bend = h * space[0, cell] - rise
        space[TERMS, cell], space[TERMS + 1, cell] = rise, bend
        space[TERMS + 2, cell], space[TERMS + 3, cell] = rise - h * space[6, cell] - bend, h * curve


@hot
def interpolate(part: float, space: Array, out: Array) -> None:
    for cell in range(SIZE or space.shape[1]):
        terms = space[TERMS + 2, cell] + (1 - part) * space[TERMS + 3, cell]
        terms = space[TERMS, cell] + (1 - part) * (space[TERMS + 1, cell] + part * terms)
        out[cell] = space[OLD, cell] + part * terms


@inner
def is_faulty(run: Record, t: float, model: Any) -> bool:
    (records, p, s, w), run.status = model, GOING
    check_rates(run, t, records[CLIPPED], p, s, w)
    return run.status == FAULTY


@inner
def needs_attention(
    run: Record, t: float, part: float, space: Array, model: Any, held: Array
) -> bool:
    interpolate(part, space, space[CLIPPED])
    for cell in range(SIZE or space.shape[1]):
        space[CLIPPED, cell] = max(space[CLIPPED, cell], 0.0)
    if WHENS:
        holds = when_conditions(t, model[0][CLIPPED], model[1], model[2], model[3])
        for k in range(len(holds)):
            if holds[k] != held[k]:
                return True
    return is_faulty(run, t, model) if HAS_CHECKS else False


@inner
def first_interruption(
    run: Record,
    t: float,
    h: float,
    t_new: float,
    times: Array,
    space: Array,
    model: Any,
    held: Array,
) -> float:
    """The first moment of a step that needs attention, or infinity."""
    low, quarter, row = t, 1, 0
    while low < t_new:
        high = t_new if quarter == 4 else t + quarter * h / 4
        if row < len(times) and times[row] < high:
            high, row = times[row], row + 1
        else:
            quarter += 1
        if high > low and needs_attention(run, high, (high - t) / h, space, model, held):
            while low < (low + high) / 2 < high:
                middle = (low + high) / 2
                if needs_attention(run, middle, (middle - t) / h, space, model, held):
                    high = middle
                else:
                    low = middle
            return high
        low = max(low, high)
    return np.inf
