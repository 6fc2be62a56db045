"""When a run may stop early: once no one is infected, nothing that is measured can change."""

from epidsl.model.description import Description, Transition
from epidsl.model.references import PATCH, Count, Tally, meanings


def infected_states(model: Description) -> dict[int, tuple[int, ...]]:
    """For each disease that has them, the joint states of those who carry it."""
    from epidsl.symbolic.analysis.infection import infected_compartments

    people, infected = model.people, infected_compartments(model)
    found = {
        disease: tuple(
            s for s in people.living if people.states[s].compartments[disease] in infected
        )
        for disease in range(len(people.diseases))
    }
    return {disease: states for disease, states in found.items() if states}


def dormant_states(model: Description) -> tuple[int, ...] | None:
    """The joint states such that, once all are empty, the measures' counts stay as they are."""
    empty = {state for states in infected_states(model).values() for state in states}
    if model.events or not empty:
        return None
    going_on = [row for row in model.transitions if not _needs(row, empty)]
    if any(state in empty for row in going_on for state, _ in row.gains):
        return None
    for measure in model.measures:
        if {tally.transition for tally in meanings(measure.value, Tally)} & {
            x.name for x in going_on
        }:
            return None
        for count in meanings(measure.value, Count):
            is_local = PATCH in (*count.kept, *dict(count.labels))
            travels = is_local and any(
                {*x.states} & {*count.states} - empty for x in model.migrations
            )
            if travels or any(row.changes_count(count) for row in going_on):
                return None
    return tuple(sorted(empty))


def _needs(row: Transition, states: set[int]) -> bool:
    """Whether a row stops when no one is in these states."""
    if row.flow is None and row.contact:
        if {
            state for state, value in enumerate(row.contact.infectiousness) if value != 0
        } <= states:
            return True
    return any(state in states for state, _ in row.losses)
