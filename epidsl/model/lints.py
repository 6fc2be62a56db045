"""Warnings about a model that is legal, and probably not what was meant."""

from itertools import combinations

from epidsl.diagnostics import Code, Report
from epidsl.model.description import Description, Move, SetCount, Transition
from epidsl.model.names import Names
from epidsl.model.references import Labels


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
        if a.changes != b.changes and _can_both_hold(a.only, b.only):
            message = f"someone can die by both '{a.label}' and '{b.label}' in one step"
            hint = "they leave N once, and count under both; make the deaths exits of one disease"
            report.add(Code.OVERLAP, message, b.place, hint)
            return


def warn_of_overlapping_counts(model: Description, report: Report) -> None:
    for event in model.events:
        counts = [action for action in event.actions if isinstance(action, SetCount)]
        for a, b in combinations(counts, 2):
            share_states = not set(a.cohort.states).isdisjoint(b.cohort.states)
            if share_states and _can_both_hold(a.cohort.labels, b.cohort.labels):
                message = f"setting {b.label} changes {a.label} again, since they share people"
                hint = "'move' changes one disease alone, and keeps the population"
                report.add(Code.OVERLAP, message, b.place, hint)
                break


def _can_both_hold(some: Labels, others: Labels) -> bool:
    return all(dict(others).get(axis, label) == label for axis, label in some)
