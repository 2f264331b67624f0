"""The objective and its derivatives, for many coefficient matrices on shared columns."""

from collections import Counter
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import Columns, HeldColumns
from torchvda.core.design.interface import Design, Products
from torchvda.core.precision import like, precise
from torchvda.optim.convex.metric import regularized
from torchvda.optim.convex.tiles import TiledProducts, tile_count, tiled_weights, tiles
from torchvda.optim.losses import DEAD_ZONE, JointLoss, Loss
from torchvda.optim.problem import Problems

#: Rows inside the dead zone may leave it, so they keep this share of the mean curvature.
_SLACK = 0.1

#: Some rows: their products, their targets and their weights.
_Block = tuple[Products, Tensor, Tensor]


@dataclass(frozen=True)
class Terms:
    """What the objectives of G problems are made of; shapes as in :class:`Problems`."""

    design: Design
    columns: Columns
    #: Shape ``(G or 1, 1, any, n)``.
    targets: Tensor
    weights: Tensor
    epsilon: Tensor
    ridge: Tensor
    total_rows: int
    #: The coordinates of a fit.
    q: int
    #: The problems' ``ratio_row`` on these columns, shape ``(G, J or 1, 1, m)``.
    ratio_row: Tensor | None
    loss: Loss = DEAD_ZONE

    @classmethod
    def of(cls, problems: Problems, columns: Columns, index: Tensor) -> "Terms":
        """Return the problems' terms on their columns at the positions ``(G, J or 1, m)``."""
        row = problems.ratio_row
        return cls(
            problems.design,
            columns,
            problems.targets[None, None],
            problems.weights,
            problems.epsilon,
            problems.ridge,
            problems.total_rows,
            problems.vertices.shape[1],
            None if row is None else row[:, None].take_along_dim(index, 2)[:, :, None],
            problems.loss,
        )

    def with_ratios(self, metric: Tensor) -> Tensor:
        """Add the curvature of the ratios' penalty to metrics ``(G, S, J or 1, m, m)``."""
        if self.ratio_row is None:
            return metric
        row = precise(self.ratio_row)[:, None]
        return metric + row.mT * row

    def take(self, problems: Tensor) -> "Terms":
        """Return the terms of some problems."""
        return replace(
            self,
            columns=self.columns.take(problems),
            targets=self.targets if len(self.targets) == 1 else self.targets[problems],
            weights=self.weights[problems],
            epsilon=self.epsilon[problems],
            ridge=self.ridge[problems],
            ratio_row=None if self.ratio_row is None else self.ratio_row[problems],
        )


