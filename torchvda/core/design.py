"""The design matrix: how the solver reads X, wherever and however it is stored."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchvda.core.errors import InputError
from torchvda.core.precision import block_elements, precise


def row_slices(n_rows: int, per_row: int, device: torch.device, least: int = 1) -> Iterator[slice]:
    """Split rows into even blocks whose temporaries, ``per_row`` numbers a row, stay small."""
    count = max(1, -(-n_rows // max(least, block_elements(device) // max(per_row, 1))))
    step = max(1, -(-n_rows // count))
    for start in range(0, max(n_rows, 1), step):
        yield slice(start, min(start + step, n_rows))


class Design(ABC):
    """An ``n x p`` matrix of raw features, read in blocks of rows.

    A batch of G problems shares it, unless it is a stack of G matrices.
    """

    n_rows: int
    n_features: int
    device: torch.device
    #: The storage type, whose rounding decides which columns are constant.
    dtype: torch.dtype
    #: Whether a standardized dense copy is affordable whatever its size.
    in_memory = False
    #: If it is not, the most bytes of standardized columns that are copied to memory.
    held_bytes = 2**28
    #: Whether other processes hold further rows.
    sharded = False

    @abstractmethod
    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Return a dense block, shape ``(G or 1, m, rows)``.

        Args:
            rows: The rows to read.
            index: Each problem's columns, shape ``(G, m)``; all of them if omitted.
        """

    def reduce(self, partial: Tensor) -> Tensor:
        """Complete a sum over rows, of which this process may hold only some."""
        return partial

    def reduce_both(self, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """Complete two sums that differ only in their last axis, in one message."""
        if not self.sharded:
            return first, second
        total = self.reduce(torch.cat([first, second], -1))
        return total[..., : first.shape[-1]], total[..., first.shape[-1] :]

    def all_rows(self, local: Tensor) -> Tensor:
        """Complete a tensor whose last axis runs over this process's rows."""
        return local

    def own_rows(self, whole: Tensor) -> Tensor:
        """Undo :meth:`all_rows`."""
        return whole

    def products(self) -> "Products | None":
        """Return products that are cheaper than reading dense blocks, if there are any."""
        return None

    def origin(self, weights: Tensor) -> Tensor:
        """Return a typical row, shape ``(G or 1, p)``, about which moments do not cancel."""
        if self.n_rows == 0:
            return weights.new_zeros(1, self.n_features)
        row = int((weights > 0).sum(0).argmax())
        return precise(self.read(slice(row, row + 1))[..., 0])

    def power_sums(self, weights: Tensor, origin: Tensor) -> Tensor:
        """Return weighted sums of ``x - origin`` and of its square, shape ``(2, G, p)``."""
        sums = weights.new_zeros(2, len(weights), self.n_features)
        for rows in row_slices(self.n_rows, origin.numel(), self.device):
            block = precise(self.read(rows)).mT - origin[:, None]
            share = weights[:, rows].reshape(len(block), len(weights) // len(block), -1)
            sums[0] += (share @ block).flatten(0, 1)
            sums[1] += (share @ block.square_()).flatten(0, 1)
        return sums


class Products(ABC):
    """Products with the whole raw matrix."""

    @abstractmethod
    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'`` for ``B`` of shape ``(r, p)``."""

    @abstractmethod
    def against(self, E: Tensor) -> Tensor:
        """Return ``E X`` for ``E`` of shape ``(r, n)``."""


class DenseProducts(Products):
    """Products with rows of shape ``(n, p)``."""

    def __init__(self, X: Tensor) -> None:
        self.X = X

    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'``."""
        return (self.X @ B.T).T

    def against(self, E: Tensor) -> Tensor:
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


def dense_tensor(X: Any, device: torch.device) -> Tensor:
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


def as_design(X: Any, device: torch.device | None = None) -> Design:
    """Wrap a tensor, an array, a sparse matrix or a memory map. A design passes through."""
    from torchvda.core.sparse import SparseDesign, is_sparse

    if isinstance(X, Design):
        return X
    if device is None:
        device = X.device if isinstance(X, Tensor) else torch.device("cpu")
    if not (is_sparse(X) or isinstance(X, np.memmap)):
        X = dense_tensor(X, device)
    if X.ndim != 2:
        raise InputError(f"X must have shape (samples, features), got {tuple(X.shape)}")
    if is_sparse(X):
        return SparseDesign(X, device)
    return DenseDesign(X) if isinstance(X, Tensor) else ChunkedDesign(X, device)
