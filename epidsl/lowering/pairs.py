"""The compact pairwise model, for any compartments.

Beside each degree class's chance of being in each state, it follows the edges between each two
states, per node. A triple is closed as [ZXY] = [ZX][XY] <k(k - 1)>_X / (<k>_X^2 [X]). The pairs do
not depend on the class; each class carries its own equal copy, so that the state stays one array.
"""

from collections import defaultdict

import sympy
from sympy import Expr, S

from epidsl.diagnostics import Code, error
from epidsl.ir.functions import Min
from epidsl.ir.program import CLASS, Nonzero
from epidsl.ir.symbols import Reference
from epidsl.lowering.builder import Builder
from epidsl.lowering.rates import Rates
from epidsl.model.references import NodeValue


def plain_network(builder: Builder) -> str:
    (layer,) = builder.model.layers.values()
    name = layer.network or ""
    network = builder.system.inputs.nodes.networks[name]
    if network.is_weighted or network.is_directed:
        message = "the engine 'pair' needs a network without weights or directions"
        hint = "read it with weight = none, or use the engine 'markov'"
        raise error(Code.WRONG_ENGINE, message, builder.model.networks[name].place, hint)
    return name


def derivatives(rates: Rates) -> list[Expr]:
    builder = rates.builder
    (layer,) = builder.model.layers.values()
    degree = builder.lower(Reference("k", NodeValue(plain_network(builder), "degree")))
    states = range(len(builder.state))
    changes = [S.Zero] * (len(states) + len(builder.tallies))
    of_pairs: dict[tuple[int, int], Expr] = defaultdict(lambda: S.Zero)  # as their first node moves

    def pairs(a: int, b: int) -> Expr:
        return builder.pairs[min(a, b), max(a, b)]

    for row in builder.model.transitions:
        source, name = row.source or 0, builder.people.states[row.source or 0].name
        rate = rates.rate(row) * rates.share(row)
        hazard, beside = rate, [rate for _ in states]
        if row.contact:
            rate *= builder.contacts.weight(layer) * int(source in layer.states)
            values = [
                x * int(i in layer.states)
                for i, x in enumerate(rates.infectiousness(row, row.contact))
            ]
            ends = builder.sum(f"edge_ends_{name}", degree * builder.state[source], [CLASS])
            further = builder.sum(
                f"further_ends_{name}", degree * (degree - 1) * builder.state[source], [CLASS]
            )
            per_node = builder.extent(CLASS) / Nonzero(ends)
            met = sympy.Add(
                *(values[other] * Min(1, pairs(source, other) * per_node) for other in states)
            )
            per_edge = builder.define(f"force_per_edge_{name}", rate * met)
            hazard = degree * per_edge
            beside = [rate * values[other] + per_edge * further / Nonzero(ends) for other in states]
        flow = builder.define(rates.name(row), hazard * builder.state[source])
        moves = [(source, -1), *row.gains]
        for state, sign in moves:
            changes[state] += sign * flow
        for position, tally in enumerate(builder.system.tallies, start=len(states)):
            changes[position] += flow * int(tally.counts(row))
        for other in states:
            edge_flow = beside[other] * pairs(source, other)
            edge_flow = builder.define(
                f"{rates.name(row)}_beside_{builder.people.states[other].name}", edge_flow
            )
            for state, sign in moves:
                of_pairs[state, other] += sign * edge_flow
    return [*changes, *(of_pairs[a, b] + of_pairs[b, a] for a, b in builder.pairs)]
