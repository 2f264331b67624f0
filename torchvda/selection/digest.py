"""A fingerprint of data and settings, which tells whether saved work belongs to a job."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

_CHUNK_BYTES = 1 << 24


def digest(*values: Any) -> str:
    """Return 16 hexadecimal digits that change whenever one of the values does.

    Values may be arrays, tensors, sparse matrices, functions (known by name), plain values, and
    lists and dicts of these. Arrays are read in chunks, so memory-mapped ones stay on disk.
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
        yield from _pieces([rows.shape, rows.indptr, rows.indices, rows.data])
    elif isinstance(value, torch.Tensor | np.ndarray) and value.ndim:
        yield repr(tuple(value.shape)).encode()
        step = max(1, _CHUNK_BYTES * len(value) // max(value.nbytes, 1))
        for start in range(0, len(value), step):
            chunk = value[start : start + step]
            if isinstance(chunk, torch.Tensor):
                chunk = chunk.detach().cpu().contiguous().view(torch.uint8).numpy()
            yield np.ascontiguousarray(chunk).data
    elif isinstance(value, dict):
        yield from _pieces(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}".encode()
        for item in value:
            yield from _pieces(item)
    elif callable(value):
        # A function's repr holds its address, which differs from one process to the next.
        yield getattr(value, "__qualname__", type(value).__qualname__).encode()
    else:
        yield f"{value!r},".encode()
