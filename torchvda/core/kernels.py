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
#: The Laplace kernel's peak is rounded over this distance.
_SMOOTHING = 0.01


def squared_distances(A: Tensor, B: Tensor) -> Tensor:
    """Return squared distances between the rows of ``(..., p)`` and of ``(m, p)``."""
    lengths = (A * A).sum(-1, keepdim=True) + (B * B).sum(-1)
    return lengths.sub_(A @ B.T, alpha=2).clamp_min_(0)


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
    generator = torch.Generator().manual_seed(0)
    shuffled = torch.randperm(len(labels), generator=generator, device="cpu").to(labels.device)
    return shuffled[classes_in_turn(labels[shuffled])[:count]].sort().values


def classes_in_turn(labels: Tensor) -> Tensor:
    """Return an order of the rows in which every class comes up early, and then in proportion."""
    classes = labels.cpu()
    order = classes.argsort(stable=True)
    sizes = classes.bincount()
    own, starts = classes[order], sizes.cumsum(0) - sizes
    place_in_class = torch.arange(len(own), device="cpu") - starts[own]
    turn = place_in_class / sizes[own]
    return order[turn.argsort(stable=True)].to(labels.device)


def distinct_rows(X: Tensor) -> tuple[Tensor, Tensor]:
    """Return where each distinct row first stands, and which of them each row is, on the CPU."""
    distinct, which = X.cpu().unique(dim=0, return_inverse=True)
    places = torch.arange(len(X), device="cpu")
    return places.new_full((len(distinct),), len(X)).scatter_reduce_(
        0, which, places, "amin"
    ), which


def first_of_equals(X: Tensor) -> Tensor:
    """Return the positions of the distinct rows, ascending. A repeated centre adds nothing."""
    if not X.shape[1]:
        return torch.arange(min(len(X), 1), device=X.device)
    return distinct_rows(X)[0].sort().values.to(X.device)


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


def squashed(standard: Tensor) -> Tensor:
    """Return standardized features with shorter tails, so that no outlier decides a distance."""
    return torch.asinh(standard)


def smooth_distances(A: Tensor, B: Tensor) -> Tensor:
    """Return distances between rows that are smooth at zero, and so have a gradient everywhere."""
    return squared_distances(A, B).add_(_SMOOTHING**2).sqrt_()


def laplace_kernel(A: Tensor, B: Tensor) -> Tensor:
    """Return ``exp(-|a - b|)`` between the rows of ``(..., k)`` and of ``(m, k)``."""
    return (-smooth_distances(A, B)).exp_()


def laplace_gradients(A: Tensor, B: Tensor, coef: Tensor) -> Tensor:
    """Return the gradients ``(n, r, k)`` of ``laplace_kernel(A, B) @ coef`` in the rows of A."""
    distance = smooth_distances(A, B)
    slope = (-distance).exp() / distance
    towards_centers = slope @ (coef[:, :, None] * B[:, None]).flatten(1)
    return (
        towards_centers.view(len(A), *coef.shape[1:], B.shape[1])
        - (slope @ coef)[:, :, None] * A[:, None]
    )
