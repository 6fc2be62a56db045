"""Blocks of runs, shared among workers. The numbers do not depend on how they are shared."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, ModelError, error
from epidsl.ir.program import links_among
from epidsl.parallel import serialisation
from epidsl.parallel.pools import Progress, Workload, local_pool
from epidsl.parallel.queue import TaskQueue, result_of
from epidsl.runtime.arrays import Array
from epidsl.runtime.checks import OutOfRange, Stalled
from epidsl.runtime.ensemble import Ensemble
from epidsl.runtime.outputs import block_size, record
from epidsl.simulation.backends import Compiled, Compiler
from epidsl.simulation.options import Options
from epidsl.structure.inputs import Inputs

Arrays = dict[Any, NDArray[Any]]

END = "end state"  # with `keep_end`: the whole state of each run, to pass on as `start_from`
ALIVE = "still infected"  # with `measures_only`: whether anyone is infected at the end of each run

_KERNEL_HISTORY_CELLS = 2_000_000
_LARGE_STATE = 100_000  # cells; few such runs fit in a block, and NumPy is slow along a short axis


@dataclass(frozen=True)
class Job:
    """A compiled model with its values and options. `point` tells apart the streams of a sweep."""

    compiled: Compiled
    inputs: Inputs
    options: Options
    times: NDArray[np.float64]
    point: int = 0
    start_from: Array | None = None

    def run(self, block: range | None = None, progress: Progress | None = None) -> Arrays:
        """The columns and measures of some stochastic runs, or of the one deterministic run."""
        inputs, runs = self.inputs, block or range(1)
        if block is not None and self.has_fresh_networks:
            seed = (self.options.seed or 0, self.point, block.start)
            inputs = replace(inputs, seed=seed, store=copy.copy(inputs.store))
        with self.located_faults(inputs):
            ensemble = self.ensemble(runs, inputs)
            ensemble.progress = progress or ensemble.progress
            if self.start_from is not None:
                self._resume(
                    ensemble, inputs, runs, self.start_from if block else self.start_from[None]
                )
            results = record(ensemble, self.times) | self._ending(ensemble, runs)
        return results if block else {name: values[0] for name, values in results.items()}

    def ensemble(self, runs: range, inputs: Inputs | None = None) -> Ensemble:
        """At the start. `inputs` are the job's own, unless these runs have other networks."""
        inputs, options = inputs or self.inputs, self.options
        load = self.compiled.module if inputs is self.inputs else self.compiled.fresh_module
        simulator = load(inputs).SIMULATOR
        return Ensemble(
            simulator, options.settings, inputs.overrides, runs, options.seed, self.point
        )

    @contextmanager
    def located_faults(self, inputs: Inputs | None = None) -> Iterator[None]:
        """Turns what the runtime raises into the model's errors."""
        try:
            yield
        except OutOfRange as fault:
            raise self._located(fault, inputs or self.inputs) from None
        except Stalled as fault:
            raise error(Code.STALLED, str(fault)) from None
        except MemoryError:
            raise error(Code.OUT_OF_MEMORY, "the run needs more memory than is available") from None

    def perform(self, block: range, progress: Progress) -> Arrays:
        return self.run(block, lambda t: progress(t / self.options.until))

    def serialised(self) -> bytes:
        return serialised(self, self.inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        """Generated code cannot be pickled, so another process makes its own."""
        options = replace(self.options, backend=self.compiled.backend)
        return _compiled_again, (self.inputs, options, self.times, self.point, self.start_from)

    def _resume(self, ensemble: Ensemble, inputs: Inputs, runs: range, ends: Array) -> None:
        from epidsl.simulation.continuation import continued

        system, state = self.compiled.programs.system, ensemble.state
        for i, run in enumerate(runs):
            seed = np.random.SeedSequence(self.options.seed or 0, spawn_key=(self.point, run, 1))
            state[..., i] = continued(
                system, inputs, state[..., i], ends[run], np.random.default_rng(seed)
            )

    def _ending(self, ensemble: Ensemble, runs: range) -> Arrays:
        """What the options ask for beside the columns."""
        simulator, options, by_run = (
            self.compiled.programs,
            self.options,
            np.moveaxis(ensemble.state, -1, 0),
        )
        found: Arrays = {END: by_run.copy()} if options.keep_end else {}
        if options.measures_only and simulator.system.is_stochastic and simulator.infected:
            found[ALIVE] = by_run[:, simulator.infected].reshape(len(runs), -1).sum(axis=1) > 0
        if options.tree:
            found[None] = np.concatenate([np.empty((0, 6)), *ensemble.infections])
            found[None][:, 0] += runs.start
        return found

    def _located(self, fault: OutOfRange, inputs: Inputs) -> ModelError:
        """The runtime knows no model, so its exception gets its code and place here."""
        check, message = self.compiled.generated.checks[fault.what], str(fault)
        system, position = self.compiled.programs.system, int(fault.position)
        if (key := links_among([check.along or ""])) and system.node_axis == "patch":
            links, labels = system.links_for(key, inputs), inputs.nodes.labels
            ends = [
                labels[int(np.searchsorted(links.start, position, "right")) - 1],
                labels[int(links.far[position])],
            ]
            source, target = ends[::-1] if key.startswith("contacts") else ends
            message += f", on the edge from '{source}' to '{target}'"
        elif check.along and not key:
            message += f", at '{inputs.nodes.labels[position]}'"
        return error(Code.BAD_VALUE, message, check.place)

    @property
    def has_fresh_networks(self) -> bool:
        specs = self.inputs.model.networks
        return any(
            specs[name].is_fresh for name in specs.keys() - self.inputs.given_networks.keys()
        )

    def blocks(self) -> list[range]:
        simulator, runs = self.compiled.module(self.inputs).SIMULATOR, self.options.runs
        size = 1 if self.has_fresh_networks else block_size(simulator, self.times)
        if self.compiled.backend == "numba":  # each run has its own stream, so any size will do
            cells = math.prod(simulator.shape)
            size = 1 if cells > _LARGE_STATE else size
            cells *= len(self.times)
            cells //= simulator.shape[1] if simulator.sums_nodes else 1
            even = (
                math.ceil(runs / (4 * self.options.workers)) if self.options.workers > 1 else runs
            )
            size = max(1, min(size, _KERNEL_HISTORY_CELLS // cells, even))
        return [range(first, min(first + size, runs)) for first in range(0, runs, size)]


def serialised(workload: Workload, inputs: Inputs) -> bytes:
    """What was read goes as arrays. A file goes too only if a worker has to read it again."""
    with suppress(ModelError):  # which each task will report
        for tables in (inputs.tables, inputs.series):
            list(tables.values())  # reads those that were waiting to be needed
    files = []
    for name, spec in inputs.model.networks.items():
        may_change = spec.is_random or any(expr.free_symbols for expr in spec.expressions)
        if may_change and name not in inputs.given_networks:
            files += [x.path for recipe in spec.recipe.walk() for x in recipe.tables.values()]
    return serialisation.dumps(workload, files)


def _compiled_again(inputs: Inputs, options: Options, *rest: Any) -> Job:
    return Job(Compiler().compiled(inputs, options), inputs, options, *rest)


def run_blocks(job: Job, progress: Progress) -> Iterator[tuple[range, Arrays]]:
    """Each block with its results, in order, so that the first error is always the same one."""
    blocks = job.blocks()
    workers = min(job.options.workers, len(blocks))
    with local_pool(job, workers, in_threads=job.compiled.backend == "numba") as pool:
        queue = TaskQueue(pool, lambda done: progress(done / len(blocks)))
        for block in blocks:
            queue.add(block)
        finished, futures = queue.finished(), dict[range, Any]()
        for block in blocks:
            while block not in futures:
                futures.update([next(finished)])
            yield block, result_of(futures.pop(block))
