"""What the argument ``algorithm`` stands for."""

from torchvda.core.errors import InputError
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.schedule import Annealing


def resolve_algorithm(algorithm: object) -> Annealing | Algorithm1:
    """Return a solver's settings. None stands for ``Annealing()``."""
    if algorithm is None:
        return Annealing()
    if not isinstance(algorithm, Annealing | Algorithm1):
        raise InputError(
            f"algorithm must be Annealing(...), Algorithm1(...) or None, got {algorithm!r}"
        )
    return algorithm
