"""Blocks of runs, shared among workers. The numbers do not depend on how they are shared."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, ModelError, error
from epidsl.runtime.checks import OutOfRange, Stalled
from epidsl.runtime.ensemble import Ensemble
from epidsl.runtime.outputs import block_size, record
from epidsl.simulation.backends import Compiled, Workshop
from epidsl.simulation.options import Options
from epidsl.simulation.processes import executor, worker_died
from epidsl.structure.inputs import Array, Inputs
from epidsl.symbolic.program import links_among

Arrays = dict[Any, NDArray[Any]]
Progress = Callable[[float], None]

END = "end state"  # with `keep_end`: the whole state of each run, to pass on as `carry`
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
    carry: Array | None = None

    def run(self, block: range | None = None, progress: Progress | None = None) -> Arrays:
        """The columns and measures of some stochastic runs, or of the one deterministic run."""
        options, inputs, runs = self.options, self.inputs, block or range(1)
        if block is not None and self.has_fresh_networks:
            seed = (options.seed or 0, self.point, block.start)
            inputs = replace(inputs, seed=seed, store=copy.copy(inputs.store))
        load = self.compiled.module if inputs is self.inputs else self.compiled.fresh_module
        simulator = load(inputs).SIMULATOR
        try:
            ensemble = Ensemble(
                simulator, options.settings, inputs.overrides, runs, options.seed, self.point
            )
            ensemble.progress = progress or ensemble.progress
            if self.carry is not None:
                self._resume(ensemble, inputs, runs, self.carry if block else self.carry[None])
            results = record(ensemble, self.times) | self._ending(ensemble, runs)
        except OutOfRange as fault:
            raise self._located(fault, inputs) from None
        except Stalled as fault:
            raise error(Code.STALLED, str(fault)) from None
        except MemoryError:
            raise error(Code.OUT_OF_MEMORY, "the run needs more memory than there is") from None
        return results if block else {name: values[0] for name, values in results.items()}

    def _resume(self, ensemble: Ensemble, inputs: Inputs, runs: range, ends: Array) -> None:
        from epidsl.simulation.carrying import carried

        system, state = self.compiled.simulator.system, ensemble.state
        for i, run in enumerate(runs):
            seed = np.random.SeedSequence(self.options.seed or 0, spawn_key=(self.point, run, 1))
            state[..., i] = carried(
                system, inputs, state[..., i], ends[run], np.random.default_rng(seed)
            )

    def _ending(self, ensemble: Ensemble, runs: range) -> Arrays:
        """What the options ask for beside the columns."""
        simulator, options, by_run = (
            self.compiled.simulator,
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
        system, position = self.compiled.simulator.system, int(fault.position)
        if (key := links_among([check.along or ""])) and system.place == "patch":
            links, labels = system.links_for(key, inputs), inputs.places.labels
            ends = [
                labels[int(np.searchsorted(links.start, position, "right")) - 1],
                labels[int(links.far[position])],
            ]
            source, target = ends[::-1] if key.startswith("contacts") else ends
            message += f", on the edge from '{source}' to '{target}'"
        elif check.along and not key:
            message += f", at '{inputs.places.labels[position]}'"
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


def _in_another_process(inputs: Inputs, options: Options, *rest: Any, block: range) -> Arrays:
    return Job(Workshop().compiled(inputs, options), inputs, options, *rest).run(block)


def run_blocks(job: Job, progress: Progress) -> Iterator[tuple[range, Arrays]]:
    """Each block with its results, in order."""
    blocks, options = job.blocks(), job.options
    reached = dict.fromkeys(blocks, 0.0)
    done, is_cancelled = 0.0, threading.Event()

    def note(block: range, share: float) -> None:
        nonlocal done
        if is_cancelled.is_set():
            raise CancelledError
        done, reached[block] = done + (share - reached[block]) * len(block), share
        progress(done / options.runs)

    def here(block: range) -> Arrays:
        return job.run(block, lambda t: note(block, t / options.until))

    workers = min(options.workers, len(blocks))
    if workers == 1:
        yield from ((block, here(block)) for block in blocks)
    elif job.compiled.backend == "numba":  # kernels let go of the interpreter's lock
        with ThreadPoolExecutor(workers) as threads:
            try:
                yield from zip(blocks, threads.map(here, blocks), strict=True)
            finally:
                is_cancelled.set()
                threads.shutdown(cancel_futures=True)
    else:
        for block, arrays in _in_processes(job, blocks, workers):
            yield block, arrays
            note(block, 1.0)


def _in_processes(job: Job, blocks: list[range], workers: int) -> Iterator[tuple[range, Arrays]]:
    """After a process has died, each block that was lost is tried once more, alone."""
    given = job.inputs, replace(job.options, backend="numpy"), job.times, job.point, job.carry

    def submit(block: range) -> Future[Arrays]:
        return executor(workers).submit(_in_another_process, *given, block=block)

    def has_broken(future: Future[Arrays]) -> bool:
        while not wait([future], 1).done:  # Windows cannot interrupt a wait that has no timeout
            pass
        return isinstance(future.exception(), BrokenExecutor)

    try:
        futures = [submit(block) for block in blocks]
        for block in blocks:
            future = futures.pop(0)
            if has_broken(future) and has_broken(future := submit(block)):
                raise worker_died()
            yield block, future.result()
    except BaseException:
        executor(workers).shutdown(wait=False, kill_workers=True)
        raise
