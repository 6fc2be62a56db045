"""Compare epidsl with the reference on one random model after another: `make fuzz`."""

import argparse
import itertools
import multiprocessing
import os
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from tempfile import TemporaryDirectory

from differential.comparisons import RUNS, comparisons
from differential.counterparts import NotComparable
from differential.generator import random_model
from differential.printing import Printer
from differential.shrinking import kind_of, shrink

PATIENCE = 600  # seconds for one comparison, after which it is taken to hang


def parse_options():
    parser = argparse.ArgumentParser(prog="python -m differential.fuzz", description=__doc__)
    add = parser.add_argument
    add("--minutes", type=float, default=60, help="start no model after this long")
    add("--first", type=int, default=1000, help="the seed of the first model")
    add("--replay", type=int, nargs="+", metavar="SEED", help="try only these models")
    add("--backends", nargs="+", choices=["numpy", "numba"], default=["numpy", "numba"])
    add("--only", default="", help="only comparisons with this in their name, such as 'leap'")
    add("--runs", type=int, default=RUNS, help="the size of a first sample")
    add("--shrink", type=float, default=60, help="seconds in which to make a failing model smaller")
    add("--workers", type=int, default=1)
    return parser.parse_args()


def report(seed, comparison, model, fault):
    printed = Printer(model)
    files = "".join(f"# {name}: {' '.join(text.split())}\n" for name, text in printed.data.items())
    return f"Seed {seed}, {comparison}, by {list(model.by)}: {fault}\n\n{printed.text}{files}"


def examine(seed, options, pipe):
    """Send the name of each comparison as it starts, and its outcome as it ends."""
    model, seen = random_model(seed), []
    for comparison in comparisons(model, seed, options.backends, options.runs):
        if options.only not in str(comparison):
            continue
        pipe.send((comparison, "started"))
        try:
            fault = comparison(model)
        except NotComparable:
            continue
        if fault and kind_of(fault) in seen:
            print(f"Seed {seed}, {comparison}: {fault.strip().splitlines()[-1]}\n", flush=True)
        elif fault:
            seen.append(kind_of(fault))
            smaller = shrink(model, comparison, fault, options.shrink)
            print(report(seed, comparison, *smaller), flush=True)
        pipe.send((comparison, "failed" if fault else "agreed"))


def in_a_process(seed, options):
    """Each model has its own process, so that one which hangs or dies can be reported."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    process = CONTEXT.Process(target=examine, args=(seed, options, theirs))
    process.start()
    theirs.close()
    outcomes, comparison = [], None
    try:
        while ours.poll(PATIENCE + options.shrink):
            comparison, outcome = ours.recv()
            outcomes += [(str(comparison), outcome)] * (outcome != "started")
        process.kill()
    except EOFError:
        pass
    process.join()
    if process.exitcode:
        print(report(seed, comparison, random_model(seed), "hung or died"), flush=True)
        outcomes.append((str(comparison), "failed"))
    return outcomes


def main():
    options, started = parse_options(), time.monotonic()
    seeds = iter(options.replay) if options.replay else itertools.count(options.first)
    results = {}

    def work(_):
        while time.monotonic() - started < 60 * options.minutes:
            if (seed := next(seeds, None)) is None:
                return
            results[seed] = in_a_process(seed, options)

    with TemporaryDirectory() as cache, ThreadPoolExecutor(options.workers) as pool:
        os.environ["EPIDSL_CACHE"] = cache  # no kernel of a random model is needed again
        list(pool.map(work, range(options.workers)))
    counts = Counter(itertools.chain(*results.values()))
    for name in sorted({name for name, _ in counts}):
        print(f"{name:34}{counts[name, 'agreed']:6} agreed{counts[name, 'failed']:6} failed")
    failed = sorted(seed for seed, found in results.items() if any(x == "failed" for _, x in found))
    print(f"{len(results)} models, up to seed {max(results, default=None)}. Failed: {failed}")
    return 1 if failed else 0


if "forkserver" in multiprocessing.get_all_start_methods():
    CONTEXT = multiprocessing.get_context("forkserver")
    CONTEXT.set_forkserver_preload(["differential.comparisons", "epidsl.api", "xarray", "numba"])
else:
    CONTEXT = multiprocessing.get_context("spawn")

if __name__ == "__main__":
    sys.exit(main())
