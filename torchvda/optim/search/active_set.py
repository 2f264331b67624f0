"""Supports on the quadratic surrogate: what dropping or adding a feature costs, in closed form.

With H the surrogate's metric, dropping row j of B raises it by ``|b_j|^2 / (2 (H^-1)_jj)`` once
the other rows have compensated. Adding one lowers it by the squared gradient over twice the
Schur complement. Both change ``H^-1`` by rank one, so nothing is factored again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import torch
from torch import Tensor

_TINY = 1e-300


@dataclass(frozen=True)
class ActiveSet:
    """Supports among m columns, in float64. The leading axes are ``(P, supports)``.

    Attributes:
        active: The columns in use, shape ``(..., m)``.
        inverse: The metric's inverse on those and zero elsewhere, shape ``(..., m, m)``.
        coef: Coefficients, shape ``(..., r, m)``: r is q, or 1 with a support for each class.
        gradient: The gradient there, on all columns.
    """

    active: Tensor
    inverse: Tensor
    coef: Tensor
    gradient: Tensor

    def tensors(self) -> list[Tensor]:
        """Return the fields in order."""
        return [getattr(self, field.name) for field in fields(self)]

    def take(self, index: Tensor) -> "ActiveSet":
        """Return some of the sets."""
        return ActiveSet(*(tensor.index_select(0, index) for tensor in self.tensors()))

    def update(self, index: Tensor, newer: "ActiveSet") -> "ActiveSet":
        """Return a copy in which the sets at ``index`` are replaced."""
        pairs = zip(self.tensors(), newer.tensors(), strict=True)
        return ActiveSet(*(old.index_copy(0, index, new) for old, new in pairs))

    def drop_costs(self) -> Tensor:
        """Return twice the cost of dropping each column."""
        diagonal = self.inverse.diagonal(dim1=-2, dim2=-1)
        return self.coef.square().sum(-2) / diagonal.clamp_min(_TINY)

    def drop(self, column: Tensor, metric: Tensor) -> "ActiveSet":
        """Drop the column marked in ``(..., m)``. Sets with none marked stay as they are."""
        e = column.unsqueeze(-2).to(self.coef.dtype)
        v = e @ self.inverse
        u = v / (v * e).sum(-1, keepdim=True).clamp_min(_TINY)
        b, others = (self.coef * e).sum(-1, keepdim=True), 1 - e
        return ActiveSet(
            self.active & ~column,
            torch.addcmul(self.inverse, v.mT, u, value=-1).mul_(others).mul_(others.mT),
            torch.addcmul(self.coef, b, u, value=-1).mul_(others),
            torch.addcmul(self.gradient, b, u @ metric, value=-1),
        )

    def add(self, column: Tensor, metric: Tensor) -> "ActiveSet":
        """Add the column marked in ``(..., m)``. Sets with none marked stay as they are."""
        e = column.unsqueeze(-2).to(self.coef.dtype)
        h = e @ metric
        v = e - h @ self.inverse
        u = v / (v * h).sum(-1, keepdim=True).clamp_min(_TINY)
        g = (self.gradient * e).sum(-1, keepdim=True)
        return ActiveSet(
            self.active | column,
            torch.addcmul(self.inverse, v.mT, u),
            torch.addcmul(self.coef, g, u, value=-1),
            torch.addcmul(self.gradient, g, u @ metric, value=-1),
        )

    def swap_gains(self, metric: Tensor) -> tuple[Tensor, Tensor]:
        """Return twice the gain of adding j after dropping i, ``(..., i, j)``, and of the drop."""
        regression = self.inverse @ metric
        schur = metric.diagonal(dim1=-2, dim2=-1) - (regression * metric).sum(-2)
        pivot = self.inverse.diagonal(dim1=-2, dim2=-1).clamp_min(_TINY).unsqueeze(-1)
        cost = self.coef.square().sum(-2).unsqueeze(-1) / pivot
        moved = regression / pivot
        freed = regression.mul_(moved)
        pull = torch.addcmul(self.gradient.square().sum(-2, keepdim=True), freed, cost)
        pull.addcmul_(moved, self.coef.mT @ self.gradient, value=-2)
        return pull.div_(freed.add_(schur.unsqueeze(-2)).clamp_min_(1e-30)), cost

    def at(self, x: Tensor, gradient: Tensor) -> "ActiveSet":
        """Return the same supports with the true objective's coefficients and gradient."""
        shape, device = self.coef.shape, self.coef.device
        coef, gradient = (t.to(device).double().view(shape) for t in (x, gradient))
        return replace(self, coef=coef, gradient=gradient)


