"""What may happen to each person, and at what rate. Every method takes its rates from here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from differential.contacts import destinations, over_the_day
from differential.people import disease_of, every_kind, ratio, stage


@dataclass(frozen=True)
class Exit:
    who: np.ndarray  # is subject to it
    pace: np.ndarray
    target: dict | None  # None removes the person
    name: str | None = None  # the column that counts it

    @cached_property
    def rate(self):
        return self.pace * self.who


def changes(model, source, target):
    """The traits that a move changes, or None if it removes the person."""
    if target == "none":
        return None
    had, gets = model.traits(source), model.traits(target)
    changed = {axis: position for axis, position in gets.items() if position != had.get(axis)}
    return changed or {stage(disease_of(model, source)): 0}  # who enters again starts anew


def exits(scope, rule, rate):
    """A transition's rate, shared among its stages and branches, for those in its sources."""
    person, found = scope.person, []
    shares = {target: scope(share) for target, share in rule.targets.items() if share != "rest"}
    rest = 1 - sum(shares.values())
    who, start_anew = np.any([person.are(source) for source in rule.sources], 0), {}
    if rule.stages > 1:
        rate, own = rate * rule.stages, stage(disease_of(scope.model, rule.sources[0]))
        for i in range(rule.stages - 1):
            found.append(Exit(who & (person.traits[own] == i), rate, {own: i + 1}))
        who, start_anew = who & (person.traits[own] >= rule.stages - 1), {own: 0}
    for selection in rule.targets:
        target = changes(scope.model, rule.sources[0], selection)
        share = shares.get(selection, rest)
        found.append(Exit(who, rate * share, target and target | start_anew, rule.name))
    return found


def rate_of(scope, rule):
    """The rate for one person in the source, in continuous time."""
    if rule.is_flow:
        return flow_rate(scope, rule)
    if rule.meets:
        return over_the_day(scope, lambda meeting: meeting.hazard(rule))
    return scope(rule.rate)


def flow_rate(scope, rule, fewest=1e-300):
    """A person's part of a flow. It fades out where fewer than the `fewest` are left."""
    left, rate, source = scope(rule.rate), 0.0, rule.sources[0]
    alike = scope.but(same=(*scope.same, *rule.each))
    for tier in [*(within(source, label) for label in rule.first), source]:
        waiting = alike(tier)
        each = left * (waiting > 0) / np.maximum(waiting, fewest)
        rate, left = (
            rate + each * scope.person.are(tier),
            left * np.maximum(1 - waiting / fewest, 0),
        )
    return rate


def within(selection, label):
    return f"{selection[:-1]}, {label}]" if selection.endswith("]") else f"{selection}[{label}]"


def migrations(scope):
    if not scope.model.layers_of("migrate", "each"):
        return []
    going = destinations(scope, "migrate", "each")
    return [Exit(scope.person.are("N"), rate, {"patch": there}) for there, rate in enumerate(going)]


def is_birth(rule):
    return rule.sources == ("none",)


def newcomers(scope, selection, same=()):
    """The kinds of people who may arrive in a compartment, with the share of each as its weight.

    They are spread as the living with the selection's labels are, or evenly if there are none.
    The shares add up to 1 for each label of the axes `same`.
    """
    model, axes = scope.model, ("patch", *scope.model.groups)
    kinds, target = every_kind(model, axes), model.traits(selection)
    fits = kinds.have({axis: i for axis, i in target.items() if axis in axes})
    alike = scope.but(person=kinds, same=axes)("N") * fits

    def shares(sizes):
        return ratio(sizes, kinds.total_by(same, sizes)[kinds.cell(same)[:, 0]])

    is_empty = kinds.total_by(same, alike)[kinds.cell(same)[:, 0]] == 0
    kinds.change(fits, target)
    return kinds.like(np.where(is_empty, shares(1.0 * fits), shares(alike)))


def births(scope, rule):
    """The kinds of newborn, with the rate of each as its weight."""
    (target,) = rule.targets
    kinds = newcomers(scope, target, ("patch", *rule.each))
    return kinds.like(kinds.weight * scope.but(person=kinds)(rule.rate))
