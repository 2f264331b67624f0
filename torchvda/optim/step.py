"""What an optimizer reports after a step."""

from dataclasses import dataclass, replace
from math import nan

import torch
from torch.nn.functional import pad

from torchvda.optim.convex.objective import Objective
from torchvda.optim.problem import Problems
from torchvda.optim.solution import Fits


@dataclass(frozen=True)
class Progress:
    """One step of a fit.

    Attributes:
        size: The value of k that the step worked on.
        loss: The risk.
        objective: The risk plus the penalty being minimized: the ridge for the default solver,
            ``rho / 2 * distance^2`` for Algorithm 1.
        distance: The slopes' distance from the set of models with the final k.
        gradient_norm: The norm of that objective's gradient, on the features in use.
        rho: The distance penalty. The default solver reports the smallest at which the MM map
            would keep the step's features: the strongest pull on a dropped feature over the norm
            of the weakest kept one. This and the gradient's norm take a pass over X. So if X has
            over 100 million cells, they are NaN before the default solver's last step.
    """

    size: int
    loss: float
    objective: float
    distance: float
    gradient_norm: float
    rho: float


def describe_step(problems: Problems, fits: Fits, k: int, gradients: bool = True) -> Progress:
    """Describe the first problem's solution at one size, on its way to a model of size k."""
    sparsity, slopes = problems.sparsity, fits.spread(fits.coef, problems.n_features)[0, 0, :, 1:]
    progress = Progress(
        size=fits.sizes[0],
        loss=fits.risk(problems.resolved.ridge),
        objective=float(fits.objective[0, 0]),
        distance=float((slopes - sparsity.project(slopes, k, problems.usable[:1])).norm()),
        gradient_norm=nan,
        rho=nan,
    )
    if not gradients:
        return progress
    objective = Objective.of(problems, fits.index)
    in_fit = objective.fit_gradient(fits.coef.reshape(len(problems), 1, -1))
    gradient = problems.design.reduce(problems.columns.transpose_times(in_fit))[0]
    gradient[:, 1:] += problems.ridge[0] * slopes
    used = fits.supports(problems.usable)[0, 0]
    strongest_outside = sparsity.energy(gradient[:, 1:]).masked_fill(used, 0).max()
    weakest_inside = sparsity.energy(slopes).masked_fill(~used, torch.inf).min()
    return replace(
        progress,
        gradient_norm=float((gradient * pad(used, (1, 0), value=True)).norm()),
        rho=float((strongest_outside / weakest_inside.clamp_min(1e-30)).sqrt()),
    )
