"""A warm refit is a fit like any other, after which the head's earlier features get their say."""

import torch

from torchvda.optim.convex.objective import Objective
from torchvda.optim.problem import Problems
from torchvda.optim.readout import fit_readout
from torchvda.optim.solution import Fits


def keeps_previous(problems: Problems, previous: Fits, fresh: Fits) -> bool:
    """Tell whether the earlier features stay: unless the fresh ones win by a standard error.

    So a refit on the same rows changes nothing, and a backbone is not sent from one set of
    features to another that is just as good.
    """
    if (previous.supports(problems.usable) == fresh.supports(problems.usable)).all():
        return False
    difference = _row_losses(problems, previous) - _row_losses(problems, fresh)
    powers = torch.stack([difference, difference.square()])
    mean, square = problems.design.reduce(powers @ problems.weights[0])
    return bool(mean <= ((square - mean.square()).clamp_min(0) / problems.samples[0]).sqrt())


def _row_losses(problems: Problems, fits: Fits) -> torch.Tensor:
    """Return each row's loss under the readout."""
    coef = fits.coef
    if problems.by_softmax:
        coef, problems = fit_readout(problems, fits).weight, problems.under_log_loss([0.0])
        coef = coef.diff(dim=2) if problems.vertices.shape[1] == 1 else coef
    blocks = Objective.of(problems, fits.index).fits(coef.reshape(1, 1, -1))
    losses = [problems.loss.rows(fit, targets, problems.epsilon) for fit, targets, _ in blocks]
    return torch.cat(losses, -1).flatten()
