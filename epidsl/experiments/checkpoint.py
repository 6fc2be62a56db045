"""The finished points of a sweep, on disk.

The file has a line of JSON that says which sweep it belongs to, then a line for each point.
Lines are only appended, so a kill can tear at most the last, which is then left out.
"""

import base64
import hashlib
import io
import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epidsl._version import __version__
from epidsl.codegen.cache import cache_folder
from epidsl.diagnostics import Code, ModelError, error, listing
from epidsl.experiments.experiment import Experiment
from epidsl.experiments.grid import Grid, following_options
from epidsl.experiments.means import Summary
from epidsl.files import replacing
from epidsl.runtime.arrays import Array
from epidsl.simulation.options import resolve
from epidsl.structure.inputs import Inputs

FORMAT_VERSION = 1
_KIND = "epidsl sweep checkpoint"
_OPTIONS = ("engine", "until", "every", "step", "runs", "rtol", "atol")

Identity = dict[str, Any]
Keep = Callable[[int, Summary, Array | None], None]


@dataclass(frozen=True)
class Checkpoint:
    header: Mapping[str, Any]
    records: Mapping[int, Mapping[str, Any]]

    def summaries(self) -> dict[int, Summary]:
        return {point: Summary(**record["summary"]) for point, record in self.records.items()}

    def end(self, point: int) -> Array:
        return np.load(io.BytesIO(zlib.decompress(base64.b64decode(self.records[point]["end"]))))


def identify(inputs: Inputs, grid: Grid, given: Mapping[str, Any], survivors: bool) -> Identity:
    """All that the numbers depend on, but for the seed and the back end."""
    options = asdict(resolve(inputs, given))
    options |= dict.fromkeys(following_options(inputs.model, grid, given), "varies")
    overrides = {k: x.tolist() for k, x in inputs.overrides.items() if k not in grid.axes}
    return {
        "model": hashlib.sha256(inputs.model.source.text.encode()).hexdigest(),
        "parameters": _digest(json.dumps(overrides, sort_keys=True)),
        "data": _digest(*_data(inputs)),
        "grid": _digest(json.dumps([list(grid.axes.items()), grid.both_ways])),
        "survivors": survivors,
    } | {name: options[name] for name in _OPTIONS}


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        is_text = isinstance(part, str)
        digest.update(part.encode() if is_text else np.ascontiguousarray(part, "<f8").data)
    return digest.hexdigest()


def _data(inputs: Inputs) -> Iterator[Any]:
    """What the model's text does not determine: all that was read or handed in."""
    yield json.dumps(dict(inputs.model.people.groups))
    yield from inputs.tables.values()
    for series in inputs.series.values():
        yield from (series.times, series.values)
    for name, spec in inputs.model.networks.items():
        if name in inputs.given_networks or any(recipe.tables for recipe in spec.recipe.walk()):
            network = inputs.nodes.networks[name]
            yield json.dumps(list(network.labels))
            for matrix in (network.weights, *network.by_group.values()):
                yield from (matrix.indptr, matrix.indices, matrix.data)
            for column in (*network.attributes.values(), *network.texts.values()):
                yield json.dumps(column.tolist(), default=str)


def default_path(identity: Identity) -> Path | None:
    """In the cache, under a name that only this sweep has. None if the cache cannot be written."""
    path = cache_folder() / "sweeps" / f"{_digest(json.dumps(identity))[:24]}.checkpoint"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(probe := path.with_suffix(".probe")) as scratch:
            scratch.touch()
        probe.unlink(missing_ok=True)
    except (OSError, ModelError):
        return None
    return path


def read(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file:
            header = json.loads(file.readline())
            if header["kind"] != _KIND:
                raise ValueError
            if header["format_version"] > FORMAT_VERSION:
                message = f"{path} has format {header['format_version']}, newer than this release"
                raise error(Code.BAD_CHECKPOINT, message, hint="upgrade epidsl")
            records = [json.loads(line) for line in file if line.endswith(b"\n")]
        saved = Checkpoint(header, {record["point"]: record for record in records})
        if not {"seed", "backend"} <= header.keys() or "model" not in header["sweep"]:
            raise ValueError
        saved.summaries()
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        message = f"{path} is not a checkpoint, or is damaged"
        raise error(Code.BAD_CHECKPOINT, message, hint="remove it, or name another") from None
    return saved


def check_match(saved: Checkpoint, path: Path, identity: Identity, chosen: Identity) -> None:
    """`chosen` has the seed and the back end, if they were not left open."""
    theirs = {**saved.header["sweep"], **saved.header}
    if differing := [key for key, value in (identity | chosen).items() if theirs.get(key) != value]:
        message = f"{path} is from another sweep, which differs in: {listing(differing)}"
        raise error(Code.BAD_CHECKPOINT, message)


def check_replaceable(path: Path) -> None:
    """A mistaken name must not cost anyone a file."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if _KIND.encode() not in file.read(100):
                message = f"{path} exists, and is not a checkpoint"
                raise error(Code.BAD_CHECKPOINT, message, hint="name another file")


def start(identity: Identity, experiment: Experiment) -> Checkpoint:
    header = {"kind": _KIND, "format_version": FORMAT_VERSION, "epidsl": __version__}
    settled = {name: experiment.given[name] for name in ("seed", "backend")}
    return Checkpoint(header | settled | {"sweep": identity}, {})


@contextmanager
def keeping(path: Path | None, saved: Checkpoint) -> Iterator[Keep]:
    """Write what is saved, and yield a function that adds a point with the state it ended in."""
    if path is None:
        yield lambda *_: None
        return
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines(map(_line, (saved.header, *saved.records.values())))
    with path.open("ab") as file:

        def keep(point: int, summary: Summary, end: Array | None) -> None:
            record = {"point": point, "summary": vars(summary)}
            file.write(_line(record if end is None else record | {"end": _encoded(end)}))
            file.flush()

        yield keep


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record).encode() + b"\n"


def _encoded(state: Array) -> str:
    np.save(stream := io.BytesIO(), state)
    return base64.b64encode(zlib.compress(stream.getbuffer(), 1)).decode()
