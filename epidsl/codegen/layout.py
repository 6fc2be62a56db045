"""Breaking long lines of generated code where a person would."""

from collections.abc import Iterable, Iterator

WIDTH = 96  # before the indent of a function's body


def call(function: str, arguments: list[str], before: str = "", brackets: str = "()") -> list[str]:
    opening, closing = f"{before}{function}{brackets[0]}", brackets[1]
    if len(line := f"{opening}{', '.join(arguments)}{closing}") <= WIDTH:
        return [line]
    return [opening, *(f"    {argument}," for argument in arguments), closing]


def listed(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def assignment(target: str, value: str) -> list[str]:
    terms = list(_terms(value))
    if len(target) + len(value) + 3 <= WIDTH or len(terms) == 1:
        return [f"{target} = {value}"]
    return [f"{target} = (", *(f"    {line}" for line in _filled(terms)), ")"]


def unpacking(names: list[str], value: str) -> list[str]:
    line = f"{', '.join(names)} = {value}" if len(names) > 1 else f"({names[0]},) = {value}"
    if len(line) <= WIDTH:
        return [line]
    return ["(", *(f"    {line}" for line in _filled(f"{name}," for name in names)), f") = {value}"]


def _terms(text: str) -> Iterator[str]:
    """The parts of a sum, each with its sign."""
    depth = start = 0
    for i, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if depth == 0 and text[i : i + 3] in (" + ", " - "):
            yield text[start:i]
            start = i + 1
    yield text[start:]


def _filled(words: Iterable[str]) -> Iterator[str]:
    line = ""
    for word in words:
        if line and len(line) + len(word) + 5 > WIDTH:
            yield line
            line = ""
        line = f"{line} {word}".lstrip()
    yield line
