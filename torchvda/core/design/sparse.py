"""A sparse design matrix. It is never centred or made dense as a whole."""

import warnings

import torch
from torch import Tensor

from torchvda.core.design.base import Design, Products
from torchvda.core.design.dense import dense_tensor
from torchvda.core.precision import precise
from torchvda.core.types import Matrix


def is_sparse(X: Matrix) -> bool:
    """Tell whether X is a torch or SciPy sparse matrix, without importing SciPy."""
    return X.layout != torch.strided if isinstance(X, Tensor) else hasattr(X, "tocoo")


def _compressed(entries: Tensor) -> Tensor:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse CSR tensor support is in beta")
        return entries.coalesce().to_sparse_csr()


class SparseDesign(Design, Products):
    """Holds the matrix by rows and by columns, so that both products stream through memory."""

    def __init__(self, X: Matrix, device: torch.device) -> None:
        if isinstance(X, Tensor):
            entries = X.detach().to_sparse_coo().coalesce()
            where, values = entries.indices(), entries.values()
        else:
            listed = X.tocoo()
            where = torch.stack([torch.tensor(i, device="cpu") for i in (listed.row, listed.col)])
            values = listed.data
        values = dense_tensor(values, device)
        entries = torch.sparse_coo_tensor(
            where.to(device, torch.long), values, X.shape, device=device, check_invariants=False
        )
        self.by_row, self.by_column = _compressed(entries), _compressed(entries.t())
        self.n_rows, self.n_features = X.shape
        self.device, self.dtype = device, values.dtype

    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Spread the block's entries into zeros."""
        starts = self.by_row.crow_indices()[rows.start : rows.stop + 1]
        entries = slice(*starts[[0, -1]].tolist())
        row = torch.repeat_interleave(starts.diff())
        column, values = self.by_row.col_indices()[entries], self.by_row.values()[entries]
        if index is None:
            block = values.new_zeros(self.n_features, len(starts) - 1)
            return block.index_put_((column, row), values)[None]
        wanted, place = index.unique(return_inverse=True)
        # Entries of other columns land in a spare last row.
        slot = index.new_full((self.n_features,), len(wanted))
        slot[wanted] = torch.arange(len(wanted), device=self.device)
        block = values.new_zeros(len(wanted) + 1, len(starts) - 1)
        return block.index_put_((slot[column], row), values)[place]

    def products(self) -> Products:
        """Return the sparse products."""
        return self

    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'``."""
        return (self.by_row @ B.T.contiguous().to(self.dtype)).T.to(B.dtype)

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return ``E X``."""
        return (self.by_column @ E.T.contiguous().to(self.dtype)).T.to(E.dtype)

    def origin(self, weights: Tensor) -> Tensor:
        """Return zeros, which keep the matrix sparse."""
        return weights.new_zeros(1, self.n_features)

    def power_sums(self, weights: Tensor, origin: Tensor) -> Tensor:
        """Sum over the stored entries; the origin is zero."""
        matrix = precise(self.by_column)
        return torch.stack([(power @ weights.T).T for power in (matrix, matrix * matrix)])
