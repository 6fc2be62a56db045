"""Matrix Market files. SciPy's reader accepts '1,5' as 1, and names no line for a bad weight."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array, csr_array

from epidsl.diagnostics import Code, Source, error
from epidsl.model.description import TableRequest
from epidsl.structure.grids import lines_of
from epidsl.structure.networks import edges, matrices
from epidsl.structure.networks.documents import malformed
from epidsl.structure.networks.labels import Named
from epidsl.structure.networks.network import Network, canonical, check_size
from epidsl.structure.networks.spectrum import is_symmetric

_BANNER = re.compile(
    r"\s*%%?MatrixMarket +matrix +(coordinate|array) +(real|double|integer|pattern)"
    r" +(general|symmetric)\b",
    re.IGNORECASE,
)

Rows = Iterator[tuple[int, list[str]]]


def matrix_market(source: Source, request: TableRequest) -> Network:
    """Nodes are labelled "1", "2", ..., as the file numbers them."""
    if not (banner := _BANNER.match(source.text)):
        hint = "write '%%MatrixMarket matrix coordinate real general', or pattern, or symmetric"
        raise malformed(source, 1, "this is not the banner of a matrix of weights", hint)
    layout, field, symmetry = (word.lower() for word in banner.groups())
    weights = _entries(source, layout == "array", field == "pattern", symmetry == "symmetric")
    labels = Named(str(i + 1) for i in range(weights.shape[0]))
    is_directed = bool(request.options.get("directed", not is_symmetric(weights)))
    if not is_directed and (clash := matrices.asymmetry(weights)):
        message = edges.clash_message(weights, labels, *clash)
        raise error(Code.BAD_NETWORK, message, request.place, edges.ASYMMETRY_HINT)
    return matrices.from_matrix(labels, weights, is_directed, request)


def _entries(source: Source, is_dense: bool, is_pattern: bool, is_mirrored: bool) -> csr_array:
    numbered = enumerate(map(str.split, lines_of(source.text)), 1)
    rows = ((line, words) for line, words in numbered if words and words[0][0] not in "%#")
    start, size = next(rows, (1, []))
    is_size = len(size) == 3 - is_dense and all(w.isdecimal() and len(w) < 20 for w in size)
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
        message = f"this promises {count:,} entries, and the file has {listed.nnz:,}"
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
