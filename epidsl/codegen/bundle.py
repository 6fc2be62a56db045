"""Copying just those definitions of the runtime that some generated code uses."""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

from epidsl import runtime

_PACKAGE = runtime.__name__


@dataclass(frozen=True, eq=False)
class Definition:
    """A statement at the top of one of the runtime's modules."""

    names: frozenset[str]
    text: str
    uses: frozenset[str]
    types: frozenset[str]  # the names in its annotations
    heading: str  # what its module is for; nothing for an import
    is_class: bool = False


def bundled(before: str, after: str) -> str:
    """Imports, some code, what both pieces of code need from the runtime, and the rest."""
    tree = ast.parse(before + after)
    own = {name for statement in tree.body for name in _defined(statement)}
    by_name = {name: x for x in _definitions() for name in x.names if name not in own}
    wanted, needed = [name for part in tree.body for name in _used(part)[0]], set[Definition]()
    while wanted:
        if (found := by_name.get(wanted.pop())) and found not in needed:
            needed.add(found)
            wanted += found.uses
            # A class that only an annotation names would bring much that is never called.
            wanted += (x for x in found.types if x in by_name and not by_name[x].is_class)
    chosen = [definition for definition in _definitions() if definition in needed]
    text = _joined(definition for definition in chosen if definition.heading)
    for name in (name for name, x in by_name.items() if x.is_class and x not in needed):
        text = re.sub(rf"(: |\[){name}\b", r"\1Any", text)
    imports = _imports(definition.text for definition in chosen if not definition.heading)
    return "\n\n\n".join(part.strip("\n") for part in (imports, before, text, after)) + "\n"


def _joined(definitions: Iterable[Definition]) -> str:
    text, heading, was_block = "", "", False
    for definition in definitions:
        is_block = bool(re.search(r"^(def|class) ", definition.text, re.MULTILINE))
        if definition.heading != heading:
            heading, was_block = definition.heading, True
            text += f"\n\n# {heading}\n"
        text += "\n\n" * (is_block or was_block) + definition.text + "\n"
        was_block = is_block
    return text


def _imports(lines: Iterable[str]) -> str:
    """Those of the standard library first, with one line for each module."""
    names: dict[str, list[str]] = {}
    for line in sorted(lines, key=lambda line: (line.startswith("from"), line)):
        start, _, name = line.partition("import ")
        names.setdefault(f"{start}import " if start else line, []).extend([name] * bool(start))
    merged = [start + ", ".join(listed) for start, listed in names.items()]
    theirs = [line for line in merged if re.match(r"\w+ (numpy|scipy|numba|llvmlite)", line)]
    standard = [line for line in merged if line not in theirs]
    return "\n".join(["from __future__ import annotations", "", *standard, "", *theirs])


@cache
def _definitions() -> list[Definition]:
    """Each after those of the modules that its own imports."""
    folder = Path(runtime.__file__).parent
    sources = {}
    for path in sorted(folder.rglob("[!_]*.py")):
        module = ".".join((_PACKAGE, *path.relative_to(folder).with_suffix("").parts))
        sources[module] = path.read_text("utf-8")
    trees = {module: ast.parse(source) for module, source in sources.items()}
    imported = {
        module: [x.module for x in tree.body if isinstance(x, ast.ImportFrom) and x.module in trees]
        for module, tree in trees.items()
    }
    found: dict[str, Definition] = {}
    for module in map(str, TopologicalSorter(imported).static_order()):
        found |= {x.text: x for x in _defined_in(trees[module], sources[module].split("\n"))}
    return list(found.values())


def _defined_in(module: ast.Module, lines: list[str]) -> Iterator[Definition]:
    heading, nothing = (ast.get_docstring(module) or "").partition("\n")[0], frozenset[str]()
    for statement in module.body:
        if isinstance(statement, ast.Import | ast.ImportFrom):
            origin = getattr(statement, "module", "")
            for alias in () if origin.startswith((_PACKAGE, "__")) else statement.names:
                name = alias.asname or alias.name.partition(".")[0]
                text = f"from {origin} " * bool(origin) + f"import {ast.unparse(alias)}"
                yield Definition(frozenset([name]), text, nothing, nothing, "")
        elif names := _defined(statement):
            first = [*getattr(statement, "decorator_list", ()), statement][0].lineno - 1
            while lines[first - 1].startswith("#") and not lines[first - 1].startswith("# fmt"):
                first -= 1
            text = "\n".join(lines[first : statement.end_lineno])
            is_class = isinstance(statement, ast.ClassDef)
            yield Definition(frozenset(names), text, *_used(statement), heading, is_class)


def _defined(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    is_assignment = isinstance(statement, ast.Assign | ast.AnnAssign)
    targets = getattr(statement, "targets", None) or [getattr(statement, "target", statement)]
    names = (x for target in targets for x in ast.walk(target)) if is_assignment else ()
    return {name.id for name in names if isinstance(name, ast.Name)}


def _used(statement: ast.stmt) -> tuple[frozenset[str], frozenset[str]]:
    """The global names in its code, and those in its annotations."""
    nodes = list(ast.walk(statement))
    notes = (getattr(node, field, None) for node in nodes for field in ("annotation", "returns"))
    types = {x for note in notes if note for x in ast.walk(note) if isinstance(x, ast.Name)}
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in types]
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef))
    inside = {part for function in functions for part in function.body}
    local = {node.arg for node in nodes if isinstance(node, ast.arg)}
    local |= {node.name for node in nodes if isinstance(node, ast.FunctionDef) and node in inside}
    local |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return frozenset({name.id for name in names} - local), frozenset(name.id for name in types)
