"""Rates on a contact network as small tables, for kernels that keep one number for each node.

Where no rate tells the nodes apart, a person's hazards depend only on their own joint state and
group, those of their neighbours, the time and the totals. A program that sees no nodes gives them.
"""

from dataclasses import dataclass

from sympy import Expr

from epidsl.ir import intervals
from epidsl.ir.program import Depends, Nonzero, Program, depends_on
from epidsl.lowering import edges, events, steps
from epidsl.lowering.builder import Builder
from epidsl.lowering.rates import Rates
from epidsl.lowering.system import System
from epidsl.model.description import Description, Transition
from epidsl.model.references import Contacts, meanings, tells_nodes_apart


@dataclass(frozen=True)
class Cell:
    """The entries of one table for one row of the transition table, over the groups."""

    table: str  # own, share or edge
    row: int
    layer: int = 0
    state: int = 0  # of the neighbour


@dataclass(frozen=True)
class NodeTables:
    system: System
    rows: tuple[Transition, ...]  # by source, then by what they change, contacts first
    layers: tuple[str, ...]
    links: tuple[str, ...]  # of each layer, from each node to those whom it can infect
    cells: tuple[Cell, ...]
    fill: Program  # one result for each cell
    bounds: Program | None  # the same over a window of time, and then whether a 'when' may change
    conditions: Program

    @property
    def varies(self) -> bool:
        """Whether the tables must be filled anew as the totals change."""
        exprs = [*self.fill.results, *(x for check in self.fill.checks for x in check.args)]
        return Depends.STATE in depends_on(*exprs)


def why_no_tables(model: Description) -> str | None:
    """What keeps a model's rates from fitting in such tables."""
    if not model.people.are_nodes:
        return "it has no contact network"
    if any(map(tells_nodes_apart, model.dynamics())):
        return "its rates differ from node to node"
    if any(meanings(x, Contacts) for x in model.dynamics()) or any(
        r.contact and r.contact.is_any for r in model.transitions
    ):
        return "with 'any' or contacts(), an infection has no single source"
    if any(model.networks[name].axis for name in model.layer_networks):
        return "each group has a network of its own"
    return None


def dimension(model: Description, row: Transition) -> int:
    """The diseases count first, and then the group axes."""
    if isinstance(row.phase, int):
        return row.phase
    return len(model.people.diseases) + list(model.people.groups).index(row.phase)


def node_tables(whole: System) -> NodeTables:
    system = whole.seen_by(None)
    builder, model = Builder(system), system.model
    rates = Rates(builder)
    rows = sorted(
        model.transitions, key=lambda r: (r.source or 0, dimension(model, r), not r.contact)
    )
    layers = [layer for layer in model.layers.values() if layer.network]
    entries: dict[Cell, Expr] = {}
    for number, row in enumerate(rows):
        entries[Cell("own", number)] = _own(rates, row)
        if row.contact is None:
            continue
        share, values = rates.share(row), rates.infectiousness(row, row.contact)
        if model.is_discrete:  # a share divides the hazard, and not the chance
            entries[Cell("share", number)], share = share, builder.mask(row.only)
        for position, layer in enumerate(layers):
            each = (
                rates.rate(row)
                * share
                * builder.contacts.weight(layer)
                * builder.contacts.per_contact(layer)
            )
            takes_part = layer.name in row.contact.layers and row.source in layer.states
            for state in layer.states if takes_part else ():
                entries[Cell("edge", number, position, state)] = each * values[state]
    if model.is_discrete:
        _check_exits(rates, rows)
    entries = {cell: value for cell, value in entries.items() if value != 0}
    fill, triggers = builder.finish(list(entries.values())), Builder(system)
    conditions, bounds = triggers.finish(events.conditions(triggers)), None
    if not model.is_discrete and (fill.uses_time or conditions.uses_time):
        undecided, window = (
            events.undecided_conditions(builder, events.conditions(builder)),
            intervals.Window(builder),
        )
        bounds = builder.finish(
            [*(window.bounds(x)[1] for x in entries.values()), undecided], checks=False
        )
    links = [_reach(builder, layer.network or "") for layer in layers]
    return NodeTables(
        system,
        tuple(rows),
        tuple(x.name for x in layers),
        tuple(links),
        tuple(entries),
        fill,
        bounds,
        conditions,
    )


def _reach(builder: Builder, network: str) -> str:
    from epidsl.structure.links import outgoing_links

    return edges.declare(builder, f"reach in {network}", lambda x: outgoing_links(x.nodes, network))


def _own(rates: Rates, row: Transition) -> Expr:
    """The hazard that needs no edge; in discrete time, without a contact, the probability."""
    builder = rates.builder
    if row.flow:
        return rates.flow(row) / Nonzero(builder.state[row.source or 0])
    if row.contact and builder.model.is_discrete:
        return rates.step_hazard(row, row.contact) * rates.share(row)
    return rates.hazard(row)


def _check_exits(rates: Rates, rows: list[Transition]) -> None:
    exits: dict[tuple[int | None, int | str], list[Transition]] = {}
    for row in rows:
        if row.contact is None:
            exits.setdefault((row.source, row.phase), []).append(row)
    for together in exits.values():
        steps.exclusive(rates, together, [*map(rates.hazard, together)])
