"""Moves of whole groups of features."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.optim.problem import Problems
from torchvda.optim.search.active_set import ActiveSet, tie_break
from torchvda.optim.search.moves import PROMISE, Moves


class GroupMoves(Moves):
    """Moves for a sparsity set that counts groups. A group's columns are all at hand, or none."""

    def __init__(self, problems: Problems, index: Tensor, metric: Tensor) -> None:
        super().__init__(problems, index, metric)
        sparsity, device = problems.sparsity, metric.device
        assert sparsity.unit is not None
        # Number the groups at hand from 1; the intercept and padding make up unit 0.
        units = pad(sparsity.unit + 1, (1, 0))[index].to(device)
        present, unit = units.unique(return_inverse=True)
        self.unit, self.count = unit[:, None], len(present)
        self.width = self._per_unit(torch.ones_like(self.unit), self.unit)
        self.limit = self.width
        if sparsity.limit is not None:
            limit = pad(sparsity.limit, (1, 0), value=index.shape[1]).to(device)
            self.limit = limit[present].expand_as(self.width)

        # Members of the groups with several columns, in tables of about equal width.
        order = unit.argsort(dim=1, stable=True)
        first, widest = self.width.cumsum(-1) - self.width, self.width.amax((0, 1))
        band = widest.clamp_min(1).double().log2().ceil()
        band[0] = 0
        self.tables = []
        for level in band[band > 0].unique():
            ids = (band == level).nonzero()[:, 0]
            offset = torch.arange(int(widest[ids].max()), device=device)
            place = (first[:, 0, ids, None] + offset).clamp_max(index.shape[1] - 1)
            members = order.gather(1, place.flatten(1)).view_as(place)
            self.tables.append((ids, members, offset < self.width[:, 0, ids, None]))

    def _per_unit(self, values: Tensor, unit: Tensor) -> Tensor:
        total = values.new_zeros(*values.shape[:-1], self.count)
        return total.scatter_add_(-1, unit.expand_as(values), values)

    def _energy(self, matrix: Tensor, rows: Tensor, use: Tensor, owners: Tensor) -> Tensor:
        """Return ``trace(v_g M_gg^-1 v_g')`` for each unit g, over the columns marked in use."""
        P, J, _, m = rows.shape
        single = rows.square().sum(-2) / matrix.diagonal(dim1=-2, dim2=-1).clamp_min(1e-30)
        energy = self._per_unit(torch.where(use, single, 0), self.unit[owners])
        for ids, table, real in self.tables:
            members = table[owners][:, None].expand(-1, J, -1, -1)
            flat = members.flatten(2)
            mask = use.gather(2, flat).view_as(members) & real[owners][:, None]
            pairs = members.unsqueeze(-1) * m + members.unsqueeze(-2)
            block = matrix.flatten(2).gather(2, pairs.flatten(2)).view_as(pairs)
            block = block * (mask.unsqueeze(-1) & mask.unsqueeze(-2))
            block.diagonal(dim1=-2, dim2=-1).add_(~mask)
            v = rows.mT.gather(2, flat.unsqueeze(-1).expand(-1, -1, -1, rows.shape[2]))
            v = v.view(P, J, *members.shape[2:], -1) * mask.unsqueeze(-1)
            energy[..., ids] = (torch.linalg.solve_ex(block, v).result * v).sum((-2, -1))
        return energy * tie_break(self.count, energy)

    def _any(self, marked: Tensor, owners: Tensor) -> Tensor:
        return self._per_unit(marked.long(), self.unit[owners]) > 0

    def _drop_cheapest(
        self, sets: ActiveSet, owners: Tensor, spared: Tensor
    ) -> tuple[ActiveSet, Tensor]:
        """Drop the cheapest group with no spared column, and return twice its cost."""
        costs = self._energy(sets.inverse, sets.coef, sets.active, owners)
        costs -= (~self._any(self.usable[owners], owners)).to(costs.dtype)
        fixed = self._any(spared, owners) | ~self._any(sets.active, owners)
        cost, unit = costs.masked_fill_(fixed, torch.inf).min(-1, keepdim=True)
        leaving = sets.active & (self.unit[owners] == unit) & cost.isfinite()
        for column in _one_by_one(leaving):
            sets = sets.drop(column, self.metric[owners])
        return sets, cost[..., 0]

    def _trim(self, sets: ActiveSet, owners: Tensor) -> ActiveSet:
        """Drop the cheapest columns of groups that are over their limit."""
        unit = self.unit.expand_as(sets.active)
        columns = torch.arange(unit.shape[-1], device=unit.device)
        for _ in columns:
            over = (self._per_unit(sets.active.long(), unit) > self.limit).gather(-1, unit)
            spare = over & sets.active & ~self.kept
            if not spare.any():
                break
            costs = sets.drop_costs() * tie_break(len(columns), sets.coef) - (~self.usable).double()
            cheapest = costs.masked_fill(~spare, torch.inf).argmin(-1, keepdim=True)
            sets = sets.drop((columns == cheapest) & spare, self.metric[owners])
        return sets

    def shrink(
        self, start: ActiveSet, size: int, batches: Sequence[Sequence[int]]
    ) -> Iterator[ActiveSet]:
        """Drop one group at a time."""
        owners = torch.arange(len(self.unit), device=self.unit.device)
        sets = self._trim(start, owners)
        for sizes in batches:
            snapshots = []
            for k in sizes:
                for _ in range(size - k):
                    sets, _cost = self._drop_cheapest(sets, owners, self.kept)
                size = k
                snapshots.append(sets.tensors())
            yield ActiveSet(
                *(torch.stack(t, 1).flatten(0, 1) for t in zip(*snapshots, strict=True))
            )

    def swappable(self, sets: ActiveSet, owners: Tensor) -> Tensor:
        """Allow swaps within a group, and between groups of one column."""
        unit = self.unit[owners]
        alone = self.width[owners].gather(-1, unit) == 1
        same = unit.unsqueeze(-1) == unit.unsqueeze(-2)
        return super().swappable(sets, owners) & (same | alone.unsqueeze(-1) & alone.unsqueeze(-2))

    def propose(self, sets: ActiveSet, owners: Tensor, refused: Tensor) -> tuple[ActiveSet, Tensor]:
        """Return the better of a swap of columns and of the best group for the cheapest one."""
        metric, unit = self.metric[owners], self.unit[owners].expand_as(sets.active)
        schur = metric - metric @ sets.inverse @ metric
        outside = self.usable[owners] & ~self._any(sets.active, owners).gather(-1, unit)
        if self.sparsity.limit is not None:
            own = sets.gradient.square().sum(-2) / schur.diagonal(dim1=-2, dim2=-1).clamp_min(1e-30)
            own = own * tie_break(own.shape[-1], own)
            rivals = (unit.unsqueeze(-1) == unit.unsqueeze(-2)) & outside.unsqueeze(-2)
            ahead = (rivals & (own.unsqueeze(-2) > own.unsqueeze(-1))).sum(-1)
            outside &= ahead < self.limit[owners].expand(*unit.shape[:2], -1).gather(-1, unit)
        gain, best = self._energy(schur, sets.gradient, outside, owners).max(-1, keepdim=True)
        entering = outside & (unit == best)
        grown = sets
        for column in _one_by_one(entering):
            grown = grown.add(column, metric)
        moved, cost = self._drop_cheapest(grown, owners, self.kept[owners] | entering)
        # After a refusal, only swaps of columns are left to try.
        fresh = entering.any(-1) & (refused == 0)[:, None]
        net = torch.where(fresh, gain[..., 0] - PROMISE * cost, 0).clamp_min(0)

        swapped, promise = super().propose(sets, owners, refused)
        wins = net.sum(-1) / 2 > promise
        chosen = []
        for old, by_group, by_column in zip(
            *(s.tensors() for s in (sets, moved, swapped)), strict=True
        ):
            axes = (1,) * (old.ndim - 2)
            by_group = torch.where((net > 0).view(*net.shape, *axes), by_group, old)
            chosen.append(torch.where(wins.view(-1, 1, *axes), by_group, by_column))
        return ActiveSet(*chosen), torch.maximum(net.sum(-1) / 2, promise)


def _one_by_one(marked: Tensor) -> Iterator[Tensor]:
    """Yield masks with each set's first marked column, then its second, and so on."""
    turn = marked.cumsum(-1) * marked
    for place in range(1, int(turn.max()) + 1):
        yield turn == place
