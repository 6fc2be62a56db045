"""Steps of a fixed length: discrete time, and tau-leaping."""

from typing import Any

from epidsl.runtime.arrays import Array
from epidsl.runtime.kernels.model import (
    BUDGET,
    HAS_NODES,
    WHENS,
    prepare,
    take_step,
)
from epidsl.runtime.kernels.runs import Task, is_triggered, pausing, record_nodes
from epidsl.runtime.records import (
    FAULTY,
    FINISHED,
    GOING,
    TRIGGERED,
)


@pausing
def step_by_step(
    runs: Array,
    streams: Array,
    states: Array,
    flat: Array,
    constants: Array,
    s: Any,
    work: Array,
    task: Task,
) -> None:
    grid, rows, _, history, held = task
    spent = 0
    for i in range(len(runs)):
        if runs[i].status != GOING or spent >= BUDGET:
            continue
        run, rng, x, p, w = runs[i], streams[i], states[i], constants[i % len(constants)], work[0]
        position, budget = run.position, BUDGET
        prepare(run, run.t, x, p, s, w)
        while budget > 0 and run.status == GOING:
            if position == len(grid) - 1:
                run.status = FINISHED
                break
            if rows[position] >= 0:
                if HAS_NODES:
                    record_nodes(x, history[i, rows[position]])
                else:
                    for cell in range(flat.shape[1]):
                        history[cell, i, rows[position]] = flat[i, cell]
            take_step(run, rng, run.t, grid[position + 1] - run.t, x, p, s, w)
            if run.status == FAULTY:
                break
            position, budget = position + 1, budget - flat.shape[1]
            run.t = grid[position]
            if WHENS and is_triggered(run.t, x, p, s, w, held, i):
                run.status = TRIGGERED
        run.position = position
        spent += BUDGET - budget
