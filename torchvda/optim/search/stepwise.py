"""Forward selection and backward elimination on a quadratic model.

A *turn* is the step, from zero, at which a column is moved, or infinity if it never is.
"""

import torch
from torch import Tensor

from torchvda.core.units import Groups
from torchvda.optim.convex.metric import inverse_root
from torchvda.optim.search.pool import Pool
from torchvda.optim.search.quadratic import Elimination, Quadratic


def entry_turns(pool: Pool, model: Quadratic, inside: int, count: int) -> Tensor:
    """Add the unit that gains most, ``count`` times. The first columns have the turn -1.

    Args:
        pool: The columns.
        model: The objective on them.
        inside: How many of the first columns are in use.
        count: How many units to add.
    """
    first = torch.arange(pool.index.shape[2], device=pool.real.device) < inside
    used = pool.sparsity.units.whole(first.expand_as(pool.real)) & pool.real
    turns = _turns(pool, *model.given_first(inside), pool.free & ~used, count, entering=True)
    return turns.masked_fill_(used, -1)


def exit_turns(pool: Pool, model: Quadratic, active: Tensor, count: int) -> Tensor:
    """Drop the unit that costs least, ``count`` times. Inactive columns have the turn -1."""
    if not count:
        return torch.where(active, torch.inf, -1).double()
    units = pool.sparsity.units
    movable = active & ~units.whole(units.kept)
    movable[..., 0] = False
    turns = _turns(pool, *model.minimum(active), movable, count, entering=False)
    return turns.masked_fill_(~active, -1)


def decorrelation(matrix: Tensor, group: Tensor, among: Tensor) -> Tensor:
    """Return the map that makes a matrix the identity within each group, on some columns.

    After it, what a group gains or costs is the sum over its columns.
    """
    same = (group.unsqueeze(-1) == group.unsqueeze(-2)) & among.unsqueeze(-1) & among.unsqueeze(-2)
    blocks = torch.where(same, matrix, 0)
    blocks.diagonal(dim1=-2, dim2=-1).add_(~among)
    return inverse_root(blocks) * among.unsqueeze(-1)


def _turns(
    pool: Pool, matrix: Tensor, vectors: Tensor, movable: Tensor, count: int, entering: bool
) -> Tensor:
    """Eliminate one column a step. A group that has begun to move goes on until it is done."""
    sparsity, units = pool.sparsity, pool.sparsity.units
    groups = units.group if isinstance(units, Groups) else None
    steps = count = min(count, movable.shape[2])
    if groups is not None:
        root = decorrelation(matrix, groups, movable)
        matrix, vectors = root @ matrix @ root.mT, vectors @ root.mT
        steps = int(units.total(movable.long()).topk(count).values.sum(-1).max())
    elimination = Elimination(matrix, vectors, steps, sparsity.nonnegative)
    bias = torch.zeros_like(movable, dtype=matrix.dtype).masked_fill_(~movable, -torch.inf)
    order = [movable.new_zeros(*movable.shape[:2], 0, dtype=torch.long)]
    # Under the log loss, classes that share a support still have a model each.
    G, J, m = movable.shape
    models = matrix.shape[1] // J
    for _ in range(steps):
        energy = elimination.energy().view(G, -1, m)
        energy = units.shared(energy.sum(1, keepdim=True) if models > 1 else energy)
        if entering and sparsity.projection is not None:
            energy = energy * pool.project(energy.masked_fill(bias < 0, -1), m)
        best = torch.add(bias, energy, alpha=1 if entering else -1).argmax(-1, keepdim=True)
        elimination.pivot(best.expand(G, J * models, 1).reshape(-1, 1, 1))
        if groups is not None:
            bias.masked_fill_((groups == groups.gather(2, best)) & bias.isfinite(), 1e30)
        bias.scatter_(2, best, -torch.inf)
        order.append(best)
    return _numbered(torch.cat(order, 2), movable, groups)


def _numbered(order: Tensor, movable: Tensor, groups: Tensor | None) -> Tensor:
    """Return for each column how many units were moved before its own."""
    moved = order if groups is None else groups.gather(2, order)
    is_new = moved.diff(dim=2, prepend=moved[..., :1]) != 0
    turns = torch.full_like(movable, torch.inf, dtype=torch.float64)
    turns.scatter_reduce_(2, order, is_new.cumsum(2).double(), "amin")
    return turns.masked_fill_(~movable, torch.inf)
