"""Metrics: Gram matrices plus a ridge, which stand for the Hessian, and their inverses."""

import torch
from torch import Tensor

from torchvda.core.precision import precise

#: The most columns that get a Gram matrix.
MOST_COLUMNS = 2048
#: The most shared columns that get one for each class, under the log loss.
CLASS_METRIC_COLUMNS = 128
#: For fewer sizes than this, a shared factorization saves no time.
_NESTED_SIZES = 3
#: Beyond this many columns, LAPACK's own inverse is quicker than the root's square.
_LARGE = 200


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
    mask, padded = active.to(metric).unsqueeze(-2), _identity_outside(metric, active)
    if metric.shape[-1] > _LARGE:
        return torch.cholesky_inverse(torch.linalg.cholesky_ex(padded).L).mul_(mask * mask.mT)
    root = inverse_root(padded).mul_(mask)
    return root.mT @ root


def _identity_outside(metric: Tensor, active: Tensor) -> Tensor:
    """Cut the other columns off. They may be padding, which would make the metric singular."""
    mask = active.to(metric).unsqueeze(-2)
    padded = metric * (mask * mask.mT)
    padded.diagonal(dim1=-2, dim2=-1).add_(1 - mask.squeeze(-2))
    return padded


def inverses_by_size(metric: Tensor, active: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
    """Invert metrics ``(G, 1, J, m, m)`` on the supports ``(G, S, J, m)`` of descending sizes.

    Where each support holds the next, one factorization serves them all. With the columns in the
    order in which they join, the root of a leading block is the leading block of the root. Only
    the factorization needs float64, so the many inverses are made in ``dtype``.
    """
    active = active.to(metric.device)
    if active.shape[1] < _NESTED_SIZES or (active[:, 1:] & ~active[:, :-1]).any():
        return masked_inverse(metric, active).to(dtype)
    metric = _identity_outside(metric, active[:, :1])
    order = active.sum(1, keepdim=True).argsort(dim=-1, descending=True, stable=True).unsqueeze(-2)
    root = inverse_root(metric.take_along_dim(order, -1).take_along_dim(order.mT, -2))
    root = root.take_along_dim(order.argsort(-1), -1).to(dtype)
    leading = active.unsqueeze(-2).take_along_dim(order, -1)
    return (root.mT * leading) @ root
