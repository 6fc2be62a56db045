"""Plain-text summaries of a model and of a result."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epidsl.diagnostics import listing, printable
from epidsl.display.statistics import quantiles, readable
from epidsl.lowering.engines import default_engine, possible_engines
from epidsl.readers.summary import Summary
from epidsl.simulation.storage import of_kind
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

_MOST_LABELS = 20


def table(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    """Columns of text. Those not in `left` are set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            printable(cell).ljust(width) if i in left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def parameter_rows(inputs: Inputs) -> list[tuple[str, str, str]]:
    values, rows = StartValues(inputs), []
    for name, parameter in inputs.model.parameters.items():
        if parameter.is_hidden:
            continue
        array = values.parameter(name)
        index = ", ".join(
            ["time"] * parameter.is_series + [axis.rstrip("'") for axis in parameter.axes]
        )
        shown = " to ".join(dict.fromkeys(map(readable, (array.min(), array.max()))))
        changes = parameter.varies and name not in inputs.overrides
        rows.append(
            (
                f"{name}[{index}]" if index else name,
                shown + " at first" * changes,
                parameter.description,
            )
        )
    return rows


def summarise_model(inputs: Inputs, tables: Mapping[str, Summary]) -> str:
    model = inputs.model
    default = default_engine(model)
    facts = [("time", "discrete" if model.is_discrete else "continuous")]
    for disease in model.people.diseases:
        stages = model.people.stages
        names = [
            f"{name} ({stages[name]} stages)" if name in stages else name
            for name in disease.compartments
        ]
        facts.append((f"compartments {disease.name}".strip(), listing(names, 40)))
    facts += [(f"groups {axis}", listing(labels)) for axis, labels in model.people.groups.items()]
    facts.append(
        ("transitions", listing(dict.fromkeys(row.label for row in model.transitions)) or "none")
    )
    if layers := [name for name, layer in model.layers.items() if layer.place]:
        facts.append(("layers", listing(layers)))
    if model.travel:
        facts.append(("travel", listing(layer.name for layer in model.travel)))
    for name, network in inputs.nodes.networks.items() if model.networks else ():
        facts.append(
            (f"network {name}", "; ".join([f"{len(network.labels):,} nodes", *network.notes]))
        )
    facts.append(
        (
            "engines",
            listing(f"{e} (default)" if e == default else e for e in possible_engines(model)),
        )
    )
    parts = [printable(model.title), table(facts, left=(0, 1))]
    if rows := parameter_rows(inputs):
        parts.append(table([("parameter", "value", ""), *rows], left=(0, 2)))
    for name, summary in tables.items():
        parts.append("\n  ".join(map(printable, [f"table for {name}", *summary.lines()])))
    return "\n\n".join(parts)


def summarise_result(data: xr.Dataset) -> str:
    attrs, runs = data.attrs, data.sizes.get("run", 1)
    how = [f"engine {attrs['engine']}" + (f" (step {attrs['step']:g})" if "step" in attrs else "")]
    how += [f"back end {attrs['backend']}", f"time 0 to {attrs['until']:g}"]
    how += [f"{runs:,} run{'s' * (runs > 1)}"] if "runs" in attrs else []
    how += [f"seed {attrs['seed']}"] if "seed" in attrs else []
    parts = [f"{printable(attrs['title'])}\n{', '.join(how)}"]
    if runs > 1:
        parts[0] += "\nEach figure is the median of the runs, with their central 95% in brackets."
    compartments, transitions = of_kind(data, "compartment"), of_kind(data, "transition")
    axes = [str(axis) for axis in data[compartments[0]].dims if axis not in ("run", "time")]
    totals = {name: data[name].sum(axes) for name in (*compartments, *transitions)}
    levels = {name: totals[name] for name in compartments}
    if not axes:
        levels |= {name: data[name] for name in of_kind(data, "output")}
    rows = [
        [name, _figure(x.isel(time=0)), *_peak(x), _figure(x.isel(time=-1))]
        for name, x in levels.items()
    ]
    parts.append(table([["", "start", "peak", "at time", "end"], *rows]))
    if transitions:
        rows = [
            [name, _figure(totals[name].sum("time")), *_peak(totals[name])] for name in transitions
        ]
        parts.append(table([["transition", "total", "peak", "at time"], *rows]))
    if axes:
        parts.append(_by_label(data, axes))
    if measures := of_kind(data, "measure"):
        parts.append(_measures(data, measures))
    return "\n\n".join(parts)


def _figure(values: xr.DataArray) -> str:
    low, median, high = map(readable, quantiles(values, (0.025, 0.5, 0.975)))
    return median if low == high else f"{median} [{low}, {high}]"


def _peak(values: xr.DataArray) -> list[str]:
    highest = values.max("time")
    when = values["time"][values.fillna(-np.inf).argmax("time")]
    return [_figure(highest), _figure(when.where(highest.notnull().values))]


def _by_label(data: xr.Dataset, axes: list[str]) -> str:
    names = of_kind(data, "compartment", "output")
    end = data[names].isel(time=-1)
    positions = list(np.ndindex(*(data.sizes[axis] for axis in axes)))
    rows = [[f"{', '.join(axes)} (at the end)", *names]]
    for index in positions[:_MOST_LABELS]:
        here = end.isel(dict(zip(axes, index, strict=True)))
        label = ", ".join(str(here[axis].values) for axis in axes)
        rows.append([label, *(readable(quantiles(here[name], [0.5])[0]) for name in names)])
    more = len(positions) - _MOST_LABELS
    return table(rows) + (f"\n... and {more:,} more" if more > 0 else "")


def _measures(data: xr.Dataset, keys: list[str]) -> str:
    if (runs := data.sizes.get("run", 1)) == 1:
        return table(
            [["measure", "value"], *([data[k].attrs["measure"], _figure(data[k])] for k in keys)]
        )
    rows = [["measure", "median", "mean", ""]]
    for key in keys:
        missing = int(data[key].isnull().sum())
        mean = np.nan if missing == runs else float(data[key].mean())
        note = f"no value in {missing:,} runs" if missing else ""
        rows.append([data[key].attrs["measure"], _figure(data[key]), readable(mean), note])
    return table(rows, left=(0, 3))
