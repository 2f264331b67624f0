"""What an optimizer reports after a step."""

from dataclasses import dataclass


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
            of the weakest kept one.
    """

    size: int
    loss: float
    objective: float
    distance: float
    gradient_norm: float
    rho: float
