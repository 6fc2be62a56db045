"""The arguments that commands share."""

from __future__ import annotations

import json
import sys
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epidsl.diagnostics import Code, error

if TYPE_CHECKING:
    from epidsl.api.model import Model


def option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A .epi file, or a bundled model's name.")
]
Settings = Annotated[
    list[str] | None, option("Set a parameter, or the population.", "--set", metavar="NAME=VALUE")
]
Engine = Annotated[
    str | None, option("ode, degree, markov, pair, stochastic or leap.", metavar="NAME")
]
By = Annotated[
    list[str] | None,
    option("Split the counts by these group axes, or by patch.", metavar="AXIS,..."),
]
AsJson = Annotated[bool, option("Print JSON.", "--json")]
Until = Annotated[str | None, option("The last time, or date.", metavar="TIME")]
Every = Annotated[str | None, option("The time between outputs.", metavar="TIME")]
Step = Annotated[str | None, option("The time step of tau-leaping.", metavar="TIME")]
Runs = Annotated[str | None, option("How many stochastic runs.", metavar="N")]
Seed = Annotated[str | None, option("Makes the random numbers repeatable.", metavar="N")]
Backend = Annotated[str, option("auto, numpy or numba.", metavar="NAME")]
Rtol = Annotated[float | None, option("The solver's relative tolerance.", metavar="X")]
Atol = Annotated[float | None, option("The solver's absolute tolerance.", metavar="X")]
Workers = Annotated[int, option("The number of cores to use.", metavar="N")]
Plot = Annotated[Path | None, option("Draw to .png, .pdf or .svg.", metavar="FILE")]
Output = Annotated[
    Path | None,
    option("Save as .csv, .parquet or .nc; - prints CSV.", "--output", "-o", metavar="FILE"),
]


def note(text: str) -> None:
    print(text, file=sys.stderr)


def open_model(name: str, settings: list[str] | None, data: list[Path] | None = None) -> Model:
    from epidsl.api.loading import load_with_data
    from epidsl.model.constants import constant_value

    model, values = load_with_data(name, data or None), {}
    for setting in settings or ():
        key, equals, text = setting.partition("=")
        if not equals:
            raise error(
                Code.BAD_OPTION, f"--set {setting} gives no value", hint="write --set beta=0.3"
            )
        value = constant_value(text, key, model._inputs.model.start)
        values[unicodedata.normalize("NFC", key.strip())] = value
    return model.with_parameters(**values)


def print_json(value: Any) -> None:
    """JSON has no NaN or infinity, so those become null."""
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
    print(json.dumps(finite, indent=2, ensure_ascii=False))
