"""Signs that a backbone's features have collapsed, which a fit on them would otherwise hide."""

import warnings
from dataclasses import dataclass

import torch
from torch import Tensor

from torchvda.core.errors import ConvergenceWarning
from torchvda.core.loss import excess_residual
from torchvda.core.precision import precise
from torchvda.optim.problem import Problems

#: Features have collapsed if they remove less than this share of the loss that they used to.
_SHARE_KEPT = 0.25
#: Features that removed less than this share of the loss had nothing to lose.
_SHARE_REMOVED = 0.1
_INTERCEPT_STEPS = 100


@dataclass(frozen=True, eq=False)
class LastFit:
    """What a refit is compared with.

    Attributes:
        inputs: The indices of the features that the head read.
        risk: Its risk, if that is known.
    """

    inputs: Tensor
    risk: float | None


def check_constant(last: LastFit, varies: Tensor) -> bool:
    """Warn, and return True, if most features of the last fit no longer vary."""
    used = len(last.inputs)
    constant = used - int(varies.cpu()[last.inputs.cpu()].sum())
    if collapsed := 2 * constant > used:
        warn_collapsed(f"{constant} of the {used} that the head used have become constant")
    return collapsed


def check_risk(last: LastFit, risk: float, problems: Problems) -> None:
    """Warn if the features explain far less than they did."""
    if last.risk is None or risk <= last.risk:
        return
    null = _risk_without_features(problems)
    before, now = null - last.risk, max(null - risk, 0)
    if before > _SHARE_REMOVED * null and now < _SHARE_KEPT * before:
        warn_collapsed(f"they remove {now / null:.0%} of the loss, down from {before / null:.0%}")


def warn_collapsed(sign: str) -> None:
    """Say what shows the collapse, and what to do about it."""
    warnings.warn(
        f"the features have collapsed: {sign}; if a backbone computes them, lower its learning "
        "rate, and keep the head in training mode during its steps",
        ConvergenceWarning,
        stacklevel=2,
    )


def _risk_without_features(problems: Problems) -> float:
    """Return the risk of the best intercept, which depends only on the classes' shares."""
    vertices = precise(problems.vertices).cpu()
    shares = problems.weights.new_zeros(len(vertices))
    shares.index_add_(0, problems.labels, problems.weights[0])
    shares = precise(problems.design.reduce(shares)).cpu()
    intercept = torch.zeros_like(vertices[0])
    for _ in range(_INTERCEPT_STEPS):
        excess = excess_residual(vertices - intercept, problems.resolved.epsilon[0])
        intercept = intercept + shares @ excess
    return float(shares @ excess.square().sum(1)) / 2
