"""The workers of a Dask cluster."""

import logging
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from typing import Any

from distributed import Client, WorkerPlugin, get_worker
from distributed.utils import silence_logging_cmgr

from epidsl._version import __version__
from epidsl.diagnostics import Code, ModelError, ModelWarning, error
from epidsl.parallel import serialisation
from epidsl.parallel.pools import Pool, Progress, Workload

_LEAST_PENDING = 200  # so that a cluster that grows with its load sees one


def _releases() -> dict[str, str]:
    """Of all that the numbers depend on."""
    return {"epidsl": __version__} | {x: version(x) for x in ("numpy", "scipy", "sympy", "numba")}


class _WorkloadPlugin(WorkerPlugin):
    """The scheduler sends a plugin once to each worker, and to any that joins or restarts later."""

    def __init__(self, workload: Workload) -> None:
        self.name = f"epidsl-{uuid.uuid4().hex}"
        self.content, self.releases = workload.serialised(), _releases()
        self.workload: Workload | None = None

    def opened(self) -> Workload:
        """By the first task, since setup() would hold up the worker's event loop."""
        if self.workload is None:
            for name, theirs in _releases().items():
                if theirs != self.releases[name]:
                    message = f"a worker has {name} {theirs}, but here it is {self.releases[name]}"
                    hint = "install the same releases everywhere, or the numbers could differ"
                    raise error(Code.NO_CLUSTER, message, hint=hint)
            self.workload = serialisation.loads(self.content)
        return self.workload


def _perform(delivery: str, task: Any) -> Any:
    if (plugin := get_worker().plugins.get(delivery)) is None:
        raise error(Code.NO_CLUSTER, "a worker could not load the model")
    return plugin.opened().perform(task, lambda _: None)


def _unusable(what: str, fault: Exception) -> ModelError:
    return error(Code.NO_CLUSTER, f"{what}: {fault}")


@contextmanager
def _connected(address: Any) -> Iterator[Client]:
    # A lost connection is reported once, as an error, and not in a traceback for each attempt.
    with silence_logging_cmgr(logging.CRITICAL):
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError, TypeError) as fault:
            raise _unusable(f"cannot reach a Dask scheduler at {address}", fault) from None
        with client:
            yield client


@contextmanager
def cluster_pool(workload: Workload, scheduler: Any) -> Iterator[Pool]:
    """`scheduler` is an address, or a client, which is left open."""
    delivery = _WorkloadPlugin(workload)
    with ExitStack() as stack:
        is_theirs = isinstance(scheduler, Client)
        client = scheduler if is_theirs else stack.enter_context(_connected(scheduler))
        stack.callback(_withdraw, client, delivery.name)
        try:
            client.register_plugin(delivery, name=delivery.name)
            workers = sum(client.nthreads().values())
        except Exception as fault:  # whatever a worker raised
            raise _unusable("the cluster cannot load the model", fault) from None
        if not workers:
            warnings.warn(ModelWarning("the cluster has no workers yet; waiting"), stacklevel=1)
        executor = client.get_executor(pure=False)
        stack.callback(executor.shutdown, wait=False)

        def submit(task: Any, _: Progress) -> "Future[Any]":
            try:
                return executor.submit(_perform, delivery.name, task)
            except Exception as fault:
                raise _unusable("the connection to the scheduler was lost", fault) from None

        yield Pool(submit, max(workers, 2), max(4 * workers, _LEAST_PENDING))


def _withdraw(client: Client, name: str) -> None:
    if client.status == "running":
        with suppress(OSError, ValueError):  # a cluster that has gone holds nothing
            client.unregister_worker_plugin(name)
