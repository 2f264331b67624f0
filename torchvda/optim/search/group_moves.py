"""The moves of whole groups of features."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import positions
from torchvda.core.sparsity import Groups, descending_rank
from torchvda.optim.convex.metric import inverse_root
from torchvda.optim.problem import Problems
from torchvda.optim.search.moves import PROMISE, RowMoves
from torchvda.optim.search.quadratic import Elimination, Quadratic, tie_break


class GroupMoves(RowMoves):
    """Moves for supports that count groups.

    A group's energy is that of its columns once they have been made uncorrelated with each other.
    A group with a limit enters with a shortlist of its columns, and is cut down before pruning.

    Attributes:
        group: Each column's group, named by the place of the group's first column. The intercept
            and padding make up group 0.
        limit: The most columns to use of each column's group.
        fixed: Whether the column's group must stay, as it has a kept column.
    """

    def __init__(self, problems: Problems, index: Tensor) -> None:
        super().__init__(problems, index)
        groups, device = _groups(problems), self.free.device
        number = pad(groups.group + 1, (1, 0))[index]
        same = number.unsqueeze(-1) == number.unsqueeze(-2)
        self.group = same.to(torch.uint8).argmax(-1).to(device)
        limit = groups.width if groups.limit is None else groups.limit
        self.limit = pad(limit, (1, 0), value=index.shape[-1])[number].to(device)
        self.fixed = self._any(~self.free)

    @staticmethod
    def shortlist(problems: Problems, gain: Tensor, inside: Tensor, count: int) -> Tensor:
        """Return the features of the best groups, and those that the groups inside do not use."""
        groups = _groups(problems)
        priority = gain.masked_fill(inside, torch.inf)
        allowed = groups.strongest(priority, groups.limit)
        rank = descending_rank(groups.total(torch.where(allowed, priority, 0)))
        used = (groups.total(inside.int()) > 0).sum(-1, keepdim=True)
        chosen = (rank < used + count)[..., groups.group] & ~inside
        if groups.limited:
            chosen &= groups.strongest(priority, groups.shortlist)
        return positions(chosen)[..., 1:]

    def _total(self, values: Tensor) -> Tensor:
        """Give each column the sum over its group."""
        group = self.group.view_as(values)
        return torch.zeros_like(values).scatter_add_(-1, group, values).gather(-1, group)

    def _any(self, marked: Tensor) -> Tensor:
        return self._total(marked.int()) > 0

    def _decorrelation(self, matrix: Tensor, among: Tensor) -> Tensor:
        """Return the map that makes ``matrix`` the identity within each group, on some columns."""
        group = self.group.masked_fill(~among, -1).unsqueeze(-1)
        blocks = torch.where((group == group.mT) & among.unsqueeze(-1), matrix, 0)
        blocks.diagonal(dim1=-2, dim2=-1).add_(~among)
        return inverse_root(blocks) * among.unsqueeze(-1)

    def _energy(self, matrix: Tensor, vectors: Tensor, among: Tensor) -> Tensor:
        """Give each column its group's ``trace(v_g K_gg^-1 v_g')``."""
        energy = (vectors @ self._decorrelation(matrix, among).mT).square().sum(-2)
        return self._total(energy) * tie_break(energy.shape[-1], energy)[self.group]

    def entry_turns(self, schur: Tensor, gradient: Tensor, inside: Tensor, count: int) -> Tensor:
        """Add the group that gains most, ``count`` times. Groups inside have the turn -1."""
        group_inside = self._any(inside) & (self.group > 0)
        return super().entry_turns(schur, gradient, inside | group_inside, count)

    def _turns(
        self, matrix: Tensor, vectors: Tensor, movable: Tensor, count: int, entering: bool
    ) -> Tensor:
        """Eliminate one column a step, and choose the next group whenever one is done."""
        movable = movable & ~self.fixed
        root = self._decorrelation(matrix, movable)
        widths = torch.zeros_like(self.group).scatter_add_(-1, self.group, movable.long())
        steps = int(widths.topk(min(count, widths.shape[-1])).values.sum(-1).max())
        elimination = Elimination(root @ matrix @ root.mT, vectors @ root.mT, steps)
        sign = 1 if entering else -1
        bias = sign * (self._any(self.usable).to(matrix.dtype) - 1)
        bias = bias.masked_fill_(~movable, -torch.inf).flatten(0, 1).unsqueeze(1)
        group = self.group.view_as(bias)
        turns = torch.full_like(bias, torch.inf)
        for step in range(steps):
            best = torch.add(bias, self._total(elimination.energy()), alpha=sign)
            best = best.argmax(-1, keepdim=True)
            elimination.pivot(best)
            opened = (group == group.gather(2, best)) & turns.isinf()
            turns.masked_fill_(opened, step)
            # The rest of the group goes next.
            bias.masked_fill_(opened & bias.isfinite(), 1e30).scatter_(2, best, -torch.inf)
        turns = turns.view_as(movable).masked_fill_(~movable, torch.inf)
        return _counted(turns, steps)

    def within_limits(self, model: Quadratic, active: Tensor) -> Tensor:
        """Drop the cheapest columns of the groups that are over their limit."""
        excess = (self._total(active.long()) - self.limit).clamp_min(0) * active
        by_group = torch.zeros_like(excess).scatter_reduce_(-1, self.group, excess, "amax")
        steps = int(by_group.sum(-1).max())
        if not steps:
            return active
        elimination = Elimination(*model.minimum(active), steps)
        columns = torch.arange(active.shape[-1], device=active.device)
        for _ in range(steps):
            spare = (self._total(active.long()) > self.limit) & active & self.free
            cost = elimination.energy().view_as(active) - (~self.usable).double()
            cheapest = cost.masked_fill_(~spare, torch.inf).argmin(-1, keepdim=True)
            elimination.pivot(cheapest.view(-1, 1, 1))
            active = active & ~(spare & (columns == cheapest))
        return active

    def swappable(self, active: Tensor) -> Tensor:
        """Allow swaps within a group, and between groups that use one column."""
        group = self.group.unsqueeze(-1)
        single = self.limit == 1
        leaves = (single & ~self.fixed).unsqueeze(-1)
        enters = (single & ~self._any(active)).unsqueeze(-2)
        return super().swappable(active) & ((group == group.mT) | (leaves & enters))

    def propose(
        self, model: Quadratic, active: Tensor, inverse: Tensor, refused: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the better of a swap of columns and of the best group for the cheapest one."""
        swapped, promise = super().propose(model, active, inverse, refused)
        schur = model.metric - model.metric @ inverse @ model.metric
        gradient = model.linear @ inverse @ model.metric - model.linear
        outside = self.free & ~self._any(active)
        own = gradient.square().sum(-2) / schur.diagonal(dim1=-2, dim2=-1).clamp_min(1e-30)
        own = descending_rank(own * tie_break(own.shape[-1], own)).unsqueeze(-1)
        group = self.group.unsqueeze(-1)
        outside &= ((group == group.mT) & (own.mT < own)).sum(-1) < self.limit

        gain, best = self._energy(schur, gradient, outside).max(-1, keepdim=True)
        grown = active | (outside & (self.group == self.group.gather(-1, best)))
        movable = active & ~self.fixed
        cost = self._energy(*model.minimum(grown), movable).masked_fill_(~movable, torch.inf)
        cost, cheapest = cost.min(-1, keepdim=True)
        moved = grown & (self.group != self.group.gather(-1, cheapest))
        # After a refusal, only swaps of columns are left to try.
        net = torch.where(refused.view(-1, 1, 1) == 0, gain - PROMISE * cost, 0)[..., 0]
        return torch.where((net > promise)[..., None], moved, swapped), net.maximum(promise)


def _groups(problems: Problems) -> Groups:
    units = problems.sparsity.units
    assert isinstance(units, Groups)
    return units


def _counted(steps: Tensor, total: int) -> Tensor:
    """Turn the step at which each column's group was chosen into how many groups came before."""
    at = steps.clamp_max(total).long()
    chosen = at.new_zeros(*at.shape[:-1], total + 1).scatter_(-1, at, 1)
    return torch.where(steps.isfinite(), chosen.cumsum(-1).gather(-1, at) - 1, steps)
