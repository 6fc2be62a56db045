"""Who does the work of an experiment."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from epidsl.experiments.dispatch import Dispatcher
from epidsl.experiments.laboratory import Laboratory
from epidsl.experiments.pools import local_pool
from epidsl.simulation.workers import Progress


@dataclass(frozen=True)
class Crew:
    workers: int
    scheduler: Any  # None, or a Dask scheduler's address or client

    @contextmanager
    def at_work(
        self, laboratory: Laboratory, varied: Sequence[str], width: int, progress: Progress
    ) -> Iterator[Dispatcher]:
        if self.scheduler is None:
            workers = self.workers if laboratory.is_stochastic else min(self.workers, width)
            opening = local_pool(laboratory, workers, laboratory.rebuilds_networks(varied))
        else:
            from epidsl.experiments.cluster import cluster_pool

            opening = cluster_pool(laboratory, self.scheduler)
        with opening as pool:
            yield Dispatcher(pool, laboratory.is_stochastic, width, progress)
