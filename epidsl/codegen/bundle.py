"""The runtime in generated code: imported inside epidsl, and copied into a standalone file."""

import ast
from functools import cache
from pathlib import Path

from epidsl import runtime


@cache
def runtime_code(module: str, standalone: bool) -> str:
    if not standalone:
        return f"from epidsl.runtime.{module} import *"
    source = Path(runtime.__file__).with_name(f"{module}.py").read_text("utf-8")
    return "\n".join(source.splitlines()[ast.parse(source).body[0].end_lineno :]).strip()
