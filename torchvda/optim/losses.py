"""The losses that the solver can be handed.

Each takes the fits ``(G, S, q, rows)`` of some rows, which it may overwrite, the rows' targets
``(G or 1, 1, any, rows)``, and the dead zones' radii.
"""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor
from torch.nn.functional import softplus

from torchvda.core.loss import excess_length, loss_and_gradient_, mean_curvature

#: Log odds are cut off here, clear of subnormal numbers, which are very slow.
FAR = 50
_BITS = 1 / math.log(2)


class Loss(ABC):
    """A convex function of each row's fit."""

    #: Whether 1 is a useful bound on its curvature.
    is_bounded = False

    @abstractmethod
    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return twice the weighted sum over the rows, and the sum's gradient in the fits."""

    @abstractmethod
    def rows(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        """Return each row's loss, ``(G, S, 1, n)``; or ``(G, S, q, n)``, one for each class."""


class JointLoss(Loss):
    """A loss of all coordinates together."""

    #: What the record of a fit calls it.
    name: str

    @abstractmethod
    def curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        """Return each row's curvature in each coordinate, or in all: ``(G, S, q or 1, n)``."""

    def safe_curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        """Return a curvature under which a Newton step does not overshoot by much."""
        return self.curvature(fit, targets, epsilon)

    def by_class(self, fit: Tensor, targets: Tensor) -> tuple[Loss, Tensor]:
        """Return each class's loss while the others' fits stay as they are, and its targets."""
        raise NotImplementedError


class DeadZone(JointLoss):
    """The loss of VDA: half the squared distance from the dead zone round the row's vertex."""

    name = "dead zone"
    is_bounded = True

    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        return loss_and_gradient_(fit.sub_(targets), epsilon, weights)

    def rows(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        return excess_length(fit.sub_(targets), epsilon, -2)[0].square_() / 2

    def curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        return mean_curvature(fit.sub_(targets), epsilon, -2)

    def by_class(self, fit: Tensor, targets: Tensor) -> tuple[Loss, Tensor]:
        squares = fit.sub_(targets).square_()
        others = (squares.sum(-2, keepdim=True) - squares).clamp_min_(1e-30)
        return _ClassDeadZone(), torch.cat([targets.expand_as(others), others], -2)


class _ClassDeadZone(Loss):
    """Its targets are the vertices, and then the squared residuals of the other classes."""

    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        vertices, others = targets.chunk(2, -2)
        residual = fit.sub_(vertices)
        length = torch.addcmul(others, residual, residual).sqrt_()
        excess = (length - epsilon).clamp_min_(0)
        twice_loss = (excess.square() * weights).sum((-2, -1))[..., None]
        return twice_loss, residual.mul_(excess.div_(length).mul_(weights))

    def rows(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        vertices, others = targets.chunk(2, -2)
        length = fit.sub_(vertices).square_().add_(others).sqrt_()
        return length.sub_(epsilon).clamp_min_(0).square_() / 2


class Softmax(JointLoss):
    """The log loss of the classes' scores. The targets are the class indices."""

    name = "log"

    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        labels = _labels(fit, targets)
        own = fit.gather(-2, labels)
        odds, top = _odds(fit)
        total = odds.sum(-2, keepdim=True)
        gradient = odds.mul_(weights / total).scatter_add_(-2, labels, (-weights).expand_as(own))
        return 2 * total.log_().add_(top.sub_(own)).mul_(weights).sum(-1), gradient

    def rows(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        own = fit.gather(-2, _labels(fit, targets))
        odds, top = _odds(fit)
        return odds.sum(-2, keepdim=True).log_().add_(top.sub_(own))

    def curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        chance = _softmax(fit)
        return chance.mul_(1 - chance)

    def safe_curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        # A row that is badly wrong has no curvature, but pulls hard. This bounds its step by one.
        labels, chance = _labels(fit, targets), _softmax(fit)
        return chance.scatter_(-2, labels, 1 - chance.gather(-2, labels))

    def by_class(self, fit: Tensor, targets: Tensor) -> tuple[Loss, Tensor]:
        signs = torch.ones_like(fit).scatter_(-2, _labels(fit, targets), -1)
        top, first = fit.max(-2, keepdim=True)
        # For the leading class, the total less its own odds would be rounding error.
        second = fit.scatter(-2, first, -torch.inf).logsumexp(-2, keepdim=True)
        odds, _ = _odds(fit)
        rivals = (odds.sum(-2, keepdim=True) - odds).log_().add_(top).scatter_(-2, first, second)
        return _ClassLogistic(), torch.cat([signs, rivals], -2)


class Logistic(JointLoss):
    """The same for two classes, with half of the work. The fit is the second one's log odds.

    The targets are -1 for its rows and 1 for the others, so that their product with the fit is the
    log odds of the wrong class.
    """

    name = "log"

    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        wrong = fit.mul_(targets)
        chance = wrong.clamp(-FAR, FAR).sigmoid_()
        # For either sign of t, log(1 + exp(t)) is max(t, 0) - log(sigmoid(|t|)), which is quicker.
        loss = wrong.clamp_min_(0).sub_(torch.maximum(chance, 1 - chance).log_()).mul_(weights)
        return 2 * loss.sum((-2, -1))[..., None], chance.mul_(targets * weights)

    def rows(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        return softplus(fit.mul_(targets).clamp_min_(-FAR))

    def curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        chance = fit.clamp_(-FAR, FAR).sigmoid_()
        return chance.mul_(1 - chance)

    def safe_curvature(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        return fit.mul_(targets).clamp_(-FAR, FAR).sigmoid_()


class _ClassLogistic(Loss):
    """Its targets are each class's signs, and then the log of the other classes' summed odds."""

    def __call__(
        self, fit: Tensor, targets: Tensor, epsilon: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        signs, rivals = targets.chunk(2, -2)
        return LOGISTIC(fit.sub_(rivals), signs, epsilon, weights)

    def rows(self, fit: Tensor, targets: Tensor, epsilon: Tensor) -> Tensor:
        signs, rivals = targets.chunk(2, -2)
        return LOGISTIC.rows(fit.sub_(rivals), signs, epsilon)


def _labels(fit: Tensor, targets: Tensor) -> Tensor:
    return targets.expand(*fit.shape[:2], 1, -1)


def _softmax(scores: Tensor) -> Tensor:
    odds, _ = _odds(scores)
    return odds.div_(odds.sum(-2, keepdim=True))


def _odds(scores: Tensor) -> tuple[Tensor, Tensor]:
    """Return each class's odds against the row's best, in place, and that class's score."""
    top = scores.amax(-2, keepdim=True)
    # Powers of two take half the time of those of e.
    bits = torch.add(top * -_BITS, scores, alpha=_BITS, out=scores)
    return bits.clamp_min_(-FAR).exp2_(), top


DEAD_ZONE, SOFTMAX, LOGISTIC = DeadZone(), Softmax(), Logistic()
