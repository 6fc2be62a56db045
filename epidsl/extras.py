"""Libraries that are installed only on request."""

import importlib.util

from epidsl.diagnostics import Code, error


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    if not all(map(importlib.util.find_spec, modules)):
        hint = f'in a clone of epidsl, run: pip install ".[{extra}]"'
        raise error(Code.MISSING_EXTRA, f"{purpose} needs the extra '{extra}'", hint=hint)
