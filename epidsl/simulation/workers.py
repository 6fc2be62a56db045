"""Blocks of runs, shared among workers. The numbers do not depend on how they are shared."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from numpy.typing import NDArray

from epidsl.codegen.cache import load
from epidsl.codegen.driver import block_size, state_shape
from epidsl.codegen.generate import Generated
from epidsl.diagnostics import Code, error
from epidsl.simulation.backends import Compiled
from epidsl.simulation.options import Options

Arrays = dict[str, NDArray[Any]]
Progress = Callable[[float], None]

_KERNEL_BLOCK_CELLS = 2_000_000
_KERNEL_BLOCK_RUNS = 500


@contextmanager
def diagnosed(module: ModuleType, generated: Generated) -> Iterator[None]:
    """Generated code knows nothing of epidsl, so its exceptions get their codes and places here."""
    try:
        yield
    except module.OutOfRange as fault:
        raise error(Code.BAD_VALUE, str(fault), generated.places.get(fault.what)) from None
    except getattr(module, "Stalled", ()) as fault:
        raise error(Code.STALLED, str(fault)) from None
    except MemoryError:
        raise error(Code.OUT_OF_MEMORY, "the run needs more memory than there is") from None


def _blocks(compiled: Compiled, options: Options) -> list[range]:
    size = block_size(compiled.simulator)
    if compiled.backend == "numba":  # each run has its own stream, so any size will do
        cells = math.prod(state_shape(compiled.simulator)) * options.time_count
        even = (
            math.ceil(options.runs / (4 * options.workers)) if options.workers > 1 else options.runs
        )
        size = max(1, min(_KERNEL_BLOCK_RUNS, _KERNEL_BLOCK_CELLS // cells, even))
    return [range(first, min(first + size, options.runs)) for first in range(0, options.runs, size)]


def _in_another_process(generated: Generated, arguments: tuple[Any, ...], block: range) -> Arrays:
    module = load(generated)
    with diagnosed(module, generated):
        return module.run(*arguments, block)


def run_blocks(
    compiled: Compiled, options: Options, arguments: tuple[Any, ...], progress: Progress
) -> Iterator[tuple[range, Arrays]]:
    """Each block with its results, in order. `arguments` are those of run() before the block."""
    blocks, module = _blocks(compiled, options), compiled.module
    reached = dict.fromkeys(blocks, 0.0)
    done, is_cancelled = 0.0, threading.Event()

    def note(block: range, share: float) -> None:
        nonlocal done
        if is_cancelled.is_set():
            raise CancelledError
        done, reached[block] = done + (share - reached[block]) * len(block), share
        progress(done / options.runs)

    def here(block: range) -> Arrays:
        with diagnosed(module, compiled.generated):
            return module.run(*arguments, block, progress=lambda t: note(block, t / options.until))

    workers = min(options.workers, len(blocks))
    if workers == 1:
        yield from ((block, here(block)) for block in blocks)
    elif compiled.backend == "numba":  # kernels let go of the interpreter's lock
        with ThreadPoolExecutor(workers) as threads:
            try:
                yield from zip(blocks, threads.map(here, blocks), strict=True)
            finally:
                is_cancelled.set()
                threads.shutdown(cancel_futures=True)
    else:
        from loky import get_reusable_executor

        processes = get_reusable_executor(workers)
        futures = [
            processes.submit(_in_another_process, compiled.generated, arguments, b) for b in blocks
        ]
        try:
            for block in blocks:
                yield block, futures.pop(0).result()
                note(block, 1.0)
        except BaseException:
            processes.shutdown(wait=False, kill_workers=True)
            raise
