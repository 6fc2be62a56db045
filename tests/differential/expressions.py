"""The value of an expression, for each person and run. Python's parser reads the text."""

import ast
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np

from differential.description import Model, Table, words
from differential.people import People, ratio

OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: ratio}
OPERATORS |= {ast.Lt: np.less, ast.Gt: np.greater, ast.GtE: np.greater_equal}
OPERATORS |= {ast.And: np.logical_and, ast.Or: np.logical_or}
FUNCTIONS = {"sin": np.sin, "exp": np.exp, "min": np.minimum, "max": np.maximum, "if_": np.where}


@cache
def parse(text):
    return ast.parse(text.replace("if(", "if_("), mode="eval").body


unparse = cache(ast.unparse)


@cache
def _weights(network, patches, labels):
    weights = np.zeros((len(labels), len(patches), len(patches)))
    for source, target, weight, group in network.edges:
        g, u, v = labels.index(group), patches.index(source), patches.index(target)
        weights[g, u, v] = weight
        if not network.is_directed:
            weights[g, v, u] = weight
    return weights


def weights(model, name):
    """A network as an array, by group, source and target."""
    network = model.networks[name]
    return _weights(network, model.patches, model.groups.get(network.axis, (None,)))


def degrees(model, name):
    return ((weights(model, name)[0] > 0) & ~np.eye(len(model.patches), dtype=bool)).sum(1)


@dataclass(frozen=True)
class Scope:
    """Where an expression stands, which decides what its names mean."""

    model: Model
    t: np.ndarray
    settings: dict  # what events have set, by parameter and label; NaN in runs where they have not
    counted: People | None  # None inside `by`, where a count asks about the person alone
    person: People | None = None
    same: tuple = ()  # the axes on which those counted are like the person
    contact: People | None = None
    contacts: Callable | None = None
    link: tuple | None = None  # the far end, and the weight

    def __call__(self, text):
        return self.value(parse(text))

    def but(self, **changes):
        return replace(self, **changes)

    def value(self, node):
        match node:
            case ast.Constant(number):
                return np.float64(number)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return 1.0 * OPERATORS[type(op)](self.value(left), self.value(right))
            case ast.BoolOp(op, parts):
                return 1.0 * reduce(OPERATORS[type(op)], map(self.value, parts))
            case ast.Call(ast.Name("total"), [inner]):
                return self.but(same=()).value(inner)
            case ast.Call(ast.Name("there"), [inner]):
                return self.about({"patch": self.link[0]}).value(inner)
            case ast.Call(ast.Name("contacts"), [inner]):
                return self.contacts(unparse(inner))
            case ast.Call(ast.Name(name), arguments):
                return FUNCTIONS[name](*map(self.value, arguments))
            case ast.Attribute(ast.Name(network), "degree"):
                return degrees(self.model, network)[self.person.traits["patch"]]
            case ast.Name("t"):
                return self.t
            case ast.Name("weight"):
                return self.link[1]
            case ast.Name(name) if name in self.model.lets:
                return self(self.model.lets[name])
            case ast.Name(name) | ast.Subscript(ast.Name(name)) if name in self.model.parameters:
                return self.about(self.model.traits(unparse(node))).parameter(name)
            case ast.Name() | ast.Subscript():
                return self.count(unparse(node))
        raise NotImplementedError(unparse(node))

    def about(self, traits):
        """The same place, for a person who has these traits."""
        if not traits:
            return self
        person = self.person or People(self.model, {"patch": np.zeros((1, 1), int)}, None)
        shape = person.traits["patch"].shape
        return self.but(person=person.like(**{a: np.full(shape, i) for a, i in traits.items()}))

    def count(self, selection):
        if self.counted is None:
            return 1.0 * self.person.are(selection)
        axes = [*self.same, *(word for word in words(selection) if word in self.model.groups)]
        people = self.counted
        totals = people.total_by(axes, people.weight * people.are(selection))
        return np.take_along_axis(totals, self.person.cell(axes), 0) if axes else totals[0]

    def parameter(self, name):
        declared = self.model.parameters[name]
        if isinstance(declared, Table):
            if declared.is_linear:
                return np.interp(self.t, declared.times, declared.values)
            row = np.searchsorted(declared.times, self.t, "right") - 1
            return np.array(declared.values)[np.maximum(row, 0)]
        if isinstance(declared.value, str):
            value = self(declared.value)
        else:
            # An index given twice means one's own group, then the contact's.
            index = [
                (self.contact if axis in declared.axes[:i] else self.person).traits[axis]
                for i, axis in enumerate(declared.axes)
            ]
            value = np.array(declared.value)[tuple(index)]
        for label, given in sorted(self.settings.get(name, {}).items()):
            applies = self.person.have(self.model.traits(label)) if label else True
            value = np.where(applies & ~np.isnan(given), given, value)
        return value
