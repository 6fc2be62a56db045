"""The reference simulator. It follows the manual person by person, and uses nothing of epidsl.

people       Who is in a selection, and how whole people or fractions of them are chosen
expressions  What a name means where it stands
contacts     Who meets whom, and who travels where
rates        The exits of each person, and births
state        What a run holds, and its start
events       Scheduled events and `when`
steps        Discrete steps and leaps
continuous   Exact jumps and the mean-field equations
"""

import numpy as np

from differential.continuous import integrate, jump
from differential.description import TIME_GRID
from differential.events import fire_events, times
from differential.people import Fractions, Whole, every_kind
from differential.state import State
from differential.steps import discrete_step, leap

METHODS = {
    "equations": (Fractions, integrate),
    "mean steps": (Fractions, discrete_step),
    "jumps": (Whole, jump),
    "steps": (Whole, discrete_step),
    "leaps": (Whole, leap),
}


def simulate(model, method, runs=1, seed=0):
    """Each column of the result, by output time, cell of the `by` axes, and run."""
    kind, advance = METHODS[method]
    Whole.rng = np.random.default_rng(seed)
    outputs = [*np.arange(0, model.until - 1e-9, model.every), model.until]
    stops = {*outputs, *(t for event in model.events for t in times(event, model.until))}
    if advance in (integrate, jump):
        grid = TIME_GRID if model.follows_time else 1
        stops |= set(np.arange(0, model.until, grid))
    stops = np.array(sorted(stops))

    state, result, running = State(model, kind, runs), {}, np.arange(runs)
    while True:
        fire_events(state)
        if (due := np.isin(state.t, outputs)).any():
            rows = np.searchsorted(outputs, state.t[due])
            for name, values in columns(state).items():
                if name not in result:
                    result[name] = np.zeros((len(outputs), len(values), runs))
                result[name][rows, :, running[due]] = values.T[due]
            state.tallies = {name: x * ~due for name, x in state.tallies.items()}
        if not (goes_on := state.t < model.until).any():
            return result
        running = running[goes_on]
        state.keep(goes_on)
        advance(state, stops[np.searchsorted(stops, state.t, "right")])


def columns(state):
    model = state.model
    cells = every_kind(model, model.by)
    scope, ones = state.everyone().but(person=cells, same=model.by), cells.weight + 0 * state.t
    shown = {name: name for name in model.compartments} | model.outputs
    return {name: scope(text) * ones for name, text in shown.items()} | state.tallies
