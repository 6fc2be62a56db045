"""A model's names as Python identifiers, and its other text as escaped strings."""

import keyword
import re
import unicodedata
from collections.abc import Iterable


class Identifiers:
    """Gives each name a distinct identifier: the name itself, wherever that is safe."""

    def __init__(self, reserved: Iterable[str]) -> None:
        self._taken = {*keyword.kwlist, *reserved}
        self._given: dict[tuple[str, int], str] = {}

    def __call__(self, name: str, owner: int = 0) -> str:
        """Two things may have one name, if their `owner` differs."""
        if (name, owner) not in self._given:
            # Python reads identifiers in this form, so the micro sign and mu are one to it.
            text = unicodedata.normalize("NFKC", name)
            text = "".join(c if f"x{c}".isidentifier() else "_" for c in text)
            if not text.isidentifier() or text.startswith("_"):
                text = f"x{text}"
            while text in self._taken:
                text += "_"
            self._taken.add(text)
            self._given[name, owner] = text
        return self._given[name, owner]


def quoted(text: str) -> str:
    """A string literal in double quotes."""
    return '"' + inert(text) + '"'


def inert(text: str) -> str:
    """Text that can stand in a string, a docstring or a comment without ending it."""
    return "".join(
        "\\" + c if c in '"\\' else c if c.isprintable() else repr(c)[1:-1] for c in text
    )


def cell(label: str) -> str:
    """A label for a CSV, after an apostrophe if a spreadsheet would run it as a formula."""
    is_formula = re.match(r"'*([=@\t\r]|[-+](?![\d.]*$))", label)
    return "'" + label if is_formula else label


def label_in(text: str) -> str:
    """The reverse of `cell`."""
    return text[1:] if text.startswith("'") and cell(text[1:]) == text else text
