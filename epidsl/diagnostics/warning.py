"""Giving warnings, except those that the model asks to ignore."""

import inspect
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace

from epidsl.diagnostics.report import Diagnostic, ModelWarning, Source

# What stands before the comment, where a '#' in quotes does not start one, and then the codes.
_IGNORE = re.compile(r'((?:[^"#]|"[^"]*")*+)#.*?\bignore:?((?:[ ,]+W\d+)+)')


def warn(found: Iterable[Diagnostic | str], model: Source | None = None) -> None:
    """Give each once, as a `ModelWarning` at the line of the user's program that led to it."""
    for warning in dict.fromkeys(found):
        if model is not None and isinstance(warning, Diagnostic):
            if _is_ignored(warning, model):
                continue
            where = "this line" if _line_in(model, warning) else "the model, on a line of its own"
            footer = f"if this is what you mean, add '# ignore {warning.code}' to {where}"
            warning = replace(warning, footer=footer)
        warnings.warn(ModelWarning(warning), stacklevel=_frames_in_epidsl())


def _line_in(model: Source, warning: Diagnostic) -> int | None:
    return warning.place.line if warning.place and warning.place.source == model else None


def _is_ignored(warning: Diagnostic, model: Source) -> bool:
    """A comment after code is for that line, and one on a line of its own for the whole model."""
    for number, line in enumerate(model.lines, start=1):
        if (comment := _IGNORE.match(line)) and warning.code in re.findall(r"W\d+", comment[2]):
            if not comment[1].strip() or number == _line_in(model, warning):
                return True
    return False


def _frames_in_epidsl() -> int:
    frame, count = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("epidsl."):
        frame, count = frame.f_back, count + 1
    return count
