"""Finding the equilibria of a model numerically."""

import itertools
import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import BDF, RK45

from epidsl.analysis.numeric import sparse_steady_states
from epidsl.analysis.numeric.jacobians import DENSE_LIMIT
from epidsl.analysis.numeric.new_infections import Infection
from epidsl.analysis.numeric.vector_field import VectorField
from epidsl.diagnostics import Code, ModelError, error
from epidsl.model.description import Description
from epidsl.model.references import Count, meanings
from epidsl.runtime.arrays import Array
from epidsl.runtime.checks import Stalled
from epidsl.runtime.solver import ONE_LSODA, Lsoda, Slope, Watchdog, keeping_empty, solver_steps

_BALANCE = 1e-11  # of a state's net change to the flows through it
_EMPTY = 1e-13  # of the population
_NEAR = 0.03  # of a count, for it to be drawn to a stable state of rest
_FEW_COUNTS = 100
_FOR_EVER = 1e18
MOST_STEPS = 6000


def cure_all(state: Array, cured: Mapping[int, tuple[int, ...]]) -> Array:
    state = state.copy()
    for infected, homes in cured.items():
        for home in homes:
            state[home] += state[infected] / len(homes)
        state[infected] = 0
    return state


def seeded(field: VectorField, start: Array, infection: Infection, share: float) -> Array:
    """With a share of those at risk spread over the infected states."""
    state, states = start.copy(), infection.states
    people = [x for x in states if infection.cured[x]]
    for infected in people:
        for home in infection.cured[infected]:
            moved = share * start[home] / len(people) / len(infection.cured[infected])
            state[infected] += moved
            state[home] -= moved
    if not state[list(states)].any():  # there is no population to take a share of
        state[list(states)] = 1e-3 * share * field.population_scale(start)
    return state


def sinks(model: Description) -> set[int]:
    """The dead on whom nothing depends. They may pile up while all else is at rest."""
    used = {state for row in model.transitions for state, _ in row.losses}
    for row in model.transitions:
        used.update(s for count in meanings(row.rate * row.share, Count) for s in count.states)
    return {i for i, state in enumerate(model.people.states) if state.is_dead and i not in used}


def moving_states(model: Description, empty: Mapping[int, object]) -> tuple[int, ...]:
    still = sinks(model) | set(empty)
    return tuple(state for state in range(len(model.people.states)) if state not in still)


def is_equilibrium(field: VectorField, state: Array, free: Sequence[int]) -> bool:
    """Whether the net change of each free state is nothing beside the flows through it."""
    rows = list(free)
    change = abs(field.change(state)[rows])
    if not change.any():
        return True
    draws = np.random.default_rng(0).normal(size=(state.size, 4))
    flows = abs(field.slope(state) @ (state.reshape(-1, 1) * draws)).max(axis=-1)
    flows = flows.reshape(state.shape)[rows]
    rounding = 1e-15 * state[rows] * field.programs.is_stepped
    return bool((change <= _BALANCE * flows + rounding).all())


class NotConverged(ModelError):
    """The search for an equilibrium reached its limit on steps."""


def _unsettled(how: str) -> ModelError:
    return error(Code.NO_EQUILIBRIUM, f"with no one infected, the population {how}")


def settle(
    field: VectorField, start: Array, free: tuple[int, ...], steps: int = MOST_STEPS
) -> Array:
    """Where the free states go from the start, while the others stay as they are."""
    for state in _trajectory(field, start, free, steps):
        rest = _linear_limit(field, state, free)
        if rest is None and state is not start:
            rest = nearby_equilibrium(field, state, free)
        if rest is not None:
            is_empty = not rest[list(free)].sum() > _EMPTY * start.sum()
            if is_empty and start.any() and not field.programs.roles.tracks_only_cases:
                raise _unsettled("dies out")
            # A source that has run dry keeps a trace, which would pass for people at risk.
            clean = np.where(rest > _EMPTY * start.sum(), rest, 0.0)
            return clean if rest is not start and is_equilibrium(field, clean, free) else rest
    raise NotConverged(_unsettled("does not reach an equilibrium").diagnostics)


