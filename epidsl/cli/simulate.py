"""The commands check, run and compile."""

import sys
from pathlib import Path
from typing import Annotated

from epidsl.cli.arguments import (
    AsJson,
    By,
    Engine,
    ModelName,
    Settings,
    open_model,
    option,
    print_json,
)
from epidsl.diagnostics import ModelError


def check(
    model: ModelName, settings: Settings = None, engine: Engine = None, as_json: AsJson = False
) -> None:
    """Report every error and warning, or summarise the model."""
    try:
        opened, found = open_model(model, settings)
        opened.check(engine=engine)
    except ModelError as fault:
        if as_json:
            print_json({"ok": False, "diagnostics": [d.to_json() for d in fault.diagnostics]})
        raise
    if not as_json:
        print(opened)
        return
    import numpy as np

    parameters = {name: np.asarray(value).tolist() for name, value in opened.parameters.items()}
    summary = {"title": opened.title, "compartments": opened.compartments, "parameters": parameters}
    print_json(
        {
            "ok": True,
            "diagnostics": [d.to_json() for d in found],
            **summary,
            "engines": opened.engines,
        }
    )


def run(
    model: ModelName,
    settings: Settings = None,
    engine: Engine = None,
    until: Annotated[str | None, option("The last time, or date.", metavar="TIME")] = None,
    every: Annotated[str | None, option("The time between outputs.", metavar="TIME")] = None,
    step: Annotated[str | None, option("The length of a leap.", metavar="TIME")] = None,
    runs: Annotated[str | None, option("How many stochastic runs.", metavar="N")] = None,
    seed: Annotated[str | None, option("Makes the random numbers repeatable.", metavar="N")] = None,
    backend: Annotated[str, option("auto, numpy or numba.", metavar="NAME")] = "auto",
    by: By = None,
    workers: Annotated[int, option("How many cores share the runs.", metavar="N")] = 1,
    rtol: Annotated[float | None, option("The solver's relative tolerance.", metavar="X")] = None,
    atol: Annotated[float | None, option("The solver's absolute tolerance.", metavar="X")] = None,
    output: Annotated[
        Path | None,
        option("Save as .csv, .parquet or .nc; - prints CSV.", "--output", "-o", metavar="FILE"),
    ] = None,
    plot: Annotated[Path | None, option("Draw to .png, .pdf or .svg.", metavar="FILE")] = None,
    columns: Annotated[str | None, option("Plot only these.", metavar="NAME,...")] = None,
    log: Annotated[bool, option("Plot on a logarithmic scale.", "--log")] = False,
) -> None:
    """Simulate, and print a summary or save the table."""
    from epidsl.simulation import storage

    opened, _ = open_model(model, settings)
    is_printed = str(output) == "-"
    if output and not is_printed:
        storage.check_target(output)
    if plot:
        from epidsl.display import curves, figures

        figures.check_target(plot)
        curves.choose_columns(opened.columns, columns)
    result = opened.run(
        engine=engine,
        until=until,
        every=every,
        step=step,
        runs=runs,
        seed=seed,
        backend=backend,
        by=",".join(by or ()),
        workers=workers,
        rtol=rtol,
        atol=atol,
    )
    attrs = result.data.attrs
    if runs not in (None, "1") and "runs" not in attrs:
        print(
            f"note: the engine '{attrs['engine']}' has no randomness, so it ran once",
            file=sys.stderr,
        )
    if output and seed is None and "seed" in attrs:
        print(f"seed {attrs['seed']}", file=sys.stderr)
    if output and not is_printed:
        result.save(output)
        print(f"wrote {output}", file=sys.stderr)
    if plot:
        result.plot(plot, columns=columns, log=log)
    if is_printed:
        storage.write_csv(result.data, sys.stdout)
    elif not output:
        print(result, flush=True)
    if plot:
        print(f"wrote {plot}", file=sys.stderr)


def compile(
    model: ModelName,
    output: Annotated[
        Path | None,
        option("The file to write; without it, print.", "--output", "-o", metavar="FILE.py"),
    ] = None,
    settings: Settings = None,
    engine: Engine = None,
    backend: Annotated[str, option("numpy or numba.", metavar="NAME")] = "numpy",
    by: By = None,
) -> None:
    """Write a simulator that runs without epidsl."""
    opened, _ = open_model(model, settings)
    if output is None or str(output) == "-":
        print(opened.source(engine=engine, backend=backend, by=",".join(by or ())), end="")
    else:
        opened.compile(output, engine=engine, backend=backend, by=",".join(by or ()))
        print(f"wrote {output}", file=sys.stderr)


COMMANDS = (check, run, compile)
