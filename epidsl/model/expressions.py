"""Lowering expressions from syntax to SymPy, with each name resolved in its scope."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import sympy
from sympy import Expr, S

from epidsl.diagnostics import Code, ModelError, Report, error
from epidsl.ir import functions as fn
from epidsl.ir.symbols import PATCH, Meaning, Reference, is_primed, primed, unprimed
from epidsl.model import arithmetic, reading
from epidsl.model.bare_dates import as_text, looks_like_date
from epidsl.model.description import NodeMention, Parameter
from epidsl.model.names import (
    Names,
    Selected,
    axis_of_label,
    is_name,
    select,
    selectors_of,
    spell,
    unknown,
)
from epidsl.model.people import People
from epidsl.model.reciprocity import reciprocal
from epidsl.model.references import (
    TIME,
    Contacts,
    Count,
    Entry,
    LinkWeight,
    NodeValue,
    Tally,
    mask,
    member,
)
from epidsl.model.scope import Scope, require_allowed
from epidsl.readers.request import days_between
from epidsl.syntax import tree

MAX_EXPRESSION = 10_000
_MAX_CHAIN = 60
_REDUCTIONS = {
    kind.spelling: kind
    for kind in (fn.Final, fn.Average, fn.Peak, fn.PeakTime, fn.Accumulated, fn.First)
}
_CONSTANTS = {"pi": sympy.pi, "true": S.One, "false": S.Zero}


@dataclass(frozen=True)
class _Indicator(Meaning):
    """1 for a contact in one of the joint states. `per_state` removes it."""

    states: tuple[int, ...]


class Expressions:
    def __init__(
        self, names: Names, people: People, report: Report, folder: reading.Folder
    ) -> None:
        self.names, self.people, self.report, self.folder = names, people, report, folder
        self.start: datetime.datetime | None = None
        self.macros: dict[str, tree.Definition] = {}  # lets and outputs: lowered at each use
        self.measures: dict[str, Expr] = {}
        self.used: set[str] = set()
        self.mentions: list[NodeMention] = []
        # Set by `Parameters`, which in turn lowers expressions.
        self.parameter: Callable[[str], Parameter]
        self.population: Callable[[], Parameter | None]
        self.inline_table: Callable[[tree.Node, tuple[tree.Name, ...]], Parameter]
        self._open: list[str] = []
        self._expanded: dict[tuple[str, Scope], tuple[Expr, int]] = {}
        self._size = 0

    def lower(self, node: tree.Node, scope: Scope) -> Expr:
        """After an error the result is a placeholder, so that the errors beside it are found."""
        self._size = 0
        return self._lower(node, scope)

    def _lower(self, node: tree.Node, scope: Scope) -> Expr:
        self._size += 1
        with self.report.collecting():
            return self._dispatch(node, scope)
        return sympy.Dummy(real=True)

    def _dispatch(self, node: tree.Node, scope: Scope) -> Expr:
        if scope.index is not None and (isinstance(node, tree.List) or reading.is_read(node)):
            return self.inline_table(node, scope.index).symbol
        match node:
            case tree.Number():
                return arithmetic.literal(node)
            case tree.Text():
                return self._date(node)
            case tree.Operation(operator="==" | "!=") if is_name(node.operands[0], PATCH):
                return self._is_patch(node, scope)
            case tree.Operation() if (self.start or scope.is_a_time) and looks_like_date(node):
                return self._date(as_text(node))
            case tree.Operation():
                return arithmetic.operate(node, [self._lower(x, scope) for x in node.operands])
            case tree.Call():
                return self._call(node, scope)
            case tree.Name():
                return self._name(node, node, scope)
            case tree.Selection():
                return self._name(node, node.name, scope)
            case tree.Attribute():
                return self._node_value(node, scope)
        hint = "give it an index, as in severity[age] = [0.01, 0.05]"
        raise error(Code.MISPLACED, f"a list cannot be used in {scope.what}", node.place, hint)

    def _node_axis(self, node: tree.Node, scope: Scope) -> str:
        """The node that a value is taken at: inside 'by' on a network, the contact's."""
        axis = primed(PATCH) if scope.of_contact and self.people.are_nodes else PATCH
        if axis not in scope.axes:
            message = f"this has a value for each node, but {scope.what} has no single node"
            hint = "give it the index [patch]" if PATCH in self.people.axes else "add a network"
            raise error(Code.MISPLACED, message, node.place, hint)
        return axis

    def _is_patch(self, node: tree.Operation, scope: Scope) -> Expr:
        if not isinstance(label := node.operands[1], tree.Text):
            raise error(Code.UNKNOWN_LABEL, "a patch label must be text", label.place, "quote it")
        self.mentions.append(NodeMention(label.place, label.text))
        is_it = member(self._node_axis(node, scope), label.text)
        return is_it if node.operator == "==" else 1 - is_it

    def _node_value(self, node: tree.Attribute, scope: Scope) -> Expr:
        network, name = self.names.expect(node.owner, "network"), node.name.text
        self.used.add(network)
        self.mentions.append(NodeMention(node.name.place, name, network))
        axis = None if name in ("size", "mean_degree") else self._node_axis(node, scope)
        return Reference(spell(node), NodeValue(network, name, axis))

    def _date(self, node: tree.Node) -> Expr:
        date = reading.parse_date(node)
        if self.start is None:
            hint = 'add run { start = "2020-01-01" }, with the date in quotes'
            raise error(Code.INCOMPLETE, "a date needs the model's start date", node.place, hint)
        return fn.number(days_between(self.start, date))

    def _name(self, node: tree.Name | tree.Selection, name: tree.Name, scope: Scope) -> Expr:
        text, kind = name.text, self.names.kinds.get(name.text)
        if text == "weight" and scope.on_link and node is name:
            return Reference(text, LinkWeight())
        if text == "N" or kind == "compartment":
            return self._count(node, name, scope)
        if kind == "parameter":
            return self._entry(node, self.parameter(text), scope)
        if kind == "transition":
            return self._tally(node, name, scope)
        if isinstance(node, tree.Selection) and (text in self.macros or text in ("t", *_CONSTANTS)):
            hint = "put the selector inside its definition"
            raise error(Code.MISPLACED, f"'{text}' takes no selector", node.place, hint)
        if text in self.macros:
            require_allowed(kind == "let" or scope.results, f"the output '{text}'", node, scope)
            return self._expand(name, scope)
        if text == "t":
            require_allowed(scope.time, "the time", node, scope)
            return TIME
        if text in _CONSTANTS:
            return _CONSTANTS[text]
        if scope.reductions and text in self.measures:
            return self.measures[text]
        if kind or text in ("none", "rest", "everyone", "patch", "time"):
            raise error(Code.MISPLACED, f"'{text}' has no value in {scope.what}", node.place)
        known = self.names.of_kind("parameter", "compartment", "let", "transition", "output")
        raise unknown(name, [*known, "N", "t", "pi"])

    @contextmanager
    def opening(self, name: tree.Name) -> Iterator[None]:
        """Guards the lowering of a definition against cycles."""
        if name.text in self._open:
            cycle = " -> ".join([*self._open[self._open.index(name.text) :], name.text])
            message = f"'{name.text}' is defined in terms of itself: {cycle}"
            raise error(Code.CYCLE, message, name.place)
        if len(self._open) >= _MAX_CHAIN:
            hint = "declare each before those that use it"
            raise error(Code.TOO_LARGE, "definitions are nested too deep", name.place, hint)
        self._open.append(name.text)
        try:
            yield
        finally:
            self._open.pop()

    def _expand(self, name: tree.Name, scope: Scope) -> Expr:
        key, before = (name.text, scope), self._size
        self.used.add(name.text)
        if key not in self._expanded:
            with self.opening(name):
                value = self._lower(self.macros[name.text].value, replace(scope, index=None))
            self._expanded[key] = value, self._size - before
        value, size = self._expanded[key]
        self._size = before + size
        if size > MAX_EXPRESSION and self.report.has_errors:
            return sympy.Dummy(real=True)  # reported inside it
        if self._size > MAX_EXPRESSION:
            message = f"with its lets written out, this has more than {MAX_EXPRESSION:,} parts"
            raise error(Code.TOO_LARGE, message, name.place)
        return value

    def _entry(self, node: tree.Name | tree.Selection, parameter: Parameter, scope: Scope) -> Expr:
        self.used.add(parameter.name)
        require_allowed(
            scope.time or not parameter.varies,
            f"'{parameter.name}' changes in time, and",
            node,
            scope,
        )
        fixed = self.fixed_labels(node, parameter)
        # Inside 'by', the person concerned is the contact, unless the parameter names both.
        is_theirs = scope.of_contact and not any(map(is_primed, parameter.axes))
        free = [axis for axis in parameter.axes if axis not in fixed]
        theirs = {axis for axis in free if is_theirs and axis != PATCH}
        if PATCH in free and scope.of_contact and self.people.are_nodes:
            theirs.add(PATCH)
        along = tuple((axis, primed(axis) if axis in theirs else axis) for axis in free)
        for _, axis in along:
            if axis not in scope.axes:
                raise self._needs_label(node, parameter, axis, scope)
        name = spell(node) if fixed else parameter.name
        return Reference(name, Entry(parameter.name, along, tuple(fixed.items())))

    def _needs_label(
        self, node: tree.Node, parameter: Parameter, axis: str, scope: Scope
    ) -> ModelError:
        labels = (self.people.groups.get(unprimed(own), ("...",))[0] for own in parameter.axes)
        example = ", ".join(x if x.isidentifier() else f'"{x}"' for x in labels)
        whose = "contact's " if is_primed(axis) else ""
        needs = f"'{parameter.name}' depends on the {whose}{unprimed(axis)}"
        hint = f"pick one, as in {parameter.name}[{example}]"
        return error(Code.MISPLACED, f"{needs}, which {scope.what} lacks", node.place, hint)

    def fixed_labels(self, node: tree.People, parameter: Parameter) -> dict[str, str]:
        """The labels that a selection picks on a parameter's axes, in the order written."""
        fixed: dict[str, str] = {}
        free = list(parameter.axes)
        for selector in selectors_of(node)[1:]:
            text = selector.label.text
            is_axis = isinstance(selector.label, tree.Name) and text in self.people.axes
            owners = [axis for axis in free if text in self.people.groups.get(unprimed(axis), ())]
            if is_axis or selector.axis or not owners:
                named = text if is_axis else axis_of_label(self.people, selector)
                owners = [axis for axis in free if unprimed(axis) == named]
            if not owners:
                message = f"'{parameter.name}' has no index for '{text}'"
                hint = f"it is declared on line {parameter.place.line}"
                raise error(Code.UNKNOWN_LABEL, message, selector.place, hint)
            if len({unprimed(axis) for axis in owners}) > 1:
                axis_of_label(self.people, selector)
            free.remove(owners[0])
            if not is_axis:
                fixed[owners[0]] = text
        return fixed

    def _selected(self, node: tree.People, skip_head: bool, scope: Scope) -> Selected:
        selected = select(self.people, selectors_of(node)[skip_head:])
        for axis in selected.axes:
            is_oneself = axis == PATCH and self.people.are_nodes and axis not in scope.kept
            if axis not in scope.axes or scope.of_contact or is_oneself:
                message = f"{scope.what} does not refer to a single {axis}"
                hint = f"name a label of {axis}, or leave it out"
                raise error(Code.MISPLACED, message, node.place, hint)
        fixed = dict(selected.labels)
        kept = [axis for axis in scope.kept if axis not in fixed and not scope.is_total]
        return replace(selected, axes=tuple(dict.fromkeys([*kept, *selected.axes])))

    def _count(self, node: tree.Name | tree.Selection, name: tree.Name, scope: Scope) -> Expr:
        if not scope.counts:
            message = f"the count '{name.text}' cannot be used in {scope.what}"
            hint = "use 'let' for an expression that depends on compartments"
            raise error(Code.MISPLACED, message, node.place, hint)
        selected = self._selected(node, name.text == "N", scope)
        states = self.people.select(selected.compartments)
        if scope.of_contact:
            if dead := self.people.dead.intersection(selected.compartments):
                message = f"'{min(dead)}' is declared dead, and dead people have no contacts"
                raise error(Code.MISPLACED, message, node.place, "take it out of the 'dead' line")
            theirs = tuple(
                (self._node_axis(node, scope) if axis == PATCH else primed(axis), label)
                for axis, label in selected.labels
            )
            return Reference(name.text, _Indicator(states)) * mask(theirs)
        where = S.One if scope.is_total else scope.where
        count = Count(
            states, selected.labels, selected.axes, name.text == "N", scope.is_total, where
        )
        return Reference(spell(node), count)

    def _tally(self, node: tree.Name | tree.Selection, name: tree.Name, scope: Scope) -> Expr:
        require_allowed(scope.results, f"the transition '{name.text}'", node, scope)
        selected = self._selected(node, True, scope)
        states = self.people.select(selected.compartments) if selected.compartments else None
        tally = Tally(name.text, states, selected.labels, selected.axes, scope.is_total)
        return Reference(spell(node), tally)

    def _call(self, call: tree.Call, scope: Scope) -> Expr:
        name = call.function.text
        if name in arithmetic.FUNCTIONS:
            return arithmetic.apply(call, [self._lower(x, scope) for x in call.arguments])
        if name in _REDUCTIONS:
            return self._reduction(call, scope)
        if name == "total":
            arithmetic.check_arguments(call, 1)
            return self._lower(call.arguments[0], replace(scope, is_total=True, of_contact=False))
        if name == "contacts":
            require_allowed(
                scope.layers is not None and not scope.of_contact, "contacts()", call, scope
            )
            arithmetic.check_arguments(call, 1)
            values = self.per_state(self.of_contact(call.arguments[0], "contacts()"))
            return Reference(spell(call), Contacts(values, scope.layers or (), self.people.axes))
        if name == "there":
            require_allowed(scope.on_link, "there()", call, scope)
            arithmetic.check_arguments(call, 1)
            value = self._lower(call.arguments[0], replace(scope, on_link=False))
            return fn.There(value) if value.free_symbols else value
        if name == "share_of_patches":
            return self._share_of_patches(call, scope)
        if name == "reciprocal":
            arithmetic.check_arguments(call, 1)
            matrix = self._lower(call.arguments[0], scope)
            if is_placeholder(matrix):
                return matrix
            return reciprocal(matrix, self.population(), self.people, scope.axes, call.place)
        if name == "read":
            hint = "give it an index, as in size[age] = read(...)"
            raise error(Code.MISPLACED, f"read() cannot be used in {scope.what}", call.place, hint)
        others = ["total", "contacts", "there", "share_of_patches", "reciprocal"]
        raise unknown(call.function, [*arithmetic.FUNCTIONS, *_REDUCTIONS, *others], "function")

    def _share_of_patches(self, call: tree.Call, scope: Scope) -> Expr:
        if PATCH not in self.people.axes:
            raise error(Code.MISPLACED, "the model has no patches", call.place, "add a network")
        require_allowed(scope.counts and PATCH not in scope.axes, "share_of_patches()", call, scope)
        arithmetic.check_arguments(call, 1)
        each = replace(scope, axes=scope.axes | {PATCH}, kept=(PATCH, *scope.kept), is_total=False)
        holds = fn.Greater(fn.Abs(self._lower(call.arguments[0], each)), 0)
        return fn.ShareOfPatches(holds) if holds.free_symbols else holds

    def _reduction(self, call: tree.Call, scope: Scope) -> Expr:
        kind = _REDUCTIONS[call.function.text]
        require_allowed(scope.reductions, f"{kind.spelling}()", call, scope)
        arithmetic.check_arguments(call, 1, keywords=kind is fn.Average)
        duration = Scope("a duration", time=False, counts=False)
        last = [self._lower(x, duration) for x in reading.keywords(call, ["last"]).values()]
        series = self._lower(call.arguments[0], scope)
        # A series of one number is a series all the same, which must not be folded as a constant.
        return kind(series if series.free_symbols else series + fn.Less(TIME, 0), *last)

    def for_a_person(self, what: str, with_contact: bool = False) -> Scope:
        """The scope of a rate: one's own groups, and the counts of one's own patch."""
        theirs = map(primed, self.people.groups) if with_contact else ()
        return Scope(what, frozenset([*self.people.axes, *theirs]), self.people.local)

    def of_contact(self, node: tree.Node, what: str) -> Expr:
        """An expression on one contact, for `per_state` and `is_linear`."""
        axes = frozenset([*self.people.axes, *map(primed, self.people.axes)])
        return self._lower(node, Scope(what, axes, of_contact=True))

    def per_state(self, expr: Expr) -> tuple[Expr, ...]:
        indicators = _indicators(expr)
        return tuple(
            S.Zero
            if state.is_dead
            else expr.xreplace({x: S(int(i in x.meaning.states)) for x in indicators})
            for i, state in enumerate(self.people.states)
        )


def is_linear(expr: Expr) -> bool:
    """Whether an expression on a contact is a weighted sum of compartments."""
    if expr.is_Add:
        return all(map(is_linear, expr.args))
    if expr.is_Mul:
        factors = [factor for factor in expr.args if _indicators(factor)]
        return len(factors) == 1 and is_linear(factors[0])
    if isinstance(expr, fn.If):
        return not _indicators(expr.args[0]) and all(map(is_linear, expr.args[1:]))
    return expr == 0 or _indicators(expr) == [expr]


def _indicators(expr: Expr) -> list[Reference]:
    return [symbol for symbol in expr.atoms(Reference) if isinstance(symbol.meaning, _Indicator)]


def is_placeholder(expr: Expr) -> bool:
    """Whether an error was reported in it, so that further complaints would be echoes."""
    return bool(expr.atoms(sympy.Dummy))
