"""The losses that the search can be handed.

Each takes the fits ``(G, S, q, rows)`` of some rows, which it may overwrite, the rows' targets,
and the dead zones' radii.
"""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from torchvda.core.loss import loss_and_gradient_, mean_curvature

#: Log odds are cut off here, clear of subnormal numbers, which are very slow.
FAR = 50
_BITS = 1 / math.log(2)


class Loss(ABC):
    """A convex function of each row's fit."""

    @abstractmethod
    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return twice the weighted sum over the rows, and the sum's gradient in the fits."""

    @abstractmethod
    def curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        """Return each row's curvature in each coordinate, or in all: ``(G, S, q or 1, n)``."""

    def safe_curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        """Return a curvature under which a Newton step does not overshoot by much."""
        return self.curvature(fit, targets, epsilon)


class DeadZone(Loss):
    """The loss of VDA: half the squared distance from the dead zone round the row's vertex."""

    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        return loss_and_gradient_(fit.sub_(targets), epsilon, weights)

    def curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        return mean_curvature(fit.sub_(targets), epsilon, -2)


class LogLoss(Loss):
    """Minus the logarithm of the softmax of the row's class. The targets are unit vectors."""

    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        own = (fit * targets).sum(-2, keepdim=True).mul_(weights).sum(-1)
        total, gradient = log_partition_(fit, weights)
        return 2 * (total - own), gradient.addcmul_(targets, weights, value=-1)

    def curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        chance = _softmax(fit)
        return chance.mul_(1 - chance)

    def safe_curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        # A row that is badly wrong has no curvature, but pulls hard. This bounds its step by one.
        return _softmax(fit).sub_(targets).abs_()


def log_partition_(scores: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Return the weighted sum of ``log(sum(exp(scores)))``, and its gradient in the scores.

    This is the log loss but for each row's own score. The scores ``(..., c, n)`` are overwritten.
    """
    odds, top = _odds(scores)
    total = odds.sum(-2, keepdim=True)
    gradient = odds.mul_(weights / total)
    return total.log_().add_(top).mul_(weights).sum(-1), gradient


def _softmax(scores: Tensor) -> Tensor:
    odds, _ = _odds(scores)
    return odds.div_(odds.sum(-2, keepdim=True))


def _odds(scores: Tensor) -> tuple[Tensor, Tensor]:
    """Return each class's odds against the row's best, in place, and that class's score."""
    top = scores.amax(-2, keepdim=True)
    # Powers of two take half the time of those of e.
    bits = torch.add(top * -_BITS, scores, alpha=_BITS, out=scores)
    return bits.clamp_min_(-FAR).exp2_(), top


DEAD_ZONE, LOG_LOSS = DeadZone(), LogLoss()
