"""The syntax tree: what was written and where, with no meaning attached yet."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import TypeVar

from epidsl.diagnostics import Place, Source


@dataclass(frozen=True, eq=False)
class Node:
    place: Place


# Expressions


@dataclass(frozen=True, eq=False)
class Number(Node):
    text: str

    @property
    def is_percentage(self) -> bool:
        return self.text.endswith("%")


@dataclass(frozen=True, eq=False)
class Name(Node):
    text: str


@dataclass(frozen=True, eq=False)
class Text(Node):
    text: str


Label = Name | Text


@dataclass(frozen=True, eq=False)
class Selector(Node):
    axis: Name | None
    label: Label


@dataclass(frozen=True, eq=False)
class Selection(Node):
    name: Name
    selectors: tuple[Selector, ...]


People = Name | Text | Selection


@dataclass(frozen=True, eq=False)
class Attribute(Node):
    owner: Name
    name: Name


@dataclass(frozen=True, eq=False)
class Call(Node):
    function: Name
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[Name, Node], ...]


@dataclass(frozen=True, eq=False)
class List(Node):
    items: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Mapping(Node):
    entries: tuple[tuple[Node, Node], ...]


@dataclass(frozen=True, eq=False)
class Operation(Node):
    operator: str
    operands: tuple[Node, ...]


# Statements


@dataclass(frozen=True, eq=False)
class Title(Node):
    text: str


@dataclass(frozen=True, eq=False)
class Time(Node):
    kind: Name


@dataclass(frozen=True, eq=False)
class Mixing(Node):
    kind: Name


@dataclass(frozen=True, eq=False)
class Compartments(Node):
    disease: Name | None
    names: tuple[Name, ...]


@dataclass(frozen=True, eq=False)
class Groups(Node):
    axis: Name
    labels: tuple[Label, ...] | Node


@dataclass(frozen=True, eq=False)
class Dead(Node):
    names: tuple[Name, ...]


@dataclass(frozen=True, eq=False)
class Infected(Node):
    names: tuple[Name, ...]


@dataclass(frozen=True, eq=False)
class Infections(Node):
    names: tuple[Name, ...]


@dataclass(frozen=True, eq=False)
class Definition(Node):
    name: Name
    value: Node
    axes: tuple[Name, ...] = ()
    description: str = ""


class Parameter(Definition): ...


class Let(Definition): ...


class Network(Definition): ...


class Population(Definition): ...


class Setting(Definition): ...


class Output(Definition): ...


class Measure(Definition): ...


class FitSetting(Definition): ...


@dataclass(frozen=True, eq=False)
class ContactLayer(Node):
    name: Name
    weight: Node
    only: tuple[Label, ...]


@dataclass(frozen=True, eq=False)
class TravelLayer(Node):
    name: Name
    kind: str
    network: Name
    pace: str
    rate: Node
    only: tuple[Label, ...]


@dataclass(frozen=True, eq=False)
class Term(Node):
    factor: Number | None
    people: People


@dataclass(frozen=True, eq=False)
class Side(Node):
    terms: tuple[Term, ...]


@dataclass(frozen=True, eq=False)
class Branch(Node):
    target: People
    share: Node


@dataclass(frozen=True, eq=False)
class Contact(Node):
    is_any: bool
    infectiousness: Node


@dataclass(frozen=True, eq=False)
class Transition(Node):
    name: Name | None
    sources: tuple[Side, ...]
    target: Side | tuple[Branch, ...]
    contact: Contact | None
    is_flow: bool
    rate: Node
    stages: Node | None
    via: tuple[Name, ...]
    first: tuple[People, ...]  # the groups that a flow serves before the rest, in order


@dataclass(frozen=True, eq=False)
class Seeding(Node):
    target: People
    amount: Node
    ranked: Name | None
    in_one_patch: Node | None
    where: Node | None


@dataclass(frozen=True, eq=False)
class At(Node):
    time: Node


@dataclass(frozen=True, eq=False)
class Every(Node):
    period: Node
    first: Node | None
    last: Node | None


@dataclass(frozen=True, eq=False)
class When(Node):
    condition: Node


@dataclass(frozen=True, eq=False)
class Assignment(Node):
    target: People
    value: Node


@dataclass(frozen=True, eq=False)
class Move(Node):
    amount: Node
    source: People
    target: People


@dataclass(frozen=True, eq=False)
class Event(Node):
    trigger: At | Every | When
    actions: tuple[Assignment | Move, ...]


@dataclass(frozen=True, eq=False)
class Estimate(Node):
    name: Name
    low: Node
    high: Node
    every: Node | None


@dataclass(frozen=True, eq=False)
class Observation(Node):
    column: Label
    selectors: tuple[Selector, ...] | None
    distribution: Node
    over: Node | None


Kind = TypeVar("Kind", bound=Node)


@dataclass(frozen=True)
class File:
    """The statements of a model in their order, with blocks opened out."""

    source: Source
    statements: tuple[Node, ...]

    def all(self, kind: type[Kind]) -> list[Kind]:
        return [statement for statement in self.statements if isinstance(statement, kind)]

    def anywhere(self, kind: type[Kind]) -> list[Kind]:
        return [node for node in within(self.statements) if isinstance(node, kind)]


def within(part: object) -> Iterator[Node]:
    if isinstance(part, Node):
        yield part
        part = tuple(getattr(part, field.name) for field in fields(part))
    for item in part if isinstance(part, tuple) else ():
        yield from within(item)
