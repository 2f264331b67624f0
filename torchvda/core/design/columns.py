"""Standardized columns of a design matrix, as the solver multiplies with them.

Position 0 is the intercept's column of ones and feature j is at position ``j + 1``. An index of
positions starts with 0; any later 0 is padding and reads as a column of zeros, as a constant
feature does. The leading axis runs over problems and the last over rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from torchvda.core.design.dense import DenseProducts
from torchvda.core.design.interface import Products, row_slices
from torchvda.core.errors import ignoring_warnings

#: A large Gram matrix is computed in strips of this width, up to the diagonal only.
_STRIP = 96
#: Fewer rows than this in a block would make its products slow.
FEWEST_ROWS = 256
#: From this many classes on, a CPU multiplies with their columns faster than it gathers them.
_MANY_SUPPORTS = 16

Blocks = Iterable[tuple[slice, Products]]


def is_column(index: Tensor) -> Tensor:
    """Tell the intercept and the features in an index of positions from its padding."""
    real = index > 0
    real[..., 0] = True
    return real


def positions(mask: Tensor, count: int | None = None) -> Tensor:
    """Return the index of the intercept and of the features marked in ``mask``, ``(..., p)``.

    A caller who knows that no more than ``count`` are marked saves a wait for the device.
    """
    width = 1 + (int(mask.sum(-1).max()) if count is None else count)
    places = torch.arange(1, 1 + mask.shape[-1], device=mask.device)
    index = places.new_zeros(*mask.shape[:-1], width)
    return index.scatter_(-1, mask.cumsum(-1) * mask, places * mask)


class Columns(ABC):
    """For each of ``count`` problems, ``supports`` sets of ``width`` columns."""

    count: int
    width: int
    n_rows: int
    device: torch.device
    supports = 1

    @abstractmethod
    def read(self, rows: slice) -> Tensor:
        """Return a dense block, shape ``(G * J, width, rows)``."""

    @abstractmethod
    def select(self, index: Tensor) -> "Columns":
        """Return some of the columns, whose places are given as shape ``(G, J, m)``."""

    @abstractmethod
    def take(self, problems: Tensor) -> "Columns":
        """Return the columns of some of the problems."""

    def features_at(self, rows: Tensor) -> Tensor:
        """Return the first problem's features in some ascending rows, one row each."""
        parts = []
        for block in row_slices(self.n_rows, self.width, self.device):
            inside = rows[(rows >= block.start) & (rows < block.stop)]
            if len(inside):
                parts.append(self.read(block)[0, 1:].T[inside - block.start])
        return torch.cat(parts)

    def held(self) -> "Columns":
        """Return the same columns, in memory if they are affordable there."""
        return self

    def by_column(self) -> "Columns":
        """Return the same columns, stored so that each is quick to copy."""
        return self

    def blocks(self, per_row: int) -> Blocks:
        """Return blocks of rows, sized for a caller who makes ``per_row`` numbers for each row."""
        for rows in row_slices(self.n_rows, per_row, self.device, FEWEST_ROWS):
            yield rows, DenseProducts(self.read(rows))

    def times(self, B: Tensor) -> Tensor:
        """Return the fits ``(G, r, n)`` of coefficients ``(G, r, width)``."""
        fits = B.new_empty(*B.shape[:2], self.n_rows)
        for rows, block in self.blocks(B.shape[0] * B.shape[1]):
            fits[..., rows] = block.times(B)
        return fits

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return the columns' inner products ``(G, r, width)`` with ``E`` of ``(G, r, n)``."""
        total = None
        for rows, block in self.blocks(0):
            part = block.transpose_times(E[..., rows])
            total = part if total is None else total.add_(part)
        assert total is not None
        return total

    def gram(self, weights: Tensor) -> Tensor:
        """Return ``X' diag(w) X`` as ``(G, S, J, m, m)`` for weights ``(G, S, J or 1, n)``."""
        G, J, m = self.count, self.supports, self.width
        S = weights.shape[1]
        by_support = weights.transpose(1, 2).unsqueeze(3)
        count = max(1, m // _STRIP)
        strips = [(m * i // count, m * (i + 1) // count) for i in range(count)]
        total = weights.new_zeros(G, J, S, m, m)
        for rows in row_slices(self.n_rows, G * J * S * m, self.device, FEWEST_ROWS):
            # Many weighted copies are stacked, which is free only if each column is contiguous.
            block = self.read(rows).contiguous() if S > 1 else self.read(rows)
            block = block.unflatten(0, (G, J))
            # A few problems at a time, so that those copies stay in the cache.
            for some in row_slices(G, S * block[0].numel(), self.device):
                X = block[some]
                for first, end in strips:
                    weighted = X[:, :, None, first:end] * by_support[some, ..., rows]
                    product = weighted.flatten(2, 3) @ X[:, :, :end].mT
                    total[some, :, :, first:end, :end] += product.unflatten(2, (S, -1))
        for first, end in strips[1:]:
            total[..., :first, first:end] = total[..., first:end, :first].mT
        return total.transpose(1, 2)


class HeldColumns(Columns):
    """Columns in memory, shape ``(G, width, n)``."""

    def __init__(self, values: Tensor) -> None:
        self.values = values
        self.device = values.device
        self.count, self.width, self.n_rows = values.shape

    def read(self, rows: slice) -> Tensor:
        """Return a view."""
        return self.values if rows.stop - rows.start == self.n_rows else self.values[..., rows]

    def select(self, index: Tensor) -> Columns:
        """Copy the chosen columns."""
        if index.shape[1] > 1:
            return ClassColumns(self, index)
        chosen = self.values.mT.gather(2, index.expand(-1, self.n_rows, -1))
        return HeldColumns(chosen.mul_(is_column(index).to(chosen.dtype)).mT)

    def take(self, problems: Tensor) -> Columns:
        """Copy those problems' columns."""
        return HeldColumns(self.values.mT.index_select(0, problems).mT)

    def by_column(self) -> Columns:
        """Return the same columns, each of them contiguous."""
        if self.values.is_contiguous():
            return self
        # Block by block, a large transposition takes a quarter of the time.
        values = self.values.new_empty(self.values.shape)
        for rows in row_slices(self.n_rows, self.count * self.width, self.device, FEWEST_ROWS):
            values[..., rows] = self.values[..., rows]
        return HeldColumns(values)


class ClassColumns(Columns):
    """Each class has columns of its own, which are gathered from shared ones as they are read.

    Args:
        shared: Every column that some class uses.
        index: Each class's places among those, shape ``(G, J, m)``.
    """

    def __init__(self, shared: Columns, index: Tensor) -> None:
        self.shared = shared.by_column()
        self.index = index
        self.count, self.supports, self.width = index.shape
        self.n_rows = shared.n_rows
        self.device = shared.device
        first = torch.arange(self.count, device=self.device).view(-1, 1, 1) * shared.width
        self._places = (index + first).flatten()
        real = is_column(index).flatten(0, 1)[..., None]
        self._real = None if real.all() else real

    def read(self, rows: slice) -> Tensor:
        """Gather the block."""
        block = self.shared.read(rows).flatten(0, 1).index_select(0, self._places)
        block = block.unflatten(0, (-1, self.width))
        return block if self._real is None else block.mul_(self._real)

    def select(self, index: Tensor) -> Columns:
        """Return some of each class's columns."""
        return ClassColumns(self.shared, self.index.take_along_dim(index, 2))

    def take(self, problems: Tensor) -> Columns:
        """Return those problems' columns."""
        return ClassColumns(self.shared.take(problems), self.index[problems])

    def blocks(self, per_row: int) -> Blocks:
        """Return blocks in which class j's coefficients meet only class j's columns."""
        many = self.supports >= _MANY_SUPPORTS and self.width <= self.shared.width
        if many and self.n_rows and self.device.type == "cpu":
            places, real = self._places.view_as(self.index), is_column(self.index)
            for rows in row_slices(self.n_rows, per_row, self.device, FEWEST_ROWS):
                yield rows, _IndexedProducts(self.shared.read(rows).flatten(0, 1), places, real)
            return
        per_row = max(per_row, self.index.numel())
        for rows in row_slices(self.n_rows, per_row, self.device, FEWEST_ROWS):
            yield rows, _ClassProducts(self.read(rows), self.supports)


class _IndexedProducts(Products):
    """The same as :class:`_ClassProducts`, as sparse products with the shared columns.

    With 1,000 classes they take a fifth of the time.

    Args:
        values: The shared columns, shape ``(G * width, rows)``.
        places: Each class's places among them, shape ``(G, J, m)``.
        real: Which of those are not padding.
    """

    def __init__(self, values: Tensor, places: Tensor, real: Tensor) -> None:
        self.values = values if values.stride(1) == 1 else values.contiguous()
        self.places, self.real = places, real

    def _stacked(self, count: int) -> tuple[Tensor, Tensor]:
        """Return the places and their mask for a factor of ``count = S * J`` rows."""
        sizes = count // self.places.shape[1]
        return self.places.repeat(1, sizes, 1), self.real.repeat(1, sizes, 1)

    def times(self, B: Tensor) -> Tensor:
        places, real = self._stacked(B.shape[1])
        slopes = (B * real).flatten(0, 1)
        fits = embedding_bag(
            places.flatten(0, 1), self.values, mode="sum", per_sample_weights=slopes
        )
        return fits.unflatten(0, B.shape[:2])

    def transpose_times(self, E: Tensor) -> Tensor:
        places, real = self._stacked(E.shape[1])
        starts = torch.arange(0, places.numel() + 1, places.shape[2], device=E.device)
        entries = starts, places.flatten(), E.new_zeros(places.numel())
        shape = len(starts) - 1, len(self.values)
        with ignoring_warnings("Sparse CSR tensor support is in beta"):
            wanted = torch.sparse_csr_tensor(
                *entries, shape, device=E.device, check_invariants=False
            )
        products = torch.sparse.sampled_addmm(wanted, E.flatten(0, 1), self.values.T)
        return products.values().view_as(places) * real


class _ClassProducts(Products):
    """Products with a block ``(G * J, m, rows)``. The other factor has ``S * J`` rows."""

    def __init__(self, values: Tensor, supports: int) -> None:
        self.values = values
        self.supports = supports

    def times(self, B: Tensor) -> Tensor:
        return self._by_class(B, self.values)

    def transpose_times(self, E: Tensor) -> Tensor:
        return self._by_class(E, self.values.mT)

    def _by_class(self, left: Tensor, right: Tensor) -> Tensor:
        by_class = left.unflatten(1, (-1, self.supports)).transpose(1, 2).flatten(0, 1)
        product = torch.bmm(by_class, right).unflatten(0, (len(left), self.supports))
        return product.transpose(1, 2).flatten(1, 2)
