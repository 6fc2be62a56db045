"""Lark's parse tree to our syntax tree. Methods are named after the grammar's rules."""

from typing import Any

from lark import Token, Transformer_NonRecursive, v_args
from lark.tree import Meta

from epidsl.diagnostics import Code, Place, Source, error
from epidsl.syntax import tree


def _flatten(items: Any) -> tuple[Any, ...]:
    return tuple(x for item in items for x in (item if isinstance(item, tuple) else (item,)))


def _plain(kind: type[tree.Node]) -> Any:
    """A rule whose children are the node's fields, in order."""
    return lambda self, meta, children: kind(self._place(meta), *children)


@v_args(meta=True)
class Builder(Transformer_NonRecursive[Token, tree.File]):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source = source

    def _place(self, span: Meta | Token) -> Place:
        line, column = span.line or 1, span.column or 1
        end = span.end_column if span.end_line == line else len(self._source.lines[line - 1]) + 1
        return Place(self._source, line, column, (end or column) - column)

    def NAME(self, token: Token) -> tree.Name:
        return tree.Name(self._place(token), str(token))

    def STRING(self, token: Token) -> tree.Text:
        return tree.Text(self._place(token), token[1:-1])

    def NUMBER(self, token: Token) -> tree.Number:
        return tree.Number(self._place(token), str(token))

    def _first(self, meta: Meta, children: list[Any]) -> Any:
        return children[0]

    def _word(self, meta: Meta, children: list[Any]) -> str:
        return str(children[0])

    def _tuple(self, meta: Meta, children: list[Any]) -> tuple[Any, ...]:
        return tuple(children)

    name = text = number = _first
    or_ = and_ = not_ = relation = sign = times = raised = travel = pace = kind = _word
    names = labels = sources = branches = argument = entry = selectors = _tuple

    time = _plain(tree.Time)
    mixing = _plain(tree.Mixing)
    compartments = _plain(tree.Compartments)
    groups = _plain(tree.Groups)
    dead = _plain(tree.Dead)
    infected = _plain(tree.Infected)
    infections = _plain(tree.Infections)
    let = _plain(tree.Let)
    setting = _plain(tree.Setting)
    output = _plain(tree.Output)
    measure = _plain(tree.Measure)
    term = _plain(tree.Term)
    branch = _plain(tree.Branch)
    at = _plain(tree.At)
    every = _plain(tree.Every)
    when = _plain(tree.When)
    assignment = _plain(tree.Assignment)
    move = _plain(tree.Move)
    fit_setting = _plain(tree.FitSetting)
    estimate = _plain(tree.Estimate)
    observation = _plain(tree.Observation)
    attribute = _plain(tree.Attribute)
    selector = _plain(tree.Selector)

    def start(self, meta: Meta, children: Any) -> tree.File:
        return tree.File(self._source, _flatten(children))

    def block(self, meta: Meta, children: Any) -> tuple[tree.Node, ...]:
        return _flatten(children)

    def title(self, meta: Meta, children: Any) -> tree.Title:
        return tree.Title(self._place(meta), children[0].text)

    def network(self, meta: Meta, children: Any) -> tree.Network:
        name, axes, value = children
        return tree.Network(self._place(meta), name, value, axes or ())

    def population(self, meta: Meta, children: Any) -> tree.Population:
        keyword, axes, _, value = children
        return tree.Population(self._place(meta), self.NAME(keyword), value, axes or ())

    def parameter(self, meta: Meta, children: Any) -> tree.Parameter:
        name, axes, value, description = children
        text = description.text if description else ""
        return tree.Parameter(self._place(meta), name, value, axes or (), text)

    def contact_layer(self, meta: Meta, children: Any) -> tree.ContactLayer:
        name, weight, only = children
        return tree.ContactLayer(self._place(meta), name, weight, only or ())

    def travel_layer(self, meta: Meta, children: Any) -> tree.TravelLayer:
        name, kind, network, pace, rate, only = children
        return tree.TravelLayer(self._place(meta), name, kind, network, pace, rate, only or ())

    def side(self, meta: Meta, children: Any) -> tree.Side:
        return tree.Side(self._place(meta), tuple(children))

    def contact(self, meta: Meta, children: Any) -> tree.Contact:
        return tree.Contact(self._place(meta), children[0] is not None, children[1])

    def _clause(self, word: str, meta: Meta, value: Any) -> tuple[str, Place, Any]:
        return word, self._place(meta), value

    def stages(self, meta: Meta, children: Any) -> tuple[str, Place, Any]:
        return self._clause("stages", meta, children[0])

    def via(self, meta: Meta, children: Any) -> tuple[str, Place, Any]:
        return self._clause("via", meta, children[0])

    def priority(self, meta: Meta, children: Any) -> tuple[str, Place, Any]:
        return self._clause("first", meta, tuple(children))

    def ranked(self, meta: Meta, children: Any) -> tuple[str, Place, Any]:
        return self._clause("by", meta, children[0])

    def where(self, meta: Meta, children: Any) -> tuple[str, Place, Any]:
        return self._clause("where", meta, children[0])

    def in_one_patch(self, meta: Meta, children: Any) -> tuple[str, Place, Any]:
        return self._clause("in one patch", meta, tree.Node(self._place(meta)))

    @staticmethod
    def _once_each(clauses: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for word, place, value in clauses:
            if word in found:
                raise error(Code.SYNTAX, f"'{word}' appears twice", place, "remove one")
            found[word] = value
        return found

    def transition(self, meta: Meta, children: Any) -> tree.Transition:
        name, sources, target, contact, kind, rate, *rest = children
        clauses = self._once_each(rest)
        stages, via = clauses.get("stages"), clauses.get("via", ())
        place, first = self._place(meta), clauses.get("first", ())
        return tree.Transition(
            place, name, sources, target, contact, kind == "flow", rate, stages, via, first
        )

    def seeding(self, meta: Meta, children: Any) -> tree.Seeding:
        target, amount, *rest = children
        clauses = self._once_each(rest)
        ranked, in_one_patch, where = map(clauses.get, ("by", "in one patch", "where"))
        return tree.Seeding(self._place(meta), target, amount, ranked, in_one_patch, where)

    def event(self, meta: Meta, children: Any) -> tree.Event:
        return tree.Event(self._place(meta), children[0], tuple(children[1:]))

    def binary(self, meta: Meta, children: Any) -> tree.Operation:
        left, operator, right = children
        return tree.Operation(self._place(meta), operator, (left, right))

    def unary(self, meta: Meta, children: Any) -> tree.Operation:
        return tree.Operation(self._place(meta), children[0], (children[1],))

    def selection(self, meta: Meta, children: Any) -> tree.Selection:
        return tree.Selection(self._place(meta), children[0], tuple(children[1:]))

    def call(self, meta: Meta, children: Any) -> tree.Call:
        arguments = children[1:]
        positional = tuple(value for key, value in arguments if key is None)
        keywords = tuple((key, value) for key, value in arguments if key is not None)
        return tree.Call(self._place(meta), children[0], positional, keywords)

    def mapping(self, meta: Meta, children: Any) -> tree.Mapping:
        return tree.Mapping(self._place(meta), tuple(children))

    def list(self, meta: Meta, children: Any) -> tree.List:
        return tree.List(self._place(meta), tuple(children))
