"""Equilibria of models with many nodes or patches, found with sparse solves."""

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from epidsl.analysis.numeric.jacobians import Jacobian
from epidsl.analysis.numeric.vector_field import VectorField
from epidsl.diagnostics import Code, ModelError, error
from epidsl.linalg.sparse_systems import Solver
from epidsl.runtime.arrays import Array


def linear_limit(field: VectorField, start: Array, free: tuple[int, ...]) -> Array | None:
    """Where the dynamics lead, if they are linear all the way.

    Implicit Euler steps of any length keep every conserved total, in each part of a network, and
    damp what oscillates. Their length grows until the slowest mixing has done its work.
    """
    rows, state, slope = list(free), start.copy(), field.slope(start).among(free)
    found, scale, shape = slope.sparse(), _largest_place(start), start[rows].shape
    matrix = found.matrix
    if found.is_whole:
        matrix = _conserving(matrix, field.people(np.ones(shape)).ravel(), slope.is_stepped)
    apply = matrix.dot if found.is_whole else slope.__matmul__
    people, change = start[rows].ravel(), field.change(start)[rows].ravel()
    rate = fastest = abs(matrix.diagonal()).max()
    rounding = 1e-14 * scale * (slope.is_stepped or fastest)
    inflow = change - apply(people)
    inflow[abs(inflow) < rounding] = 0
    for _ in range(24 if rate else 0):
        shifted = rate * eye_array(len(people), format="csr") - matrix
        whole = None if found.is_whole else lambda x, rate=rate: rate * x - apply(x)
        try:
            step = Solver(shifted, slope.cells, whole)(apply(people) + inflow)
        except np.linalg.LinAlgError:
            return None
        people = people + step
        scale = max(scale, people.max())
        noise = scale * (1e-11 + 1e-15 * fastest / rate)
        state[rows] = np.where(people > 1e-13 * scale, people, 0.0).reshape(shape)
        gap = abs(field.change(state)[rows].ravel() - apply(people) - inflow).max()
        if people.min() < -100 * noise or gap > 1e-6 * abs(change).max() + 100 * rounding:
            return None
        if abs(step).max() < noise:
            return state
        rate /= 8
    return None


def _conserving(matrix: csr_array, sizes: Array, is_stepped: bool) -> csr_array:
    """A step's (1 - p) - 1 rounds a small p, which over a long time would lose people."""
    lost = sizes @ matrix / sizes
    rounding = 1e-14 * (is_stepped + abs(matrix.diagonal()))
    return matrix - diags_array(np.where(abs(lost) < rounding, lost, 0.0))


def oscillates(field: VectorField, start: Array, rest: Array, free: tuple[int, ...]) -> bool:
    """Whether people swap between two sides of a network in every step, in unequal numbers."""
    gap = (start - rest)[list(free)]
    if abs(gap).max() <= 1e-9 * rest.max():
        return False
    step = field.slope(rest).among(free).sparse().matrix + eye_array(gap.size)
    links = abs(step) > 1e-12
    # In two copies joined crosswise, a node's copies fall apart just if all cycles are even.
    count, side = connected_components(block_array([[None, links], [links, None]]), directed=False)
    sums = np.bincount(side[: gap.size], field.people(gap).ravel(), count)
    is_split = side[: gap.size] != side[gap.size :]
    is_moving = links.diagonal() < links.sum(axis=0)
    return bool((abs(sums[side[: gap.size]])[is_split & is_moving] > 1e-8 * rest.sum()).any())


def _largest_place(state: Array) -> float:
    return float(state.sum(axis=0).max())


def no_endemic_state() -> ModelError:
    return error(Code.NOT_DERIVABLE, "no equilibrium was found with the infection present")


def endemic_state(
    field: VectorField, start: Array, infected: tuple[int, ...], free: tuple[int, ...]
) -> Array | None:
    """None if the infection dies out. Rest is judged by the step, as far nodes may hold traces."""
    rows, state, scale, length = list(free), start.copy(), _largest_place(start), 0.0
    for _ in range(300):
        slope, change = field.slope(state).among(free), field.change(state)[rows]
        longest = 1e6 / (abs(slope.diagonal).max() or 1.0)
        # A step that outlasts the growth of the infected would have no meaningful solution.
        growth = (change / (state[rows] + 1e-6 * scale))[np.isin(rows, infected)].max()
        length = min(3 * length or 1e-6 * longest, longest, 0.5 / max(growth, 1e-300))
        while (step := _implicit_step(slope, state[rows], change, length)) is None:
            if (length := length / 4) < 1e-12 * longest:
                raise no_endemic_state()
        state[rows] = np.maximum(state[rows] + step, 0)
        if length == longest and abs(step).max() < 1e-9 * scale:
            return state if state[list(infected)].max() > 1e-8 * scale else None
    raise no_endemic_state()


def _implicit_step(slope: Jacobian, state: Array, change: Array, length: float) -> Array | None:
    """None if it is so long that it makes a count negative."""
    slack = max(length * abs(slope.diagonal).max(), 1.0)  # the next step mends what this one misses
    try:
        step = slope.solver(1 / length, slack)(change.ravel()).reshape(state.shape)
    except np.linalg.LinAlgError:
        return None
    return (
        step
        if (state + step).min() >= -1e-10 * state.max() - 1e-12 * slack * abs(step).max()
        else None
    )


def fastest_growth(slope: Jacobian) -> float:
    """In one step, or in the time that the quickest change takes."""
    unit = 1.0 if slope.is_stepped else abs(slope.diagonal).max() or 1.0
    step = LinearOperator((slope.size,) * 2, lambda x: x + slope @ x / unit, dtype=float)
    start = slope @ np.random.default_rng(0).normal(size=slope.size)  # keeps conserved totals
    which = "LM" if slope.is_stepped else "LR"
    try:
        (root,), _ = eigs(step, 1, which=which, v0=start, ncv=30, tol=1e-7, maxiter=200)
    except ArpackError:
        message = "the stability of the endemic state could not be determined"
        raise error(Code.NOT_DERIVABLE, message) from None
    return float(abs(root) if slope.is_stepped else root.real) - 1
