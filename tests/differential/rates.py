"""What may happen to each person, and at what rate. Every method takes its rates from here."""

from dataclasses import dataclass

import numpy as np

from differential.contacts import destinations, over_the_day
from differential.people import disease_of, every_kind, ratio, stage


@dataclass(frozen=True)
class Exit:
    rate: np.ndarray
    target: dict | None  # None removes the person
    name: str | None = None  # the column that counts it
    next_stage_of: str | None = None

    def take(self, people, who):
        if disease := self.next_stage_of:
            people.traits = people.traits | {stage(disease): people.traits[stage(disease)] + who}
        people.change(who, self.target)


def target_of(model, selection):
    return None if selection == "none" else model.traits(selection)


def exits(scope, rule, rate):
    """A transition's rate, shared among its stages and branches, for those in its sources."""
    person, found = scope.person, []
    shares = {target: scope(share) for target, share in rule.targets.items() if share != "rest"}
    rest = 1 - sum(shares.values())
    rate = rate * sum(person.are(source) for source in rule.sources)
    if rule.stages > 1:
        disease = disease_of(scope.model, rule.sources[0])
        is_last = person.traits[stage(disease)] == rule.stages - 1
        found.append(Exit(rate * rule.stages * ~is_last, {}, next_stage_of=disease))
        rate = rate * rule.stages * is_last
    for target in rule.targets:
        share = shares.get(target, rest)
        found.append(Exit(rate * share, target_of(scope.model, target), rule.name))
    return found


def rate_of(scope, rule):
    """The rate for one person in the source, in continuous time."""
    if rule.is_flow:
        return ratio(scope(rule.rate), scope(rule.sources[0]))
    if rule.by:
        return over_the_day(scope, lambda meeting: meeting.hazard(rule))
    return scope(rule.rate)


def migrations(scope):
    if not scope.model.layers_of("migrate", "each"):
        return []
    going = destinations(scope, "migrate", "each")
    return [Exit(rate, {"patch": there}) for there, rate in enumerate(going)]


def is_birth(rule):
    return rule.sources == ("none",)


def newcomers(scope, selection):
    """The kinds of people who may arrive in a compartment, with the share of each in its patch.

    They are spread over the groups as N is, and evenly where N is empty.
    """
    model = scope.model
    kinds = every_kind(model, ["patch", *model.groups])
    everywhere = scope.but(person=kinds)
    alike = everywhere.but(same=("patch", *model.groups))("N")
    living = everywhere.but(same=("patch",))("N")
    share = np.where(living > 0, ratio(alike, living), len(model.axes["patch"]) / len(alike))
    kinds.change(np.True_, model.traits(selection))
    return kinds.like(share)


def births(scope, rule):
    """The kinds of newborn, with the rate of each as its weight."""
    (target,) = rule.targets
    kinds = newcomers(scope, target)
    return kinds.like(kinds.weight * scope.but(person=kinds)(rule.rate))
