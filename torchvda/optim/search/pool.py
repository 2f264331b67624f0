"""A pool: the few columns that a step of the search works on, with their quadratic model."""

from dataclasses import dataclass, replace
from functools import cached_property

from torch import Tensor

from torchvda.core.design.columns import Columns, is_column, positions
from torchvda.core.precision import like, precise
from torchvda.core.sparsity import Groups, SingleFeatures
from torchvda.optim.convex.exact import ROUGH_TOLERANCE, fit_support
from torchvda.optim.convex.lbfgs import Minimum
from torchvda.optim.convex.metric import inverses_by_size
from torchvda.optim.convex.objective import Objective
from torchvda.optim.problem import FIRM, Problems
from torchvda.optim.search.group_moves import GroupMoves
from torchvda.optim.search.moves import RowMoves
from torchvda.optim.search.quadratic import Quadratic
from torchvda.optim.solution import Fits

#: Each type of unit has its own moves. With a support for each class, every class makes them.
MOVES = {SingleFeatures: RowMoves, Groups: GroupMoves}


@dataclass(frozen=True)
class Pool:
    """Some columns of each support of G problems.

    Attributes:
        problems: The problems.
        index: The columns' positions in X, shape ``(G, J, m)``.
        columns: Their values.
        model: The objective's quadratic model on them.
    """

    problems: Problems
    index: Tensor
    columns: Columns
    model: Quadratic

    @classmethod
    def at(cls, problems: Problems, index: Tensor, columns: Columns, coef: Tensor) -> "Pool":
        """Return the pool whose model is taken at the coefficients ``(G, 1, q * m)``."""
        objective = Objective.of(problems, index, columns)
        metric = objective.metric(objective.curvature(coef))
        return cls(problems, index, columns, Quadratic.around(metric, coef, objective(coef)[1]))

    @cached_property
    def moves(self) -> RowMoves:
        """The moves among the columns."""
        return MOVES[type(self.problems.sparsity.units)](self.problems, self.index)

    @cached_property
    def real(self) -> Tensor:
        """A mask of the columns that are not padding."""
        return is_column(self.index).to(self.model.metric.device)

    def narrowed(self, mask: Tensor) -> tuple["Pool", Tensor]:
        """Return the pool of the columns marked in ``(G, J, m)``, and their places in this one."""
        places = positions(mask[..., 1:])
        on_device = places.to(self.index.device)
        index = self.index.gather(2, on_device)
        columns = self.columns.select(on_device)
        return Pool(self.problems, index, columns, self.model.select(places)), places

    def firm(self) -> "Pool":
        """Return the pool for a final fit, in which the slopes of any ratios sum to zero."""
        if (row := self.problems.ratio_row) is None:
            return self
        row = precise(row[:, None].take_along_dim(self.index, 2))[:, :, None]
        metric = self.model.metric + ((FIRM / self.problems.firmness) ** 2 - 1) * row.mT * row
        problems = replace(self.problems, firmness=FIRM)
        return Pool(problems, self.index, self.columns, Quadratic(metric, self.model.linear))

    def start(self, active: Tensor) -> tuple[Objective, Tensor, Tensor]:
        """Return the objectives on supports ``(G, S, J, m)``, the model's minima and inverses."""
        inverse = inverses_by_size(self.model.metric[:, None], active)
        coef = self.model.linear[:, None] @ inverse
        inverse = inverse.flatten(0, 1)
        objective = Objective.of(self.problems, self.index, self.columns, active.shape[1])
        objective = objective.with_inverse(inverse)
        return objective, like(coef.reshape(len(inverse), 1, -1), objective.ridge), inverse

    def refitted(self, active: Tensor) -> "Pool":
        """Return the pool with its model taken at a rough fit of the columns ``(G, J, m)``.

        Pruning goes from that fit back towards the smaller one that the pool grew from, so the
        metric is the mean of theirs.
        """
        objective, start, _ = self.start(active[:, None])
        best = fit_support(objective, start, active, ROUGH_TOLERANCE)
        metric = (objective.metric(objective.curvature(best.x)) + self.model.metric) / 2
        return replace(self, model=Quadratic.around(metric, best.x, best.gradient))

    def fits(self, sizes: tuple[int, ...], active: Tensor, best: Minimum) -> Fits:
        """Return the solutions on supports ``(G * S, J, m)``."""
        G, J, m = self.index.shape
        S = len(sizes)
        return Fits(
            sizes=sizes,
            index=self.index,
            coef=best.x.view(G, S, -1, m),
            active=active.reshape(G, S, J, m).to(self.index.device),
            objective=best.value.view(G, S),
            converged=best.finished.view(G, S),
        )
