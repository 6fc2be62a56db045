"""Solving the sensitivity equations, through the model's scheduled events."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint

from epidsl.codegen.cache import load
from epidsl.codegen.generate import arrays_for
from epidsl.codegen.sensitivities import extend
from epidsl.experiments.fitting.space import Space
from epidsl.runtime.solver import ONE_LSODA, keeping_empty, tolerances
from epidsl.simulation.backends import Compiled
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Array
from epidsl.symbolic.engines import Method

_MAX_STEPS = 20_000  # between two data rows


class Sensitivities:
    """A state here has a first dimension for the values, and then each unknown's derivatives."""

    def __init__(
        self, compiled: Compiled, options: Options, space: Space, columns: Sequence[str]
    ) -> None:
        self._simulator, self._options, self._space = compiled.simulator, options, space
        parameters = [unknown.parameter for unknown in space.unknowns]
        self._code = extend(compiled.simulator, compiled.generated, parameters, columns)
        system = compiled.simulator.system
        self._module = load(self._code.generated, arrays_for(compiled.simulator, system.inputs))
        self._shape = (1 + len(space), *self._module.STATE_SHAPE)
        self._states = len(system.people.states)

    def __call__(self, values: Mapping[str, Array], point: Array, times: Array) -> Array:
        """The columns at the times, and their derivatives along the cube. NaN if it fails."""
        module, state = self._module, np.zeros(self._shape)
        p = module.extended_parameters(self._given(values, point), 0.0)
        counts = state[:, : self._states]
        counts[...] = self._stacked(module.extended_initial(0.0, state, p), counts.shape)
        rows, fading = state[0].reshape(len(state[0]), -1), sorted(self._simulator.system.fading)
        own, trace = tolerances(rows, self._options.atol, fading)
        atol = np.tile(own.ravel(), len(state))
        events, pieces, counted = self._events(p, times[-1]), [], np.zeros(())
        stops = sorted({0.0, *events})
        for start, stop in zip(stops, [*stops[1:], np.inf], strict=True):
            for number in events.get(start, ()):
                p = self._apply(number, start, state, p)
            setattr(p, self._code.trace, trace)
            due = times[(start <= times) & (times < stop)]
            history = self._advance(state, p, np.r_[start, due, min(stop, times[-1])], atol)
            state, history = history[..., -1].copy(), history[..., 1:-1]
            if len(due):
                so_far = history[:, self._states :].copy()
                history[:, self._states :] = np.diff(so_far, prepend=counted)
                counted = so_far[..., -1:]
                columns = module.extended_observe(due, np.concatenate(history), p)
                pieces.append(self._stacked(columns, (len(state), -1, len(due))))
        return np.concatenate(pieces, axis=-1)

    def _given(self, values: Mapping[str, Array], point: Array) -> dict[str, Array]:
        own, *directions = self._code.keys
        given = self._module.with_defaults(values)
        slopes = self._space.slopes(point)
        for unknown, slope, keys in zip(self._space.unknowns, slopes, directions, strict=True):
            # NaN marks a parameter that follows its formula, and then its derivative does too.
            given |= {key: np.array(0 * given[own[name]]) for name, key in keys.items()}
            given[keys[unknown.parameter]][unknown.index] = slope
        return given

    @staticmethod
    def _stacked(rows: list[Any], shape: tuple[int, ...]) -> Array:
        stacked = np.empty((len(rows), *shape[2:]))
        for position, row in enumerate(rows):
            stacked[position] = row
        return stacked.reshape(shape)

    def _events(self, p: Any, until: float) -> dict[float, list[int]]:
        schedule = np.reshape(self._module.extended_schedule(0.0, None, p), (-1, 3))
        events: dict[float, list[int]] = {}
        for number, (first, period, last) in enumerate(schedule):
            last = min(self._module.tidy([last])[0], until)
            repeats = np.arange((last - first) // period + 2 if period else 1)
            for time in self._module.tidy(first + period * repeats):
                if 0 <= time <= last:
                    events.setdefault(time, []).append(number)
        return events

    def _apply(self, number: int, t: float, state: Array, p: Any) -> Any:
        """Change the state in place, and return the parameters as the event leaves them."""
        event, given = self._simulator.events[number], dict(p.given)
        effects = getattr(self._module, f"extended_event_{number}")
        results = iter(effects(np.float64(t), np.concatenate(state), p))
        for part, keys in zip(state, self._code.keys, strict=True):
            for row in event.rows:
                part[row] = next(results)
            for key in (keys[name] for name in event.parameters):
                given[key] = next(results) + np.zeros_like(given[key])
        return self._module.extended_parameters(given, t)

    def _advance(self, state: Array, p: Any, times: Array, atol: Array) -> Array:
        """The state at each time, from that at the first."""
        flat = (-1, *self._shape[2:])
        own = state[0, : self._states].size

        def change(t: float, y: Array) -> Array:
            y = y.copy()
            y[:own] = np.maximum(y[:own], 0)
            rows = self._module.extended_change(np.float64(t), y.reshape(flat), p)
            return self._stacked(rows, self._shape).ravel() if flat[1:] else np.array(rows, float)

        if self._simulator.method is Method.STEPS:
            steps = [state.ravel()]
            for t in np.arange(times[0], times[-1]):
                steps.append(change(t, steps[-1]))
            history = np.array(steps)[(times - times[0]).astype(int)]
        else:
            options = {"rtol": self._options.rtol, "atol": atol, "mxstep": _MAX_STEPS}
            try:
                with warnings.catch_warnings(action="error", category=ODEintWarning):
                    history = _solved(change, state.ravel(), times, options)
            except ODEintWarning:
                history = np.full((len(times), state.size), np.nan)
        return history.T.reshape(*self._shape, -1)


def _solved(change: Any, start: Array, times: Array, options: Mapping[str, Any]) -> Array:
    distinct, positions = np.unique(times, return_inverse=True)
    if len(distinct) == 1:
        return np.tile(start, (len(times), 1))
    slope = keeping_empty(change, start)
    with ONE_LSODA:
        return odeint(slope, start, distinct, tfirst=True, **options)[positions]
