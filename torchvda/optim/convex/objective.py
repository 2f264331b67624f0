"""The objective and its derivatives, for many coefficient matrices on shared columns."""

from collections import Counter
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.base import Design
from torchvda.core.design.blocks import Block, TiledBlock, tiled_weights, tiles
from torchvda.core.design.columns import Columns, HeldColumns
from torchvda.core.loss import excess_length, mean_curvature
from torchvda.core.precision import like, precise
from torchvda.optim.problem import Problems

#: Rows inside the dead zone may leave it, so they keep this share of the mean curvature.
_SLACK = 0.1
#: The fewest rows that are worth a thread of their own.
_TILE_ROWS = 512

_Rows = tuple[Block, Tensor, Tensor]


@dataclass(frozen=True)
class Data:
    """What the objectives of G problems are made of; shapes as in :class:`Problems`."""

    design: Design
    columns: Columns
    targets: Tensor
    weights: Tensor
    radius: Tensor
    penalty: Tensor
    total_rows: int

    @classmethod
    def of(cls, problems: Problems, columns: Columns) -> "Data":
        """Return the problems' data on some of their columns."""
        p = problems
        return cls(p.design, columns, p.targets, p.weights, p.radius, p.penalty, p.total_rows)

    def take(self, problems: Tensor, columns: Columns | None = None) -> "Data":
        """Return the data of some problems, on their own columns or on others."""
        columns = self.columns.take(problems) if columns is None else columns
        targets = self.targets if len(self.targets) == 1 else self.targets[problems]
        weights, radius, penalty = (t[problems] for t in (self.weights, self.radius, self.penalty))
        return Data(self.design, columns, targets, weights, radius, penalty, self.total_rows)


