"""The commands that derive rather than simulate."""

import inspect
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from epidsl.cli.arguments import (
    AsJson,
    Engine,
    Every,
    ModelName,
    Runs,
    Seed,
    Settings,
    Until,
    note,
    open_model,
    option,
    print_json,
)
from epidsl.diagnostics import Code, error, listing, suggest

AtStart = Annotated[bool, option("Use the initial state, not the equilibrium.", "--at-start")]
Disease = Annotated[str | None, option("The disease to analyse.", metavar="NAME")]
Resident = Annotated[str | None, option("Let this disease become endemic first.", metavar="NAME")]
Invasion = Annotated[bool, option("Use R*, for spread between patches.", "--invasion")]
NetworkSeed = Annotated[int | None, option("The seed of random networks.", metavar="N")]
AsLatex = Annotated[bool, option("Print LaTeX.", "--latex")]

_DERIVATIONS = (
    "odes",
    "jacobian",
    "ngm",
    "equilibria",
    "final-size",
    "sensitivity",
    "chain",
    "fates",
    "paths",
    "mixing",
)


def _show(found: Any, as_json: bool, as_latex: bool) -> None:
    if as_json and as_latex:
        raise error(Code.BAD_OPTION, "--json and --latex do not go together", hint="choose one")
    if as_json:
        print_json(found.to_json())
    else:
        print(found.latex() if as_latex else found)
    for text in found.notes if as_json or as_latex else ():
        note(f"note: {text}")


def derive(
    model: ModelName,
    what: Annotated[str, typer.Argument(metavar="WHAT", help=f"{listing(_DERIVATIONS)}.")],
    settings: Settings = None,
    engine: Engine = None,
    at_start: AtStart = False,
    disease: Disease = None,
    resident: Resident = None,
    seed: NetworkSeed = None,
    plot: Annotated[Path | None, option("Draw the mixing matrix.", metavar="FILE")] = None,
    as_json: AsJson = False,
    as_latex: AsLatex = False,
) -> None:
    """Derive the equations, or what follows from them."""
    if what not in _DERIVATIONS:
        hint = suggest(what, _DERIVATIONS, f"choose from {listing(_DERIVATIONS)}")
        raise error(Code.BAD_OPTION, f"cannot derive '{what}'", hint=hint)
    if plot is not None:
        from epidsl.display.figures import check_target

        if what != "mixing":
            raise error(Code.BAD_OPTION, f"--plot does not apply to '{what}'", hint="leave it out")
        check_target(plot)
    method = getattr(open_model(model, settings), what.replace("-", "_"))
    options = {"engine": engine, "at_start": at_start, "disease": disease, "resident": resident}
    given: dict[str, Any] = {name: value for name, value in options.items() if value}
    given |= {} if seed is None else {"seed": seed}
    for name in given.keys() - inspect.signature(method).parameters:
        message = f"--{name.replace('_', '-')} does not apply to '{what}'"
        raise error(Code.BAD_OPTION, message, hint="leave it out")
    _show(found := method(**given), as_json, as_latex)
    if plot is not None:
        found.plot(plot)
        note(f"wrote {plot}")


def r0(
    model: ModelName,
    settings: Settings = None,
    engine: Engine = None,
    at_start: AtStart = False,
    disease: Disease = None,
    resident: Resident = None,
    invasion: Invasion = False,
    seed: NetworkSeed = None,
    as_json: AsJson = False,
    as_latex: AsLatex = False,
) -> None:
    """Give the basic reproduction number, as formula and value."""
    opened = open_model(model, settings)
    found = opened.r0(
        engine=engine,
        at_start=at_start,
        disease=disease,
        resident=resident,
        invasion=invasion,
        seed=seed,
    )
    _show(found, as_json, as_latex)


def threshold(
    model: ModelName,
    parameter: Annotated[str, typer.Argument(metavar="PARAMETER", help="The parameter to vary.")],
    settings: Settings = None,
    engine: Engine = None,
    at_start: AtStart = False,
    disease: Disease = None,
    resident: Resident = None,
    invasion: Invasion = False,
    seed: NetworkSeed = None,
    as_json: AsJson = False,
    as_latex: AsLatex = False,
) -> None:
    """Give the value of a parameter at which R0 is 1."""
    opened = open_model(model, settings)
    found = opened.threshold(
        parameter,
        engine=engine,
        at_start=at_start,
        disease=disease,
        resident=resident,
        invasion=invasion,
        seed=seed,
    )
    _show(found, as_json, as_latex)


def rt(
    model: ModelName,
    settings: Settings = None,
    engine: Engine = None,
    until: Until = None,
    every: Every = None,
    runs: Runs = None,
    seed: Seed = None,
    disease: Disease = None,
) -> None:
    """Simulate, and print the effective reproduction number over time as CSV."""
    from epidsl.simulation.storage import write_csv

    opened = open_model(model, settings)
    result = opened.run(engine=engine, until=until, every=every, runs=runs, seed=seed)
    if seed is None and "seed" in result.data.attrs:
        note(f"seed {result.data.attrs['seed']}")
    write_csv(opened.effective_r(result, disease=disease).to_dataframe().reset_index(), sys.stdout)


def diagram(
    model: ModelName,
    output: Annotated[
        Path | None,
        option(
            "Save as .svg, .png, .pdf, .dot or .mmd; without it, print Mermaid.",
            "--output",
            "-o",
            metavar="FILE",
        ),
    ] = None,
    settings: Settings = None,
) -> None:
    """Draw the flow diagram."""
    opened = open_model(model, settings)
    if output is None or str(output) == "-":
        print(opened.diagram(), end="")
    else:
        opened.diagram(output)
        note(f"wrote {output}")


COMMANDS = (derive, r0, threshold, rt, diagram)
