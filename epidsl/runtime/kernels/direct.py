"""Exact events under homogeneous mixing: Gillespie's direct method."""

from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.compiling import (
    inlined,
)
from epidsl.runtime.kernels.model import (
    BUDGET,
    CELLS,
    EFFECTS,
    EFFECTS_THERE,
    HAS_BOUNDS,
    HAS_CHECKS,
    IN_REGISTERS,
    JOINED,
    REGROUPS,
    WHENS,
    apply_choice,
    load_counts,
    prepare,
    rate_bound,
    rate_sums,
    store_counts,
)
from epidsl.runtime.kernels.runs import Task, has_stalled, is_triggered, pausing
from epidsl.runtime.kernels.samplers import exponential, uniform
from epidsl.runtime.records import (
    FAULTY,
    FINISHED,
    GOING,
    TRIGGERED,
)


@pausing
def direct_method(
    runs: Array,
    streams: Array,
    states: Array,
    flat: Array,
    constants: Array,
    s: Any,
    work: Array,
    task: Task,
) -> None:
    grid, _, tiny, history, held = task
    spent = 0
    for i in range(len(runs)):
        if runs[i].status != GOING or spent >= BUDGET:
            continue
        run, rng, x, p, w = runs[i], streams[i], states[i], constants[i % len(constants)], work[0]
        t, position, width, budget = run.t, run.position, run.width, BUDGET
        prepare(run, t, x, p, s, w)
        counts, end = load_counts(x) if IN_REGISTERS else x, grid[position]
        while budget > 0:
            if t >= end:
                if position == len(grid) - 1:
                    run.status = FINISHED
                    break
                if IN_REGISTERS:
                    store_counts(counts, x)
                for cell in range(flat.shape[1]):
                    history[cell, i, position] = flat[i, cell]
                position += 1
                end, width = grid[position], 0.0
                continue
            budget -= CELLS
            if HAS_BOUNDS:  # propose events at a rate that bounds the true one, and thin them
                width = width or end - t
                t_end = min(t + width, end)
                most, undecided = rate_bound(t, t_end, counts, p, s, w)
                if width > tiny and not (most * (t_end - t) <= 8 and undecided == 0):
                    width /= 2
                    continue
                if has_stalled(run, width <= tiny):
                    break
                most = most if 0 < most < np.inf else 0.0
                width *= 2 if most * width < 2 else 1
                t_event = t + exponential(rng) / most
                t = t_event if t_event < t_end else t_end
            sums = rate_sums(run, t, counts, p, s, w)
            if HAS_CHECKS and run.status == FAULTY:
                return
            if HAS_BOUNDS:
                pick = uniform(rng) * most
                happens = t < t_end and pick < sums[-1]
            else:
                t += exponential(rng) / sums[-1]
                happens = t < end and sums[-1] > 0
                t, pick = (t, uniform(rng) * sums[-1]) if happens else (end, 0.0)
            if happens:
                if IN_REGISTERS:
                    counts = apply_choice(counts, sums, pick)
                else:
                    apply_effects(flat[i], sums, pick)
            if WHENS:
                if IN_REGISTERS:
                    store_counts(counts, x)
                if is_triggered(t, x, p, s, w, held, i):
                    run.status = TRIGGERED
                    break
        if IN_REGISTERS:
            store_counts(counts, x)
        run.t, run.position, run.width = t, position, width
        spent += BUDGET - budget


@inlined
def apply_effects(flat: Array, sums: Array, pick: float) -> None:
    chosen = 0
    for cell in range(len(EFFECTS) * CELLS - 1):
        chosen += sums[cell] <= pick
    event, group = chosen // CELLS, chosen % CELLS
    for row in range(EFFECTS.shape[1]):
        flat[row * CELLS + group] += EFFECTS[event, row]
        if REGROUPS:
            flat[row * CELLS + JOINED[event, group]] += EFFECTS_THERE[event, row]
