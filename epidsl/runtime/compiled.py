"""Calling a Numba kernel: its constants, its random streams, and the loop in which it pauses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from epidsl.runtime.arrays import Array, Parameters, Values
from epidsl.runtime.checks import OutOfRange, Stalled
from epidsl.runtime.ensemble import Ensemble, Method, runs_in
from epidsl.runtime.fixed_steps import step_times
from epidsl.runtime.records import FAULTY, FINISHED, GOING, RUN, STALLED, STREAM, TRIGGERED, Kernel
from epidsl.runtime.sampling import Random, Shape


class Binding(NamedTuple):
    """A kernel, and how the model's values reach it.

    Small arrays are held in records, whose shapes the compiler knows. Arrays over nodes or edges,
    whose sizes it must not know, are in a tuple.
    """

    kernel: Kernel
    shape: Shape  # of the state of one run
    constants: Callable[[Parameters], dict[str, Values]]
    arrays: Callable[[Parameters], tuple[Any, ...]]
    faults: Sequence[str] = ()

    def packed(self, p: Parameters) -> tuple[Array, tuple[Any, ...], Array]:
        """The constants, one record for all runs or one for each; the arrays; and work space."""
        if not hasattr(p, "_packed"):
            records = np.zeros(runs_in(p), self.kernel.constants)
            for name, value in self.constants(p).items():
                records[name] = np.moveaxis(np.atleast_1d(value), -1, 0)
            records["number"] = np.arange(len(records))
            p._packed = records, self.arrays(p), np.zeros(1, self.kernel.work)
        return p._packed

    def states(self, flat: Array) -> Array:
        """A view of an array with one row for each run."""
        if self.kernel.has_nodes:
            return flat.reshape(len(flat), *self.shape[:2], -1)
        return flat.view(self.kernel.state).ravel()

    def conditions(self, t: Values, state: Array, p: Parameters) -> Array:
        """By the kernel's own arithmetic, so that the two never disagree on a close call."""
        states = self.states(flattened(state))
        if self.kernel.has_nodes and self.kernel.state is not None:  # it sees only the totals
            states = states.sum(axis=2).reshape(len(states), -1).view(self.kernel.state).ravel()
        holds = np.empty((self.kernel.whens, len(states)), dtype=bool)
        self.kernel.fill_conditions(t + np.zeros(len(states)), states, *self.packed(p), holds)
        return holds

    def raise_faults(self, runs: Array) -> None:
        for run in runs[runs["status"] >= FAULTY][:1]:
            if run["status"] == STALLED:
                raise Stalled(f"the rates grow without bound at time {run['t']:g}")
            numbers = (run[name] for name in ("value", "t", "low", "high", "where"))
            raise OutOfRange(self.faults[run["fault"] - 1], *numbers)


def flattened(state: Array) -> Array:
    """With one row for each run. It is a view if the state is already laid out so."""
    return np.ascontiguousarray(np.moveaxis(state, -1, 0)).reshape(state.shape[-1], -1)


def bank(arrays: Sequence[Array]) -> Array:
    """Arrays over the same nodes or edges, as the rows of one, with a sheet for each run."""
    runs = max(array.shape[-1] for array in arrays)
    spread = (np.broadcast_to(x, (*x.shape[:-1], runs)) for x in arrays)
    rows = [x.reshape(len(x), int(np.prod(x.shape[1:-1])), runs).T for x in spread]
    return np.ascontiguousarray(np.concatenate(rows, axis=1), dtype=float)


class Streams:
    """A random stream for each run, drawn from along the last axis of an array."""

    def __init__(self, streams: Array, kernel: Kernel) -> None:
        self.streams, self._kernel = streams, kernel

    def of(self, runs: Array) -> Streams:
        return Streams(self.streams[runs], self._kernel)

    def binomial(self, people: Values, chance: Values, shape: Shape | None = None) -> Array:
        out = np.empty(shape or np.broadcast_shapes(np.shape(people), np.shape(chance)))
        given = (np.add(x, np.zeros(out.shape), order="C") for x in (people, chance))
        by_run = (x.reshape(-1, len(self.streams)) for x in (*given, out))
        self._kernel.fill_draws(self.streams, *by_run)
        return out

    def random(self, shape: Shape) -> Array:
        return self.binomial(-1, 0, shape)


class CompiledRuns(Method):
    """Exact events or fixed steps, one run after another."""

    sums_nodes = True

    def __init__(self, binding: Binding, is_random: bool, in_steps: bool) -> None:
        self.binding, self.is_random, self.in_steps = binding, is_random, in_steps
        self.conditions = binding.conditions

    def generator(self, seed: int | None, point: int, runs: range) -> Random:
        """Run i starts from the four words that a counter-based generator gives for i."""
        if not self.is_random:
            return super().generator(seed, point, runs)
        source = np.random.Philox(np.random.SeedSequence(seed, spawn_key=(point,)))
        words = source.advance(runs[0]).random_raw(4 * len(runs))
        return Streams(words.view(STREAM), self.binding.kernel)

    def advance(self, ensemble: Ensemble, stop: float, times: Array) -> Array:
        binding, count, flat = self.binding, len(ensemble), flattened(ensemble.state)
        ensemble.state = np.moveaxis(flat.reshape(count, *binding.shape), 0, -1)  # a view of it
        grid = step_times(ensemble, stop, times) if self.in_steps else np.append(times, stop)
        rows = np.where(np.isin(grid, times), times.searchsorted(grid), -1)
        if binding.kernel.has_nodes:
            height, nodes, *groups = binding.shape
            kept = (height, 1 if ensemble.simulator.sums_nodes else nodes, *groups)
            history = np.empty((count, len(times), *kept[:2], int(np.prod(groups))))
            view = np.moveaxis(history.reshape(count, len(times), *kept), (1, 0), (-2, -1))
        else:
            history = np.empty((flat.shape[1], count, len(times)))
            view = history.reshape(*binding.shape, count, len(times)).swapaxes(-1, -2)
        runs = np.zeros(count, RUN)
        runs["t"] = ensemble.t
        streams = ensemble.rng.streams if self.is_random else runs
        ensemble.held = np.ascontiguousarray(ensemble.held)
        task = grid, rows, 1e-13 * ensemble.settings.until, history, ensemble.held
        while (runs["status"] != FINISHED).any():
            model = binding.states(flat), flat, *binding.packed(ensemble.p)
            log = binding.kernel.advance_runs(runs, streams, *model, task)
            ensemble.infections += [] if log is None else [log.reshape(-1, 6)]
            binding.raise_faults(runs)
            ensemble.react(runs["t"], stop)
            runs["status"][runs["status"] == TRIGGERED] = GOING
            ensemble.progress(runs["t"].mean())
        return view
