"""The commands fit and convert."""

from pathlib import Path
from typing import Annotated

import typer

import epidsl
from epidsl.cli.arguments import (
    AsJson,
    ModelName,
    Plot,
    Seed,
    Settings,
    note,
    open_model,
    option,
    print_json,
)
from epidsl.diagnostics import Code, error

_SBML = (".xml", ".sbml")


def fit(
    model: ModelName,
    settings: Settings = None,
    engine: Annotated[str | None, option("A deterministic engine.", metavar="NAME")] = None,
    data: Annotated[
        list[Path] | None,
        option("Fit to this file. Give it once for each file of the fit.", metavar="FILE"),
    ] = None,
    method: Annotated[str, option("optimize or mcmc.", metavar="NAME")] = "optimize",
    starts: Annotated[int, option("The number of starting points; 8 by default.", metavar="N")] = 8,
    steps: Annotated[int | None, option("Fix the number of MCMC steps.", metavar="N")] = None,
    seed: Seed = None,
    until: Annotated[
        str | None, option("The forecast's last time, or date.", metavar="TIME")
    ] = None,
    output: Annotated[
        Path | None, option("Save the fit and forecast as .csv.", "--output", "-o", metavar="FILE")
    ] = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Estimate parameters from data, with intervals."""
    from epidsl.simulation.storage import save_csv

    opened = open_model(model, settings, data)
    _check_targets(output, plot, until, [*opened._files, *(data or ())])
    result = opened.fit(method=method, engine=engine, starts=starts, steps=steps, seed=seed)
    if as_json:
        print_json(result.to_dict())
    else:
        print(result, flush=True)
    if output:
        save_csv(result.forecast(until), output)
        note(f"wrote {output}")
    if plot:
        result.plot(plot, until=until)
        note(f"wrote {plot}")


def _check_targets(
    output: Path | None, plot: Path | None, until: str | None, inputs: list[Path]
) -> None:
    """Before the fit, which may take long."""
    from epidsl.simulation.storage import check_csv_target

    if until and not (output or plot):
        raise error(Code.BAD_OPTION, "--until needs a forecast file", hint="add --plot or --output")
    if output:
        check_csv_target(output, inputs)
    if plot:
        from epidsl.display.figures import check_target

        check_target(plot)


def convert(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="A model, or an SBML file (.xml or .sbml).")
    ],
    target: Annotated[Path, typer.Argument(metavar="OUT", help="The SBML or .epi file to write.")],
    settings: Settings = None,
    engine: Annotated[
        str | None, option("With ode, export discrete-time probabilities as rates.", metavar="NAME")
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
    if is_import:
        epidsl.Model.from_sbml(source, target)
    else:
        open_model(source, settings).to_sbml(target, engine=engine)
    note(f"wrote {target}")


COMMANDS = (fit, convert)
