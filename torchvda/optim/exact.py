"""The convex fit on a fixed support: the limit of the penalized problem as rho grows."""

from dataclasses import replace

import torch
from torch import Tensor

from torchvda.optim.objective import Objective, masked_inverse
from torchvda.optim.quasi_newton import Minimum, Stop, minimize

#: Relative tolerance while supports are compared.
SEARCH_TOLERANCE = 3e-4
#: Iterations under one metric, and how many metrics a fit may use.
_ITERATIONS, _ROUNDS = 30, 60


def final_tolerance(dtype: torch.dtype) -> float:
    """Return the relative tolerance of a model that is handed to the user."""
    return 1e-12 if dtype == torch.float64 else 1e-5


def fit_support(
    objective: Objective,
    x: Tensor,
    active: Tensor,
    tolerance: float,
    target: Tensor | None = None,
    scale: Tensor | None = None,
    first: int = _ITERATIONS,
) -> Minimum:
    """Minimize over the active columns. A slow fit gets a metric taken at its own iterate.

    Args:
        objective: The objectives, with the metric to start from.
        x: Starting coefficients, zero outside the support.
        active: The supports, shape ``(P, supports, m)``.
        tolerance: The relative tolerance.
        target: Objectives to beat; a fit that is unlikely to is given up.
        scale: How much that metric is known to be off.
        first: How many iterations to make under the first metric.
    """
    assert objective.inverse is not None
    floor = (4 * torch.finfo(x.dtype).eps) ** 2
    diagonal = objective.inverse.shape[1] == 1
    stop = Stop(_ITERATIONS * _ROUNDS if diagonal else first, tolerance, floor, target)
    best = minimize(objective, x, stop, scale=scale, cost=objective.cost)
    for attempt in range(0 if diagonal else _ROUNDS):
        slow = [i for i, finished in enumerate(best.finished.tolist()) if not finished]
        if not slow:
            break
        index = torch.tensor(slow, device=x.device)
        rest, start = objective.take(slow), best.x[index]
        inverse = masked_inverse(rest.metric(start)[:, None], active[slow])
        goal = None if target is None else target[index]
        stop = Stop(_ITERATIONS * min(1 + attempt, 5), tolerance, floor, goal)
        again = minimize(rest.with_inverse(inverse.flatten(0, 1)), start, stop, cost=rest.cost)
        best = best.update(index, replace(again, scale=best.scale[index]))
    return best
