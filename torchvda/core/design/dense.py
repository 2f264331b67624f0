"""Dense design matrices: in memory, or memory-mapped."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from torchvda.core.design.interface import Design, Products, row_slices
from torchvda.core.errors import InputError, ignoring_warnings
from torchvda.core.types import Matrix

#: A mapped array of integers is converted to floats, at most this many blocks at a time.
_CONVERTED_BLOCKS = 8


class DenseProducts(Products):
    """Products with a block of shape ``(G or 1, m, rows)``."""

    def __init__(self, values: Tensor) -> None:
        self.values = values

    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'``."""
        if len(B) == len(self.values):
            return torch.bmm(B, self.values)
        return B @ self.values[0]

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return ``E X``."""
        if len(E) != len(self.values):
            return E @ self.values[0].T
        if E.shape[1] > 2 * self.values.shape[1]:
            # With few columns and many fits, the transposed product takes a third less time.
            return torch.bmm(self.values, E.mT).mT.contiguous()
        return torch.bmm(E, self.values.mT)


def _choose(stack: Tensor, index: Tensor | None) -> Tensor:
    """Return columns ``(G, m)`` of a stack ``(G or 1, rows, p)``, as ``(G, m, rows)``."""
    if index is None:
        return stack.mT
    rows = stack.shape[1]
    if len(stack) > 1:
        return stack.gather(2, index[:, None].expand(-1, rows, -1)).mT
    if stack.stride(1) == 1:
        chosen = stack[0].T.index_select(0, index.flatten())
    else:
        # Within rows, gather is about four times as fast as index_select.
        chosen = stack[0].gather(1, index.flatten().expand(rows, -1)).T
    return chosen.unflatten(0, index.shape)


class DenseDesign(Design):
    """A tensor of shape ``(n, p)``, or a stack ``(G, n, p)`` with one matrix a problem."""

    in_memory = True

    def __init__(self, X: Tensor) -> None:
        self.stack = X if X.ndim == 3 else X[None]
        _, self.n_rows, self.n_features = self.stack.shape
        self.device = X.device
        self.dtype = X.dtype

    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Return a view, or a copy of some columns."""
        return _choose(self.stack[:, rows], index)

    def take(self, problems: Tensor | list[int]) -> Design:
        """Copy those of a stack."""
        if len(self.stack) == 1:
            return self
        own = DenseDesign(self.stack[problems])
        own.ratios = self.ratios
        return own

    def shifted(self, origin: Tensor | None, dtype: torch.dtype) -> Design:
        """Subtract in the finer of the two dtypes, so that a large origin costs no digits."""
        if origin is None:
            return DenseDesign(self.stack.to(dtype))
        copy = torch.empty_like(self.stack, dtype=dtype)
        for rows in row_slices(self.n_rows, origin.numel(), self.device):
            torch.sub(self.stack[:, rows], origin[:, None], out=copy[:, rows])
        return DenseDesign(copy)

    def mapped(self, function: Callable[[Tensor, Tensor], Tensor], by: Tensor) -> Design:
        """Work a block at a time, which stays in the cache."""
        copy = torch.empty_like(self.stack)
        for rows in row_slices(self.n_rows, self.n_features, self.device):
            copy[:, rows] = function(self.stack[:, rows], by)
        return DenseDesign(copy)


class ChunkedDesign(Design):
    """A memory-mapped array, of which only one block at a time is copied."""

    def __init__(self, X: np.ndarray, device: torch.device) -> None:
        self.array = X
        self.device = device
        self.n_rows, self.n_features = X.shape
        self.dtype = dense_tensor(X[:0], device).dtype
        # Data is mapped in order to keep it out of memory, whatever its size.
        self.held_bytes = min(self.held_bytes, max(X.nbytes // 6, 2**24))

    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Read the rows from the file. Only the chosen columns go to the device."""
        if index is None:
            return dense_tensor(self.array[rows], self.device).T[None]
        host = torch.device("cpu")
        array, index = self.array[rows], index.cpu()
        parts = [
            _choose(dense_tensor(array[part], host)[None], index)
            for part in row_slices(len(array), self.n_features // _CONVERTED_BLOCKS, host)
        ]
        return dense_tensor(parts[0] if len(parts) == 1 else torch.cat(parts, 2), self.device)


def dense_tensor(X: Matrix, device: torch.device) -> Tensor:
    """Return array-like data as a float32 or float64 tensor, sharing memory where it can."""
    if not isinstance(X, Tensor):
        try:
            array = np.asarray(X)
            if array.dtype.kind == "c":
                raise ValueError("it holds complex numbers")
            if array.dtype not in (np.float32, np.float64) or min(array.strides, default=0) < 0:
                array = array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"X must be a matrix of real numbers: {error}") from None
        # The solver never writes to X.
        with ignoring_warnings("The given NumPy array is not writable"):
            X = torch.from_numpy(array)
    if X.is_complex():
        raise InputError("X must be a matrix of real numbers: it holds complex numbers")
    double = X.dtype == torch.float64 and device.type != "mps"
    return X.detach().to(torch.float64 if double else torch.float32).to(device)
