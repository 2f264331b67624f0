"""One round of exchanges: the likeliest swaps are fitted, and judged by their rows' losses."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from torchvda.core.precision import like, precise
from torchvda.optim.convex.lbfgs import Stop, minimize
from torchvda.optim.convex.objective import Objective, Terms
from torchvda.optim.search.pool import Pool, Supports, gather, scatter
from torchvda.optim.search.quadratic import Quadratic
from torchvda.optim.search.swaps import likeliest_supports

#: A trial needs only to show whether it wins.
_TRIAL_STOP = Stop(iterations=4, relative=1e-3)


def best_swaps(pool: Pool, now: Supports, k: Tensor, refusals: list[int]) -> tuple[Tensor, Tensor]:
    """Return each support after its best swap, if one stands, and its fit.

    ``refusals`` counts each problem's earlier rounds on this support, whose swaps are passed over.
    """
    active = now.active
    G, J, width = active.shape
    trials = likeliest_supports(pool, now.model, active, k, refusals)
    # The first trial is the support as it is.
    trials = torch.cat([active[:, None], trials], 1)
    margin = _margin(pool, active)
    pool, places = pool.narrowed(trials.any(1))
    trials = trials.take_along_dim(places[:, None], 3) & pool.real[:, None]
    coef, model, T = gather(now.coef, places, width), now.model.select(places), trials.shape[1]

    terms, stop = pool.objective.terms, _TRIAL_STOP
    if J > 1:
        terms = _by_class(pool, coef)
    else:
        stop = replace(stop, target=now.value.repeat_interleave(T - 1, 0))
    inverse, start = Quadratic(model.metric[:, None], model.linear[:, None]).minimum(trials[:, 1:])
    objective = Objective.stacked(terms, T - 1).with_inverse(inverse.flatten(0, 1))
    fitted = minimize(objective, like(start, coef).view(G * (T - 1), 1, -1), stop).x
    B = torch.cat([coef, fitted.view(G, T - 1, -1)], 1).view(G, T, J, -1, places.shape[2])

    fall, deviation = _compare(Objective.stacked(terms, T), B)
    stands = (fall > margin * deviation) & (trials != trials[:, :1]).any(3)
    if pool.sparsity.nonnegative:
        negative = (B[..., 1:] < 0).sum((3, 4)).to(stands.device)
        stands &= negative <= negative[:, :1]
    best = torch.where(stands, fall, 0).argmax(1, keepdim=True)[..., None]
    moved = torch.zeros_like(active).scatter_(2, places, trials.take_along_dim(best, 1)[:, 0])
    moved[..., 0] = True
    coef = B.take_along_dim(best.to(B.device)[..., None], 1).view(G, 1, -1)
    return moved, scatter(coef, places, width)


def _margin(pool: Pool, active: Tensor) -> Tensor:
    """Return the fall that a swap needs ``(G, 1, J)``, in deviations of the rows' differences.

    It is z standard errors. The more supports there are for each sample, the more of a fall is
    chance, so ``z² = (k - 1) log(p) / n``, up to 1. A single feature is simply the best one.
    """
    problems = pool.problems
    n = precise(problems.weights.new_tensor(problems.samples)).view(-1, 1, 1)
    others = (pool.sparsity.units.touched(active & pool.free).mT - 1).clamp_min(0)
    z = (others * math.log(problems.sparsity.units.count) / n).sqrt().clamp_max(1)
    return z / n.sqrt()


def _by_class(pool: Pool, coef: Tensor) -> Terms:
    """Return the terms in which each class is fitted while the others' scores stay as they are."""
    blocks = pool.objective.fits(coef)
    parts = [pool.problems.loss.by_class(fit, targets) for fit, targets, _ in blocks]
    targets = torch.cat([targets for _, targets in parts], -1)
    return replace(pool.objective.terms, loss=parts[0][0], targets=targets)


def _compare(objective: Objective, B: Tensor) -> tuple[Tensor, Tensor]:
    """Return how far each trial's objective lies below the first's, for each of its supports.

    The second result, also ``(G, T, J)``, is the standard deviation of the rows' differences.
    """
    terms, x = objective.terms, B.flatten(2).flatten(0, 1)[:, None]
    sums = precise(B.new_zeros(2, *B.shape[:3]))
    for fit, targets, weights in objective.fits(x):
        losses = terms.loss.rows(fit, targets, terms.epsilon)
        difference = losses[:, :1] - losses
        weighted = difference * weights
        sums += precise(torch.stack([weighted.sum(-1), weighted.mul_(difference).sum(-1)]))
    mean, square = terms.design.reduce(sums)
    penalty = precise((x * objective.shrinkage(x)).view_as(B).sum((3, 4))) / 2
    return mean + penalty[:, :1] - penalty, (square - mean.square()).clamp_min(0).sqrt()
