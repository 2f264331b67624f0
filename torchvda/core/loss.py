"""The squared epsilon-insensitive loss: its value, its gradient and its curvature.

A row's loss is ``max(|r| - epsilon, 0)^2 / 2``, where the residual r is the difference between
its fit and its vertex. ``dim`` is always the axis of vertex coordinates.
"""

import torch
from torch import Tensor


def excess_length(residual: Tensor, epsilon: Tensor | float, dim: int) -> tuple[Tensor, Tensor]:
    """Return how far each residual reaches beyond the dead zone, and its whole length.

    Both keep ``dim``. The length is never zero.
    """
    # Far quicker than vector_norm along an axis that is not the last.
    squared = residual * residual
    if residual.shape[dim] > 1:
        squared = squared.sum(dim, keepdim=True)
    length = squared.clamp_min_(1e-30).sqrt_()
    return (length - epsilon).clamp_min_(0), length


def excess_residual(residual: Tensor, epsilon: Tensor | float, dim: int = -1) -> Tensor:
    """Return the part of each residual that lies outside the dead zone.

    The risk is half the mean squared norm of these, and the fit plus them is the MM target Z.

    Args:
        residual: Vertex minus fit.
        epsilon: Radius of the dead zone.
        dim: The axis of vertex coordinates.
    """
    excess, length = excess_length(residual, epsilon, dim)
    return residual * (excess / length)


def loss_and_gradient_(residual: Tensor, epsilon: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return twice the weighted loss of all rows, and its gradient in each row's fit.

    Args:
        residual: Fit minus vertex, shape ``(..., q, n)``. It is overwritten.
        epsilon: Radius of the dead zone.
        weights: Row weights, shape ``(..., 1, n)``.
    """
    if residual.shape[-2] == 1:
        # With two classes the dead zone is an interval, which saves half of the operations.
        excess = residual.sub_(residual.clamp(-epsilon, epsilon))
        gradient = excess * weights
        return excess.mul_(gradient).sum(-1), gradient
    excess, length = excess_length(residual, epsilon, -2)
    weighted = excess * weights
    return excess.mul_(weighted).sum(-1), residual.mul_(weighted.div_(length))


def mean_curvature(residual: Tensor, epsilon: Tensor, dim: int) -> Tensor:
    """Return each row's second derivative, averaged over directions in vertex space.

    Outside the dead zone it is 1 along the residual and ``excess / length`` across it; inside
    it is 0. The MM surrogate uses the upper bound 1 everywhere.
    """
    excess, length = excess_length(residual, epsilon, dim)
    q = residual.shape[dim]
    return (torch.sign(excess) + (q - 1) * excess / length) / q
