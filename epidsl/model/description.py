"""The checked, immutable description of a model, from which everything else is derived."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sympy import Expr, Mul, S

from epidsl.diagnostics import Diagnostic, Place, Source
from epidsl.ir.functions import AtMost
from epidsl.ir.symbols import PATCH, Reference
from epidsl.model.network_specs import NetworkSpec
from epidsl.model.people import Cohort, People
from epidsl.model.references import Contacts, Count, Entry, Labels, Tally, mask, meanings
from epidsl.readers.request import TableRequest


@dataclass(frozen=True)
class Parameter:
    name: str
    place: Place
    axes: tuple[str, ...]
    # A list is held flat, in the order of `axes`.
    value: Expr | tuple[Expr, ...] | TableRequest
    description: str = ""
    is_series: bool = False  # a table over time
    varies: bool = False  # with t
    is_hidden: bool = False  # a list or table inside an expression
    is_percentage: bool = False

    @property
    def expressions(self) -> tuple[Expr, ...]:
        if isinstance(self.value, TableRequest):
            return ()
        return self.value if isinstance(self.value, tuple) else (self.value,)

    @property
    def is_table(self) -> bool:
        is_list_by_patch = isinstance(self.value, tuple) and PATCH in self.axes
        return is_list_by_patch or isinstance(self.value, TableRequest)

    @property
    def is_derived(self) -> bool:
        return self.is_series or any(expr.free_symbols for expr in self.expressions)

    @property
    def symbol(self) -> Reference:
        return Reference(self.name, Entry(self.name, tuple((axis, axis) for axis in self.axes)))


@dataclass(frozen=True)
class ContactLayer:
    """Contact weights: w = weight / N, with N split by the axes `per`. If None, w = weight."""

    name: str
    place: Place | None
    weight: Expr
    per: tuple[str, ...] | None
    states: tuple[int, ...]  # of those who take part
    taking_part: Expr = S.One  # 1 for the groups that do
    network: str | None = None  # whose edge's weight is one more factor of w


@dataclass(frozen=True)
class TravelLayer:
    name: str
    place: Place
    network: str
    rate: Expr  # of leaving, or with `is_per_link`, along each link
    states: tuple[int, ...]
    taking_part: Expr
    is_commute: bool
    is_per_link: bool


@dataclass(frozen=True)
class Contact:
    infectiousness: tuple[Expr, ...]  # for each joint state
    layers: tuple[str, ...]
    is_any: bool = False


@dataclass(frozen=True)
class Priority:
    """A flow serves the people with the first labels, then the next, and last all of its source.

    It has rows for each of these tiers. Their `rate` is the whole total.
    """

    tiers: tuple[Labels, ...]
    rank: int  # of this row's tier

    @property
    def ahead(self) -> tuple[Labels, ...]:
        return self.tiers[: self.rank]

    @property
    def is_last(self) -> bool:
        return self.rank == len(self.tiers) - 1


@dataclass(frozen=True)
class Flow:
    """Marks a row of the transition table as one part of a total flow."""

    pool: tuple[int, ...]  # the joint states among which the total is shared
    back_pool: tuple[int, ...] | None  # the same when it runs backwards; None if it cannot
    each: tuple[str, ...] = ()  # the axes on which each group has a total of its own
    priority: Priority | None = None


@dataclass(frozen=True)
class Transition:
    """One row of the transition table: an exit from one joint state, a birth, or a reaction."""

    name: str | None  # of its tally; None for a move between stages
    label: str
    place: Place
    losses: tuple[tuple[int, int], ...]  # (joint state, people)
    gains: tuple[tuple[int, int], ...]
    rate: Expr  # the 'at' or 'flow' value, for one stage
    share: Expr = S.One  # of its branch
    only: Labels = ()  # who is subject to it
    regroup: Labels = ()  # labels that they take on
    changes: int | str = 0  # the disease, or the group axis
    contact: Contact | None = None
    flow: Flow | None = None
    drawn_with: int | str | None = None  # what its sister branches change, if that differs

    @property
    def phase(self) -> int | str:
        """The disease or group axis among whose exits it is drawn, in a discrete step."""
        return self.changes if self.drawn_with is None else self.drawn_with

    @property
    def source(self) -> int | None:
        return self.losses[0][0] if self.losses else None

    @property
    def target(self) -> int | None:
        return self.gains[0][0] if self.gains else None

    @property
    def priority(self) -> Priority | None:
        return self.flow.priority if self.flow else None

    @property
    def queue(self) -> object:
        """What the rows that share one total have in common, in a flow with a priority."""
        return self.flow and self.priority and (self.place, self.flow.pool, self.priority.tiers)

    def pool(self, local: tuple[str, ...], labels: Labels | None = None) -> Count:
        """Those among whom a flow is shared: in the row's own groups, or in those of `labels`."""
        assert self.flow
        labels = tuple(x for x in (self.only if labels is None else labels) if x[0] not in local)
        return Count(self.flow.pool, labels, (*local, *self.flow.each))

    def total_for_tier(self, local: tuple[str, ...]) -> Expr:
        """The `rate`, or 0 while anyone waits in an earlier tier."""
        ahead = self.priority.ahead if self.priority else ()
        pools = (Reference("waiting", self.pool(local, labels)) for labels in ahead)
        return self.rate * Mul(*(AtMost(pool, 0) for pool in pools))

    @property
    def contact_sums(self) -> list[tuple[tuple[Expr, ...], tuple[str, ...]]]:
        """Of its 'by' and each contacts(): the value of each joint state, and the layers."""
        own = [(self.contact.infectiousness, self.contact.layers)] if self.contact else []
        written = (*meanings(self.rate, Contacts), *meanings(self.share, Contacts))
        return own + [(contacts.values, contacts.layers) for contacts in written]

    def changes_count(self, count: Count) -> bool:
        watched = {*count.kept, *dict(count.labels)}
        lost = sum(people for state, people in self.losses if state in count.states)
        gained = sum(people for state, people in self.gains if state in count.states)
        return lost != gained or (lost > 0 and not watched.isdisjoint(dict(self.regroup)))


