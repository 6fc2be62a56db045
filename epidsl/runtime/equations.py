"""Differential equations: tolerances, restarts where a rate switches, and 'when' events."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array, Parameters, Values
from epidsl.runtime.checks import OutOfRange
from epidsl.runtime.ensemble import Ensemble, Method, of_runs
from epidsl.runtime.solver import Watchdog, keeping_empty, solver_steps


class Equations(Method):
    """Each run is solved by itself, so the model's functions here have no axis for the run.

    The rows in `signed` may be negative. An outflow from the rows in `fading` fades out below the
    parameter that `trace` names.
    """

    solved: int | slice = 0  # the runs of an ensemble that one solver takes
    first_methods: Sequence[Any] = ()

    def __init__(
        self,
        derivatives: Callable[[float, Array, Any], Array],
        check: Callable[[float, Array, Any], None] | None = None,
        conditions: Any = None,
        breakpoints: Breakpoints | None = None,
        signed: Sequence[int] = (),
        fading: Sequence[int] = (),
        trace: str = "",
        may_slide: bool = False,
    ) -> None:
        self.derivatives, self.check, self.holds = derivatives, check, conditions
        self.breakpoints, self.signed, self.may_slide = breakpoints, list(signed), may_slide
        self.fading, self.trace, self.conditions = list(fading), trace, self._conditions

    def for_one_run(self, p: Parameters, run: int = 0) -> Any:
        return of_runs(p, run)

    def _conditions(self, t: Values, state: Array, p: Parameters) -> Array:
        runs = range(state.shape[-1])
        return np.array([self.holds(t, state[..., i], self.for_one_run(p, i)) for i in runs]).T

    def floor(self, state: Array) -> Values:
        if not self.signed:
            return 0.0
        lowest = np.zeros((len(state), *[1] * (state.ndim - 1)))
        lowest[self.signed] = -np.inf
        return lowest

    def clipped(self, history: Array) -> Array:
        return np.maximum(history, self.floor(history), out=history)

    def advance(self, ensemble: Ensemble, stop: float, times: Array) -> Array:
        history, unsolved = self.solve_together(ensemble, stop, times)
        for run in unsolved:
            with ensemble.subset(np.array([run]), stop) as one:
                self._solve(one, stop, times, history[..., run])
        return history

    def solve_together(self, ensemble: Ensemble, stop: float, times: Array) -> tuple[Array, Array]:
        """Room for the history, and the runs that are left to be solved one by one."""
        shape = (*ensemble.state.shape[:-1], len(times), len(ensemble))
        return np.empty(shape), np.arange(len(ensemble))

    def initial_parameters(self, ensemble: Ensemble) -> Parameters:
        """With tolerances. A quantity is as large as it starts, or as the smallest row, or as 1."""
        start = ensemble.state.reshape(len(ensemble.state), -1, len(ensemble)).copy()
        start[self.signed] = 0
        sizes = start.max(axis=1, keepdims=True)
        start[self.signed] = sizes.max(axis=0)
        least = np.maximum(np.min(sizes, axis=0, initial=1.0, where=sizes > 0), 1e-100)
        atol = ensemble.settings.atol
        allowed = np.full_like(start, atol) if atol else 1e-12 * np.maximum(start, least)
        found = {"atol": allowed.reshape(ensemble.state.shape)}
        if self.trace:
            found[self.trace] = trace = 100 * allowed[self.fading].max(axis=1).min(axis=0)
            allowed[self.fading] = np.minimum(allowed[self.fading], 1e-4 * trace)  # to see it fade
        return Parameters(**vars(ensemble.p) | found | {"given": ensemble.p.given | found})

    def _solve(self, one: Ensemble, stop: float, times: Array, history: Array) -> None:
        margin = 1e-12 * one.settings.until
        watch = Watchdog(one.t, one.settings.until, self.may_slide)
        t, ends, state = one.t, list[float](), one.state[..., self.solved]
        while t < stop:
            # A solver would step over a short pulse, so it starts afresh wherever a rate switches.
            if self.breakpoints and not ends:
                ends = [*self.breakpoints.within(of_runs(one.p, 0), t, stop, margin), stop]
            end, p = ends[0] if ends else stop, one.p
            due = slice(*times.searchsorted([t, end]))
            history[..., due] = state[..., None]
            if end - t > margin:
                t = self.integrate(one, (t, end), times[due], history[..., due], watch)
            else:
                t = np.float64(end)
            self.clipped(state)
            if self.check:
                self.check(t, state, self.for_one_run(p))
            one.react(t, stop)
            ends = ends[1:] if t == end and one.p is p else []
            watch.note(t, steps=10)
        self.clipped(history)

    def integrate(
        self, one: Ensemble, span: tuple[Any, Any], times: Array, history: Array, watch: Watchdog
    ) -> Any:
        """Solve to the end of the span, or to the first moment that needs attention; return it."""
        (start, end), state, p = span, one.state[..., self.solved], self.for_one_run(one.p)
        margin, floor = 1e-12 * one.settings.until, self.floor(state)

        def slope(t: float, y: Array) -> Array:
            inside = np.float64(min(max(t, start + margin), end - margin))  # this side of a switch
            change = self.derivatives(inside, np.maximum(y.reshape(state.shape), floor), p).ravel()
            return np.where(np.isfinite(change), change, 0.0)  # the checks say why

        def needs_attention(t: float) -> bool:
            now = np.maximum(step.path(t).reshape(state.shape), floor)
            try:
                if self.check:
                    self.check(t, now, p)
            except OutOfRange:
                return True
            return bool(self.holds and (self.holds(t, now, p) != one.held[:, 0]).any())

        if self.check:
            self.check(start, state, p)
        blind = keeping_empty(slope, state) if state.ndim > 1 else slope
        tolerances = one.settings.rtol, one.p.atol.ravel()
        row, alarm = times.searchsorted(start, "right"), None
        steps = solver_steps(blind, state.ravel(), span, *tolerances, watch, self.first_methods)
        with closing(steps) as solution:
            for step in solution:
                if self.check or self.holds:
                    alarm = first_time(needs_attention, step.before, step.t, times)
                t = np.float64(step.t if alarm is None else alarm)
                if row < len(times) and times[row] < t:
                    due = slice(row, row := times.searchsorted(t))
                    history[..., due] = step.path(times[due]).reshape(*state.shape, -1)
                if alarm is not None:
                    state[:] = step.path(t).reshape(state.shape)
                    return t
        state[:] = step.y.reshape(state.shape)
        return t


def first_time(holds: Callable[[float], bool], low: float, end: float, times: Array) -> Any:
    """The earliest at which something holds, if it does at a quarter of the way or at a time."""
    inner = times[slice(*times.searchsorted([low, end], "right"))]
    for high in np.union1d(np.linspace(low, end, 5)[1:], inner) if low < end else ():
        if holds(high):
            while low < (middle := (low + high) / 2) < high:
                low, high = (low, middle) if holds(middle) else (middle, high)
            return high
    return None


class Breakpoints:
    """`switches` is above 0 for each window of time in which a rate may jump, bend or peak."""

    def __init__(self, switches: Callable[..., Values], tables: Sequence[Array] = ()) -> None:
        self.switches, self.tables = switches, tables

    def within(self, p: Parameters, start: float, stop: float, margin: float) -> Array:
        low, width = np.array([start]), stop - start
        while width > margin / 4 and 0 < len(low) < 2_000_000:
            width /= 2
            low = np.column_stack([low, low + width]).ravel()
            found = self.switches(low, low + width * (1 + 1e-9) + margin / 64, p)
            low = low[np.broadcast_to(found, low.shape) != 0]
        gaps = np.diff(low, prepend=-np.inf, append=np.inf) > 2 * width + margin
        ends = low[gaps[:-1]], low[gaps[1:]] + width  # of each run of windows
        times = np.unique(np.concatenate([*ends, *self.tables]))
        times = times[times > start]
        times = times[np.diff(times, prepend=start) > margin]
        return times[times < stop - margin]
