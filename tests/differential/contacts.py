"""Who meets whom, pair by pair. Arrays run over the contact j, the person i, and the runs."""

import numpy as np

from differential.description import Layer
from differential.expressions import weights
from differential.people import People, ratio


def admitted(layer, people):
    """The living who have one of the compartments, and one of the labels, after `for`."""
    model, found = people.model, people.are("N")
    for kinds in (model.diseases, model.groups):
        if named := [name for name in layer.only if model.labels[name][0] in kinds]:
            found = found & np.any([people.are(name) for name in named], 0)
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
            going[there] = going[there] + pace * share * admitted(layer, person) * (home != there)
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
        self.scope = scope.but(contact=self.contact)

    def layers(self, via=()):
        layers = self.model.layers_of("everyone", "matrix", "network")
        even = Layer("", "density" if self.model.is_density else "everyone", "")
        return [layer for layer in layers if not via or layer.name in via] or [even]

    def weight(self, layer):
        """w_ij"""
        scope, person, contact = self.scope, self.scope.person, self.contact
        here, there = person.traits["patch"], contact.traits["patch"]
        w = scope(layer.factor) * admitted(layer, person) * admitted(layer, contact)
        if layer.kind == "network":
            return w * links(self.model, layer, person, there, here)
        if not self.model.has_nodes:
            w = w * (there == here)
        if layer.kind == "density":
            return w
        around = scope.but(counted=self.present, person=self.present)
        if layer.kind == "everyone":
            return w * ratio(1, around("N") * np.ones(self.present.weight.shape))[:, None]
        axis = self.model.parameters[layer.over].axes[0]
        return w * scope(layer.over) * ratio(1, around(f"N[{axis}]"))[:, None]

    def infectiousness(self, by):
        """c_j"""
        return self.scope.but(counted=None, person=self.contact)(by)

    def contacts(self, by):
        c = self.infectiousness(by) * self.contact.weight
        return sum((self.weight(layer) * c).sum(0) for layer in self.layers())

    def any_neighbour(self, rule):
        """`b`, times the chance that some neighbour is infectious."""
        is_edge = sum(self.weight(layer) for layer in self.layers(rule.via)) > 0
        chances = is_edge * (self.infectiousness(rule.by) > 0) * self.contact.weight
        return self.scope(rule.rate) * (1 - (1 - self.present.by_node(chances)).prod(0))

    def hazard(self, rule):
        if rule.is_any:
            return self.any_neighbour(rule)
        bc = self.scope(rule.rate) * (self.infectiousness(rule.by) * self.contact.weight)
        return sum((self.weight(layer) * bc).sum(0) for layer in self.layers(rule.via))

    def hazard_of_step(self, rule):
        """-log(1 - P), where P is the chance in a discrete step."""
        if rule.is_any:
            return minus_log_escape(self.any_neighbour(rule))
        hazard, many = 0, self.contact.weight
        for layer in self.layers(rule.via):
            chance = self.scope(rule.rate) * self.weight(layer) * self.infectiousness(rule.by)
            if layer.kind == "network":
                hazard = hazard + minus_log_escape(self.present.by_node(chance * many)).sum(0)
            else:
                hazard = hazard + (minus_log_escape(chance) * many).sum(0)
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


def contacts(scope, by):
    return over_the_day(scope, lambda meeting: meeting.contacts(by))
