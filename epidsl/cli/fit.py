"""The commands fit and convert."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import epidsl
from epidsl.cli.arguments import Settings, open_model, option
from epidsl.diagnostics import Code, ModelWarning, error

_SBML = (".xml", ".sbml")


@contextmanager
def _printing_warnings() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        yield
    for warning in caught:
        if isinstance(warning.message, ModelWarning):
            print(warning.message, end="\n\n", file=sys.stderr)


def convert(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="A model, or an SBML file (.xml or .sbml).")
    ],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The file of the other kind.")],
    settings: Settings = None,
    engine: Annotated[
        str | None, option("ode exports discrete time as rates.", metavar="NAME")
    ] = None,
) -> None:
    """Convert a model to or from SBML, by the file endings."""
    is_import = Path(source).suffix.lower() in _SBML
    if target.suffix.lower() not in ((".epi",) if is_import else _SBML):
        hint = "one must be a model (.epi), and the other SBML (.xml or .sbml)"
        raise error(Code.BAD_OPTION, f"cannot convert '{source}' to '{target}'", hint=hint)
    if is_import and (settings or engine):
        message = "--set and --engine apply to a model, and not to an SBML file"
        raise error(Code.BAD_OPTION, message, hint="give them when you run the converted model")
    with _printing_warnings():
        if is_import:
            epidsl.Model.from_sbml(source, target)
        else:
            open_model(source, settings)[0].to_sbml(target, engine=engine)
    print(f"wrote {target}", file=sys.stderr)


COMMANDS = (convert,)
