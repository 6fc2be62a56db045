"""What the ids of an SBML model stand for: counts, formulas and constants. Species are amounts."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import sympy
from sympy import Expr, S, Symbol

from epidsl.diagnostics import Report
from epidsl.ir import functions as fn
from epidsl.model.references import TIME
from epidsl.sbml.document import Document
from epidsl.sbml.mathml import MathReader

TRACE_NAME = "a flow fades out when its source holds less than this"
_ALIAS = re.compile(r"(ModelValue|Compartment)(_\d+)+")  # as COPASI names an initial value


def symbol(name: str) -> Symbol:
    return Symbol(name, real=True)


def local_parameters(reaction: Any) -> dict[Symbol, Any]:
    law = reaction.getKineticLaw()
    found = map(law.getParameter, range(law.getNumParameters()))
    return {symbol(f"{reaction.getId()}.{p.getId()}"): p for p in found}  # no id has a dot


def reach(exprs: Iterable[Expr], formulas: Mapping[Symbol, Expr]) -> set[Symbol]:
    """The symbols in some expressions, and in the formulas of those."""
    found: set[Symbol] = set()
    pending = [x for expr in exprs for x in expr.free_symbols]
    while pending:
        if (x := pending.pop()) not in found:
            found.add(x)
            pending += formulas.get(x, S.Zero).free_symbols
    return found


class Quantities:
    def __init__(self, document: Document) -> None:
        self.document, model = document, document.model
        reactions = list(model.getListOfReactions())
        self.species = {symbol(s.getId()): s for s in model.getListOfSpecies()}
        self.reactions = {symbol(r.getId()): r for r in reactions}
        self.volumes = {symbol(c.getId()): c for c in model.getListOfCompartments()}
        self.elements = {symbol(p.getId()): p for p in model.getListOfParameters()}
        for reaction in reactions:
            self.elements |= local_parameters(reaction)
        self.elements |= self.volumes | self.species | self.reactions
        meanings = {x.name: x / self.volume(x) for x in self.elements}
        for reaction in reactions:
            for term in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                meanings.setdefault(term.getId(), fn.number(term.getStoichiometry()))
        self.math = MathReader(document, meanings)
        self.set_by_events = {
            symbol(assignment.getVariable())
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self.formulas: dict[Symbol, Expr] = {}  # that hold at all times
        self.slopes: dict[Symbol, Expr] = {}  # from rate rules
        self._starts = dict(self._stated_values())
        self._read_rules()
        self._remove_fading()
        aliases = self._fold_aliases()
        meanings.update({x.name: y for x, y in aliases.items()})
        # A parameter that starts from one that events set must not go on following it.
        self.frozen = [
            x
            for x in (symbol(each.getSymbol()) for each in model.getListOfInitialAssignments())
            if x in self.elements and not self.is_count(x) and self.changes(self.start(x))
        ]

    def _fold_aliases(self) -> dict[Symbol, Expr]:
        """An alias gives way to what it names, if both keep their first value throughout."""
        aliases: dict[Symbol, Expr] = {}
        for x, element in self.elements.items():
            target = self.formulas.get(x, self._starts.get(x, S.NaN))
            is_alias = _ALIAS.fullmatch(x.name) or element.getName().startswith("Initial for ")
            if is_alias and target.is_Symbol and x not in self.reactions:
                if not (self.changes(x) or self.changes(target)):
                    target = aliases.get(target, target)
                    aliases = {y: target if z == x else z for y, z in aliases.items()} | {x: target}
        for values in (self.formulas, self.slopes, self._starts):
            values.update({x: value.xreplace(aliases) for x, value in values.items()})
        for x in aliases:
            del self.elements[x]
            self.formulas.pop(x, None)
        return aliases

    def _remove_fading(self) -> None:
        """An export makes flows fade out, which here they do anyway. It would hide them from R0."""
        traces = {x for x, element in self.elements.items() if element.getName() == TRACE_NAME}
        for x, formula in self.formulas.items():
            fades = (y for y in formula.atoms(fn.Min) if y.args[0] == 1 and y.has(*traces))
            self.formulas[x] = S(formula.xreplace(dict.fromkeys(fades, S.One)))
        for x in traces - self.reach([*self.formulas.values(), *self.slopes.values()]):
            del self.elements[x]

    def volume(self, x: Symbol) -> Expr:
        """What turns the value of an id in SBML's formulas into an amount."""
        species = self.species.get(x)
        if species is None or species.getHasOnlySubstanceUnits():
            return S.One
        volume = symbol(species.getCompartment())
        return S.One if self.volumes[volume].getSpatialDimensionsAsDouble() == 0 else volume

    def _stated_values(self) -> Iterator[tuple[Symbol, Expr]]:
        for x, element in self.elements.items():
            if x in self.species:
                if element.isSetInitialAmount():
                    yield x, fn.number(element.getInitialAmount())
                elif element.isSetInitialConcentration():
                    volume = symbol(element.getCompartment())
                    yield x, fn.number(element.getInitialConcentration()) * volume
            elif x in self.volumes:
                if element.isSetVolume():
                    yield x, fn.number(element.getVolume())
            elif x not in self.reactions and element.isSetValue():
                yield x, fn.number(element.getValue())

    def _read_rules(self) -> None:
        model, report = self.document.model, Report()
        for assignment in model.getListOfInitialAssignments():
            with report.collecting():
                x = symbol(assignment.getSymbol())
                self._starts[x] = self.math.read(assignment) * self.volume(x)
        for rule in model.getListOfRules():
            with report.collecting():
                x = symbol(rule.getVariable())
                rules = self.slopes if rule.isRate() else self.formulas
                rules[x] = self.math.read(rule) * self.volume(x)
        for x, reaction in self.reactions.items():
            with report.collecting():
                local = {p.getId(): y for y, p in local_parameters(reaction).items()}
                self.formulas[x] = self.math.read(reaction.getKineticLaw(), local)
        for x in (*self.slopes, *sorted(self.set_by_events, key=str)):
            if self.changes(self.volume(x)):
                what = f"a rate rule or event for the concentration '{x}', whose volume changes"
                report.keep(self.document.refusal(self.elements[x], what))
        report.raise_errors()

    def is_count(self, x: Symbol) -> bool:
        return x in self.slopes or (x in self.species and x not in self.formulas)

    def reach(self, exprs: Iterable[Expr]) -> set[Symbol]:
        return reach(exprs, self.formulas)

    def uses_counts(self, expr: Expr) -> bool:
        return any(x in self.species or x in self.slopes for x in self.reach([expr]))

    def changes(self, expr: Expr) -> bool:
        return self.uses_counts(expr) or bool(self.reach([expr]) & {TIME, *self.set_by_events})

    def is_known_ahead(self, expr: Expr) -> bool:
        """Whether a value depends on no parameter that any event sets, as an event's time must."""
        return not self.changes(expr) and all(
            self.is_known_ahead(self.start(x)) for x in expr.free_symbols
        )

    def start(self, x: Symbol) -> Expr:
        """The value at time 0, in parameters that are constant or that only events change."""
        if x == TIME:
            return S.Zero
        value = self.formulas.get(x, self._starts.get(x, S.NaN))
        if value.has(S.NaN):
            raise self.document.refusal(self.elements[x], f"'{x}', which has no finite value")
        moving = (y for y in value.free_symbols if self.changes(y))
        return value.xreplace(
            {y: self.start(y) for y in moving if y not in self.set_by_events or self.is_count(y)}
        )

    def number(self, expr: Expr) -> float:
        """The value at time 0, with the file's own parameters."""
        return float(fn.evaluate(expr, lambda x: self.number(self.start(x))))

    def keeps_above_zero(self, x: Symbol, gain: Expr) -> bool:
        """Whether a change in x is plainly no loss when x is 0, and no other count is negative."""

        def known(y: Symbol) -> Expr:
            if y == x:
                return S.Zero
            if y in self.formulas:
                return written_out(self.formulas[y])
            if not self.changes(y):
                return fn.number(self.number(y))
            is_signed = y in self.slopes and y not in self.species
            return y if is_signed else Symbol(y.name, nonnegative=True)

        def written_out(expr: Expr) -> Expr:
            return expr.xreplace({y: known(y) for y in expr.free_symbols})

        return _is_nonnegative(written_out(gain))


def _is_nonnegative(expr: Expr) -> bool:
    if isinstance(expr, fn.If):
        return all(map(_is_nonnegative, expr.args[1:]))
    if isinstance(expr, fn.Max):
        return any(map(_is_nonnegative, expr.args))
    if isinstance(expr, fn.Power | sympy.Pow):
        return _is_nonnegative(expr.args[0])
    if isinstance(expr, fn.Min | sympy.Add | sympy.Mul) and all(map(_is_nonnegative, expr.args)):
        return True
    return isinstance(expr, fn.Exp | fn.Abs | fn.Condition) or bool(expr.is_nonnegative)
