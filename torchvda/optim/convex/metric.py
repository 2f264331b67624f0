"""Metrics: Gram matrices plus a ridge, which stand for the Hessian, and their inverses."""

import torch
from torch import Tensor

from torchvda.core.precision import precise

#: The most columns that get a Gram matrix.
MOST_COLUMNS = 2048


def regularized(gram: Tensor, ridge: Tensor) -> Tensor:
    """Return Gram matrices ``(..., m, m)`` in float64, with a ridge on all but the intercept."""
    metric = precise(gram)
    diagonal = metric.diagonal(dim1=-2, dim2=-1)
    # Rounding can make a Gram matrix indefinite, and a metric may be a little too curved.
    rounding = max(2 * torch.finfo(gram.dtype).eps, 1e-11) * diagonal.sum(-1, keepdim=True)
    diagonal[..., 1:] += torch.maximum(ridge, rounding)
    return metric


def inverse_root(metric: Tensor) -> Tensor:
    """Return the lower triangular R with ``R'R = H^-1``."""
    factor = torch.linalg.cholesky_ex(metric).L
    identity = torch.eye(metric.shape[-1], dtype=metric.dtype, device=metric.device)
    return torch.linalg.solve_triangular(factor, identity, upper=False)


def masked_inverse(metric: Tensor, active: Tensor) -> Tensor:
    """Invert ``(..., m, m)`` on the columns marked in ``(..., m)``; the rest is zero."""
    mask = active.to(metric).unsqueeze(-2)
    padded = metric * (mask * mask.mT)
    padded.diagonal(dim1=-2, dim2=-1).add_(1 - mask.squeeze(-2))
    root = inverse_root(padded).mul_(mask)
    return root.mT @ root
