"""Blocks of runs, shared among workers. The numbers do not depend on how they are shared."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epidsl.diagnostics import Code, ModelError, error
from epidsl.simulation.backends import Compiled, Workshop
from epidsl.simulation.options import Options
from epidsl.simulation.processes import executor, worker_died
from epidsl.structure.inputs import Array, Inputs
from epidsl.symbolic.engines import Method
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
        options, simulator, inputs = self.options, self.compiled.simulator, self.inputs
        if block is not None and self.has_fresh_networks:
            seed = (options.seed or 0, self.point, block.start)
            inputs = replace(inputs, seed=seed, store=copy.copy(inputs.store))
        module = (self.compiled.module if inputs is self.inputs else self.compiled.fresh_module)(
            inputs
        )
        arguments: list[Any] = (
            [options.rtol, options.atol] if simulator.method is Method.EQUATIONS else []
        )
        arguments += [options.step] if options.engine == "leap" else []
        arguments += [options.seed] if simulator.draws_its_start else []
        arguments += [] if block is None else [block, self.point, progress]
        try:
            given, extras = module.with_defaults(inputs.overrides), dict[str, Any]()
            begin, finish = partial(self._begin, inputs, block), partial(self._finish, extras)
            return module.run(given, self.times, *arguments, begin=begin, finish=finish) | extras
        except module.OutOfRange as fault:
            raise self._located(fault, module, inputs) from None
        except getattr(module, "Stalled", ()) as fault:
            raise error(Code.STALLED, str(fault)) from None
        except MemoryError:
            raise error(Code.OUT_OF_MEMORY, "the run needs more memory than there is") from None

    def _begin(self, inputs: Inputs, block: range | None, state: Array) -> Array:
        if self.carry is None:
            return state
        from epidsl.simulation.carrying import carried

        def resumed(start: Array, end: Array, run: int) -> Array:
            seed = np.random.SeedSequence(self.options.seed or 0, spawn_key=(self.point, run, 1))
            return carried(
                self.compiled.simulator.system, inputs, start, end, np.random.default_rng(seed)
            )

        if block is None:
            return resumed(state, self.carry, 0)
        return np.stack(
            [resumed(state[..., i], self.carry[run], run) for i, run in enumerate(block)], axis=-1
        )

    def _finish(self, extras: Arrays, state: Array) -> None:
        simulator = self.compiled.simulator
        has_runs = simulator.system.is_stochastic
        by_run = np.moveaxis(state, -1, 0) if has_runs else state[None]
        if self.options.keep_end:
            extras[END] = by_run.copy() if has_runs else state.copy()
        if self.options.measures_only and has_runs and simulator.infected:
            extras[ALIVE] = by_run[:, simulator.infected].reshape(len(by_run), -1).sum(axis=1) > 0

    def _located(self, fault: Any, module: ModuleType, inputs: Inputs) -> ModelError:
        """Generated code knows nothing of epidsl, so its exception gets its code and place here."""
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
        module, runs = self.compiled.module(self.inputs), self.options.runs
        size = 1 if self.has_fresh_networks else module.block_size(self.times)
        if self.compiled.backend == "numba":  # each run has its own stream, so any size will do
            cells = math.prod(module.STATE_SHAPE)
            size = 1 if cells > _LARGE_STATE else size
            cells *= len(self.times)
            cells //= module.NODES if self.compiled.simulator.records_totals else 1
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