def tie_break(m: int, like: Tensor) -> Tensor:
    """Return factors just above one that fall with position.

    Duplicated columns tie but for rounding; scaled by these, the earlier one is preferred.
    """
    return 1 - 1e-8 * torch.arange(m, dtype=like.dtype, device=like.device)


def eliminate(
    start: ActiveSet, bias: Tensor, batches: Sequence[Sequence[int]]
) -> Iterator[ActiveSet]:
    """Drop the cheapest column again and again, and yield the sets on the way.

    This is a pivoted Cholesky factorization of the inverse: each step costs one row of it.

    Args:
        start: G sets at their minimum.
        bias: Added to the costs: infinite for columns that must stay, shape ``(G, 1, m)``.
        batches: Ascending numbers of columns dropped. Each batch of S numbers is yielded as
            ``G * S`` sets.
    """
    G, J, r, m = start.coef.shape
    N, last = G * J, batches[-1][-1]
    inverse, first = start.inverse.view(N, m, m), start.coef.view(N, r, m)
    # Row j holds the inverse's row and the column's coefficients, which change alike.
    table = torch.cat([inverse, first.mT], 2)
    factor = table.new_zeros(N, last, m + r)
    coef, diagonal = first.clone(), inverse.diagonal(dim1=1, dim2=2).unsqueeze(1) + 1e-30
    bias = bias.expand(G, J, m).masked_fill(~start.active, torch.inf).view(N, 1, m)
    when, favour = torch.full_like(bias, torch.inf), tie_break(m, coef)
    step = 0
    for counts in batches:
        while step < counts[-1]:
            energy = coef * coef if r == 1 else (coef * coef).sum(1, keepdim=True)
            j = torch.addcdiv(bias, energy.mul_(favour), diagonal).argmin(-1, keepdim=True)
            done = factor.narrow(1, 0, step)
            row = table.gather(1, j.expand(N, 1, m + r))
            row.baddbmm_(done.gather(2, j.expand(N, step, 1)).mT, done, alpha=-1)
            row = torch.mul(row, diagonal.gather(2, j).rsqrt_(), out=factor.narrow(1, step, 1))
            spread, dropped = row.split_with_sizes([m, r], 2)
            coef.addcmul_(dropped.mT, spread, value=-1)
            diagonal.addcmul_(spread, spread, value=-1).clamp_min_(1e-30)
            bias.scatter_(2, j, torch.inf)
            when.scatter_(2, j, step)
            step += 1

        S, done = len(counts), factor[:, :step].view(G, 1, J, step, m + r)
        taken = coef.new_tensor(counts).view(1, S, 1, 1)
        active = start.active[:, None] & (when.view(G, 1, J, m) >= taken)
        mask = active.unsqueeze(-2).to(coef.dtype)
        early = torch.arange(step, device=coef.device) < taken
        weighted = (done.mT * early.unsqueeze(-2)).transpose(1, 2).reshape(N, S * (m + r), step)
        change = torch.bmm(weighted, factor[:, :step, :m]).view(G, J, S, m + r, m).transpose(1, 2)
        inverses = (start.inverse[:, None] - change[..., :m, :]).mul_(mask).mul_(mask.mT)
        coefs = (start.coef[:, None] - change[..., m:, :]).mul_(mask)
        parts = (active, inverses, coefs, torch.zeros_like(coefs))
        yield ActiveSet(*(part.flatten(0, 1).contiguous() for part in parts))
