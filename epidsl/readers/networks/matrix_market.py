"""Matrix Market files. SciPy's reader accepts '1,5' as 1, and names no line for a bad weight."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, csr_array, tril, triu

from epidsl.diagnostics import Code, Diagnostic, Source, error
from epidsl.linalg.sparse_systems import is_symmetric
from epidsl.readers.grids import lines_of
from epidsl.readers.networks import edges, matrices
from epidsl.readers.networks.documents import malformed
from epidsl.readers.networks.labels import Named
from epidsl.readers.networks.network import Network, canonical, check_size
from epidsl.readers.request import TableRequest

SIGNATURE = r"\A\s*%%?MatrixMarket\b"
_BANNER = re.compile(
    r"\s*%%?MatrixMarket +matrix +(coordinate|array) +(real|double|integer|pattern)"
    r" +(general|symmetric)\b",
    re.IGNORECASE,
)

Rows = Iterator[tuple[int, list[str]]]


def matrix_market(source: Source, request: TableRequest) -> Network:
    """Nodes are labelled "1", "2", ..., as the file numbers them."""
    if not re.match(SIGNATURE, source.text, re.IGNORECASE):
        return _without_banner(source, request)
    if not (banner := _BANNER.match(source.text)):
        hint = "write '%%MatrixMarket matrix coordinate real general', or pattern, or symmetric"
        raise malformed(source, 1, "this is not the banner of a matrix of weights", hint)
    layout, field, symmetry = (word.lower() for word in banner.groups())
    weights = _entries(source, layout == "array", field == "pattern", symmetry == "symmetric")
    return _network(weights, not is_symmetric(weights), request)


def has_size_line(source: Source, is_expected: bool) -> bool:
    """Whether a text with no banner starts with the size of a square matrix, and not an edge.

    Unless the file's name leads one to expect it, the size must fit the rows beneath.
    """
    rows = (words for _, words in _rows(source))
    size, first = next(rows, []), next(rows, [])
    if len(size) not in (2, 3) or size[0] != size[1] or not all(map(_is_count, size)):
        return False
    if len(size) == 2:
        return len(first) == 1
    if is_expected:
        return True
    n, count = int(size[0]), int(size[2])
    if len(first) != 2 and (len(first) != 3 or count < 3):  # three rows of three are a matrix
        return False
    fits = [all(_is_count(x) and 0 < int(x) <= n for x in words[:2]) for words in (first, *rows)]
    return len(fits) == count and all(fits)


def _without_banner(source: Source, request: TableRequest) -> Network:
    """The rows show all that the banner would say, except what one triangle stands for."""
    rows = (words for _, words in _rows(source))
    size, first = next(rows, []), next(rows, [])
    is_dense = len(size) == 2 and _is_count(size[0])
    is_triangle = is_dense and 1 + sum(1 for _ in rows) < int(size[0]) ** 2
    weights = _entries(source, is_dense, len(first) == 2, is_triangle)
    is_one_sided = bool(triu(weights, 1).nnz) != bool(tril(weights, -1).nnz)
    network = _network(weights, not (is_one_sided or is_symmetric(weights)), request)
    if is_one_sided and "directed" not in request.options:
        message = f"{source.name} is read as Matrix Market with no banner, and as undirected"
        hint = "give read() the argument directed = false or directed = true"
    elif "format" not in request.options and ".mtx" not in request.path.name.lower():
        message = f"{source.name} is read as Matrix Market, with its size in the first row"
        hint = 'give read() the argument format = "matrix_market" or format = "edges"'
    else:
        return network
    return replace(network, warnings=(Diagnostic(Code.DATA_NOTE, message, request.place, hint),))


def _network(weights: csr_array, seems_directed: bool, request: TableRequest) -> Network:
    labels = Named(str(i + 1) for i in range(weights.shape[0]))
    is_directed = bool(request.options.get("directed", seems_directed))
    if not is_directed and (clash := matrices.asymmetry(weights)):
        message = edges.clash_message(weights, labels, *clash)
        raise error(Code.BAD_NETWORK, message, request.place, edges.ASYMMETRY_HINT)
    return matrices.from_matrix(labels, weights, is_directed, request)


def _rows(source: Source) -> Rows:
    numbered = enumerate(map(str.split, lines_of(source.text)), 1)
    return ((line, words) for line, words in numbered if words and words[0][0] not in "%#")


def _is_count(word: str) -> bool:
    return word.isdecimal() and len(word) < 20


def _entries(source: Source, is_dense: bool, is_pattern: bool, is_mirrored: bool) -> csr_array:
    rows = _rows(source)
    start, size = next(rows, (1, []))
    is_size = len(size) == 3 - is_dense and all(map(_is_count, size))
    if not is_size or not 0 < int(size[0]) == int(size[1]):
        raise malformed(source, start, "expected the size of a square matrix")
    n = int(size[0])
    count = (n * (n + 1) // 2 if is_mirrored else n * n) if is_dense else int(size[2])
    check_size(n, count, source.line(start))
    if is_dense:  # column by column
        places = ((i + 1, j + 1) for j in range(n) for i in range(j * is_mirrored, n))
        rows = ((line, [*map(str, next(places, (1, 1))), *words]) for line, words in rows)
    listed = _listed(source, rows, n, is_pattern)
    if listed.nnz != count:
        message = f"this line declares {count:,} entries, but the file has {listed.nnz:,}"
        raise malformed(source, start, message)
    weights = listed.tocsr()
    if is_pattern:
        weights.data[:] = 1
    if is_mirrored and (clash := edges.first_clash(weights)):
        message = f"the entries for {clash[0] + 1} and {clash[1] + 1} are not symmetric"
        raise malformed(source, 1, message, "write 'general'")
    return canonical(weights.maximum(weights.T) if is_mirrored else weights)


def _listed(source: Source, rows: Rows, n: int, is_pattern: bool) -> coo_array:
    sources, targets, values = array("i"), array("i"), array("d")
    for line, words in rows:
        try:
            one, other, weight = [*words, "1"] if is_pattern else words
            u, v, value = int(one), int(other), float(weight)
        except ValueError:
            message = f"expected a row and a column{'' if is_pattern else ', and a weight'}"
            raise malformed(source, line, message) from None
        if not (0 < u <= n and 0 < v <= n):
            raise malformed(source, line, f"rows and columns go from 1 to {n}")
        if not 0 <= value < math.inf:
            message = f"the weight {weight} is {'negative' if value < 0 else 'not a number'}"
            raise malformed(source, line, message, "a weight must be 0 or more")
        sources.append(u - 1)
        targets.append(v - 1)
        values.append(value)
    return coo_array((np.array(values), (np.array(sources), np.array(targets))), shape=(n, n))
