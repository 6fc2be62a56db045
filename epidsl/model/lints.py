"""Warnings about a model that is legal, and probably not what was meant."""

from epidsl.diagnostics import Code, Report
from epidsl.model.description import Description, Move, SetCount
from epidsl.model.names import Names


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
