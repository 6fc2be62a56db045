"""From an SBML file to the text of a model."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from sympy import Expr, S, Symbol

from epidsl.diagnostics import Diagnostic
from epidsl.model.names import BUILT_IN
from epidsl.model.references import TIME
from epidsl.sbml.document import open_document
from epidsl.sbml.dynamics import Dynamics, Flow, without_volumes
from epidsl.sbml.events import Event
from epidsl.sbml.notation import Notation
from epidsl.sbml.quantities import Quantities, symbol

_RESERVED = frozenset({*BUILT_IN, "run", "date", "and", "or", "not"})
_SMALL_AMOUNT = 0.01  # below which the default tolerance, made for people, is too coarse


def import_sbml(path: Path) -> tuple[str, list[Diagnostic]]:
    """The text, and warnings of where it may not behave as the file does."""
    document = open_document(path)
    try:
        quantities = Quantities(document)
        if not any(map(quantities.is_count, quantities.elements)):
            raise document.refusal(document.model, "a model in which every value has a formula")
        draft = _Draft(quantities, dynamics := Dynamics(quantities))
        text = draft.text(path)
    except RecursionError:
        raise document.refusal(document.model, "formulas that are nested this deeply") from None
    return text, [*quantities.math.notes, *dynamics.notes, *draft.renamed_species()]


class _Draft:
    """Gives each quantity its block and its name."""

    def __init__(self, known: Quantities, dynamics: Dynamics) -> None:
        self._known, self._dynamics = known, dynamics
        self.initial: dict[Symbol, Expr] = {}
        for x in filter(known.is_count, known.elements):
            self.initial |= dynamics.as_counts(x, known.start(x))
        formulas = known.formulas | {x: up - down for x, (up, down) in dynamics.signed.items()}
        driving = known.reach(flow.rate for flow in dynamics.flows)
        for event in dynamics.events:
            driving |= known.reach([event.trigger, *event.values.values()])
        # What changes and drives nothing is there to be looked at, and so is every species.
        self.outputs = {
            x: value
            for x, value in formulas.items()
            if x in known.species
            or x in dynamics.signed
            or (x not in driving and x not in known.reactions and known.changes(x))
        }
        used = driving | known.reach(self.outputs.values())
        self.lets = {
            x: value
            for x, value in formulas.items()
            if known.uses_counts(x) and x in (driving if x in self.outputs else used)
        }
        self.parameters = self._parameters(used, formulas)
        # No rate may use an output or a transition, so where one must, another name stands in.
        defined = [*self.parameters, *self.lets]
        stand_ins = {
            x: symbol(f"{x}.now") for x in defined if x in self.outputs or x in known.reactions
        }
        self._names = self._choose_names(stand_ins.values())
        self._write = Notation(self._names | {x: self._names[y] for x, y in stand_ins.items()})

    def _parameters(self, used: set[Symbol], formulas: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
        known, placed = self._known, {*self.initial, *self.outputs, *self.lets, TIME}
        optional = {*known.volumes, *known.reactions} - used - known.set_by_events
        pending = [x for x in known.elements if x not in optional]
        pending += [x for value in self.initial.values() for x in value.free_symbols]
        found: dict[Symbol, Expr] = {}
        for x in pending:
            if x not in found and x not in placed:
                found[x] = formulas[x] if x in formulas else known.start(x)
                pending += found[x].free_symbols
        own = dict.fromkeys(self._dynamics.own_parameters, S.Zero)
        return {x: found[x] for x in known.elements if x in found} | own

    def _choose_names(self, stand_ins: Iterable[Symbol]) -> dict[Symbol, str]:
        """Each id as it is, where that is allowed. A local parameter is qualified if need be."""
        everything = [*self.parameters, TIME, *self.initial, *self._known.elements, *stand_ins]
        names = {x: x.name for x in everything if "." not in x.name and x.name not in _RESERVED}
        names[TIME] = "t"
        short = Counter(x.name.rpartition(".")[2] for x in self._known.elements)
        for x in (x for x in everything if x not in names):
            own = x.name.rpartition(".")[2]
            is_clear = x in self._known.elements and short[own] == 1
            name = own if is_clear else x.name.replace(".", "_")
            while name in _RESERVED or name in names.values():
                name += "_"
            names[x] = name
        return {x: names[x] for x in everything}

    def renamed_species(self) -> list[Diagnostic]:
        return [
            self._known.document.note(
                element, f"the species '{x}' is called '{self._names[x]}'", "its id is built in"
            )
            for x, element in self._known.species.items()
            if self._names[x] != x.name
        ]

    def text(self, path: Path) -> str:
        model, names = self._known.document.model, self._names
        lets = [f"let {self._write(x)} = {self._formula(y)}" for x, y in self.lets.items()]
        outputs = [
            (names[x], self._formula(x if x in self.lets else value))
            for x, value in self.outputs.items()
        ]
        parts = [
            f"# Converted from {_plain(path.name)}. Species are amounts, not concentrations.",
            f'model "{_plain(model.getName() or model.getId() or path.stem)}"',
            f"compartments {', '.join(names[x] for x in self.initial)}",
            _block("parameters", _aligned(map(self._parameter, self.parameters))),
            "\n".join(lets),
            _block("transitions", map(self._flow, self._dynamics.flows)),
            _block("initial", _aligned(self._settings(self.initial))),
            _block("events", map(self._event, self._dynamics.events)),
            _block("outputs", _aligned(outputs)),
            self._tolerance(),
        ]
        return "\n\n".join(filter(None, parts)) + "\n"

    def _formula(self, expr: Expr) -> str:
        return self._write(without_volumes(expr, self._known.volumes))

    def _settings(self, values: Mapping[Symbol, Expr]) -> list[tuple[str, str]]:
        return [(self._names[x], self._formula(value)) for x, value in values.items()]

    def _parameter(self, x: Symbol) -> tuple[str, str]:
        element = self._known.elements.get(x)
        about = _plain(element.getName()) if element else self._dynamics.own_parameters[x]
        if x in self._known.volumes:
            about = f"size of {about or x}"
        quoted = f'  "{about}"' if about not in ("", self._names[x]) else ""
        return self._write(x), self._formula(self.parameters[x]) + quoted

    def _flow(self, flow: Flow) -> str:
        left, right = (
            " + ".join(f"{n} " * (n > 1) + self._names[x] for x, n in side.items()) or "none"
            for side in (flow.losses, flow.gains)
        )
        name = f"{self._names[flow.name]}: " if flow.name else ""
        return f"{name}{left} -> {right} flow {self._formula(flow.rate)}"

    def _event(self, event: Event) -> str:
        actions = ", ".join(map(" = ".join, self._settings(event.values)))
        return f"{event.keyword} {self._formula(event.trigger)}: {actions}"

    def _tolerance(self) -> str:
        known = self._known
        largest = max(known.number(value) for value in self.initial.values())
        # With nothing there yet, the volumes tell the scale of what is to come.
        volumes = [known.number(x) for x in known.volumes if x in self.parameters]
        scale = largest or min(volumes, default=1)
        return f"run {{ atol = {1e-12 * scale:.0e} }}" if 0 < scale < _SMALL_AMOUNT else ""


def _plain(text: str) -> str:
    """Text that can stand in quotes, or in a comment."""
    return " ".join(re.sub(r"[\x00-\x1f]", " ", text).replace('"', "'").split())


def _aligned(pairs: Iterable[tuple[str, str]]) -> list[str]:
    rows = list(pairs)
    width = max((len(name) for name, _ in rows), default=0)
    return [f"{name:{width}} = {value}" for name, value in rows]


def _block(keyword: str, lines: Iterable[str]) -> str:
    body = "".join(f"  {line}\n" for line in lines)
    return body and f"{keyword} {{\n{body}}}"
