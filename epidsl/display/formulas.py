"""What a derivation gives its user: formulas that print as text, as LaTeX and as JSON."""

from __future__ import annotations

import html
import re
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import sympy
from sympy import Expr

from epidsl.analysis.formulas.answers import Answer
from epidsl.analysis.formulas.symbols import Quantity
from epidsl.diagnostics import listing, printable
from epidsl.display.notation import as_latex, as_text, latex_name, text_terms
from epidsl.display.scalar import Scalar

_WIDTH = 100
_WIDEST_MATRIX = 8


class _Shown(ABC):
    """Text in a terminal, and mathematics in a notebook."""

    notes: tuple[str, ...]

    @abstractmethod
    def _lines(self) -> list[str]: ...

    @abstractmethod
    def _latex_rows(self) -> list[str]: ...

    def latex(self) -> str:
        r"""Write the formulas in LaTeX.

        Returns
        -------
        str
            An `aligned` environment, to put inside displayed mathematics.

        Examples
        --------
        >>> print(epidsl.load("sir").r0().latex())
        \begin{aligned}
        R_{0} &= \frac{\beta}{\gamma} = 3
        \end{aligned}
        """
        return "\\begin{aligned}\n" + " \\\\\n".join(self._latex_rows()) + "\n\\end{aligned}"

    def __repr__(self) -> str:
        notes = [
            textwrap.fill(printable(note), _WIDTH, subsequent_indent="  ") for note in self.notes
        ]
        return "\n".join([*map(printable, self._lines()), *[""] * bool(notes), *notes])

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    def _repr_markdown_(self) -> str:
        notes = "<br>".join(map(inert, self.notes))
        return self._repr_latex_() + f"\n\n<div><small>{notes}</small></div>" * bool(notes)


def inert(text: str) -> str:
    """For HTML inside Markdown, where a notebook would also read $ and \\( as mathematics."""
    escaped = html.escape(printable(text))
    return "".join(f"<span>&#{ord(c)};</span>" if c in "$\\`" else c for c in escaped)


def readable(value: float) -> str:
    return f"{value:.7g}" if abs(value) < 1e7 or abs(value) > 1e13 else f"{value:.0f}"


def _latex_number(value: float) -> str:
    digits, _, power = readable(value).partition("e")
    return rf"{digits} \times 10^{{{int(power)}}}" if power else digits.replace("inf", r"\infty")


@dataclass(frozen=True)
class Label:
    text: str
    latex: str

    @classmethod
    def of(cls, name: str) -> Label:
        return cls(name, latex_name(name))

    def at(self, key: str) -> Label:
        if not self.text or key == "time":
            return Label(key, latex_name(key.replace("_", " ")))
        if self.text == "d/dt":
            return Label(f"d{key}/dt", rf"\frac{{d{{{latex_name(key)}}}}}{{dt}}")
        if self.text.endswith(")"):
            inside = self.latex[:-1] + rf",\ {latex_name(key)})"
            return Label(f"{self.text[:-1]}, {key})", inside)
        return Label(f"{self.text}({key})", f"{self.latex}({latex_name(key)})")


@dataclass(frozen=True, repr=False, eq=False)
class Formula(_Shown, Scalar):
    """A derived number with its formula, such as `Model.r0` gives.

    You can format it, round it, compare it and calculate with it as with a float.

    Attributes
    ----------
    expr : sympy.Expr or None
        The formula, or None if there is no closed form.
    value : float
        The number, for the model's parameters.
    notes : tuple of str
        What the derivation assumed.
    branching : float or None
        For R* or its threshold, the value that the branching process gives.

    Examples
    --------
    >>> r0 = epidsl.load("sir").r0()
    >>> r0.expr, round(r0.value, 2), r0.notes[0]
    (beta/gamma, 3.0, 'Infected compartments (inferred): I.')
    >>> f"{r0:.2f}", r0 > 1, round(1 - 1 / r0, 2)
    ('3.00', True, 0.67)
    """

    expr: Expr | None
    value: float
    notes: tuple[str, ...]
    _label: Label
    _structure: Expr | None
    branching: float | None = None

    def __float__(self) -> float:
        return float(self.value)

    def __eq__(self, other: object) -> bool:
        return vars(self) == vars(other) if isinstance(other, Formula) else super().__eq__(other)

    __hash__ = Scalar.__hash__

    def to_json(self) -> dict[str, Any]:
        """Give the formula as plain values, ready for `json.dumps`.

        Returns
        -------
        dict
            "expr" as text or None, "value", and "branching" if there is one.

        Examples
        --------
        >>> epidsl.load("sir").r0().to_json()["expr"]
        'beta/gamma'
        """
        found = {"expr": None if self.expr is None else as_text(self.expr), "value": self.value}
        return found if self.branching is None else found | {"branching": self.branching}

    @property
    def _form(self) -> Expr | None:
        """What there is to show beside the number."""
        form = self._structure if self.expr is None else self.expr
        return None if form is None or form.is_Number else form

    def _lines(self) -> list[str]:
        name, value = self._label.text, readable(self.value)
        if self._form is None:
            return [f"{name} = {value}"]
        first, *rest = text_terms(self._form)
        if len(line := f"{name} = {' '.join([first, *rest])} = {value}") <= _WIDTH:
            return [line]
        indent = " " * len(name)
        return [f"{name} = {first}", *(f"{indent} {term}" for term in rest), f"{indent} = {value}"]

    def _latex_rows(self) -> list[str]:
        sides = [] if self._form is None else [as_latex(self._form)]
        return [f"{self._label.latex} &= {' = '.join([*sides, _latex_number(self.value)])}"]

    def _entry(self) -> str:
        return _latex_number(self.value) if self.expr is None else as_latex(self.expr)


