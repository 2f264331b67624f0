"""Fits with far more features than rows, made in the n-dimensional row space."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.base import row_slices
from torchvda.core.design.columns import Columns, HeldColumns
from torchvda.core.precision import like, precise
from torchvda.optim.convex.exact import fit_support
from torchvda.optim.convex.lbfgs import Minimum
from torchvda.optim.convex.objective import Data, Objective, masked_inverse
from torchvda.optim.problem import Problems

#: The most rows for which the row space is used.
MAX_ROWS = 1500


def row_gram(problems: Problems, columns: Columns) -> Tensor:
    """Return ``X X'`` over all processes' rows in float64, from a few columns at a time."""
    G, n, device = columns.count, problems.total_rows, columns.device
    total = precise(problems.weights.new_zeros(G, n, n))
    for part in row_slices(columns.width - 1, G * n, device, least=128):
        if isinstance(columns, HeldColumns):
            block = columns.values[:, 1 + part.start : 1 + part.stop]
        else:
            index = pad(torch.arange(1 + part.start, 1 + part.stop, device=device), (1, 0))
            block = columns.select(index.expand(G, -1)).read(slice(0, columns.n_rows))[:, 1:]
        block = precise(problems.design.all_rows(block))
        total.baddbmm_(block.mT, block)
    return total


def fit_in_row_space(
    problems: Problems, columns: Sequence[Columns], grams: Sequence[Tensor], tolerance: float
) -> tuple[list[Tensor], Minimum]:
    """Fit S sets of columns, given their row Gram matrices.

    With ``L L' = X X'``, the n columns of L give the same fits at the same penalty as X does.

    Returns:
        Each set's coefficients ``(G, q, m)``, and the ``G * S`` minima.
    """
    G, S, q, weights = len(problems), len(columns), problems.vertices.shape[1], problems.weights
    gram = torch.stack(list(grams), 1).flatten(0, 1)
    diagonal = gram.diagonal(dim1=1, dim2=2)
    # Centring alone makes the matrix singular.
    diagonal += 1e-13 * diagonal.sum(1, keepdim=True) + 1e-30
    L = torch.linalg.cholesky_ex(gram).L
    features = problems.design.own_rows(pad(L.mT, (0, 0, 1, 0), value=1.0))
    reduced = HeldColumns(like(features, weights).contiguous())
    owners = torch.arange(G * S, device=weights.device) // S
    objective = Objective(Data.of(problems, reduced).take(owners, reduced), list(range(G * S)))
    active = torch.ones(G * S, 1, reduced.width, dtype=torch.bool, device=weights.device)
    objective = objective.with_inverse(masked_inverse(objective.metric(), active[:, 0]))
    best = fit_support(
        objective, weights.new_zeros(G * S, 1, q * reduced.width), active, tolerance, first=60
    )

    x = best.x.view(G * S, q, -1)
    dual = torch.linalg.solve_triangular(L, precise(x[..., 1:]), upper=False, left=False)
    dual = like(problems.design.own_rows(dual), weights).unflatten(0, (G, S))
    coefs = []
    for s, (part, intercept) in enumerate(
        zip(columns, x[..., :1].view(G, S, q, 1).unbind(1), strict=True)
    ):
        slopes = problems.design.reduce(part.transpose_times(dual[:, s]))[..., 1:]
        coefs.append(torch.cat([intercept, slopes], -1))
    return coefs, best
