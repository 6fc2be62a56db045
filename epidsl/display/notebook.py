"""A model in a notebook: its diagram, its parameters and its equations."""

import base64

from epidsl.analysis.dynamics.equilibria import odes
from epidsl.diagnostics import ModelError
from epidsl.display.diagram import Diagram, chart_of
from epidsl.display.formulas import Label, inert
from epidsl.display.notation import as_latex
from epidsl.display.summaries import parameter_rows
from epidsl.display.systems import IndexedEquations
from epidsl.structure.inputs import Inputs

_MOST_EQUATIONS = 40


def model_markdown(inputs: Inputs) -> str:
    picture = base64.b64encode(Diagram(chart_of(inputs.model))._repr_svg_().encode()).decode()
    parts = [
        f"<h4>{inert(inputs.model.title)}</h4>",
        f'<div><img alt="flow diagram" src="data:image/svg+xml;base64,{picture}"></div>',
    ]
    if rows := parameter_rows(inputs):
        head = "<tr><th>parameter</th><th>value</th><th></th></tr>"
        cells = ("".join(f"<td>{inert(cell)}</td>" for cell in row) for row in rows)
        parts.append(f"<table>{head}{''.join(f'<tr>{row}</tr>' for row in cells)}</table>")
    return "\n\n".join([*parts, _equations(inputs)])


def _equations(inputs: Inputs) -> str:
    try:
        answer = odes(inputs)
    except ModelError as fault:
        return f"<div>{inert(fault.diagnostics[0].message)}</div>"
    if answer.beside and len(answer.content) <= _MOST_EQUATIONS:
        return IndexedEquations(answer)._repr_markdown_()
    changes = answer.content
    if len(changes) > _MOST_EQUATIONS or any(x.expr is None for x in changes.values()):
        return f"`odes()` gives the {len(changes):,} equations."
    rows = (
        f"{Label.of('d/dt').at(name).latex} &= {as_latex(x.expr)}" for name, x in changes.items()
    )
    note = "\n\nTime is discrete: these read its probabilities as rates." * inputs.model.is_discrete
    return "$$\n\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n$$" + note
