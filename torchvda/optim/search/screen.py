"""One pass over X, which finds the features that would help a fit most."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import is_column, positions
from torchvda.core.precision import like, precise
from torchvda.core.sparsity import EXCLUDED
from torchvda.core.units import Groups, descending_rank
from torchvda.optim.convex.metric import inverse_root, regularized
from torchvda.optim.problem import Problems
from torchvda.optim.search.pool import Pool
from torchvda.optim.search.quadratic import tie_break


def with_candidates(pool: Pool, gain: Tensor, count: int) -> Pool:
    """Return the pool's columns, followed by the ``count`` other units that promise most."""
    problems, inside = pool.problems, pool.spread(pool.real)
    gain = gain * tie_break(problems.n_features, gain).pow(1e-2)
    gain = torch.where(problems.usable[:, None] & ~inside, gain, EXCLUDED)
    if problems.sparsity.projection is not None:
        gain = _in_order_of_projection(problems, gain, count)
    if isinstance(units := problems.sparsity.units, Groups):
        others = positions(_best_groups(units, gain, inside, count))[..., 1:]
    else:
        best = gain.topk(min(count, problems.n_features))
        others = (best.indices + 1) * (best.values >= 0)
    return Pool(problems, torch.cat([pool.index.expand(-1, gain.shape[1], -1), others], 2))


def squared_gradients(pool: Pool, coef: Tensor) -> Tensor:
    """Return the squared norm of each feature's gradient, shape ``(G, J, p)``."""
    problems = pool.problems
    in_fit = pool.objective.fit_gradient(coef)
    gradient = problems.design.reduce(problems.columns.transpose_times(in_fit))
    if problems.ratio_row is not None:
        gradient += _ratio_terms(pool, problems.ratio_row, coef)[0]
    return problems.sparsity.energy(gradient.neg_()[..., 1:])


def entry_gains(pool: Pool, coef: Tensor) -> Tensor:
    """Return the squared gradients of a shared support, over the variance that it leaves.

    A feature that nearly repeats those in use has a small gradient, but may still add much. This
    costs a product of X with each column in use.
    """
    problems, (G, _, m) = pool.problems, pool.index.shape
    in_fit = pool.objective.fit_gradient(coef)
    q, total = in_fit.shape[1], None
    for rows, block in problems.columns.blocks(G * (q + m) // 4):
        weighted = pool.columns.read(rows) * problems.weights[:, None, rows]
        part = block.transpose_times(torch.cat([in_fit[..., rows], weighted], 1))
        total = part if total is None else total.add_(part)
    assert total is not None
    gradient, cross = problems.design.reduce(total).split([q, m], 1)
    variance = cross.new_tensor([1 - 1 / n for n in problems.samples]).view(G, 1, 1)
    if (row := problems.ratio_row) is not None:
        of_gradient, of_cross = _ratio_terms(pool, row, coef)
        gradient, cross = gradient + of_gradient, cross + of_cross[:, 0]
        variance = variance + row[:, None].square()

    real = is_column(pool.index)
    gram = cross.take_along_dim(pool.index, 2) * real
    root = like(inverse_root(regularized(gram, precise(problems.ridge[:, 0]))), cross)
    explained = root @ cross
    # The fit is rough, so the gradient is taken as it would be after another MM update.
    own = gradient.take_along_dim(pool.index, 2) * real
    own += pad(problems.ridge * coef.view(G, q, m)[..., 1:], (1, 0))
    gradient = gradient - (own @ root.mT) @ explained
    # Less than this is rounding error.
    unexplained = (variance - explained.square_().sum(1, keepdim=True)).clamp_min_(1e-4)
    return (gradient.square_().sum(1, keepdim=True) / unexplained.add_(problems.ridge))[..., 1:]


def _ratio_terms(pool: Pool, ratio_row: Tensor, coef: Tensor) -> tuple[Tensor, Tensor]:
    """Return what the ratios' penalty adds to the gradient, and to the columns' inner products."""
    G, J, m = pool.index.shape
    row = ratio_row[:, None]
    own = row.take_along_dim(pool.index, 2)[..., None]
    sums = coef.view(G, J, -1, m) @ own
    return sums.flatten(1, 2) * row, own * row[:, None]


def _in_order_of_projection(problems: Problems, gain: Tensor, count: int) -> Tensor:
    """Put first what the user's projection keeps of the gains, then what it keeps of the rest."""
    sparsity, rest = problems.sparsity, gain
    priority = gain / gain.amax(-1, keepdim=True).clamp_min(1e-30) / 2
    for layer in range(count, 0, -1):
        taken = sparsity.support(rest, sparsity.units.n_kept + count // 2 + 1) & (rest >= 0)
        priority = priority + layer * taken
        rest = rest.masked_fill(taken, EXCLUDED)
        if (((priority >= 1).sum(-1) >= count) | ~taken.any(-1)).all():
            break
    return torch.where(gain >= 0, priority, EXCLUDED)


def _best_groups(groups: Groups, gain: Tensor, inside: Tensor, count: int) -> Tensor:
    """Mark the features of the best groups, and those that the groups inside do not use."""
    priority = gain.masked_fill(inside, torch.inf)
    allowed = groups.strongest(priority, groups.limit)
    rank = descending_rank(groups.total(torch.where(allowed, priority, 0)))
    chosen = (rank < groups.touched(inside) + count)[..., groups.group] & (gain >= 0)
    return chosen & groups.strongest(priority, groups.shortlist) if groups.limited else chosen
