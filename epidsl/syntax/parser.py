"""Parsing, with every syntax error of a file found in one call."""

import re
from collections.abc import Iterator
from functools import cache

from lark import Lark, Token, Tree, UnexpectedInput
from lark.exceptions import VisitError
from lark.lark import PostLex
from lark.lexer import PatternRE, PatternStr, TerminalDef

from epidsl.diagnostics import Code, Diagnostic, ModelError, Source, error
from epidsl.resources import GRAMMAR
from epidsl.syntax import tree
from epidsl.syntax.build import Builder
from epidsl.syntax.mistakes import code_of, describe_mistake

MAX_NESTING = 50
MAX_DEPTH = 200
MAX_CHARACTERS = 2_000_000
_MAX_SYNTAX_ERRORS = 20
_CONTINUING = {*"+-*/^<>=,:~{", "**", "<=", ">=", "==", "!=", "->"}


class _LineJoiner(PostLex):
    """Drops the line ends that do not end a statement."""

    always_accept = ("_NEWLINE",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        depth, continues = 0, False
        for token in stream:
            if token.type == "_NEWLINE" and (depth > 0 or continues):
                continue
            depth += (token in ("(", "[")) - (token in (")", "]"))
            continues = token in _CONTINUING or token.type in ("AND", "OR", "NOT")
            yield token


def _whole_words(terminal: TerminalDef) -> None:
    """Keep a keyword from matching the start of a longer name."""
    if isinstance(terminal.pattern, PatternStr) and terminal.pattern.value.isalpha():
        terminal.pattern = PatternRE(terminal.pattern.value + r"\b")
        terminal.priority = 2


@cache
def _parser() -> Lark:
    return Lark(
        GRAMMAR.read_text("utf-8"),
        parser="lalr",
        postlex=_LineJoiner(),
        edit_terminals=_whole_words,
        propagate_positions=True,
    )


def parse(source: Source) -> tree.File:
    if len(source.text) > MAX_CHARACTERS:
        message = f"{source.name} is longer than {MAX_CHARACTERS:,} characters"
        raise error(Code.TOO_LARGE, message, hint="keep data in tables, and use read()")
    _check_brackets(source)
    parsed = _parse_past_errors(source)
    _check_depth(parsed, source)
    try:
        return Builder(source).transform(parsed)
    except VisitError as wrapped:
        raise wrapped.orig_exc from None


def _check_brackets(source: Source) -> None:
    depth = 0
    for number, line in enumerate(source.lines, start=1):
        for bracket in re.findall(r"[][()]", code_of(line)):
            depth += 1 if bracket in "([" else -1
            if depth > MAX_NESTING:
                message = f"brackets are nested more than {MAX_NESTING} deep"
                raise error(Code.TOO_LARGE, message, source.line(number), "name a part with 'let'")


def _check_depth(parsed: Tree[Token], source: Source) -> None:
    """Later passes recurse, so they must not meet a tree deeper than Python's stack."""
    pending = [(parsed, 0)]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_DEPTH:
            message = f"operators are nested more than {MAX_DEPTH} deep"
            place = source.line(node.meta.line)
            raise error(Code.TOO_LARGE, message, place, "name a part with 'let'")
        pending += [(child, depth + 1) for child in node.children if isinstance(child, Tree)]


def _parse_past_errors(source: Source) -> Tree[Token]:
    """Blank each faulty statement and parse again, until the rest is sound."""
    lines = list(source.lines)
    found: list[Diagnostic] = []
    while len(found) < _MAX_SYNTAX_ERRORS:
        try:
            parsed = _parser().parse("\n".join(lines))
        except UnexpectedInput as fault:
            mistake = describe_mistake(fault, source)
            if found and (mistake in found or getattr(fault, "token", None) == ""):
                break  # an echo of an earlier error
            found.append(mistake)
            if not _blank(lines, mistake.place.line - 1 if mistake.place else 0):
                break
        else:
            if not found:
                return parsed
            break
    raise ModelError(found)


def _blank(lines: list[str], index: int) -> bool:
    """Blank a line, if it holds whole statements so that the others still make sense."""
    opening = re.match(r"\s*\w+\s*\{(?!.*\})", code_of(lines[index]))
    kept = opening[0] if opening else ""
    code = code_of(lines[index])[len(kept) :].strip()
    before = "\n".join(map(code_of, lines[:index])).rstrip()
    if any(code.count(opener) != code.count(closer) for opener, closer in ("()", "[]", "{}")):
        return False
    if any(before.count(opener) != before.count(closer) for opener, closer in ("()", "[]")):
        return False
    if code.endswith(",") or before.endswith(tuple(_CONTINUING - {"{"})):
        return False
    lines[index] = kept
    return bool(code)
