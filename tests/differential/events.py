"""Events: when they fire, and what they do."""

import numpy as np

from differential.description import Move, words
from differential.people import OutOfRange, stage
from differential.rates import changes, newcomers


def times(event, until):
    if event.every is None:
        return [] if event.when else [event.at]
    first = event.every if event.at is None else event.at
    last = until if event.until is None else event.until
    return list(np.arange(first, last + 1e-9, event.every))


def fire_events(state):
    """Fire, in written order, the events that are due."""
    events = state.model.events
    due = [np.isin(state.t, times(event, state.model.until)) for event in events]

    for _ in range(20 * len(events) + 1):
        is_starting = np.zeros(
            len(state.t), bool
        )  # whether an event above is still to come at time 0
        for i, event in enumerate(events):
            if event.when:
                is_true = (state.everyone()(event.when) > 0) & ~is_starting
                due[i] = due[i] | (is_true & ~state.was_true[i])
                state.was_true[i] = is_true
            else:
                is_starting |= due[i] & (state.t == 0)
        if not np.any(due):
            return
        first = next(i for i, runs in enumerate(due) if runs.any())
        fire(state, events[first], due[first])
        due[first] = np.zeros(len(state.t), bool)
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
            people.mark(f"move {i}", picked)
    for i, (action, value) in enumerate(zip(event.actions, values, strict=True)):
        if f"move {i}" in moves:
            people.change(
                people.traits[f"move {i}"] == 1, changes(model, action.source, action.target)
            )
            del moves[f"move {i}"]
        elif isinstance(action, Move):
            state.add(newcomers(before, action.target), people.up_or_down(value))
        elif words(action.target)[0] in model.parameters:
            set_parameter(state, action.target, value, where)
        else:
            set_count(state, action.target, people.nearest(value), where, dict.fromkeys(moves, 0))
    people.tidy()


def right_side(scope, action):
    if not isinstance(action, Move):
        return np.ravel(scope(action.value))
    if action.amount.endswith("%"):
        return float(action.amount[:-1]) / 100 * scope(action.source)
    return np.ravel(scope(action.amount))


def compete(model, one, other):
    """Whether each changes a disease or an axis that the other picks its people by, or changes."""

    def changed(move):
        return set(changes(model, move.source, move.target) or model.traits(move.source))

    def upsets(move, picker):
        return changed(move) & {*model.traits(picker.source), *changed(picker)}

    return bool(upsets(one, other) and upsets(other, one))


def set_parameter(state, target, value, where):
    name, *label = words(target)
    label, given = "".join(label), dict(state.settings.get(name, {}))
    if not label:
        given = {key: np.where(where, np.nan, old) for key, old in given.items()}
    given[label] = np.where(where, value, given.get(label, np.nan))
    state.settings = state.settings | {name: given}


def set_count(state, selection, value, where, settled):
    """`settled` are the traits of those who are not on their way somewhere."""
    model, people, target = state.model, state.people, state.model.traits(selection)
    counted = people.are(selection) & people.have(settled)
    excess = (people.total(counted) - value) * where
    labels = {axis: i for axis, i in target.items() if axis not in model.diseases}
    living = people.are("N") & people.have(settled | labels)
    kinds = people.like(people.weight * np.where(people.total(counted) > 0, counted, living))
    kinds.change(np.True_, target | {stage(x): 0 for x in target if x in model.diseases})
    strangers = newcomers(state.everyone().but(counted=kinds), selection)
    kinds.join(strangers.like(strangers.weight * (kinds.total(1) == 0)))
    people.change(people.pick(counted, np.maximum(excess, 0)), None)
    state.add(kinds, np.maximum(-excess, 0))
