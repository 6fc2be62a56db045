"""The command network."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epidsl.cli.arguments import AsJson, Settings, open_model, option, print_json
from epidsl.diagnostics import Code, Diagnostic, ModelError, Place, Source, error
from epidsl.files import normalise
from epidsl.syntax import tree

if TYPE_CHECKING:
    from epidsl.structure.networks import Network

_Options = Mapping[str, str | bool | list[str]]
_ARGUMENT = re.compile(r"(\w+) = (true|false|none|\d+|\.\.\.|\"[^\"]*\")(,(?= \w+ = ))?")
_CONDITION = re.compile(r"only = \{ (\d+|\"[^\"]*\"): (\"[^\"]*\") \}")


def network(
    target: Annotated[
        str, typer.Argument(metavar="MODEL_OR_FILE", help="A model, or a network file.")
    ],
    settings: Settings = None,
    seed: Annotated[int | None, option("The seed of random networks.", metavar="N")] = None,
    as_json: AsJson = False,
    plot: Annotated[
        Path | None, option("Draw the degrees and the robustness.", metavar="FILE")
    ] = None,
    directed: Annotated[
        bool | None, option("Whether a file's edges have a direction.", "--directed/--no-directed")
    ] = None,
    source: Annotated[str | None, option("Where edges start.", metavar="COLUMN")] = None,
    end: Annotated[str | None, option("Where edges end.", "--target", metavar="COLUMN")] = None,
    weight: Annotated[str | None, option("The weights, or 'none'.", metavar="COLUMN")] = None,
    header: Annotated[
        bool | None, option("Whether the first row names the columns.", "--header/--no-header")
    ] = None,
    only: Annotated[list[str] | None, option("Keep these rows.", metavar="COLUMN=VALUE")] = None,
    nodes: Annotated[str | None, option("A table of the nodes.", metavar="FILE")] = None,
    label: Annotated[str | None, option("The attribute that labels nodes.", metavar="NAME")] = None,
    form: Annotated[
        str | None,
        option(
            "edges, matrix, matrix_market, graphml, gml, gexf or pajek.", "--format", metavar="NAME"
        ),
    ] = None,
    separator: Annotated[str | None, option("',', ';', '|', tab or space.", metavar="MARK")] = None,
    decimal: Annotated[str | None, option("The decimal mark.", metavar="MARK")] = None,
    encoding: Annotated[str | None, option("Such as cp1250.", metavar="NAME")] = None,
    sheet: Annotated[str | None, option("The sheet of a workbook.", metavar="NAME")] = None,
) -> None:
    """Describe a network: its size, degrees, clustering and thresholds."""
    given = {
        "directed": directed,
        "source": source,
        "target": end,
        "weight": weight,
        "header": header,
        "only": only or None,
        "nodes": nodes,
        "label": label,
        "format": form,
        "separator": separator,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
    }
    options = {key: value for key, value in given.items() if value is not None}
    if seed is not None and seed < 0:
        raise error(Code.BAD_OPTION, f"--seed cannot be {seed}", hint="give 0 or more")
    if plot is not None:
        from epidsl.display.figures import check_target

        check_target(plot)
    if is_model := _is_model(target):
        networks = _of_model(target, settings, seed, options)
    else:
        networks = {Path(target).name: _of_file(target, settings, options)}

    from epidsl.display.network_statistics import plot_networks, summarise_network
    from epidsl.structure.networks.statistics import measure

    found = {name: measure(each) for name, each in networks.items()}
    if as_json:
        records = {name: asdict(statistics) for name, statistics in found.items()}
        print_json(records if is_model else next(iter(records.values())))
    else:
        print("\n\n".join(summarise_network(name, networks[name], found[name]) for name in found))
    if plot is not None:
        plot_networks(networks, plot, seed or 0)


def _is_model(target: str) -> bool:
    from epidsl.resources import bundled_models

    is_bundled = target in bundled_models() and not Path(target).is_file()
    return is_bundled or target.lower().endswith(".epi")


def _of_model(
    name: str, settings: list[str] | None, seed: int | None, options: _Options
) -> dict[str, Network]:
    for key in options:
        hint = "in a model, give it to read()"
        raise error(Code.BAD_OPTION, f"--{key} applies only to a network file", hint=hint)
    model = open_model(name, settings)
    networks: dict[str, Network] = model._networks(seed)
    if not networks:
        hint = "declare one, as in 'network people = erdos_renyi(n = 1000, mean_degree = 6)'"
        raise error(Code.INCOMPLETE, f"the model {name} has no network", hint=hint)
    return networks


def _of_file(path: str, settings: list[str] | None, options: _Options) -> Network:
    """The options become a call of read(), so that a model checks and reads the file alike."""
    from epidsl.model.networks import lower_read
    from epidsl.model.reading import Folder
    from epidsl.structure.networks.building import read_recipe

    if settings:
        message = "--set applies only to a model"
        raise error(Code.BAD_OPTION, message, hint="a file has no parameters")
    line = Source("command line", _spelled(path, options))
    try:
        found = read_recipe(lower_read(_call(path, options, line), Folder(Path())), None, ())
    except ModelError as fault:
        raise ModelError([_for_options(d, line) for d in fault.diagnostics]) from None
    for warning in found.warnings:
        print(_for_options(warning, line), end="\n\n", file=sys.stderr)
    return found


def _call(path: str, options: _Options, line: Source) -> tree.Call:
    def word(text: str | bool, place: Place) -> tree.Node:
        if isinstance(text, bool) or text == "none":
            return tree.Name(place, str(text).lower())
        return tree.Number(place, text) if text.isdecimal() else tree.Text(place, normalise(text))

    keywords = []
    for key, value in options.items():
        place = Place(line, 1, line.text.rfind(f" --{key}") + 2, len(key) + 2)
        if isinstance(value, list):
            if not all("=" in condition for condition in value):
                raise error(Code.BAD_OPTION, "--only gives no value", hint="write --only year=2020")
            pairs = (condition.split("=", 1) for condition in value)
            node: tree.Node = tree.Mapping(
                place, tuple((word(c, place), word(v, place)) for c, v in pairs)
            )
        else:
            node = tree.Text(place, str(value)) if key == "nodes" else word(value, place)
        keywords.append((tree.Name(place, key), node))
    place = Place(line, 1, 1, len(path))
    return tree.Call(place, tree.Name(place, "read"), (tree.Text(place, path),), tuple(keywords))


def _spelled(path: str, options: _Options) -> str:
    words = [path]
    for key, value in options.items():
        words += [
            _as_option(key, str(each)) for each in (value if isinstance(value, list) else [value])
        ]
    return " ".join(words).replace("\n", " ")


def _as_option(key: str, value: str) -> str:
    return {"true": f"--{key}", "false": f"--no-{key}"}.get(value.lower(), f"--{key} {value}")


def _for_options(diagnostic: Diagnostic, line: Source) -> Diagnostic:
    """With the hint in terms of options, and no excerpt that would only repeat the path."""
    hint, place = re.sub(r"read\(\) the arguments? ", "", diagnostic.hint), diagnostic.place
    if "read(" not in hint:
        hint = _CONDITION.sub(r"--only \1=\2", hint)
        hint = _ARGUMENT.sub(lambda found: _as_option(found[1], found[2]), hint)
    if diagnostic.code == Code.UNREADABLE_FILE:
        hint = hint or "check the path"
    is_path = place is not None and place.source is line and place.column == 1
    return replace(diagnostic, hint=hint, place=None if is_path else place)


COMMANDS = (network,)
