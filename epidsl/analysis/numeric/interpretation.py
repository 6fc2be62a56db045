"""A model prepared for analysis: flows rewritten as transitions, and the infected identified."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from sympy import Expr

from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.diagnostics import Code, error, listing
from epidsl.ir.symbols import axes_of
from epidsl.linalg.graphs import backwards, reachable
from epidsl.model.balances import as_moves, axes_told_apart
from epidsl.model.cycles import Evidence, Inference, StartCounts, edges_of
from epidsl.model.description import Description, Flow, Transition
from epidsl.model.infection import carriers, inference, net_change, with_declared
from epidsl.model.terms import terms, vanishes
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues


@dataclass(frozen=True)
class Interpretation:
    written: Description
    model: Description
    inferred: Inference
    initial: StartCounts
    transfers: frozenset[int] = frozenset()  # rows that are put in V, to try another reading

    @classmethod
    def of(cls, inputs: Inputs) -> Interpretation:
        written, initial = inputs.model, _Start(inputs)
        model = replace(written, transitions=as_moves(written))
        found = inference(model, initial)
        # Where only the infected are tracked, a smaller gain is an infection and not a move.
        if model.transitions != written.transitions and any(
            x.evidence >= Evidence.CONVERSION and x.source and x.drivers & found.infected
            for x in found.links
        ):
            model = replace(written, transitions=as_moves(written, in_part=True))
            found = inference(model, initial)
        return cls(
            written, _named(written, model, with_declared(written, found.infected)), found, initial
        )

    def rivals(self) -> Iterator[tuple[Interpretation, str]]:
        """Other readings of who is infected, and how each differs."""
        own = {*self.model.infected}
        others = [with_declared(self.written, names) for names in self.inferred.rivals]
        for infected in (*others, self._completed()):
            changes = [
                f"{listing(x for x in self.model.people.compartments if x in names)} {verb}"
                for names, verb in (({*infected} - own, "added"), (own - {*infected}, "left out"))
                if names
            ]
            if changes:
                model = _named(self.written, self.model, infected)
                yield replace(self, model=model), f"with {' and '.join(changes)}"

    def _completed(self) -> tuple[str, ...]:
        """The infected, with those on a way from them and back that 'infected' leaves out."""
        own, inferred = self.model.infected, self.inferred
        edges = [edge for edge in edges_of(inferred.links) if inferred.infected.issuperset(edge)]
        between = {*reachable(own, edges)} & {*reachable(own, backwards(edges))}
        return tuple(name for name in self.model.people.compartments if name in between)

    def with_equal_moves_only(self) -> Interpretation | None:
        """None if no gain was taken to be a part of a loss."""
        if self.model.transitions == self.written.transitions:
            return None
        model = replace(self.model, transitions=as_moves(self.written))
        model = _named(self.written, model, self.model.infected)
        return None if model == self.model else replace(self, model=model)

    def notes(self) -> list[str]:
        if self.model.transitions == self.written.transitions:
            return []
        return ["Flows are split into terms, and a loss with an equal gain is one transition."]


class _Start:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    @cached_property
    def counts(self) -> dict[str, float]:
        inputs, people = self._inputs, self._inputs.model.people
        state = VectorField(FieldPrograms(inputs, "markov"), inputs.overrides).initial()
        return {x: float(state[list(people.select([x]))].sum()) for x in people.compartments}

    def is_zero(self, rate: Expr) -> bool:
        return not StartValues(self._inputs).array(rate, tuple(sorted(axes_of(rate)))).any()


def _named(written: Description, model: Description, infected: tuple[str, ...]) -> Description:
    diseases = model.people.diseases
    states = [{*carriers(model, {*infected} & {*x.compartments})} for x in diseases]
    gains = {row.name for row in written.transitions if not (row.losses and row.gains)}
    rows: list[Transition] = []
    for row in model.transitions:
        if row.flow and isinstance(row.changes, int):
            is_named = row.name in model.infections
            rows += _parted(row, states[row.changes], is_named, is_named and row.name in gains)
        else:
            rows.append(row)
    model = replace(model, transitions=tuple(rows), infected=infected)
    _require_split(model)
    return model


def _parted(row: Transition, infected: set[int], is_named: bool, is_gain: bool) -> list[Transition]:
    """In T + V -> I, the loss of V belongs to the transfers and the rest to the new infections.

    So it is with a move that was written as a gain, if 'infections' names that gain.
    """
    net = net_change(row)
    lost = tuple((state, -n) for state, n in net.items() if n < 0 and state in infected)
    others = tuple((state, -n) for state, n in net.items() if n < 0 and state not in infected)
    gains = tuple((state, n) for state, n in net.items() if n > 0)
    adds = sum(net.get(state, 0) for state in infected) > 0
    is_new = bool(others) or is_gain or (adds and is_named)
    if row.priority or not (row.flow and lost and is_new and infected.intersection(dict(gains))):
        return [row]
    pool = row.flow.pool if len(row.losses) == 1 else tuple(dict(lost))
    loss = replace(
        row, name=None, losses=lost, gains=(), regroup=(), flow=Flow(pool, (), row.flow.each)
    )
    gain = replace(
        row, losses=others, gains=gains, flow=Flow(tuple(dict(others)), None, row.flow.each)
    )
    return [loss, gain] if lost[0][0] == pool[0] else [loss]


def _require_split(model: Description) -> None:
    """A net flow of the infected that stayed whole would put their losses among the infections."""
    for row in (row for row in model.transitions if row.flow and not row.losses):
        states = set(carriers(model, model.infected)).intersection(dict(row.gains))
        if states and (axes := axes_told_apart(model) - {*dict(row.only)}):
            if any(x.is_negative and vanishes(x.counts, states) for x in terms(row.rate)):
                message = (
                    f"'{row.label}' is a net flow that names no label of {listing(sorted(axes))},"
                    " so it is not clear which groups gain and lose people"
                )
                hint = "write one flow for each group, or write the transitions with 'by' and 'at'"
                raise error(Code.NOT_DERIVABLE, message, row.place, hint)
