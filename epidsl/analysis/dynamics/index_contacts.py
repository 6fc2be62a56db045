"""Contacts and travel in index notation, as each engine has them.

This follows the published equations and not lowering/contacts.py, so that it is an independent
check: test_index_notation.py evaluates what is printed, and compares it with the engines.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import sympy
from sympy import Expr, S, Symbol

from epidsl.analysis.dynamics.index_notation import Indices, Who, product_over, sum_over
from epidsl.ir.functions import Greater
from epidsl.ir.symbols import PATCH
from epidsl.model.description import ContactLayer, Transition, TravelLayer
from epidsl.model.references import Contacts

Held = Callable[[int, Who], Expr]


class IndexedContacts(Indices):
    """Under commuting, `who` is at the patch where the meeting is, and not at home."""

    def contacts(self, counted: Contacts, who: Who) -> Expr:
        return self.exposure(counted.values, counted.layers, S.One, who)

    def _contact(self, layer: ContactLayer, who: Who) -> tuple[Who, Who]:
        """The indices to sum over, and all those of the contact."""
        others = self.other(self.axes if self.people.are_nodes else self.groups, who)
        return others, {**who, **others}

    def _chance(self, factor: Expr, layer: ContactLayer, who: Who, contact: Who) -> Expr:
        """b w, but for the network's own part."""
        weight = self.write(factor * layer.weight * layer.taking_part, who, contact)
        weight *= self.write(layer.taking_part, contact)
        if layer.per is None:
            return weight
        met = {axis: contact[axis] for axis in (*self.people.local, *layer.per)}
        return weight / (self._living_present(met) if self.model.commutes else self.living(met))

    def _shed(
        self, values: Sequence[Expr], layer: ContactLayer, who: Who, contact: Who, held: Held
    ) -> Expr:
        states = (state for state in layer.states if values[state] != 0)
        return sympy.Add(*(self.write(values[s], who, contact) * held(s, contact) for s in states))

    def exposure(
        self, values: Sequence[Expr], layers: Sequence[str], factor: Expr, who: Who
    ) -> Expr:
        """factor * sum_j w_ij c_j"""
        total = S.Zero
        for layer in (self.model.layers[name] for name in layers):
            others, contact = self._contact(layer, who)
            chance = self._chance(factor, layer, who, contact)
            if layer.network is None:
                held: Held = self._present if self.model.commutes else self.held
                total += self.over_everyone(
                    chance * self._shed(values, layer, who, contact, held), others
                )
                continue
            count, weight, held, over = self._neighbours(layer.network, who, contact)
            shed = self._shed(values, layer, who, contact, held)
            total += sum_over(count * weight * chance * shed, *over, *self._groups_of(others))
        return total

    def _groups_of(self, others: Who) -> list[str]:
        return [index for axis, index in others.items() if axis != PATCH]

    def escape(self, row: Transition, who: Who) -> Expr:
        """The chance that no contact succeeds, or with 'any', that no neighbour is infectious."""
        assert row.contact
        values, escape = row.contact.infectiousness, S.One
        for layer in (self.model.layers[name] for name in self.model.layers_of(row)):
            others, contact = self._contact(layer, who)
            chance = self._chance(row.rate, layer, who, contact)
            if layer.network is None:
                escape *= self._escape_all(values, layer, chance, who)
                continue
            count, weight, held, over = self._neighbours(layer.network, who, contact)
            if row.contact.is_any:
                is_open = self._chance(S.One, layer, who, contact)
                chance = Greater(is_open, 0)
                is_weighted = self.inputs.nodes.networks[layer.network].is_weighted
                weight = S.One if self.is_pooled else Greater(weight, 0) if is_weighted else weight
            shed = self._shed(values, layer, who, contact, held)
            each = sum_over(chance * weight * shed, *self._groups_of(others))
            escape *= product_over((1 - each) ** count, *over)
        return escape

    def _escape_all(
        self, values: Sequence[Expr], layer: ContactLayer, chance: Expr, who: Who
    ) -> Expr:
        others, contact = self._contact(layer, who)
        held: Held = self.held
        if self.model.commutes:
            others = {**self.other([PATCH], self.own, who), **others}

            def held(state: int, _: Who) -> Expr:
                home = {**contact, **others}
                return self.whereabouts(state, home, who[PATCH]) * self.held(state, home)

        shed = self._shed(values, layer, who, contact, held)
        met = sympy.factor_terms(sympy.Add(*(held(state, contact) for state in layer.states)))
        if layer.states == self.people.living:
            home = {**contact, **others}
            everyone = sympy.Add(*(self.held(state, home) for state in layer.states))
            met = met.xreplace({everyone: self.living(home)})
        each = 1 - chance * (sympy.factor_terms(shed) / met)
        if PATCH in others and self.is_pooled:
            met *= self.class_size(others[PATCH])
        return product_over(each**met, *others.values())

    def _neighbours(
        self, network: str, who: Who, contact: Who
    ) -> tuple[Expr, Expr, Held, list[str]]:
        """How many there are, the weight of each, their state, and the indices to run over."""
        drawn, spec = self.inputs.nodes.networks[network], self.model.networks[network]
        if not self.is_pooled:
            ends = [who[PATCH], contact[PATCH]][:: -1 if drawn.is_directed else 1]
            note = f"{{}}[u, v] is the weight of the edge from u to v in '{network}', or 0."
            own = [who[spec.axis]] if spec.axis else []
            return (
                S.One,
                self.given(self.of_network("A", network), [*ends, *own], note),
                self.held,
                [contact[PATCH]],
            )
        if self.in_totals:
            return self._in_totals(network)

        def theta(state: int, contact: Who) -> Expr:
            name = self.of_network(f"Theta_{self.people.states[state].name}", network)
            at = {a: x for a, x in contact.items() if a != PATCH or not self.is_plain(network)}
            return self.defined(name, at, lambda own: self._edge_ends(network, state, own))

        if self.is_plain(network):
            return Symbol(who[PATCH]), S.One, theta, []
        ends = [who[PATCH], contact[PATCH]]
        note = f"{{}}[a, b] counts the neighbours in '{network}' of a class a node in the cohort b:"
        note += " the nodes that start in the same groups, named after their first class."
        count = self.given(self.of_network("links", network), ends, note)
        weight = S.One
        if drawn.is_weighted:
            weight = self.given(
                self.of_network("W", network), ends, "{} is the mean weight of those edges."
            )
        return count, weight, theta, [contact[PATCH]]

    def _in_totals(self, network: str) -> tuple[Expr, Expr, Held, list[str]]:
        is_whole = len(self.people.living) == len(self.people.states) and all(
            len(row.losses) == len(row.gains) == 1 for row in self.model.transitions
        )
        nodes = self.living({}) if is_whole else self.given("n", [], "{} is the number of nodes.")
        count = self.given(
            self.of_network("k_mean", network), [], f"{{}} is the mean degree of '{network}'."
        )
        weight = S.One
        if self.inputs.nodes.networks[network].is_weighted:
            weight = self.given(
                self.of_network("w_mean", network), [], "{} is the mean weight of an edge."
            )
        return count, weight, lambda state, who: self.held(state, who) / nodes, []

    def _edge_ends(self, network: str, state: int, who: Who) -> Expr:
        """The chance that an edge leads to someone in a state."""
        degree = self.other([PATCH], who)[PATCH]
        people = self.held(state, {**who, PATCH: degree})
        if self.is_plain(network):
            share = Symbol(degree) * self.share_of_degree(degree) / self.mean_degree()
        else:
            note = "{}[b, a] is the share of the weight from the cohort b that comes from class a."
            share = self.given(self.of_network("Q", network), [who[PATCH], degree], note)
        return sum_over(share * people, degree)

    # Travel

    def _route(self, layer: TravelLayer, who: Who, goal: str) -> Symbol:
        axis = self.model.networks[layer.network].axis
        note = f"{{}}[u, v] is the share of the trips from u in '{layer.network}' that go to v."
        if self.is_pooled:
            note = "{}[a, b] is the share of those who leave class a that go to class b."
        indices = [who[PATCH], goal, *([who[axis]] if axis else [])]
        return self.given(self.of_network("T", layer.network), indices, note)

    def _leaving(self, layer: TravelLayer, who: Who) -> Expr:
        """Who has no link stays."""
        rate = self.write(layer.rate * layer.taking_part, who)
        if all(m.sum(axis=1).all() for m in self.inputs.nodes.matrices(layer.network)):
            return rate
        goal = self.other([PATCH], who, self.other([PATCH], who))[PATCH]
        return rate * sum_over(self._route(layer, who, goal), goal)

    def whereabouts(self, state: int, who: Who, patch: str) -> Expr:
        """The chance that a resident is in a patch."""
        layers = [layer for layer in self.model.commutes if state in layer.states]
        if not layers:
            return self.same(who[PATCH], patch)
        is_usual = len(layers) == len(self.model.commutes)
        name = self.name("_".join(["G", *(() if is_usual else (layer.name for layer in layers))]))

        def at(home: Who, goal: str) -> Symbol:
            return self.symbol(name, [home[PATCH], goal, *(home[axis] for axis in self.groups)])

        own, goal = self.own, self.other([PATCH], self.own)[PATCH]
        away = sympy.Add(*(self._leaving(layer, own) for layer in layers))
        trips = (
            self.write(x.rate * x.taking_part, own) * self._route(x, own, goal) for x in layers
        )
        self.definitions[at(own, goal)] = (1 - away) * self.same(own[PATCH], goal) + sympy.Add(
            *trips
        )
        return at(who, patch)

    def _visitors(self, states: Sequence[int], who: Who) -> Expr:
        others = self.other([PATCH, *({*self.groups} - {*who})], who)
        home = {**who, **others}
        terms = (self.whereabouts(s, home, who[PATCH]) * self.held(s, home) for s in states)
        return sum_over(sympy.factor_terms(sympy.Add(*terms)), *others.values())

    def _present(self, state: int, who: Who) -> Expr:
        name = f"{self.people.states[state].name}_present"
        return self.defined(name, who, lambda own: self._visitors([state], own))

    def _living_present(self, who: Who) -> Expr:
        name = "_".join(["N_present", *(axis for axis in who if axis != PATCH)])
        return self.defined(name, who, lambda own: self._visitors(self.people.living, own))

    def migration(self, state: int, held: Held, who: Who) -> Expr:
        """Arrivals less departures."""
        there = {**who, **self.other([PATCH], who)}
        near, far, change = who[PATCH], there[PATCH], S.Zero
        for layer in (layer for layer in self.model.migrations if state in layer.states):
            rate = layer.rate * layer.taking_part
            if layer.is_per_link:
                arriving = self._link(layer, there, near) * self.write(rate, there, who)
                leaving = sum_over(self._link(layer, who, far) * self.write(rate, who, there), far)
            elif self.is_pooled and self.is_plain(layer.network):
                share = Symbol(near) * self.share_of_degree(far) / self.mean_degree()
                has_links = self.inputs.nodes.degree.all()
                arriving = (
                    share * self.write(rate, there) * (1 if has_links else Greater(Symbol(far), 0))
                )
                leaving = self.write(rate, who) * (1 if has_links else Greater(Symbol(near), 0))
            else:
                arriving = self._route(layer, there, near) * self.write(rate, there)
                leaving = self._leaving(layer, who)
                if self.is_pooled:
                    arriving *= self.class_size(far) / self.class_size(near)
            change += sum_over(arriving * held(state, there), far) - leaving * held(state, who)
        return change

    def _link(self, layer: TravelLayer, who: Who, goal: str) -> Symbol:
        axis = self.model.networks[layer.network].axis
        note = f"{{}}[u, v] is 1 where '{layer.network}' has a link from u to v, and otherwise 0."
        indices = [who[PATCH], goal, *([who[axis]] if axis else [])]
        return self.given(self.of_network("A", layer.network), indices, note)
