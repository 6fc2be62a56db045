"""The flow diagram, and its forms as text: DOT and Mermaid."""

from __future__ import annotations

import os
from dataclasses import dataclass

import sympy
from sympy import Expr, S, Symbol

from epidsl.analysis.formulas.symbols import indexed
from epidsl.diagnostics import Code, error, printable
from epidsl.display.arguments import as_path
from epidsl.display.flowchart import Arrow, Box, Chart, draw
from epidsl.display.notation import as_text
from epidsl.files import replacing
from epidsl.ir.functions import standard
from epidsl.ir.symbols import Reference
from epidsl.model.description import Description, Transition
from epidsl.model.infection import infected_compartments, moves
from epidsl.model.references import Entry

_INFECTED, _OTHER, _DEAD = "#fbe3d3", "#e1eef7", "#e6e6e6"


def _written(model: Description, expr: Expr) -> Expr:
    def named(symbol: Reference) -> Expr:
        is_list = (
            isinstance(entry := symbol.meaning, Entry)
            and model.parameters[entry.parameter].is_hidden
        )
        return Symbol("[...]" if is_list else symbol.name)

    return standard(expr.xreplace({x: named(x) for x in expr.atoms(Reference)}))


def _label(model: Description, row: Transition, source: str | None) -> str:
    people, rate = model.people, row.rate
    # The rows of a staged transition hold the rate of one stage.
    stages = people.stages.get(source or "", 1)
    siblings = [
        x for x in model.transitions if x.place == row.place and x.label == row.label and x.losses
    ]
    if stages > 1 and any(x.gains and not moves(model, x) and not x.regroup for x in siblings):
        rate /= stages
    text = as_text(_written(model, rate * row.share))
    if rate != row.rate:
        text += f" in {stages} stages"
    if row.contact:
        text += f" by {as_text(_shedding(model, row))}"
    held = [set(people.states[x.source or 0].compartments) for x in siblings]
    others = sorted(set.intersection(*held) - {source}) if held else []
    *tiers, only = row.priority.tiers if row.priority else (row.only,)
    who = [*(("", name) for name in others), *(x for x in only if x[0] != row.changes)]
    order = " then ".join(", ".join(x[1] for x in tier if x not in only) for tier in tiers)
    return (
        "flow " * bool(row.flow)
        + text
        + indexed(" ", who).rstrip()
        + f" first {order}" * bool(tiers)
    )


def _shedding(model: Description, row: Transition) -> Expr:
    assert row.contact and isinstance(row.changes, int)
    people, values = model.people, row.contact.infectiousness
    terms = S.Zero
    for name in people.diseases[row.changes].compartments:
        states = people.select([name])
        if len({values[state] for state in states}) == 1:
            terms += _written(model, values[states[0]]) * Symbol(name)
        else:
            parts = (_written(model, values[s]) * Symbol(people.states[s].name) for s in states)
            terms += sympy.Add(*parts)
    return terms


def chart_of(model: Description) -> Chart:
    infected, people = infected_compartments(model), model.people
    boxes = [
        Box(name, _INFECTED if name in infected else _DEAD if name in people.dead else _OTHER)
        for name in people.compartments
    ]
    labels: dict[tuple[str | None, str | None], dict[str, None]] = {}
    for row in model.transitions:
        pairs = moves(model, row)
        if isinstance(row.changes, str):
            pairs = [(dict(row.only).get(row.changes, "anyone"), dict(row.regroup)[row.changes])]
        for source, target in pairs:
            labels.setdefault((source, target), {})[_label(model, row, source)] = None
    ends = dict.fromkeys(name for pair in labels for name in pair if name is not None)
    boxes += [Box(name, "#ffffff") for name in ends if name not in people.compartments]
    arrows = [Arrow(*pair, tuple(map(printable, texts))) for pair, texts in labels.items()]
    return Chart(printable(model.title), tuple(boxes), tuple(arrows))


def _ends(chart: Chart) -> list[tuple[str, str]]:
    """Identifiers of our own, so that no name is read as syntax. Each outside end has its own."""
    names = {box.name: f"n{i}" for i, box in enumerate(chart.boxes)}
    return [
        (names.get(arrow.source or "", f"outside{i}"), names.get(arrow.target or "", f"outside{i}"))
        for i, arrow in enumerate(chart.arrows)
    ]


def _dot(chart: Chart) -> str:
    def quoted(*lines: str) -> str:
        escaped = (printable(x).replace("\\", "\\\\").replace('"', '\\"') for x in lines)
        return '"' + "\\n".join(x.replace("&", "&amp;") for x in escaped) + '"'

    lines = [
        "rankdir=LR",
        f"label={quoted(chart.title)}",
        'node [shape=box, style="rounded,filled"]',
    ]
    lines += [
        f'n{i} [label={quoted(box.name)}, fillcolor="{box.colour}"]'
        for i, box in enumerate(chart.boxes)
    ]
    for arrow, ends in zip(chart.arrows, _ends(chart), strict=True):
        lines += [f"{end} [shape=point]" for end in ends if end.startswith("outside")]
        lines.append(f"{' -> '.join(ends)} [label={quoted(*arrow.lines)}]")
    return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"


def _mermaid(chart: Chart) -> str:
    def quoted(*lines: str) -> str:
        safe = (
            "".join(c if c.isalnum() or c in " +-/.," else f"#{ord(c)};" for c in x) for x in lines
        )
        return f'"{"<br>".join(safe)}"'

    lines = []
    for i, box in enumerate(chart.boxes):
        lines += [f"n{i}({quoted(box.name)})", f"style n{i} fill:{box.colour}"]
    for arrow, (source, target) in zip(chart.arrows, _ends(chart), strict=True):
        lines += [f'{end}((" "))' for end in (source, target) if end.startswith("outside")]
        lines.append(f"{source} -->|{quoted(*arrow.lines)}| {target}")
    return "flowchart LR\n" + "".join(f"  {line}\n" for line in lines)


_TEXTS = {".dot": _dot, ".gv": _dot, ".mmd": _mermaid, ".mermaid": _mermaid}
_PICTURES = (".svg", ".png", ".pdf")


@dataclass(frozen=True, repr=False)
class Diagram:
    """The flow diagram of a model. Get one from `Model.diagram`.

    A notebook shows it as a picture. Elsewhere it prints as text in the Mermaid language.

    Examples
    --------
    >>> print(epidsl.load("sir").diagram())
    flowchart LR
    ...
      n1 -->|"gamma"| n2
    """

    _chart: Chart

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the diagram.

        Parameters
        ----------
        path : str or Path
            A picture (`.svg`, `.png` or `.pdf`), or text for Graphviz (`.dot`) or Mermaid (`.mmd`).

        Examples
        --------
        >>> epidsl.load("sir").diagram().save("sir.dot")
        """
        file = as_path(path)
        if (ending := file.suffix.lower()) not in (*_TEXTS, *_PICTURES):
            hint = "end it in .svg, .png, .pdf, .dot or .mmd"
            raise error(Code.BAD_OPTION, f"'{file}' is not a kind of diagram", hint=hint)
        data = (
            _TEXTS[ending](self._chart).encode()
            if ending in _TEXTS
            else draw(self._chart, ending[1:])
        )
        with replacing(file) as scratch:
            scratch.write_bytes(data)

    def __repr__(self) -> str:
        return _mermaid(self._chart)

    def _repr_svg_(self) -> str:
        return draw(self._chart, "svg").decode()
