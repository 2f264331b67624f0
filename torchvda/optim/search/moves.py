"""The moves of single features: which enter, which leave, and which exchanges are worth a try."""

from copy import copy
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.precision import precise_device
from torchvda.optim.problem import Problems
from torchvda.optim.search.quadratic import TINY, Elimination, Quadratic, tie_break

#: The quadratic model only ranks. An exchange is tried if it is predicted to win back this share
#: of what the drop costs.
PROMISE = 0.85


class RowMoves:
    """Moves among the columns at ``index``, shape ``(G, J, m)``. Masks have that shape too.

    A *turn* is the step, from zero, at which a column is moved, or infinity if it never is.

    Attributes:
        free: The columns that may enter or leave: neither kept, nor the intercept, nor padding.
        usable: The columns that vary.
        signed: Whether only positive weights are wanted.
        budgeted: Whether each class will use only a few of the shared features.
    """

    def __init__(self, problems: Problems, index: Tensor) -> None:
        device = precise_device(index.device)
        self.free = pad(~problems.sparsity.units.kept, (1, 0))[index].to(device)
        usable = pad(problems.usable, (1, 0)).gather(1, index.flatten(1))
        self.usable = usable.view_as(index).to(device)
        self.signed = problems.sparsity.nonnegative
        self.budgeted = problems.sparsity.max_features is not None

    @staticmethod
    def shortlist(problems: Problems, gain: Tensor, inside: Tensor, count: int) -> Tensor:
        """Return the positions of the ``count`` best units that are not inside, best first.

        Args:
            problems: The problems.
            gain: What each feature promises, shape ``(G, J, p)``.
            inside: The features in use, of the same shape.
            count: How many units to return.
        """
        return gain.masked_fill(inside, -torch.inf).topk(count).indices + 1

    def take(self, owners: Tensor) -> Self:
        """Return the moves of P sets, given the problem that each belongs to."""
        other = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                setattr(other, name, value.index_select(0, owners))
        return other

    def keeping_first(self, count: int) -> Self:
        """Return the moves in which the first columns after the intercept stay."""
        other = copy(self)
        other.free = pad(self.free[..., 1 + count :], (1 + count, 0))
        return other

    def entry_turns(self, schur: Tensor, gradient: Tensor, inside: Tensor, count: int) -> Tensor:
        """Add the unit that gains most, ``count`` times. Columns inside have the turn -1."""
        turns = self._turns(schur, gradient, self.free & ~inside, count, entering=True)
        return turns.masked_fill_(inside, -1)

    def exit_turns(self, inverse: Tensor, coef: Tensor, active: Tensor, count: int) -> Tensor:
        """Drop the unit that costs least, ``count`` times. Inactive columns have the turn -1."""
        turns = self._turns(inverse, coef, self.free & active, count, entering=False)
        return turns.masked_fill_(~active, -1)

    def _turns(
        self, matrix: Tensor, vectors: Tensor, movable: Tensor, count: int, entering: bool
    ) -> Tensor:
        elimination = Elimination(matrix, vectors, count, self.signed)
        sign = 1 if entering else -1
        # Constant columns enter last and leave first.
        bias = (sign * (self.usable.to(matrix.dtype) - 1)).masked_fill_(~movable, -torch.inf)
        bias = bias.flatten(0, 1).unsqueeze(1)
        turns = torch.full_like(bias, torch.inf)
        # Under the log loss, classes that share a support still have a model each.
        models = matrix.shape[1] // movable.shape[1]
        for turn in range(count):
            energy = elimination.energy()
            if models > 1:
                # Under a budget, a small use to every class would be of use to none.
                energy = energy.square_() if self.budgeted else energy
                energy = energy.view(len(bias), models, -1).sum(1, keepdim=True)
            best = torch.add(bias, energy, alpha=sign).argmax(-1, keepdim=True)
            elimination.pivot(best.repeat_interleave(models, 0) if models > 1 else best)
            bias.scatter_(2, best, -torch.inf)
            turns.scatter_(2, best, turn)
        return turns.view_as(movable)

    def within_limits(self, model: Quadratic, active: Tensor) -> Tensor:
        """Return the active columns without those that a limit on their unit excludes."""
        return active

    def swappable(self, active: Tensor) -> Tensor:
        """Mark the pairs ``(..., i, j)`` of which i may leave for j."""
        return (active & self.free).unsqueeze(-1) & (~active & self.usable).unsqueeze(-2)

    def swap_promises(self, model: Quadratic, active: Tensor, inverse: Tensor) -> Tensor:
        """Return at ``i * m + j`` the promise of a swap of i for j; minus infinity if illegal."""
        gain, cost = swap_gains(model, inverse)
        if gain.shape[1] > active.shape[1]:
            # The classes have a model each, and one support.
            gain, cost = gain.sum(1, keepdim=True), cost.sum(1, keepdim=True)
        favour = tie_break(active.shape[-1], gain)
        net = gain.mul_(favour).sub_(cost * favour[:, None], alpha=PROMISE)
        return torch.where(self.swappable(active), net, -torch.inf).flatten(-2)

    def propose(
        self, model: Quadratic, active: Tensor, inverse: Tensor, refused: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return each support after its best exchange but the ``refused`` best, and its promise.

        The promise, shape ``(P, J)``, is about twice the fall of the objective that can be hoped
        for. Where it is zero, the support is unchanged.

        Args:
            model: The quadratic model around each set's own fit.
            active: The supports, shape ``(P, J, m)``.
            inverse: The metric's inverse on them.
            refused: How many exchanges in a row each set has been refused, shape ``(P,)``.
        """
        m = active.shape[-1]
        net = self.swap_promises(model, active, inverse).clamp_min_(0)
        best = net.topk(min(1 + int(refused.max()), m * m))
        place = refused.clamp_max(m * m - 1).view(-1, 1, 1)
        promise = best.values.take_along_dim(place, -1)
        pair = best.indices.take_along_dim(place, -1)
        columns = torch.arange(m, device=pair.device)
        moved = (columns == pair // m) | (columns == pair % m)
        return active ^ (moved & (promise > 0)), promise[..., 0]


def swap_gains(model: Quadratic, inverse: Tensor) -> tuple[Tensor, Tensor]:
    """Return twice the gain of adding j after dropping i, ``(..., i, j)``, and the drop's cost."""
    metric = model.metric
    coef = model.linear @ inverse
    gradient = coef @ metric - model.linear
    regression = inverse @ metric
    schur = metric.diagonal(dim1=-2, dim2=-1) - (regression * metric).sum(-2)
    pivot = inverse.diagonal(dim1=-2, dim2=-1).clamp_min(TINY).unsqueeze(-1)
    cost = coef.square().sum(-2).unsqueeze(-1) / pivot
    # To drop i moves j's gradient by -b_i * shift, and adds ``freed`` to its Schur complement.
    shift = regression / pivot
    freed = regression * shift
    squared_gradient = torch.addcmul(gradient.square().sum(-2, keepdim=True), freed, cost)
    squared_gradient.addcmul_(shift, coef.mT @ gradient, value=-2)
    return squared_gradient / (freed + schur.unsqueeze(-2)).clamp_min_(TINY), cost
