"""What an optimizer reports: of each step, and of the whole fit."""

from dataclasses import dataclass

from torchvda.optim.convex.objective import Objective
from torchvda.optim.problem import Problems
from torchvda.optim.solution import Fits


@dataclass(frozen=True)
class Progress:
    """One step of a fit. The last one describes the finished model, as its ``summary`` does.

    Attributes:
        size: How many features the step's projection kept.
        loss: The risk.
        objective: What the step lowered: the risk plus ``rho / 2`` times the squared distance from
            that projection, and for the default solver plus the ridge penalty.
        distance: The slopes' distance from the set of models with the final k.
        gradient_norm: The norm of that objective's gradient, on the features in use.
        rho: The distance penalty. It is zero where there was none.
        updates: How many MM updates the step made.
    """

    size: int
    loss: float
    objective: float
    distance: float
    gradient_norm: float
    rho: float
    updates: int = 0


@dataclass(frozen=True)
class Recipe:
    """How a fit chose its features.

    Attributes:
        algorithm: ``"annealing"`` or ``"algorithm1"``.
        loss: The loss that was annealed: ``"dead zone"`` or ``"log"``.
        steps: The number of values of rho.
        size: The size that the annealing ended at. If k is less, the rest was pruned.
        last_loss: The loss that judged exchanges and pruning, if there were any.
        exchanges: Whether exchanges were tried.
        kept_previous: Whether a warm refit kept the features that the head had.
    """

    algorithm: str
    loss: str
    steps: int
    size: int
    last_loss: str | None = None
    exchanges: bool = False
    kept_previous: bool = False


def describe_fit(problems: Problems, fits: Fits, k: int, rho: float, updates: int) -> Progress:
    """Describe the first problem's model at one size, on its way to a model of size k."""
    slopes = fits.spread(fits.coef, problems.n_features)[0, 0, :, 1:]
    distance = 0.0
    if fits.sizes[0] > k:
        distance = float(
            (slopes - problems.sparsity.project(slopes, k, problems.usable[:1])).norm()
        )
    gradient = Objective.of(problems, fits.index)(fits.coef.reshape(len(problems), 1, -1))[1]
    return Progress(
        size=fits.sizes[0],
        loss=fits.risk(problems.resolved.ridge),
        objective=float(fits.objective[0, 0]),
        distance=distance,
        gradient_norm=float((gradient.view_as(fits.coef) * fits.active).norm()),
        rho=rho,
        updates=updates,
    )
