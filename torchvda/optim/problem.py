"""A batch of fits on one design matrix, and their solutions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from torchvda.core.design.base import Design
from torchvda.core.design.columns import Columns, standardized
from torchvda.core.design.dense import DenseDesign
from torchvda.core.design.moments import sample_size, weighted_moments
from torchvda.core.errors import InputError
from torchvda.core.sparsity import Sparsity
from torchvda.optim.defaults import Hyperparameter, resolve_epsilon, resolve_ridge


@dataclass(frozen=True)
class Resolved:
    """The standardizations and resolved settings of G problems, as in :class:`Problems`."""

    mean: Tensor
    scale: Tensor
    epsilon: tuple[float, ...]
    ridge: tuple[float, ...]


@dataclass(frozen=True)
class Problems:
    """G problems that differ in row weights, epsilon and ridge.

    Attributes:
        design: The raw matrix; the solver uses it for sums over other processes' rows.
        columns: All columns, standardized as each problem's own rows say.
        labels: Class indices, shape ``(G or 1, n)``.
        targets: The rows' vertices, shape ``(G or 1, q, n)``.
        weights: Row weights that sum to one, shape ``(G, n)``.
        samples: Each problem's number of samples.
        epsilon: Each problem's dead zone radius.
        ridge: Each problem's ridge penalty.
        mean: Column means in float64, shape ``(G, p)``.
        scale: Column standard deviations, zero where constant.
        vertices: The classes' vertices, shape ``(c, q)``.
        sparsity: What k counts.
    """

    design: Design
    columns: Columns
    labels: Tensor
    targets: Tensor
    weights: Tensor
    samples: tuple[float, ...]
    epsilon: tuple[float, ...]
    ridge: tuple[float, ...]
    mean: Tensor
    scale: Tensor
    vertices: Tensor
    sparsity: Sparsity

    @cached_property
    def usable(self) -> Tensor:
        """Whether each feature varies, shape ``(G, p)``."""
        return (self.scale > 0).to(self.weights.device)

    @cached_property
    def radius(self) -> Tensor:
        """Epsilon as a tensor of shape ``(G, 1, 1, 1)``."""
        return self.weights.new_tensor(self.epsilon).view(-1, 1, 1, 1)

    @cached_property
    def penalty(self) -> Tensor:
        """The ridge as a tensor of shape ``(G, 1, 1)``."""
        return self.weights.new_tensor(self.ridge).view(-1, 1, 1)

    @cached_property
    def total_rows(self) -> int:
        """The rows of all processes. Decisions that they must share go by this number."""
        return int(self.design.reduce(self.labels.new_tensor(self.columns.n_rows)))

    def columns_at(self, index: Tensor) -> Columns:
        """Return the columns at an index from :func:`positions`."""
        if self.sparsity.plain and index.shape[1] == self.columns.width:
            return self.columns
        return self.columns.select(index)

    @property
    def supports(self) -> int:
        """How many supports a model has: one, or one a class."""
        return self.vertices.shape[1] if self.sparsity.per_class else 1

    def resolved(self) -> "Resolved":
        """Return what outlives the fit, without the data."""
        return Resolved(self.mean, self.scale, self.epsilon, self.ridge)

    def __len__(self) -> int:
        """Return G."""
        return len(self.samples)


def make_problems(
    design: Design,
    labels: Tensor,
    weights: Tensor,
    vertices: Tensor,
    sparsity: Sparsity,
    epsilon: Sequence[Hyperparameter],
    ridge: Sequence[Hyperparameter],
) -> Problems:
    """Check the data, standardize it and resolve the settings.

    Args:
        design: The features.
        labels: Class indices, shape ``(n,)``, or ``(G, n)`` for a stacked design.
        weights: Row weights in float64, shape ``(G, n)``.
        vertices: The classes' vertices, in the dtype and on the device to compute with.
        sparsity: What k counts.
        epsilon: One setting a problem.
        ridge: One setting a problem.
    """
    labels = torch.atleast_2d(labels)
    if labels.shape[1] != design.n_rows:
        raise InputError(f"X has {design.n_rows} rows but y has {labels.shape[1]}")
    count, share = sample_size(weights, design)
    c, device = len(vertices), design.device
    totals = share.new_zeros(len(share), c).scatter_add_(1, labels.expand_as(share), share)
    if ((design.reduce(totals) > 0).sum(1) < 2).any():
        raise InputError("the training rows hold only one class; a classifier needs two or more")
    mean, scale = weighted_moments(design, share, count)

    labels, share = labels.to(device), share.to(vertices.dtype).to(device)
    if isinstance(design, DenseDesign) and (most := int((share > 0).sum(1).max())) < design.n_rows:
        # Held-out rows would only slow every product down.
        rows = (share == 0).to(torch.uint8).argsort(dim=1, stable=True)[:, :most]
        labels, share = labels.expand_as(share).gather(1, rows), share.gather(1, rows)
        design = design.take_rows(rows)

    shapes = list(zip(count.tolist(), (scale > 0).sum(1).tolist(), strict=True))
    return Problems(
        design=design,
        columns=standardized(design, mean, scale, vertices.dtype).held(),
        labels=labels,
        targets=vertices[labels].mT.contiguous(),
        weights=share,
        samples=tuple(n for n, _ in shapes),
        epsilon=tuple(resolve_epsilon(value, c, sparsity.per_class) for value in epsilon),
        ridge=tuple(resolve_ridge(v, *shape) for v, shape in zip(ridge, shapes, strict=True)),
        mean=mean,
        scale=scale,
        vertices=vertices,
        sparsity=sparsity,
    )
