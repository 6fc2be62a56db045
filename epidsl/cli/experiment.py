"""The commands sweep and critical."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from epidsl.cli.arguments import (
    AsJson,
    Atol,
    Backend,
    Engine,
    Every,
    ModelName,
    Output,
    Plot,
    Rtol,
    Seed,
    Settings,
    Step,
    Until,
    Workers,
    note,
    open_model,
    option,
    print_json,
)
from epidsl.diagnostics import Code, error

Scheduler = Annotated[str | None, option("Work on this Dask cluster.", metavar="ADDRESS")]
Survivors = Annotated[
    bool, option("Count only runs that end with someone infected.", "--survivors")
]


def _varied(specs: list[str]) -> dict[str, str]:
    vary: dict[str, str] = {}
    for spec in specs:
        name, equals, values = (part.strip() for part in spec.partition("="))
        if not equals:
            hint = "write --vary beta=0.1,0.2 or --vary beta=0:1:11"
            raise error(Code.BAD_OPTION, f"--vary {spec} gives no values", hint=hint)
        if name in vary:
            raise error(Code.BAD_OPTION, f"'{name}' is varied twice", hint="give each once")
        vary[name] = values
    return vary


def sweep(
    model: ModelName,
    vary: Annotated[
        list[str],
        option("A parameter's values: p=0.1,0.2 or p=0:1:11 or p=1e-4:1:9:log.", metavar="SPEC"),
    ],
    both_ways: Annotated[
        bool, option("Sweep the first parameter up, then down, keeping the state.", "--both-ways")
    ] = False,
    survivors: Survivors = False,
    settings: Settings = None,
    engine: Engine = None,
    until: Until = None,
    every: Every = None,
    step: Step = None,
    runs: Annotated[str | None, option("Stochastic runs at each point.", metavar="N")] = None,
    seed: Seed = None,
    backend: Backend = "auto",
    rtol: Rtol = None,
    atol: Atol = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    resume: Annotated[bool, option("Continue from the checkpoint.", "--resume")] = False,
    checkpoint: Annotated[
        Path | None, option("The checkpoint; by default, beside the output.", metavar="FILE")
    ] = None,
    output: Output = None,
    plot: Plot = None,
    measure: Annotated[str | None, option("Plot only these measures.", metavar="NAME,...")] = None,
    kind: Annotated[str | None, option("Plot curves, or a map.", metavar="NAME")] = None,
    contours: Annotated[str | None, option("Draw these contours.", metavar="X,...")] = None,
    threshold: Annotated[bool, option("Draw where R0 is 1.", "--threshold")] = False,
    invasion: Annotated[bool, option("Draw where R* is 1.", "--invasion")] = False,
    log: Annotated[bool, option("Plot the measure on a logarithmic scale.", "--log")] = False,
) -> None:
    """The measures over a grid of parameter values."""
    from epidsl.simulation.storage import write_csv

    opened = open_model(model, settings)
    is_printed, varied = str(output) == "-", _varied(vary)
    drawing: dict[str, Any] = {"measure": measure, "kind": kind, "log": log}
    drawing["contours"] = _levels(contours)
    if plot:
        _check_plot(opened, varied, plot, drawing)
    elif any(drawing.values()) or threshold or invasion:
        raise error(Code.BAD_OPTION, "a plot option needs --plot", hint="add --plot FILE")
    try:
        found = opened.sweep(
            varied,
            both_ways=both_ways,
            survivors=survivors,
            engine=engine,
            until=until,
            every=every,
            step=step,
            runs=runs,
            seed=seed,
            backend=backend,
            rtol=rtol,
            atol=atol,
            workers=workers,
            scheduler=scheduler,
            output=None if is_printed else output,
            checkpoint=checkpoint,
            resume=resume,
        )
    except KeyboardInterrupt:
        note("stopped; add --resume to the same command to continue")
        raise typer.Exit(1) from None
    attrs = found.data.attrs
    if runs not in (None, "1") and "runs" not in attrs:
        note(f"note: the engine '{attrs['engine']}' runs once at each point")
    if output and seed is None and "seed" in attrs:
        note(f"seed {attrs['seed']}")
    if is_printed:
        write_csv(found.to_dataframe(), sys.stdout)
    else:
        print(f"wrote {output}" if output else found, file=sys.stderr if output else sys.stdout)
    if plot:
        found.plot(plot, threshold={"invasion": True} if invasion else threshold, **drawing)
        note(f"wrote {plot}")
    if failed := len(found.failures):
        note(f"error: {failed:,} of the points failed, and have no values")
        raise typer.Exit(2)


def _levels(contours: str | None) -> list[float]:
    from epidsl.model.constants import constant_value

    return constant_value(f"[{contours}]", "contours") if contours else []


def _check_plot(model: Any, vary: dict[str, str], path: Path, drawing: dict[str, Any]) -> None:
    """So that a mistake shows before the sweep, and not after it."""
    from epidsl.display import figures, phases
    from epidsl.experiments.grid import make_grid

    figures.check_target(path)
    sizes = {name: len(x) for name, x in make_grid(model._inputs, vary, False).axes.items()}
    phases.Drawing.of([x.name for x in model._inputs.model.measures], sizes, **drawing)


def critical(
    model: ModelName,
    parameter: Annotated[str, typer.Argument(metavar="PARAMETER", help="The parameter to search.")],
    between: Annotated[str, option("The range to search in.", metavar="A:B")],
    level: Annotated[str, option("The level that the mean crosses.", metavar="X")],
    measure: Annotated[str | None, option("The measure to follow.", metavar="NAME")] = None,
    tolerance: Annotated[str | None, option("Final interval width.", metavar="X")] = None,
    log: Annotated[bool, option("Bisect on a logarithmic scale.", "--log")] = False,
    whole: Annotated[bool, option("Try only whole numbers.", "--whole")] = False,
    survivors: Survivors = False,
    settings: Settings = None,
    engine: Engine = None,
    until: Until = None,
    every: Every = None,
    step: Step = None,
    runs: Annotated[str | None, option("The most runs at each value.", metavar="N")] = None,
    seed: Seed = None,
    backend: Backend = "auto",
    rtol: Rtol = None,
    atol: Atol = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Where the mean of a measure crosses a level, with an interval."""
    opened = open_model(model, settings)
    found = opened.critical(
        parameter,
        between=between,
        level=level,
        measure=measure,
        tolerance=tolerance,
        log=log,
        whole=whole,
        survivors=survivors,
        engine=engine,
        until=until,
        every=every,
        step=step,
        runs=runs,
        seed=seed,
        backend=backend,
        rtol=rtol,
        atol=atol,
        workers=workers,
        scheduler=scheduler,
    )
    if not as_json:
        print(found)
        return
    if seed is None and found.seed is not None:
        note(f"seed {found.seed}")
    print_json({"value": found.value, "low": found.low, "high": found.high})


COMMANDS = (sweep, critical)
