"""The squared epsilon-insensitive loss, its majorization and its curvature."""

import torch
from torch import Tensor


def excess_length(residual: Tensor, epsilon: Tensor | float, dim: int) -> tuple[Tensor, Tensor]:
    """Return how far each residual reaches beyond the dead zone, and its whole length.

    Both keep ``dim``, the axis of vertex coordinates. The length is never zero.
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


def mean_curvature(excess: Tensor, length: Tensor, dimensions: int) -> Tensor:
    """Return each sample's second derivative, averaged over directions in vertex space.

    Outside the dead zone it is 1 along the residual and ``excess / length`` across it; inside
    it is 0. The MM surrogate uses the upper bound 1 everywhere.
    """
    return (torch.sign(excess) + (dimensions - 1) * excess / length) / dimensions
