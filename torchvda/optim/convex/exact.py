"""The convex fit on a fixed support: the limit of the penalized problem as rho grows."""

from dataclasses import replace

import torch
from torch import Tensor

from torchvda.optim.convex.lbfgs import Minimum, Stop, minimize
from torchvda.optim.convex.objective import Objective, masked_inverse

#: Relative tolerance while supports are compared.
SEARCH_TOLERANCE = 3e-4
#: Iterations under one metric, and how many metrics a fit may use.
_ITERATIONS, _ROUNDS = 30, 60
#: The most samples times columns of a fit that is polished.
_POLISHED = 1_000_000


def final_tolerance(dtype: torch.dtype) -> float:
    """Return the relative tolerance of a model that is handed to the user."""
    return 1e-12 if dtype == torch.float64 else 1e-5


def fit_support(
    objective: Objective,
    start: Tensor | Minimum,
    active: Tensor,
    tolerance: float,
    target: Tensor | None = None,
    scale: Tensor | None = None,
    first: int = _ITERATIONS,
    rounds: int = _ROUNDS,
) -> Minimum:
    """Minimize over the active columns. A slow fit gets a metric taken at its own iterate.

    Args:
        objective: The objectives, with the metric to start from.
        start: Coefficients that are zero outside the support, or a rougher fit.
        active: The supports, shape ``(P, supports, m)``.
        tolerance: The relative tolerance.
        target: Objectives to beat; a fit that is unlikely to is given up.
        scale: How much that metric is known to be off.
        first: How many iterations to make under the first metric.
        rounds: How many more metrics may follow.
    """
    assert objective.inverse is not None
    floor = (4 * torch.finfo(objective.ridge.dtype).eps) ** 2
    diagonal = objective.inverse.shape[1] == 1
    stop = Stop(_ITERATIONS * _ROUNDS if diagonal else first, tolerance, floor, target)
    best = minimize(objective, start, stop, scale=scale, cost=objective.cost)
    for attempt in range(0 if diagonal else rounds):
        slow = [i for i, finished in enumerate(best.finished.tolist()) if not finished]
        if not slow:
            break
        index = torch.tensor(slow, device=best.x.device)
        rest, start = objective.take(slow), best.take(index)
        inverse = masked_inverse(rest.metric(start.x)[:, None], active[slow])
        goal = None if target is None else target[index]
        stop = Stop(_ITERATIONS * min(1 + attempt, 5), tolerance, floor, goal)
        again = minimize(rest.with_inverse(inverse.flatten(0, 1)), start, stop, cost=rest.cost)
        best = best.update(index, replace(again, scale=best.scale[index]))
    return best


def polish(objective: Objective, best: Minimum, active: Tensor, samples: float) -> Minimum:
    """Take a small float64 fit on to the limit of rounding, as far as a few iterations get.

    An objective that is right to 12 digits leaves the coefficients right to six. Beyond those they
    would depend on the order of the rows, and on whether a row is repeated or weighted.
    """
    if best.x.dtype != torch.float64 or samples * objective.m > _POLISHED:
        return best
    finer = fit_support(objective, best, active, 1e-24, scale=best.scale, rounds=5)
    return replace(finer, finished=best.finished)
