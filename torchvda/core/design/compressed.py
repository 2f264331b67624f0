"""SciPy's compressed matrices in blocks, which share their arrays with the whole."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.types import Matrix

#: A block's temporaries take some tens of megabytes.
_BLOCK_ENTRIES = 2**21


def csr(data: NDArray[Any], indices: NDArray[Any], indptr: NDArray[Any], width: int) -> Matrix:
    """Return a CSR matrix of these very arrays. SciPy's constructor may copy them."""
    from scipy.sparse import csr_array

    X = csr_array((len(indptr) - 1, width), dtype=data.dtype)
    X.data, X.indices, X.indptr = data, indices, indptr.astype(indices.dtype, copy=False)
    return X


def is_stored(X: Matrix) -> bool:
    """Tell a matrix that reads its rows when it is indexed, and has no arrays to share."""
    return getattr(X, "is_stored", False)


def row_range(X: Matrix, rows: slice) -> Matrix:
    """Return consecutive rows of a CSR matrix, as a view if it has arrays."""
    if is_stored(X):
        return X[rows]
    start, stop, _ = rows.indices(X.shape[0])
    indptr = X.indptr[start : stop + 1]
    entries = slice(indptr[0], indptr[-1])
    return csr(X.data[entries], X.indices[entries], indptr - indptr[0], X.shape[1])


def entry_blocks(X: Matrix) -> Iterator[tuple[slice, Matrix]]:
    """Yield the rows of a CSR matrix in views of about equally many entries."""
    # A sum over a block costs as much as a row has columns, so a block holds several times that.
    step = max(_BLOCK_ENTRIES, 8 * X.shape[1])
    inner = np.searchsorted(X.indptr, np.arange(step, X.indptr[-1], step)).tolist()
    for start, stop in pairwise([0, *sorted(set(inner) - {X.shape[0]}), X.shape[0]]):
        yield slice(start, stop), row_range(X, slice(start, stop))


def transposed(X: Matrix) -> Matrix:
    """Return the transpose of a CSR matrix, as a CSC matrix of the same arrays."""
    from scipy.sparse import csc_array

    other = csc_array(X.shape[::-1], dtype=X.dtype)
    other.data, other.indices, other.indptr = X.data, X.indices, X.indptr
    return other


def without_repeats(X: Matrix) -> Matrix:
    """Return a CSR matrix with one entry a cell. Adding zeros does that without a sort."""
    return X if X.has_canonical_format else X + type(X)(X.shape, dtype=X.dtype)


def is_finite(X: Matrix) -> bool:
    """Tell whether all entries of a CSR matrix are finite."""
    return all(np.isfinite(block.data).all() for _, block in entry_blocks(X))
