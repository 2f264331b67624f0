"""The choice between the two forms of the solver."""

import warnings
from collections.abc import Sequence

from torchvda.core.errors import ConvergenceWarning, InputError
from torchvda.optim.paper.algorithm1 import Algorithm1, PaperSolver
from torchvda.optim.problem import Problems
from torchvda.optim.schedule import Annealing
from torchvda.optim.search.solver import Search
from torchvda.optim.solution import Fits

#: What ``algorithm=`` takes.
Algorithm = Annealing | Algorithm1 | None
#: Raised whenever the same settings come to give other features. Saved replicates go by it.
SOLVER_VERSION = 2


def resolve_algorithm(algorithm: object) -> Annealing | Algorithm1:
    """Return a solver's settings. None stands for ``Annealing()``."""
    if algorithm is None:
        return Annealing()
    if not isinstance(algorithm, Annealing | Algorithm1):
        raise InputError(
            f"algorithm must be Annealing(...), Algorithm1(...) or None, got {algorithm!r}"
        )
    return algorithm


def solve(problems: Problems, sizes: Sequence[int], algorithm: Algorithm) -> list[Fits]:
    """Return the solutions at all sizes, in batches, from the largest size down.

    Algorithm 1 takes one problem at a time.
    """
    if isinstance(settings := resolve_algorithm(algorithm), Annealing):
        solved = list(Search(problems, settings).solve(sizes))
    else:
        solver, solved = PaperSolver(problems, sizes, settings), []
        while not solver.finished:
            solved += solver.step()
    return sorted(solved, key=lambda fits: fits.sizes, reverse=True)


def warn_unconverged(sizes: Sequence[int], algorithm: Algorithm) -> None:
    """Say, once, at which sizes a fit ran out of iterations."""
    if sizes:
        listed = ", ".join(map(str, sizes[:5])) + (", ..." if len(sizes) > 5 else "")
        message = f"the fit did not converge at k={listed}; {remedy(algorithm)}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def remedy(algorithm: Algorithm) -> str:
    """Return what helps a fit to converge."""
    if isinstance(algorithm, Algorithm1):
        return "raise Algorithm 1's max_outer or max_inner, or loosen its tolerances"
    return "a larger ridge or a smaller epsilon makes the problem easier"
