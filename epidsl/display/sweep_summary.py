"""A sweep as plain text."""

from typing import Any

import xarray as xr

from epidsl.diagnostics import printable
from epidsl.display.statistics import readable
from epidsl.display.summaries import table
from epidsl.experiments.table import error_name
from epidsl.simulation.storage import to_frame

_MOST_ROWS = 60


def summarise_sweep(data: xr.Dataset) -> str:
    attrs, frame = data.attrs, to_frame(data)
    how = [f"engine {attrs['engine']}", f"back end {attrs['backend']}", f"{len(frame):,} points"]
    how += [f"{attrs['runs']:,} run{'s' * (attrs['runs'] > 1)} each"] if "runs" in attrs else []
    how += [f"seed {attrs['seed']}"] if "seed" in attrs else []
    lines = [printable(attrs["title"]), ", ".join(how)]
    if any(x.attrs["role"] == "error" for x in data.data_vars.values()):
        runs = "surviving runs" if attrs["survivors"] else "runs"
        lines.append(f"Each figure is the mean of the {runs}, with its standard error.")
    names = [x for x in frame if x in data.dims or data[x].attrs["role"] != "error"]

    def cell(row: dict[str, Any], name: str) -> str:
        if name in data.dims:
            return row[name] if isinstance(row[name], str) else f"{row[name]:.6g}"
        spread = row.get(error_name(name), float("nan"))
        return readable(row[name]) + (f" ± {readable(float(f'{spread:.2g}'))}" * (spread >= 0))

    rows = [[cell(row, name) for name in names] for row in frame[:_MOST_ROWS].to_dict("records")]
    lines += ["", table([names, *rows], left=())]
    if (more := len(frame) - _MOST_ROWS) > 0:
        lines.append(f"... and {more:,} more")
    return "\n".join(lines)
