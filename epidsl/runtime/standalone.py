"""What a compiled file does around its simulator: it checks the arguments, and prints a table."""

import csv
import io
import secrets
import sys
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np

from epidsl.runtime.arrays import Columns, Values
from epidsl.runtime.ensemble import Ensemble, Settings, Simulator
from epidsl.runtime.outputs import block_size, output_times, record


def run_all(
    simulator: Simulator,
    settings: Settings,
    every: float,
    runs: int,
    seed: int | None,
    changes: Mapping[str, Values],
) -> Columns:
    for name, value in changes.items():
        if hasattr(value, "keys") or hasattr(value, "coords"):
            raise TypeError(f"labels are not supported: give {name} as a list in declared order")
        if np.ndim(value) > len(simulator.shapes.get(simulator.aliases.get(name, name), ())):
            raise TypeError(f"{name} has too many values")
    times = output_times(settings.until, every)
    if not simulator.method.is_random:
        results = record(Ensemble(simulator, settings, changes, seed=seed), times)
        return {"time": times} | {name: values[0] for name, values in results.items()}
    seed, size = secrets.randbits(128) if seed is None else seed, block_size(simulator, times)
    blocks = [range(first, min(first + size, runs)) for first in range(0, runs, size)]
    parts = [record(Ensemble(simulator, settings, changes, block, seed), times) for block in blocks]
    return {"time": times} | {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}


def refuse_changes(changes: Mapping[str, Values], built_in: Collection[str]) -> None:
    if names := sorted(changes.keys() & built_in):
        raise TypeError(f"the networks were built from {', '.join(names)}: compile again")


def print_table(
    results: Columns, names: Sequence[str], by: Mapping[str, Sequence[str]], start: str | None
) -> None:
    times, shape = results["time"].tolist(), results[names[0]].shape
    rows = {"time": times}
    if start:
        dates = [datetime.fromisoformat(start) + timedelta(seconds=round(86400 * t)) for t in times]
        are_days = all(date.time() == datetime.min.time() for date in dates)
        rows["date"] = [date.date() if are_days else date for date in dates]
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows code page has no Greek
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    writer, has_runs = csv.writer(sys.stdout, lineterminator="\n"), len(shape) > 1 + len(by)
    writer.writerow([*["run"] * has_runs, *rows, *by, *names])
    for index in np.ndindex(shape):
        row, *groups = index[has_runs:]
        keys = [*index[:has_runs], *(column[row] for column in rows.values())]
        keys += [labels[i] for labels, i in zip(by.values(), groups, strict=True)]
        values = [results[name][index].item() for name in names]
        writer.writerow(keys + ["" if np.isnan(x) else x for x in values])
