"""The top of the walk on wide data, where a Gram matrix of all features would be too large.

The features are ranked once, and each size is fitted on the best of them: in the row space if
there are few rows, else by products with X alone. Neither forms a ``p x p`` matrix.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import Columns, is_column
from torchvda.core.precision import like, precise
from torchvda.core.sparsity import descending_rank
from torchvda.optim.convex.exact import SEARCH_TOLERANCE, final_tolerance, fit_support
from torchvda.optim.convex.lbfgs import Minimum
from torchvda.optim.convex.objective import Data, Objective
from torchvda.optim.convex.row_space import MAX_ROWS, fit_in_row_space, row_gram
from torchvda.optim.problem import Problems
from torchvda.optim.solution import Fits, positions

#: Annealing starts from this many times the entry size, and takes this many steps to reach it.
_SPAN, _STEPS = 8, 6
#: What each step multiplies rho by. It starts at the ridge.
_RHO_FACTOR = 4.0
_SIZES_AT_ONCE = 12


def descend_wide(problems: Problems, entry: int, sizes: Sequence[int]) -> Iterator[Fits]:
    """Yield exact fits at descending sizes, none of them below the entry size."""
    sparsity, tolerance = problems.sparsity, final_tolerance(problems.weights.dtype)
    whole = row_gram(problems, problems.columns) if problems.total_rows <= MAX_ROWS else None
    start = _dense_by_products(problems) if whole is None else _least_squares(problems, whole)
    rank = sparsity.rank(start[..., 1:], problems.usable[:, None])
    if whole is not None and sparsity.plain and sizes[-1] < _SPAN * entry:
        rank = _anneal(problems, rank[:, 0], entry)[:, None]

    # Supports that differ by class do not share a row space.
    if whole is None or sparsity.per_class:
        for k in sizes:
            yield _fit_by_products(problems, k, *_support(problems, rank, k), start, tolerance)
        return
    for first in range(0, len(sizes), _SIZES_AT_ONCE):
        batch = sizes[first : first + _SIZES_AT_ONCE]
        supports = [_support(problems, rank, k) for k in batch]
        columns = [problems.columns_at(index) for index, _ in supports]
        grams = [whole if c is problems.columns else row_gram(problems, c) for c in columns]
        coefs, best = fit_in_row_space(problems, columns, grams, tolerance)
        values, flags = best.value.view(-1, len(batch), 1), best.finished.view(-1, len(batch), 1)
        for s, (index, active) in enumerate(supports):
            coef = coefs[s][:, None]
            yield Fits((batch[s],), index, coef, active[:, None], values[:, s], flags[:, s])


def _support(problems: Problems, rank: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Return the index of the columns that size k uses, and which support uses which."""
    if problems.sparsity.plain:
        index = positions(rank[:, 0] < k, k)
        return index, torch.ones_like(index, dtype=torch.bool)[:, None]
    index = positions((rank < k).any(1))
    active = pad(rank < k, (1, 0), value=True).take_along_dim(index[:, None], -1)
    return index, active & is_column(index)[:, None]


def _row_terms(problems: Problems) -> tuple[Tensor, Tensor, Tensor]:
    """Return root weights, the first MM target times them, and the ridge times the identity."""
    root = precise(problems.design.all_rows(problems.weights)).sqrt()[:, None]
    target = precise(problems.design.all_rows(problems.targets)) * (
        1 - precise(problems.radius[:, 0])
    )
    centred = target - (target * root * root).sum(-1, keepdim=True)
    identity = torch.eye(root.shape[-1], dtype=root.dtype, device=root.device)
    return root, centred * root, precise(problems.penalty).clamp_min(1e-6) * identity


def _least_squares(problems: Problems, gram: Tensor) -> Tensor:
    """Return the MM update from zero, a ridge regression, as ``(G, q, 1 + p)``."""
    root, target, ridge = _row_terms(problems)
    dual = torch.linalg.solve_ex(gram * root * root.mT + ridge, target.mT).result.mT * root
    dual = like(problems.design.own_rows(dual), problems.weights)
    return problems.design.reduce(problems.columns.transpose_times(dual))


def _anneal(problems: Problems, rank: Tensor, entry: int) -> Tensor:
    """Rank the leading features again, by proximal distance steps on the quadratic surrogate.

    Each step projects onto fewer features and raises rho. Its MM map converges to a ridge
    regression in which the features outside pay ``ridge + rho``, so that is solved directly.
    They can still come back, and the kept ones take over their work gradually. Features are
    compared by what dropping them would cost.
    """
    m = min(_SPAN * entry, rank.shape[1])
    index = positions(rank < m, m)
    features = index[:, 1:] - 1
    root, target, ridge = _row_terms(problems)
    block = problems.columns_at(index).read(slice(0, problems.columns.n_rows))[:, 1:]
    X = precise(problems.design.all_rows(block)) * root
    kept = problems.sparsity.kept[features].to(X.device)
    bias = precise(problems.usable.gather(1, features)).masked_fill_(kept, torch.inf) - 1

    share, order = torch.ones_like(bias), torch.zeros_like(bias)
    for step in range(1, _STEPS + 1):
        inverse = torch.linalg.inv_ex(torch.baddbmm(ridge, X.mT * share[:, None], X)).inverse
        solved = X @ inverse
        leverage = (solved * X).sum(-1).mul_(share)
        cost = (
            (solved @ target.mT)
            .square_()
            .sum(-1)
            .mul_(share)
            .div_((1 - leverage).clamp_min_(1e-12))
        )
        place = descending_rank(cost.add_(bias))
        inside = place < round(m * (entry / m) ** (step / _STEPS))
        share = torch.where(inside, 1.0, bias.new_tensor(1 / (1 + _RHO_FACTOR**step)))
        # Features rank by the last step that kept them, then by their place in it.
        order = torch.where(
            inside | (step == 1), (inside * step * m - place).to(order.dtype), order
        )
    return rank.scatter(1, features, descending_rank(order).to(rank.device))


def _dense_by_products(problems: Problems) -> Tensor:
    """Return the ridge fit on all features, as ``(G, q, 1 + p)``."""
    G, q, m = len(problems), problems.vertices.shape[1], problems.columns.width
    active = problems.usable.new_ones(G, 1, m)
    zeros = problems.weights.new_zeros(G, q, m)
    return _minimize(problems, problems.columns, zeros, active, SEARCH_TOLERANCE).x.view(G, q, m)


def _fit_by_products(
    problems: Problems, k: int, index: Tensor, active: Tensor, dense: Tensor, tolerance: float
) -> Fits:
    start = dense.take_along_dim(index[:, None], -1) * active
    best = _minimize(problems, problems.columns_at(index), start, active, tolerance)
    coef = best.x.view_as(start)[:, None]
    return Fits((k,), index, coef, active[:, None], best.value[:, 0], best.finished[:, None])


def _minimize(
    problems: Problems, columns: Columns, start: Tensor, active: Tensor, tolerance: float
) -> Minimum:
    G, _, m = start.shape
    # Standardized columns all have the same curvature, so the metric is just the mask.
    objective = Objective(Data.of(problems, columns), list(range(G)))
    objective = objective.with_inverse(active.reshape(-1, 1, m))
    return fit_support(objective, start.reshape(G, 1, -1), active, tolerance)