def _trajectory(
    field: VectorField, start: Array, free: tuple[int, ...], steps: int
) -> Iterator[Array]:
    """The start, and then the state at ever later times."""
    rows, people = list(free), start.sum() or 1.0

    def whole(flat: Array) -> Array:
        state = start.copy()
        state[rows] = np.maximum(flat, 0).reshape(len(rows), *start.shape[1:])
        return state

    def change(_: float, flat: Array) -> Array:
        return field.change(whole(flat))[rows].ravel()

    def jacobian(_: float, flat: Array) -> Any:
        slope = field.slope(whole(flat)).among(free)
        return slope.sparse().matrix if slope.has_places else slope.dense

    yield start
    flat, shown = start[rows].ravel(), 0.0
    # Steps lead where the equations do, once what is fast has passed.
    for _ in range(200 * field.programs.is_stepped):
        flat = flat + change(0, flat)
    if field.system.fading and not field.system.node_axis:
        path = _across_jumps(keeping_empty(change, flat), flat, people)
    else:
        method = partial(Lsoda, jac=jacobian) if flat.size <= DENSE_LIMIT else RK45
        method = partial(BDF, jac=jacobian) if field.system.node_axis else method
        tolerances = {"rtol": 1e-9, "atol": 1e-15 * people}
        path = _steps_of(method(keeping_empty(change, flat), 0, flat, _FOR_EVER, **tolerances))
    with closing(path):
        for count, (t, flat) in enumerate(itertools.islice(path, steps), start=1):
            if not flat.sum() < 1e15 * people:
                raise _unsettled("grows without bound")
            if t > 4 * shown:
                shown = t
                yield whole(flat)
            elif count % 500 == 0 and is_equilibrium(field, whole(flat), free):
                yield whole(flat)  # after a jump in a rate, LSODA may keep its tiny step


def _steps_of(solver: Any) -> Generator[tuple[float, Array], None, None]:
    with ONE_LSODA:
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):  # a failure is reported as ours
                    solver.step()
            except RuntimeError:  # BDF has met a singular matrix
                return
            yield solver.t, solver.y
            if solver.status != "running":
                return


def _across_jumps(
    change: Slope, start: Array, people: float
) -> Generator[tuple[float, Array], None, None]:
    """As the simulators solve. Where a source runs dry, the Jacobian of R0 would mislead them."""
    watch, atol = Watchdog(0, 0), np.full(len(start), 1e-19 * people)
    with (
        suppress(Stalled),
        closing(solver_steps(change, start, (0, _FOR_EVER), 1e-9, atol, watch)) as steps,
    ):
        for step in steps:
            watch.least = 1e-4 * step.t
            yield step.t, step.y


def _linear_limit(field: VectorField, start: Array, free: tuple[int, ...]) -> Array | None:
    """The state of rest, if the dynamics are linear all the way to it, as they mostly are.

    Implicit Euler steps of any length then have the same limit as the dynamics themselves.
    """
    if is_equilibrium(field, start, free):
        return start
    if field.system.node_axis:
        rest = sparse_steady_states.linear_limit(field, start, free)
        return rest if rest is not None and is_equilibrium(field, rest, free) else None
    rows, state, slope = list(free), start.copy(), field.slope(start).among(free)
    change = field.change(state)[rows].ravel()
    rate = abs(slope @ change).max() / abs(change).max()
    for _ in range(20 if rate else 0):
        try:
            step = slope.solver(rate)(change)
        except np.linalg.LinAlgError:
            return None
        state[rows] += step.reshape(len(rows), *start.shape[1:])
        people, is_forwards = state.sum(), step @ change > 0
        before, change = change, field.change(state)[rows].ravel()
        is_linear = abs(change - rate * step).max() <= 1e-6 * abs(before).max()
        if abs(step).max() < 1e-6 * max(people, start.sum()):
            rest = np.where(state > _EMPTY * start.sum(), state, 0.0)
            if is_equilibrium(field, rest, free):
                return rest
        elif not (is_linear and is_forwards and state.min() >= -_EMPTY * people):
            return None
        rate /= 6
    return None


