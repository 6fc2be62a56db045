"""One discrete step, and one leap. They serve whole people and fractions alike."""

import numpy as np

from differential.contacts import Meeting, whereabouts
from differential.people import OutOfRange, disease_of, ratio
from differential.rates import births, exits, is_birth, migrations, rate_of, target_of


def discrete_step(state, stop):
    model, people, start = state.model, state.people, state.rates()
    # Everyone goes somewhere for the day, and meets those who are there.
    place = people.choose(whereabouts(start)[:-1])
    people.traits = people.traits | {"place": place}
    present = people.like(patch=place)

    def now():
        return start.but(person=people.like())

    def options(disease):
        rules = [rule for rule in model.transitions if axis_of(model, rule) == disease]
        meeting = Meeting(start.but(person=people.like(patch=people.traits["place"])), present)
        caught = [x for r in rules if r.by for x in exits(now(), r, meeting.hazard_of_step(r))]
        others = [x for r in rules if not r.by for x in exits(now(), r, now()(r.rate))]
        chances = competing(caught, 1)
        escape = 1 - sum(chances)
        return caught + others, chances + [escape * chance for chance in exclusive(others)]

    move_at_once(state, model.diseases, options)
    run_flows(state, start, 1)
    for axis in model.groups:
        move_at_once(state, [axis], options)
    trips = migrations(now())
    move_at_once(state, ["patch"], lambda _: (trips, exclusive(trips)))
    people.tidy()
    state.t = state.t + 1


def leap(state, stop):
    model, start = state.model, state.rates()
    end = np.where(state.t + model.step > stop - 1e-9, stop, state.t + model.step)
    rules = [rule for rule in model.transitions if not rule.is_flow]
    ways = [x for rule in rules for x in exits(start, rule, rate_of(start, rule))]
    ways += migrations(start)
    move_at_once(state, ["leap"], lambda _: (ways, competing(ways, end - state.t)))
    run_flows(state, start, end - state.t)
    state.people.tidy()
    state.t = end


def axis_of(model, rule):
    """The disease in which a transition is drawn, or the axis if it changes only a group."""
    if rule.is_flow:
        return None
    source = model.traits(rule.sources[0])
    changed = set()
    for target in (target_of(model, target) for target in rule.targets):
        changed |= {"none"} if target is None else {x for x in target if target[x] != source.get(x)}
    if changed <= set(model.groups):
        (axis,) = changed
        return axis
    return disease_of(model, rule.sources[0])


def competing(ways, duration):
    total = sum(way.rate for way in ways)
    return [-np.expm1(-total * duration) * ratio(way.rate, total) for way in ways]


def exclusive(ways):
    if np.any(sum(way.rate for way in ways) > 1 + 1e-12):
        raise OutOfRange("the chances of one step add up to more than 1")
    return [way.rate for way in ways]


def move_at_once(state, axes, options):
    """Draw a move on each axis for people as they are, and then make them all."""
    people, drawn = state.people, []
    for axis in axes:
        ways, chances = options(axis)
        outcome = people.choose(chances)
        marks = {f"way in {axis}": outcome, f"moved in {axis}": 1 * (outcome < len(ways))}
        people.traits = people.traits | marks
        drawn += [(way, {f"way in {axis}": i}) for i, way in enumerate(ways)]
    for way, mark in drawn:
        state.tally(way.name, people, people.have(mark))
    for way, mark in drawn:
        way.take(people, people.have(mark))


def run_flows(state, start, duration):
    """Each is a Poisson count in each patch, capped by who is left in its source."""
    model, people = state.model, state.people
    flows = [rule for rule in model.transitions if rule.is_flow]
    for rule in flows:
        if is_birth(rule):
            continue
        (source,), (target,) = rule.sources, rule.targets
        for patch in range(len(model.axes["patch"])):
            mean = np.ravel(start.but(person=None).about({"patch": patch})(rule.rate))
            stayed = {mark: 0 for mark in people.traits if mark.startswith("moved")}
            who = people.are(source) & people.have({"patch": patch} | stayed)
            picked = people.pick(who, people.poisson(mean * duration))
            state.tally(rule.name, people, picked)
            people.change(picked, target_of(model, target))
    for rule in filter(is_birth, flows):
        kinds = births(start, rule)
        state.tally(rule.name, state.add(kinds, people.poisson(kinds.total(1) * duration)), 1)
