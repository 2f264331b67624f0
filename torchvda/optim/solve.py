"""The choice between the two forms of the solver."""

import warnings
from collections.abc import Sequence

from torchvda.core.errors import ConvergenceWarning, InputError
from torchvda.optim.paper.algorithm1 import Algorithm1, PaperSolver
from torchvda.optim.problem import Problems
from torchvda.optim.schedule import Annealing
from torchvda.optim.search.by_class import ClassSearch
from torchvda.optim.search.ranking import RankedSearch
from torchvda.optim.search.search import Search
from torchvda.optim.solution import Fits

#: What ``algorithm=`` takes. None stands for ``Annealing()``.
Algorithm = Annealing | Algorithm1 | None
#: Raised whenever the same settings come to give other features. Saved replicates go by it.
SOLVER_VERSION = 2


def make_solver(
    problems: Problems,
    sizes: Sequence[int],
    algorithm: Algorithm,
    start: Fits | None = None,
) -> Search | PaperSolver:
    """Return the solver for descending sizes. Algorithm 1 takes one problem at a time."""
    if algorithm is None or isinstance(algorithm, Annealing):
        by_softmax = ClassSearch if problems.sparsity.per_class else RankedSearch
        return (by_softmax if problems.by_softmax else Search)(problems, sizes, start)
    if not isinstance(algorithm, Algorithm1):
        raise InputError(f"algorithm must be None or an Algorithm1, got {algorithm!r}")
    return PaperSolver(problems, sizes, algorithm, start)


def solve(problems: Problems, sizes: Sequence[int], algorithm: Algorithm) -> list[Fits]:
    """Return the solutions at all sizes, in batches, from the largest size down."""
    solver = make_solver(problems, sizes, algorithm)
    solved: list[Fits] = []
    while not solver.finished:
        solved += solver.step()
    return sorted(solved, key=lambda fits: fits.sizes, reverse=True)


def warn_unconverged(sizes: Sequence[int]) -> None:
    """Say, once, at which sizes a fit ran out of iterations."""
    if sizes:
        listed = ", ".join(map(str, sizes[:5])) + (", ..." if len(sizes) > 5 else "")
        warnings.warn(
            f"the fit did not converge at k={listed}; a larger ridge or a smaller epsilon makes "
            "the problem easier, and Algorithm 1's limits can be raised",
            ConvergenceWarning,
            stacklevel=3,
        )
