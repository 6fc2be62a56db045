"""The initial state."""

from functools import partial

import numpy as np
import sympy
from sympy import Expr, S

from epidsl.model.description import Move, SetCount
from epidsl.model.functions import Equal, Greater, If, Less, Max
from epidsl.model.references import PATCH, axes_of
from epidsl.structure.inputs import Array, Inputs
from epidsl.symbolic import edges, pairs
from epidsl.symbolic.builder import Builder
from epidsl.symbolic.moments import MAX_PEOPLE, Moment, Spread
from epidsl.symbolic.moves import Moves
from epidsl.symbolic.neighbours import Neighbours
from epidsl.symbolic.program import CLASS, Depends, LinkSum, Program
from epidsl.symbolic.system import System


def initial_state(system: System) -> Program:
    """Its results are the rows of the state. It is made node by node, and then pooled."""
    moment = Moment(system.seen_by(system.place and PATCH))
    moment.state = [S.Zero] * len(moment.state)
    moment.state[0] = _nodes(moment) if system.people.are_nodes else _population(moment)
    rounded_up = S.Zero
    for line in system.model.initial:
        amount = moment.amount(line)
        if system.is_stochastic:
            what = f"the count for {line.label}, which rounds to no one,"
            moment.require(amount, what, line.place, low=S.Half, guard=Greater(amount, 0))
        count = moment.nearest(amount, line.each)
        if isinstance(line, SetCount):
            _give_outright(moment, line, count)
            continue
        sources = [moment.state[source] for source, _ in line.routes if source is not None]
        spread = _placed(moment, line, count, sources)
        most = moment.held(sources, spread) + rounded_up
        moment.require(amount, f"the count for {line.label}", line.place, high=most)
        moves = Moves(moment)
        moves.choose(line, count, spread)
        moves.depart()
        moves.arrive(line)
        # Earlier lines that were rounded up must not make a later one an error.
        rounded_up += moment.sum("rounded_up", Max(count - amount, 0), axes_of(count))
    state = moment.final_state()
    if system.place == CLASS:
        tallies = [S.Zero] * len(system.tallies)
        state = [*(_pooled(moment, x) for x in state), *tallies, *_pairs(moment, system, state)]
    return moment.finish(state)


def _population(moment: Moment) -> Expr:
    system, name = moment.system, moment.model.population
    if name is None:
        return S.Zero
    parameter = moment.model.parameters[name]
    population = moment.parameter(parameter)
    high = S(MAX_PEOPLE) if system.is_stochastic else S.Infinity
    moment.require(population, "the population", parameter.place, high=high)
    population /= sympy.Mul(*(moment.extent(a) for a in system.axes if a not in parameter.axes))
    if not system.is_stochastic:
        return population
    total = moment.nearest(moment.sum("everyone", population, system.axes), ())
    return moment.share_out("people", "apportion", total, [population], Spread())[0]


def _nodes(moment: Moment) -> Expr:
    """One person at each, in the groups that its columns give, and otherwise in any."""
    known = tuple(moment.system.inputs.places.groups)
    person = moment.load("one_each", (PATCH,), lambda inputs: np.ones(len(inputs.places)))
    for axis in known:
        person *= moment.load(f"{axis}.of_node", (PATCH, axis), partial(_membership, axis))
    return moment.share_out("people", "scatter", person, [S.One], Spread(each=(PATCH, *known)))[0]


def _membership(axis: str, inputs: Inputs) -> Array:
    return np.eye(len(inputs.labels(axis)))[inputs.places.groups[axis]]


def _placed(moment: Moment, line: Move | SetCount, count: Expr, sources: list[Expr]) -> Spread:
    placement = line.placement
    labels = line.labels if isinstance(line, Move) else line.cohort.labels
    spread = Spread(labels, line.each, moment.lower(placement.where))
    if placement.ranked == "degree":
        score = moment.load("degree", (PATCH,), lambda inputs: inputs.places.degree)
        return Spread(labels, line.each, spread.where, "highest", score)
    if placement.ranked:
        from epidsl.structure.links import acquaintance

        score = moment.load("acquaintance", (PATCH,), lambda inputs: acquaintance(inputs.places))
        return Spread(labels, line.each, spread.where, "likeliest", score)
    if not placement.in_one_patch:
        return spread
    is_fit = spread.where
    if sources:
        held = moment.held(sources, Spread(labels, (PATCH, *line.each)))
        is_fit *= Equal(moment.sum("short", Less(held * (1 + 1e-12), count), line.each), 0)
    what = f"the number of patches with enough people for {line.label}"
    moment.require(moment.sum("fit", is_fit, [PATCH]), what, line.place, low=S.One)
    (chosen,) = moment.drawn("chosen_patch", "choose_one", S.One, [is_fit], (PATCH,), (PATCH,))
    return Spread(labels, line.each, chosen)


def _give_outright(moment: Moment, line: SetCount, count: Expr) -> None:
    spread = _placed(moment, line, count, [])
    what = f"the number of places for {line.label}"
    if spread.where != 1:
        moment.require(moment.sum("fit", spread.where, [PATCH]), what, line.place, low=S.One)
    (people,) = moment.share_out(f"into_{line.label}", "apportion", count, [S.One], spread)
    is_set = moment.mask(spread.labels) * spread.where
    moment.state[line.entry] = If(is_set, people, moment.state[line.entry])


def _pooled(moment: Moment, people: Expr) -> Expr:
    """The mean over each class's nodes."""
    if PATCH not in axes_of(people):
        return people
    system = moment.system
    links = edges.declare(moment, "members", lambda inputs: system.classes(inputs).members())
    term = edges.value(moment, links, "weight") * edges.far(moment.define("people", people))
    target = moment.variable("pooled", axes_of(people) - {PATCH} | {CLASS}, Depends.STATE)
    return moment.emit(LinkSum((target,), (term,), links))


def _pairs(moment: Builder, system: System, state: list[Expr]) -> list[Expr]:
    """The edges between each two states, per node, were the nodes' states independent."""
    if not system.pairs:
        return []
    neighbours = Neighbours(moment, pairs.plain_network(moment))
    beside = [x if x == 0 else neighbours.weighted(moment.define("people", x)) for x in state]
    return [
        moment.sum("pairs", state[a] * beside[b], [PATCH]) / moment.extent(PATCH)
        for a, b in system.pairs
    ]
