"""The paths through a graph as a regular expression, by eliminating one node at a time."""

from collections.abc import Iterable, Sequence

from epidsl.diagnostics import Code, error

Word = tuple[str, ...]  # parts in a row, each a name or in brackets
Pattern = list[Word]  # any one of them
_LONGEST = 20_000


def _word(pattern: Pattern) -> Word:
    """The choices as one word, with what they all begin and end with set outside."""
    choices = list(dict.fromkeys(pattern))
    if len(choices) == 1:
        return choices[0]
    if all(choices) and len({word[-1] for word in choices}) == 1:
        return (*_word([word[:-1] for word in choices]), choices[0][-1])
    if all(choices) and len({word[0] for word in choices}) == 1:
        return (choices[0][0], *_word([word[1:] for word in choices]))
    text = " | ".join(" ".join(word) for word in choices if word)
    if len(text) > _LONGEST:
        raise error(Code.TOO_LARGE, "there are too many paths to write out")
    text = text if text.isidentifier() else f"({text})"
    return (text if all(choices) else f"{text}?",)


def between(
    start: str, first: Iterable[str], edges: Sequence[tuple[str, str]], end: str, lingers: bool
) -> str:
    """Paths that leave `start` for one of `first`, and follow the edges to the end."""

    def entering(name: str) -> Word:
        return (name + "+" * (lingers and name != end),)

    links: dict[tuple[str | None, str], Pattern] = {(None, b): [entering(b)] for b in first}
    links |= {(a, b): [entering(b)] for a, b in edges}
    for node in dict.fromkeys(a for a, _ in edges):
        loop = links.pop((node, node), None)
        again = (f"({' '.join(_word(loop))})*",) if loop else ()
        into = {a: _word(links.pop((a, b))) for a, b in list(links) if b == node}
        out = {b: _word(links.pop((a, b))) for a, b in list(links) if a == node}
        for a, before in into.items():
            for b, after in out.items():
                links.setdefault((a, b), []).append((*before, *again, *after))
    return " ".join((start + "+" * lingers, *_word(links[None, end])))
