"""Moving long stretches of a kernel into functions of their own.

Numba's time grows with the square of the branches in one function, and it recurses along them.
"""

import ast
import re
from collections.abc import Iterable, Iterator

from epidsl.codegen.numba_variables import indented

_MOST_BRANCHES = 120  # in a stretch that stays where it is
_BRANCHES_A_PART = 30


class Outliner:
    def __init__(self) -> None:
        self.parts: list[list[str]] = []  # each the lines of a function

    def shorten(self, lines: list[str]) -> list[str]:
        """The same lines, or if they are many, calls of parts that do the same."""
        if _branches(lines) <= _MOST_BRANCHES:
            return lines
        whole = ast.parse("\n".join(lines))
        # Whatever is first assigned inside a loop, such as its counter, is used only there.
        lasting = _names((x for x in whole.body if isinstance(x, ast.Assign)), ast.Store)
        updated = {x.target for x in ast.walk(whole) if isinstance(x, ast.AugAssign)}
        inside = {x for x in ast.walk(whole) if isinstance(x, ast.Name)} - updated
        known = _names([whole], ast.Load) | _names(updated, ast.Store)
        known -= _names(inside, ast.Store) | _functions(whole) | {"np"}
        calls = []
        for part in _parts(lines):
            code = ast.parse("\n".join(part))
            stored = _names([code], ast.Store)
            given = sorted((_names([code], ast.Load) | stored) & known)
            known |= stored & lasting
            calls += self._call(part, given, sorted(stored & known))
        return calls

    def _call(self, lines: list[str], given: list[str], results: list[str]) -> list[str]:
        """A part first says whether it came to its end, since a check may return early."""
        call = f"_part_{len(self.parts)}({', '.join(given)})"
        returned = "".join(f" {name}," for name in results)
        exits = {line.strip() for line in lines if re.match(r" *return\b", line)}
        body = [f"{name} = 0.0" for name in results if name not in given]
        body += [re.sub(r"^( *)return\b.*", rf"\1return False,{returned}", x) for x in lines]
        self.parts.append(indented(f"def {call}:", [*body, f"return True,{returned}"]))
        leaving = indented("if not is_sound:", exits) if exits else []
        return [f"is_sound,{returned} = {call}", *leaving]


def _branches(lines: Iterable[str]) -> int:
    return sum(line.endswith(":") + line.count(" else ") for line in lines)


def _parts(lines: list[str]) -> Iterator[list[str]]:
    part: list[str] = []
    for line in lines:
        if not line.startswith(" ") and _branches(part) >= _BRANCHES_A_PART:
            yield part
            part = []
        part.append(line)
    yield part


def _names(nodes: Iterable[ast.AST], use: type[ast.expr_context]) -> set[str]:
    names = (x for node in nodes for x in ast.walk(node) if isinstance(x, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, use)}


def _functions(code: ast.AST) -> set[str]:
    called = (x.func for x in ast.walk(code) if isinstance(x, ast.Call))
    return {function.id for function in called if isinstance(function, ast.Name)}
