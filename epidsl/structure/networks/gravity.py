"""Flows between places that grow with their populations and fall with their distance."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from epidsl.diagnostics import Code, error, listing
from epidsl.readers import cells
from epidsl.readers.networks import nodes
from epidsl.readers.networks.network import Network, canonical, check_size
from epidsl.readers.request import TableRequest
from epidsl.readers.tables import Table

_EARTH_RADIUS = 6371.0088  # km, the mean


def gravity(request: TableRequest, origin: float, destination: float, distance: float) -> Network:
    """w[i, j] = population[i]^origin * population[j]^destination / d[i, j]^distance."""
    table = nodes.read_node_table(request)
    check_size(table.height, table.height**2 / 2, request.place)
    column = nodes.label_column(table)
    labels = nodes.distinct_labels(table, column)
    table.refuse_total(column)
    people = _within(table, table.column("population"), 0, np.inf)
    lengths, used = _distances(table)
    if column in (*used, table.column("population")):
        message = f"{table.source.name} has no column of labels"
        raise error(Code.BAD_TABLE, message, request.place, "add one, or name it with label = ...")
    np.fill_diagonal(lengths, 1)
    with np.errstate(all="ignore"):
        weights = np.outer(people**origin, people**destination)
        weights /= lengths**distance
    np.fill_diagonal(weights, 0)
    for i, j in np.argwhere(~np.isfinite(weights))[:1]:
        message = f"the weight between '{labels[i]}' and '{labels[j]}' is infinite"
        cause = "their distance is 0" if lengths[i, j] == 0 else "check the exponents"
        raise table.fault(message, int(j), column, cause, Code.BAD_NETWORK)
    network = Network(labels, canonical(weights), origin != destination, is_weighted=True)
    note = f"distances from {' and '.join(map(table.title, used))}"
    network = nodes.with_columns(network, table, slice(None), [column])
    return replace(network, notes=(note,), path=request.path)


def _distances(table: Table) -> tuple[NDArray[np.float64], tuple[int, int]]:
    """Along great circles in km, or else in the plane; and the columns that gave them."""
    north, east = table.find("latitude", "lat"), table.find("longitude", "lon", "lng", "long")
    if north is not None and east is not None:
        up = np.radians(_within(table, north, -90, 90))
        around = np.radians(_within(table, east, -180, 360) % 360)
        points = np.c_[np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
        angles = 2 * np.arctan2(cdist(points, points), cdist(points, -points))
        return _EARTH_RADIUS * angles, (north, east)
    x, y = table.find("x"), table.find("y")
    if x is None or y is None:
        message = f"{table.source.name} needs the columns x and y, or latitude and longitude"
        hint = f"its columns are {listing(table.header or ())}"
        raise error(Code.BAD_TABLE, message, table.request.place, hint)
    points = cells.numbers(table, [x, y])
    return cdist(points, points), (x, y)


def _within(table: Table, column: int, low: float, high: float) -> NDArray[np.float64]:
    values = cells.numbers(table, [column])[:, 0]
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        hint = f"give {low} or more" if high == np.inf else f"give degrees, from {low} to {high}"
        message = f"{table.title(column)} cannot be {values[row]:g}"
        raise table.fault(message, int(row), column, hint, Code.BAD_NETWORK)
    return values
