"""A pandas object as the text of a table, so that it is read by the same rules as a file."""

from collections.abc import Callable
from dataclasses import replace

from epidsl.diagnostics import Source
from epidsl.files import normalise
from epidsl.readers.grids import header_key
from epidsl.readers.request import TableRequest

_OF_FILES = ("encoding", "sheet")


def as_text(request: TableRequest, is_values: Callable[[str], bool]) -> tuple[Source, TableRequest]:
    """With the arguments that still apply: the user may have picked rows and columns already."""
    frame = request.frame if hasattr(request.frame, "columns") else request.frame.to_frame()
    index, columns = frame.index, [str(name) for name in frame.columns]
    # An index holds the times if it has a name or holds dates, or if no column could.
    is_dated = index.dtype.kind == "M" or str(index.dtype).startswith("period")
    has_times = any(index.names) or index.nlevels > 1 or is_dated or all(map(is_values, columns))
    levels = [str(name or (f"level {i}" if i else "time")) for i, name in enumerate(index.names)]
    text = frame.to_csv(index=has_times, index_label=levels, lineterminator="\n")
    known = set(map(header_key, [*columns, *levels * has_times]))

    def has(key: object) -> bool:
        keys = key if isinstance(key, tuple) else (key,)
        return all(isinstance(x, str) and header_key(x) in known for x in keys)

    options = {
        key: value
        for key, value in request.options.items()
        if key not in _OF_FILES and (key not in ("label", "column") or has(value))
    }
    options |= {"header": True, "separator": ",", "decimal": "."}
    only = tuple(condition for condition in request.only if has(condition[0]))
    return Source("DataFrame", normalise(text)), replace(request, options=options, only=only)
