"""Diagnostics, how they print, and how one pass collects many."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from epidsl.diagnostics.codes import Code

_EXCERPT_WIDTH = 100


@dataclass(frozen=True)
class Source:
    """A text, and the name by which messages call it."""

    name: str
    text: str = field(repr=False)

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def line(self, number: int) -> Place:
        text = self.lines[number - 1]
        return Place(self, number, len(text) - len(text.lstrip()) + 1, len(text.strip()))


@dataclass(frozen=True)
class Place:
    """A source position: a span within one line. Lines and columns count from 1."""

    source: Source
    line: int
    column: int
    length: int

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def excerpt(self, hint: str) -> list[str]:
        text = self.source.lines[self.line - 1]
        start = self.column - 1
        skipped = max(0, start - _EXCERPT_WIDTH // 2) if len(text) > _EXCERPT_WIDTH else 0
        shown = printable(text[skipped:][:_EXCERPT_WIDTH])
        start -= skipped
        underline = "^" * max(1, min(self.length, len(shown) - start))
        gutter = " " * len(str(self.line))
        return [
            f"{gutter}--> {self}",
            f"{gutter} |",
            f"{self.line} | {shown}".rstrip(),
            f"{gutter} | {' ' * start}{underline} {hint}".rstrip(),
        ]


@dataclass(frozen=True)
class Diagnostic:
    code: Code
    message: str
    place: Place | None = None
    hint: str = ""
    footer: str = ""

    @property
    def is_error(self) -> bool:
        return self.code.startswith("E")

    def __str__(self) -> str:
        lines = [f"{'error' if self.is_error else 'warning'}[{self.code}]: {self.message}"]
        hint = self.hint or self.code.hint
        lines += self.place.excerpt(hint) if self.place else [f"  = {hint}"]
        lines += [f"  = {self.footer}"] if self.footer else []
        return "\n".join(lines)

    def to_json(self) -> dict[str, Any]:
        place = self.place
        return {
            "code": str(self.code),
            "message": self.message,
            "hint": self.hint or self.code.hint,
            "file": place and place.source.name,
            "line": place and place.line,
            "column": place and place.column,
        }


class ModelError(Exception):
    """A mistake in a model, its data or the options. Its text names each place and cause.

    Attributes
    ----------
    diagnostics : tuple
        One record for each problem, with its `code`, `message`, `hint` and `place`.

    Examples
    --------
    >>> try:
    ...     epidsl.load("sir").with_parameters(betta=0.5)
    ... except epidsl.ModelError as error:
    ...     print(error.diagnostics[0].hint)
    did you mean 'beta'?
    """

    def __init__(self, diagnostics: Sequence[Diagnostic]) -> None:
        super().__init__(tuple(diagnostics))
        self.diagnostics = tuple(diagnostics)

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class ModelWarning(UserWarning):
    """A warning that a model is allowed, but may not be what you meant.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=epidsl.ModelWarning):
    ...     model = epidsl.parse("compartments I; parameters { unused = 1 }; population = 5")
    """


def error(code: Code, message: str, place: Place | None = None, hint: str = "") -> ModelError:
    return ModelError([Diagnostic(code, message, place, hint)])


class Report:
    """Collects diagnostics, so that one pass finds them all."""

    def __init__(self) -> None:
        self._found: dict[Diagnostic, None] = {}

    def add(self, code: Code, message: str, place: Place | None = None, hint: str = "") -> None:
        self._found[Diagnostic(code, message, place, hint)] = None

    def keep(self, fault: ModelError) -> None:
        self._found.update(dict.fromkeys(fault.diagnostics))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep a `ModelError` that the block raises, and carry on after the block."""
        try:
            yield
        except ModelError as fault:
            self.keep(fault)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        def position(diagnostic: Diagnostic) -> tuple[int, int]:
            place = diagnostic.place
            return (place.line, place.column) if place else (0, 0)

        return tuple(sorted(self._found, key=position))

    @property
    def has_errors(self) -> bool:
        return any(diagnostic.is_error for diagnostic in self._found)

    def raise_errors(self) -> None:
        if self.has_errors:
            raise ModelError(self.diagnostics)


# What other tools call our words.
_OTHER_NAMES = {
    **dict.fromkeys(("gillespie", "ssa", "exact"), "stochastic"),
    **dict.fromkeys(("tau", "tau_leap", "tau-leaping"), "leap"),
    "deterministic": "ode",
    "ln": "log",
}


def suggest(word: str, known: Iterable[str], otherwise: str = "") -> str:
    """A hint with the known word nearest to a mistaken one."""
    candidates, word = list(known), str(word)
    nearest = [other for other in candidates if other.casefold() == word.casefold()]
    nearest = nearest or [x for x in candidates if x == _OTHER_NAMES.get(word.casefold())]
    nearest = nearest or difflib.get_close_matches(word, candidates, n=1, cutoff=0.55)
    return f"did you mean '{nearest[0]}'?" if nearest else otherwise


def listing(words: Iterable[str], most: int = 12) -> str:
    items = list(words)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def printable(text: str) -> str:
    """With a space for each line end or control character."""
    return "".join(c if c.isprintable() else " " for c in text)