def nearby_equilibrium(
    field: VectorField, start: Array, free: tuple[int, ...], near: float = _NEAR
) -> Array | None:
    """A stable state of rest close to the start, by Newton's method.

    One of a range of such states will not do, unless a conserved total picks it out: where the
    population ends then depends on its way there.
    """
    rows, state, zeros = list(free), start.copy(), []
    if start[rows].size > _FEW_COUNTS:
        return None
    for _ in range(8):
        slope = field.slope(state).among(free).dense
        rates, fastest = np.linalg.eigvals(slope), abs(slope).max()
        zeros.append((abs(rates) <= 1e-12 * fastest).sum())
        if not fastest or zeros[-1] != zeros[0] or rates.real.max() > 1e-12 * fastest:
            return None
        rest = np.where(state > _EMPTY * start.sum(), state, 0.0)
        if len(zeros) > 2 and is_equilibrium(field, rest, free):
            return rest
        slowest = abs(rates[abs(rates) > 1e-12 * fastest]).min(initial=fastest)
        shifted = 1e-4 * slowest * np.eye(len(slope)) - slope
        step = np.linalg.solve(shifted, field.change(state)[rows].ravel())
        state[rows] = np.maximum(state[rows] + step.reshape(state[rows].shape), 0)
        if (abs(state - start) > near * (start + 1e-6 * start.sum())).any():
            return None
    return None


def is_isolated(field: VectorField, rest: Array, free: tuple[int, ...]) -> bool:
    """Whether a state of rest owes nothing to the start, as a conserved total would."""
    if not 0 < rest[list(free)].size <= _FEW_COUNTS:
        return False
    rates = abs(np.linalg.eigvals(field.slope(rest).among(free).dense))
    return bool(rates.min() > 1e-9 * rates.max())


def endemic_state(
    field: VectorField, start: Array, infected: tuple[int, ...], free: tuple[int, ...]
) -> Array | None:
    """A state of rest with some infected, or None if from the start the infection dies out.

    Implicit Euler steps of growing length keep the conserved totals, and damp the waves that can
    take centuries to die. They cannot end at an unstable disease-free state: a long step there
    makes the infected negative, and is refused.
    """
    if field.system.node_axis:
        return sparse_steady_states.endemic_state(field, start, infected, free)
    rows, state = list(free), start.copy()
    if start[rows].size > DENSE_LIMIT:
        message = f"the search for an endemic state is limited to {DENSE_LIMIT:,} state variables"
        raise error(Code.NOT_DERIVABLE, message)
    shape, people = start[rows].shape, start[rows].sum()
    floor = np.zeros(start.shape)
    floor[list(infected)] = 1e-16 * start.sum(axis=0)
    lowest = np.where(floor[rows] > 0, 0.0, -_EMPTY * people)
    floor = np.maximum(floor, 1e-16 * start)  # a predator that is all but lost may come back
    length = 0.0
    for _ in range(MOST_STEPS // 4):
        slope, change = field.slope(state).among(free).dense, field.change(state)[rows].ravel()
        fastest = abs(np.diag(slope)).max() or 1.0
        # A step that outlasts the growth of what multiplies would send it back to 0.
        each = np.divide(change, flat := state[rows].ravel(), np.zeros(len(change)), where=flat > 0)
        rising = np.minimum(np.diag(slope), each).max(initial=0)
        length = min(2 * length, 0.5 / max(rising, 5e-10 * fastest)) or 0.1 / fastest
        for _ in range(60):
            step = np.linalg.solve(np.eye(len(slope)) / length - slope, change).reshape(shape)
            if (state[rows] + step >= lowest).all():
                break
            length /= 3
        is_trace = state[rows] < 10 * _EMPTY * people
        is_growing = (is_trace & (step > 1e-6 * floor[rows]) & (floor[rows] > 0)).any()
        state[rows] = np.maximum(state[rows] + step, floor[rows])
        rest = np.where(state < 10 * _EMPTY * people, 0.0, state)
        if not rest.sum() < 1e15 * people:
            break
        if not is_growing and is_equilibrium(field, rest, free):
            return rest if rest[list(infected)].any() else None
    raise sparse_steady_states.no_endemic_state()


def is_stable(field: VectorField, state: Array, free: tuple[int, ...]) -> bool:
    """Whether no small disturbance grows. A conserved total only adds an eigenvalue of 0."""
    slope = field.slope(state).among(free)
    if slope.has_places and slope.size > 50:
        return sparse_steady_states.fastest_growth(slope) <= 1e-6
    rates = np.linalg.eigvals(slope.dense)
    growth = abs(1 + rates) - 1 if slope.is_stepped else rates.real
    return bool(growth.max() <= 1e-10 * abs(rates).max())
