"""Columns that are standardized as they are read, so that X is never copied for each problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import (
    FEWEST_ROWS,
    Blocks,
    ClassColumns,
    Columns,
    HeldColumns,
    positions,
)
from torchvda.core.design.dense import DenseProducts
from torchvda.core.design.interface import NEAR_ZERO, Design, Products, row_slices

#: To multiply with whole rows of a mapped file is cheaper than to copy this share of them.
_COPIED_SHARE = 1 / 8


@dataclass(eq=False)
class StreamedColumns(Columns):
    """Columns that are read and standardized anew on each pass.

    Attributes:
        design: The raw matrix.
        mean: What to subtract from each feature, shape ``(G, m)``, in the design's dtype.
        factor: What to multiply it by, shape ``(G, m)``, in the dtype to compute in.
        features: The design's columns, shape ``(G, m)``; all of them if omitted.
        finite: Whether all of X is known to be finite. Only then may a product read the other
            columns too, and multiply them by zero.
    """

    design: Design
    mean: Tensor
    factor: Tensor
    features: Tensor | None = None
    finite: bool = False

    def __post_init__(self) -> None:
        self.count = len(self.mean)
        self.width = 1 + self.mean.shape[1]
        self.n_rows = self.design.n_rows
        self.device = self.design.device

    def read(self, rows: slice) -> Tensor:
        """Read and standardize the rows. They stay in the memory order that the design has."""
        if self.features is None or not self.design.n_features:
            raw = pad(self.design.read(rows).mT, (1, 0)).mT
        else:
            # Any feature can hold the place of the intercept.
            raw = self.design.read(rows, pad(self.features, (1, 0)))
        block = (raw - pad(self.mean, (1, 0))[..., None]).to(self.factor.dtype)
        block.mul_(pad(self.factor, (1, 0))[..., None])
        block[:, 0] = 1
        return block

    def held(self) -> Columns:
        """Return the columns in memory if they are affordable there, else as they are."""
        size = self.count * self.width * self.n_rows * self.factor.element_size()
        if size > self.design.held_bytes and not self.design.in_memory:
            return self
        blocks = list(row_slices(self.n_rows, self.count * self.width, self.device, FEWEST_ROWS))
        if len(blocks) == 1:
            return HeldColumns(self.read(blocks[0]))
        values = self.factor.new_empty(self.count, self.n_rows, self.width).mT
        for rows in blocks:
            values[..., rows] = self.read(rows)
        return HeldColumns(values)

    def select(self, index: Tensor) -> Columns:
        """Return the chosen columns, in memory if they are affordable there."""
        if index.shape[1] == 1:
            return self.streamed(index[:, 0]).held()
        used = index.new_zeros(self.count, self.width).scatter_(1, index.flatten(1), 1)
        used[:, 0] = 0
        shared = self.streamed(positions(used[:, 1:] > 0)).held()
        return ClassColumns(shared, used.cumsum(1).gather(1, index.flatten(1)).view_as(index))

    def streamed(self, index: Tensor) -> "StreamedColumns":
        """Return the columns at ``(G, m)``, to be read on each pass."""
        place = (index[:, 1:] - 1).clamp_min(0)
        factor = self.factor.gather(1, place) * (index[:, 1:] > 0)
        features = place if self.features is None else self.features.gather(1, place)
        return replace(self, mean=self.mean.gather(1, place), factor=factor, features=features)

    def take(self, problems: Tensor) -> Columns:
        """Return those problems' standardizations and matrices."""
        features = None if self.features is None else self.features[problems]
        mean, factor = self.mean[problems], self.factor[problems]
        return StreamedColumns(self.design.take(problems), mean, factor, features, self.finite)

    def blocks(self, per_row: int) -> Blocks:
        """Multiply with the raw rows where that is exact and cheap, else standardize blocks."""
        p = self.design.n_features
        sparse = self.design.products(self.features)
        is_dense, is_wide = (
            self.design.products() is None,
            self.count * self.width >= _COPIED_SHARE * p,
        )
        if sparse is not None:
            kind = _CentredProducts if self._near_zero else _SplitProducts
            yield slice(0, self.n_rows), kind(sparse, self)
        elif is_dense and self.finite and is_wide and self._near_zero:
            per_row = per_row if self.design.in_memory else max(per_row, p // 4)
            for rows in row_slices(self.n_rows, per_row, self.device, least=16):
                raw = self.design.read(rows).to(self.factor.dtype)
                yield rows, _CentredProducts(DenseProducts(raw), self)
        else:
            per_row = max(per_row, self.count * self.width)
            for rows in row_slices(self.n_rows, per_row, self.device, least=16):
                yield rows, DenseProducts(self.read(rows))

    def far_from_zero(self) -> Tensor:
        """Mark the features that must be centred before a product, shape ``(G, m)``."""
        return (self.mean * self.factor).abs() > NEAR_ZERO

    @cached_property
    def _near_zero(self) -> bool:
        return not self.far_from_zero().any()

    def for_many_passes(self) -> "StreamedColumns":
        """Return the same columns on one copy of X, near zero and in the dtype to compute in.

        All problems share the copy. None is made if X is like that already, or is not in memory.
        X must be finite.
        """
        if not self.design.in_memory:
            return replace(self, finite=True)
        matrices = len(self.design.read(slice(0, 0)))
        origin = None if self._near_zero else self.mean[:matrices].to(self.design.dtype)
        mean = self.mean if origin is None else self.mean - origin
        copy = self.design.shifted(origin, self.factor.dtype)
        return StreamedColumns(copy, mean.to(self.factor.dtype), self.factor, finite=True)


class _CentredProducts(Products):
    """Products with raw rows. Centring and scaling are folded into the other factor."""

    def __init__(self, raw: Products, columns: StreamedColumns) -> None:
        self.raw = raw
        self.n_features = columns.design.n_features
        self.factor = columns.factor[:, None]
        self.mean = columns.mean[:, None].to(self.factor)
        self.features = None if columns.features is None else columns.features[:, None]

    def times(self, B: Tensor) -> Tensor:
        slopes = B[..., 1:] * self.factor
        offset = B[..., :1] - (slopes * self.mean).sum(-1, keepdim=True)
        if self.features is not None:
            whole = B.new_zeros(*B.shape[:2], self.n_features)
            slopes = whole.scatter_add_(2, self.features.expand_as(slopes), slopes)
        return self.raw.times(slopes).contiguous().add_(offset)

    def transpose_times(self, E: Tensor) -> Tensor:
        raw = self.raw.transpose_times(E)
        if self.features is not None:
            raw = raw.gather(2, self.features.expand(-1, E.shape[1], -1))
        total = E.sum(-1, keepdim=True)
        centred = raw.addcmul_(total, self.mean, value=-1)
        return torch.cat([total, centred.mul_(self.factor)], -1)


class _SplitProducts(Products):
    """Products with a sparse X, of which the columns far from zero are read and centred first.

    Such a column has hardly any zeros, so it is no larger as a dense one.
    """

    def __init__(self, raw: Products, columns: StreamedColumns) -> None:
        far = columns.far_from_zero()
        self.near = _CentredProducts(raw, replace(columns, factor=columns.factor * ~far))
        index = positions(far)
        self.far, self.places = columns.streamed(index), index[:, None, 1:]

    def _far_blocks(self) -> Blocks:
        far = self.far
        for rows in row_slices(far.n_rows, far.count * far.width, far.device, FEWEST_ROWS):
            yield rows, DenseProducts(far.read(rows)[:, 1:])

    def times(self, B: Tensor) -> Tensor:
        fits, slopes = self.near.times(B), B.take_along_dim(self.places, 2)
        for rows, block in self._far_blocks():
            fits[..., rows] += block.times(slopes)
        return fits

    def transpose_times(self, E: Tensor) -> Tensor:
        sums = self.near.transpose_times(E)
        for rows, block in self._far_blocks():
            part = block.transpose_times(E[..., rows])
            sums.scatter_add_(2, self.places.expand_as(part), part)
        return sums


def standardized(
    design: Design, mean: Tensor, scale: Tensor, dtype: torch.dtype
) -> StreamedColumns:
    """Return all columns under each problem's ``mean`` and ``scale``, both of shape ``(G, p)``."""
    factor = torch.where(scale > 0, 1 / scale, 0).to(dtype)
    mean = mean.to(torch.promote_types(design.dtype, dtype))
    return StreamedColumns(design, mean.to(design.device), factor.to(design.device))
