"""Events: when they fire, and what they do."""

import numpy as np

from differential.description import Move, words
from differential.people import OutOfRange, disease_of, stage
from differential.rates import newcomers, target_of


def times(event, until):
    if event.every is None:
        return [] if event.when else [event.at]
    first = event.every if event.at is None else event.at
    last = until if event.until is None else event.until
    return list(np.arange(first, last + 1e-9, event.every))


def fire_events(state, running):
    """Fire, in written order, the events that are due in the runs that have just moved on."""
    events = state.model.events
    due = [running & np.isin(state.t, times(event, state.model.until)) for event in events]

    def test_conditions(reached):
        for i, event in enumerate(events):
            if event.when:
                is_true = (state.everyone()(event.when) > 0) & ((state.t > 0) | (i <= reached))
                due[i] = due[i] | (is_true & ~state.was_true[i])
                state.was_true[i] = is_true

    test_conditions(0)
    for turn in range(20):
        for i, event in enumerate(events):
            if has_fired := due[i].any():
                fire(state, event, due[i])
                due[i] = np.zeros_like(running)
            if has_fired or not state.t.all():
                test_conditions(len(events) if turn else i + 1)
        if not np.any(due):
            return
    raise OutOfRange("events set one another off without end")


def fire(state, event, where):
    model, people, before = state.model, state.people, state.everyone()
    values = [right_side(before, action) * where for action in event.actions]
    moves = {
        f"move {i}": action
        for i, action in enumerate(event.actions)
        if isinstance(action, Move) and action.source != "none"
    }
    # Those who move are marked, and are counted nowhere until they arrive.
    for i, action in enumerate(event.actions):
        if f"move {i}" in moves:
            who = people.are(action.source)
            for mark, other in moves.items():
                if mark in people.traits and compete(model, action, other):
                    who = who & (people.traits[mark] == 0)
            picked = people.pick(who, people.up_or_down(values[i]))
            people.traits = people.traits | {f"move {i}": 1 * picked}
    for i, (action, value) in enumerate(zip(event.actions, values, strict=True)):
        if f"move {i}" in moves:
            people.change(people.traits[f"move {i}"] == 1, target_of(model, action.target))
            del moves[f"move {i}"]
        elif isinstance(action, Move):
            kinds = newcomers(before, action.target)
            state.add(
                kinds.like(kinds.weight * size_of_patch(before, kinds)), people.up_or_down(value)
            )
        elif words(action.target)[0] in model.parameters:
            set_parameter(state, action.target, value, where)
        else:
            set_count(state, action.target, people.nearest(value), where, dict.fromkeys(moves, 0))
    people.tidy()


def size_of_patch(scope, kinds):
    return np.where(scope("N") > 0, scope.but(person=kinds, same=("patch",))("N"), 1)


def right_side(scope, action):
    if not isinstance(action, Move):
        return np.ravel(scope(action.value))
    if action.amount.endswith("%"):
        return float(action.amount[:-1]) / 100 * scope(action.source)
    return np.ravel(scope(action.amount))


def compete(model, one, other):
    """Whether each changes a disease or an axis by which the other picks its people."""

    def upsets(move, picker):
        source, target = model.traits(move.source), target_of(model, move.target)
        if target is None:
            return True
        return any(target[x] != source.get(x) for x in target.keys() & model.traits(picker.source))

    return upsets(one, other) and upsets(other, one)


def set_parameter(state, target, value, where):
    name, *label = words(target)
    label, given = "".join(label), dict(state.settings.get(name, {}))
    if not label:
        given = {key: np.where(where, np.nan, old) for key, old in given.items()}
    given[label] = np.where(where, value, given.get(label, np.nan))
    state.settings = state.settings | {name: given}


def set_count(state, selection, value, where, settled):
    """`settled` are the traits of those who are not on their way somewhere."""
    people = state.people
    counted = people.are(selection) & people.have(settled)
    excess = (people.total(counted) - value) * where
    living = people.are("N") & people.have(settled)
    kinds = people.like(people.weight * np.where(people.total(counted) > 0, counted, living))
    if np.any((excess < 0) & (kinds.total(1) == 0)):
        raise OutOfRange("no one is left for new people to take after")
    kinds.change(np.True_, state.model.traits(selection))
    kinds.traits[stage(disease_of(state.model, selection))] *= 0
    people.change(people.pick(counted, np.maximum(excess, 0)), None)
    state.add(kinds, np.maximum(-excess, 0))
