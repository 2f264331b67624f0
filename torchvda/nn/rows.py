"""Rows that arrive in batches: in memory while they fit there, and else in a temporary file."""

import tempfile
from typing import IO

import numpy as np
import torch
from torch import Tensor

from torchvda.core.memory import require_disk


class RowStore:
    """Collects a matrix without holding it twice.

    Args:
        most_bytes: What may be held in memory.
    """

    def __init__(self, most_bytes: float) -> None:
        self.rows = 0
        self._room = most_bytes
        self._parts: list[Tensor] = []
        self._file: IO[bytes] | None = None

    def append(self, part: Tensor) -> None:
        """Add some rows, which must not be changed afterwards."""
        self.rows += len(part)
        self._room -= part.nbytes
        self._empty = part.new_empty(0, part.shape[1])
        self._parts.append(part)
        if self._room < 0:
            # The system removes the file once it is neither open nor mapped.
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            while self._parts:
                require_disk(self._parts[0].nbytes)
                self._file.write(self._parts.pop(0).cpu().contiguous().numpy().data)

    def matrix(self) -> Tensor | np.memmap:
        """Return all rows, once."""
        shape = self.rows, self._empty.shape[1]
        if self._file is not None:
            self._file.flush()
            return np.memmap(self._file, self._empty.cpu().numpy().dtype, "r", shape=shape)
        # On a CPU, the pages of the whole are taken only as fast as the parts give theirs back.
        whole, end = self._empty.new_empty(shape), self.rows
        with torch.no_grad():
            while self._parts:
                part = self._parts.pop()
                whole[end - len(part) : end] = part
                end -= len(part)
        return whole

    def close(self) -> None:
        """Close the file. A matrix that maps it stays valid."""
        if self._file is not None:
            self._file.close()
