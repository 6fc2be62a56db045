"""The commands check, run and compile."""

import sys
from functools import partial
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
from epidsl.diagnostics import Code, ModelError, error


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
    kind: Annotated[
        str | None, option("Plot curves, heatmap, map or network.", metavar="NAME")
    ] = None,
    columns: Annotated[str | None, option("Plot only these.", metavar="NAME,...")] = None,
    log: Annotated[bool, option("Plot on a logarithmic scale.", "--log")] = False,
    at: Annotated[
        float | None, option("The time that a map or network shows.", metavar="TIME")
    ] = None,
    beside: Annotated[str | None, option("Plot these engines too.", metavar="ENGINE,...")] = None,
    tree: Annotated[Path | None, option("Write who infected whom.", metavar="FILE.csv")] = None,
) -> None:
    """Simulate, and print a summary or save the table."""
    from epidsl.simulation import storage

    opened, _ = open_model(model, settings)
    is_printed, axes = str(output) == "-", ",".join(by or ())
    if output and not is_printed:
        storage.check_target(output)
    if tree:
        storage.check_tree_target(tree)
    if plot:
        from epidsl.display import curves, figures

        figures.check_target(plot)
        curves.choose_columns(opened.columns, columns)
        axes = axes or ("" if curves.choose_kind(kind) == "curves" or output else "patch")
    elif kind or columns or log or beside or at is not None:
        raise error(Code.BAD_OPTION, "there is no plot for these options", hint="add --plot FILE")
    simulate = partial(
        opened.run,
        until=until,
        every=every,
        runs=runs,
        backend=backend,
        by=axes,
        workers=workers,
        rtol=rtol,
        atol=atol,
    )
    engines = [name.strip() for name in beside.split(",")] if beside else []
    result = simulate(
        engine=engine, seed=seed, step=None if "leap" in engines else step, tree=tree is not None
    )
    attrs = result.data.attrs
    others = [
        simulate(engine=x, seed=attrs.get("seed", seed), step=step if x == "leap" else None)
        for x in engines
    ]
    if runs not in (None, "1") and not any("runs" in x.data.attrs for x in (result, *others)):
        _note(f"note: the engine '{attrs['engine']}' has no randomness, so it ran once")
    if output and seed is None and "seed" in attrs:
        _note(f"seed {attrs['seed']}")
    if output and not is_printed:
        result.save(output)
        _note(f"wrote {output}")
    if tree:
        storage.save_tree(result.tree, tree)
        _note(f"wrote {tree}")
    if is_printed:
        storage.write_csv(result.data, sys.stdout)
    elif not output:
        print(result, flush=True)
    if plot:
        result.plot(plot, kind=kind, columns=columns, log=log, at=at, beside=others)
        _note(f"wrote {plot}")


def _note(text: str) -> None:
    print(text, file=sys.stderr)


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
        _note(f"wrote {output}")


COMMANDS = (check, run, compile)
