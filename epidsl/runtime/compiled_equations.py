"""Differential equations by a kernel, which hands over to SciPy where they are stiff."""

from __future__ import annotations

from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array, Parameters
from epidsl.runtime.compiled import Binding, flattened
from epidsl.runtime.ensemble import Ensemble
from epidsl.runtime.equations import Equations
from epidsl.runtime.records import FINISHED, RUN, SPACE
from epidsl.runtime.solver import Watchdog


class CompiledEquations(Equations):
    def __init__(self, binding: Binding, **options: Any) -> None:
        check = self._check if binding.kernel.call_checks else None
        holds = self._holds if binding.kernel.whens else None
        super().__init__(self._derivatives, check, holds, **options)
        self.binding, self.conditions = binding, binding.conditions

    def for_one_run(self, p: Parameters, run: int = 0) -> Parameters:
        return p

    def _arguments(self, t: float, state: Array, p: Parameters) -> tuple[Any, ...]:
        return t, self.binding.states(flattened(state[..., None])), *self.binding.packed(p)

    def _derivatives(self, t: float, state: Array, p: Parameters) -> Array:
        change = np.empty((1, state.size))
        self.binding.kernel.call_derivatives(
            *self._arguments(t, state, p), self.binding.states(change)
        )
        return change

    def _check(self, t: float, state: Array, p: Parameters) -> None:
        runs = np.zeros(1, RUN)
        self.binding.kernel.call_checks(runs, *self._arguments(t, np.maximum(state, 0), p))
        self.binding.raise_faults(runs)

    def _holds(self, t: float, state: Array, p: Parameters) -> Array:
        return self.conditions(t, state[..., None], p)[:, 0]

    def _attempt(
        self, ensemble: Ensemble, span: tuple[Any, Any], times: Array, tries: int
    ) -> tuple[Array, Array, Array]:
        """How far each run gets while the kernel makes headway, its state, and its history."""
        (start, end), binding, count = span, self.binding, len(ensemble)
        flat, runs = flattened(ensemble.state).copy(), np.zeros(count, RUN)
        runs["t"], runs["width"] = start, 1e-4 * (end - start)
        size = flat.shape[1]
        space, found = aligned_zeros(SPACE, size), np.empty((count, len(times), size))
        margin, atol = 1e-12 * ensemble.settings.until, flattened(ensemble.p.atol)
        ends, held = (float(end), start + margin, end - margin), np.ascontiguousarray(ensemble.held)
        floor = (np.zeros(binding.shape) + self.floor(ensemble.state[..., 0])).ravel()
        task = ends, np.ascontiguousarray(times), found, ensemble.settings.rtol, atol, held, floor
        for _ in range(tries):
            before = runs["t"][0]
            binding.kernel.advance_runs(
                runs, flat, *binding.packed(ensemble.p), space, binding.states(space), task
            )
            t = runs["t"][0]
            if runs["status"][0] == FINISHED or t - before < (end - t) / (50 + size / 40):
                break  # it would need over a million more steps
        history = np.moveaxis(found.reshape(count, len(times), *binding.shape), (1, 0), (-2, -1))
        return runs, np.moveaxis(flat.reshape(count, *binding.shape), 0, -1), history

    def solve_together(self, ensemble: Ensemble, stop: float, times: Array) -> tuple[Array, Array]:
        """All runs in one call, since Python's overhead costs more than a small solve."""
        if len(ensemble) == 1 or self.breakpoints:
            return super().solve_together(ensemble, stop, times)
        runs, state, history = self._attempt(ensemble, (ensemble.t, stop), times, tries=1)
        are_solved = (runs["status"] == FINISHED) & (runs["t"] == stop)
        ensemble.state[..., are_solved] = self.clipped(state)[..., are_solved]
        return history, np.flatnonzero(~are_solved)

    def integrate(
        self, one: Ensemble, span: tuple[Any, Any], times: Array, history: Array, watch: Watchdog
    ) -> Any:
        if self.check:
            self.check(span[0], one.state[..., 0], one.p)
        (run,), one.state[:], found = self._attempt(one, span, times, tries=10**9)
        t, filled, end = run["t"], run["position"], span[1]
        history[..., :filled] = found[..., :filled, 0]
        if run["status"] == FINISHED or end - t <= 1e-12 * one.settings.until:
            return t
        history[..., filled:] = one.state
        return super().integrate(one, (t, end), times[filled:], history[..., filled:], watch)


def aligned_zeros(rows: int, columns: int) -> Array:
    """Starting on a cache line. Otherwise vector loads straddle two, which costs up to a third."""
    room = np.zeros(rows * columns + 7)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + rows * columns].reshape(rows, columns)