@dataclass(frozen=True)
class Branching:
    """The shares of one transition's branches, which must sum to 1."""

    label: str
    place: Place
    shares: tuple[tuple[str, Expr], ...]
    only: Labels


@dataclass(frozen=True)
class Placement:
    """Which nodes an initial count goes to."""

    where: Expr = S.One
    ranked: str | None = None  # degree or acquaintance
    in_one_patch: bool = False


@dataclass(frozen=True)
class Move:
    """Takes `amount` people from the first states of `routes` to the second. None is outside."""

    place: Place
    label: str
    amount: Expr
    routes: tuple[tuple[int | None, int | None], ...]
    labels: Labels = ()
    regroup: Labels = ()
    each: tuple[str, ...] = ()  # axes along which it is done for each label in turn
    placement: Placement = Placement()
    changed: frozenset[int | str] = frozenset()  # diseases and axes
    named: frozenset[int | str] = frozenset()  # those by which it picks its people


@dataclass(frozen=True)
class SetCount:
    place: Place
    label: str
    amount: Expr
    cohort: Cohort
    compartments: tuple[str, ...]  # that it names, whose first stages newcomers enter
    entry: int  # their joint state, where there is no one to take other diseases' states from
    each: tuple[str, ...] = ()
    placement: Placement = Placement()


@dataclass(frozen=True)
class SetParameter:
    place: Place
    parameter: str
    amount: Expr
    fixed: Labels = ()


Action = Move | SetCount | SetParameter


@dataclass(frozen=True)
class Schedule:
    first: Expr
    period: Expr | None = None
    last: Expr | None = None


@dataclass(frozen=True)
class Event:
    place: Place
    trigger: Schedule | Expr  # an expression is the condition of a 'when'
    actions: tuple[Action, ...]


@dataclass(frozen=True)
class Series:
    """An output or a measure."""

    name: str
    place: Place
    value: Expr


@dataclass(frozen=True)
class Setting:
    place: Place
    value: Expr | str


