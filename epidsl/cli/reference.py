"""The commands models and explain."""

import re
import textwrap
from typing import Annotated

import typer

from epidsl.diagnostics import Code, error, suggest
from epidsl.resources import bundled_models


def models(name: Annotated[str | None, typer.Argument(help="The model to print.")] = None) -> None:
    """List the bundled models, or print one."""
    bundled = bundled_models()
    if name is None:
        width = max(map(len, bundled))
        for key, path in bundled.items():
            title = re.search(r'^model "(.*)"', path.read_text("utf-8"), re.MULTILINE)
            print(f"{key:{width}}  {title[1] if title else ''}")
    elif (stem := name.removesuffix(".epi")) in bundled:
        print(bundled[stem].read_text("utf-8"), end="")
    else:
        hint = suggest(name, bundled, "'epidsl models' lists them")
        raise error(Code.BAD_OPTION, f"there is no bundled model '{name}'", hint=hint)


def explain(code: Annotated[str, typer.Argument(help="A code, such as E203.")]) -> None:
    """Explain an error or a warning."""
    known = {str(member): member for member in Code}
    if (found := known.get(code.upper()) or known.get(f"E{code}")) is None:
        raise error(
            Code.BAD_OPTION, f"there is no code '{code}'", hint=f"the codes are {', '.join(known)}"
        )
    print(f"{found}: {found.name.lower().replace('_', ' ')}\n")
    print(textwrap.fill(found.explanation, 80), end="\n\n")
    print(textwrap.fill(f"What to do: {found.hint}.", 80))


COMMANDS = (models, explain)
