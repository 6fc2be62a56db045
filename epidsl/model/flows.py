"""Who shares a flow: all of its source, each group by itself, or some groups before the others."""

import re
from collections.abc import Iterator
from dataclasses import replace

from epidsl.diagnostics import Code, Report, error, listing
from epidsl.ir.symbols import PATCH, axes_of
from epidsl.model.description import Description, Priority, Transition
from epidsl.model.names import select, selectors_of, spell
from epidsl.model.people import People
from epidsl.model.references import Count, Labels, can_both_hold, references, uses_state
from epidsl.syntax import tree


def shared_out(row: Transition, statement: tree.Transition, people: People) -> Iterator[Transition]:
    """The row, or with 'first', one for each tier."""
    if row.flow is None:
        if statement.first:
            message = "'first' shares out a total, so it needs 'flow'"
            raise error(Code.BAD_TRANSITION, message, statement.first[0].place, "remove it")
        yield row
        return
    indices = axes_of(row.rate) - {*dict(row.only)}
    flow = replace(row.flow, each=tuple(axis for axis in people.groups if axis in indices))
    _refuse_bare_counts(row, flow.each, statement)
    if not statement.first:
        yield replace(row, flow=flow)
        return
    if [count for _, count in row.losses] != [1] or [count for _, count in row.gains] not in (
        [],
        [1],
    ):
        message = "'first' needs a flow that takes people one by one from a compartment"
        raise error(Code.BAD_TRANSITION, message, statement.first[0].place, "remove it")
    tiers = (*(_tier(node, row, flow.each, people) for node in statement.first), row.only)
    for node, labels in zip(statement.first, tiers, strict=False):
        if tiers[:-1].count(labels) > 1:
            raise error(
                Code.DUPLICATE, f"'{spell(node)}' is served twice", node.place, "remove one"
            )
    for rank, labels in enumerate(tiers):
        served = replace(flow, back_pool=None, priority=Priority(tiers, rank))
        yield replace(row, only=labels, flow=served)


def _refuse_bare_counts(row: Transition, each: tuple[str, ...], statement: tree.Transition) -> None:
    """In 'flow uptake * S', with uptake[age], S would be all ages together for each of them."""
    for symbol in (x for x in references(row.rate) if isinstance(x.meaning, Count)):
        count, name = symbol.meaning, symbol.name
        is_clear = count.is_total or PATCH in re.findall(r"\w+", name)
        for axis in () if is_clear else each:
            if axis not in (*count.kept, *dict(count.labels)):
                message = (
                    f"this flow has a total for each {axis}, so '{name}' could mean two things"
                )
                own = f"{name[:-1]}, {axis}]" if name.endswith("]") else f"{name}[{axis}]"
                whole = f"{name}[patch]" if PATCH in count.kept else f"total({name})"
                hint = f"write {own} for that group's own count, or {whole} for all groups together"
                raise error(Code.BAD_TRANSITION, message, statement.rate.place, hint)


def _tier(node: tree.People, row: Transition, each: tuple[str, ...], people: People) -> Labels:
    selected, problem = select(people, selectors_of(node)), ""
    axes = dict(selected.labels)
    if selected.compartments or selected.axes or PATCH in axes:
        problem = "is not the label of a group"
    elif not can_both_hold(selected.labels, row.only):
        problem = "is not in the source of this flow"
    elif axes.keys() & each:
        problem = "has a total of its own, because the flow's value has that index"
    if problem:
        hint = "write one total and the groups in order, as in 'flow 100 first old then middle'"
        raise error(Code.BAD_TRANSITION, f"'{spell(node)}' {problem}", node.place, hint)
    labels = dict(row.only) | axes
    return tuple((axis, labels[axis]) for axis in people.axes if axis in labels)


def warn_of_repeated_totals(file: tree.File, model: Description, report: Report) -> None:
    for statement in (x for x in file.all(tree.Transition) if x.is_flow and x.sources[1:]):
        rows = (row for row in model.transitions if row.place is statement.place)
        if not any(uses_state(row.rate) for row in rows):
            sources = listing(map(spell, statement.sources))
            message = f"each of {sources} gets this whole flow; they do not share it"
            report.add(Code.REPEATED_FLOW, message, statement.rate.place)
