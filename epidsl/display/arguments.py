"""Checks of the paths and names that users pass from Python."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from epidsl.diagnostics import Code, error


def as_path(given: object, argument: str = "path", hint: str = "") -> Path:
    if isinstance(given, str | os.PathLike):
        return Path(os.fsdecode(given))
    message = f"'{argument}' must be a str or a Path, not {type(given).__name__}"
    raise error(Code.BAD_OPTION, message, hint=hint or "give the name of the file or folder")


def names_in(wanted: str | Sequence[str] | None, argument: str) -> list[str]:
    """The names that an argument gives, in a list or in one text with commas."""
    if wanted is None or isinstance(wanted, str):
        return [name.strip() for name in wanted.split(",")] if wanted else []
    names = list(wanted) if isinstance(wanted, Iterable) else [wanted]
    for name in names:
        if not isinstance(name, str):
            message = f"'{argument}' takes names, and {name!r} is not one"
            raise error(Code.BAD_OPTION, message, hint=f'say what to draw, as in {argument}="I"')
    return [name.strip() for name in names]