class Formulas(_Shown, Mapping[str, Any]):
    """Several formulas by name, such as `Model.odes` gives.

    It works like a dict that cannot be changed. In a matrix, each row is a `Formulas` too.

    Attributes
    ----------
    notes : tuple of str
        What the derivation assumed.

    Examples
    --------
    >>> odes = epidsl.load("sir").odes()
    >>> list(odes), odes["R"].expr, odes.expr.shape
    (['S', 'I', 'R'], I*gamma, (3, 1))
    >>> odes.value.round(1)
    array([-3.,  2.,  1.])
    """

    def __init__(self, entries: Mapping[str, Any], label: Label, notes: tuple[str, ...]) -> None:
        self._entries, self._label, self.notes = entries, label, notes

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def _refuse_number(self, *_: object) -> NoReturn:
        raise TypeError(f"these formulas have no single value; {self._choice}")

    __float__ = __round__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse_number

    def __format__(self, spec: str) -> str:
        return self._refuse_number() if spec else str(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        try:
            return np.asarray(self.value, dtype)
        except AttributeError as fault:
            raise TypeError(*fault.args) from None

    @property
    def _choice(self) -> str:
        return f"pick one of the keys {listing(map(repr, self))}"

    @property
    def expr(self) -> sympy.Matrix | None:
        """A SymPy vector or matrix in the order of the keys, or None if a formula is missing."""
        rows = [[entry.expr for entry in row] for row in self._grid()]
        return None if any(x is None for row in rows for x in row) else sympy.Matrix(rows)

    @property
    def value(self) -> Any:
        """The numbers of a vector or matrix, as a NumPy array in the order of the keys."""
        array = np.array([[entry.value for entry in row] for row in self._grid()])
        return array if self._is_matrix else array[:, 0]

    @property
    def _is_matrix(self) -> bool:
        rows = list(self.values())
        is_table = all(isinstance(row, Formulas) and list(row) == list(rows[0]) for row in rows)
        return is_table and all(isinstance(x, Formula) for row in rows for x in row.values())

    def _grid(self) -> list[list[Formula]]:
        if self._is_matrix:
            return [list(row.values()) for row in self.values()]
        if not all(isinstance(entry, Formula) for entry in self.values()):
            raise AttributeError(f"these formulas are not one vector or matrix; {self._choice}")
        return [[entry] for entry in self.values()]

    def to_json(self) -> dict[str, Any]:
        """Give the formulas as plain values, ready for `json.dumps`.

        Returns
        -------
        dict
            The same keys, with each formula as `Formula.to_json` gives it.

        Examples
        --------
        >>> epidsl.load("sir").odes().to_json()["R"]["expr"]
        'gamma*I'
        """
        return {
            key: x.to_json() if isinstance(x, Formula | Formulas) else x for key, x in self.items()
        }

    def _lines(self, skip_zeros: bool = False) -> list[str]:
        lines: list[str] = []
        for key, entry in self.items():
            if isinstance(entry, Formulas):
                lines += [""] * (bool(lines) and not self._label.text)
                lines += entry._lines(skip_zeros=bool(self._label.text))
            elif not isinstance(entry, Formula):
                lines.append(f"{self._label.at(key).text} = {_plain(entry)}")
            elif not (skip_zeros and entry.value == 0 and entry._form is None):
                lines += entry._lines()
        return lines or ([] if skip_zeros else [f"{self._label.text} = 0"])

    def _latex_rows(self) -> list[str]:
        if self._label.text and self._is_matrix and len(self._grid()[0]) <= _WIDEST_MATRIX:
            return [f"{self._label.latex} &= {self._latex_matrix()}"]
        rows: list[str] = []
        for key, entry in self.items():
            if isinstance(entry, Formula | Formulas):
                rows += entry._latex_rows()
            else:
                words = [_latex_token(x) for x in re.split(r"([\s()|+*?])", _plain(entry)) if x]
                rows.append(f"{self._label.at(key).latex} &= {''.join(words)}")
        return rows

    def _latex_matrix(self) -> str:
        columns = list(next(iter(self.values())))
        head = " & ".join(["", *map(latex_name, columns)])
        body = [
            " & ".join([latex_name(key), *(entry._entry() for entry in row.values())])
            for key, row in self.items()
        ]
        rows = " \\\\\n".join(body)
        layout = "c|" + "c" * len(columns)
        return f"\\begin{{array}}{{{layout}}}\n{head} \\\\ \\hline\n{rows}\n\\end{{array}}"


def _plain(entry: bool | str) -> str:
    return entry if isinstance(entry, str) else "yes" if entry else "no"


def _latex_token(token: str) -> str:
    signs = {" ": r"\,", "|": r"\mid ", "+": "^{+}", "*": "^{*}", "?": "^{?}", "(": "(", ")": ")"}
    return signs.get(token) or f"{{{latex_name(token)}}}"


def present(answer: Answer, name: str = "") -> Any:
    """A `Formula`, or nested `Formulas`, under a name."""

    def wrapped(content: Any, label: Label, notes: tuple[str, ...] = ()) -> Any:
        if isinstance(content, Quantity):
            beside = answer.structure, answer.beside.get("branching")
            return Formula(content.expr, float(content.value), notes, label, *beside)
        if isinstance(content, Mapping):
            entries = {key: wrapped(entry, label.at(key)) for key, entry in content.items()}
            return Formulas(entries, label, notes)
        return content

    return wrapped(answer.content, Label.of(name), tuple(answer.notes))
