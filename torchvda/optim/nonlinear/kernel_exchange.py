"""Exchanges: one unit enters and another leaves, if the leave-one-out loss then falls."""

import torch
from torch import Tensor

from torchvda.core.precision import like
from torchvda.core.units import index_mask
from torchvda.optim.nonlinear.eliminate import exit_turns
from torchvda.optim.nonlinear.ridge import FEW_CENTERS, WIDE, KernelRidge, least
from torchvda.optim.nonlinear.sample import RowSample
from torchvda.optim.problem import Problems

#: A round tries this many units to add, and then this many to drop.
_ADDED = 4
_DROPPED = 5
#: The most rounds, and how many in a row may fail.
_ROUNDS = 10
_PATIENCE = 2
#: An exchange must lower the loss by this share.
_WORTHWHILE = 2e-3
#: Added to a feature's unexplained variance, so that a near copy of one in use promises little.
_LEAST_VARIANCE = 0.02


def exchange(problems: Problems, pool: RowSample, start: KernelRidge) -> tuple[Tensor, Tensor]:
    """Return better features from the pool than those of a fit, and their importances."""
    units = problems.sparsity.units
    numbers = units.numbers()
    # A feature that enters gets the median importance.
    importance = start.stretch.median().repeat(problems.n_features)
    importance[start.sample.features] = start.stretch

    def trial(features: Tensor) -> KernelRidge:
        sample = pool.select(features.sort().values)
        return KernelRidge.fit(sample, importance[sample.features], WIDE, FEW_CENTERS, start.ridge)

    best = trial(start.sample.features)
    tried = units.whole(index_mask(start.sample.features, len(numbers))) | ~problems.usable[0]
    refused = 0
    for _ in range(_ROUNDS):
        own = best.sample.features
        gain = torch.zeros_like(importance).index_copy_(0, pool.features, _gains(pool, best))
        rank = units.rank(gain.masked_fill_(tried, 0))
        entering = [((rank == i) & (gain > 0)).nonzero()[:, 0] for i in range(_ADDED)]
        if not len(entering[0]):
            break
        grown = least([trial(torch.cat([own, unit])) for unit in entering if len(unit)])
        features = grown.sample.features
        tried |= units.whole(index_mask(features, len(numbers)))

        movable = len(numbers[features].unique()) - units.n_kept
        turns = exit_turns(problems, grown, min(_DROPPED, movable))[1][0, 0, 1:]
        turns = like(turns, importance)
        shrunk = least([trial(features[turns != i]) for i in range(min(_DROPPED, movable))])
        if shrunk.loss < (1 - _WORTHWHILE) * best.loss:
            best, refused = shrunk, 0
        elif (refused := refused + 1) == _PATIENCE:
            break
    return best.sample.features, best.stretch


def _gains(pool: RowSample, fit: KernelRidge) -> Tensor:
    """Return how much of the fit's residuals each feature explains, beyond what the fit can."""
    Z = pool.values - pool.mean(pool.values)
    unexplained = Z - fit.smoother @ (fit.smoother.T @ (Z * pool.weights))
    explained = ((fit.residuals * pool.weights).T @ unexplained).square().sum(0)
    return explained / (pool.mean(unexplained.square()) + _LEAST_VARIANCE)
