"""The settings of the default solver."""

import math
from dataclasses import dataclass

from torchvda.core.checks import whole_number
from torchvda.core.errors import InputError

#: A schedule with more values of rho than this is taken for a mistake.
_MOST_STEPS = 10_000


@dataclass(frozen=True)
class Annealing:
    """Settings of the default solver: how rho grows, and how much follows the annealing.

    The features are standardized, so the MM surrogate has a curvature of about 1, and one
    schedule suits all data.

    Attributes:
        rho_init: The first penalty.
        rho_factor: What each step multiplies it by.
        rho_max: The last step has the first penalty that reaches this.
        updates: The MM updates at each value of rho.
        exchanges: Whether features are exchanged after the annealing.

    Example:
        >>> import torch
        >>> from torchvda import Annealing, SparseVDA
        >>> y = torch.arange(90) % 3
        >>> X = torch.randn(90, 20) + 9 * torch.eye(20)[7] * y[:, None]
        >>> SparseVDA(20, 3, k=1).fit(X, y, algorithm=Annealing(rho_factor=1.5)).support
        tensor([7])
    """

    rho_init: float = 0.25
    rho_factor: float = 2.0
    rho_max: float = 32.0
    updates: int = 2
    exchanges: bool = True

    def __post_init__(self) -> None:
        """Check the settings."""
        for name, bound in (("rho_init", 0), ("rho_factor", 1), ("rho_max", 0)):
            value = getattr(self, name)
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if not (is_number and bound < value < math.inf):
                raise InputError(f"{name} must be a number above {bound}, got {value!r}")
        if self.rho_max < self.rho_init:
            raise InputError(f"rho_max={self.rho_max} is less than rho_init={self.rho_init}")
        if self.steps > _MOST_STEPS:
            raise InputError(
                f"rho_factor={self.rho_factor} would take {self.steps:,} steps to reach rho_max; "
                "use a larger one"
            )
        whole_number("updates", self.updates, 1)
        if not isinstance(self.exchanges, bool):
            raise InputError(f"exchanges must be True or False, got {self.exchanges!r}")

    @property
    def steps(self) -> int:
        """The number of values of rho."""
        growth = math.log(self.rho_max) - math.log(self.rho_init)
        return 1 + math.ceil(round(growth / math.log(self.rho_factor), 9))

    def rho(self, step: int) -> float:
        """Return the penalty of a step, counted from zero."""
        return float(self.rho_init * self.rho_factor**step)