@dataclass(frozen=True)
class NodeMention:
    """A use of a node's label or attribute, to be checked once the networks are built."""

    place: Place
    label: str
    network: str | None = None  # then `label` is the name of one of its values
    group_axis: str | None = None  # that has the label too, so that no node may


@dataclass(frozen=True)
class Distribution:
    place: Place
    family: str
    arguments: tuple[Expr, ...]
    text: str  # as written


@dataclass(frozen=True)
class Estimate:
    place: Place
    parameter: str
    low: Expr
    high: Expr
    every: Expr | None = None  # the length of the periods that each have a value of their own


@dataclass(frozen=True)
class Observation:
    """One series of data, or with `axes`, one for each of their labels."""

    name: str
    distribution: Distribution
    axes: tuple[str, ...] = ()
    labels: Labels = ()  # the only one that is observed, on some of those axes
    over: Expr | None = None  # the time before each value in which its events are counted

    @property
    def is_incidence(self) -> bool:
        return any(meanings(argument, Tally) for argument in self.distribution.arguments)


@dataclass(frozen=True)
class Fit:
    data: tuple[TableRequest, ...]
    estimates: tuple[Estimate, ...]
    observations: tuple[Observation, ...]
    priors: Mapping[str, Distribution]  # by parameter


@dataclass(frozen=True)
class Description:
    source: Source
    title: str
    is_discrete: bool
    people: People
    infected: tuple[str, ...]  # as declared; empty if left to inference
    infections: tuple[str, ...]  # the transitions declared to be new infections, likewise
    parameters: Mapping[str, Parameter]  # each after those that it depends on
    population: str | None  # the parameter that holds it
    layers: Mapping[str, ContactLayer]
    transitions: tuple[Transition, ...]
    branchings: tuple[Branching, ...]
    initial: tuple[Move | SetCount, ...]
    events: tuple[Event, ...]
    settings: Mapping[str, Setting]
    start: datetime.datetime | None
    outputs: tuple[Series, ...]
    measures: tuple[Series, ...]
    fit: Fit | None
    networks: Mapping[str, NetworkSpec]
    travel: tuple[TravelLayer, ...]
    mentions: tuple[NodeMention, ...]
    files: tuple[Path, ...]  # all that it may read
    folder: Path  # where its paths start from
    given_data: tuple[Any, ...]  # paths or pandas objects, in place of the files of the fit
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def migrations(self) -> tuple[TravelLayer, ...]:
        return tuple(layer for layer in self.travel if not layer.is_commute)

    @property
    def commutes(self) -> tuple[TravelLayer, ...]:
        return tuple(layer for layer in self.travel if layer.is_commute)

    @property
    def layer_networks(self) -> tuple[str, ...]:
        """The networks along which people meet or travel."""
        names = [*(x.network for x in self.layers.values()), *(x.network for x in self.travel)]
        return tuple(name for name in dict.fromkeys(names) if name)

    def layers_of(self, row: Transition) -> list[str]:
        """The layers of a row's contact in which the person at risk takes part."""
        named = row.contact.layers if row.contact else ()
        return [name for name in named if row.source in self.layers[name].states]

    def dynamics(self) -> Iterator[Expr]:
        """Every expression that the rates and the conditions of events consist of."""
        for row in self.transitions:
            yield from (row.rate, row.share, mask(row.only))
            yield from row.contact.infectiousness if row.contact else ()
        yield from (layer.weight * layer.taking_part for layer in self.layers.values())
        yield from (layer.rate * layer.taking_part for layer in self.travel)
        yield from (e.trigger for e in self.events if not isinstance(e.trigger, Schedule))

    @property
    def tallies(self) -> tuple[str, ...]:
        """The names of the named transitions."""
        return tuple(dict.fromkeys(row.name for row in self.transitions if row.name))

    def actions(self) -> Iterator[Action]:
        for event in self.events:
            yield from event.actions

    @property
    def set_by_events(self) -> set[str]:
        return {action.parameter for action in self.actions() if isinstance(action, SetParameter)}
