"""Running an ensemble through its output times."""

import math
from collections.abc import Sequence

import numpy as np

from epidsl.runtime.arrays import Array, Columns, tidy
from epidsl.runtime.ensemble import Ensemble, Simulator

HISTORY_CELLS = 4_000_000  # of the state, held at once before it is summed into columns


def output_times(until: float, every: float) -> Array:
    times = tidy(every * np.arange(until / every))
    return np.append(times[times < tidy([until])], tidy([until]))


def block_size(simulator: Simulator, times: Array) -> int:
    """How many runs advance together. Their random numbers may depend on it, so it is fixed."""
    size = math.prod(simulator.shape)
    cells = max(size, simulator.most_cells, size * len(times) / 20 * simulator.keeps_nodes)
    return int(np.clip(2_000_000 // cells, 1, 500))


def advance_through(ensemble: Ensemble, times: Array, end: float) -> list[Columns]:
    """Go on to the end, and give the columns at the times before it."""
    simulator, pieces = ensemble.simulator, []
    due = times[times.searchsorted(ensemble.t) : times.searchsorted(end)]
    if simulator.uses_changing_parameters:
        for t in due:
            pieces += [*ensemble.advance_to(t), ensemble.observe()]
        return pieces + ensemble.advance_to(end)
    at_once = max(1, HISTORY_CELLS // ensemble.state.size)
    if simulator.sums_nodes and simulator.method.sums_nodes:
        at_once = len(times)
    if simulator.dormant:  # how soon the end of an outbreak is noticed
        at_once = min(at_once, max(len(times) // 16, 25))
    for stop in [*due[at_once::at_once], end]:
        pieces += ensemble.advance_to(stop, times)
    return pieces


@np.errstate(all="ignore")
def record(ensemble: Ensemble, times: Array, earlier: Sequence[Columns] = ()) -> Columns:
    """Each column by run, then time, then any further axes; and each measure by run.

    `earlier` are the columns at those times that the ensemble has passed.
    """
    simulator, pieces = ensemble.simulator, [*earlier, *advance_through(ensemble, times, times[-1])]
    pieces.append(ensemble.observe())
    series = {key: np.concatenate([piece[key] for piece in pieces], axis=-2) for key in pieces[0]}
    results = {name: values.T for name, values in series.items() if isinstance(name, str)}
    for name in list(results)[: simulator.counts]:
        results[name] = results[name].astype(np.int64)
    measures = simulator.measure(times[:, None], series, ensemble.p) if simulator.measure else {}
    return results | {name: value + np.zeros(len(ensemble)) for name, value in measures.items()}
