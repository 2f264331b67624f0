"""A sparse design matrix. It is never copied, sorted, centred or made dense as a whole."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvda.core.design.compressed import (
    csr,
    entry_blocks,
    is_stored,
    row_range,
    transposed,
    without_repeats,
)
from torchvda.core.design.dense import dense_tensor
from torchvda.core.design.interface import Design, Products, row_slices
from torchvda.core.precision import precise
from torchvda.core.threads import in_threads
from torchvda.core.types import Matrix

_Result = TypeVar("_Result")
_HOST = torch.device("cpu")
#: A product takes this many dense columns at a time, which then stay in the cache.
_PANEL = 64
#: A function is applied to this many entries at a time: in the cache, and on the calling thread.
_CACHED_ENTRIES = 2**15


def is_sparse(X: Matrix) -> bool:
    """Tell whether X is a torch or SciPy sparse matrix, without importing SciPy."""
    return X.layout != torch.strided if isinstance(X, Tensor) else hasattr(X, "tocoo")


def _lines(X: Matrix) -> tuple[Matrix, bool]:
    """Return X or else its transpose as a CSR matrix on the host, and whether it is X."""
    if is_stored(X):
        return X, True
    if not isinstance(X, Tensor):
        X = X if X.format in ("csr", "csc") else X.tocsr()
        by_row, arrays = X.format == "csr", (X.data, X.indices, X.indptr)
    else:
        X = X.detach().cpu()
        if not (by_row := X.layout != torch.sparse_csc):
            X = X.t()
        elif X.layout != torch.sparse_csr:
            from scipy.sparse import coo_array

            X = X.to_sparse_coo().coalesce()
            entries = dense_tensor(X.values(), _HOST).numpy(), tuple(X.indices().numpy())
            return _lines(coo_array(entries, shape=X.shape))
        values = dense_tensor(X.values(), _HOST)
        arrays = values.numpy(), X.col_indices().numpy(), X.crow_indices().numpy()
        return csr(*arrays, X.shape[1]), by_row
    return csr(*arrays, X.shape[by_row]), by_row


class SparseDesign(Design, Products):
    """Reads the user's CSR or CSC arrays on the host, in blocks of *lines*: rows or columns.

    Picking columns out of rows takes a pass over all entries. So the columns that have been asked
    for are kept as dense ones, up to ``held_bytes``.
    """

    def __init__(self, X: Matrix, device: torch.device) -> None:
        self.device = device
        self.lines, self.by_row = _lines(X)
        self.n_rows, self.n_features = X.shape
        self.dtype = dense_tensor(np.zeros(0, self.lines.dtype), device).dtype
        self.held_bytes = max(self.held_bytes, self.lines.nnz)
        self._map: tuple[Callable[[Tensor, Tensor], Tensor], Tensor] | None = None
        self._mapped: dict[tuple[int, Any], NDArray[Any]] = {}
        self._kept: dict[int, NDArray[Any]] = {}

    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Spread the block's entries into zeros."""
        if index is None:
            block = dense_tensor(self._rows(rows).toarray(), _HOST).T[None]
        elif not self._can_keep(index):
            wanted, place = index.cpu().unique(return_inverse=True)
            block = dense_tensor(self._rows(rows)[:, wanted.numpy()].toarray(), _HOST).T[place]
        else:
            self._keep(columns := index.flatten().tolist())
            count = len(range(self.n_rows)[rows])
            values = np.array([self._kept[j][rows] for j in columns], self.lines.dtype)
            block = dense_tensor(values, _HOST).view(*index.shape, count)
        if self._map is not None:
            function, by = self._map
            block = function(block, (by[None] if index is None else by[index.cpu()])[..., None])
        return dense_tensor(block, self.device)

    def _rows(self, rows: slice) -> Matrix:
        return row_range(self.lines, rows) if self.by_row else transposed(self.lines[:, rows])

    def _can_keep(self, index: Tensor) -> bool:
        return len(index.cpu().unique()) <= self._room

    @property
    def _room(self) -> int:
        return int(self.held_bytes // max(self.n_rows * self.lines.dtype.itemsize, 1))

    def _keep(self, columns: list[int]) -> None:
        """Have these columns at hand, at the cost of one pass for all that are new."""
        if not (new := sorted(set(columns) - self._kept.keys())):
            return
        if len(self._kept) + len(new) > self._room:
            for column in self._kept.keys() - set(columns):
                del self._kept[column]
        if self.by_row:
            values = np.empty((len(new), self.n_rows), self.lines.dtype)

            def gather(item: tuple[slice, Matrix]) -> None:
                values[:, item[0]] = item[1][:, new].toarray().T

            list(in_threads(gather, entry_blocks(self.lines)))
        else:
            values = self.lines[new].toarray()
        # Copies, so that each can be freed alone.
        self._kept.update(zip(new, map(np.copy, values), strict=True))

    def products(self, index: Tensor | None = None) -> Products | None:
        """Return the sparse products, unless those with dense columns are quicker."""
        return None if index is not None and self._can_keep(index) else self

    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'``."""
        return self._product(B, along_lines=self.by_row)[0]

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return ``E X``."""
        return self._product(E, along_lines=not self.by_row)[0]

    def _product(self, dense: Tensor, along_lines: bool, powers: tuple[int, ...] = (1,)) -> Tensor:
        """Multiply each row of ``dense`` with each line, or else take its sums of the lines.

        One pass gives a product for each of these powers of the entries.
        """
        factor = dense.flatten(0, -2).cpu().numpy()
        panels = [slice(start, start + _PANEL) for start in range(0, len(factor), _PANEL)]
        whole = [np.ascontiguousarray(factor[panel].T) for panel in panels] if along_lines else []

        def multiply(lines: slice, block: Matrix) -> tuple[slice, list[NDArray[Any]]]:
            entries, parts = block.data, []
            for power in powers:
                block.data = entries if power == 1 else entries**power
                if along_lines:
                    parts += [block @ part for part in whole]
                else:
                    parts += [transposed(block) @ factor[panel, lines].T for panel in panels]
            return lines if along_lines else slice(None), parts

        length = self.lines.shape[not along_lines]
        widths = [len(factor[panel]) for _ in powers for panel in panels]
        totals = [np.zeros((length, width), factor.dtype) for width in widths]
        for lines, parts in self._each(multiply, factor.dtype, linear=powers == (1,)):
            for total, part in zip(totals, parts, strict=True):
                total[lines] += part
        product = torch.cat([torch.from_numpy(total).T for total in totals])
        return product.to(dense.device).unflatten(0, (len(powers), *dense.shape[:-1]))

    def _each(
        self, work: Callable[[slice, Matrix], _Result], dtype: Any, linear: bool
    ) -> Iterator[_Result]:
        """Work on each block of lines, with its entries in ``dtype`` and on the design's scale."""

        def prepared(item: tuple[slice, Matrix]) -> _Result:
            lines, block = item
            block = block if linear and self._map is None else without_repeats(block)
            block.data = block.data.astype(dtype, copy=False)
            if self._map is not None:
                block.data = self._mapped_entries(lines, block)
            return work(lines, block)

        return in_threads(prepared, entry_blocks(self.lines))

    def _mapped_entries(self, lines: slice, block: Matrix) -> NDArray[Any]:
        """Return a block's entries on the design's scale. Those of a small matrix are kept."""
        assert self._map is not None
        if (key := (lines.start, block.dtype)) in self._mapped:
            return self._mapped[key]
        function, by = self._map
        values = self._by_entry(by.numpy().astype(block.dtype), lines, block)
        entries = dense_tensor(block.data, _HOST).split(_CACHED_ENTRIES)
        for x, own in zip(entries, torch.from_numpy(values).split(_CACHED_ENTRIES), strict=True):
            own.copy_(function(x, own))
        if self.lines.nnz * values.itemsize <= Design.held_bytes // 2:
            self._mapped[key] = values
        return values

    def _by_entry(self, by_column: NDArray[Any], lines: slice, block: Matrix) -> NDArray[Any]:
        if self.by_row:
            return by_column.take(block.indices)
        return by_column[lines].repeat(np.diff(block.indptr))

    def extremes(self) -> tuple[Tensor, Tensor]:
        """Look at the stored entries, and at zero where a column has fewer than all."""
        p, dtype = self.n_features, np.float32 if self.dtype == torch.float32 else np.float64

        def measure(lines: slice, block: Matrix) -> NDArray[Any]:
            columns = block.indices if self.by_row else self._by_entry(np.arange(p), lines, block)
            columns, ends = columns.astype(np.intp), np.full((2, p), np.inf, dtype)
            with np.errstate(invalid="ignore"):
                np.minimum.at(ends[0], columns, block.data)
                np.minimum.at(ends[1], columns, -block.data)
            return np.vstack([ends, np.bincount(columns, minlength=p)])

        ends, counts = np.full((2, p), np.inf), np.zeros(p)
        for part in self._each(measure, dtype, linear=False):
            ends, counts = np.minimum(ends, part[:2]), counts + part[2]
        ends = np.where(counts < self.n_rows, ends.clip(max=0), ends)
        least, negated = dense_tensor(ends.astype(dtype), self.device)
        return least, -negated

    def mapped(self, function: Callable[[Tensor, Tensor], Tensor], by: Tensor) -> Design:
        """Change the entries as they are read."""
        other = copy(self)
        other._map, other._mapped = (function, by.cpu()), {}
        return other

    def origin(self, weights: Tensor) -> Tensor:
        """Return zeros, which keep the matrix sparse."""
        return weights.new_zeros(1, self.n_features)

    def power_sums(self, weights: Tensor, origin: Tensor) -> Tensor:
        """Sum over the stored entries. Columns with another origin than zero are read densely."""
        sums = self._product(weights, not self.by_row, (1, 2))
        if not len(shifted := origin.any(0).nonzero()[:, 0]):
            return sums
        sums[..., shifted] = 0
        for rows in row_slices(self.n_rows, len(weights) * len(shifted), origin.device):
            block = precise(self.read(rows, shifted[None])) - origin[:, shifted, None]
            powers = torch.stack([block, block.square()])
            sums[..., shifted] += (powers @ weights[:, rows, None])[..., 0]
        return sums
