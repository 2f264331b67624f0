"""Means and standard deviations of the columns."""

import torch
from torch import Tensor

from torchvda.core.design.interface import NEAR_ZERO, Design
from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.precision import precise, precise_device
from torchvda.core.types import Matrix


def column_moments(X: Matrix, weights: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Return the columns' means and standard deviations (divisor ``n - 1``) in float64.

    A constant column has a standard deviation of exactly zero.

    Args:
        X: The features, in any form that a fit accepts.
        weights: Row weights, shape ``(n,)``, or ``(G, n)`` for G results.
    """
    design = as_design(X)
    device = precise_device(design.device)
    if weights is None:
        weights = torch.ones(design.n_rows, dtype=torch.float64, device=device)
    count, share = sample_size(torch.atleast_2d(precise(weights)).to(device), design)
    mean, scale = weighted_moments(design, share, count)
    return (mean, scale) if weights.ndim == 2 else (mean[0], scale[0])


def weighted_moments(design: Design, share: Tensor, count: Tensor) -> tuple[Tensor, Tensor]:
    """Return :func:`column_moments` for weights that sum to one over ``count`` samples."""
    origin = design.origin(share)
    first, second = design.power_sums(share, origin)
    if not second.sum().isfinite():
        column = int((~second.isfinite()).any(0).int().argmax())
        raise InputError(
            f"X contains NaN, infinity or a value too large to square (column {column})"
        )
    if design.products() is not None:
        # A sparse design sums about zero, and the variance of a column far from there cancels.
        far = first.square() > NEAR_ZERO**2 * (second - first.square())
        if far.any():
            origin = torch.where(far, first, 0)
            first, second = design.power_sums(share, origin)
    mean, variance = origin + first, second - first * first
    # Below this, the variance is rounding error: of the sums, or of the stored numbers.
    noise = 1e-12 * second + (0.25 * torch.finfo(design.dtype).eps * mean) ** 2
    unbiased = variance * (count / (count - 1).clamp_min(1))[:, None]
    return mean, torch.where(variance > noise, unbiased, 0).sqrt()


def sample_size(weights: Tensor, design: Design) -> tuple[Tensor, Tensor]:
    """Return each problem's number of samples, and the weights scaled to sum to one.

    A weight counts as that many copies of its row. Weights that average less than one are taken
    as proportions instead, and the number of samples is the number of rows that have any.
    """
    total, rows = design.reduce(torch.stack([weights.sum(-1), (weights > 0).sum(-1)]))
    if (total == 0).any():
        raise InputError("there is nothing to fit: no rows, or all weights are zero")
    return torch.maximum(total, rows), weights / total[:, None]
