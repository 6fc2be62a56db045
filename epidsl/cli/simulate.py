"""The commands check, run and compile."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from epidsl.cli.arguments import (
    AsJson,
    Atol,
    Backend,
    By,
    Engine,
    Every,
    ModelName,
    Output,
    Plot,
    Rtol,
    Runs,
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
from epidsl.diagnostics import Code, Diagnostic, ModelError, error, warn


@contextmanager
def _keeping_warnings() -> Iterator[list[Diagnostic]]:
    """They are shown as usual, and listed too."""
    found: list[Diagnostic] = []

    def keep(message: Any, *details: Any, **more: Any) -> None:
        found.extend(x for x in message.args if isinstance(x, Diagnostic))
        show(message, *details, **more)

    with warnings.catch_warnings():
        show, warnings.showwarning = warnings.showwarning, keep
        yield found


def check(
    model: ModelName, settings: Settings = None, engine: Engine = None, as_json: AsJson = False
) -> None:
    """Report every error and warning, or summarise the model."""
    try:
        with _keeping_warnings() as found:
            opened = open_model(model, settings)
            opened.check(engine=engine)
            data, notes = opened._data()
            warn(notes, opened._inputs.model.source)
    except ModelError as fault:
        if as_json:
            print_json({"ok": False, "diagnostics": [d.to_json() for d in fault.diagnostics]})
        raise
    tables = opened._tables() | data
    if not as_json:
        from epidsl.display.summaries import summarise_model

        print(summarise_model(opened._inputs, tables))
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
            "tables": {name: table.to_json() for name, table in tables.items()},
        }
    )


def run(
    model: ModelName,
    settings: Settings = None,
    engine: Engine = None,
    until: Until = None,
    every: Every = None,
    step: Step = None,
    runs: Runs = None,
    seed: Seed = None,
    backend: Backend = "auto",
    by: By = None,
    workers: Workers = 1,
    rtol: Rtol = None,
    atol: Atol = None,
    output: Output = None,
    plot: Plot = None,
    kind: Annotated[
        str | None, option("Plot curves, heatmap, map or network.", metavar="NAME")
    ] = None,
    columns: Annotated[str | None, option("Plot only these columns.", metavar="NAME,...")] = None,
    log: Annotated[bool, option("Plot on a logarithmic scale.", "--log")] = False,
    at: Annotated[
        float | None, option("The time that a map or network shows.", metavar="TIME")
    ] = None,
    beside: Annotated[str | None, option("Plot these engines too.", metavar="ENGINE,...")] = None,
    tree: Annotated[Path | None, option("Write who infected whom.", metavar="FILE.csv")] = None,
) -> None:
    """Simulate, and print a summary or save the table."""
    from epidsl.simulation import storage

    opened = open_model(model, settings)
    is_printed, axes = str(output) == "-", ",".join(by or ())
    if output and not is_printed:
        storage.check_target(output, opened._files)
    if tree:
        storage.check_csv_target(tree, opened._files)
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
        note(f"note: the engine '{attrs['engine']}' has no randomness, so it ran once")
    if output and seed is None and "seed" in attrs:
        note(f"seed {attrs['seed']}")
    if output and not is_printed:
        result.save(output)
        note(f"wrote {output}")
    if tree:
        storage.save_csv(result.tree, tree)
        note(f"wrote {tree}")
    if is_printed:
        storage.write_csv(result.to_dataframe(), sys.stdout)
    elif not output:
        print(result, flush=True)
    if plot:
        result.plot(plot, kind=kind, columns=columns, log=log, at=at, beside=others)
        note(f"wrote {plot}")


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
    opened = open_model(model, settings)
    if output is None or str(output) == "-":
        print(opened.source(engine=engine, backend=backend, by=",".join(by or ())), end="")
    else:
        opened.compile(output, engine=engine, backend=backend, by=",".join(by or ()))
        note(f"wrote {output}")


COMMANDS = (check, run, compile)
