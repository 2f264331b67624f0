"""A batch of fits on one design matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import Columns
from torchvda.core.design.interface import Design
from torchvda.core.design.moments import sample_size, weighted_moments
from torchvda.core.design.streamed import standardized
from torchvda.core.errors import InputError
from torchvda.core.precision import like
from torchvda.core.sparsity import Sparsity
from torchvda.optim.defaults import (
    NOISY_CLASSES,
    Hyperparameter,
    resolve_epsilon,
    resolve_ridge,
)
from torchvda.optim.losses import DEAD_ZONE, LOGISTIC, SOFTMAX, JointLoss
from torchvda.optim.signal import Signal, measure_signals

#: The penalty on the sum of the ratios' slopes is that of a feature that varies this much: in a
#: final fit, and in the search. There a feature must gain something before it has a partner.
FIRM, SOFT = 30.0, 2.0
#: The most that the logarithms in ratios share as their scale.
_RATIO_SCALE = 2.0
#: An amount that seldom passes this many offsets, such as ten counts, is a poor part of a ratio.
_SCARCE = 20.0


@dataclass(frozen=True)
class Resolved:
    """What is known of G problems before they are solved, and outlives their data.

    Attributes:
        mean: Column means in float64, shape ``(G, p)``.
        scale: Column standard deviations, zero where constant.
        epsilon: Each problem's dead zone radius.
        ridge: Each problem's ridge penalty.
        absent: The classes that no problem has a row of.
    """

    mean: Tensor
    scale: Tensor
    epsilon: tuple[float, ...]
    ridge: tuple[float, ...]
    absent: tuple[int, ...]


@dataclass(frozen=True)
class Problems:
    """G problems that differ in row weights, epsilon and ridge.

    Attributes:
        design: The raw matrix; the solver uses it for sums over other processes' rows.
        columns: All columns, standardized as each problem's own rows say.
        labels: Class indices, shape ``(n,)``.
        targets: What the loss compares the fits with: for VDA the rows' vertices, ``(q, n)``.
        weights: Row weights that sum to one, shape ``(G, n)``.
        samples: Each problem's number of samples.
        resolved: The standardizations, and the numbers that the settings stand for.
        vertices: The classes' vertices, shape ``(c, q)``.
        sparsity: What k counts.
        scaled: Whether the columns have the same variance.
        noise: What each automatic ridge has added because the signal is weak.
        only_scored: Whether the models serve only to count errors and features, as in resampling.
        firmness: How strictly the slopes of any ratios are made to sum to zero.
        loss: What is minimized, beside the ridge penalty.
        by_softmax: Whether the softmax readout will predict, so that its loss may choose features.
        allowed: The features that may be chosen, shape ``(G, p)``, unless all may.
    """

    design: Design
    columns: Columns
    labels: Tensor
    targets: Tensor
    weights: Tensor
    samples: tuple[float, ...]
    resolved: Resolved
    vertices: Tensor
    sparsity: Sparsity
    scaled: bool
    noise: tuple[float, ...]
    only_scored: bool = False
    firmness: float = FIRM
    loss: JointLoss = DEAD_ZONE
    by_softmax: bool = False
    allowed: Tensor | None = None

    @cached_property
    def usable(self) -> Tensor:
        """Whether each feature varies and is allowed, shape ``(G, p)``."""
        varies = (self.resolved.scale > 0).to(self.weights.device)
        return varies if self.allowed is None else varies & self.allowed

    @cached_property
    def epsilon(self) -> Tensor:
        """The dead zones' radii, shape ``(G, 1, 1, 1)``."""
        return self.weights.new_tensor(self.resolved.epsilon).view(-1, 1, 1, 1)

    @cached_property
    def ridge(self) -> Tensor:
        """The ridge penalties, shape ``(G, 1, 1)``."""
        return self.weights.new_tensor(self.resolved.ridge).view(-1, 1, 1)

    @cached_property
    def ratio_row(self) -> Tensor | None:
        """A row ``(G, 1 + p)`` whose product with the coefficients is to be zero, for ratios.

        Half of that product's square is added to the objective. The product is a large multiple
        of the sum of the slopes on the logarithms.
        """
        if self.design.ratios is None:
            return None
        scale = self.resolved.scale
        row = torch.where(
            (scale > 0) & self.design.ratios.to(scale.device), self.firmness / scale, 0
        )
        return pad(like(row, self.weights), (1, 0))

    @cached_property
    def total_rows(self) -> int:
        """The rows of all processes. Decisions that they must share go by this number."""
        return int(self.design.reduce(self.labels.new_tensor(self.design.n_rows)))

    @property
    def tolerance(self) -> float:
        """The relative tolerance of the final fits. It does not affect which features they use."""
        if self.weights.dtype == torch.float64:
            return 1e-12
        return 1e-3 if self.only_scored else 1e-5

    @property
    def n_features(self) -> int:
        """p."""
        return self.columns.width - 1

    @property
    def supports(self) -> int:
        """J: one, or one a class."""
        return self.sparsity.supports(self.vertices.shape[1])

    def under_log_loss(self, ridges: Sequence[float]) -> "Problems":
        """Return the problems of fitting the classes' scores, with a ridge on each weight.

        Two classes that share a support have one coordinate, their log odds.
        """
        unit = torch.eye(len(self.vertices), dtype=self.weights.dtype, device=self.weights.device)
        if len(unit) == 2 and self.supports == 1:
            # The scores are half of the log odds and minus that, so half the ridge is the same.
            ridges, signs = [ridge / 2 for ridge in ridges], (unit[0] - unit[1])[:, None]
            own = replace(self, loss=LOGISTIC, vertices=signs, targets=signs[self.labels].T)
        else:
            own = replace(self, loss=SOFTMAX, vertices=unit, targets=self.labels[None])
        return replace(own, resolved=replace(self.resolved, ridge=tuple(ridges)))

    def take(self, problems: list[int]) -> "Problems":
        """Return some of the problems. One may be named several times."""
        if problems == list(range(len(self))):
            return self

        def each(values: tuple[float, ...]) -> tuple[float, ...]:
            return tuple(values[g] for g in problems)

        index, old = torch.tensor(problems, device=self.weights.device), self.resolved
        at = index.to(old.mean.device)
        resolved = Resolved(old.mean[at], old.scale[at], each(old.epsilon), each(old.ridge), ())
        return replace(
            self,
            columns=self.columns.take(index),
            weights=self.weights[index],
            samples=each(self.samples),
            noise=each(self.noise),
            resolved=resolved,
            allowed=None if self.allowed is None else self.allowed[index],
        )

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
    scaled: bool = True,
    follows_signal: bool = False,
) -> Problems:
    """Check the classes, standardize the data and resolve the settings.

    Args:
        design: The features.
        labels: Class indices, shape ``(n,)``.
        weights: Row weights in float64, shape ``(G, n)``.
        vertices: The classes' vertices, in the dtype and on the device to compute with.
        sparsity: What k counts.
        epsilon: One setting a problem.
        ridge: One setting a problem.
        scaled: Whether to divide the columns by their standard deviations, or only centre them.
        follows_signal: Whether an automatic ridge looks at the linear signal, beside the shape.
    """
    count, share = sample_size(weights, design)
    c = len(vertices)
    totals = design.reduce(share.new_zeros(len(share), c).index_add_(1, labels, share))
    present = (totals > 0).tolist()
    if any(sum(classes) < 2 for classes in present):
        raise InputError("the training rows hold only one class; a classifier needs two or more")
    mean, scale = weighted_moments(design, share, count)
    scale = scale if scaled else scale.sign()
    deviation = scale
    if design.ratios is not None:
        scale = _ratio_scale(mean, scale, design.ratios.to(scale.device))
    samples = tuple(count.tolist())
    varying = (scale > 0).sum(1).tolist()
    labels, weights = labels.to(design.device), share.to(vertices.dtype).to(design.device)
    columns = standardized(design, mean, scale, vertices.dtype).for_many_passes()
    signals: Sequence[Signal | None] = [None] * len(samples)
    if follows_signal and c <= NOISY_CLASSES and "auto" in ridge:
        unit = like(torch.where(scale > 0, scale / deviation, 0), weights)
        signals = measure_signals(design, columns, labels, weights, c, unit)
    shapes = list(zip(ridge, samples, varying, signals, strict=True))
    ridges = [resolve_ridge(r, n, p, c, signal) for r, n, p, signal in shapes]
    for_shape = [resolve_ridge(r, n, p, c, None) for r, n, p, _ in shapes]
    resolved = Resolved(
        mean=mean,
        scale=scale,
        epsilon=tuple(resolve_epsilon(value, c, sparsity.per_class) for value in epsilon),
        ridge=tuple(ridges),
        absent=tuple(j for j in range(c) if not any(classes[j] for classes in present)),
    )
    return Problems(
        design=design,
        columns=columns,
        labels=labels,
        targets=vertices.T.contiguous().gather(1, labels.expand(vertices.shape[1], -1)),
        weights=weights,
        samples=samples,
        resolved=resolved,
        vertices=vertices,
        sparsity=sparsity,
        scaled=scaled,
        noise=tuple(whole - part for whole, part in zip(ridges, for_shape, strict=True)),
    )


def _ratio_scale(mean: Tensor, deviation: Tensor, ratios: Tensor) -> Tensor:
    """Return the scales under which the logarithms in ratios are compared.

    They share one, the largest standard deviation, so that large fold changes are preferred. A
    feature that is nearly always zero would else be a cheap denominator, though it says nothing
    about a row's depth. Scarce amounts cost more, as they are the first to vanish in shallow rows.
    """
    shared = (deviation * ratios).amax(1, keepdim=True).clamp_max(_RATIO_SCALE)
    scarcity = (1 + _SCARCE * (-mean - deviation).exp()).sqrt()
    return torch.where(ratios & (deviation > 0), deviation.maximum(shared) * scarcity, deviation)