class Objective:
    """Risk plus ridge penalty of P coefficient matrices, each flattened to ``(1, q * m)``.

    The matrices of one problem are stacked, so that an evaluation is two large products.

    Args:
        terms: The problems.
        owners: The problem that each matrix belongs to, in ascending order.
        inverse: See :meth:`with_inverse`.
    """

    def __init__(self, terms: Terms, owners: list[int], inverse: Tensor | None = None) -> None:
        counts = Counter(owners)
        device = terms.weights.device
        if len(counts) < len(terms.weights):
            terms = terms.take(torch.tensor(list(counts), device=device))
        renumbered = {owner: g for g, owner in enumerate(counts)}
        self.terms = terms
        self.inverse = inverse
        self.owners = [renumbered[owner] for owner in owners]
        self.G = len(counts)
        self.S = max(counts.values())
        self.q = terms.q
        self.m = terms.columns.width
        #: Where each matrix goes in the G x S grid, if that is not full.
        self.slots = None
        if len(owners) != self.G * self.S:
            slots = [g * self.S + s for g, own in enumerate(counts.values()) for s in range(own)]
            self.slots = torch.tensor(slots, device=device)
        on_slopes = pad(terms.ridge.expand(-1, self.q, self.m - 1), (1, 0)).view(self.G, 1, -1)
        self.ridge = on_slopes if self.G in (1, len(owners)) else on_slopes[self.owners]

    @classmethod
    def of(
        cls, problems: Problems, index: Tensor, columns: Columns | None = None, sizes: int = 1
    ) -> "Objective":
        """Return the objectives of so many matrices a problem, on the columns at ``index``."""
        columns = problems.columns.select(index) if columns is None else columns
        return cls.stacked(Terms.of(problems, columns, index), sizes)

    @classmethod
    def stacked(cls, terms: Terms, count: int) -> Self:
        """Return the objectives of so many matrices for each problem."""
        return cls(terms, [g for g in range(len(terms.weights)) for _ in range(count)])

    @property
    def cost(self) -> int:
        """Roughly how many numbers one matrix's evaluation touches."""
        return self.q * self.m * (self.terms.total_rows // 8 + 32)

    def take(self, matrices: list[int]) -> Self:
        """Return the objectives of some matrices."""
        if len(matrices) == len(self.owners):
            return self
        inverse = None if self.inverse is None else self.inverse[matrices]
        return type(self)(self.terms, [self.owners[i] for i in matrices], inverse)

    def with_inverse(self, inverse: Tensor) -> Self:
        """Return the same objectives under an inverse metric, which is zero outside the supports.

        Its shape is ``(P, J, m, m)``, or ``(P, J, 1, m)`` for a diagonal one.
        """
        other = copy(self)
        other.inverse = like(inverse, self.ridge).contiguous()
        return other

    def precondition(self, gradient: Tensor) -> Tensor:
        """Return ``H^-1 g``: under the MM surrogate's metric, the closed-form MM step."""
        assert self.inverse is not None
        inverse = self.inverse.flatten(0, 1)
        rows = gradient.view(len(inverse), -1, self.m)
        step = rows * inverse if inverse.shape[1] == 1 else torch.bmm(rows, inverse)
        return step.view_as(gradient)

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the objectives ``(P, 1, 1)`` and their gradients on all columns."""
        twice_risk, gradient = self._loss(x)
        shrinkage = self.shrinkage(x)
        twice_penalty = (x * shrinkage).sum(-1, keepdim=True)
        return (twice_risk + twice_penalty) / 2, shrinkage.add_(gradient)

    def shrinkage(self, x: Tensor) -> Tensor:
        """Return the penalties' gradient. They are half of its product with x."""
        return self._with_ratios(x * self.ridge, x)

    def _with_ratios(self, gradient: Tensor, x: Tensor) -> Tensor:
        """Add the gradient of the penalty on the sums of the ratios' slopes, if there are any."""
        if self.terms.ratio_row is None:
            return gradient
        row = self.terms.ratio_row[self.owners]
        sums = (x.view(*row.shape[:2], -1, self.m) * row).sum(-1, keepdim=True)
        return gradient + (sums * row).view_as(x)

    def _loss(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Sum :meth:`_block_loss` over the rows of all processes, with its gradient in x."""
        B = self._pack(x)
        loss = gradient = None
        for block, targets, weights in self._tiled_rows or self._rows():
            own_loss, in_fit = self._block_loss(block, B, targets, weights)
            own_gradient = block.transpose_times(in_fit.flatten(1, 2))
            loss = own_loss if loss is None else loss.add_(own_loss)
            gradient = own_gradient if gradient is None else gradient.add_(own_gradient)
        assert loss is not None and gradient is not None
        if self._tiled_rows:
            loss = loss.sum(0)
            gradient = gradient.sum(0)
        return self.terms.design.reduce_both(self._unpack(loss), self._unpack(gradient))

    def _block_loss(
        self, block: Products, B: Tensor, targets: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return twice the risk of some rows, and the risk's gradient in their fits."""
        return self.terms.loss(self._fit(block, B), targets, self.terms.epsilon, weights)

    def fit_gradient(self, x: Tensor) -> Tensor:
        """Return the risk's gradient in each row's fit, shape ``(G, S * q, n)``."""
        B = self._pack(x)
        parts = [
            self._block_loss(block, B, *rest)[1].flatten(1, 2) for block, *rest in self._rows()
        ]
        return parts[0] if len(parts) == 1 else torch.cat(parts, -1)

    def fits(self, x: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
        """Yield the fits ``(G, S, q, rows)``, the targets and the weights of each block of rows."""
        B = self._pack(x)
        for block, targets, weights in self._rows():
            yield self._fit(block, B), targets, weights

    def curvature(self, x: Tensor, safe: bool = False) -> Tensor:
        """Return how much each row counts in the objective's Hessian at x, ``(G, S, q or 1, n)``.

        This describes the objective near x far better than the MM surrogate, in which every row
        counts fully, because most rows lie in the dead zone. ``safe`` is for steps from afar.
        """
        terms = self.terms
        assert isinstance(terms.loss, JointLoss)
        of_rows = terms.loss.safe_curvature if safe else terms.loss.curvature
        parts = [
            of_rows(fit, targets, terms.epsilon).mul_(weights)
            for fit, targets, weights in self.fits(x)
        ]
        curvature = torch.cat(parts, -1)
        mean = self.terms.design.reduce(curvature.sum(-1, keepdim=True)).clamp_min(1e-4)
        return curvature.addcmul_(self.terms.weights[:, None, None], mean, value=_SLACK)

    def surrogate_weights(self, x: Tensor) -> Tensor:
        """Return how much each row counts in the MM surrogate at x, ``(G, S or 1, q or 1, n)``.

        The log loss is far flatter than any bound on it, so it is majorized only near x.
        """
        if self.terms.loss.is_bounded:
            return self.terms.weights[:, None, None]
        return self.curvature(x, safe=True)

    def metric(self, row_weights: Tensor) -> Tensor:
        """Return ``X' diag(w) X + ridge`` in float64, shape ``(P, q or 1, m, m)``."""
        terms = self.terms
        if row_weights.shape[2] > terms.columns.supports:
            gram = terms.columns.gram(row_weights.flatten(1, 2)[:, :, None])
            gram = gram.reshape(*row_weights.shape[:3], self.m, self.m)
        else:
            gram = terms.columns.gram(row_weights)
        gram = terms.design.reduce(gram)
        metric = terms.with_ratios(regularized(gram, precise(terms.ridge[..., None]))).flatten(0, 1)
        return metric if self.slots is None else metric[self.slots.to(metric.device)]

    def _pack(self, x: Tensor) -> Tensor:
        """Return the coefficients stacked as ``(G, S * q, m)``."""
        if self.slots is not None:
            x = x.new_zeros(self.G * self.S, 1, x.shape[-1]).index_copy_(0, self.slots, x)
        return x.view(self.G, -1, self.m)

    def _unpack(self, grid: Tensor) -> Tensor:
        flat = grid.reshape(self.G * self.S, 1, -1)
        return flat if self.slots is None else flat.index_select(0, self.slots)

    def _blocks(self) -> Iterator[_Block]:
        weights = self.terms.weights[:, None, None]
        for rows, block in self.terms.columns.blocks(self.G * self.S * self.q):
            yield block, self.terms.targets[..., rows], weights[..., rows]

    @cached_property
    def _held_blocks(self) -> list[_Block]:
        return list(self._blocks())

    @cached_property
    def _tiled_rows(self) -> list[_Block]:
        """The blocks with tiles in place of the problems' axis; none if that does not pay."""
        if self.G > 1 or not isinstance(self.terms.columns, HeldColumns):
            return []
        _, _, weights = self._held_blocks[-1]
        count = tile_count(weights.shape[-1], weights.device)
        if count == 1:
            return []
        return [
            (
                TiledProducts(block, count),
                tiles(targets, count),
                tiled_weights(weights, count),
            )
            for block, targets, weights in self._held_blocks
        ]

    def _rows(self) -> Iterable[_Block]:
        return self._held_blocks if isinstance(self.terms.columns, HeldColumns) else self._blocks()

    def _fit(self, block: Products, B: Tensor) -> Tensor:
        """Return the rows' fits, shape ``(G, S, q, rows)``."""
        return block.times(B).unflatten(1, (self.S, self.q))
