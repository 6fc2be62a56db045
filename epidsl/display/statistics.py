"""What plots and summaries say of an ensemble."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr


def quantiles(values: xr.DataArray, levels: Sequence[float]) -> Any:
    """Over the runs in which there is a value. A deterministic result is its own quantiles."""
    if "run" not in values.dims:
        return np.array([values.values] * len(levels))
    array = values.transpose("run", ...).values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # NaN is the answer where no run has one
        return (np.nanquantile if np.isnan(array).any() else np.quantile)(array, levels, axis=0)


def readable(value: float) -> str:
    """Four significant digits, but whole people in full."""
    if not np.isfinite(value):
        return "none" if np.isnan(value) else str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e13 else f"{value:.4g}"
