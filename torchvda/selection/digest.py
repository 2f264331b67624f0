"""A fingerprint of data and settings, which tells whether saved work belongs to a job."""

import hashlib
from collections.abc import Iterator
from dataclasses import is_dataclass
from itertools import chain
from typing import Any

import numpy as np
import torch

from torchvda.core.design.compressed import entry_blocks
from torchvda.core.design.interface import Design, row_slices

_CHUNK_BYTES = 1 << 24


def digest(*values: Any) -> str:
    """Return 16 hexadecimal digits that change whenever one of the values does.

    Values may be arrays, tensors, sparse matrices, designs, tables that NumPy can read, functions
    (known by name), plain values, and lists, dicts and dataclasses of these. Arrays are read in
    chunks, so memory-mapped ones stay on disk. Saved work is known by its digest, so that of a
    value must stay the same from release to release.
    """
    state = hashlib.sha256()
    for piece in _pieces(values):
        state.update(piece)
    return state.hexdigest()[:16]


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, torch.Tensor) and value.layout != torch.strided:
        entries = value.to_sparse_coo().coalesce()
        yield from _pieces([tuple(value.shape), entries.indices(), entries.values()])
    elif hasattr(value, "tocsr"):
        rows = value.tocsr()
        yield b"[4"
        yield from chain(_pieces(rows.shape), _pieces(rows.indptr))
        for name in ("indices", "data"):
            yield repr((rows.nnz,)).encode()
            for _, block in entry_blocks(rows):
                yield np.ascontiguousarray(getattr(block, name)).data
    elif isinstance(value, torch.Tensor | np.ndarray) and value.ndim:
        yield from _array_pieces(value)
    elif isinstance(value, Design):
        for rows in row_slices(value.n_rows, value.n_features, torch.device("cpu")):
            yield from _array_pieces(value.read(rows)[0].T)
    elif isinstance(value, dict):
        yield from _pieces(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif callable(value):
        # A function's repr holds its address, which differs from one process to the next.
        yield getattr(value, "__qualname__", type(value).__qualname__).encode()
    elif _holds_data(value):
        yield from _pieces(vars(value) if is_dataclass(value) else np.atleast_1d(np.asarray(value)))
    else:
        yield f"{value!r},".encode()


def _holds_data(value: Any) -> bool:
    """Tell whether a value is or holds a table of numbers, of which its repr shows only some."""
    if is_dataclass(value):
        return any(map(_holds_data, getattr(value, "__dict__", {}).values()))
    is_table = hasattr(value, "__array__") or hasattr(value, "tocsr") or isinstance(value, Design)
    return is_table and getattr(value, "shape", None) != ()


def _array_pieces(array: torch.Tensor | np.ndarray) -> Iterator[Any]:
    yield repr(tuple(array.shape)).encode()
    step = max(1, _CHUNK_BYTES * len(array) // max(array.nbytes, 1))
    for start in range(0, len(array), step):
        chunk = array[start : start + step]
        if isinstance(chunk, torch.Tensor):
            yield chunk.detach().cpu().contiguous().view(torch.uint8).numpy().data
        elif chunk.dtype.hasobject or chunk.dtype.kind in "mM":
            # The bytes of objects are their addresses, and dates have no buffer.
            yield repr(chunk.tolist()).encode()
        else:
            yield np.ascontiguousarray(chunk).data
