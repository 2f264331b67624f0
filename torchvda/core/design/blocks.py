"""The two products of an iteration, on a block of rows."""

import torch
from torch import Tensor

from torchvda.core.design.base import Products

_REGISTERS, _COPIED_ELEMENTS = 16, 2_500_000


class Block:
    """Dense rows of G problems' columns.

    Args:
        values: Shape ``(G, m, rows)``.
        by_row: The same numbers from :func:`row_major`, or None.
    """

    def __init__(self, values: Tensor, by_row: Tensor | None = None) -> None:
        self.values, self.by_row = values, by_row

    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'``."""
        return torch.bmm(B, self.values)

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return ``E X``."""
        _, m, rows = self.values.shape
        if self.by_row is not None:
            return torch.bmm(E, self.by_row).narrow(2, 0, m)
        if rows > m > 500 and E.shape[1] < 8:
            return torch.bmm(self.values, E.mT).mT
        return torch.bmm(E, self.values.mT)


class TiledBlock(Block):
    """One problem's rows as a batch of tiles, which take the place of the problems' axis.

    BLAS shares a thin product badly between threads, but it does give each thread whole members
    of a batch.
    """

    def __init__(self, block: Block, count: int) -> None:
        by_row = None if block.by_row is None else tiles(block.by_row.mT, count).mT
        super().__init__(tiles(block.values, count), by_row)

    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'`` for each tile."""
        return torch.bmm(B.expand(len(self.values), -1, -1), self.values)

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return ``E X``, summed over the tiles."""
        return super().transpose_times(E).sum(0, keepdim=True)


def tiles(values: Tensor, count: int) -> Tensor:
    """View ``(1, ..., n)`` as ``(count, ..., rows)``. Neighbours overlap by ``n % count`` rows."""
    step, overlap = divmod(values.shape[-1], count)
    return values[0].unfold(-1, step + overlap, step).movedim(-2, 0)


def tiled_weights(weights: Tensor, count: int) -> Tensor:
    """Return the :func:`tiles` of row weights, in which a shared row counts once."""
    tiled = tiles(weights, count).clone()
    tiled[:-1, ..., weights.shape[-1] // count :] = 0
    return tiled


def row_major(values: Tensor) -> Tensor | None:
    """Return ``(G, m, n)`` stored as ``(G, n, m')`` with zeros beyond m, if that pays.

    On a CPU, BLAS is up to three times quicker on a thin product when neither factor has to be
    transposed and the rows fill whole vector registers.
    """
    G, m, n = values.shape
    width = -(-m // _REGISTERS) * _REGISTERS
    if not values.is_cpu or 5 * width > 8 * m or 4 * m > n or m * n > _COPIED_ELEMENTS:
        return None
    copy = values.new_zeros(G, n, width)
    copy.narrow(2, 0, m).copy_(values.mT)
    return copy


class ImplicitBlock(Block):
    """Products with the raw matrix; centring and scaling are folded into the other factor."""

    def __init__(
        self,
        products: Products,
        n_features: int,
        mean: Tensor,
        factor: Tensor,
        features: Tensor | None,
    ) -> None:
        self.products, self.n_features = products, n_features
        self.mean, self.factor = mean[:, None], factor[:, None]
        self.features = None if features is None else features[:, None]

    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'``."""
        slopes = B[..., 1:] * self.factor
        offset = B[..., :1] - (slopes * self.mean).sum(-1, keepdim=True)
        if self.features is not None:
            whole = B.new_zeros(*B.shape[:2], self.n_features)
            slopes = whole.scatter_add_(2, self.features.expand_as(slopes), slopes)
        fits = self.products.times(slopes.flatten(0, 1)).unflatten(0, B.shape[:2])
        return fits.contiguous().add_(offset)

    def transpose_times(self, E: Tensor) -> Tensor:
        """Return ``E X``."""
        raw = self.products.transpose_times(E.flatten(0, 1)).unflatten(0, E.shape[:2])
        if self.features is not None:
            raw = raw.gather(2, self.features.expand(-1, E.shape[1], -1))
        total = E.sum(-1, keepdim=True)
        return torch.cat([total, (raw - total * self.mean) * self.factor], -1)
