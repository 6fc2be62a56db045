"""Warnings about a model that is legal, and probably not what was meant."""

from itertools import combinations

from epidsl.diagnostics import Code, Report
from epidsl.ir.functions import Final, Reduction
from epidsl.model.description import (
    ContactLayer,
    Description,
    Move,
    SetCount,
    Transition,
    TravelLayer,
)
from epidsl.model.names import Names
from epidsl.model.references import Tally, can_both_hold, meanings


def warn_of_unused(model: Description, used: set[str], names: Names, report: Report) -> None:
    for name in names.of_kind("parameter"):
        if name in model.parameters and name not in used:
            message = f"the parameter '{name}' is never used"
            report.add(Code.UNUSED_PARAMETER, message, names.places[name])
    for name in model.networks.keys() - used - set(model.layer_networks):
        hint = f"add 'layer NAME: contact {name}', or migrate or commute along it"
        report.add(
            Code.UNUSED_PARAMETER, f"the network '{name}' is never used", names.places[name], hint
        )


def warn_of_unreachable(model: Description, names: Names, report: Report) -> None:
    reached: set[int | None] = {None, 0} if model.population or model.people.are_nodes else {None}
    links: list[tuple[int | None, int | None]] = []
    for action in (*model.initial, *model.actions()):
        if isinstance(action, SetCount):
            reached.add(action.entry)
        elif isinstance(action, Move):
            links += action.routes
    for row in model.transitions:
        links += [(row.source, target) for target, _ in row.gains]
    while found := {target for source, target in links if source in reached} - reached:
        reached |= found
    states = [model.people.states[state] for state in reached if state is not None]
    occupied = {compartment for state in states for compartment in state.compartments}
    for name in model.people.compartments:
        if name not in occupied:
            report.add(Code.UNREACHABLE, f"no one can ever be in '{name}'", names.places[name])


def warn_of_double_deaths(model: Description, report: Report) -> None:
    if not model.is_discrete:
        return
    deaths: dict[int | None, list[Transition]] = {}
    for row in model.transitions:
        if not row.flow and (row.target is None or model.people.states[row.target].is_dead):
            deaths.setdefault(row.source, []).append(row)
    for a, b in (pair for rows in deaths.values() for pair in combinations(rows, 2)):
        if a.phase != b.phase and can_both_hold(a.only, b.only):
            message = f"someone can die by both '{a.label}' and '{b.label}' in one step"
            hint = "they leave N once, but count under both causes; put both deaths in one disease"
            report.add(Code.OVERLAP, message, b.place, hint)
            return


def warn_of_overlapping_counts(model: Description, report: Report) -> None:
    for event in model.events:
        counts = [action for action in event.actions if isinstance(action, SetCount)]
        for a, b in combinations(counts, 2):
            share_states = not set(a.cohort.states).isdisjoint(b.cohort.states)
            if share_states and can_both_hold(a.cohort.labels, b.cohort.labels):
                message = f"setting {b.label} also changes {a.label}, since some people are in both"
                hint = "use 'move', which changes only one disease and keeps the population size"
                report.add(Code.OVERLAP, message, b.place, hint)
                break


def warn_of_idle_layers(model: Description, report: Report) -> None:
    """A layer matters only to a transition that asks whom a person meets."""
    contact_sums = {
        (name, row.source, state)
        for row in model.transitions
        for values, layers in row.contact_sums
        for name in layers
        for state, value in enumerate(values)
        if value != 0 and {row.source, state} <= {*model.layers[name].states}
    }
    in_use = {name for name, _, _ in contact_sums}
    met = {state for _, *states in contact_sums for state in states}
    if any(model.layers[name].per is not None for name in in_use):
        met = {*model.people.living}  # since all who are present count in N
    in_use |= {layer.name for layer in model.commutes if not met.isdisjoint(layer.states)}
    in_use |= {layer.name for layer in model.migrations if layer.states}
    hint = "check its 'for', and the 'via' of the transitions"
    if not any(row.contact_sums for row in model.transitions):
        hint = "a rate such as beta * I / N ignores layers; write 'S -> I by I at beta'"
    layers: list[ContactLayer | TravelLayer] = [*model.layers.values(), *model.travel]
    for layer in layers:
        if layer.place and layer.name not in in_use:
            message = f"the layer '{layer.name}' has no effect, since no transition uses it"
            report.add(Code.UNUSED_PARAMETER, message, layer.place, hint)


def warn_of_last_counts(model: Description, report: Report) -> None:
    until, every = (model.settings.get(name) for name in ("until", "every"))
    if until and every and until.value == every.value:
        return  # then the last interval is the whole run
    for measure in model.measures:
        for last in measure.value.atoms(Final):
            if not last.args[0].has(Reduction) and (tallies := meanings(last, Tally)):
                name = tallies[0].transition
                message = f"final({name}) counts only the events between the last two outputs"
                hint = f"write sum({name}) for the total over the run"
                report.add(Code.LAST_COUNT, message, measure.place, hint)
