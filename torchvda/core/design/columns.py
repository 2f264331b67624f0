"""Standardized columns of a design matrix, as the solver multiplies with them.

Position 0 is the intercept's column of ones and feature j is at position ``j + 1``. An index of
positions starts with 0; any later 0 is padding and reads as a column of zeros, as a constant
feature does. The leading axis runs over problems and the last over rows.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

import torch
from torch import Tensor

from torchvda.core.design.base import Design, Products, row_slices
from torchvda.core.design.blocks import Block, ImplicitBlock, row_major
from torchvda.core.design.dense import DenseProducts

#: The width of the strips in which a Gram matrix is computed.
_STRIP = 96
#: Centring after a product loses digits where a mean is more standard deviations than this.
_NEAR_ZERO = 16


class Columns(ABC):
    """For each of G problems, ``width`` columns of ``n_rows`` rows."""

    count: int
    width: int
    n_rows: int
    device: torch.device

    @abstractmethod
    def read(self, rows: slice) -> Tensor:
        """Return a dense block, shape ``(G, width, rows)``."""

    @abstractmethod
    def select(self, index: Tensor) -> "Columns":
        """Return each problem's chosen positions, given as shape ``(G, m)``."""

    @abstractmethod
    def take(self, problems: Tensor) -> "Columns":
        """Return the columns of some of the problems."""

    def blocks(self, per_row: int) -> Iterator[tuple[slice, Block]]:
        """Yield blocks of rows, sized for a caller who makes ``per_row`` numbers for each row."""
        for rows in row_slices(self.n_rows, per_row, self.device, least=256):
            yield rows, Block(self.read(rows))

    @abstractmethod
    def quick_blocks(self, per_row: int) -> Iterable[tuple[slice, Block]]:
        """Return :meth:`blocks` of finite data, arranged for repeated products."""

    def times(self, B: Tensor) -> Tensor:
        """Return the fits ``(G, r, n)`` of coefficients ``(G, r, width)``."""
        fits = B.new_empty(*B.shape[:2], self.n_rows)
        for rows, block in self.blocks(B.shape[0] * B.shape[1]):
            fits[..., rows] = block.times(B)
        return fits

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return the columns' inner products ``(G, r, width)`` with ``E`` of ``(G, r, n)``."""
        total = E.new_zeros(*E.shape[:2], self.width)
        for rows, block in self.blocks(E.shape[0] * E.shape[1]):
            total += block.transpose_times(E[..., rows])
        return total

    def gram(self, weights: Tensor) -> Tensor:
        """Return ``X' diag(w) X`` as ``(G, S, width, width)`` for weights ``(G, S, n)``."""
        (G, S, _), m = weights.shape, self.width
        total = weights.new_zeros(G, S, m, m)
        # A large one is computed in strips, up to the diagonal only.
        count = max(1, m // _STRIP)
        strips = [(m * i // count, m * (i + 1) // count) for i in range(count)]
        for rows in row_slices(self.n_rows, G * S * m, self.device, least=256):
            X = self.read(rows)
            for first, end in strips:
                weighted = (X[:, None, first:end] * weights[:, :, None, rows]).flatten(1, 2)
                total[:, :, first:end, :end] += (weighted @ X[:, :end].mT).view(G, S, -1, end)
        for first, end in strips[1:]:
            total[:, :, :first, first:end] = total[:, :, first:end, :first].mT
        return total


def is_column(index: Tensor) -> Tensor:
    """Tell the intercept and the features in an index of positions from its padding."""
    real = index > 0
    real[..., 0] = True
    return real


class HeldColumns(Columns):
    """Columns in memory, shape ``(G, width, n)``."""

    def __init__(self, values: Tensor, by_row: Tensor | None = None) -> None:
        self.values, self.by_row, self.device = values, by_row, values.device
        self.count, self.width, self.n_rows = values.shape

    def read(self, rows: slice) -> Tensor:
        """Return a view."""
        return self.values if rows.stop - rows.start == self.n_rows else self.values[..., rows]

    def select(self, index: Tensor) -> Columns:
        """Copy the chosen columns."""
        offset = torch.arange(self.count, device=self.device)[:, None] * self.width
        chosen = self.values.flatten(0, 1).index_select(0, (index + offset).flatten())
        return HeldColumns(chosen.unflatten(0, index.shape).mul_(is_column(index)[..., None]))

    def take(self, problems: Tensor) -> Columns:
        """Copy those problems' columns."""
        by_row = None if self.by_row is None else self.by_row.index_select(0, problems)
        return HeldColumns(self.values.index_select(0, problems), by_row)

    def quick_blocks(self, per_row: int) -> list[tuple[slice, Block]]:
        """Return blocks for repeated use, with a second copy of small columns in row order."""
        if self.by_row is None:
            self.by_row = row_major(self.values)
        return [
            (rows, Block(self.read(rows), None if self.by_row is None else self.by_row[:, rows]))
            for rows in row_slices(self.n_rows, per_row, self.device, least=256)
        ]


class StreamedColumns(Columns):
    """Columns that are read and standardized anew on each pass.

    Args:
        design: The raw matrix.
        mean: What to subtract from each feature, shape ``(G, m)``, in the design's dtype.
        factor: What to multiply it by, shape ``(G, m)``, in the dtype to compute in.
        features: The design's columns, shape ``(G, m)``; all of them if omitted.
    """

    def __init__(
        self, design: Design, mean: Tensor, factor: Tensor, features: Tensor | None = None
    ) -> None:
        self.design, self.mean, self.factor, self.features = design, mean, factor, features
        self.count, self.width = len(mean), 1 + mean.shape[1]
        self.n_rows, self.device = design.n_rows, design.device

    def read(self, rows: slice) -> Tensor:
        """Read and standardize the rows, in the memory order that the design has."""
        block = self.factor.new_empty(self.count, rows.stop - rows.start, self.width).mT
        self._fill(block, rows)
        return block

    def _fill(self, block: Tensor, rows: slice) -> None:
        block[:, 0] = 1
        slopes = block[:, 1:]
        torch.sub(self.design.read(rows, self.features), self.mean[..., None], out=slopes)
        slopes.mul_(self.factor[..., None])

    def held(self) -> Columns:
        """Return the columns in memory if they are affordable there, else as they are."""
        size = self.count * self.width * self.n_rows * self.factor.element_size()
        if size > self.design.held_bytes and not self.design.in_memory:
            return self
        values = self.factor.new_empty(self.count, self.width, self.n_rows)
        for rows in row_slices(self.n_rows, self.count * self.width, self.device, least=256):
            self._fill(values[..., rows], rows)
        return HeldColumns(values)

    def streamed(self, index: Tensor) -> "StreamedColumns":
        """Return the chosen positions, to be read on each pass."""
        place = (index[:, 1:] - 1).clamp_min(0)
        factor = self.factor.gather(1, place) * (index[:, 1:] > 0)
        features = place if self.features is None else self.features.gather(1, place)
        return StreamedColumns(self.design, self.mean.gather(1, place), factor, features)

    def select(self, index: Tensor) -> Columns:
        """Return the chosen positions, in memory if they are affordable there."""
        return self.streamed(index).held()

    def take(self, problems: Tensor) -> Columns:
        """Return those problems' standardizations of the shared design."""
        features = None if self.features is None else self.features[problems]
        return StreamedColumns(self.design, self.mean[problems], self.factor[problems], features)

    def blocks(self, per_row: int) -> Iterator[tuple[slice, Block]]:
        """Yield one block for a sparse matrix, else blocks small enough to standardize."""
        products = self.design.products()
        if products is not None:
            yield slice(0, self.n_rows), self._implicit(products)
            return
        per_row = max(per_row, self.count * self.width)
        for rows in row_slices(self.n_rows, per_row, self.device, least=16):
            yield rows, Block(self.read(rows))

    def quick_blocks(self, per_row: int) -> Iterator[tuple[slice, Block]]:
        """Multiply with the stored rows as they are, where that is cheaper than copying some."""
        p = self.design.n_features
        if self.design.products() or 8 * self.count * self.width < p or not self._near_zero:
            yield from self.blocks(per_row)
            return
        for rows in row_slices(self.n_rows, max(per_row, p // 4), self.device, least=16):
            raw = self.design.read(rows)[0].T.to(self.factor.dtype)
            yield rows, self._implicit(DenseProducts(raw))

    @cached_property
    def _near_zero(self) -> bool:
        return bool((self.mean * self.factor).abs().le(_NEAR_ZERO).all())

    def _implicit(self, products: Products) -> Block:
        moments = self.mean.to(self.factor), self.factor
        return ImplicitBlock(products, self.design.n_features, *moments, self.features)


def standardized(
    design: Design, mean: Tensor, scale: Tensor, dtype: torch.dtype
) -> StreamedColumns:
    """Return all columns under each problem's ``mean`` and ``scale``, both of shape ``(G, p)``."""
    factor = torch.where(scale > 0, 1 / scale, 0).to(dtype)
    mean = mean.to(torch.promote_types(design.dtype, dtype))
    return StreamedColumns(design, mean.to(design.device), factor.to(design.device))
