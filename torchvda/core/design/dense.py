"""Dense design matrices: in memory, or memory-mapped."""

import warnings

import numpy as np
import torch
from torch import Tensor

from torchvda.core.design.base import Design, Products
from torchvda.core.errors import InputError
from torchvda.core.types import Matrix


class DenseProducts(Products):
    """Products with rows of shape ``(n, p)``."""

    def __init__(self, X: Tensor) -> None:
        self.X = X

    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'``."""
        return (self.X @ B.T).T

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return ``E X``."""
        return E @ self.X


def _choose(block: Tensor, index: Tensor | None) -> Tensor:
    if index is None:
        return block.mT
    if len(block) == 1 and block.stride(1) == 1:
        return block[0].T.index_select(0, index.flatten()).unflatten(0, index.shape)
    if len(block) == 1:
        return block[0].index_select(1, index.flatten()).T.unflatten(0, index.shape)
    return block.gather(2, index[:, None].expand(-1, block.shape[1], -1)).mT


class DenseDesign(Design):
    """A tensor of shape ``(n, p)``, or a stack ``(G, n, p)`` with one matrix a problem."""

    in_memory = True

    def __init__(self, X: Tensor) -> None:
        self.stack = X if X.ndim == 3 else X[None]
        _, self.n_rows, self.n_features = self.stack.shape
        self.device, self.dtype = X.device, X.dtype

    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Return a view, or a copy of some columns."""
        return _choose(self.stack[:, rows], index)

    def shifted(self, origin: Tensor, dtype: torch.dtype) -> "DenseDesign":
        """Return ``X - origin`` in ``dtype``, stored by column so that columns copy quickly."""
        values = (self.stack[0] - origin.to(self.stack)).to(dtype)
        return DenseDesign(values.T.contiguous().T)

    def take_rows(self, rows: Tensor) -> "DenseDesign":
        """Return a stack with each problem's own rows, given as shape ``(G, n')``."""
        if len(self.stack) == 1:
            return DenseDesign(
                self.stack[0].index_select(0, rows.flatten()).unflatten(0, rows.shape)
            )
        return DenseDesign(self.stack[torch.arange(len(rows), device=self.device)[:, None], rows])


class ChunkedDesign(Design):
    """A memory-mapped array, of which only one block at a time is copied."""

    def __init__(self, X: np.ndarray, device: torch.device) -> None:
        self.array, self.device = X, device
        self.n_rows, self.n_features = X.shape
        self.dtype = dense_tensor(X[:0], device).dtype
        # Data is mapped in order to keep it out of memory, whatever its size.
        self.held_bytes = min(self.held_bytes, max(X.nbytes // 6, 2**24))

    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Read the rows from the file."""
        return _choose(dense_tensor(self.array[rows], self.device)[None], index)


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
        with warnings.catch_warnings():
            # The solver never writes to X.
            warnings.filterwarnings("ignore", "The given NumPy array is not writable")
            X = torch.from_numpy(array)
    if X.is_complex():
        raise InputError("X must be a matrix of real numbers: it holds complex numbers")
    double = X.dtype == torch.float64 and device.type != "mps"
    return X.detach().to(torch.float64 if double else torch.float32).to(device)
