"""The attributes that NetworkX writes after an edge, as in a b {'weight': 2}."""

from __future__ import annotations

import ast
import warnings
from dataclasses import replace

import numpy as np

from epidsl.diagnostics import Code
from epidsl.readers.grids import TEXT
from epidsl.readers.networks.edges import END_TITLES
from epidsl.readers.tables import Table


def has_attributes(table: Table) -> bool:
    if table.header is not None or table.width != 3:
        return False
    cells = table.grid[:, 2]
    return bool(np.strings.startswith(cells, "{").all() and (cells != "{}").any())


def with_attributes(table: Table) -> Table:
    """With a column for each attribute, in place of the column of braces."""
    found: dict[str, dict[str, str]] = {}
    cells = table.cells(2)
    for row, cell in enumerate(cells):
        if cell not in found:
            if (values := _attributes(cell)) is None:
                hint = "save the network with write_weighted_edgelist"
                raise table.fault("cannot read these attributes", row, 2, hint, Code.BAD_NETWORK)
            found[cell] = values
    names = list(dict.fromkeys(name for values in found.values() for name in values))
    columns = [np.array([found[cell].get(name, "") for cell in cells], TEXT) for name in names]
    request = replace(table.request, options={**table.request.options, "decimal": "."})
    grid, header = np.column_stack([table.grid[:, :2], *columns]), [*END_TITLES, *names]
    return replace(table, request=request, grid=grid, header=header)


def _attributes(cell: str) -> dict[str, str] | None:
    """The text is only parsed, and never run."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of unknown escapes
            tree = ast.parse(cell, mode="eval").body
        if not isinstance(tree, ast.Dict):
            return None
        return {_text(key): _text(x) for key, x in zip(tree.keys, tree.values, strict=True) if key}
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _text(node: ast.expr) -> str:
    match node:
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np")), args=[value]):
            return _text(value)  # np.float64(0.5)
        case ast.Constant(value=str(text)):
            return text.encode(errors="replace").decode()
    return ast.unparse(node)
