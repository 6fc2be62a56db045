"""Results as tables and files. Every format holds all of a result, and how it was made."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr

from epidsl.codegen.names import cell, label_in
from epidsl.diagnostics import Code, ModelError, error
from epidsl.extras import require_extra
from epidsl.files import check_writable, replacing
from epidsl.simulation.provenance import FORMAT_VERSION

_ENDINGS = (".csv", ".parquet", ".nc")
_PARQUET_KEY = b"epidsl"
# Older releases of pandas read the last digit of a number wrongly unless they are asked not to.
_IS_OLD = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACTLY = {"float_precision": "round_trip"} if _IS_OLD else {}


def of_kind(data: xr.Dataset, *kinds: str) -> list[str]:
    return [
        str(name) for name, values in data.data_vars.items() if values.attrs.get("kind") in kinds
    ]


def columns_of(data: xr.Dataset) -> list[str]:
    return of_kind(data, "compartment", "transition", "output")


def to_frame(data: xr.Dataset) -> pd.DataFrame:
    """One row for each run, time and label."""
    names = columns_of(data)
    dimensions = list(map(str, data[names[0]].dims))
    frame = data[names].to_dataframe(dim_order=dimensions).reset_index()
    if "date" in data.coords:
        dimensions.insert(dimensions.index("time") + 1, "date")
    return frame[[*dimensions, *names]]


def write_csv(frame: pd.DataFrame, target: Path | IO[str]) -> None:
    """With text that no spreadsheet would run, and with hours on all the dates or on none."""
    written = frame.copy(deep=False)
    for name, column in frame.items():
        if column.dtype.kind == "M":  # pandas would choose anew for each chunk
            are_days = (column == column.dt.normalize()).all()
            written[name] = column.dt.strftime("%Y-%m-%d" if are_days else "%Y-%m-%d %H:%M:%S")
        elif column.dtype.kind == "O":
            written[name] = column.map({text: cell(text) for text in column.unique()})
    written.to_csv(target, index=False, lineterminator="\n")


def check_target(path: Path, inputs: Iterable[Path]) -> None:
    """So that a run is not lost for want of a place to put it, nor its inputs in making one."""
    _ending(path)
    check_writable(path)
    if path.exists() and not _sidecar(path).exists():  # a result may serve as data
        if os.path.realpath(path) in map(os.path.realpath, inputs):
            raise error(Code.UNWRITABLE_FILE, f"cannot write {path}: it is an input of the model")


def check_csv_target(path: Path, inputs: Iterable[Path]) -> None:
    if path.suffix.lower() != ".csv":
        raise error(Code.BAD_OPTION, f"'{path}' is not a CSV file", hint="end it in .csv")
    check_target(path, inputs)


def save_csv(frame: pd.DataFrame, path: Path) -> None:
    with replacing(path) as scratch:
        write_csv(frame, scratch)


def _ending(path: Path) -> str:
    ending = path.suffix.lower()
    if ending not in _ENDINGS:
        message = f"'{path}' does not have the extension of a result file"
        raise error(Code.BAD_OPTION, message, hint="end it in .csv, .parquet or .nc")
    if ending == ".parquet":
        require_extra("parquet", "a Parquet file", "pyarrow")
    return ending


def _sidecar(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def _beyond_the_table(data: xr.Dataset) -> str:
    measures = {name: data[name].values.tolist() for name in of_kind(data, "measure")}
    variables = {name: values.attrs for name, values in data.data_vars.items()}
    dimensions = list(data[columns_of(data)[0]].dims)
    record = data.attrs | {
        "dimensions": dimensions,
        "variables": variables,
        "measures": _nulled(measures),
    }
    return json.dumps(record, indent=1, ensure_ascii=False, default=lambda number: number.item())


def _nulled(value: Any) -> Any:
    """JSON has no NaN or infinity, so those go as text that float() reads."""
    if isinstance(value, dict):
        return {key: _nulled(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_nulled, value))
    return value if np.isfinite(value) else str(value)


def save(data: xr.Dataset, path: Path) -> None:
    ending = _ending(path)
    if ending == ".csv":  # a CSV stays plain, for any program to read
        with replacing(_sidecar(path)) as record, replacing(path) as table:
            write_csv(to_frame(data), table)
            record.write_text(_beyond_the_table(data), "utf-8")
    elif ending == ".parquet":
        import pyarrow
        import pyarrow.parquet

        arrow = pyarrow.Table.from_pandas(to_frame(data), preserve_index=False)
        metadata = arrow.schema.metadata | {_PARQUET_KEY: _beyond_the_table(data).encode()}
        with replacing(path) as scratch:
            pyarrow.parquet.write_table(arrow.replace_schema_metadata(metadata), scratch)
    else:
        with replacing(path) as scratch:
            scratch.write_bytes(data.to_netcdf(engine="h5netcdf"))


def restore(path: Path) -> xr.Dataset:
    ending = _ending(path)
    try:
        if ending == ".nc":
            # In the usual nanoseconds, dates reach only from 1678 to 2262.
            seconds = xr.coders.CFDatetimeCoder(time_unit="s")
            data = xr.load_dataset(path, engine="h5netcdf", decode_times=seconds)
            _check_version(data.attrs, path)
            return data
        if ending == ".csv":
            record = json.loads(_sidecar(path).read_text("utf-8"))
            _check_version(record, path)
            labels = dict.fromkeys(set(record["dimensions"]) - {"run", "time"}, str)
            missing = {name: [""] for name in record["variables"]}
            options = {"dtype": labels, "keep_default_na": False, "na_values": missing}
            frame = pd.read_csv(path, **options, **_EXACTLY)
            frame = frame.assign(**{axis: frame[axis].map(label_in) for axis in labels})
        else:
            import pyarrow.parquet

            arrow = pyarrow.parquet.read_table(path)
            record, frame = json.loads(arrow.schema.metadata[_PARQUET_KEY]), arrow.to_pandas()
            _check_version(record, path)
        return _from_frame(frame, record)
    except ModelError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as fault:
        hint = (
            "a CSV result needs the .json file that was saved beside it"
            if ending == ".csv"
            else "save it again"
        )
        raise error(
            Code.UNREADABLE_FILE, f"cannot read a result from {path}: {fault}", hint=hint
        ) from None


def _check_version(record: dict[Any, Any], path: Path) -> None:
    if record["format_version"] > FORMAT_VERSION:
        message = f"{path} has format {record['format_version']}, which is newer than this release"
        raise error(Code.UNREADABLE_FILE, message, hint="upgrade epidsl")


def _from_frame(frame: pd.DataFrame, record: dict[str, Any]) -> xr.Dataset:
    dimensions, kinds, measures = map(record.pop, ("dimensions", "variables", "measures"))
    coordinates: dict[str, Any] = {name: frame[name].unique().tolist() for name in dimensions}
    shape = tuple(map(len, coordinates.values()))
    if not pd.MultiIndex.from_product(coordinates.values()).equals(
        pd.MultiIndex.from_frame(frame[dimensions])
    ):
        raise ValueError("its rows have been changed")
    if "date" in frame:
        dates = frame.drop_duplicates("time")["date"]
        coordinates["date"] = ("time", np.array(dates, dtype="datetime64[s]"))
    runs = [name for name in dimensions if name == "run"]
    variables = {
        name: (runs, np.array(measures[name], dtype=float), attrs)
        if name in measures
        else (dimensions, frame[name].to_numpy().reshape(shape), attrs)
        for name, attrs in kinds.items()
    }
    return xr.Dataset(variables, coordinates, record)
