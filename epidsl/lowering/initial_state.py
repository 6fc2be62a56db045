"""The initial state."""

from functools import partial

import numpy as np
import sympy
from sympy import Expr, S

from epidsl.ir.functions import Equal, Greater, If, Less, Max
from epidsl.ir.program import CLASS, Depends, LinkSum, Program, far
from epidsl.ir.symbols import PATCH, axes_of
from epidsl.lowering import edges, pairs
from epidsl.lowering.actions import MAX_PEOPLE, ActionBuilder, Spread
from epidsl.lowering.builder import Builder
from epidsl.lowering.moves import Moves
from epidsl.lowering.neighbours import Neighbours
from epidsl.lowering.system import System
from epidsl.model.description import Move, SetCount
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs


def initial_state(system: System) -> Program:
    """Its results are the rows of the state. It is made node by node, and then pooled."""
    builder = ActionBuilder(system.seen_by(system.node_axis and PATCH))
    builder.state = [S.Zero] * len(builder.state)
    builder.state[0] = _nodes(builder) if system.people.are_nodes else _population(builder)
    rounded_up = S.Zero
    for line in system.model.initial:
        amount = builder.amount(line)
        if system.is_stochastic:
            what = f"the count for {line.label}, which a stochastic engine rounds to no one,"
            builder.require(amount, what, line.place, low=S.Half, guard=Greater(amount, 0))
        count = builder.nearest(amount, line.each)
        if isinstance(line, SetCount):
            _set_directly(builder, line, count)
            continue
        sources = [builder.state[source] for source, _ in line.routes if source is not None]
        spread = _placed(builder, line, count, sources)
        most = builder.held(sources, spread) + rounded_up
        builder.require(amount, f"the count for {line.label}", line.place, high=most)
        moves = Moves(builder)
        moves.choose(line, count, spread)
        moves.depart()
        moves.arrive(line)
        # Earlier lines that were rounded up must not make a later one an error.
        rounded_up += builder.sum("rounded_up", Max(count - amount, 0), axes_of(count))
    state = builder.final_state()
    if system.node_axis == CLASS:
        tallies = [S.Zero] * len(system.tallies)
        state = [*(_pooled(builder, x) for x in state), *tallies, *_pairs(builder, system, state)]
    return builder.finish(state)


def _population(builder: ActionBuilder) -> Expr:
    system, name = builder.system, builder.model.population
    if name is None:
        return S.Zero
    parameter = builder.model.parameters[name]
    population = builder.parameter(parameter)
    high = S(MAX_PEOPLE) if system.is_stochastic else S.Infinity
    builder.require(population, "the population", parameter.place, high=high)
    population /= sympy.Mul(*(builder.extent(a) for a in system.axes if a not in parameter.axes))
    if not system.is_stochastic:
        return population
    total = builder.nearest(builder.sum("everyone", population, system.axes), ())
    return builder.share_out("people", "apportion", total, [population], Spread())[0]


def _nodes(builder: ActionBuilder) -> Expr:
    """One person at each, in the groups that its columns give, and otherwise in any."""
    known = tuple(builder.system.inputs.nodes.groups)
    person = builder.load("one_each", (PATCH,), lambda inputs: np.ones(len(inputs.nodes)))
    for axis in known:
        person *= builder.load(f"{axis}.of_node", (PATCH, axis), partial(_membership, axis))
    return builder.share_out("people", "scatter", person, [S.One], Spread(each=(PATCH, *known)))[0]


def _membership(axis: str, inputs: Inputs) -> Array:
    return np.eye(len(inputs.labels(axis)))[inputs.nodes.groups[axis]]


def _placed(
    builder: ActionBuilder, line: Move | SetCount, count: Expr, sources: list[Expr]
) -> Spread:
    placement = line.placement
    labels = line.labels if isinstance(line, Move) else line.cohort.labels
    spread = Spread(labels, line.each, builder.lower(placement.where))
    if placement.ranked == "degree":
        score = builder.load("degree", (PATCH,), lambda inputs: inputs.nodes.degree)
        return Spread(labels, line.each, spread.where, "highest", score)
    if placement.ranked:
        from epidsl.structure.links import acquaintance

        score = builder.load("acquaintance", (PATCH,), lambda inputs: acquaintance(inputs.nodes))
        return Spread(labels, line.each, spread.where, "likeliest", score)
    if not placement.in_one_patch:
        return spread
    is_fit = spread.where
    if sources:
        held = builder.held(sources, Spread(labels, (PATCH, *line.each)))
        is_fit *= Equal(builder.sum("short", Less(held * (1 + 1e-12), count), line.each), 0)
    what = f"the number of patches with enough people for {line.label}"
    builder.require(builder.sum("fit", is_fit, [PATCH]), what, line.place, low=S.One)
    (chosen,) = builder.drawn("chosen_patch", "choose_one", S.One, [is_fit], (PATCH,), (PATCH,))
    return Spread(labels, line.each, chosen)


def _set_directly(builder: ActionBuilder, line: SetCount, count: Expr) -> None:
    spread = _placed(builder, line, count, [])
    what = f"the number of places for {line.label}"
    if spread.where != 1:
        builder.require(builder.sum("fit", spread.where, [PATCH]), what, line.place, low=S.One)
    (people,) = builder.share_out(f"into_{line.label}", "apportion", count, [S.One], spread)
    is_set = builder.mask(spread.labels) * spread.where
    builder.state[line.entry] = If(is_set, people, builder.state[line.entry])


def _pooled(builder: ActionBuilder, people: Expr) -> Expr:
    """The mean over each class's nodes."""
    if PATCH not in axes_of(people):
        return people
    system = builder.system
    links = edges.declare(builder, "members", lambda inputs: system.classes(inputs).members())
    term = edges.value(builder, links, "weight") * far(builder.define("people", people))
    target = builder.variable("pooled", axes_of(people) - {PATCH} | {CLASS}, Depends.STATE)
    return builder.emit(LinkSum((target,), (term,), links))


def _pairs(builder: Builder, system: System, state: list[Expr]) -> list[Expr]:
    """The edges between each two states, per node, were the nodes' states independent."""
    if not system.pairs:
        return []
    neighbours = Neighbours(builder, pairs.plain_network(builder))
    beside = [x if x == 0 else neighbours.weighted(builder.define("people", x)) for x in state]
    return [
        builder.sum("pairs", state[a] * beside[b], [PATCH]) / builder.extent(PATCH)
        for a, b in system.pairs
    ]
