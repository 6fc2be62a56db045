"""A model as plain data. Expressions and selections, such as `I[young]`, are held as text."""

import re
from dataclasses import dataclass, field
from functools import cache, cached_property

# Rates jump in time only at multiples of this, and grow by less than half in between. Conditions on
# t turn true at whole times.
TIME_GRID = 0.25


@dataclass(frozen=True)
class Parameter:
    value: str | list  # a formula, or numbers nested as the axes are
    axes: tuple = ()


@dataclass(frozen=True)
class Table:
    times: tuple
    values: tuple
    is_linear: bool = False


@dataclass(frozen=True)
class Network:
    edges: tuple  # (source, target, weight, group), where the group is None without an axis
    is_directed: bool = False
    axis: str | None = None


@dataclass(frozen=True)
class Layer:
    name: str
    kind: str  # everyone, matrix or network, for contacts; migrate, each or commute, for travel
    over: str  # the name of the matrix or network
    factor: str = "1"
    only: tuple = ()
    is_reciprocal: bool = False  # a matrix is made so


@dataclass(frozen=True)
class Transition:
    name: str
    sources: tuple
    targets: dict  # the share of each; one may be "rest"
    rate: str
    is_flow: bool = False
    by: str | None = None
    is_any: bool = False
    via: tuple = ()
    stages: int = 1
    each: tuple = ()  # the axes on which the value of a flow has an index
    first: tuple = ()  # the labels that a flow serves in order, before the rest

    @property
    def meets(self):
        return bool(self.by) or "contacts" in words(self.rate)


@dataclass(frozen=True)
class Seeding:
    target: str
    amount: str
    where: str | None = None
    by_degree: bool = False


@dataclass(frozen=True)
class Move:
    amount: str
    source: str
    target: str


@dataclass(frozen=True)
class Setting:
    target: str  # a parameter or a count
    value: str


@dataclass(frozen=True)
class Event:
    actions: tuple
    at: float | None = None  # with `every`, the first time
    every: float | None = None
    until: float | None = None
    when: str | None = None


@dataclass(frozen=True)
class Model:
    diseases: dict  # the compartments of each
    transitions: tuple = ()
    is_discrete: bool = False
    is_density: bool = False
    dead: tuple = ()
    infected: tuple = ()
    groups: dict = field(default_factory=dict)
    patches: tuple = ()  # the nodes of the networks, whether they are places or people
    networks: dict = field(default_factory=dict)
    node_groups: dict = field(default_factory=dict)  # for an axis, each node's label
    layers: tuple = ()
    parameters: dict = field(default_factory=dict)
    lets: dict = field(default_factory=dict)
    population: Parameter | None = None  # None where each node is one person
    initial: tuple = ()
    events: tuple = ()
    outputs: dict = field(default_factory=dict)
    until: float = 2
    every: float = 1
    step: float = 0.5
    by: tuple = ()
    pooling: str | None = None  # "ode" or "degree": replace each network by what that engine sees

    @cached_property
    def axes(self):
        """Every way in which people differ, but for their stages."""
        return {"patch": self.patches or ("here",), **self.groups, **self.diseases}

    @cached_property
    def labels(self):
        return {x: (axis, i) for axis, labels in self.axes.items() for i, x in enumerate(labels)}

    @property
    def compartments(self):
        return [name for names in self.diseases.values() for name in names]

    @property
    def has_nodes(self):
        return self.population is None

    @cached_property
    def stages(self):
        """The most that anyone has in each compartment."""
        most = dict.fromkeys(self.compartments, 1)
        for rule in self.transitions:
            for name in {words(source)[0] for source in rule.sources} & set(most):
                most[name] = max(most[name], rule.stages)
        return most

    @cached_property
    def follows_time(self):
        names = self.mentions((self.transitions, self.layers))
        return any(x == "t" or isinstance(self.parameters.get(x), Table) for x in names)

    def layers_of(self, *kinds):
        return [layer for layer in self.layers if layer.kind in kinds]

    def traits(self, selection):
        """The position on each axis that a selection names."""
        return dict(self.labels[word] for word in words(selection) if word in self.labels)

    def mentions(self, part):
        """The names in a part of the model, and in the definitions of those names."""
        definitions = self.parameters | self.lets
        found = set(words(repr(part)))
        for name in found & set(definitions):
            found |= self.mentions(definitions[name])
        return found


@cache
def words(text):
    return re.findall(r"\b[^\W\d]\w*", text)
