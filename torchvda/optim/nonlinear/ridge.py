"""Kernel ridge regression on the vertices, with a bounded number of centres."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchvda.core.kernels import laplace_kernel, smooth_distances
from torchvda.core.precision import like, precise
from torchvda.optim.convex.metric import inverse_root
from torchvda.optim.nonlinear.sample import Sample, one_observation

#: The usual bandwidth, in root mean square distances between rows. The kernel forgives a wide one.
WIDE = 2.0
#: The centres of a fit that only compares features or kernels.
CENTERS = 500
#: The penalties to choose from, beside a sum of squares and at a bandwidth of one.
_RIDGES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
#: This much on the diagonal keeps centres that nearly coincide from amplifying rounding errors.
_JITTER = 1e-4
#: The most rows times vertex coordinates at which gradients are taken.
_GRADIENTS = 4000


def stretch_for(sample: Sample, importance: Tensor, bandwidth: float) -> Tensor:
    """Return factors in proportion to ``importance`` that give the kernel this bandwidth."""
    variance = sample.mean((sample.values - sample.mean(sample.values)).square())
    typical_distance = (2 * (variance * importance.square()).sum()).sqrt()
    return importance / (bandwidth * typical_distance).clamp_min(1e-20)


def whitening(centers: Tensor) -> Tensor:
    """Return R such that a ridge on the columns ``K R'`` penalizes the function's kernel norm."""
    kernel = laplace_kernel(precise(centers), precise(centers))
    kernel.diagonal().add_(_JITTER)
    return like(inverse_root(kernel), centers)


@dataclass(frozen=True)
class KernelRidge:
    """A fit at the penalty of least leave-one-out loss.

    Attributes:
        sample: The rows. The first ones are the centres.
        stretch: What the kernel multiplies each feature by, shape ``(d,)``.
        coef: The coefficients of the kernel's columns, shape ``(m, q)``.
        intercept: Shape ``(q,)``, for targets that are centred.
        bandwidth: The kernel's, in root mean square distances between rows.
        ridge: The penalty, beside the weighted sum of squares.
        loss: The mean squared leave-one-out residual.
    """

    sample: Sample
    stretch: Tensor
    coef: Tensor
    intercept: Tensor
    bandwidth: float
    ridge: float
    loss: float

    @classmethod
    def fit(cls, sample: Sample, importance: Tensor, bandwidth: float = WIDE) -> "KernelRidge":
        """Fit all penalties through one eigendecomposition."""
        stretch = stretch_for(sample, importance, bandwidth)
        points, weights = sample.values * stretch, sample.weights
        root = whitening(points[:CENTERS])
        kernel = laplace_kernel(points, points[:CENTERS])
        columns = (kernel - sample.mean(kernel)) @ root.T
        gram = precise(columns.T @ (columns * weights))
        values, vectors = (like(part, columns) for part in torch.linalg.eigh(gram))
        columns = columns @ vectors

        ridges = [ridge / bandwidth for ridge in _RIDGES]
        shrinkage = 1 / (values.clamp_min(0) + values.new_tensor(ridges)[:, None])
        coefs = shrinkage[..., None] * (columns.T @ (sample.targets * weights))
        left_out = one_observation(weights, sample.labels)
        leverage = left_out * (columns.square() @ shrinkage.T + 1 / weights.sum())
        squares = (sample.targets - columns @ coefs).square().sum(2).T
        losses = sample.mean(squares / (1 - leverage).clamp_min(1e-4).square())
        best = int(losses.argmin())
        coef = root.T @ (vectors @ coefs[best])
        intercept = -sample.mean(kernel) @ coef
        return cls(sample, stretch, coef, intercept, bandwidth, ridges[best], float(losses[best]))

    def predict(self, points: Tensor) -> Tensor:
        """Return the centred fit at rows that are already stretched."""
        centers = self.sample.values[:CENTERS] * self.stretch
        return laplace_kernel(points, centers) @ self.coef + self.intercept

    def gradient_products(self) -> Tensor:
        """Return the mean outer product ``(d, d)`` of the fit's gradients in the features.

        Each of some rows is taken with one vertex coordinate, in turn.
        """
        sample, q = self.sample, self.coef.shape[1]
        points = sample.values * self.stretch
        centers = points[:CENTERS]
        each = min(len(points), -(-_GRADIENTS // q))
        pairs = torch.arange(each * q, device=points.device)
        rows = pairs % len(points)
        distance = smooth_distances(points[: each * q], centers)
        slope = ((-distance).exp() / distance)[rows] * self.coef.T[pairs // each]
        gradients = (slope @ centers - slope.sum(1, keepdim=True) * points[rows]) * self.stretch
        return precise(gradients.T @ (gradients * sample.weights[rows]))
