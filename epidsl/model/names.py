"""The names that a model declares, and what a selection such as I[child] picks out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from epidsl.diagnostics import Code, ModelError, Place, Report, error, listing, suggest
from epidsl.ir.symbols import PATCH
from epidsl.model.people import People
from epidsl.model.references import Labels
from epidsl.syntax import tree
from epidsl.syntax.mistakes import N_HINT

BUILT_IN = ("t", "N", "pi", "patch", "time", "none", "rest", "everyone", "true", "false")
_RESULT_COLUMNS = ("run", "date")
_COLUMN_KINDS = ("compartment", "group axis", "transition", "output")


class Names:
    """One namespace. Group labels, layers, diseases and measures each have their own."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self.kinds: dict[str, str] = {}
        self.places: dict[str, Place] = {}

    def declare(self, name: tree.Name, kind: str) -> bool:
        text = name.text
        if text in BUILT_IN or (text in _RESULT_COLUMNS and kind in _COLUMN_KINDS):
            hint = N_HINT if (text, kind) == ("N", "parameter") else ""
            self.report.add(Code.RESERVED_NAME, f"'{text}' is a built-in name", name.place, hint)
            return False
        if text in self.kinds:
            hint = f"line {self.places[text].line} declares the {self.kinds[text]} '{text}'"
            self.report.add(Code.DUPLICATE, f"'{text}' is declared twice", name.place, hint)
            return False
        self.kinds[text], self.places[text] = kind, name.place
        return True

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def fresh(self, wanted: str) -> str:
        """A name for something that the model does not name."""
        while wanted in self.kinds:
            wanted += "_"
        self.kinds[wanted] = "hidden"
        return wanted

    def expect(self, name: tree.Name, kind: str) -> str:
        if self.kinds.get(name.text) == kind:
            return name.text
        raise unknown(name, self.of_kind(kind), kind)


def unknown(name: tree.Label, known: Iterable[str], kind: str = "name") -> ModelError:
    candidates = list(known)
    choices = f"choose from {listing(candidates)}" if candidates and kind != "name" else ""
    hint = N_HINT if name.text == "N" else suggest(name.text, candidates, choices)
    return error(Code.UNKNOWN_NAME, f"unknown {kind} '{name.text}'", name.place, hint)


def at_most_one(statements: list[tree.Kind], word: str, report: Report) -> tree.Kind | None:
    for extra in statements[1:]:
        hint = f"line {statements[0].place.line} has one already"
        report.add(Code.DUPLICATE, f"'{word}' appears twice", extra.place, hint)
    return statements[0] if statements else None


def one_of(name: tree.Node, choices: tuple[str, ...], what: str) -> str:
    """A word, quoted or not, from a fixed set."""
    if isinstance(name, tree.Label) and name.text in choices:
        return name.text
    word = name.text if isinstance(name, tree.Label) else ""
    hint = suggest(word, choices, f"choose from {listing(choices)}")
    raise error(Code.BAD_OPTION, f"this is not a kind of {what}", name.place, hint)


class Located(Protocol):
    @property
    def place(self) -> Place: ...


def spell(node: Located) -> str:
    """The text of a node as it was written, on one line."""
    place = node.place
    return " ".join(place.source.lines[place.line - 1][place.column - 1 :][: place.length].split())


@dataclass(frozen=True)
class Selected:
    compartments: tuple[str, ...] = ()
    labels: Labels = ()
    axes: tuple[str, ...] = ()  # named bare: one's own group, or each group in turn


def select(people: People, selectors: Iterable[tree.Selector]) -> Selected:
    compartments: dict[int, str] = {}
    labels: dict[str, str | None] = {}
    for selector in selectors:
        text = selector.label.text
        is_word = isinstance(selector.label, tree.Name) and selector.axis is None
        if is_word and text in people.compartments:
            if compartments.setdefault(people.compartments[text], text) != text:
                raise _contradiction(selector, compartments[people.compartments[text]])
            continue
        is_axis = is_word and text in people.axes
        axis = text if is_axis else axis_of_label(people, selector)
        if axis in labels:
            raise _contradiction(selector, labels[axis] or axis)
        labels[axis] = None if is_axis else text
    return Selected(
        tuple(compartments.values()),
        tuple((axis, label) for axis in people.axes if (label := labels.get(axis)) is not None),
        tuple(axis for axis in people.axes if axis in labels and labels[axis] is None),
    )


@dataclass(frozen=True, eq=False)
class _Head(tree.Selector):
    """The word before the brackets, which is never the label of a node."""


def selectors_of(node: tree.People) -> tuple[tree.Selector, ...]:
    """The head of a selection selects as the words in its brackets do."""
    if isinstance(node, tree.Selection):
        return (*selectors_of(node.name), *node.selectors)
    return (_Head(node.place, None, node),)


def _contradiction(selector: tree.Selector, other: str) -> ModelError:
    message = f"no one is both '{other}' and '{selector.label.text}'"
    return error(Code.UNKNOWN_LABEL, message, selector.place, "add two selections with '+'")


def axis_of_label(people: People, selector: tree.Selector) -> str:
    text = selector.label.text
    axes = list(people.groups)
    may_be_node = PATCH in people.axes and not isinstance(selector, _Head)
    if selector.axis is not None:
        if selector.axis.text == PATCH and may_be_node:
            return PATCH
        if selector.axis.text not in axes:
            raise unknown(selector.axis, people.axes, "axis")
        axes = [selector.axis.text]
    owners = [axis for axis in axes if text in people.groups[axis]]
    if len(owners) == 1:
        return owners[0]
    if owners:
        message = f"'{text}' is a label of {' and of '.join(owners)}"
        raise error(Code.UNKNOWN_LABEL, message, selector.place, f'write {owners[0]} = "{text}"')
    if may_be_node and selector.axis is None:
        return PATCH  # checked when the networks have been read
    labels = [label for axis in axes for label in people.groups[axis]]
    if isinstance(selector.label, tree.Name) and selector.axis is None:
        raise unknown(selector.label, [*people.compartments, *labels], "compartment or group")
    hint = suggest(text, labels, f"choose from {listing(labels)}" if labels else "")
    raise error(Code.UNKNOWN_LABEL, f"unknown label '{text}'", selector.place, hint)


def is_name(node: tree.Node, text: str) -> bool:
    return isinstance(node, tree.Name) and node.text == text
