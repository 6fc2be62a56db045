"""Inferring the infected compartments from the cycles of transmission in a model.

Larvae and prey multiply too, but by birth alone. Predators take from their prey, but not one for
one, and never recover. So each cycle is ranked by the evidence that it is an infection.
"""

from __future__ import annotations

import enum
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from sympy import Expr

from epidsl.linalg.graphs import backwards, connected, distances, loops, reachable

Names = frozenset[str]


class StartCounts(Protocol):
    """A model's initial counts and rates, which are costly to compute and seldom needed."""

    @property
    def counts(self) -> Mapping[str, float]: ...

    def is_zero(self, rate: Expr) -> bool: ...


class Evidence(enum.IntEnum):
    BIRTH = 0  # none -> X flow r * X
    FEEDING = 1  # none -> X flow k * S * X
    CONVERSION = 2  # S -> X flow k * S * X
    CONTACT = 3  # S -> X by X
    DECLARED = 4  # named in 'infections'


@dataclass(frozen=True)
class Link:
    """One term of a transition, between compartments. None is outside."""

    source: str | None
    target: str | None
    drivers: Names  # it stops without any one of them
    evidence: Evidence
    rates: frozenset[Expr]  # for each person, of the terms that no count enters
    prey: Names = frozenset()  # what a birth needs beside its drivers

    @property
    def death_rates(self) -> set[Expr]:
        return {rate for rate in self.rates if not (self.target or rate.is_Number)}

    @property
    def at_risk(self) -> Names:
        return self.prey | {self.source} if self.source and self.drivers else self.prey


@dataclass(frozen=True)
class Inference:
    infected: Names
    links: Sequence[Link]
    rivals: tuple[Names, ...] = ()  # other readings of who is infected
    relapsing: Names = frozenset()  # infected, unless their relapses are imported cases


def infer(links: Sequence[Link], dead: Collection[str], initial: StartCounts) -> Inference:
    links = [_with_prey(link, links) for link in links]
    hosts, relapsing = _hosts(links, initial)
    open_links = [x for x in links if x.target not in hosts]
    cycles = {cycle: _evidence(cycle, links, dead) for cycle in loops(edges_of(open_links))}
    best = max(cycles.values(), default=Evidence.BIRTH)
    if best is Evidence.BIRTH:  # only the infected are tracked, if anything can end
        ending = [x for x in cycles if any(y.source in x and y.target not in x for y in links)]
        return Inference(_between(ending, open_links), links)
    cycles = {cycle: evidence for cycle, evidence in cycles.items() if evidence > Evidence.BIRTH}

    def takes(cycle: Names, other: Names) -> bool:
        return cycle != other and any(x.source in other and x.drivers & cycle for x in links)

    def is_predator(cycle: Names) -> bool:
        return any(takes(cycle, x) for x in cycles if cycles[x] > cycles[cycle])

    def is_infected(cycle: Names) -> bool:
        if (own := cycles[cycle]) >= Evidence.CONTACT:
            return True
        is_host = any(takes(x, cycle) for x in cycles if cycles[x] > own)
        is_weak = own < best and (own is Evidence.FEEDING or best is Evidence.DECLARED)
        return not (is_host or is_weak or any(takes(cycle, x) for x in cycles if cycles[x] >= own))

    chosen = [cycle for cycle in cycles if is_infected(cycle)]
    ambiguous = [
        cycle
        for cycle, own in cycles.items()
        if own < Evidence.CONTACT and best is not Evidence.DECLARED
        if not (own is Evidence.FEEDING and is_predator(cycle))
    ]
    others = [{*chosen} ^ {cycle} for cycle in ambiguous] + [{cycle} for cycle in ambiguous]

    def infected(some: Collection[Names]) -> Names:
        left_out = frozenset().union(*(cycle for cycle in cycles if cycle not in some))
        return _between(some, [x for x in open_links if x.target not in left_out])

    rivals = (infected(some) for some in others if some and some != {*chosen})
    return Inference(infected(chosen), links, tuple(dict.fromkeys(rivals)), relapsing)


