"""The measures of a model over a grid."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr
from sympy import Expr

from epidsl._version import __version__
from epidsl.diagnostics import Code, error
from epidsl.experiments import checkpoint, table
from epidsl.experiments.checkpoint import Checkpoint, Identity
from epidsl.experiments.dispatch import Workers
from epidsl.experiments.experiment import set_up
from epidsl.experiments.grid import Grid
from epidsl.experiments.means import check_survivors
from epidsl.experiments.work import Work
from epidsl.lowering.engines import default_engine, is_stochastic
from epidsl.model.actions import followers
from epidsl.model.description import Description
from epidsl.model.references import NodeValue, meanings, uses_parameters
from epidsl.parallel.pools import Progress
from epidsl.simulation.backends import Compiler
from epidsl.simulation.options import resolve
from epidsl.structure.inputs import Inputs


@dataclass(frozen=True)
class Request:
    grid: Grid
    options: Mapping[str, Any]
    survivors: bool
    checkpoint: Path | None
    resume: bool


def sweep(
    inputs: Inputs, compiler: Compiler, request: Request, workers: Workers, progress: Progress
) -> tuple[xr.Dataset, Path | None]:
    """The table, and its checkpoint, for the caller to remove once the table is safe."""
    grid, given = request.grid, request.options
    table.check_names(inputs.model, grid, request.survivors)
    if grid.both_ways:
        _check_continuation(inputs, next(iter(grid.axes)), given.get("engine"))
    identity = checkpoint.identify(inputs, grid, given, request.survivors)
    path = request.checkpoint or checkpoint.default_path(identity)
    saved = _saved(inputs, request, identity, path)
    if saved:
        given = {**given, "seed": saved.header["seed"], "backend": saved.header["backend"]}
    corners = [{name: end(x) for name, x in grid.axes.items()} for end in (max, min)]
    experiment = set_up(inputs, compiler, given, corners, len(grid), grid.both_ways)
    if request.survivors:
        check_survivors(experiment)
    notes = _notes_on_resuming(saved, len(grid)) if request.resume else []
    saved = saved or checkpoint.start(identity, experiment)
    work = Work(experiment, grid, request.survivors, saved)
    work.finish(workers, path, progress)
    if not work.summaries:
        if path:
            path.unlink(missing_ok=True)
        raise work.failures[min(work.failures)]
    data = table.dataset(experiment, grid, work.summaries, work.failures, request.survivors, notes)
    return data, path


def _check_continuation(inputs: Inputs, name: str, engine: str | None) -> None:
    """A parameter that only sets the start would seem to vary, and change nothing."""
    model, changing = inputs.model, followers([name], inputs.model.parameters)
    starts = [x for line in model.initial for x in (line.amount, line.placement.where)]
    if model.population in changing or uses_parameters(starts, changing):
        message = f"'{name}' sets the initial state, but a sweep both ways carries the state over"
        hint = "put first the parameter that is to go up and then down"
        raise error(Code.BAD_OPTION, message, hint=hint)
    is_drawn = is_stochastic(engine or default_engine(model))
    for network, spec in model.networks.items():
        changes = (spec.is_fresh and is_drawn) or uses_parameters(spec.expressions, changing)
        if changes and network not in inputs.given_networks and _shapes(model, network, starts):
            message = f"the initial state depends on the degrees of '{network}', which change"
            hint = "sweep in one direction only, since a sweep both ways carries the state over"
            raise error(Code.BAD_OPTION, message, spec.place, hint)


def _shapes(model: Description, network: str, starts: list[Expr]) -> bool:
    """Whether a network's edges shape the start, as in population[patch] = 100 * towns.degree."""

    def read_edges(exprs: Iterable[Expr]) -> bool:
        values = (x for expr in exprs for x in meanings(expr, NodeValue) if x.network == network)
        return any(x.attribute in ("degree", "strength", "mean_degree") for x in values)

    readers = [name for name, x in model.parameters.items() if read_edges(x.expressions)]
    following = followers(readers, model.parameters)
    is_ranked = network in model.layer_networks and any(x.placement.ranked for x in model.initial)
    return (
        is_ranked
        or model.population in following
        or read_edges(starts)
        or uses_parameters(starts, following)
    )


def _saved(
    inputs: Inputs, request: Request, identity: Identity, path: Path | None
) -> Checkpoint | None:
    if path is None or not path.exists():
        return None
    if not request.resume:
        checkpoint.check_replaceable(path)
        return None
    saved, options = checkpoint.read(path), resolve(inputs, request.options)
    chosen: Identity = {} if options.backend == "auto" else {"backend": options.backend}
    if options.seed is not None and saved.header["seed"] is not None:
        chosen["seed"] = options.seed
    checkpoint.check_match(saved, path, identity, chosen)
    # All that follows a point depends on it, so a chain goes on from its first gap.
    whole = (itertools.takewhile(saved.records.__contains__, x) for x in request.grid.chains())
    return replace(saved, records={point: saved.records[point] for x in whole for point in x})


def _notes_on_resuming(saved: Checkpoint | None, points: int) -> list[str]:
    if saved is None:
        return ["there was no checkpoint to resume from, so every point was run"]
    release = saved.header.get("epidsl")
    origin = "" if release == __version__ else f" that epidsl {release} wrote"
    return [f"{len(saved.records):,} of {points:,} points came from a checkpoint{origin}"]
