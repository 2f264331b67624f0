"""Kernel ridge regression on the vertices, with a bounded number of centres."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchvda.core.kernels import laplace_kernel, smooth_distances
from torchvda.core.precision import like, precise
from torchvda.optim.nonlinear.sample import RowSample

#: The usual bandwidth, in root mean square distances between rows. The kernel forgives a wide one.
WIDE = 2.0
#: By default a fit has one centre for this many rows, and at least this many centres.
_ROWS_PER_CENTER = 6
_FEWEST_CENTERS = 500
#: The centres of fits that are many, and only rank their features.
FEW_CENTERS = 250
#: The penalties to choose from, beside a sum of squares and at a bandwidth of one.
_RIDGES = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
#: This much on the diagonal keeps centres that nearly coincide from amplifying rounding errors.
_JITTER = 1e-4
#: The most rows times vertex coordinates at which gradients are taken.
_GRADIENTS = 4000


def stretch_for(sample: RowSample, importance: Tensor, bandwidth: float) -> Tensor:
    """Return factors in proportion to ``importance`` that give the kernel this bandwidth."""
    variance = sample.mean((sample.values - sample.mean(sample.values)).square())
    typical_distance = (2 * (variance * importance.square()).sum()).sqrt()
    return importance / (bandwidth * typical_distance).clamp_min(1e-20)


def kernel_factor(centers: Tensor) -> Tensor:
    """Return the Cholesky factor L of the kernel between the centres."""
    kernel = laplace_kernel(precise(centers), precise(centers))
    kernel.diagonal().add_(_JITTER)
    return like(torch.linalg.cholesky_ex(kernel).L, centers)


def whitened(kernel: Tensor, L: Tensor) -> Tensor:
    """Return the columns ``K L'^-1``. A ridge on them penalizes the function's kernel norm."""
    return torch.linalg.solve_triangular(L.T, kernel, upper=True, left=False)


@dataclass(frozen=True)
class KernelRidge:
    """A fit at the penalty of least leave-one-out loss.

    Attributes:
        sample: The rows. The first m are the centres.
        stretch: What the kernel multiplies each feature by, shape ``(d,)``.
        bandwidth: The kernel's, in root mean square distances between rows.
        ridge: The penalty, beside the weighted sum of squares.
        coef: The coefficients of the kernel's columns, shape ``(m, q)``.
        intercept: Shape ``(q,)``, for targets that are centred.
        smoother: S, of shape ``(n, m)``, such that the fit of any values v is ``S S' W v``.
        residuals: Each row's residual under the fit without it, shape ``(n, q)``.
        loss: Their mean squared length.
    """

    sample: RowSample
    stretch: Tensor
    bandwidth: float
    ridge: float
    coef: Tensor
    intercept: Tensor
    smoother: Tensor
    residuals: Tensor
    loss: float

    @classmethod
    def fit(
        cls,
        sample: RowSample,
        importance: Tensor,
        bandwidth: float = WIDE,
        centers: int | None = None,
        ridge: float | None = None,
    ) -> "KernelRidge":
        """Fit at a given ridge, or at all of them through one eigendecomposition."""
        centers = centers or max(len(sample.values) // _ROWS_PER_CENTER, _FEWEST_CENTERS)
        stretch = stretch_for(sample, importance, bandwidth)
        points = sample.values * stretch
        L = kernel_factor(points[:centers])
        kernel = laplace_kernel(points, points[:centers])
        mean = sample.mean(kernel)
        columns = whitened(kernel.sub_(mean), L)
        gram = precise(columns.T @ (columns * sample.weights))
        values, vectors = (like(part, columns) for part in torch.linalg.eigh(gram))
        columns = columns @ vectors

        ridges = [each / bandwidth for each in _RIDGES] if ridge is None else [ridge]
        shrinkage = 1 / (values.clamp_min(0) + values.new_tensor(ridges)[:, None])
        coefs = shrinkage[..., None] * (columns.T @ (sample.targets * sample.weights))
        leverage = sample.left_out.T * (shrinkage @ columns.square().T + 1 / sample.weights.sum())
        residuals = (sample.targets - columns @ coefs) / (1 - leverage).clamp_min(1e-4)[..., None]
        losses = sample.mean(residuals.square().sum(2).T)
        best = int(losses.argmin())
        coef = torch.linalg.solve_triangular(L.T, vectors @ coefs[best], upper=True)
        return cls(
            sample=sample,
            stretch=stretch,
            bandwidth=bandwidth,
            ridge=ridges[best],
            coef=coef,
            intercept=-mean @ coef,
            smoother=columns.mul_(shrinkage[best].sqrt()),
            residuals=residuals[best],
            loss=float(losses[best]),
        )

    @property
    def centers(self) -> Tensor:
        """The centres, stretched, shape ``(m, d)``."""
        return self.sample.values[: len(self.coef)] * self.stretch

    def predict(self, points: Tensor) -> Tensor:
        """Return the centred fit at rows that are already stretched."""
        return laplace_kernel(points, self.centers) @ self.coef + self.intercept

    def gradient_products(self) -> Tensor:
        """Return the mean outer product ``(d, d)`` of the fit's gradients in the features.

        To bound the cost, the vertex coordinates take turns over the rows.
        """
        sample, q = self.sample, self.coef.shape[1]
        points, centers = sample.values * self.stretch, self.centers
        each = min(len(points), math.ceil(_GRADIENTS / q))
        pairs = torch.arange(each * q, device=points.device)
        rows = pairs % len(points)
        distance = smooth_distances(points[: each * q], centers)
        slope = ((-distance).exp() / distance)[rows] * self.coef.T[pairs // each]
        gradients = (slope @ centers - slope.sum(1, keepdim=True) * points[rows]) * self.stretch
        return precise(gradients.T @ (gradients * sample.weights[rows]))


def least(fits: list[KernelRidge]) -> KernelRidge:
    """Return the fit of least loss. A tie, up to rounding, goes to the earlier one."""
    bound = min(fit.loss for fit in fits) * (1 + 1e-6)
    return next((fit for fit in fits if fit.loss <= bound), fits[0])
