"""Matrices that are too large for memory stay on disk."""

import math
import tempfile
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from torchvda.core.memory import free_memory, require_disk
from torchvda.core.types import Matrix

#: A matrix larger than this, or than a tenth of the free memory, stays on disk.
IN_MEMORY_BYTES = 2**28
_CACHED_CELLS = 2**18


def in_memory_limit() -> int:
    """Return the most bytes of a matrix that is better held in memory."""
    return min(IN_MEMORY_BYTES, free_memory() // 10)


def new_matrix(shape: tuple[int, int], dtype: DTypeLike) -> Matrix:
    """Return a matrix to fill. A large one is mapped from a temporary file with no name."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= in_memory_limit():
        return np.empty(shape, dtype)
    require_disk(size)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def stack_rows(blocks: Iterator[Matrix]) -> Matrix:
    """Do as ``np.vstack``, in a temporary file once the blocks are too large for memory."""
    first = next(blocks)
    dtype, width, limit = first.dtype, first.shape[1], in_memory_limit()
    # One growing buffer takes half the memory of joining the blocks at the end.
    held, rows = bytearray(), 0
    for block in chain([first], blocks):
        held += np.ascontiguousarray(block, dtype).data
        rows += len(block)
        if len(held) > limit:
            break
    else:
        return np.frombuffer(held, dtype).reshape(rows, width)
    with tempfile.TemporaryFile() as file:
        require_disk(len(held))
        file.write(held)
        del held
        for block in blocks:
            require_disk(block.nbytes)
            file.write(np.ascontiguousarray(block, dtype).data)
        file.flush()
        return np.memmap(file, dtype, "r").reshape(-1, width)


def take_rows(X: Matrix, rows: slice | NDArray[np.intp]) -> Matrix:
    """Return ``X[rows]``. Many ascending rows of a large sparse matrix stay where they are."""
    if not hasattr(X, "tocsr"):
        return X[rows]
    X, rows = X.tocsr(), np.arange(X.shape[0])[rows]
    size = int(np.diff(X.indptr)[rows].sum()) * (X.dtype.itemsize + 4)
    if size <= in_memory_limit() // 2 or (np.diff(rows) <= 0).any():
        return X[rows]
    from torchvda.data.sparse_rows import SparseRows

    return SparseRows.view(X, rows)


def copy_rows(X: Matrix, rows: NDArray[np.intp]) -> Matrix:
    """Return a copy of ``X[rows]`` that is quick to pass over. A large dense one is on disk."""
    if hasattr(X, "tocsr"):
        return X.tocsr()[rows]
    parts = np.array_split(rows, math.ceil(len(rows) * X.shape[1] / _CACHED_CELLS))
    return stack_rows(X[part] for part in parts) if isinstance(X, np.memmap) else X[rows]


def row_blocks(X: Matrix) -> Iterator[slice]:
    """Cut the rows into blocks that fit the processor's cache."""
    step = max(_CACHED_CELLS // max(X.shape[1], 1), 4)
    return (slice(start, start + step) for start in range(0, X.shape[0], step))


def dense(X: Matrix) -> NDArray[Any]:
    """Return rows of any form on the host as an array."""
    return X.toarray() if hasattr(X, "toarray") else np.asarray(X)
