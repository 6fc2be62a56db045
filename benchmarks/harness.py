"""Times epidsl and its peers in turn, since a machine's speed drifts within minutes."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

Job = Callable[[int], ArrayLike]
"""Takes a seed, and returns one figure for each run that it made."""


@dataclass(frozen=True)
class Peer:
    name: str
    job: Job
    target: float


@dataclass(frozen=True)
class Workload:
    title: str
    job: Job
    peers: tuple[Peer, ...]
    rounds: int = 5
    is_random: bool = True


def _timed(job: Job, seed: int) -> tuple[float, np.ndarray]:
    """Processor seconds for each run, so that a slow peer may make fewer."""
    start = time.process_time()
    figures = np.atleast_1d(job(seed))
    return (time.process_time() - start) / len(figures), figures


def _agree(ours: np.ndarray, theirs: np.ndarray, is_random: bool) -> bool:
    """Means within five standard errors, or where nothing is random, each within a millionth."""
    if not is_random:
        return bool(np.allclose(ours, theirs, rtol=1e-6, atol=0))
    error = ours.std() * np.sqrt(1 / len(ours) + 1 / len(theirs))
    return bool(abs(ours.mean() - theirs.mean()) <= 5 * error)


def measure(workload: Workload) -> bool:
    """Print each ratio with its range, and return whether all the answers agree."""
    jobs = [workload.job, *(peer.job for peer in workload.peers)]
    runs = len(np.atleast_1d(workload.job(0)))  # this also compiles
    rounds = [[_timed(job, seed) for job in jobs] for seed in range(1, workload.rounds + 1)]
    seconds, *peer_seconds = ([timings[i][0] for timings in rounds] for i in range(len(jobs)))
    ours, *theirs = (
        np.concatenate([timings[i][1] for timings in rounds]) for i in range(len(jobs))
    )
    print(f"{workload.title}: {runs * statistics.median(seconds):.3g} s")
    for peer, slower, figures in zip(workload.peers, peer_seconds, theirs, strict=True):
        ratios = np.divide(slower, seconds)
        verdict = "agree" if _agree(ours, figures, workload.is_random) else "DIFFER"
        print(
            f"  {np.median(ratios):.3g}x {peer.name} ({ratios.min():.3g} to {ratios.max():.3g}; "
            f"target {peer.target:g}); answers {verdict}: {ours.mean():.7g}, {figures.mean():.7g}",
            flush=True,
        )
    return all(_agree(ours, figures, workload.is_random) for figures in theirs)
