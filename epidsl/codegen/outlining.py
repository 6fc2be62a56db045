"""Moving long stretches of a kernel into functions of their own.

Numba's time grows with the square of the branches in one function, and it recurses along them.
"""

import ast
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from epidsl.codegen.kernel_parts import Function
from epidsl.codegen.numba_code import NumbaWriter

_MOST_BRANCHES = 120  # in a stretch that stays where it is
_BRANCHES_A_PART = 30


def shortened(function: Function, writer: NumbaWriter) -> Iterator[Function]:
    """The function with its arrays unpacked, after any parts that it now calls."""
    lines = function.lines
    if _branches(lines) <= _MOST_BRANCHES:
        yield replace(function, lines=[*writer.unpacking(lines), *lines])
        return
    end = next((i for i, line in enumerate(lines) if line.startswith("return")), len(lines))
    whole = ast.parse("\n".join(lines[:end]))
    # Whatever is first assigned inside a loop, such as its counter, is used only there.
    lasting = _names((x for x in whole.body if isinstance(x, ast.Assign)), ast.Store)
    known, calls = set(function.arguments.split(", ")), list[str]()
    for number, part in enumerate(_parts(lines[:end])):
        stored, name = _names([ast.parse("\n".join(part))], ast.Store), f"_{function.name}_{number}"
        part = [*writer.unpacking(part), *part]
        given = sorted((_names([ast.parse("\n".join(part))], ast.Load) | stored) & known)
        known |= stored & lasting
        # A part first says whether it came to its end, since a check may return early.
        results = "".join(f" {x}," for x in sorted(stored & known))
        body = [f"{x} = 0.0" for x in sorted(stored & known - {*given}) if _returns(part)]
        body += [re.sub(r"^( +)return$", rf"\1return False,{results}", line) for line in part]
        yield Function(name, ", ".join(given), [*body, f"return True,{results}"], "hot")
        calls += [f"is_sound,{results} = {name}({', '.join(given)})"]
        calls += ["if not is_sound:", "    return"] * _returns(part)
    yield replace(function, lines=[*calls, *writer.unpacking(lines[end:]), *lines[end:]])


def _returns(lines: list[str]) -> bool:
    return any(line.strip() == "return" for line in lines)


def _branches(lines: Iterable[str]) -> int:
    return sum(line.endswith(":") + line.count(" else ") for line in lines)


def _parts(lines: list[str]) -> Iterator[list[str]]:
    part: list[str] = []
    for line in lines:
        if not line.startswith((" ", ")")) and _branches(part) >= _BRANCHES_A_PART:
            yield part
            part = []
        part.append(line)
    yield part


def _names(nodes: Iterable[ast.AST], use: type[ast.expr_context]) -> set[str]:
    names = (x for node in nodes for x in ast.walk(node) if isinstance(x, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, use)}
