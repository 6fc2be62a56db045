"""When events happen, and in which order."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from epidsl.runtime.arrays import Array, Parameters, Values, stack, tidy
from epidsl.runtime.checks import Stalled
from epidsl.runtime.ensemble import Due, Ensemble
from epidsl.runtime.sampling import Random

# An event gives the new counts by row of the state, and the new values by parameter.
Event = Callable[[Values, Array, Parameters, Random], tuple[dict[int, Values], dict[str, Values]]]


class Events:
    """`schedule` gives the first time, the period (0 for once) and the last of all but `whens`."""

    def __init__(
        self,
        events: Sequence[Event],
        whens: Sequence[int] = (),
        schedule: Callable[[Parameters], dict[Event, tuple[Values, ...]]] = lambda p: {},
    ) -> None:
        self.events, self.whens, self.schedule = events, np.array(whens, dtype=int), schedule

    def stops(self, ensemble: Ensemble, end: float) -> list[tuple[float, Due]]:
        """The times still to come at which events are due, up to `end`, which is the last."""
        now, has_started = ensemble.t, ensemble.has_started
        found: dict[float, Due] = {end: []} if has_started else {0.0: [], end: []}
        for event, numbers in self.schedule(ensemble.p).items():
            by_run = np.column_stack(np.broadcast_arrays(*numbers))
            for first, period, last in dict.fromkeys(map(tuple, by_run)):
                due = self.events.index(event), (by_run == (first, period, last)).all(axis=1)
                for time in occurrences(first, period, now, min(tidy([last])[0], end)):
                    if time > now or not has_started:
                        found.setdefault(time, []).append(due)
        return [(time, found[time]) for time in sorted(found)]

    def carry_out(self, ensemble: Ensemble, t: Values, due: Due, before: float = np.inf) -> None:
        """The events that are due, and each 'when' that has turned true at a time `before`.

        The first in written order goes first, and may set others off.
        """
        waiting = np.zeros((len(self.events), len(ensemble)), dtype=bool)
        for number, runs in due:
            waiting[number] = runs
        for _ in range(100 * len(self.events)):
            if len(self.whens):
                holds = ensemble.simulator.method.conditions(t, ensemble.state, ensemble.p)
                holds = np.where(t < before, holds, ensemble.held)
                for number, _ in due if due and t == 0 else ():
                    holds[self.whens > number] &= ~waiting[number]  # it belongs to their start
                waiting[self.whens] |= holds & ~ensemble.held
                ensemble.held[...] = holds
            if not waiting.any():
                return
            first = int(waiting.any(axis=1).argmax())
            runs, waiting[first] = np.flatnonzero(waiting[first]), False
            with ensemble.subset(runs, t) as part:
                apply_event(self.events[first], part, t[runs] if np.ndim(t) else t)
        raise Stalled(f"'when' events trigger one another without end at time {np.max(t):g}")


def occurrences(first: float, period: float, start: float, end: float) -> Array:
    if period and (end - max(first, start)) / period > 1e7:
        raise Stalled(f"an event every {period:g} would happen more than 10,000,000 times")
    repeats = np.zeros(1)
    if period:
        repeats = np.arange(max((start - first) // period, 0), (end - first) // period + 2)
    times = tidy(first + period * repeats)
    return times[(start <= times) & (times <= end)]


def apply_event(event: Event, ensemble: Ensemble, t: Values) -> None:
    state, p = ensemble.state, ensemble.p
    counts, values = event(t, state, p, ensemble.rng)
    values = {name: value + np.zeros_like(p.given[name]) for name, value in values.items()}
    state[list(counts)] = stack(state, list(counts.values()))
    if values:
        ensemble.update(values, t)
