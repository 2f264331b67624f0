"""The convex fit on any number of columns, from no start. It forms no ``p x p`` matrix."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import Columns, HeldColumns
from torchvda.core.design.interface import row_slices
from torchvda.core.precision import like, precise
from torchvda.optim.convex.exact import fit_support, polish
from torchvda.optim.convex.lbfgs import Minimum
from torchvda.optim.convex.metric import MOST_COLUMNS, masked_inverse
from torchvda.optim.convex.objective import Objective
from torchvda.optim.problem import Problems

#: The most rows for which wide columns are fitted in their row space.
MOST_ROWS = 1500
#: The same for a fit that is only scored. It needs so few iterations that they cost less.
_MOST_SCORED_ROWS = 500
#: How many iterations a fit makes under the MM metric, before it knows which rows matter.
_FIRST_ITERATIONS = 5
#: On thousands of whitened kernel columns a new metric costs more than this many.
_FIRST_KERNEL_ITERATIONS = 60


def fit_columns(
    problems: Problems,
    index: Tensor,
    columns: Columns,
    active: Tensor,
    tolerance: float,
    polished: bool = False,
) -> Minimum:
    """Fit each problem on its columns at ``index``, of which ``active`` marks the used.

    With ``polished``, a small fit goes on to the limit of rounding.
    """
    n, m = problems.total_rows, columns.width
    shared = active.shape[1] == 1
    most_rows = min(MOST_ROWS, _MOST_SCORED_ROWS) if tolerance >= 1e-3 else MOST_ROWS
    if shared and n < m - 1 and n <= most_rows and problems.ratio_row is None:
        return _fit_in_row_space(problems, index, columns, tolerance, polished)
    objective = Objective.of(problems, index, columns)
    if shared and (m <= 1 + MOST_COLUMNS or not problems.scaled):
        inverse = masked_inverse(objective.metric(problems.weights[:, None, None]), active)
    else:
        # Standardized columns all have the same curvature, so the metric is just the mask.
        inverse = active[:, :, None]
    objective = objective.with_inverse(inverse)
    zero = problems.weights.new_zeros(len(problems), 1, objective.q * m)
    first = _FIRST_ITERATIONS if problems.scaled else _FIRST_KERNEL_ITERATIONS
    best = fit_support(objective, zero, active, tolerance, first=first)
    return polish(objective, best, active, max(problems.samples)) if polished else best


def _fit_in_row_space(
    problems: Problems, index: Tensor, columns: Columns, tolerance: float, polished: bool
) -> Minimum:
    """With ``L L' = X X'``, the n columns of L give the same fits at the same penalty as X."""
    design, weights = problems.design, problems.weights
    gram = _row_gram(problems, columns)
    diagonal = gram.diagonal(dim1=1, dim2=2)
    # Centring alone makes the matrix singular.
    diagonal += 1e-13 * diagonal.sum(1, keepdim=True) + 1e-30
    L = torch.linalg.cholesky_ex(gram).L
    values = design.own_rows(pad(L.mT, (0, 0, 1, 0), value=1.0))
    reduced = HeldColumns(like(values, weights).contiguous())
    active = problems.usable.new_ones(len(problems), 1, reduced.width)
    best = fit_columns(problems, index, reduced, active, tolerance, polished)

    coef = best.x.view(len(problems), -1, reduced.width)
    dual = torch.linalg.solve_triangular(L, precise(coef[..., 1:]), upper=False, left=False)
    slopes = design.reduce(columns.transpose_times(like(design.own_rows(dual), weights)))
    x = torch.cat([coef[..., :1], slopes[..., 1:]], -1).flatten(1)[:, None]
    return Minimum(x, best.value, torch.zeros_like(x), best.finished, best.scale)


def _row_gram(problems: Problems, columns: Columns) -> Tensor:
    """Return ``X X'`` over all processes' rows in float64, from a few columns at a time."""
    G, n, device = columns.count, problems.total_rows, columns.device
    total = precise(problems.weights.new_zeros(G, n, n))
    for part in row_slices(columns.width - 1, G * n, device, least=128):
        index = pad(torch.arange(1 + part.start, 1 + part.stop, device=device), (1, 0))
        block = columns.select(index.expand(G, 1, -1)).read(slice(0, columns.n_rows))[:, 1:]
        block = precise(problems.design.all_rows(block))
        total.baddbmm_(block.mT, block)
    return total
