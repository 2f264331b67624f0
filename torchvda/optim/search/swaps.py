"""The swaps that are worth a trial, by the quadratic model."""

import torch
from torch import Tensor

from torchvda.core.design.columns import is_column, positions
from torchvda.core.sparsity import EXCLUDED, PRIORITY
from torchvda.core.units import Groups
from torchvda.optim.convex.metric import masked_inverse
from torchvda.optim.search.pool import Pool
from torchvda.optim.search.quadratic import TINY, Quadratic, tie_break
from torchvda.optim.search.stepwise import decorrelation

#: How many swaps a round fits.
_TRIALS = 3
#: A constraint turns many swaps into others. So this many are projected, and their results ranked.
_PROJECTED = 64


def likeliest_supports(
    pool: Pool, model: Quadratic, active: Tensor, k: Tensor, refusals: list[int]
) -> Tensor:
    """Return the supports ``(G, T, J, m)`` to try; under a constraint, twice as many."""
    count, rounds = _TRIALS if pool.sparsity.is_plain else 2 * _TRIALS, 1 + max(refusals)
    if pool.sparsity.is_plain:
        trials = _swapped(pool, model, active, k, rounds * count)
    else:
        trials = _best_first(model, active, _swapped(pool, model, active, k, _PROJECTED))
    places = k.new_tensor(refusals)[:, None] * count + torch.arange(count, device=k.device)
    return trials.take_along_dim(places.clamp_max(trials.shape[1] - 1)[..., None, None], 1)


def _best_first(model: Quadratic, active: Tensor, trials: Tensor) -> Tensor:
    """Sort supports ``(G, T, J, m)`` by the model's minimum on them, with any repeats last."""
    linear = model.linear[:, None]
    _, coef = Quadratic(model.metric[:, None], linear).minimum(trials)
    depth = (coef * linear).view(*trials.shape[:3], -1).sum(3)
    by_support = torch.cat([active[:, None], trials], 1).transpose(1, 2)
    is_repeat = (by_support.unsqueeze(2) == by_support.unsqueeze(3)).all(4).tril(-1).any(3)
    depth = depth.masked_fill(is_repeat[..., 1:].mT, -torch.inf)
    return trials.take_along_dim(depth.argsort(dim=1, descending=True, stable=True)[..., None], 1)


def _swapped(pool: Pool, model: Quadratic, active: Tensor, k: Tensor, count: int) -> Tensor:
    """Return the supports ``(G, count, J, m)`` after the likeliest swaps.

    A swap is handed to the projection as an order: first the unit that enters, then those that
    stay, and then the rest. So a constraint drops what conflicts, and fills any room that is left.
    """
    m, units = active.shape[2], pool.sparsity.units
    places = positions(active[..., 1:])
    gain, cost = swap_gains(pool, model, active, places)
    promise = gain * tie_break(m, gain) - cost
    leaves = pool.free.gather(2, places)
    if not units.limited:
        leaves &= ~units.whole(units.kept).gather(2, places)
    # In the intercept's row nothing leaves. That is a swap only where there may be room.
    leaves[..., :1] = (units.touched(active) <= k) | (not pool.sparsity.is_plain)
    enters = pool.free & ~active
    if (group := _moving_groups(pool)) is not None:
        # One column stands for its group.
        enters &= group == torch.arange(m, device=group.device)
        leaves &= group.gather(2, places) == places
    promise = promise.masked_fill(~(leaves.unsqueeze(-1) & enters.unsqueeze(-2)), -torch.inf)
    best = promise.flatten(2).topk(min(count, promise[0, 0].numel()))
    pair = best.indices.movedim(2, 0)[..., None]

    unit = torch.arange(m, device=pair.device) if group is None else group
    leaving = places.expand(len(pair), -1, -1, -1).gather(3, pair // m)
    staying = torch.zeros_like(gain[:, :, 0]).scatter_(2, places, _relative(cost[..., 0]))
    order = torch.where(active, PRIORITY * staying, _relative(gain[:, :, 0]) / PRIORITY)
    order = torch.where(unit == pair % m, PRIORITY**2, order).masked_fill(unit == leaving, EXCLUDED)
    is_swap = best.values.isfinite().movedim(2, 0)[..., None]
    return torch.where(is_swap, pool.project(order, k), active).transpose(0, 1)


def _moving_groups(pool: Pool) -> Tensor | None:
    """Return each column's group, if groups move whole. Under a limit their columns move."""
    units = pool.sparsity.units
    return units.group if isinstance(units, Groups) and not units.limited else None


def _relative(values: Tensor) -> Tensor:
    """Return values between 1 / 100 and 1, in the same order."""
    return 0.01 + 0.99 * values / values.amax(-1, keepdim=True).clamp_min(TINY)


def swap_gains(
    pool: Pool, model: Quadratic, active: Tensor, places: Tensor
) -> tuple[Tensor, Tensor]:
    """Return twice the gain ``(G, J, i, j)`` of adding j after dropping i, and that drop's cost.

    i runs over the ``places`` of the support. The first is the intercept's, for which none drops.
    """
    metric, sparsity = model.metric, pool.sparsity
    cross = metric.take_along_dim(places.unsqueeze(-1), -2)
    inverse = masked_inverse(cross.take_along_dim(places.unsqueeze(-2), -1), is_column(places))
    coef = model.linear.take_along_dim(places.unsqueeze(-2), -1) @ inverse
    pull = model.linear - coef @ cross
    regression = inverse @ cross
    drops = places > 0
    # In these units, each drop and each addition by itself has the curvature 1.
    if (group := _moving_groups(pool)) is None:
        schur = metric.diagonal(dim1=-2, dim2=-1) - (regression * cross).sum(-2)
        outer = schur.clamp_min(TINY).rsqrt().unsqueeze(-2)
        inner = (inverse.diagonal(dim1=-2, dim2=-1).clamp_min(TINY).rsqrt() * drops).unsqueeze(-2)
        coef, pull, regression = coef * inner, pull * outer, inner.mT * regression * outer
        freed, cost = regression.square(), sparsity.wanted(coef).square().sum(-2).unsqueeze(-1)
        if sparsity.nonnegative:
            squared = torch.addcmul(pull, coef.mT, regression).clamp_min_(0).square_()
        else:
            squared = torch.addcmul(pull.square().sum(-2, keepdim=True), freed, cost)
            squared.addcmul_(regression, coef.mT @ pull, value=2)
        gain = squared.div_(freed.add_(1))
    else:
        own = group.gather(2, places)
        outer = decorrelation(metric - cross.mT @ regression, group, pool.free & ~active)
        inner = decorrelation(inverse, own, drops)
        coef, pull, regression = coef @ inner.mT, pull @ outer.mT, inner @ regression @ outer.mT
        same = (own.unsqueeze(-1) == own.unsqueeze(-2)).to(coef.dtype)
        cost = same @ coef.square().sum(-2).unsqueeze(-1)
        moved = same.unsqueeze(-3) @ (coef.unsqueeze(-1) * regression.unsqueeze(-3))
        gain = (pull.unsqueeze(-2) + moved).square().sum(-3) / (1 + same @ regression.square())
        gain = gain @ (group.unsqueeze(-1) == group.unsqueeze(-2)).to(gain.dtype)
    if gain.shape[1] > active.shape[1]:
        # The classes have a model each, and one support.
        gain, cost = gain.sum(1, keepdim=True), cost.sum(1, keepdim=True)
    return torch.where(active.unsqueeze(-2), 0, gain), cost
