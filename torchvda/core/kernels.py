"""Kernels, the median rule for their bandwidth, and the choice of candidate samples."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchvda.core.errors import InputError

Kernel = str | Callable[[Tensor, Tensor], Tensor]

#: The default bandwidth, in medians of the distance between samples of different classes.
MEDIAN_FACTOR = 1.3
#: The median is taken over the pairs of at most this many samples.
MEDIAN_SAMPLES = 1000


def squared_distances(A: Tensor, B: Tensor) -> Tensor:
    """Return squared distances between the rows of ``(..., p)`` and of ``(m, p)``."""
    return ((A * A).sum(-1, keepdim=True) + (B * B).sum(-1) - 2 * (A @ B.T)).clamp_min(0)


def kernel_matrix(kernel: Kernel, A: Tensor, B: Tensor, width: Tensor, degree: int) -> Tensor:
    """Return the kernel between the rows of A, shape ``(..., p)``, and of B, shape ``(m, p)``.

    ``"rbf"`` is ``exp(-|a - b|^2 / (2 width^2))`` and ``"poly"`` is ``(1 + a.b / p)^degree``.
    """
    if kernel == "rbf":
        # The floor keeps the result clear of subnormal numbers, which are very slow.
        return (squared_distances(A, B) / (-2 * width * width)).clamp_min(-40).exp()
    if isinstance(kernel, str):
        return (1 + A @ B.T / A.shape[-1]) ** degree
    rows = A.reshape(-1, A.shape[-1])
    values = torch.as_tensor(kernel(rows, B), dtype=A.dtype, device=A.device)
    if values.shape != (len(rows), len(B)):
        raise InputError(
            f"the kernel must return shape {(len(rows), len(B))}, got {tuple(values.shape)}"
        )
    return values.reshape(*A.shape[:-1], len(B))


def spread_sample(labels: Tensor, count: int) -> Tensor:
    """Return at most ``count`` positions, in order, with every class in proportion.

    The same labels give the same positions, and no class is left out if ``count`` allows.
    """
    if len(labels) <= count:
        return torch.arange(len(labels), device=labels.device)
    classes = labels.cpu()
    shuffled = torch.randperm(len(labels), generator=torch.Generator().manual_seed(0), device="cpu")
    order = shuffled[classes[shuffled].argsort(stable=True)]
    sizes = classes.bincount()
    own = classes[order]
    turn = (torch.arange(len(labels), device="cpu") - (sizes.cumsum(0) - sizes)[own]) / sizes[own]
    return order[turn.argsort(stable=True)[:count]].sort().values.to(labels.device)


def median_distance(X: Tensor, labels: Tensor, weights: Tensor) -> Tensor:
    """Return the weighted median distance between rows of different classes."""
    between = labels[:, None] < labels
    squared = squared_distances(X, X)[between]
    if len(squared) == 0:
        return X.new_ones(())
    if bool((weights == weights[0]).all()):
        median = squared.median()
    else:
        squared, order = squared.sort()
        running = (weights[:, None] * weights)[between][order].cumsum(0)
        median = squared[torch.searchsorted(running, running[-1] * (0.5 - 1e-12))]
    return torch.where(median > 1e-10, median.sqrt(), 1)
