"""One discrete step, and one leap. They serve whole people and fractions alike."""

import numpy as np

from differential.contacts import Meeting, whereabouts
from differential.people import OutOfRange, disease_of, ratio
from differential.rates import births, changes, exits, is_birth, migrations, rate_of, within


def discrete_step(state, stop):
    model, people, start = state.model, state.people, state.rates()
    # Everyone goes somewhere for the day, and meets those who are there.
    place = people.choose(whereabouts(start)[:-1])
    people.mark("place", place)
    present = people.like(patch=place, home=people.traits["patch"])

    def now():
        return start.but(person=people.like())

    def options(axis):
        rules = [rule for rule in model.transitions if axis_of(model, rule) == axis]
        rules = [rule for rule in rules if not rule.is_flow]
        meeting = Meeting(start.but(person=people.like(patch=people.traits["place"])), present)
        caught = [x for r in rules if r.by for x in exits(now(), r, meeting.hazard_of_step(r))]
        others = [
            way
            for rule in rules
            if not rule.by
            for way in exits(now(), rule, (meeting.scope if rule.meets else now())(rule.rate))
        ]
        chances = competing(caught, 1)
        escape = 1 - sum(chances)
        return caught + others, chances + [escape * chance for chance in exclusive(others)]

    flows = [rule for rule in model.transitions if rule.is_flow]
    move_at_once(state, model.diseases, options)
    run_flows(state, start, [x for x in flows if axis_of(model, x) not in model.groups], 1)
    for axis in model.groups:
        if any(axis_of(model, rule) == axis for rule in model.transitions):
            move_at_once(state, [axis], options)
    run_flows(state, start, [x for x in flows if axis_of(model, x) in model.groups], 1)
    trips = migrations(now())
    move_at_once(state, ["patch"], lambda _: (trips, exclusive(trips)))
    people.tidy()
    state.t = state.t + 1


def leap(state, stop):
    model, start = state.model, state.rates()
    multiple = np.round(model.step * (np.floor(state.t / model.step + 1e-9) + 1), 9)
    end = np.minimum(multiple, stop)
    rules = [rule for rule in model.transitions if not rule.is_flow]
    ways = [x for rule in rules for x in exits(start, rule, rate_of(start, rule))]
    ways += migrations(start)
    move_at_once(state, ["leap"], lambda _: (ways, competing(ways, end - state.t)))
    run_flows(state, start, [rule for rule in model.transitions if rule.is_flow], end - state.t)
    state.people.tidy()
    state.t = end


def axis_of(model, rule):
    """The disease in which a transition is drawn, or the axis if it changes only a group."""
    source = rule.sources[0]
    disease = disease_of(model, source)
    targets = [changes(model, source, target) for target in rule.targets]
    axes = {axis for target in targets for axis in target or ()}
    if axes and axes <= set(model.groups) and not (disease and None in targets):
        (axis,) = axes
        return axis if rule.stages == 1 else disease
    return disease or next(iter(model.diseases))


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
    people.mark("has moved", 0)
    for axis in axes:
        ways, chances = options(axis)
        outcome = people.choose(chances)
        people.mark(f"way in {axis}", outcome)
        people.mark("has moved", people.traits["has moved"] | (outcome < len(ways)))
        drawn += [(way, {f"way in {axis}": i}) for i, way in enumerate(ways)]
    for way, mark in drawn:
        state.tally(way.name, people, people.have(mark))
    for way, mark in drawn:
        people.change(people.have(mark), way.target)


def run_flows(state, start, flows, duration):
    """Each kind of person has a Poisson count, capped by those of that kind who have not moved."""
    people, before = state.people, start.person
    for rule in (rule for rule in flows if not is_birth(rule)):
        if rule.first:
            serve_in_order(state, start, rule, duration)
            continue
        (way,) = exits(start, rule, rate_of(start, rule))
        kinds = before.kind()
        for kind in np.unique(kinds[way.who]):
            count = people.poisson(before.total(way.rate * (kinds == kind)) * duration)
            picked = people.pick((people.kind() == kind) & people.have({"has moved": 0}), count)
            state.tally(rule.name, people, picked)
            people.change(picked, way.target and way.target | {"has moved": 1})
    for rule in filter(is_birth, flows):
        kinds = births(start, rule)
        state.tally(rule.name, state.add(kinds, people.poisson(kinds.total(1) * duration)), 1)


def serve_in_order(state, start, rule, duration):
    """One Poisson count for each total. What a tier cannot take goes on to the next."""
    people, before, (source,), (target,) = state.people, start.person, rule.sources, rule.targets
    axes = ["patch"] * (not state.model.has_nodes) + list(rule.each)
    target, totals = changes(state.model, source, target), start(rule.rate) * before.are(source)
    for cell in np.unique(before.cell(axes)):
        count = people.poisson((totals * (before.cell(axes) == cell)).max(0) * duration)
        for tier in [*(within(source, label) for label in rule.first), source]:

            def waiting(tier=tier, cell=cell):
                return (
                    people.are(tier) & people.have({"has moved": 0}) & (people.cell(axes) == cell)
                )

            others, offers = people.total(waiting()), count
            takes_all, count = count >= others, np.maximum(count - others, 0)
            # Within a tier, each kind of person has its own count and cap, as in any flow.
            for kind in np.unique(people.kind()[waiting()]):
                size = people.total(waiting() & (people.kind() == kind))
                own = people.binomial(offers, np.minimum(ratio(size, others), 1))
                offers, others = offers - own, others - size
                picked = people.pick(
                    waiting() & (people.kind() == kind), np.where(takes_all, size, own)
                )
                state.tally(rule.name, people, picked)
                people.change(picked, target and target | {"has moved": 1})