def edges_of(links: Iterable[Link]) -> list[tuple[str, str]]:
    """From each compartment to those that it gives rise to."""
    return list(
        dict.fromkeys(
            (cause, x.target)
            for x in links
            for cause in sorted(x.drivers or filter(None, [x.source]))
            if x.target
        )
    )


def _with_prey(link: Link, links: Sequence[Link]) -> Link:
    """A birth that needs two compartments feeds on one of them: the one that the other takes."""
    if link.source or not link.target or len(link.drivers) < 2:
        return link
    prey = {x.source for x in links if x.source in link.drivers and x.drivers & link.drivers}
    if not prey or prey == link.drivers or link.target in prey:
        steps = distances([link.target], edges_of(links))
        far = {name: steps.get(name, len(links)) for name in link.drivers}
        prey = {name for name in link.drivers if far[name] > min(far.values())}
    evidence = max(link.evidence, Evidence.FEEDING) if prey else link.evidence
    return replace(link, drivers=link.drivers - prey, prey=link.drivers & prey, evidence=evidence)


def _hosts(links: Sequence[Link], initial: StartCounts) -> tuple[set[str], Names]:
    """Those at risk whom a cycle only seems to pass through, and those of whom it is unclear.

    Imported cases look just like relapses, so the start of the model has to decide.
    """
    conversions = [x for x in links if x.source and x.target and x.drivers]
    at_risk = {name for x in conversions for name in x.at_risk}
    at_risk -= {name for name in at_risk if _is_made_by_others(name, links)}
    never_converted = at_risk - {x.target for x in conversions}
    born = never_converted & {x.target for x in links if x.source is None}
    cases = {x.target for x in conversions if x.source in never_converted}
    moves = [(x.source, x.target) for x in links if x.source and x.target]
    driving = {name for x in conversions for name in x.drivers}
    hosts, unclear = set(born), set()
    for cycle in loops(edges_of(x for x in links if x.target not in born)):
        for name in cycle & at_risk - cases if cycle & driving else ():
            kin, counts = at_risk.intersection(connected([name], moves)), initial.counts
            has_births = name in never_converted and bool(kin & born)
            ways_in = [x for x in links if x.source == name and x.target in cycle and not x.drivers]
            is_off = ways_in and all(
                x.rates and all(map(initial.is_zero, x.rates)) for x in ways_in
            )
            is_largest = not has_births and counts[name] >= max(counts[other] for other in kin)
            if is_largest or (is_off and counts[name]):
                hosts.add(name)
            elif ways_in and counts[name] > sum(counts[x] for x in cycle - {name}):
                unclear.add(name)
    return hosts, frozenset(unclear)


def _is_made_by_others(name: str, links: Sequence[Link]) -> bool:
    births = [x.drivers for x in links if x.source is None and x.target == name]
    return bool(births) and all(drivers and name not in drivers for drivers in births)


def _evidence(cycle: Names, links: Sequence[Link], dead: Collection[str]) -> Evidence:
    """One step higher than its links give, if its members recover, or die as their source does."""
    inside = [x for x in links if x.target in cycle and x.drivers & cycle]
    found = max((x.evidence for x in inside), default=Evidence.BIRTH)
    if found in (Evidence.FEEDING, Evidence.CONVERSION):
        at_risk = {name for x in inside for name in x.at_risk} - cycle
        exits = [x for x in links if x.source in cycle and not x.drivers]
        deaths = {rate for x in links if x.source in at_risk for rate in x.death_rates}
        if any(x.target not in (None, *cycle, *dead) or x.death_rates & deaths for x in exits):
            return Evidence(found + 1)
    return found


def _between(cycles: Iterable[Names], links: Sequence[Link]) -> Names:
    """With those on a way from one to another, or on a way that something uninfected drives."""
    core = frozenset().union(*cycles)

    def edges() -> Iterator[tuple[str, str]]:
        for x in links:
            is_helped = x.source in core and core.isdisjoint(x.drivers)
            yield from edges_of([replace(x, drivers=frozenset()) if is_helped else x])

    return frozenset(reachable(core, edges())) & frozenset(reachable(core, backwards(edges())))
