"""A first look for features that act alone, through their magnitude, or in pairs.

Among hundreds of features a kernel is nearly linear, and would not notice the last two kinds.
"""

import math

import torch
from torch import Tensor

from torchvda.core.precision import like, precise
from torchvda.core.units import descending_rank
from torchvda.optim.nonlinear.sample import RowSample
from torchvda.optim.problem import Problems

#: Pairs are tested along this many directions of vertex space. Each costs a Gram matrix.
_DIRECTIONS = 4


def most_different(problems: Problems, count: int) -> Tensor:
    """Return the features whose means or variances differ most between the classes, as a mask."""
    design, resolved = problems.design, problems.resolved
    targets, weights = precise(problems.targets), precise(problems.weights)
    contrasts = (targets - (targets * weights).sum(1, keepdim=True)) * weights
    origin = design.origin(weights)
    first, second = design.power_sums(contrasts, origin)
    second = second - 2 * (resolved.mean - origin) * first
    factor = torch.where(resolved.scale > 0, 1 / resolved.scale, 0)
    by_mean = descending_rank((first * factor).square().sum(0))
    by_variance = descending_rank((second * factor.square()).square().sum(0))
    return (descending_rank(-by_mean.minimum(by_variance)) < count).to(problems.weights.device)


def evidence(sample: RowSample) -> tuple[Tensor, Tensor]:
    """Return by how much each feature's linear and nonlinear effects stand out from noise.

    Each effect is a score statistic, about chi-squared for a feature that does not matter. What is
    returned is its excess over the largest that so many such features are likely to reach.
    """
    Z = sample.values - sample.mean(sample.values)
    d = Z.shape[1]
    residuals = _few_directions(sample.targets) * sample.weights
    q = residuals.shape[1]
    variance = (residuals.square() / sample.weights).mean(1, keepdim=True)

    def statistic(effects: Tensor) -> Tensor:
        spread = (variance.T @ effects.square())[0]
        return (residuals.T @ effects).square().sum(0) / spread.clamp_min(1e-12)

    products = sum((Z.T @ (Z * residuals[:, j, None])).square() for j in range(q))
    pairs = products / (Z.square().T @ (Z.square() * variance)).clamp_min(1e-12)
    in_pairs = pairs.amax(1) - _noise_level(q, d * (d + 1) / 2)
    by_magnitude = statistic(Z.abs() - sample.mean(Z.abs())) - _noise_level(q, d)
    linear = statistic(Z) - _noise_level(q, d)
    return linear.clamp_min(0), in_pairs.maximum(by_magnitude).clamp_min(0)


def _few_directions(targets: Tensor) -> Tensor:
    """Return the targets along a few fixed, orthogonal directions."""
    q = targets.shape[1]
    if q <= _DIRECTIONS:
        return targets
    generator = torch.Generator().manual_seed(0)
    random = torch.randn(q, _DIRECTIONS, generator=generator, dtype=torch.float64, device="cpu")
    return targets @ like(torch.linalg.qr(random).Q, targets)


def _noise_level(degrees: int, tests: float) -> float:
    """Return what a chi-squared variable passes with a chance below ``1 / tests``.

    This is the bound of Laurent and Massart (2000).
    """
    return degrees + 2 * math.sqrt(degrees * math.log(tests)) + 2 * math.log(tests)