class Objective:
    """Risk plus ridge penalty of P coefficient matrices, each flattened to ``(1, q * m)``.

    The matrices of one problem are stacked, so that an evaluation is two large products.

    Args:
        data: The problems.
        owners: The problem that each matrix belongs to, in ascending order.
        inverse: The inverse metric, zero outside each support, shape ``(P * supports, m, m)``.
            Shape ``(P * supports, 1, m)`` holds a diagonal one.
    """

    def __init__(self, data: Data, owners: list[int], inverse: Tensor | None = None) -> None:
        counts = Counter(owners)
        as_index = data.weights.new_empty(0, dtype=torch.long).new_tensor
        if len(counts) < len(data.weights):
            data = data.take(as_index(list(counts)))
        renumbered = {owner: g for g, owner in enumerate(counts)}
        self.data, self.inverse = data, inverse
        self.owners = [renumbered[owner] for owner in owners]
        self.G, self.S = len(counts), max(counts.values())
        self.q, self.m = data.targets.shape[1], data.columns.width
        #: Where each matrix goes in the G x S grid, if it is not full.
        self.slots = None
        if len(owners) != self.G * self.S:
            slots = [
                g * self.S + s for g, count in enumerate(counts.values()) for s in range(count)
            ]
            self.slots = as_index(slots)
        ridge = pad(data.penalty.expand(-1, self.q, self.m - 1), (1, 0)).view(self.G, 1, -1)
        self.ridge = ridge if self.G == 1 else ridge[as_index(self.owners)]
        self._views: list[_Rows] = []

    @property
    def cost(self) -> int:
        """Roughly how many numbers one matrix's evaluation touches."""
        return self.q * self.m * (self.data.total_rows // 8 + 32)

    def take(self, problems: list[int]) -> Self:
        """Return the objectives of some matrices."""
        inverse = self.inverse
        if inverse is not None:
            by_matrix = inverse.unflatten(0, (len(self.owners), -1))
            inverse = by_matrix[problems].flatten(0, 1)
        return type(self)(self.data, [self.owners[i] for i in problems], inverse)

    def with_inverse(self, inverse: Tensor) -> Self:
        """Return the same objectives under another metric."""
        other = copy(self)
        other.inverse = like(inverse, self.ridge)
        return other

    def precondition(self, gradient: Tensor) -> Tensor:
        """Return ``H^-1 g``: under the MM surrogate's metric, the closed-form MM step."""
        assert self.inverse is not None
        rows = gradient.reshape(self.inverse.shape[0], -1, self.inverse.shape[2])
        step = rows * self.inverse if self.inverse.shape[1] == 1 else torch.bmm(rows, self.inverse)
        return step.view_as(gradient)

    def _pack(self, x: Tensor) -> Tensor:
        """Return the coefficients stacked as ``(G, S * q, m)``."""
        if self.slots is not None:
            x = x.new_zeros(self.G * self.S, 1, x.shape[-1]).index_copy_(0, self.slots, x)
        return x.view(self.G, -1, self.m)

    def _unpack(self, grid: Tensor) -> Tensor:
        flat = grid.reshape(self.G * self.S, 1, -1)
        return flat if self.slots is None else flat.index_select(0, self.slots)

    def _blocks(self, once: bool = False) -> Iterator[_Rows]:
        """Yield blocks of rows with their targets and weights."""
        columns, per_row = self.data.columns, self.G * self.S * self.q
        targets, weights = self.data.targets[:, None], self.data.weights[:, None, None]
        plain = once and isinstance(columns, HeldColumns)
        for rows, block in (columns.blocks if plain else columns.quick_blocks)(per_row):
            yield block, targets[..., rows], weights[..., rows]

    def _quick_blocks(self) -> Iterable[_Rows]:
        """Return the same rows arranged for many evaluations, if they are in memory."""
        if not isinstance(self.data.columns, HeldColumns):
            return self._blocks()
        if not self._views:
            for block, targets, weights in self._blocks():
                count = min(torch.get_num_threads(), weights.shape[-1] // _TILE_ROWS)
                if self.G == 1 and count > 1 and weights.is_cpu:
                    block, targets = TiledBlock(block, count), tiles(targets, count)
                    weights = tiled_weights(weights, count)
                self._views.append((block, targets, weights))
        return self._views

    def _residuals(self, x: Tensor, blocks: Iterable[_Rows]) -> Iterator[_Rows]:
        """Yield blocks of rows with their fit minus vertex, ``(G, S, q, rows)``, and weights."""
        B = self._pack(x)
        for block, targets, weights in blocks:
            shape = (len(weights), self.S, self.q, weights.shape[-1])
            yield block, block.times(B).view(shape).sub_(targets), weights

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the objectives ``(P, 1, 1)`` and their gradients on all columns."""
        loss = pull = None
        for block, residual, weights in self._residuals(x, self._quick_blocks()):
            excess, length = excess_length(residual, self.data.radius, -2)
            weighted = excess * weights
            own_loss = excess.mul_(weighted).sum((0, -1) if self.G == 1 else -1)
            own_pull = block.transpose_times(residual.mul_(weighted.div_(length)).flatten(1, 2))
            loss = own_loss if loss is None else loss.add_(own_loss)
            pull = own_pull if pull is None else pull + own_pull
        assert loss is not None and pull is not None
        loss, pull = self.data.design.reduce_both(self._unpack(loss), self._unpack(pull))
        shrink = x * self.ridge
        value = (x * shrink).sum(-1, keepdim=True).add_(loss)
        return value.add_(value, alpha=-0.5), shrink.add_(pull)

    def pulls(self, x: Tensor) -> Tensor:
        """Return the risk's gradient with respect to the fits, shape ``(G, S * q, n)``."""
        parts = []
        for _, residual, weights in self._residuals(x, self._blocks(once=True)):
            excess, length = excess_length(residual, self.data.radius, -2)
            parts.append(residual.mul_(excess.mul_(weights).div_(length)).flatten(1, 2))
        return torch.cat(parts, -1)

    def metric(self, x: Tensor | None = None) -> Tensor:
        """Return ``X' diag(w) X + ridge`` in float64, shape ``(P, m, m)``.

        Without ``x`` this is the Hessian of the MM surrogate. With it, each row counts as much
        as the loss curves there, which describes the objective near ``x`` far better, because
        most rows lie in the dead zone.
        """
        data = self.data
        weights = data.weights[:, None].expand(-1, self.S, -1)
        if x is not None:
            parts = [
                mean_curvature(*excess_length(residual, data.radius, -2), self.q)[:, :, 0]
                for _, residual, _ in self._residuals(x, self._blocks(once=True))
            ]
            curvature = torch.cat(parts, -1).mul_(weights)
            mean = data.design.reduce(curvature.sum(-1, keepdim=True)).clamp_min(1e-4)
            weights = curvature.addcmul_(weights, mean, value=_SLACK)
        gram = precise(data.design.reduce(data.columns.gram(weights)))
        diagonal = gram.diagonal(dim1=-2, dim2=-1)
        # Rounding can make a Gram matrix indefinite; a metric may be a little too curved.
        rounding = max(2 * torch.finfo(weights.dtype).eps, 1e-11) * diagonal.sum(-1, keepdim=True)
        diagonal[..., 1:] += torch.maximum(precise(data.penalty), rounding)
        flat = gram.flatten(0, 1)
        return flat if self.slots is None else flat[self.slots.to(flat.device)]


def masked_inverse(metric: Tensor, active: Tensor) -> Tensor:
    """Invert ``(..., m, m)`` on the columns marked in ``(..., m)``; the rest is zero."""
    mask = active.to(metric.device).to(metric.dtype)
    both = mask[..., None] * mask[..., None, :]
    padded = metric * both
    padded.diagonal(dim1=-2, dim2=-1).add_(1 - mask)
    factor = torch.linalg.cholesky_ex(padded).L
    if factor.is_cpu and factor.shape[-1] > 128:
        # A third of the arithmetic, but slower on small matrices, and a GPU would make it wait.
        return both.mul_(torch.cholesky_inverse(factor))
    identity = torch.eye(metric.shape[-1], dtype=metric.dtype, device=metric.device)
    root = torch.linalg.solve_triangular(factor, identity, upper=False)
    return (root.mT @ root).mul_(both)
