"""The next-generation matrix of the pairwise model, which counts edges with an infected end.

An edge is new when someone is infected, and their other edges lead to the uninfected. All else
that happens along an edge belongs to V. For SIR, R0 is then the chance of transmission along an
edge times the mean excess degree.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sympy import Expr

from epidsl.analysis.numeric import steady_states
from epidsl.analysis.numeric.new_infections import Infection
from epidsl.analysis.numeric.next_generation import NextGeneration, dense_radius, require_no_imports
from epidsl.analysis.numeric.study import Study
from epidsl.diagnostics import Code, error
from epidsl.linalg.graphs import reachable
from epidsl.lowering import pairs
from epidsl.lowering.builder import Builder
from epidsl.lowering.rates import Rates
from epidsl.model.description import Description
from epidsl.runtime.arrays import Array

Pair = tuple[int, int]
Entries = dict[tuple[Pair, Pair], Any]


@dataclass(frozen=True)
class EdgeRates:
    """Numbers or formulas, at the disease-free state."""

    of_row: Sequence[Any]  # for a person, or for a contact, along one edge
    infectiousness: Mapping[tuple[int, int], Any]  # by row and joint state, where it is not 0
    onward: Callable[[int, int], Any]  # other edges to the second state, of a first met by an edge


def infectiousness(model: Description, infection: Infection) -> dict[tuple[int, int], Expr]:
    """For each row, and each infected state that drives it."""
    (layer,) = model.layers.values()
    return {
        (i, state): row.contact.infectiousness[state]
        for i, row in enumerate(model.transitions)
        if row.contact and row.source in layer.states
        for state in infection.states
        if state in layer.states and row.contact.infectiousness[state] != 0
    }


def edge_matrices(
    model: Description, infection: Infection, rates: EdgeRates
) -> tuple[list[list[Any]], list[list[Any]]]:
    """F and V, over the kinds of edge that an outbreak makes."""
    infected = infection.states
    healthy = [state for state in range(len(model.people.states)) if state not in infection.cured]
    new: Entries = defaultdict(int)
    transfers: Entries = defaultdict(int)
    for i, row in enumerate(model.transitions):
        source, target = row.source or 0, row.target
        for other in (*healthy, *infected) if source in (*healthy, *infected) else ():
            factor = rates.infectiousness.get((i, other), 0) if row.contact else 1
            if factor == 0 or (source not in infected and other not in infected):
                continue
            edge, rate = _pair(source, other), rates.of_row[i] * factor
            ends = 2 if source == other else 1
            transfers[edge, edge] += ends * rate
            if target is not None and (target in infected or other in infected):
                transfers[_pair(target, other), edge] -= ends * rate
            if row.contact and target in infected and source in healthy:
                for third in (third for third in healthy if rates.onward(source, third) != 0):
                    made = rate * rates.onward(source, third)
                    new[_pair(target, third), edge] += made * int(i in infection.rows)
                    transfers[_pair(target, third), edge] -= made * int(i not in infection.rows)
    kinds = reachable((made for made, _ in new), ((b, a) for a, b in transfers))
    first, second = ([[x[a, b] for b in kinds] for a in kinds] for x in (new, transfers))
    return first, second


def _pair(a: int, b: int) -> Pair:
    return min(a, b), max(a, b)


class PairStudy(Study):
    """Its states have a row for each pair of joint states, after those of the joint states."""

    @cached_property
    def _rows(self) -> dict[Pair, int]:
        first = len(self.model.people.states)
        return {pair: i for i, pair in enumerate(self.programs.system.pairs, start=first)}

    @cached_property
    def start(self) -> Array:
        cured = self.infection.cured
        state = steady_states.cure_all(self.field.initial(), cured)
        for (a, b), row in self._rows.items():
            if a in cured or b in cured:
                ends = list(itertools.product(cured.get(a, [a]), cured.get(b, [b])))
                for c, d in ends:  # an edge between equals counts both ways
                    share = (1 + (c == d)) / (1 + (a == b)) / len(ends)
                    state[self._rows[_pair(c, d)]] += state[row] * share
                state[row] = 0
        self.field.check(state)
        return state

    @cached_property
    def disease_free(self) -> Array:
        model, infection = self.model, self.infection
        if self.resident:
            raise _refused("cannot be linearised for a disease that invades another")
        if len({model.people.compartments[name] for name in infection.compartments}) > 1:
            message = "'pair' gives the R0 of only one disease"
            raise error(Code.BAD_OPTION, message, hint="use --disease")
        if not all(model.transitions[i].contact for i in infection.roles.entries):
            raise _refused("has an R0 only if every infection is written with 'by'")
        require_no_imports(self.field, self.start, infection.states)
        if self.at_start:
            return self.start
        free = steady_states.moving_states(model, infection.cured)
        of_pairs = (self._rows[x] for x in itertools.combinations_with_replacement(free, 2))
        return steady_states.settle(self.field.without_infection(), self.start, (*free, *of_pairs))

    @cached_property
    def r0(self) -> float:
        rates = self._edge_rates()
        self._require_linear(rates)
        new, transfers = edge_matrices(self.model, self.infection, rates)
        if not new:
            return 0.0
        matrices = np.array(new, float), np.array(transfers, float)
        rates_of_decay = np.linalg.eigvals(matrices[1]).real
        if rates_of_decay.min() < -1e-9 * rates_of_decay.max():
            raise self.unstable()
        return dense_radius(*matrices)

    @cached_property
    def generations(self) -> NextGeneration:
        raise _refused("gives R0, its thresholds and its elasticities, and no other derivation")

    def _edge_rates(self) -> EdgeRates:
        state, system, table = self.disease_free, self.programs.system, self.model.transitions
        builder, (layer,) = Builder(system), system.model.layers.values()
        rates, driven = Rates(builder), infectiousness(self.model, self.infection)
        weight = builder.contacts.weight(layer)
        results = [rates.rate(x) * rates.share(x) * (weight if x.contact else 1) for x in table]
        results += map(builder.lower, driven.values())
        program, field = builder.finish(results, checks=False), self.field.anew()
        values = field.results(program, state + 1e-40)[:, 0]
        nodes = field.system.inputs.nodes
        degrees = nodes.node_values(pairs.plain_network(builder), "degree")
        degree, people = system.classes(field.system.inputs).mean(degrees), field.people(state)
        ends, further = people @ degree, people @ (degree * (degree - 1))

        def onward(a: int, b: int) -> float:
            edges = state[self._rows[_pair(a, b)], 0] * len(nodes)
            return further[a] * edges / ends[a] ** 2 if ends[a] else 0.0

        of_contacts = dict(zip(driven, values[len(table) :], strict=True))
        return EdgeRates(list(values[: len(table)]), of_contacts, onward)

    def _require_linear(self, rates: EdgeRates) -> None:
        """The closure divides by those at risk, so they must be there before the outbreak."""
        table, infected = self.model.transitions, self.infection.states
        driven = {i for (i, _), value in rates.infectiousness.items() if value}
        active = [i for i, row in enumerate(table) if not row.contact or i in driven]
        moves = [(table[i].source, table[i].target) for i in active if rates.of_row[i]]
        for i in driven:
            source = table[i].source or 0
            is_empty = not self.disease_free[source].any()
            if rates.of_row[i] and is_empty and source in reachable(infected, moves):
                raise _refused(f"cannot linearise '{table[i].label}' at the disease-free state")

    def assumptions(self, with_cases: bool = False) -> list[str]:
        return [*super().assumptions(with_cases), "R0 counts edges that have an infected end."]


def _refused(reason: str) -> Exception:
    return error(Code.NOT_DERIVABLE, f"the engine 'pair' {reason}", hint="use the engine 'markov'")


def study_class(engine: str) -> type[Study]:
    return PairStudy if engine == "pair" else Study
