"""All that many runs hold at one time, and how they start."""

import itertools

import numpy as np

from differential.description import words
from differential.expressions import Scope, degrees
from differential.people import OutOfRange, every_kind


class State:
    def __init__(self, model, kind, runs):
        """`kind` is `Whole` or `Fractions`."""
        self.model = model
        self.t = np.zeros(runs)
        self.people = population(model, kind, runs)
        self.settings = {}
        self.was_true = np.zeros((len(model.events), runs), bool)
        cells = len(every_kind(model, model.by).weight)
        self.tallies = {rule.name: np.zeros((cells, runs)) for rule in model.transitions}
        for line in model.initial:
            self.seed(line)
        self.people.tidy()

    def keep(self, runs):
        """Forget all other runs."""

        def cut(arrays):
            return {name: x.compress(runs, -1) for name, x in arrays.items()}

        self.t, self.was_true, self.tallies = (
            self.t[runs],
            self.was_true[:, runs],
            cut(self.tallies),
        )
        self.settings = {name: cut(given) for name, given in self.settings.items()}
        self.people = self.people.like(
            self.people.weight.compress(runs, -1), **cut(self.people.traits)
        )

    def everyone(self):
        """The scope of events and outputs."""
        return Scope(self.model, self.t, self.settings, self.people.like())

    def rates(self):
        """The scope of a rate. It keeps the present counts when people move on."""
        same = () if self.model.has_nodes else ("patch",)
        return self.everyone().but(person=self.people.like(), same=same)

    def tally(self, name, people, who):
        if name:
            self.tallies[name] += people.total_by(self.model.by, people.weight * who)

    def add(self, kinds, amount):
        """Add so many people, drawn from kinds whose weights are their shares."""
        shape = (len(kinds.weight), len(self.t))
        traits = {name: np.broadcast_to(x, shape) for name, x in kinds.traits.items()}
        kinds = type(self.people)(self.model, traits, np.broadcast_to(kinds.weight, shape))
        new = kinds.draw(kinds.weight, np.broadcast_to(amount, len(self.t)))
        self.people.join(new)
        return new

    def seed(self, line):
        """One line of `initial`. An axis on its left stands for each of its labels in turn."""
        model, people = self.model, self.people
        name, *selectors = words(line.target)
        disease, position = model.labels[name]
        each = tuple(word for word in selectors if word in model.axes)
        for labels in itertools.product(*(model.axes.get(word, [word]) for word in selectors)):
            selection = " ".join(labels)
            passes = self.rates()(line.where) > 0 if line.where else True
            if line.amount.endswith("%"):
                amount = (
                    float(line.amount[:-1]) / 100 * people.total(people.are(selection) & passes)
                )
            else:
                scope = self.everyone().but(counted=people.like(people.weight * passes), same=each)
                amount = np.ravel(scope.about(model.traits(selection))(line.amount))
            left = people.nearest(amount)
            if np.any((amount > 0) & (left == 0)):
                raise OutOfRange("a count rounds to no one")
            for nodes in ranks(model, line):
                passes = self.rates()(line.where) > 0 if line.where else True
                who = people.are(selection) & people.have({disease: 0}) & passes
                picked = people.pick(who & np.isin(people.traits["patch"], nodes), left)
                left = left - people.total(picked)
                people.change(picked, {disease: position})
            if np.any(left > 1e-9):
                raise OutOfRange("a line of `initial` asks for more people than there are")


def ranks(model, line):
    """The sets of nodes from which a line takes its people, one set after another."""
    if not line.by_degree:
        return [range(len(model.axes["patch"]))]
    degree = sum(
        degrees(model, layer.over) for layer in model.layers if layer.over in model.networks
    )
    return [np.flatnonzero(degree == k) for k in sorted(set(degree), reverse=True)]


def population(model, kind, runs):
    if model.has_nodes:
        kinds = every_kind(model, ["patch"])
        for axis, labels in model.node_groups.items():
            kinds.traits[axis] = np.array([[model.labels[label][1]] for label in labels])
        rows = np.arange(len(model.patches))
    else:
        kinds, given = every_kind(model, ["patch", *model.groups]), np.array(model.population.value)
        sizes = given.ravel()[kinds.cell(model.population.axes)[:, 0]]
        rows = np.repeat(np.arange(len(sizes)), sizes // (len(sizes) // given.size))
    traits = {name: np.tile(x[rows], runs) for name, x in kinds.traits.items()}
    people = kind(model, traits, np.ones((len(rows), runs)))
    for axis, labels in model.groups.items():
        if model.has_nodes and axis not in model.node_groups:
            group = people.choose([1 / len(labels)] * (len(labels) - 1))
            people.traits[axis] = group
    return people
