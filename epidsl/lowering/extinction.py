"""Which states stay empty or constant once an infection has died out."""

from collections.abc import Iterable

from sympy import Expr, S

from epidsl.ir.symbols import PATCH, Meaning, Reference
from epidsl.model.description import Description, Transition
from epidsl.model.references import Contacts, Count, Tally, meanings


def infected_states(model: Description) -> dict[int, tuple[int, ...]]:
    """For each disease that has them, the joint states of those who carry it."""
    from epidsl.model.infection import infected_compartments

    people, infected = model.people, infected_compartments(model)
    found = {
        disease: tuple(
            s for s in people.living if people.states[s].compartments[disease] in infected
        )
        for disease in range(len(people.diseases))
    }
    return {disease: states for disease, states in found.items() if states}


def strains(model: Description) -> list[tuple[int, tuple[int, ...]]]:
    """The sets of infected joint states that stay empty once they are, each with its disease.

    A disease of two strains has one for each, since neither can bring the other back.
    """
    found = []
    for disease, states in infected_states(model).items():
        by_name: dict[str, set[int]] = {}
        for state in states:
            by_name.setdefault(model.people.states[state].compartments[disease], set()).add(state)
        for own in by_name.values():
            empty = set(states)
            for other in by_name.values():
                if own <= (left := _staying_empty(model, empty - other, [*by_name.values()])):
                    empty = left
            found.append((disease, tuple(sorted(empty))))
    return sorted(dict.fromkeys(found), key=lambda strain: len(strain[1]))


def _staying_empty(model: Description, empty: set[int], compartments: list[set[int]]) -> set[int]:
    """Those that no case in another compartment can fill. Imported cases do not count."""
    everyone = set().union(*compartments)
    rows = [row for row in model.transitions if _needs(row, everyone)]
    while filled := empty & {s for row in rows if not _needs(row, empty) for s, _ in row.gains}:
        empty = empty.difference(*(states for states in compartments if states & filled))
    return empty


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

    def are_absent(values: Iterable[Expr]) -> bool:
        return {state for state, value in enumerate(values) if value != 0} <= states

    def is_zero(meaning: Meaning) -> bool:
        is_empty = isinstance(meaning, Count) and {*meaning.states} <= states
        return is_empty or (isinstance(meaning, Contacts) and are_absent(meaning.values))

    if row.contact and are_absent(row.contact.infectiousness):
        return True
    zeros = {symbol: S.Zero for symbol in row.rate.atoms(Reference) if is_zero(symbol.meaning)}
    is_driven = bool(zeros) and row.rate.xreplace(zeros) == 0
    return is_driven or any(state in states for state, _ in row.losses)
