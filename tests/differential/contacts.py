"""Who meets whom, pair by pair. Arrays run over the contact j, the person i, and the runs."""

import numpy as np

from differential.description import Layer
from differential.expressions import weights
from differential.people import People, ratio


def admitted(layer, people):
    """The living who have, of each disease and axis after `for`, one of the states or labels."""
    labels, found = people.model.labels, people.are("N")
    for axis in {labels[name][0] for name in layer.only}:
        found = found & np.any([people.are(x) for x in layer.only if labels[x][0] == axis], 0)
    return found


def links(model, layer, person, source, target):
    """The weight of an edge, in the network of the person's own group."""
    axis, matrix = model.networks[layer.over].axis, weights(model, layer.over)
    if layer.kind == "network":
        matrix = matrix * (1 - np.eye(len(model.patches)))
    if model.pooling == "degree":
        k = matrix.sum(2, keepdims=True)
        matrix = k * k.mT / k.sum()
    elif model.pooling == "ode":
        kinds = [[x[i] for x in model.node_groups.values()] for i in range(len(model.patches))]
        alike = np.array([[one == other for one in kinds] for other in kinds])
        mean = alike / alike.sum(0)
        matrix = mean @ matrix @ mean
    return matrix[person.traits[axis] if axis else 0, source, target]


def destinations(scope, *kinds):
    """For each patch, each person's rate or chance of going there along these layers."""
    model, person = scope.model, scope.person
    home, patches = person.traits["patch"], range(len(model.axes["patch"]))
    going = [0.0 for _ in patches]
    for layer in model.layers_of(*kinds):
        outward = [links(model, layer, person, home, there) for there in patches]
        for there, weight in enumerate(outward):
            pace = scope.but(link=(there, weight))(layer.factor)
            share = weight > 0 if layer.kind == "each" else ratio(weight, sum(outward))
            going[there] = going[there] + pace * share * admitted(layer, person)
    return going


def whereabouts(scope):
    """For each patch, the share of the day, or the chance, that each person is there."""
    away, home = destinations(scope, "commute"), scope.person.traits["patch"]
    return [share + (home == there) * (1 - sum(away)) for there, share in enumerate(away)]


class Meeting:
    """The people present meet the person of a scope. Their `patch` is where they now are."""

    def __init__(self, scope, present):
        self.model, self.present = scope.model, present
        traits = {name: x[:, None] for name, x in present.traits.items()}
        self.contact = People(self.model, traits, present.weight[:, None])
        self.scope = scope.but(contact=self.contact, contacts=self.exposure)

    def layers(self, via=()):
        layers = self.model.layers_of("everyone", "matrix", "network")
        even = Layer("", "density" if self.model.is_density else "everyone", "")
        return [layer for layer in layers if not via or layer.name in via] or [even]

    def weight(self, layer, b=1, c=1):
        """b w_ij c_j"""
        scope, person, contact = self.scope, self.scope.person, self.contact
        here, there = person.traits["patch"], contact.traits["patch"]
        b, c = b * scope(layer.factor) * admitted(layer, person), c * admitted(layer, contact)
        if layer.kind == "network":
            return b * c * links(self.model, layer, person, there, here)
        is_near = self.model.has_nodes or not self.model.patches or there == here
        if layer.kind == "matrix":
            b = b * (self.reciprocal(layer.over) if layer.is_reciprocal else scope(layer.over))
        return b * ratio(c, self.divisor(layer)) * is_near

    def reciprocal(self, name):
        """The mean of the total contacts there and back, for each person of the population."""
        model, person = self.model, self.scope.person
        (axis, _), population = model.parameters[name].axes, model.population
        matrix, sizes = np.array(model.parameters[name].value), np.array(population.value)
        own, other = person.traits[axis], self.contact.traits[axis]
        kept = [x for x in population.axes if x in (axis, "patch")]
        sizes = sizes.sum(tuple(i for i, x in enumerate(population.axes) if x not in kept))
        mine, theirs = (
            sizes[tuple(label if x == axis else person.traits[x] for x in kept)]
            if axis in kept
            else 1
            for label in (own, other)
        )
        total = (matrix[own, other] * mine + matrix[other, own] * theirs) / 2
        return np.where(mine * theirs > 0, ratio(total, mine), matrix[own, other])

    def divisor(self, layer):
        """The N in w_ij: the living who are present, of the contact's group for a matrix."""
        if layer.kind not in ("everyone", "matrix"):
            return 1
        among = (
            "N" if layer.kind == "everyone" else f"N[{self.model.parameters[layer.over].axes[0]}]"
        )
        living = self.scope.but(counted=self.present, person=self.present)(among)
        return (living * np.ones(self.present.weight.shape))[:, None]

    def infectiousness(self, by):
        """c_j"""
        return self.scope.but(counted=None, person=self.contact)(by)

    def exposure(self, by, b=1, via=()):
        """b sum_j w_ij c_j"""
        c = self.infectiousness(by) * self.contact.weight
        return sum(self.weight(layer, b, c).sum(0) for layer in self.layers(via))

    def any_neighbour(self, rule):
        """`b`, times the chance that some neighbour is infectious."""
        is_edge = sum(self.weight(layer) for layer in self.layers(rule.via)) > 0
        chances = is_edge * (self.infectiousness(rule.by) > 0) * self.contact.weight
        return self.scope(rule.rate) * (1 - (1 - self.present.by_node(chances)).prod(0))

    def hazard(self, rule):
        if not rule.by:
            return self.scope(rule.rate)
        if rule.is_any:
            return self.any_neighbour(rule)
        return self.exposure(rule.by, self.scope(rule.rate), rule.via)

    def hazard_of_step(self, rule):
        """-log(1 - P), where P is the chance in a discrete step."""
        if rule.is_any:
            return minus_log_escape(self.any_neighbour(rule))
        hazard, many, present = 0, self.contact.weight, self.present
        c = self.infectiousness(rule.by) * np.ones(many.shape)
        for layer in self.layers(rule.via):
            bw = self.weight(layer, self.scope(rule.rate))
            if layer.kind == "network":
                hazard = hazard + minus_log_escape(present.by_node(bw * c * many)).sum(0)
            else:
                mean = present.mean_among(admitted(layer, present), c)
                unit = np.minimum(1, self.divisor(layer))  # less than one person is one contact
                hazard = hazard + (minus_log_escape(bw * mean * unit) * ratio(many, unit)).sum(0)
        return hazard


def minus_log_escape(chance):
    return -np.log1p(-np.minimum(chance, 1 - 1e-16))


def over_the_day(scope, measure):
    """A measure of a meeting, averaged over the patches in which a person spends the day."""
    residents = scope.counted
    if not scope.model.layers_of("commute"):
        return measure(Meeting(scope, residents))
    mine, theirs = whereabouts(scope), whereabouts(scope.but(person=residents))
    mean = 0
    for patch, (share, shares) in enumerate(zip(mine, theirs, strict=True)):
        place = np.full(residents.traits["patch"].shape, patch)
        present = residents.like(residents.weight * shares, patch=place)
        mean = mean + share * measure(Meeting(scope.about({"patch": patch}), present))
    return mean
