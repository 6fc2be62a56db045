"""Filling the templates."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2

from epidsl.codegen.names import inert, quoted
from epidsl.diagnostics import printable
from epidsl.resources import TEMPLATES


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(quoted=quoted, inert=inert, comment=printable, lines=_lines)
    return environment


def _lines(lines: list[str], depth: int = 1) -> str:
    """Ready-made statements, indented, each with its line end."""
    return "".join(f"{'    ' * depth}{line}\n" for line in lines)


def render(template: str, context: Mapping[str, Any]) -> str:
    return _environment().get_template(template).render(context)


def macros(template: str, context: dict[str, Any]) -> Any:
    return _environment().get_template(template).make_module(context)
